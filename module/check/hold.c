// SPDX-License-Identifier: GPL-2.0
/* The locks that each context holds. */
#include <linux/module.h>

#include "context.h"
#include "watch.h"

/* Is @pc in a module, other than the recorder? */
bool chk_is_module_code(unsigned long pc)
{
	return pc >= MODULES_VADDR && pc < MODULES_END && !within_module(pc, THIS_MODULE);
}

struct chk_hold *chk_hold_find(struct chk_context *ctx, const void *lock)
{
	unsigned int i;

	for (i = 0; i < ctx->holds.count; i++) {
		if (ctx->holds.held[i].lock == lock)
			return &ctx->holds.held[i];
	}
	return NULL;
}

/* Is this the hold of a socket's spinlock? */
static bool chk_hold_is_spinlock(const struct chk_hold *hold)
{
	return hold->watch && hold->guard != CHK_OWNER;
}

static void chk_hold_add(struct chk_context *ctx, struct chk_hold hold, unsigned long pc)
{
	ctx->last.watch = NULL;
	if (ctx->holds.count == CHK_MAX_HOLDS) {
		chk_lose(CHK_LOST_HOLDS);
		return;
	}
	hold.taken = (struct chk_place) { pc, ctx->call };
	ctx->holds.held[ctx->holds.count++] = hold;
}

static void chk_hold_remove(struct chk_context *ctx, struct chk_hold *hold)
{
	struct chk_hold *last = &ctx->holds.held[--ctx->holds.count];

	ctx->last.watch = NULL;
	if (chk_hold_is_spinlock(hold) && hold->watch->spinner == ctx)
		hold->watch->spinner = NULL;
	for (; hold < last; hold++)
		hold[0] = hold[1];
}

/* net/core/sock.c may have inlined a release, which no probe sees. So ask the socket too. */
static bool chk_hold_owns(const struct chk_hold *hold)
{
	if (hold->guard != CHK_OWNER)
		return false;
	if (hold->watch->freed)
		return false;
	return READ_ONCE(hold->watch->sk->sk_lock.owned);
}

/* The name of a lock in an event: see &chk_event.locks. */
static unsigned long chk_lock_name(const struct chk_hold *hold, const struct chk_watch *watch)
{
	unsigned long name = CHK_HEAP_LOCK;

	if (chk_watch_contains(watch, hold->lock))
		name = chk_watch_offset(watch, hold->lock);
	else if ((unsigned long)hold->lock >= __START_KERNEL_map)
		name = (unsigned long)hold->lock;
	if (hold->shared)
		name |= CHK_SHARED_LOCK;
	return name;
}

/*
 * The core takes the spinlock unseen before it calls .backlog_rcv or .release_cb, and
 * net/core/sock.c may have inlined a lock_sock(). If the lock is held and nobody is on record,
 * we assume that the current context holds it. For the spinlock, that is certain if the guest
 * has one CPU.
 */
static void chk_describe_unseen(const struct chk_watch *watch, struct chk_event *event)
{
	struct sock *sk = watch->sk;
	bool spins = softirq_count() && !watch->spinner && spin_is_locked(&sk->sk_lock.slock);

	if (spins)
		event->flags |= CHK_SPINLOCK;
	if (event->guard != CHK_NONE)
		return;
	if (READ_ONCE(sk->sk_lock.owned)) {
		if (in_task() && !watch->owner)
			event->guard = CHK_CORE;
	} else if (spins) {
		event->guard = CHK_CORE;
	}
}

/* Say in @event what @ctx holds, and where it took the lock of the socket of @watch. */
void chk_holds_describe(struct chk_context *ctx, const struct chk_watch *watch,
			struct chk_event *event)
{
	unsigned int i, locks = 0;

	for (i = 0; i < ctx->holds.count; i++) {
		const struct chk_hold *hold = &ctx->holds.held[i];

		if (!hold->watch) {
			if (locks < CHK_EVENT_LOCKS)
				event->locks[locks++] = chk_lock_name(hold, watch);
			continue;
		}
		if (hold->watch != watch) {
			event->flags |= CHK_NEIGHBOUR;
			continue;
		}
		if (hold->guard != CHK_OWNER)
			event->flags |= CHK_SPINLOCK;
		else if (!chk_hold_owns(hold))
			continue;
		if (hold->guard > event->guard) {
			event->guard = hold->guard;
			event->other = hold->taken;
		}
	}
	chk_describe_unseen(watch, event);
}

