// SPDX-License-Identifier: GPL-2.0
/* Values that a task read before it became the owner, and has not read since. */
#include "context.h"
#include "watch.h"

#define chk_for_each_peek(peek, ctx) \
	for (peek = (ctx)->peeks.read; peek < (ctx)->peeks.read + (ctx)->peeks.count; peek++)

void chk_peek_set(struct chk_peek *peek, struct chk_watch *watch, const struct chk_event *read)
{
	*peek = (struct chk_peek) {
		.watch = watch,
		.at = read->at,
		.offset = read->offset,
		.flags = read->flags & CHK_MARKED,
		.size = read->size,
		.age = CHK_LOOSE,
		.other_lock = read->locks[0],
	};
	if (chk_is_locked(read)) {
		peek->flags |= CHK_WAS_LOCKED;
		peek->age = CHK_CURRENT;
	}
}

/* Log that the value of @peek was relied on at @use. */
void chk_peek_log(struct chk_context *ctx, const struct chk_peek *peek, enum chk_kind kind,
		  struct chk_place use)
{
	const struct chk_hold *hold = chk_hold_find(ctx, peek->watch->sk);
	struct chk_event event;

	chk_event_begin(&event, kind, ctx, peek->watch, 0);
	event.at = peek->at;
	event.other = use;
	event.offset = peek->offset;
	event.size = peek->size;
	event.flags |= peek->flags;
	/* A lock that was taken after the read has not kept the value from changing. */
	if (!peek->other_lock)
		memset(event.locks, 0, sizeof(event.locks));
	if (hold && hold->read_state)
		event.flags |= CHK_RECHECKED;
	chk_event_log(&event);
}

static struct chk_peek *chk_peek_find(struct chk_context *ctx, u32 offset)
{
	struct chk_peek *peek;

	chk_for_each_peek(peek, ctx) {
		if (peek->offset == offset)
			return peek;
	}
	return NULL;
}

static void chk_peek_remove(struct chk_context *ctx, struct chk_peek *peek)
{
	*peek = ctx->peeks.read[--ctx->peeks.count];
}

static void chk_peeks_write(struct chk_context *ctx, struct chk_watch *watch,
			    const struct chk_event *event)
{
	struct chk_peek *peek = chk_peek_find(ctx, event->offset);

	if (!peek)
		return;
	if (peek->watch != watch)
		return;
	if (peek->age == CHK_STALE)
		chk_peek_log(ctx, peek, CHK_STALE_WRITE, event->at);
	chk_peek_remove(ctx, peek);
}

static void chk_peeks_read(struct chk_context *ctx, struct chk_watch *watch,
			   const struct chk_event *event)
{
	struct chk_peek *peek = chk_peek_find(ctx, event->offset);

	/* Reading the same field of a peer or a child does not refresh the first socket's value. */
	if (peek && peek->watch != watch) {
		if (peek->age == CHK_STALE)
			return;
		if (peek->watch == ctx->lookup.given)
			return;
	}
	/* Some other lock may be the field's guard. */
	if (!chk_is_locked(event) && (event->locks[0] || event->guard != CHK_NONE)) {
		if (peek)
			chk_peek_remove(ctx, peek);
		return;
	}
	if (!peek) {
		if (ctx->peeks.count == CHK_MAX_PEEKS) {
			chk_lose(CHK_LOST_PEEKS);
			return;
		}
		peek = &ctx->peeks.read[ctx->peeks.count++];
	}
	chk_peek_set(peek, watch, event);
}

/* The context makes the access that @event describes. */
void chk_peeks_access(struct chk_context *ctx, struct chk_watch *watch,
		      const struct chk_event *event)
{
	struct chk_hold *hold;

	if (event->flags & CHK_SOFTIRQ)
		return;
	if (event->size > sizeof(long))
		return;
	hold = chk_hold_find(ctx, watch->sk);
	/* The backlog's packets are no part of what the owner set out to do. */
	if (hold && hold->releasing)
		return;
	if (event->flags & CHK_WRITE) {
		if (hold && !hold->wrote.pc)
			hold->wrote = event->at;
		chk_peeks_write(ctx, watch, event);
	} else {
		if (hold && event->offset == offsetof(struct sock, sk_state))
			hold->read_state = true;
		chk_peeks_read(ctx, watch, event);
	}
}

static void chk_peek_age(struct chk_peek *peek, const struct chk_watch *watch, enum chk_age age)
{
	if (age == CHK_LOOSE) {
		if (peek->watch->owner != current)
			peek->age = CHK_LOOSE;
		return;
	}
	if (peek->watch != watch)
		return;
	if (peek->age != CHK_LOOSE)
		return;
	peek->age = age;
	if (age == CHK_CURRENT)
		peek->flags |= CHK_WAS_LOCKED;
}

/**
 * chk_peeks_age() - change how far the task can trust the fields and pointers that it has read
 * @ctx: The task's context.
 * @watch: The socket that it has become the owner of, or NULL if it sleeps.
 * @age: For a sleep, %CHK_LOOSE, which holds for all the sockets that it does not own.
 *	For a new ownership, what the loose values become.
 */
void chk_peeks_age(struct chk_context *ctx, const struct chk_watch *watch, enum chk_age age)
{
	struct chk_peek *peek;
	unsigned int i;

	chk_for_each_peek(peek, ctx)
		chk_peek_age(peek, watch, age);
	for (i = 0; i < ctx->pointers.count; i++)
		chk_peek_age(&ctx->pointers.read[i].peek, watch, age);
}

/* The ownership @hold ends. If it changed the socket, it did so on the stale values. */
void chk_peeks_unlock(struct chk_context *ctx, const struct chk_hold *hold)
{
	struct chk_peek *peek;

	chk_for_each_peek(peek, ctx) {
		if (peek->watch != hold->watch)
			continue;
		if (peek->age != CHK_STALE)
			continue;
		if (hold->wrote.pc)
			chk_peek_log(ctx, peek, CHK_STALE_ACT, hold->wrote);
		peek->age = CHK_LOOSE;
	}
}
