// SPDX-License-Identifier: GPL-2.0
/* What to send, and when. RFC 9293 section 3.8.6. */
#include "sock.h"
#include "tcp.h"
#include "trace.h"

static void slk_fill_syn_window(const struct slk_conn *c, struct slk_segment *seg)
{
	/* The window in a SYN is never scaled. */
	seg->window = min_t(u32, slk_max_window(c), U16_MAX);
	if (c->rcv.wscale)
		seg->wscale = c->rcv.wscale;
	else
		seg->wscale = SLK_NO_WSCALE;
}

static void slk_fill_window(struct slk_conn *c, struct slk_segment *seg)
{
	u32 window = slk_best_window(c);

	c->rcv.told = c->rcv.nxt + window;
	if (window && after(c->rcv.told, c->rcv.edge))
		c->rcv.edge = c->rcv.told;
	seg->window = window >> c->rcv.wscale;
}

/* Consumes @skb, which holds the segment's data. */
static void slk_transmit(struct slk_conn *c, struct sk_buff *skb, struct slk_segment *seg)
{
	u16 ip_id = c->snd.ip_id;

	if (seg->flags & TCPHDR_SYN)
		slk_fill_syn_window(c, seg);
	else
		slk_fill_window(c, seg);
	if (seg->flags & TCPHDR_ACK) {
		seg->ack = c->rcv.nxt;
		c->rcv.acked = c->rcv.nxt;
		c->rcv.ack_now = false;
		slk_timer_clear(&c->ack_timer);
	}
	trace_slk_segment_send(c, seg);
	if (c->dst) {
		slk_sock_tag_packet(c, skb);
		/* Each piece that the packet is cut into gets a number of its own. */
		c->snd.ip_id += max_t(u16, skb_shinfo(skb)->gso_segs, 1);
		slk_wire_send(c->sn, skb, c->dst, &c->opt.ip, &c->entry.key, seg, ip_id);
	} else {
		slk_drop(c->sn, skb, SLK_STAT_drop_no_route);
	}
	slk_settle_sock(c);
}

/* A segment without data. Return: false if there was no memory for it. */
static bool slk_send_control(struct slk_conn *c, u32 seq, u8 flags)
{
	struct slk_segment seg = { .seq = seq, .flags = flags };
	struct sk_buff *skb = slk_wire_alloc(0);

	if (!skb)
		return false;
	slk_update_route(c);
	if (c->dst && (flags & TCPHDR_SYN))
		seg.mss = slk_local_mss(c, c->dst);
	slk_transmit(c, skb, &seg);
	return true;
}

/* Send or resend our SYN, with an ACK once there is something to acknowledge. */
void slk_send_syn(struct slk_conn *c)
{
	u8 flags = TCPHDR_SYN;

	if (c->lock.state == TCP_SYN_RECV)
		flags |= TCPHDR_ACK;
	slk_congestion_sent(c, c->snd.una, c->snd.una + 1);
	c->snd.max = c->snd.una + 1;
	c->snd.nxt = c->snd.max;
	slk_send_control(c, c->snd.una, flags);
	slk_arm_send_timer(c);
}

/* A sequence number that the peer will accept, even if it has shrunk its window. */
static u32 slk_acceptable_seq(const struct slk_conn *c)
{
	u32 edge = c->snd.una + c->snd.wnd;

	/* Rounding to the scale can make the window seem to shrink by less than one unit. */
	if (after(c->snd.max, edge + (1U << c->snd.wscale)))
		return edge;
	return c->snd.max;
}

void slk_send_ack(struct slk_conn *c)
{
	if (!slk_send_control(c, slk_acceptable_seq(c), TCPHDR_ACK))
		slk_arm_delayed_ack(c);
}

/* An old sequence number, which the peer must answer with its window. */
void slk_send_probe(struct slk_conn *c)
{
	slk_send_control(c, c->snd.una - 1, TCPHDR_ACK);
}

void slk_send_reset(struct slk_conn *c)
{
	slk_send_control(c, slk_acceptable_seq(c), TCPHDR_RST | TCPHDR_ACK);
}

/*
 * Send up to @len queued bytes from @seq, and the FIN if it comes next.
 * Return: the sequence numbers used; 0 if there was no memory.
 */
static u32 slk_send_data(struct slk_conn *c, u32 seq, u32 len)
{
	struct slk_segment seg = { .seq = seq, .flags = TCPHDR_ACK };
	struct sk_buff *skb = slk_wire_alloc(0);
	u32 offset = seq - c->snd.una;
	u32 end;

	if (!skb)
		return 0;
	seg.len = slk_sendbuf_attach(c, skb, offset, len);
	if (offset + seg.len == c->sendbuf.len) {
		if (slk_state_in(c, SLKF_FIN_QUEUED))
			seg.flags |= TCPHDR_FIN;
		else
			seg.flags |= TCPHDR_PSH;
	}
	if (seg.len > c->snd.mss) {
		skb_shinfo(skb)->gso_type = SKB_GSO_TCPV4;
		skb_shinfo(skb)->gso_size = c->snd.mss;
		skb_shinfo(skb)->gso_segs = DIV_ROUND_UP(seg.len, c->snd.mss);
		/* A receiver that merges segments then knows that no more belong to these. */
		seg.flags |= TCPHDR_PSH;
	}
	end = slk_seg_end(&seg);
	slk_congestion_sent(c, seq, end);
	/* Any wait for the window is over. With nothing older, the wait for an ACK begins. */
	c->snd.probes = 0;
	if (c->snd.una == c->snd.max)
		c->snd.stalled_at = tcp_jiffies32;
	if (after(end, c->snd.max))
		c->snd.max = end;
	if (before(c->snd.nxt, end))
		c->snd.nxt = end;
	c->snd.last_data = tcp_jiffies32;
	if (c->snd.last_data - c->rcv.last_data < TCP_DELACK_MIN)
		c->rcv.interactive = true;
	slk_transmit(c, skb, &seg);
	return end - seq;
}