static u32 chk_bh_flags(void)
{
	if (irqs_disabled())
		return 0;
	if (softirq_count() > SOFTIRQ_OFFSET)
		return 0;
	if (softirq_count())
		return CHK_BH_BORROWED;
	return CHK_BH_ON;
}

/**
 * chk_lock_taken() - note that a checked module has taken a spinlock, an rwlock or a mutex
 * @lock: The lock.
 * @how: How it was taken.
 * @pc: Where.
 */
void chk_lock_taken(const void *lock, enum chk_how how, unsigned long pc)
{
	struct chk_hold hold = { .lock = lock, .shared = how == CHK_SHARED };
	struct chk_watch *watch = chk_watch_find(lock);
	struct chk_context *ctx = chk_context();
	u32 bh_flags = chk_bh_flags();
	struct chk_event event;

	if (!ctx)
		return;
	guard(raw_spinlock_irqsave)(&chk_lock);
	if (watch && !chk_watch_use(watch, ctx, lock, sizeof(spinlock_t), pc))
		watch = NULL;
	if (!watch || lock != &watch->sk->sk_lock.slock) {
		chk_hold_add(ctx, hold, pc);
		return;
	}
	watch->spinner = ctx;
	chk_event_begin(&event, CHK_SPIN, ctx, watch, pc);
	event.other = (struct chk_place) { .pc = (unsigned long)watch->sk->sk_backlog_rcv };
	event.flags |= bh_flags;
	chk_event_log(&event);
	chk_lookup_use(ctx, watch, &event);
	hold.watch = watch;
	if (how == CHK_NO_OWNER)
		hold.guard = CHK_FREE;
	else
		hold.guard = CHK_UNASKED;
	chk_hold_add(ctx, hold, pc);
}

/* A checked module is about to drop a spinlock, an rwlock or a mutex. */
void chk_lock_dropping(const void *lock, unsigned long pc)
{
	struct chk_watch *watch = chk_watch_find(lock);
	struct chk_context *ctx = chk_context();
	struct chk_event event;
	struct chk_hold *hold;

	if (!ctx)
		return;
	hold = chk_hold_find(ctx, lock);
	if (!hold)
		return;
	guard(raw_spinlock_irqsave)(&chk_lock);
	chk_write_settle(ctx);
	if (watch)
		chk_watch_use(watch, ctx, lock, sizeof(spinlock_t), pc);
	if (hold->guard == CHK_UNASKED) {
		chk_event_begin(&event, CHK_NEVER_ASKED, ctx, hold->watch, 0);
		event.at = hold->taken;
		chk_event_log(&event);
	}
	chk_hold_remove(ctx, hold);
}

/* The context reads sk_lock.owned, as sock_owned_by_user() does. */
void chk_hold_asks(struct chk_context *ctx, struct chk_watch *watch)
{
	struct chk_hold *hold = chk_hold_find(ctx, &watch->sk->sk_lock.slock);

	if (!hold)
		return;
	if (!hold->watch)
		return;
	/* The spinlock keeps the answer from changing before the module reads it. */
	if (watch->sk->sk_lock.owned)
		hold->guard = CHK_BUSY;
	else
		hold->guard = CHK_FREE;
}

/* The current task has become the owner of @sk, which may be any socket. */
void chk_owner_begins(struct sock *sk, unsigned long pc)
{
	struct chk_watch *watch = chk_watch_find(sk);
	struct chk_context *ctx;
	struct chk_event event;
	struct chk_hold *hold;

	if (!watch)
		return;
	ctx = chk_context_get();
	if (!ctx)
		return;
	guard(raw_spinlock_irqsave)(&chk_lock);
	hold = chk_hold_find(ctx, sk);
	if (hold)
		chk_hold_remove(ctx, hold);
	if (!chk_watch_use(watch, ctx, &sk->sk_lock, sizeof(sk->sk_lock), pc)) {
		chk_context_put(ctx);
		return;
	}
	if (chk_is_module_code(pc)) {
		chk_event_begin(&event, CHK_LOCK, ctx, watch, pc);
		chk_event_log(&event);
		chk_lookup_use(ctx, watch, &event);
		chk_peeks_age(ctx, watch, CHK_STALE);
	} else if (!ctx->holds.waits_for_data) {
		/* The core took the lock. It may read any field again unseen, so none is stale. */
		chk_peeks_age(ctx, watch, CHK_CURRENT);
	}
	watch->owner = current;
	chk_hold_add(ctx, (struct chk_hold) { .lock = sk, .watch = watch, .guard = CHK_OWNER }, pc);
}

