// SPDX-License-Identifier: GPL-2.0
/*
 * A segment arrives: RFC 9293 section 3.10.7, in its order. This code cannot
 * tell whether a softirq or a draining owner runs it.
 */
#include "listen.h"
#include "sock.h"
#include "trace.h"

/* RFC 5961. Limited, or two ends that disagree would answer each other for ever. */
static void slk_challenge(struct slk_conn *c)
{
	u32 gap = READ_ONCE(c->sn->net->ipv4.sysctl_tcp_invalid_ratelimit);

	if (tcp_jiffies32 - c->rcv.challenged_at < gap)
		return;
	c->rcv.challenged_at = tcp_jiffies32;
	slk_count(c->sn, SLK_STAT_challenge_acks);
	slk_send_ack(c);
}

static void slk_reset_received(struct slk_conn *c)
{
	slk_count(c->sn, SLK_STAT_resets_in);
	switch (c->lock.state) {
	case TCP_SYN_SENT:
	case TCP_SYN_RECV:
		slk_end(c, ECONNREFUSED);
		break;
	case TCP_CLOSE_WAIT:
		slk_end(c, EPIPE);
		break;
	case TCP_TIME_WAIT:
		slk_end(c, 0);
		break;
	default:
		slk_end(c, ECONNRESET);
	}
}

/* Section 3.10.7.3. Data on a SYN is left for the peer to send again. */
static enum slk_stat slk_input_syn_sent(struct slk_conn *c, const struct slk_segment *seg)
{
	bool ack = seg->flags & TCPHDR_ACK;

	if (ack && seg->ack != c->snd.max) {
		/* Likely the peer's TIME-WAIT, which the reset ends. */
		slk_reply_reset(c, seg);
		slk_arm_syn_retry(c);
		return SLK_STAT_drop_ack;
	}
	if (ack && (seg->flags & TCPHDR_RST)) {
		slk_reset_received(c);
		return SLK_OK;
	}
	if ((seg->flags & (TCPHDR_SYN | TCPHDR_RST)) != TCPHDR_SYN)
		return SLK_STAT_drop_flags;

	slk_open_learn(c, seg);
	if (ack) {
		c->rcv.last_heard = tcp_jiffies32;
		c->rcv.ack_now = true;
		slk_open_complete(c);
	} else {
		slk_set_state(c, TCP_SYN_RECV);
		slk_send_syn(c);
	}
	return SLK_OK;
}

/* First step. A segment that only touches the window passes: its ACK may be new. */
static enum slk_stat slk_check_sequence(struct slk_conn *c, const struct slk_segment *seg)
{
	u32 edge = c->rcv.edge;

	/* A FIN needs no window, so it can move rcv.nxt past the edge. */
	if (after(c->rcv.nxt, edge))
		edge = c->rcv.nxt;
	/* These compare unsigned, so that half the sequence space away is not "in between". */
	if (between(seg->seq, c->rcv.nxt, edge))
		return SLK_OK;
	if (between(c->rcv.nxt, seg->seq, slk_seg_end(seg)))
		return SLK_OK;
	if (seg->flags & TCPHDR_RST)
		return SLK_STAT_drop_sequence;
	if (seg->len && !(seg->flags & TCPHDR_SYN))
		slk_send_ack(c);
	else
		slk_challenge(c);
	return SLK_STAT_drop_sequence;
}

/* The peer's SYN has come again. Return: SLK_OK if its ACK ends a simultaneous open. */
static enum slk_stat slk_check_repeated_syn(struct slk_conn *c, struct slk_segment *seg)
{
	if (!(seg->flags & TCPHDR_ACK)) {
		slk_send_syn(c);
		return SLK_STAT_drop_duplicate;
	}
	/* Only an active open can be simultaneous, and its SYN-ACK must have no data or FIN. */
	if (c->holder == SLK_HALF_OPEN || slk_seg_end(seg) != c->rcv.nxt) {
		slk_challenge(c);
		return SLK_STAT_drop_flags;
	}
	seg->flags &= ~TCPHDR_SYN;
	seg->seq++;
	/* The window in a SYN is never scaled. */
	seg->window >>= c->snd.wscale;
	return SLK_OK;
}

