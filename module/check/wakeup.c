// SPDX-License-Identifier: GPL-2.0
/* Whoever adds to a receive queue owes a wake-up before it returns to the kernel. */
#include "context.h"
#include "watch.h"

/* The context has changed the length of a receive queue by @growth, with @write. */
void chk_wakeup_owe(struct chk_context *ctx, struct chk_watch *watch, int growth,
		    const struct chk_event *write)
{
	struct chk_unwoken *unwoken = &watch->unwoken;

	/* Nobody can be waiting on a socket that no user has. */
	if (chk_watch_is_private(watch, ctx))
		return;
	if (!READ_ONCE(watch->sk->sk_socket))
		return;
	unwoken->growth += growth;
	if (growth > 0)
		unwoken->added = *write;
	/* A reader does not take over what another context owes. */
	if (growth > 0 || list_empty(&unwoken->node))
		list_move(&unwoken->node, &ctx->unwoken);
}

/*
 * The owner releases the socket. Until now, a packet that it took out and put back needed no
 * wake-up, since no reader could see the queue without it. After this, a reader can, so the
 * packets that were taken out no longer count against those that are added.
 */
void chk_wakeup_unlock(struct chk_watch *watch)
{
	if (watch->unwoken.growth < 0)
		chk_wakeup_done(watch);
}

void chk_wakeup_done(struct chk_watch *watch)
{
	watch->unwoken.growth = 0;
	list_del_init(&watch->unwoken.node);
}

/* The context wakes a wait queue by hand. It may be the one that any of its readers are on. */
void chk_wakeups_done(struct chk_context *ctx)
{
	struct chk_watch *watch, *next;

	list_for_each_entry_safe(watch, next, &ctx->unwoken, unwoken.node)
		chk_wakeup_done(watch);
}

/* The context returns to the kernel. */
void chk_wakeups_due(struct chk_context *ctx)
{
	struct chk_watch *watch;
	struct chk_event event;

	list_for_each_entry(watch, &ctx->unwoken, unwoken.node) {
		if (watch->unwoken.growth <= 0)
			continue;
		event = watch->unwoken.added;
		event.kind = CHK_NO_WAKE;
		event.offset = offsetof(struct sock, sk_receive_queue);
		event.size = sizeof(struct sk_buff_head);
		chk_event_log(&event);
	}
	chk_wakeups_done(ctx);
}
