// SPDX-License-Identifier: GPL-2.0
/*
 * Unacknowledged data, as a byte stream in pages. A packet only borrows the
 * pages, so a retransmission can be cut anywhere and to any MSS.
 */
#include "conn.h"

#define SLK_CHUNK_ORDER	get_order(SZ_32K)

/**
 * struct slk_chunk - A page of the send buffer. The socket lock guards it.
 * @list: Links it into the buffer's chunks, or into its spent ones.
 * @page: The page, which may be a compound one.
 * @size: The page's size.
 * @start: The position in the stream of the page's first byte.
 * @used: How much of the page has data. Packets in flight point into that, so it only grows
 *        until the chunk is reused.
 */
struct slk_chunk {
	struct list_head list;
	struct page *page;
	u32 size;
	u32 start;
	u32 used;
};

/* Return: false if the caller must wait for an ACK to free memory. */
static bool slk_sendbuf_charge(struct slk_conn *c, u32 size)
{
	if (slk_mem_charge(c, size, false))
		return true;
	if (size > PAGE_SIZE)
		return false;
	if (c->sendbuf.len)
		return false;
	/* An empty buffer may exceed the limit by one page. Free the spent pages first. */
	slk_sendbuf_purge(c);
	return slk_mem_charge(c, size, true);
}

static struct slk_chunk *slk_chunk_alloc(struct slk_conn *c, unsigned int order)
{
	u32 size = PAGE_SIZE << order;
	struct slk_chunk *chunk;
	gfp_t gfp = GFP_KERNEL;

	if (!slk_sendbuf_charge(c, size))
		return ERR_PTR(-ENOBUFS);
	chunk = kzalloc(sizeof(*chunk), GFP_KERNEL);
	if (!chunk)
		goto uncharge;
	/* A single page will do if a large one is not at hand. */
	if (order)
		gfp = (gfp & ~__GFP_DIRECT_RECLAIM) | __GFP_COMP | __GFP_NOWARN | __GFP_NORETRY;
	chunk->page = alloc_pages(gfp, order);
	if (!chunk->page)
		goto free_chunk;
	chunk->size = size;
	c->sendbuf.size += size;
	return chunk;

free_chunk:
	kfree(chunk);
uncharge:
	slk_mem_uncharge(c, size);
	return ERR_PTR(-ENOMEM);
}

static void slk_chunk_free(struct slk_conn *c, struct slk_chunk *chunk)
{
	list_del(&chunk->list);
	c->sendbuf.size -= chunk->size;
	slk_mem_uncharge(c, chunk->size);
	put_page(chunk->page);
	kfree(chunk);
}

/* Reuse saves allocating a page and, on most distributions, clearing it. */
static struct slk_chunk *slk_chunk_reuse(struct slk_conn *c)
{
	struct slk_chunk *chunk;

	chunk = list_first_entry_or_null(&c->sendbuf.spent, struct slk_chunk, list);
	if (!chunk)
		return NULL;
	/* Over loopback, the receiver holds the page until it has read it. */
	if (page_ref_count(chunk->page) == 1) {
		list_del(&chunk->list);
		return chunk;
	}
	if (c->sendbuf.size >= c->opt.sndbuf)
		slk_chunk_free(c, chunk);
	return NULL;
}

/* Return: a chunk that is on no list, for the next of @len bytes, or an error. */
static struct slk_chunk *slk_chunk_get(struct slk_conn *c, u32 len)
{
	struct slk_chunk *chunk = slk_chunk_reuse(c);

	if (chunk)
		return chunk;
	if (c->sendbuf.len + len > PAGE_SIZE) {
		chunk = slk_chunk_alloc(c, SLK_CHUNK_ORDER);
		if (!IS_ERR(chunk))
			return chunk;
	}
	return slk_chunk_alloc(c, 0);
}

/* Return: the last chunk, with room for the next of @len bytes, or an error. */
static struct slk_chunk *slk_chunk_with_room(struct slk_conn *c, u32 len)
{
	struct slk_sendbuf *buf = &c->sendbuf;
	struct slk_chunk *chunk;

