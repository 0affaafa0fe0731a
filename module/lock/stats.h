/* SPDX-License-Identifier: GPL-2.0 */
/* Each CPU has its own copy of these counters. Any number of locks may share them. */
#ifndef _SLK_LOCK_STATS_H
#define _SLK_LOCK_STATS_H

#include <linux/percpu.h>

#define SLK_LOCK_STATS(X)						\
	X(lock_acquired) X(lock_contended) X(lock_wait_ns)		\
	X(lock_timed) X(lock_hold_ns)					\
	X(segments_direct) X(backlog_added) X(backlog_drained)		\
	X(drop_backlog_full)						\
	X(timer_run) X(timer_rearmed) X(timer_handed_over)		\
	X(timer_late_ms)

#define SLK_STAT_FIELD(name) u64 name;

/* One u64 for each name above. Only this_cpu operations change them. */
struct slk_lock_stats {
	SLK_LOCK_STATS(SLK_STAT_FIELD)
};

#endif