/* Fourth step. Return: SLK_OK if the segment is to be handled as if it had no SYN. */
static enum slk_stat slk_check_syn(struct slk_conn *c, struct slk_segment *seg)
{
	if (c->lock.state == TCP_SYN_RECV && seg->seq + 1 == c->rcv.nxt)
		return slk_check_repeated_syn(c, seg);
	/* A half-open child's peer has started again. Its next SYN will reach the listener. */
	if (c->holder == SLK_HALF_OPEN)
		slk_end(c, 0);
	else
		slk_challenge(c);
	return SLK_STAT_drop_flags;
}

static void slk_new_ack(struct slk_conn *c, u32 ack)
{
	u32 acked = ack - c->snd.una;
	u32 data = min(acked, c->sendbuf.len);

	c->snd.una = ack;
	c->snd.acked = min_t(u32, c->snd.acked + acked, SZ_1G);
	if (before(c->snd.nxt, ack))
		c->snd.nxt = ack;
	c->snd.unanswered = 0;
	c->snd.probes = 0;
	c->snd.stalled_at = tcp_jiffies32;
	/* Our data got through, so IP need not ask whether the next hop is there. */
	if (c->sk)
		sk_dst_confirm(c->sk);
	/* slk_input_flush() sets it afresh, if anything is still in flight. */
	slk_timer_clear(&c->send_timer);

	slk_sendbuf_consume(c, data);
	slk_settle_sock(c);
	slk_conn_update_writable(c);
	if (acked > data)
		slk_fin_acked(c);
	else
		slk_congestion_ack(c, acked);
}

/* The ACK that ends the handshake. */
static enum slk_stat slk_input_syn_acked(struct slk_conn *c, const struct slk_segment *seg)
{
	enum slk_stat drop;

	if (seg->ack != c->snd.max) {
		slk_reply_reset(c, seg);
		return SLK_STAT_drop_ack;
	}
	if (c->holder == SLK_HALF_OPEN) {
		drop = slk_child_enqueue(c);
		if (drop)
			return drop;
	}
	slk_open_complete(c);
	return SLK_OK;
}

/* Is @wnd, from @seg, newer than the window that we know? */
static bool slk_window_is_news(const struct slk_send *snd, const struct slk_segment *seg, u32 wnd)
{
	if (seg->ack != snd->una)
		return true;
	/* Believe any news of a closed window: the peer's ACKs may be numbered below wl1. */
	if (!snd->wnd)
		return true;
	if (seg->seq != snd->wl1)
		return after(seg->seq, snd->wl1);
	return wnd > snd->wnd || wnd == 0;
}

/* RFC 5681 section 2. Call before the segment has changed anything. */
static bool slk_is_duplicate_ack(const struct slk_send *snd, const struct slk_segment *seg, u32 wnd)
{
	if (snd->una == snd->max)
		return false;
	if (seg->ack != snd->una)
		return false;
	if (seg->seq != slk_seg_end(seg))
		return false;
	return wnd != 0 && wnd == snd->wnd;
}

/* Fifth step. */
static enum slk_stat slk_input_ack(struct slk_conn *c, const struct slk_segment *seg)
{
	u32 wnd = (u32)seg->window << c->snd.wscale;
	enum slk_stat drop;
	bool duplicate;

	if (c->lock.state == TCP_SYN_RECV) {
		drop = slk_input_syn_acked(c, seg);
		if (drop)
			return drop;
	}
	/* RFC 5961 section 5.2. As in Linux, an old ACK must also be for data that we sent. */
	if (!between(seg->ack, c->snd.una - min(c->snd.max_wnd, c->snd.acked), c->snd.max)) {
		slk_challenge(c);
		return SLK_STAT_drop_ack;
	}
	c->rcv.last_heard = tcp_jiffies32;
	c->rcv.keepalives = 0;
	if (before(seg->ack, c->snd.una))
		return SLK_OK;

