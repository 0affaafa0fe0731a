/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A socket lock is a spinlock plus a flag that says a process owns the socket.
 *
 * Protocol state may be touched by the owner, or by a softirq that holds the
 * spinlock and found no owner. "Holding the lock" means being either of them.
 * Documentation/locking.rst has the reasons.
 */
#ifndef _SLK_LOCK_H
#define _SLK_LOCK_H

#include <linux/atomic.h>
#include <linux/jump_label.h>
#include <linux/lockdep.h>
#include <linux/skbuff.h>
#include <linux/spinlock.h>
#include <linux/wait.h>

#include "stats.h"

#define SLK_OWNED	BIT(0)	/* A process owns the lock. */
#define SLK_SLOW	BIT(1)	/* SLK_OWNED may change only under the spinlock. */

struct slk_timer;
typedef struct slk_socket_lock slk_socket_lock_t;

/**
 * struct slk_lock_ops - The lock calls these functions of its protocol.
 * @receive: Handle one segment and free it. It holds the lock and must not sleep.
 * @flush: End a batch of segments, say with one ACK. It runs as @receive does.
 * @hold: Take a reference to the object that contains the lock.
 * @put: Drop such a reference. It may run in a softirq.
 */
struct slk_lock_ops {
	void (*receive)(slk_socket_lock_t *lk, struct sk_buff *skb);
	void (*flush)(slk_socket_lock_t *lk);
	void (*hold)(slk_socket_lock_t *lk);
	void (*put)(slk_socket_lock_t *lk);
};

/**
 * struct slk_socket_lock - The lock of one connection.
 * @slock: Guards @backlog_bytes, @backlog, @handed and @heir. Softirqs take it.
 * @backlog_bytes: The memory of all segments queued during this ownership.
 * @backlog: The segments that the owner must handle.
 * @handed: The timers that the owner must run.
 * @heir: The waiter that must be the next owner, or NULL.
 * @owned: SLK_OWNED and SLK_SLOW. While SLK_SLOW is set, it changes only under @slock.
 * @owner: The owner's thread id, for display. The owner writes it, and anyone may read it.
 * @since: When a timed hold began, or 0. Only the owner uses it.
 * @wq: Processes wait here to become the owner. They join it under @slock.
 * @state: The connection's state. Hold the lock to write it. state.h reads it without.
 * @hand_over: Timers that find an owner go to @handed. The owner writes it, and timers read it.
 * @id: Names the lock in traces. Constant.
 * @ops: The protocol's functions. Constant.
 * @stats: The counters, which other locks may share. The pointer is constant.
 * @dep_map: Makes lockdep treat ownership as a mutex.
 *
 * A field that may be read without its guard is written with WRITE_ONCE(), and read
 * there with READ_ONCE().
 */
struct slk_socket_lock {
	spinlock_t slock;		/* The owner does not keep it. */
	unsigned int backlog_bytes;
	struct sk_buff_head backlog;
	struct slk_timer *handed;
	struct task_struct *heir;

	atomic_t owned;
	pid_t owner;
	u64 since;
	wait_queue_head_t wq;

	int state;
	bool hand_over;

	u64 id;
	const struct slk_lock_ops *ops;
	struct slk_lock_stats __percpu *stats;
#ifdef CONFIG_DEBUG_LOCK_ALLOC
	struct lockdep_map dep_map;
#endif
};

/**
 * struct slk_lock_info - The caller's own copy of a lock's figures, from slk_lock_inspect().
 * @owner: The owner's global thread id, or 0 if there is none.
 * @backlog_len: How many segments are in the backlog.
 * @backlog_bytes: The memory of all segments queued during this ownership.
 */
struct slk_lock_info {
	pid_t owner;
	unsigned int backlog_len;
	unsigned int backlog_bytes;
};

/* While this key is on, the lock measures how long each owner holds it. */
DECLARE_STATIC_KEY_FALSE(slk_lock_timing);

void slk_lock_init(slk_socket_lock_t *lk, const struct slk_lock_ops *ops,
		   struct slk_lock_stats __percpu *stats, u64 id);
void slk_lock_sock_nested(slk_socket_lock_t *lk, int subclass);
void slk_release_sock(slk_socket_lock_t *lk);
int slk_sleep(slk_socket_lock_t *lk, wait_queue_head_t *wq, long *timeo);
int slk_add_backlog(slk_socket_lock_t *lk, struct sk_buff *skb, unsigned int limit);
int slk_deliver(slk_socket_lock_t *lk, struct sk_buff *skb, unsigned int limit);
void slk_lock_inspect(slk_socket_lock_t *lk, struct slk_lock_info *info);

#define slk_assert_held(lk) lockdep_assert(slk_lockdep_is_held(lk))

#ifdef CONFIG_LOCKDEP
static inline bool slk_lockdep_is_held(slk_socket_lock_t *lk)
{
	return lockdep_is_held(lk) || lockdep_is_held(&lk->slock);
}
#endif

/* Make the calling process the owner. It may sleep. */
static inline void slk_lock_sock(slk_socket_lock_t *lk)
{
	slk_lock_sock_nested(lk, 0);
}

/* Take the spinlock. The caller is a softirq, or has turned softirqs off. */
static inline void slk_bh_lock_sock(slk_socket_lock_t *lk)
{
	spin_lock(&lk->slock);
	/* This pairs with the cmpxchg in slk_fast_acquire(). */
	smp_mb__after_spinlock();
}

/* Do the same for a new connection, while the caller holds its listener's lock. */
static inline void slk_bh_lock_sock_nested(slk_socket_lock_t *lk)
{
	spin_lock_nested(&lk->slock, SINGLE_DEPTH_NESTING);
	/* This pairs with the cmpxchg in slk_fast_acquire(). */
	smp_mb__after_spinlock();
}

static inline void slk_bh_unlock_sock(slk_socket_lock_t *lk)
{
	spin_unlock(&lk->slock);
}

/*
 * Return true if a process owns the lock. The caller must then leave protocol
 * state alone. Call this once after slk_bh_lock_sock(); the answer holds until
 * the unlock. If there is an owner, this sets SLK_SLOW, so the owner must take
 * the spinlock to release, and will find whatever the caller queues. If there
 * is none, a process that arrives now waits for the spinlock.
 */
static inline bool slk_sock_owned_by_user(slk_socket_lock_t *lk)
{
	lockdep_assert_held(&lk->slock);
	/* Both operations pair with the release in slk_fast_release(). */
	return (atomic_read_acquire(&lk->owned) & SLK_OWNED) &&
	       (atomic_fetch_or_acquire(SLK_SLOW, &lk->owned) & SLK_OWNED);
}

#endif
