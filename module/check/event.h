/* SPDX-License-Identifier: GPL-2.0 */
#ifndef CHK_EVENT_H
#define CHK_EVENT_H

#include <linux/bits.h>

#include "calls.h"

struct chk_context;
struct chk_watch;

/**
 * enum chk_kind - what happened. "There" is the event's other place.
 * @CHK_ACCESS: A field was read or written. The socket's lock, if held, was taken there.
 * @CHK_COUNT: The socket's reference count was changed.
 * @CHK_LOCK: A task became the owner.
 * @CHK_SPIN: The socket's spinlock was taken. Its .backlog_rcv is there.
 * @CHK_NEVER_ASKED: The spinlock that was taken here was dropped with no look at the owner.
 * @CHK_FOLLOW: The pointer that was read here was followed there, without the socket's lock.
 * @CHK_STALE_FOLLOW: The same, but under a later hold of the lock.
 * @CHK_STALE_WRITE: The field that was read here was written there, under a later hold.
 * @CHK_STALE_ACT: A later hold wrote to the socket there, and never read this field again.
 * @CHK_SLEEP: The owner slept interruptibly, in the kernel's function there.
 * @CHK_FLUSH: The owner waited for a work item, whose function is there.
 * @CHK_COPY: The owner copied from or to user space.
 * @CHK_KEPT: The lock that was taken here outlasted the system call or the work item.
 * @CHK_ARM: A timer or a work item, whose function is there, was started with no reference.
 * @CHK_STOP: sk_stop_timer() dropped a reference for a timer that had been started so.
 * @CHK_UNAWAITED: The socket was freed, and nobody had waited for what was started here.
 * @CHK_EARLY_CANCEL: The last wait for a timer or a work item found the socket still hashed.
 * @CHK_PENDING: The socket was freed there, while what was started here was pending.
 * @CHK_FREED: The socket was used after it had been freed there.
 * @CHK_NO_WAKE: The receive queue grew, and nobody was woken.
 * @CHK_UNCOUNTED: A socket that was found there under a lock was used here after that lock.
 * @CHK_LINK: A pointer to another socket was stored.
 * @CHK_NR_KINDS: The number of kinds.
 */
enum chk_kind {
	CHK_ACCESS,
	CHK_COUNT,
	CHK_LOCK,
	CHK_SPIN,
	CHK_NEVER_ASKED,
	CHK_FOLLOW,
	CHK_STALE_FOLLOW,
	CHK_STALE_WRITE,
	CHK_STALE_ACT,
	CHK_SLEEP,
	CHK_FLUSH,
	CHK_COPY,
	CHK_KEPT,
	CHK_ARM,
	CHK_STOP,
	CHK_UNAWAITED,
	CHK_EARLY_CANCEL,
	CHK_PENDING,
	CHK_FREED,
	CHK_NO_WAKE,
	CHK_UNCOUNTED,
	CHK_LINK,
	CHK_NR_KINDS
};

/**
 * enum chk_guard - how much of a socket's lock a context holds
 * @CHK_NONE: Nothing.
 * @CHK_UNASKED: The spinlock, and it has not asked whether there is an owner.
 * @CHK_BUSY: The spinlock, and it has found an owner.
 * @CHK_FREE: The spinlock, and it has found no owner.
 * @CHK_OWNER: It is the owner.
 * @CHK_CORE: The lock is held and no holder is on record, so the core took it for this context.
 * @CHK_NR_GUARDS: The number of values.
 *
 * The values from %CHK_FREE on mean that the socket lock is held.
 */
enum chk_guard {
	CHK_NONE,
	CHK_UNASKED,
	CHK_BUSY,
	CHK_FREE,
	CHK_OWNER,
	CHK_CORE,
	CHK_NR_GUARDS
};

/* An event's flags. dump.c has their names, in this order. */
#define CHK_WRITE	BIT(0)	/* The access is a write. */
#define CHK_MARKED	BIT(1)	/* It is volatile, as with READ_ONCE(). */
#define CHK_ATOMIC	BIT(2)	/* It is an atomic write. */
#define CHK_REPLACES	BIT(3)	/* It overwrites something other than zero. */
#define CHK_SPINLOCK	BIT(4)	/* The socket's spinlock is held. */
#define CHK_NEIGHBOUR	BIT(5)	/* Another socket's lock is held. */
#define CHK_SOFTIRQ	BIT(6)	/* See &chk_context.is_input. */
#define CHK_KTHREAD	BIT(7)	/* The context is a kernel thread. */
#define CHK_RCU		BIT(8)	/* The context is a reader of RCU. */
#define CHK_BH_ON	BIT(9)	/* A softirq could interrupt it. */
#define CHK_CHILD	BIT(10)	/* No user has been given the socket yet. */
#define CHK_DEAD	BIT(11)	/* The socket has SOCK_DEAD. */
#define CHK_ALONE	BIT(12)	/* It is not hashed, and has one reference at most. */
#define CHK_WAS_LOCKED	BIT(13)	/* The earlier read was made under the socket's lock. */
#define CHK_RECHECKED	BIT(14)	/* The later hold has read sk_state. */
#define CHK_CHANGED	BIT(15)	/* sk_state changed afterwards. */
#define CHK_TIMER	BIT(16)	/* The field is a timer, and not a work item. */
#define CHK_BH_BORROWED	BIT(17)	/* Only being a softirq keeps other softirqs out. */
#define CHK_NR_FLAGS	18

#define CHK_EVENT_LOCKS	4
/* Locks that are neither static nor in the socket cannot be told apart from run to run. */
#define CHK_HEAP_LOCK	1UL
/* A lock is aligned, which leaves this bit of its name to say that it is held as a reader. */
#define CHK_SHARED_LOCK	2UL

/**
 * struct chk_event - something that happened to a socket, once or many times
 * @at: Where it happened.
 * @other: A second place, whose meaning depends on @kind.
 * @locks: The other locks that were held, and then zeros. Each is the address of a static
 *	lock, an offset in the socket, or %CHK_HEAP_LOCK, and may have %CHK_SHARED_LOCK.
 * @offset: The field's offset in the socket. The socket's size stands for &socket.state.
 * @size: The field's size, or 0 if the event is about no field.
 * @flags: %CHK_WRITE and the others above.
 * @proto: The index of the socket's protocol.
 * @kind: An &enum chk_kind.
 * @guard: An &enum chk_guard.
 *
 * Events are compared as words, so this has no padding. An event is private to the context
 * that fills it in, and the copy that chk_event_log() keeps is constant.
 */
struct chk_event {
	struct chk_place at;
	struct chk_place other;
	unsigned long locks[CHK_EVENT_LOCKS];
	u32 offset;
	u32 size;
	u32 flags;
	u16 proto;
	u8 kind;
	u8 guard;
};

static inline bool chk_is_locked(const struct chk_event *event)
{
	return event->guard >= CHK_FREE;
}

void chk_event_begin(struct chk_event *event, enum chk_kind kind, struct chk_context *ctx,
		     struct chk_watch *watch, unsigned long pc);
bool chk_event_is_known(const struct chk_event *event);
void chk_event_log(const struct chk_event *event);
unsigned int chk_events_count(void);
const struct chk_event *chk_event_at(unsigned int index);
int chk_events_init(void);
void chk_events_exit(void);

#endif
