// SPDX-License-Identifier: GPL-2.0
/* What a listener does with a segment: whom it admits, and how it makes a child. */
#include "policy/policy.h"
#include "listen.h"

/*
 * Make a child for @syn, in SYN-RECEIVED, and answer. With @cookie_ack, the
 * answer went out as a cookie, and that is its ACK. Context: bottom halves off.
 */
static enum slk_stat slk_child_create(struct slk_conn *l, const struct slk_segment *syn, u32 iss,
				      enum slk_quota quota, struct sk_buff *cookie_ack)
{
	struct slk_conn *c = slk_conn_alloc(l->sn, l->user, GFP_ATOMIC | __GFP_NOWARN);
	enum slk_stat drop = SLK_OK;

	if (!c) {
		slk_quota_move(l->sn, l->user, &quota, SLK_QUOTA_NONE);
		return SLK_STAT_drop_no_memory;
	}
	c->quota = quota;
	c->entry.key = syn->key;
	c->opt = l->opt;
	c->lock.hand_over = l->lock.hand_over;
	slk_open_init(c, iss);
	slk_open_learn(c, syn);

	/* Locked before it is listed, so that nobody meets it half made. */
	slk_bh_lock_sock_nested(&c->lock);
	slk_set_state(c, TCP_LISTEN);
	if (slk_registry_add(&l->sn->registry, &c->entry)) {
		drop = SLK_STAT_drop_no_memory;
		slk_end(c, 0);
		goto unlock;
	}
	slk_child_adopt(l, c);
	slk_set_state(c, TCP_SYN_RECV);

	if (cookie_ack) {
		c->snd.nxt = ++c->snd.max;
		slk_input(&c->lock, cookie_ack);
		/* Not queued after all. The cookie stays good for the peer's next try. */
		if (c->listener)
			slk_end(c, 0);
		slk_input_flush(&c->lock);
	} else {
		slk_send_syn(c);
	}
unlock:
	slk_bh_unlock_sock(&c->lock);
	slk_conn_put(c);
	return drop;
}

/* A peer that the policy denies is reset, as if nobody listened. */
static enum slk_stat slk_listen_admit(struct slk_conn *l, const struct slk_segment *seg)
{
	enum slk_stat drop = slk_policy_check_accept(l->sn, seg->key.lport, seg->key.raddr);

	if (drop == SLK_STAT_drop_policy)
		slk_reply_reset(l, seg);
	return drop;
}

static enum slk_stat slk_listen_syn(struct slk_conn *l, struct sk_buff *skb, u32 iss)
{
	enum slk_stat drop = slk_listen_admit(l, slk_seg(skb));
	const struct slk_accept_queue *q = l->queue;
	enum slk_quota quota = SLK_QUOTA_NONE;

	if (drop)
		return drop;
	/* The first is a hint, since slk_child_enqueue() decides. Only we raise the second. */
	if (READ_ONCE(q->nr_ready) > q->backlog)
		return SLK_STAT_drop_accept_full;
	if (READ_ONCE(q->nr_half_open) <= q->backlog &&
	    slk_quota_move(l->sn, l->user, &quota, SLK_QUOTA_HALF_OPEN))
		return slk_child_create(l, slk_seg(skb), iss, quota, NULL);
	slk_cookie_send(l, skb);
	return SLK_OK;
}

/* An ACK is the end of a cookie's handshake, or an error. Consumes @skb if SLK_OK. */
static enum slk_stat slk_listen_ack(struct slk_conn *l, struct sk_buff *skb)
{
	struct slk_segment syn;
	enum slk_stat drop;

	if (!slk_cookie_recover(l, skb, &syn)) {
		slk_reply_reset(l, slk_seg(skb));
		return SLK_STAT_drop_ack;
	}
	drop = slk_listen_admit(l, &syn) ?:
	       slk_child_create(l, &syn, syn.ack - 1, SLK_QUOTA_NONE, skb);
	if (!drop)
		slk_count(l->sn, SLK_STAT_cookies_accepted);
	return drop;
}

/*
 * The segment's connection may exist after all: it was made while the segment
 * waited for the listener, or it is in TIME-WAIT, which a SYN beyond its last
 * byte ends (RFC 9293 section 3.6.1). *@iss is then beyond ours.
 * Return: true if it took the segment.
 */
static bool slk_listen_forward(struct slk_conn *l, struct sk_buff *skb, u32 *iss)
{
	const struct slk_segment *seg = slk_seg(skb);
	struct slk_conn *c = slk_conn_find(l->sn, &seg->key);
	bool taken = true;

	if (!c)
		return false;
	slk_bh_lock_sock_nested(&c->lock);
	if (seg->flags == TCPHDR_SYN && !slk_sock_owned_by_user(&c->lock) &&
	    c->lock.state == TCP_TIME_WAIT && after(seg->seq, c->rcv.nxt)) {
		*iss = c->snd.max + SZ_64K;
		slk_end(c, 0);
		taken = false;
	} else {
		slk_conn_deliver(c, skb);
	}
	slk_bh_unlock_sock(&c->lock);
	slk_conn_put(c);
	return taken;
}

/* RFC 9293 section 3.10.7.2. Consumes @skb. */
void slk_listen_input(struct slk_conn *l, struct sk_buff *skb)
{
	u8 flags = slk_seg(skb)->flags & ~TCPHDR_PSH;
	u32 iss = flags == TCPHDR_SYN ? slk_initial_seq(l->sn, &slk_seg(skb)->key) : 0;
	enum slk_stat drop = SLK_STAT_drop_flags;

	/* A child's spinlock needs this, and a drain runs without it. */
	local_bh_disable();
	if (slk_listen_forward(l, skb, &iss) || !slk_sock_admits(l, skb)) {
		drop = SLK_OK;
	} else if (flags == TCPHDR_SYN) {
		drop = slk_listen_syn(l, skb, iss);
		if (!drop)
			consume_skb(skb);
	} else if ((flags & (TCPHDR_ACK | TCPHDR_RST)) == TCPHDR_ACK) {
		drop = slk_listen_ack(l, skb);
	}
	local_bh_enable();
	if (drop)
		slk_drop(l->sn, skb, drop);
}