	if (!list_empty(&buf->chunks)) {
		chunk = list_last_entry(&buf->chunks, struct slk_chunk, list);
		if (chunk->used < chunk->size)
			return chunk;
	}
	chunk = slk_chunk_get(c, len);
	if (IS_ERR(chunk))
		return chunk;
	chunk->start = buf->start + buf->len;
	chunk->used = 0;
	list_add_tail(&chunk->list, &buf->chunks);
	return chunk;
}

/* The most data that it may hold. Where memory is tight, that is only what keeps the path busy. */
u32 slk_sendbuf_limit(const struct slk_conn *c)
{
	u32 useful;

	if (c->opt.sndbuf_set)
		return c->opt.sndbuf;
	if (!slk_mem_is_tight(c))
		return c->opt.sndbuf;
	useful = max_t(u32, 2 * min(c->snd.cwnd, c->snd.wnd), SLK_SMALL_BUFFER);
	return min(c->opt.sndbuf, useful);
}

/*
 * Add up to @len bytes. Context: the owner; sleeps.
 * Return: how many, or an errno; -ENOBUFS if an ACK must free memory first.
 */
int slk_sendbuf_append(struct slk_conn *c, struct iov_iter *from, u32 len)
{
	struct slk_chunk *chunk = slk_chunk_with_room(c, len);

	if (IS_ERR(chunk))
		return PTR_ERR(chunk);
	len = min_t(u32, len, chunk->size - chunk->used);
	if (!copy_from_iter_full(page_address(chunk->page) + chunk->used, len, from))
		return -EFAULT;
	chunk->used += len;
	WRITE_ONCE(c->sendbuf.len, c->sendbuf.len + len);
	return len;
}

/* Lend @skb up to @len bytes from @offset. Return: how many it had room for. */
u32 slk_sendbuf_attach(struct slk_conn *c, struct sk_buff *skb, u32 offset, u32 len)
{
	struct slk_sendbuf *buf = &c->sendbuf;
	struct slk_chunk *chunk = buf->cursor;
	u32 pos = buf->start + offset;
	int frag = 0;

	if (!len)
		return 0;
	if (!chunk || before(pos, chunk->start))
		chunk = list_first_entry(&buf->chunks, struct slk_chunk, list);
	list_for_each_entry_from(chunk, &buf->chunks, list) {
		u32 at = pos + skb->len - chunk->start;
		u32 n;

		if (at >= chunk->used)
			continue;
		n = min(chunk->used - at, len - skb->len);
		get_page(chunk->page);
		skb_fill_page_desc(skb, frag++, chunk->page, at, n);
		skb_len_add(skb, n);
		buf->cursor = chunk;
		if (skb->len == len || frag == MAX_SKB_FRAGS)
			break;
	}
	/* We may need these bytes again: nobody below may change them in place. */
	skb_shinfo(skb)->flags |= SKBFL_SHARED_FRAG;
	return skb->len;
}

/* Forget the first @len bytes. A chunk with room left stays for the next send. */
void slk_sendbuf_consume(struct slk_conn *c, u32 len)
{
	struct slk_sendbuf *buf = &c->sendbuf;
	struct slk_chunk *chunk, *next;

	buf->start += len;
	WRITE_ONCE(buf->len, buf->len - len);
	list_for_each_entry_safe(chunk, next, &buf->chunks, list) {
		if (buf->start - chunk->start < chunk->size)
			break;
		if (buf->cursor == chunk)
			buf->cursor = NULL;
		list_move_tail(&chunk->list, &buf->spent);
	}
}

void slk_sendbuf_purge(struct slk_conn *c)
{
	struct slk_chunk *chunk, *next;

	list_splice_init(&c->sendbuf.chunks, &c->sendbuf.spent);
	list_for_each_entry_safe(chunk, next, &c->sendbuf.spent, list)
		slk_chunk_free(c, chunk);
	c->sendbuf.cursor = NULL;
	WRITE_ONCE(c->sendbuf.len, 0);
}
