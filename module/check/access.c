// SPDX-License-Identifier: GPL-2.0
/* Every memory access of a checked module comes here. */
#include "context.h"
#include "watch.h"

#define chk_offset(field)	offsetof(struct sock, field)

/* Look at the value of the context's last write. The caller holds chk_lock. */
void chk_write_settle(struct chk_context *ctx)
{
	struct chk_write *write = &ctx->write;
	struct chk_watch *watch = write->watch;
	struct chk_watch *target;
	void *value;

	write->watch = NULL;
	if (!watch)
		return;
	if (watch->freed)
		return;
	if (write->event.offset == chk_offset(sk_receive_queue.qlen)) {
		int growth = skb_queue_len_lockless(&watch->sk->sk_receive_queue) - write->before;

		chk_wakeup_owe(ctx, watch, growth, &write->event);
		return;
	}
	value = READ_ONCE(*(void **)((void *)watch->sk + write->event.offset));
	target = chk_watch_find(value);
	if (!target)
		return;
	if (target == watch)
		return;
	if (target->sk != value)
		return;
	write->event.kind = CHK_LINK;
	chk_event_log(&write->event);
}

/* Could the field of this access point to another socket? */
bool chk_may_link(const struct chk_event *event)
{
	if (event->size != sizeof(void *))
		return false;
	return event->offset >= sizeof(struct sock) || event->offset == chk_offset(sk_user_data);
}

static void chk_write_begin(struct chk_context *ctx, struct chk_watch *watch,
			    const struct chk_event *event)
{
	if (event->offset != chk_offset(sk_receive_queue.qlen) && !chk_may_link(event))
		return;
	ctx->write.watch = watch;
	ctx->write.event = *event;
	ctx->write.before = skb_queue_len_lockless(&watch->sk->sk_receive_queue);
}

/* A module reads these pointers in order to call them. */
static bool chk_is_waker(u32 offset)
{
	return offset == chk_offset(sk_data_ready) || offset == chk_offset(sk_state_change) ||
	       offset == chk_offset(sk_error_report);
}

/* With SLAB_TYPESAFE_BY_RCU, a lookup may read a freed socket and try for a reference. */
static bool chk_is_typesafe_lookup(const struct chk_watch *watch, u32 offset, u32 flags)
{
	if (!watch->proto->typesafe)
		return false;
	if (!rcu_preempt_depth() && !softirq_count())
		return false;
	return !(flags & CHK_WRITE) || offset == chk_offset(sk_refcnt);
}

static noinline void chk_access_socket(struct chk_context *ctx, struct chk_watch *watch,
				       const void *addr, size_t size, u32 flags, unsigned long pc)
{
	bool inside = chk_watch_contains(watch, addr);
	struct chk_event event;
	u32 offset;

	if (inside) {
		offset = chk_watch_offset(watch, addr);
		size = min_t(size_t, size, watch->size - offset);
	} else {
		/* The access is to &socket.state, for which the socket's size stands. */
		offset = watch->size;
	}
	guard(raw_spinlock_irqsave)(&chk_lock);
	ctx->last.watch = NULL;
	if (ctx->write.watch)
		chk_write_settle(ctx);
	if (!inside && watch->freed)
		return;
	if (watch->freed && chk_is_typesafe_lookup(watch, offset, flags))
		return;
	if (!chk_watch_use(watch, ctx, addr, size, pc))
		return;
	if (offset == chk_offset(sk_lock.owned)) {
		chk_hold_asks(ctx, watch);
		return;
	}

	chk_event_begin(&event, CHK_ACCESS, ctx, watch, pc);
	event.offset = offset;
	event.size = size;
	event.flags |= flags;
	if (offset == chk_offset(sk_refcnt) && (flags & CHK_WRITE)) {
		event.kind = CHK_COUNT;
		chk_event_log(&event);
	}
	chk_lookup_use(ctx, watch, &event);
	/* An atomic operation needs no lock. */
	if (flags & CHK_ATOMIC)
		return;
	if (flags & CHK_WRITE)
		chk_write_begin(ctx, watch, &event);
	else if (chk_is_waker(offset))
		chk_wakeup_done(watch);
	if (chk_watch_is_private(watch, ctx))
		return;

	if ((flags & CHK_WRITE) && memchr_inv(addr, 0, size))
		event.flags |= CHK_REPLACES;
	chk_event_log(&event);
	chk_peeks_access(ctx, watch, &event);
	chk_pointers_access(ctx, watch, &event);
	/* The short way assumes the same locks, and we would not see the core drop its lock. */
	if (event.guard != CHK_CORE) {
		ctx->last.watch = watch;
		ctx->last.event = event;
	}
}

