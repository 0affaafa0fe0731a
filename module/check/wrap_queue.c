// SPDX-License-Identifier: GPL-2.0
/* Wrappers of the functions for queues and wake-ups that are not inline. */
#include "context.h"
#include "watch.h"
#include "wrap.h"

/* One of the kernel's functions changes the length of @queue, under the queue's lock. */
static void chk_queue_change(struct sk_buff_head *queue, int growth, unsigned long pc)
{
	struct chk_watch *watch = chk_watch_find(queue);
	struct chk_context *ctx = chk_context();
	struct chk_event write;

	if (!watch)
		return;
	if (!ctx)
		return;
	if (!ctx->visit)
		return;
	chk_lock_taken(&queue->lock, CHK_EXCLUSIVE, pc);
	chk_access(ctx, &queue->next, sizeof(queue->next), 0, pc);
	chk_access(ctx, &queue->next, sizeof(queue->next), CHK_WRITE, pc);
	chk_lock_dropping(&queue->lock, pc);

	guard(raw_spinlock_irqsave)(&chk_lock);
	if (watch->freed)
		return;
	if (queue != &watch->sk->sk_receive_queue)
		return;
	chk_event_begin(&write, CHK_ACCESS, ctx, watch, pc);
	chk_wakeup_owe(ctx, watch, growth, &write);
}

CHK_WRAP(void, skb_queue_head, struct sk_buff_head *queue, struct sk_buff *skb)
{
	chk_queue_change(queue, 1, _RET_IP_);
	skb_queue_head(queue, skb);
}

CHK_WRAP(void, skb_queue_tail, struct sk_buff_head *queue, struct sk_buff *skb)
{
	chk_queue_change(queue, 1, _RET_IP_);
	skb_queue_tail(queue, skb);
}

CHK_WRAP(struct sk_buff *, skb_dequeue, struct sk_buff_head *queue)
{
	struct sk_buff *skb = skb_dequeue(queue);

	if (skb)
		chk_queue_change(queue, -1, _RET_IP_);
	return skb;
}

CHK_WRAP(void, sk_error_report, struct sock *sk)
{
	struct chk_context *ctx = chk_context();

	if (ctx)
		chk_access(ctx, &sk->sk_error_report, sizeof(void *), CHK_MARKED, _RET_IP_);
	sk_error_report(sk);
}

static void chk_wakes_by_hand(void)
{
	struct chk_context *ctx = chk_context();

	if (!ctx)
		return;
	guard(raw_spinlock_irqsave)(&chk_lock);
	chk_write_settle(ctx);
	chk_wakeups_done(ctx);
}

/* It returns a count since Linux 6.2, and nothing before. */
CHK_WRAP(typeof(__wake_up(NULL, 0, 0, NULL)), __wake_up, struct wait_queue_head *head,
	 unsigned int mode, int count, void *key)
{
	chk_wakes_by_hand();
	return __wake_up(head, mode, count, key);
}

CHK_WRAP(void, __wake_up_sync_key, struct wait_queue_head *head, unsigned int mode, void *key)
{
	chk_wakes_by_hand();
	__wake_up_sync_key(head, mode, key);
}