void slk_retransmit_first(struct slk_conn *c)
{
	u32 len;

	slk_update_route(c);
	len = min3(c->sendbuf.len, c->snd.max - c->snd.una, (u32)c->snd.mss);
	slk_send_data(c, c->snd.una, len);
}

/* Should the last, short segment wait for more data? */
static bool slk_hold_tail(const struct slk_conn *c)
{
	if (slk_state_in(c, SLKF_FIN_QUEUED))
		return false;
	/* It has been sent before. */
	if (before(c->snd.nxt, c->snd.max))
		return false;
	if (c->opt.tuning.cork || c->snd.more)
		return true;
	if (c->opt.tuning.nodelay)
		return false;
	/* Nagle's rule in Minshall's form: one short segment in flight. */
	return after(c->snd.small_end, c->snd.una);
}

/* The windows have room for only @len of the data. Should a short segment wait for more? */
static bool slk_hold_sliver(const struct slk_send *snd, u32 len)
{
	/* Whole segments go first, and their ACK will bring more room. */
	if (len >= snd->mss)
		return true;
	if (snd->nxt != snd->una)
		return true;
	/* No ACK is due, so it waits only until a timer has expired. */
	if (snd->probes || snd->unanswered)
		return false;
	/* It goes at once if this peer never offers much more. */
	return len < snd->max_wnd / 2;
}

/* The most data that the route's device wants in one packet, and at least a segment. */
static u32 slk_max_packet(const struct slk_conn *c)
{
	u32 len = SLK_GSO_MAX;

	if (c->sk && c->dst) {
		len = min(len, c->sk->sk_gso_max_size);
		len = min_t(u32, len, (u32)c->sk->sk_gso_max_segs * c->snd.mss);
	}
	return max_t(u32, len, c->snd.mss);
}

/* How much data may go in the next packet? With @force, a short tail does not wait. */
static u32 slk_next_length(const struct slk_conn *c, bool force)
{
	const struct slk_send *snd = &c->snd;
	u32 flight = snd->nxt - snd->una;
	u32 unsent = c->sendbuf.len - flight;
	u32 limit = slk_send_limit(c);
	u32 room = limit - min(limit, flight);
	u32 len = min3(unsent, room, slk_max_packet(c));
	bool hold = false;

	if (len < unsent)
		hold = slk_hold_sliver(snd, len);
	else if (!force)
		hold = slk_hold_tail(c);
	if (hold)
		return rounddown(len, snd->mss);
	return len;
}

/* Send one packet, if the windows allow. Return: true if it was sent. */
static bool slk_push_one(struct slk_conn *c, bool force)
{
	struct slk_send *snd = &c->snd;
	u32 len = 0;

	if (snd->nxt - snd->una < c->sendbuf.len) {
		len = slk_next_length(c, force);
		if (!len)
			return false;
	} else if (!snd->wnd) {
		/* Only the FIN is left, but some peers turn even that away from a closed window. */
		return false;
	}
	if (!slk_send_data(c, snd->nxt, len))
		return false;
	if (len % snd->mss)
		snd->small_end = snd->nxt;
	return true;
}

/* Send all that the windows allow. With @force, a short tail does not wait. */
void slk_push(struct slk_conn *c, bool force)
{
	if (!slk_state_in(c, SLKF_CONNECTED))
		return;
	if (c->snd.nxt != slk_send_end(c)) {
		slk_update_route(c);
		slk_congestion_resume(c);
	}
	while (c->snd.nxt != slk_send_end(c)) {
		if (!slk_push_one(c, force))
			break;
	}
	slk_arm_send_timer(c);
}

/* Answer a segment that has no connection. As in Linux, a reset belongs to no sock. */
void slk_reply(struct slk_conn *c, const struct slk_segment *to, struct slk_segment *seg)
{
	struct slk_key key = to->key;
	struct dst_entry *dst = slk_wire_route(c->sn, &c->opt.ip, &key);
	struct sk_buff *skb;

	if (IS_ERR(dst)) {
		slk_count(c->sn, SLK_STAT_drop_no_route);
		return;
	}
	skb = slk_wire_alloc(0);
	if (!skb)
		goto release_route;
	if (seg->flags & TCPHDR_SYN) {
		slk_sock_tag_packet(c, skb);
		seg->mss = slk_local_mss(c, dst);
	}
	trace_slk_segment_send(c, seg);
	slk_wire_send(c->sn, skb, dst, &c->opt.ip, &key, seg, 0);
release_route:
	dst_release(dst);
}

/* RFC 9293 section 3.10.7.1. */
void slk_reply_reset(struct slk_conn *c, const struct slk_segment *to)
{
	struct slk_segment seg = { .flags = TCPHDR_RST };

	if (to->flags & TCPHDR_RST)
		return;
	if (to->flags & TCPHDR_ACK) {
		seg.seq = to->ack;
	} else {
		seg.ack = slk_seg_end(to);
		seg.flags |= TCPHDR_ACK;
	}
	slk_reply(c, to, &seg);
}
