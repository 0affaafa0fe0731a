// SPDX-License-Identifier: GPL-2.0
/*
 * What a listener does with a segment: whom it admits, and how it makes a child.
 * All of it runs with bottom halves off, which a child's spinlock needs.
 */
#include "policy/policy.h"
#include "listen.h"
#include "sock.h"

/* Return: a connection for @syn, whose own SYN will be numbered @iss, or NULL. */
static struct slk_conn *slk_child_alloc(struct slk_conn *l, const struct slk_segment *syn, u32 iss)
{
	struct slk_conn *c = slk_conn_alloc(l->sn, l->user, GFP_ATOMIC | __GFP_NOWARN);

	if (!c)
		return NULL;
	c->entry.key = syn->key;
	c->opt = l->opt;
	c->lock.hand_over = l->lock.hand_over;
	slk_open_init(c, iss);
	slk_open_learn(c, syn);
	return c;
}

/*
 * List the new connection @c as a child of @l, in SYN-RECEIVED. With @force it needs no place
 * in the quota. Context: both locks held.
 * Return: 0, -EDQUOT if the quota is full, or another errno.
 */
static int slk_child_start(struct slk_conn *l, struct slk_conn *c, bool force)
{
	int err;

	if (!slk_child_adopt(l, c, force))
		return -EDQUOT;
	slk_set_state(c, TCP_LISTEN);
	err = slk_registry_add(&l->sn->registry, &c->entry);
	if (err) {
		slk_end(c, 0);
		return err;
	}
	slk_set_state(c, TCP_SYN_RECV);
	return 0;
}

/* A peer that the policy denies is reset, as if nobody listened. */
static enum slk_stat slk_listen_admit(struct slk_conn *l, const struct slk_segment *seg)
{
	enum slk_stat drop = slk_policy_check_accept(l->sn, seg->key.lport, seg->key.raddr);

	if (drop == SLK_STAT_drop_policy)
		slk_reply_reset(l, seg);
	return drop;
}

/* Answer @syn from a new child. Return: 0, -EDQUOT if there is no room for one, or an errno. */
static int slk_answer_by_child(struct slk_conn *l, const struct slk_segment *syn, u32 iss)
{
	struct slk_conn *c;
	int err;

	/* Only whoever holds the listener's lock raises this count. */
	if (READ_ONCE(l->queue->nr_half_open) > l->queue->backlog)
		return -EDQUOT;
	/* slk_child_start() asks too, but a flood should not cost an allocation for each SYN. */
	if (!slk_quota_has_room(l->user, SLK_QUOTA_HALF_OPEN))
		return -EDQUOT;
	c = slk_child_alloc(l, syn, iss);
	if (!c)
		return -ENOMEM;

	/* Locked before it is listed, so that nobody meets it half made. */
	slk_bh_lock_sock_nested(&c->lock);
	err = slk_child_start(l, c, false);
	if (!err)
		slk_send_syn(c);
	slk_bh_unlock_sock(&c->lock);
	slk_conn_put(c);
	return err;
}

/* Consumes @skb if SLK_OK. */
static enum slk_stat slk_listen_syn(struct slk_conn *l, struct sk_buff *skb, u32 iss)
{
	enum slk_stat drop = slk_listen_admit(l, slk_seg(skb));
	int err;

	if (drop)
		return drop;
	if (slk_accept_queue_is_full(l->queue))
		return SLK_STAT_drop_accept_full;
	err = slk_answer_by_child(l, slk_seg(skb), iss);
	if (err == -EDQUOT)
		slk_cookie_send(l, skb);
	else if (err)
		return SLK_STAT_drop_no_memory;
	consume_skb(skb);
	return SLK_OK;
}

/* Let the new connection @c finish the handshake that a cookie began. Consumes @ack if 0. */
static int slk_finish_by_cookie(struct slk_conn *l, struct slk_conn *c, struct sk_buff *ack)
{
	/* It is half-open only until its lock is released, so a full quota need not stop it. */
	int err = slk_child_start(l, c, true);

	if (err)
		return err;
	/* The cookie was its SYN, so that has been sent. */
	c->snd.max++;
	c->snd.nxt = c->snd.max;
	slk_input(&c->lock, ack);
	/* If it could not be queued, the cookie stays good for the peer's next try. */
	if (c->holder == SLK_HALF_OPEN)
		slk_end(c, 0);
	slk_input_flush(&c->lock);
	return 0;
}

