/* SPDX-License-Identifier: GPL-2.0 */
/* A namespace's counters, per CPU. The names are /proc/net/socklock_stat's. */
#ifndef _SLK_STATS_H
#define _SLK_STATS_H

#include "lock/stats.h"

#define SLK_STATS(X)								\
	/* Live objects */							\
	X(sockets) X(connections) X(ports) X(buffer_bytes)			\
	X(half_open) X(unaccepted) X(orphans) X(time_wait) X(parked)		\
	/* Events */								\
	X(active_opens) X(passive_opens) X(segments_in) X(segments_out)		\
	X(bytes_in) X(bytes_out) X(resets_in) X(resets_out)			\
	X(retransmits) X(fast_retransmits) X(window_probes)			\
	X(keepalive_probes) X(challenge_acks) X(out_of_order) X(icmp_in)	\
	X(cookies_sent) X(cookies_accepted) X(timeouts)				\
	X(orphan_overflows) X(time_wait_overflows)				\
	X(pool_parks) X(pool_overflows) X(pool_takes) X(pool_takeovers)		\
	X(pool_misses) X(pool_busy) X(pool_expired) X(pool_ended)		\
	X(pool_stale)								\
	/* Segments dropped, by cause. The lock adds drop_backlog_full. */	\
	X(drop_header) X(drop_checksum) X(drop_filter) X(drop_closed)		\
	X(drop_flags) X(drop_sequence) X(drop_ack) X(drop_duplicate)		\
	X(drop_no_window) X(drop_shutdown) X(drop_out_of_order_full)		\
	X(drop_memory_limit) X(drop_no_memory) X(drop_accept_full)		\
	X(drop_no_route) X(drop_output) X(drop_policy) X(drop_policy_busy)

#define SLK_STAT_ID(name) SLK_STAT_##name,

/* Input functions return one: why the segment is dropped, or SLK_OK. */
enum slk_stat {
	SLK_OK,
	SLK_STATS(SLK_STAT_ID)
	SLK_STAT_MAX
};

/**
 * struct slk_stats - One CPU's share of the counters. Only this_cpu operations change it.
 * @lock: Those that the socket lock keeps.
 * @count: The rest, indexed by enum slk_stat.
 */
struct slk_stats {
	struct slk_lock_stats lock;
	u64 count[SLK_STAT_MAX];
};

#endif
