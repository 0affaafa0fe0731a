// SPDX-License-Identifier: GPL-2.0
/* Received data: in order and waiting for the reader, or held behind a gap. */
#include "conn.h"

#define SLK_PACKED_SIZE	SKB_WITH_OVERHEAD(SZ_4K)

static void slk_recvbuf_free(struct slk_conn *c, struct sk_buff *skb)
{
	slk_mem_uncharge(c, skb->truesize);
	consume_skb(skb);
}

/* Charge for @skb, and put it at the queue's end as it is. */
static enum slk_stat slk_recvbuf_link(struct slk_conn *c, struct sk_buff *skb)
{
	/* A reader must be able to make progress, so it may always have one buffer. */
	bool force = c->holder == SLK_ATTACHED && !c->recvbuf.len;

	if (!slk_mem_charge(c, skb->truesize, force))
		return SLK_STAT_drop_memory_limit;
	__skb_queue_tail(&c->recvbuf.queue, skb);
	return SLK_OK;
}

/* Add an empty buffer of our own to the queue, for small segments to be copied into. */
static enum slk_stat slk_recvbuf_add_packed(struct slk_conn *c)
{
	struct sk_buff *skb = alloc_skb(SLK_PACKED_SIZE, GFP_ATOMIC | __GFP_NOWARN);
	enum slk_stat drop;

	if (!skb)
		return SLK_STAT_drop_no_memory;
	slk_seg(skb)->packed = true;
	drop = slk_recvbuf_link(c, skb);
	if (drop)
		consume_skb(skb);
	return drop;
}

/* Move as much of @skb's data as fits into the packed buffer @to. */
static enum slk_stat slk_recvbuf_pack(struct sk_buff *skb, struct sk_buff *to)
{
	struct slk_segment *seg = slk_seg(skb);
	u32 n = min_t(u32, seg->len, skb_tailroom(to));

	/* This fails if a device has put the data in memory of its own. */
	if (skb_copy_bits(skb, seg->offset, skb_tail_pointer(to), n))
		return SLK_STAT_drop_header;
	skb_put(to, n);
	slk_seg(to)->len += n;
	slk_seg_advance(seg, n);
	return SLK_OK;
}

/* Data found no memory. Is there still too little to open the window for? */
bool slk_recvbuf_is_starved(struct slk_conn *c)
{
	if (likely(!c->starved))
		return false;
	if (!slk_mem_charge(c, SZ_64K, false))
		return true;
	slk_mem_uncharge(c, SZ_64K);
	WRITE_ONCE(c->starved, false);
	return false;
}

/* The peer must hear that the window is closed, and the reader must make room. */
static void slk_recvbuf_starve(struct slk_conn *c)
{
	WRITE_ONCE(c->starved, true);
	c->rcv.ack_now = true;
	c->rcv.wake = true;
}

static bool slk_has_packed_room(struct sk_buff *skb)
{
	if (!skb)
		return false;
	return slk_seg(skb)->packed && skb_tailroom(skb);
}

/* Is @skb mostly overhead? A page of that is forgiven if the reader is keeping up. */
static bool slk_is_wasteful(const struct slk_conn *c, struct sk_buff *skb)
{
	u32 fair = 2 * slk_seg(skb)->len;

	if (skb_queue_empty(&c->recvbuf.queue))
		fair += SZ_4K;
	return skb->truesize > fair;
}

/*
 * Add @skb's data to the queue. A segment that is mostly overhead is copied, so that a full
 * window never takes much over twice its size in memory.
 * Consumes @skb if SLK_OK. Otherwise its length says how much was left out.
 */
static enum slk_stat slk_recvbuf_store(struct slk_conn *c, struct sk_buff *skb)
{
	enum slk_stat drop;

	while (slk_seg(skb)->len) {
		struct sk_buff *tail = skb_peek_tail(&c->recvbuf.queue);

		if (slk_has_packed_room(tail))
			drop = slk_recvbuf_pack(skb, tail);
		else if (slk_is_wasteful(c, skb))
			drop = slk_recvbuf_add_packed(c);
		else
			return slk_recvbuf_link(c, skb);
		if (drop)
			return drop;
	}
	consume_skb(skb);
	return SLK_OK;
}

/* Queue the next data in order. Consumes @skb. Return: how many of its bytes were kept. */
u32 slk_recvbuf_append(struct slk_conn *c, struct sk_buff *skb)
{
	u32 kept = slk_seg(skb)->len;
	enum slk_stat drop = slk_recvbuf_store(c, skb);

	if (drop == SLK_STAT_drop_memory_limit || drop == SLK_STAT_drop_no_memory)
		slk_recvbuf_starve(c);
	if (drop) {
		kept -= slk_seg(skb)->len;
		slk_drop(c->sn, skb, drop);
	}
	WRITE_ONCE(c->recvbuf.len, c->recvbuf.len + kept);
	return kept;
}