/* An ACK is the end of a cookie's handshake, or an error. Consumes @skb if SLK_OK. */
static enum slk_stat slk_listen_ack(struct slk_conn *l, struct sk_buff *skb)
{
	struct slk_segment syn;
	enum slk_stat drop;
	struct slk_conn *c;
	int err;

	if (!slk_cookie_recover(l, skb, &syn)) {
		slk_reply_reset(l, slk_seg(skb));
		return SLK_STAT_drop_ack;
	}
	drop = slk_listen_admit(l, &syn);
	if (drop)
		return drop;
	c = slk_child_alloc(l, &syn, syn.ack - 1);
	if (!c)
		return SLK_STAT_drop_no_memory;

	slk_bh_lock_sock_nested(&c->lock);
	err = slk_finish_by_cookie(l, c, skb);
	slk_bh_unlock_sock(&c->lock);
	slk_conn_put(c);
	if (err)
		return SLK_STAT_drop_no_memory;
	slk_count(l->sn, SLK_STAT_cookies_accepted);
	return SLK_OK;
}

/* A SYN beyond the last byte ends TIME-WAIT. RFC 9293 section 3.6.1. Context: @c's spinlock. */
static bool slk_syn_ends_time_wait(struct slk_conn *c, const struct slk_segment *seg)
{
	if (seg->flags != TCPHDR_SYN)
		return false;
	if (slk_sock_owned_by_user(&c->lock))
		return false;
	if (c->lock.state != TCP_TIME_WAIT)
		return false;
	return after(seg->seq, c->rcv.nxt);
}

/*
 * The segment's connection may exist after all: it was made while the segment waited for
 * the listener, or it is in TIME-WAIT. If the segment ends that, *@iss is set beyond the old
 * connection's numbers.
 * Return: true if the connection has consumed the segment.
 */
static bool slk_listen_forward(struct slk_conn *l, struct sk_buff *skb, u32 *iss)
{
	const struct slk_segment *seg = slk_seg(skb);
	struct slk_conn *c = slk_conn_find(l->sn, &seg->key);
	bool consumed = false;

	if (!c)
		return false;
	slk_bh_lock_sock_nested(&c->lock);
	if (slk_syn_ends_time_wait(c, seg)) {
		*iss = c->snd.max + SZ_64K;
		slk_end(c, 0);
	} else {
		slk_conn_deliver(c, skb);
		consumed = true;
	}
	slk_bh_unlock_sock(&c->lock);
	slk_conn_put(c);
	return consumed;
}

/* Consumes @skb if SLK_OK. Context: bottom halves off. */
static enum slk_stat slk_listen_segment(struct slk_conn *l, struct sk_buff *skb)
{
	u8 flags = slk_seg(skb)->flags & ~TCPHDR_PSH;
	u32 iss = 0;

	if (flags == TCPHDR_SYN)
		iss = slk_initial_seq(l->sn, &slk_seg(skb)->key);
	if (slk_listen_forward(l, skb, &iss))
		return SLK_OK;
	if (!slk_sock_admits(l, skb))
		return SLK_OK;
	if (flags == TCPHDR_SYN)
		return slk_listen_syn(l, skb, iss);
	if ((flags & (TCPHDR_ACK | TCPHDR_RST)) == TCPHDR_ACK)
		return slk_listen_ack(l, skb);
	return SLK_STAT_drop_flags;
}

/* RFC 9293 section 3.10.7.2. Consumes @skb. */
void slk_listen_input(struct slk_conn *l, struct sk_buff *skb)
{
	enum slk_stat drop;

	/* A child's spinlock needs this, and a drain runs without it. */
	local_bh_disable();
	drop = slk_listen_segment(l, skb);
	local_bh_enable();
	if (drop)
		slk_drop(l->sn, skb, drop);
}
