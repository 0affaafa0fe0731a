// SPDX-License-Identifier: GPL-2.0
/*
 * The window that we offer. RFC 9293 section 3.8.6.2.2.
 *
 * An offer cannot be taken back, and the peer can turn all of it into memory. So
 * the window starts small, and widens only for a program that reads enough to need it.
 */
#include "tcp.h"

/* What the unread data and the window may come to, together. */
u32 slk_window_space(const struct slk_conn *c)
{
	u32 space = c->rcv.space;

	if (c->opt.rcvbuf_set)
		return slk_max_window(c);
	/* poll() waits for the low-water mark, so that must fit. */
	if (c->sk)
		space = max(space, 2U * READ_ONCE(c->sk->sk_rcvlowat));
	return min(space, slk_max_window(c));
}

/* The program has wanted @bytes at once. Leave room for twice that, as the peer speeds up. */
void slk_window_widen(struct slk_conn *c, u32 bytes)
{
	c->rcv.space = max(c->rcv.space, 2 * min(bytes, slk_max_window(c)));
}

/*
 * The program has read @bytes. What it reads within a round trip counts as at once. A
 * connection that only receives measures that just once, so there is a margin for change.
 */
void slk_window_count_read(struct slk_conn *c, u32 bytes)
{
	u32 round_trip = usecs_to_jiffies(c->snd.srtt_us) + TCP_RTO_MIN;
	struct slk_receive *rcv = &c->rcv;

	if (tcp_jiffies32 - rcv->read_since > round_trip) {
		rcv->read_since = tcp_jiffies32;
		rcv->read = 0;
	}
	rcv->read += bytes;
	if (rcv->read <= rcv->space / 2)
		return;
	if (!slk_mem_is_tight(c))
		slk_window_widen(c, rcv->read);
}

/* What is left of the window that the peer knows. */
static u32 slk_offered_window(const struct slk_conn *c)
{
	return max_t(s32, c->rcv.told - c->rcv.nxt, 0);
}

/* The most that could be offered now. */
static u32 slk_window_room(const struct slk_conn *c, u32 space)
{
	u32 room = space - min(space, c->recvbuf.len);

	return min(room, (u32)U16_MAX << c->rcv.wscale);
}

/* Without memory the window is closed, but a socket with a reader may always hold one segment. */
static u32 slk_starved_window(const struct slk_conn *c, u32 room)
{
	if (c->holder != SLK_ATTACHED)
		return 0;
	if (c->recvbuf.len)
		return 0;
	if (!c->dst)
		return 0;
	return min(room, round_up((u32)slk_local_mss(c, c->dst), 1U << c->rcv.wscale));
}

/* The window to offer now. It grows only in steps worth a segment. */
u32 slk_best_window(struct slk_conn *c)
{
	u32 space = slk_window_space(c);
	u32 room = slk_window_room(c, space);
	u32 offered = slk_offered_window(c);
	u32 step = min_t(u32, space / 2, c->snd.mss);

	if (slk_recvbuf_is_starved(c))
		return slk_starved_window(c, room);
	/* The peer counts a duplicate ACK only if its window is the same. RFC 5681 section 2. */
	if (c->rcv.acked == c->rcv.nxt && !skb_queue_empty(&c->recvbuf.out_of_order))
		step = max(step, offered);
	if (room < offered + step)
		return offered;
	return room;
}

/* Tell the peer if there is so much more room that it should hear of it unasked. */
void slk_update_window(struct slk_conn *c)
{
	u32 best;

	if (!slk_state_in(c, SLKF_RECEIVING))
		return;
	best = slk_best_window(c);
	if (best && best / 2 >= slk_offered_window(c))
		slk_send_ack(c);
}
