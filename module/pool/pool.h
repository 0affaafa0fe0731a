/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Idle connections, parked on one CPU's list and taken over by any other.
 * Documentation/pool.rst tells who races with whom.
 *
 * The list's lock and the claim word decide who may unlist a connection. They
 * guard no protocol state: whoever wins still takes the socket lock, after it
 * has dropped the list's.
 */
#ifndef _SLK_POOL_H
#define _SLK_POOL_H

#include "tcp/tcp.h"

/**
 * struct slk_idle_list - The connections that are parked on one CPU, in one namespace.
 * @lock: Guards @conns. Only processes take it.
 * @conns: The connections, each with a reference. They are sorted by peer and user, so that
 *         a taker meets only its own, and then newest first.
 */
struct slk_idle_list {
	spinlock_t lock;	/* a leaf */
	struct rb_root conns;
};

/*
 * The claim word: the CPU that owns a parked connection, whether it is on that
 * CPU's list, and how many CPUs are running on it. A count in place of a mask
 * fits any number of CPUs. It orders no other memory; the two locks do that.
 */
#define SLK_CLAIM_CPU(cpu)	((s64)((cpu) + 1) << 32)
#define SLK_CLAIM_LISTED	BIT_ULL(31)	/* changes only under that list's lock */
#define SLK_CLAIM_RUNNING	GENMASK_ULL(30, 0)

/* Return: the owning CPU, or -1 if the connection is not parked. */
static inline int slk_claim_cpu(s64 claim)
{
	return (claim >> 32) - 1;
}

/**
 * struct slk_idle - What the pool keeps for a connection, from its first SOCKLOCK_PARK on.
 * @watcher: How the TCP tells us of segments, and frees this with the connection. Constant.
 * @conn: The connection. Constant.
 * @park_ms: If this is not 0, close() parks it for so long. The socket lock guards it.
 * @claim: The claim word. Only atomic operations change it.
 * @node: Links it into the owning CPU's list, under that list's lock.
 * @deadline: When it expires. It is written under the socket lock and only while the
 *            connection is on no list, so either lock is enough to read it.
 * @user: Who may take it. Guarded as @deadline is.
 * @timer: Closes it at the deadline. It has a reference to @conn while it is pending.
 * @wake: Looks whether a segment has spoiled it. It has a reference as @timer has.
 */
struct slk_idle {
	struct slk_watcher watcher;
	struct slk_conn *conn;
	u32 park_ms;
	atomic64_t claim;
	struct rb_node node;
	unsigned long deadline;
	kuid_t user;
	struct delayed_work timer;
	struct work_struct wake;
};

int slk_pool_init(void);
void slk_pool_exit(void);
int slk_pool_net_init(struct slk_net *sn);
void slk_pool_net_exit(struct slk_net *sn);
int slk_pool_mark(struct slk_conn *c, int idle_ms);
bool slk_pool_park(struct slk_conn *c);
struct slk_conn *slk_pool_take(struct slk_net *sn, const struct slk_key *want,
			       const struct slk_ip_options *taker);

/* Return: what the pool keeps for @c, or NULL. Context: lock held. */
static inline struct slk_idle *slk_idle(const struct slk_conn *c)
{
	if (!c->watcher)
		return NULL;
	return container_of(c->watcher, struct slk_idle, watcher);
}

/* Return: the idle time that @c is marked with, or 0. Context: the owner. */
static inline u32 slk_pool_marked_ms(const struct slk_conn *c)
{
	const struct slk_idle *idle = slk_idle(c);

	if (!idle)
		return 0;
	return idle->park_ms;
}

/* It is in use again, so close() will close it. Context: the owner. */
static inline void slk_pool_unmark(struct slk_conn *c)
{
	struct slk_idle *idle = slk_idle(c);

	if (idle)
		idle->park_ms = 0;
}

#endif
