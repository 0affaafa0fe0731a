// SPDX-License-Identifier: GPL-2.0
/* A socket that is found under a table's lock needs a reference before that lock is dropped. */
#include "context.h"
#include "watch.h"

/* A lock in a socket guards no table, although it may guard a listener's queue. */
static bool chk_holds_table_lock(const struct chk_context *ctx)
{
	unsigned int i;

	for (i = 0; i < ctx->holds.count; i++) {
		if (!chk_watch_find(ctx->holds.held[i].lock))
			return true;
	}
	return false;
}

/*
 * The finder may take a reference or the socket's own lock. If it writes to the socket, it is
 * probably unlinking it, and so inherits the table's reference.
 */
static bool chk_use_keeps(const struct chk_event *use)
{
	if (use->kind != CHK_ACCESS)
		return true;
	if (use->flags & CHK_WRITE)
		return true;
	return use->guard != CHK_NONE;
}

/**
 * chk_lookup_use() - note that a context uses a socket
 * @ctx: The current context.
 * @watch: The socket.
 * @use: An access, a change of the count, or the taking of its lock.
 *
 * Context: Under chk_lock.
 */
void chk_lookup_use(struct chk_context *ctx, struct chk_watch *watch, const struct chk_event *use)
{
	struct chk_lookup *lookup = &ctx->lookup;
	struct chk_event event;

	if (watch == lookup->given)
		return;
	if (watch == lookup->kept)
		return;
	if (chk_watch_is_private(watch, ctx))
		return;
	if (chk_holds_table_lock(ctx)) {
		if (chk_use_keeps(use)) {
			lookup->kept = watch;
			if (watch == lookup->found)
				lookup->found = NULL;
		} else if (lookup->given || (use->flags & (CHK_SOFTIRQ | CHK_KTHREAD))) {
			/* In a system call, the first socket may be the caller's own. */
			lookup->found = watch;
			lookup->found_at = use->at;
		}
		return;
	}
	if (watch != lookup->found && !lookup->given) {
		lookup->given = watch;
		return;
	}
	lookup->kept = watch;
	if (watch != lookup->found)
		return;
	lookup->found = NULL;
	if ((use->flags & CHK_RCU) && sock_flag(watch->sk, SOCK_RCU_FREE))
		return;
	event = *use;
	event.kind = CHK_UNCOUNTED;
	event.other = lookup->found_at;
	event.offset = 0;
	event.size = 0;
	chk_event_log(&event);
}

/*
 * The context changes a count that is in no socket. Under the table's lock, that is taken to be
 * a reference to an object that keeps the socket, such as an endpoint.
 */
void chk_lookup_count(struct chk_context *ctx)
{
	struct chk_lookup *lookup = &ctx->lookup;

	if (!lookup->found)
		return;
	if (!chk_holds_table_lock(ctx))
		return;
	lookup->kept = lookup->found;
	lookup->found = NULL;
}
