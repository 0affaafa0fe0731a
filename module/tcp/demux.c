// SPDX-License-Identifier: GPL-2.0
/* Find a segment's connection, and bring it to the lock. Context: softirq. */
#include "ip/port.h"
#include "tcp.h"
#include "trace.h"

/* Return: the listener on @key's address, or else on every address, with a reference; or NULL. */
static struct slk_conn *slk_find_listener(struct slk_net *sn, const struct slk_key *key)
{
	struct slk_key local = { .laddr = key->laddr, .lport = key->lport };
	struct slk_conn *listener = slk_conn_find(sn, &local);

	if (listener)
		return listener;
	local.laddr = 0;
	return slk_conn_find(sn, &local);
}

static bool slk_opens(const struct slk_segment *seg)
{
	return (seg->flags & (TCPHDR_SYN | TCPHDR_ACK)) == TCPHDR_SYN;
}

/* Might @seg be for a listener? @c is the connection with its key, or NULL. */
static bool slk_may_be_for_listener(const struct slk_conn *c, const struct sk_buff *skb,
				    const struct slk_segment *seg)
{
	if (seg->icmp_type)
		return false;
	/* A SYN may end TIME-WAIT. The listener decides that, since it is locked first. */
	if (c) {
		if (!slk_opens(seg))
			return false;
		if (READ_ONCE(c->lock.state) != TCP_TIME_WAIT)
			return false;
	}
	if (!skb->sk)
		return true;
	/* Leave a packet that is already steered to a socket of Linux's, except in TIME-WAIT. */
	return READ_ONCE(skb->sk->sk_state) == TCP_TIME_WAIT;
}

/* Return: the connection or listener that @seg is for, with a reference, or NULL. */
static struct slk_conn *slk_match(struct slk_net *sn, const struct sk_buff *skb,
				  const struct slk_segment *seg)
{
	struct slk_conn *c = slk_conn_find(sn, &seg->key);
	struct slk_conn *listener;

	if (!slk_may_be_for_listener(c, skb, seg))
		return c;
	listener = slk_find_listener(sn, &seg->key);
	if (!listener)
		return c;
	if (c)
		slk_conn_put(c);
	/* Linux may have a connection on the listener's port. A SYN can replace its TIME-WAIT. */
	if (slk_linux_has(sn->net, &seg->key, inet_iif(skb), !slk_opens(seg))) {
		slk_conn_put(listener);
		return NULL;
	}
	return listener;
}

/* Consumes @skb. Context: slk_bh_lock_sock() held, whether or not a user owns @c. */
void slk_conn_deliver(struct slk_conn *c, struct sk_buff *skb)
{
	/* A window of data with its overhead, and the ACKs for a full send buffer. */
	u32 limit = READ_ONCE(c->opt.rcvbuf) + READ_ONCE(c->opt.sndbuf) / 2 + SZ_128K;

	trace_slk_segment_arrive(c, slk_seg(skb));
	if (slk_deliver(&c->lock, skb, limit))
		kfree_skb(skb);
}

/* The packet is @c's. Check it, and bring it to the lock. Consumes @skb. */
static void slk_conn_receive(struct slk_conn *c, struct sk_buff *skb, const struct slk_segment *seg)
{
	/* Pairs with the release in slk_pool_mark(). */
	struct slk_watcher *watcher = smp_load_acquire(&c->watcher);
	enum slk_stat drop = slk_segment_claim(skb, seg);

	if (drop) {
		slk_drop(c->sn, skb, drop);
		return;
	}
	if (seg->icmp_type)
		slk_count(c->sn, SLK_STAT_icmp_in);
	else
		slk_count(c->sn, SLK_STAT_segments_in);

	if (watcher)
		watcher->running(watcher, 1);
	slk_bh_lock_sock(&c->lock);
	slk_conn_deliver(c, skb);
	slk_bh_unlock_sock(&c->lock);
	if (watcher)
		watcher->running(watcher, -1);
}

/* Return: true if @skb was for one of our connections, which has consumed it. */
bool slk_receive(struct slk_net *sn, struct sk_buff *skb, const struct slk_segment *seg)
{
	struct slk_conn *c = slk_match(sn, skb, seg);
	int ifindex;
	bool ours;

	if (!c)
		return false;
	ifindex = READ_ONCE(c->opt.ip.ifindex);
	ours = !ifindex || ifindex == inet_iif(skb);
	if (ours)
		slk_conn_receive(c, skb, seg);
	slk_conn_put(c);
	return ours;
}