	slk_set_soft_error(c, 0);
	duplicate = slk_is_duplicate_ack(&c->snd, seg, wnd);
	if (slk_window_is_news(&c->snd, seg, wnd)) {
		c->snd.wl1 = seg->seq;
		c->snd.wnd = wnd;
		c->snd.max_wnd = max(c->snd.max_wnd, wnd);
	}
	/* A peer that answers probes is alive, however long its window stays shut. */
	if (!c->snd.wnd || c->snd.probes)
		c->snd.unanswered = 0;

	if (seg->ack != c->snd.una)
		slk_new_ack(c, seg->ack);
	else if (duplicate)
		slk_congestion_dupack(c);
	return SLK_OK;
}

/* RFC 5961 section 3.2: only a reset with exactly the expected number is obeyed. */
static bool slk_is_valid_reset(const struct slk_conn *c, const struct slk_segment *seg)
{
	if (!(seg->flags & TCPHDR_RST))
		return false;
	if (seg->seq == c->rcv.nxt)
		return true;
	/* Before TIME-WAIT, a peer may number its reset as it did its FIN. */
	if (c->lock.state == TCP_TIME_WAIT)
		return false;
	return c->rcv.fin && seg->seq == c->rcv.nxt - 1;
}

/* Steps one to five of section 3.10.7.4. */
static enum slk_stat slk_input_control(struct slk_conn *c, struct slk_segment *seg)
{
	enum slk_stat drop;

	if (slk_is_valid_reset(c, seg)) {
		slk_reset_received(c);
		return SLK_OK;
	}
	drop = slk_check_sequence(c, seg);
	if (drop)
		return drop;
	if (seg->flags & TCPHDR_RST) {
		slk_challenge(c);
		return SLK_STAT_drop_sequence;
	}
	if (seg->flags & TCPHDR_SYN) {
		drop = slk_check_syn(c, seg);
		if (drop)
			return drop;
	}
	if (!(seg->flags & TCPHDR_ACK))
		return SLK_STAT_drop_flags;
	return slk_input_ack(c, seg);
}

/* Queue a segment that starts at or before rcv.nxt. Consumes @skb. */
static void slk_queue_in_order(struct slk_conn *c, struct sk_buff *skb)
{
	struct slk_segment *seg = slk_seg(skb);
	bool fin = seg->flags & TCPHDR_FIN;
	u32 end = seg->seq + seg->len;
	u32 kept;

	slk_seg_advance(seg, min(c->rcv.nxt - seg->seq, seg->len));
	kept = slk_recvbuf_append(c, skb);
	if (kept) {
		slk_count_add(c->sn, SLK_STAT_bytes_in, kept);
		/* RFC 5681 section 4.2: at least every second segment. */
		if (c->rcv.acked != c->rcv.nxt || kept > c->snd.mss)
			c->rcv.ack_now = true;
		c->rcv.nxt += kept;
		c->rcv.last_data = tcp_jiffies32;
		c->rcv.wake = true;
	}
	if (fin && c->rcv.nxt == end)
		slk_fin_received(c);
}

/* Cut the segment to the window. Return: why nothing of it is left, if so. */
static enum slk_stat slk_check_text(struct slk_conn *c, struct slk_segment *seg)
{
	if (!after(slk_seg_end(seg), c->rcv.nxt)) {
		if (c->lock.state == TCP_TIME_WAIT && (seg->flags & TCPHDR_FIN))
			slk_arm_idle_timer(c);
		return SLK_STAT_drop_duplicate;
	}
	if (!slk_state_in(c, SLKF_RECEIVING))
		return SLK_STAT_drop_sequence;
	if (after(seg->seq + seg->len, c->rcv.edge)) {
		if (!after(c->rcv.edge, c->rcv.nxt))
			return SLK_STAT_drop_no_window;
		if (seg->seq == c->rcv.edge)
			return SLK_STAT_drop_no_window;
		seg->len = c->rcv.edge - seg->seq;
		seg->flags &= ~TCPHDR_FIN;
		c->rcv.ack_now = true;
	}
	if (after(slk_seg_end(seg), c->rcv.max))
		c->rcv.max = slk_seg_end(seg);
	return SLK_OK;
}

static bool slk_has_new_data(const struct slk_conn *c, const struct slk_segment *seg)
{
	return seg->len && after(seg->seq + seg->len, c->rcv.nxt);
}