/**
 * chk_owner_releasing() - note that the current task has entered release_sock()
 * @sk: Any socket.
 * @pc: Where it was called.
 *
 * Return: Whether the task is on record as the owner, which it stays until chk_owner_ends().
 */
bool chk_owner_releasing(struct sock *sk, unsigned long pc)
{
	struct chk_watch *watch = chk_watch_find(sk);
	struct chk_context *ctx = chk_context();
	struct chk_hold *hold;
	bool alive;

	if (!watch)
		return false;
	guard(raw_spinlock_irqsave)(&chk_lock);
	/* If this task has no hold, the lock was taken by some other task, or unseen. */
	if (!ctx) {
		watch->owner = NULL;
		return false;
	}
	hold = chk_hold_find(ctx, sk);
	if (!hold)
		watch->owner = NULL;

	chk_write_settle(ctx);
	alive = chk_watch_use(watch, ctx, &sk->sk_lock, sizeof(sk->sk_lock), pc);
	if (!hold)
		return false;
	if (alive) {
		chk_peeks_unlock(ctx, hold);
		chk_wakeup_unlock(watch);
	}
	hold->releasing = true;
	return true;
}

/* release_sock() has returned, and @sk may be freed by now. */
void chk_owner_ends(const struct sock *sk)
{
	struct chk_context *ctx = chk_context();
	struct chk_hold *hold;

	if (!ctx)
		return;
	hold = chk_hold_find(ctx, sk);
	if (!hold)
		return;
	guard(raw_spinlock_irqsave)(&chk_lock);
	if (hold->watch->owner == current)
		hold->watch->owner = NULL;
	chk_hold_remove(ctx, hold);
	chk_context_put(ctx);
}

/**
 * chk_owner_does() - log an event for each socket that the current context owns
 * @kind: What it does.
 * @pc: Where.
 * @other: The event's other place.
 */
void chk_owner_does(enum chk_kind kind, unsigned long pc, unsigned long other)
{
	struct chk_context *ctx = chk_context();
	struct chk_event event;
	unsigned int i;

	if (!ctx)
		return;
	if (!ctx->holds.count)
		return;
	guard(raw_spinlock_irqsave)(&chk_lock);
	for (i = 0; i < ctx->holds.count; i++) {
		const struct chk_hold *hold = &ctx->holds.held[i];

		if (!chk_hold_owns(hold))
			continue;
		if (hold->watch->owner != current)
			continue;
		chk_event_begin(&event, kind, ctx, hold->watch, pc);
		event.other = (struct chk_place) { .pc = other };
		chk_event_log(&event);
	}
}

/* A system call, a work item or the task itself has ended, so the task should hold nothing. */
void chk_owner_leaves(void)
{
	struct chk_context *ctx = chk_context();
	struct chk_event event;

	if (!ctx)
		return;
	if (ctx->visit)
		return;
	guard(raw_spinlock_irqsave)(&chk_lock);
	while (ctx->holds.count) {
		struct chk_hold *hold = &ctx->holds.held[0];

		if (chk_hold_owns(hold) && hold->watch->owner == current) {
			chk_event_begin(&event, CHK_KEPT, ctx, hold->watch, 0);
			event.at = hold->taken;
			chk_event_log(&event);
			/* Whatever the socket suffers from now on is the same mistake. */
			hold->watch->owner = NULL;
		}
		chk_hold_remove(ctx, hold);
	}
	chk_context_put(ctx);
}

/*
 * The context returns to the kernel, which may drop a clone's spinlock for it unseen. A task keeps
 * its other locks, as between the calls that print a file in /proc.
 */
void chk_holds_end_visit(struct chk_context *ctx)
{
	unsigned int i = ctx->holds.count;

	while (i--) {
		struct chk_hold *hold = &ctx->holds.held[i];

		if (!ctx->task || chk_hold_is_spinlock(hold))
			chk_hold_remove(ctx, hold);
	}
}
