// SPDX-License-Identifier: GPL-2.0
/*
 * Pointers that are read from a socket and then followed. The compiler does not say where an
 * address came from, so an access just behind a pointer's target counts as following it.
 */
#include "context.h"
#include "watch.h"

#define chk_for_each_pointer(p, ctx) \
	for (p = (ctx)->pointers.read; p < (ctx)->pointers.read + (ctx)->pointers.count; p++)

static const void *chk_pointer_in(const struct chk_watch *watch, u32 offset)
{
	return READ_ONCE(*(void **)((void *)watch->sk + offset));
}

static void chk_pointer_remove(struct chk_context *ctx, struct chk_pointer *pointer)
{
	struct chk_pointer *last = &ctx->pointers.read[--ctx->pointers.count];

	for (; pointer < last; pointer++)
		pointer[0] = pointer[1];
}

/* A pointer that was read under the lock is the least likely to be misused. */
static struct chk_pointer *chk_pointer_to_forget(struct chk_context *ctx)
{
	struct chk_pointer *pointer;

	chk_for_each_pointer(pointer, ctx) {
		if (pointer->peek.age == CHK_CURRENT)
			return pointer;
	}
	return ctx->pointers.read;
}

/* Only a socket's size is known. Anything else is taken to be as large as an sk_buff. */
static unsigned long chk_reach(const struct chk_event *read, const void *value)
{
	const struct chk_watch *target;

	if (chk_may_link(read)) {
		target = chk_watch_find(value);
		if (target && target->sk == value)
			return target->size;
	}
	return sizeof(struct sk_buff);
}

/* The context makes the access that @event describes. */
void chk_pointers_access(struct chk_context *ctx, struct chk_watch *watch,
			 const struct chk_event *event)
{
	struct chk_pointer *pointer;
	const void *value, *at;

	if (event->size != sizeof(void *))
		return;
	chk_for_each_pointer(pointer, ctx) {
		if (pointer->peek.watch == watch && pointer->peek.offset == event->offset) {
			chk_pointer_remove(ctx, pointer);
			break;
		}
	}
	if (event->flags & CHK_WRITE)
		return;
	value = chk_pointer_in(watch, event->offset);
	/* A value below the kernel's addresses is a number, and not a pointer. */
	if ((unsigned long)value < PAGE_OFFSET)
		return;
	/* An empty list points into the socket itself. */
	if (chk_watch_contains(watch, value))
		return;
	if (ctx->pointers.count == CHK_MAX_POINTERS)
		chk_pointer_remove(ctx, chk_pointer_to_forget(ctx));
	pointer = &ctx->pointers.read[ctx->pointers.count++];
	pointer->value = value;
	pointer->reach = chk_reach(event, value);
	chk_peek_set(&pointer->peek, watch, event);
	for (at = PTR_ALIGN_DOWN(value, CHK_TARGET_STEP); at - value < (long)pointer->reach;
	     at += CHK_TARGET_STEP)
		ctx->pointers.targets |= chk_target_bit(at);
}

static bool chk_pointer_is_in_socket(const struct chk_pointer *pointer)
{
	const struct chk_peek *peek = &pointer->peek;

	if (peek->watch->freed)
		return false;
	return chk_pointer_in(peek->watch, peek->offset) == pointer->value;
}

static noinline void chk_pointer_follow(struct chk_context *ctx, struct chk_pointer *pointer,
					u32 flags, unsigned long pc)
{
	struct chk_place use = { pc, ctx->call };
	struct chk_peek *peek = &pointer->peek;
	struct chk_event now = {};

	guard(raw_spinlock_irqsave)(&chk_lock);
	/* If the field has changed, the context most likely took the object out itself. */
	if (!chk_pointer_is_in_socket(pointer)) {
		chk_pointer_remove(ctx, pointer);
		return;
	}
	chk_holds_describe(ctx, peek->watch, &now);
	if (!chk_is_locked(&now))
		chk_peek_log(ctx, peek, CHK_FOLLOW, use);
	else if (peek->age == CHK_STALE)
		chk_peek_log(ctx, peek, CHK_STALE_FOLLOW, use);
	/* An atomic change is taken to be a new reference, which keeps the object from now on. */
	if (flags & CHK_ATOMIC)
		chk_pointer_remove(ctx, pointer);
}

/* The context is about to access @addr, which may be anywhere. */
void chk_pointers_follow(struct chk_context *ctx, const void *addr, u32 flags, unsigned long pc)
{
	unsigned int i = ctx->pointers.count;

	/* Of two fields that point to one object, the one that was read last was used. */
	while (i--) {
		struct chk_pointer *pointer = &ctx->pointers.read[i];

		if ((unsigned long)addr - (unsigned long)pointer->value < pointer->reach) {
			chk_pointer_follow(ctx, pointer, flags, pc);
			return;
		}
	}
}