/*
 * The short way for a read of the socket that was used last. It changes nothing that contexts
 * share, and so takes no lock. Return false if the read must go the long way.
 */
static bool chk_read_again(struct chk_context *ctx, const void *addr, size_t size, u32 flags,
			   unsigned long pc)
{
	struct chk_watch *watch = ctx->last.watch;
	struct chk_event *event = &ctx->last.event;

	if (!watch)
		return false;
	if (!chk_watch_contains(watch, addr))
		return false;
	if (flags & CHK_WRITE)
		return false;
	if (ctx->write.watch)
		return false;
	if (READ_ONCE(watch->freed))
		return false;

	event->at = (struct chk_place) { pc, ctx->call };
	event->offset = chk_watch_offset(watch, addr);
	event->size = size;
	event->flags &= ~(CHK_WRITE | CHK_REPLACES | CHK_MARKED);
	event->flags |= flags;
	if (chk_is_waker(event->offset))
		return false;
	/* A read of sk_lock.owned is never logged, so it always goes the long way. */
	if (!chk_event_is_known(event))
		return false;
	chk_peeks_access(ctx, watch, event);
	chk_pointers_access(ctx, watch, event);
	return true;
}

/* &socket.sk is in the same cache line as the state, so it can be read whatever @sock really is. */
static struct chk_watch *chk_watch_of_state(const struct socket *sock)
{
	struct chk_watch *watch;

	BUILD_BUG_ON(offsetof(struct socket, state));
	BUILD_BUG_ON(offsetofend(struct socket, sk) > L1_CACHE_BYTES);
	/* Only slab memory is looked at. A bad pointer is left for the module to trip over. */
	if ((unsigned long)sock < PAGE_OFFSET)
		return NULL;
	if ((void *)sock >= high_memory)
		return NULL;
	watch = chk_watch_find(READ_ONCE(sock->sk));
	if (!watch)
		return NULL;
	if (READ_ONCE(watch->sk->sk_socket) != sock)
		return NULL;
	return watch;
}

/**
 * chk_access() - note an access that a checked module is about to make
 * @ctx: The current context.
 * @addr: Any address.
 * @size: How many bytes.
 * @flags: Any of %CHK_WRITE, %CHK_MARKED and %CHK_ATOMIC.
 * @pc: Where.
 *
 * Context: Any. Takes chk_lock if the access has to do with a socket.
 */
void chk_access(struct chk_context *ctx, const void *addr, size_t size, u32 flags,
		unsigned long pc)
{
	struct chk_watch *watch;

	if (!ctx->visit)
		return;
	if (chk_read_again(ctx, addr, size, flags, pc))
		return;
	if (ctx->pointers.targets & chk_target_bit(addr))
		chk_pointers_follow(ctx, addr, flags, pc);
	watch = chk_watch_find(addr);
	if (!watch && chk_may_be_state(addr, size))
		watch = chk_watch_of_state(addr);
	if (watch) {
		chk_access_socket(ctx, watch, addr, size, flags, pc);
		return;
	}
	/* An atomic write may take a reference, unless it is to static data. */
	if ((flags & CHK_ATOMIC) && addr < high_memory)
		chk_lookup_count(ctx);
}