static bool slk_can_hold(const struct slk_conn *c, const struct sk_buff *skb)
{
	if (skb_queue_len(&c->recvbuf.out_of_order) >= SLK_OUT_OF_ORDER_MAX)
		return false;
	return c->recvbuf.out_of_order_mem + skb->truesize <= c->opt.rcvbuf;
}

/* Keep a segment that is ahead of rcv.nxt, sorted by its start. Consumes @skb. */
void slk_recvbuf_hold(struct slk_conn *c, struct sk_buff *skb)
{
	struct sk_buff_head *held = &c->recvbuf.out_of_order;
	const struct slk_segment *seg = slk_seg(skb);
	struct sk_buff *prev;

	if (!slk_can_hold(c, skb)) {
		slk_drop(c->sn, skb, SLK_STAT_drop_out_of_order_full);
		return;
	}
	skb_queue_reverse_walk(held, prev) {
		if (after(slk_seg(prev)->seq, seg->seq))
			continue;
		if (after(slk_seg_end(seg), slk_seg_end(slk_seg(prev))))
			break;
		slk_drop(c->sn, skb, SLK_STAT_drop_duplicate);
		return;
	}
	if (!slk_mem_charge(c, skb->truesize, false)) {
		slk_drop(c->sn, skb, SLK_STAT_drop_memory_limit);
		return;
	}
	slk_count(c->sn, SLK_STAT_out_of_order);
	c->recvbuf.out_of_order_mem += skb->truesize;
	__skb_queue_after(held, prev, skb);
}

/* Return: a held segment that rcv.nxt has reached, or NULL. */
struct sk_buff *slk_recvbuf_unhold(struct slk_conn *c)
{
	struct sk_buff *skb = skb_peek(&c->recvbuf.out_of_order);

	if (!skb)
		return NULL;
	if (after(slk_seg(skb)->seq, c->rcv.nxt))
		return NULL;
	__skb_unlink(skb, &c->recvbuf.out_of_order);
	c->recvbuf.out_of_order_mem -= skb->truesize;
	slk_mem_uncharge(c, skb->truesize);
	return skb;
}

/* The reader has had the first @n bytes of @skb, which is first in the queue. */
static void slk_recvbuf_consume(struct slk_conn *c, struct sk_buff *skb, u32 n)
{
	slk_seg_advance(slk_seg(skb), n);
	WRITE_ONCE(c->recvbuf.len, c->recvbuf.len - n);
	if (slk_seg(skb)->len)
		return;
	__skb_unlink(skb, &c->recvbuf.queue);
	slk_recvbuf_free(c, skb);
}

/*
 * Read up to @len bytes; MSG_PEEK leaves them, and starts after @skip.
 * Context: the owner; sleeps. Return: how many, or -EFAULT if none.
 */
int slk_recvbuf_read(struct slk_conn *c, struct iov_iter *to, u32 skip, u32 len, int flags)
{
	struct sk_buff *skb, *next;
	u32 done = 0;
	int err = 0;

	skb_queue_walk_safe(&c->recvbuf.queue, skb, next) {
		const struct slk_segment *seg = slk_seg(skb);
		u32 skipped = min(skip, seg->len);
		u32 n = min(seg->len - skipped, len - done);

		skip -= skipped;
		if (!(flags & MSG_TRUNC))
			err = skb_copy_datagram_iter(skb, seg->offset + skipped, to, n);
		if (err)
			break;
		done += n;
		if (!(flags & MSG_PEEK))
			slk_recvbuf_consume(c, skb, n);
		if (done == len)
			break;
	}
	if (err && !done)
		return -EFAULT;
	return done;
}

void slk_recvbuf_purge_held(struct slk_conn *c)
{
	if (skb_queue_empty(&c->recvbuf.out_of_order))
		return;
	__skb_queue_purge(&c->recvbuf.out_of_order);
	slk_mem_uncharge(c, c->recvbuf.out_of_order_mem);
	c->recvbuf.out_of_order_mem = 0;
}

void slk_recvbuf_purge(struct slk_conn *c)
{
	struct sk_buff *skb;

	slk_recvbuf_purge_held(c);
	while ((skb = __skb_dequeue(&c->recvbuf.queue)))
		slk_recvbuf_free(c, skb);
	WRITE_ONCE(c->recvbuf.len, 0);
}
