/* SPDX-License-Identifier: GPL-2.0 */
/* What only a listener and its children add to the protocol. conn.h has the locking. */
#ifndef _SLK_LISTEN_H
#define _SLK_LISTEN_H

#include "tcp.h"

/**
 * struct slk_accept_queue - A listener's children.
 * @lock: Guards the fields below and the children's sibling, unless their entries say more.
 * @open: Whether a child may still move to @ready.
 * @half_open: The half-open children, each with a reference.
 * @ready: The children that wait for accept(), each with a reference.
 * @nr_half_open: The length of @half_open. Peeked.
 * @nr_ready: The length of @ready. Peeked.
 * @backlog: The argument of listen(). It is written with both @lock and the listener's socket
 *           lock, so either is enough to read it.
 * @cookies_until: The time in jiffies until which a cookie may come back. The listener's
 *                 socket lock guards it.
 *
 * Children use this without their listener's socket lock, which they must not take.
 */
struct slk_accept_queue {
	spinlock_t lock;	/* a leaf */
	bool open;
	struct list_head half_open;
	struct list_head ready;
	u32 nr_half_open;
	u32 nr_ready;
	u32 backlog;
	u64 cookies_until;
};

/* Without @q->lock this is only a hint. Context: that lock, or the listener's socket lock. */
static inline bool slk_accept_queue_is_full(const struct slk_accept_queue *q)
{
	return READ_ONCE(q->nr_ready) > q->backlog;
}

/* queue.c */
int slk_listen_start(struct slk_conn *l, u32 backlog);
void slk_listen_stop(struct slk_conn *l);
void slk_listen_free(struct slk_conn *l);
struct slk_conn *slk_listen_dequeue(struct slk_conn *l);
bool slk_child_adopt(struct slk_conn *l, struct slk_conn *c, bool force);
enum slk_stat slk_child_enqueue(struct slk_conn *c);
void slk_child_forget(struct slk_conn *c);

/* cookie.c */
void slk_cookie_send(struct slk_conn *l, struct sk_buff *skb);
bool slk_cookie_recover(struct slk_conn *l, struct sk_buff *skb, struct slk_segment *syn);

/* listen.c */
void slk_listen_input(struct slk_conn *l, struct sk_buff *skb);

#endif
