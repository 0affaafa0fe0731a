/* SPDX-License-Identifier: GPL-2.0 */
/* What only a listener and its children add to the protocol. conn.h has the locking. */
#ifndef _SLK_LISTEN_H
#define _SLK_LISTEN_H

#include "tcp.h"

/* Children fill this without their listener's socket lock, which ranks above theirs. */
struct slk_accept_queue {
	spinlock_t lock;		/* a leaf; guards the rest, and children's sibling */
	bool open;
	struct list_head half_open;	/* each with a reference, as in ready */
	struct list_head ready;
	u32 nr_half_open;		/* peeked */
	u32 nr_ready;			/* peeked */
	u32 backlog;			/* written with the socket lock too; read with either */
	u64 cookies_until;		/* jiffies; the listener's socket lock */
};

/* queue.c */
int slk_listen_start(struct slk_conn *l, u32 backlog);
void slk_listen_stop(struct slk_conn *l);
struct slk_conn *slk_listen_dequeue(struct slk_conn *l);
void slk_child_adopt(struct slk_conn *l, struct slk_conn *c);
enum slk_stat slk_child_enqueue(struct slk_conn *c);
void slk_child_forget(struct slk_conn *c);

/* cookie.c */
void slk_cookie_send(struct slk_conn *l, struct sk_buff *skb);
bool slk_cookie_recover(struct slk_conn *l, struct sk_buff *skb, struct slk_segment *syn);

/* listen.c */
void slk_listen_input(struct slk_conn *l, struct sk_buff *skb);

#endif