/* Steps seven and eight. Consumes @skb. */
static void slk_input_text(struct slk_conn *c, struct sk_buff *skb)
{
	struct slk_segment *seg = slk_seg(skb);
	enum slk_stat drop = slk_check_text(c, seg);

	if (drop) {
		slk_send_ack(c);
		slk_drop(c->sn, skb, drop);
		return;
	}
	/* Section 3.6.1: nobody will read it, and the peer must know. */
	if (c->shutdown == SHUTDOWN_MASK && slk_has_new_data(c, seg)) {
		slk_abort(c, ECONNRESET);
		slk_drop(c->sn, skb, SLK_STAT_drop_shutdown);
		return;
	}
	if (after(seg->seq, c->rcv.nxt)) {
		slk_recvbuf_hold(c, skb);
		/* The peer counts these ACKs, so even a drain sends one for each segment. */
		slk_send_ack(c);
		return;
	}
	slk_queue_in_order(c, skb);
	if (!skb_queue_empty(&c->recvbuf.out_of_order))
		c->rcv.ack_now = true;
	while ((skb = slk_recvbuf_unhold(c)))
		slk_queue_in_order(c, skb);
}

/* Section 3.10.7.1. The connection ended after the segment had found it. */
static enum slk_stat slk_input_closed(struct slk_conn *c, const struct slk_segment *seg)
{
	bool was_listener = !c->entry.key.raddr;

	/* A SYN that met a dying connection will find the listener when it is sent again. */
	if (was_listener || !(seg->flags & TCPHDR_SYN))
		slk_reply_reset(c, seg);
	return SLK_STAT_drop_closed;
}

static bool slk_is_bare_ack(const struct slk_segment *seg)
{
	return seg->flags == TCPHDR_ACK && !seg->len;
}

/* Section 3.10.7.4. Consumes @skb if SLK_OK. */
static enum slk_stat slk_input_synchronized(struct slk_conn *c, struct sk_buff *skb)
{
	struct slk_segment *seg = slk_seg(skb);
	enum slk_stat drop = slk_input_control(c, seg);

	if (drop)
		return drop;
	if (c->lock.state == TCP_CLOSE || seg->seq == slk_seg_end(seg))
		consume_skb(skb);
	else
		slk_input_text(c, skb);
	return SLK_OK;
}

/* Consumes @skb. Most of what it has to send waits for slk_input_flush(). */
void slk_input(slk_socket_lock_t *lk, struct sk_buff *skb)
{
	struct slk_conn *c = slk_conn_of_lock(lk);
	struct slk_segment *seg = slk_seg(skb);
	enum slk_stat drop;

	slk_assert_held(lk);
	trace_slk_segment_handle(c, seg);
	if (seg->icmp_type) {
		slk_icmp_input(c, skb);
		return;
	}
	if (c->lock.state == TCP_LISTEN) {
		slk_listen_input(c, skb);
		return;
	}
	if (!slk_sock_admits(c, skb))
		return;
	if (c->watcher && !slk_is_bare_ack(seg))
		c->watcher->wake(c->watcher);

	switch (c->lock.state) {
	case TCP_CLOSE:
		drop = slk_input_closed(c, seg);
		break;
	case TCP_SYN_SENT:
		drop = slk_input_syn_sent(c, seg);
		if (!drop)
			consume_skb(skb);
		break;
	default:
		drop = slk_input_synchronized(c, skb);
	}
	if (drop)
		slk_drop(c->sn, skb, drop);
}

/* After a batch of segments: one wake-up, the data they made room for, one ACK. */
void slk_input_flush(slk_socket_lock_t *lk)
{
	struct slk_conn *c = slk_conn_of_lock(lk);

	if (c->rcv.wake && c->sk)
		c->sk->sk_data_ready(c->sk);
	c->rcv.wake = false;
	if (!slk_state_in(c, SLKF_CONNECTED))
		return;

	slk_push(c, false);
	if (c->rcv.ack_now)
		slk_send_ack(c);
	else if (c->rcv.acked != c->rcv.nxt)
		slk_arm_delayed_ack(c);
}
