// SPDX-License-Identifier: GPL-2.0
/* Blocks, from a free list or else from the bump offset. Process context; may sleep. */
#include <linux/mm.h>
#include <linux/sched.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "arena.h"

#define SLK_CHUNK_KB	(SLK_CHUNK_BYTES / SZ_1K)
#define SLK_CHUNK_PAGES	(SLK_CHUNK_BYTES / PAGE_SIZE)

/* Make sure that chunk @i exists. Of several writers that race to, one wins. */
static int slk_chunk_add(struct slk_arena *a, unsigned int i)
{
	u64 *chunk;

	if (READ_ONCE(a->chunks[i]))
		return 0;
	if (a->user && !slk_quota_take(a->user, SLK_QUOTA_POLICY_KB, SLK_CHUNK_KB))
		return READ_ONCE(a->chunks[i]) ? 0 : -ENOSPC;
	chunk = __vmalloc(SLK_CHUNK_BYTES, GFP_KERNEL_ACCOUNT | __GFP_ZERO | __GFP_NOWARN);
	/* Publishes the zeroes. Pairs with the address dependency in slk_arena_word(). */
	if (chunk && !cmpxchg(&a->chunks[i], NULL, chunk))
		return 0;
	if (a->user)
		slk_quota_give(a->user, SLK_QUOTA_POLICY_KB, SLK_CHUNK_KB);
	vfree(chunk);
	return READ_ONCE(a->chunks[i]) ? 0 : -ENOMEM;
}

static int slk_arena_extend(struct slk_arena *a, unsigned int size)
{
	struct socklock_arena *header = slk_arena_header(a);
	u64 at, end;
	int err;

	for (;;) {
		at = SOCKLOCK_LOAD(a, SOCKLOCK_AT(used));
		/* A stale reader may take the last word for the head of a branch. */
		end = at + size + SOCKLOCK_BRANCH_MAX;
		if (end > header->limit)
			return -ENOSPC;
		err = slk_chunk_add(a, (end - 1) / SLK_CHUNK_WORDS);
		if (err)
			return err;
		/* The chunk before the offset. Pairs with SOCKLOCK_LOAD(). */
		if (cmpxchg(&header->used, at, at + size) == at)
			return at;
	}
}

/* Return: the offset of @size words, all zero but the first; -ENOSPC or -ENOMEM. */
int slk_arena_alloc(struct slk_arena *a, unsigned int size)
{
	u64 top, next;

	do {
		/* Pairs with the swing in slk_arena_free(). */
		top = smp_load_acquire(&a->free[size]);
		if (!SOCKLOCK_OFFSET(top))
			return slk_arena_extend(a, size);
		/* Nonsense if someone has taken the block, but then the swing fails. */
		next = SOCKLOCK_LOAD(a, SOCKLOCK_OFFSET(top));
	} while (!slk_link_swing(&a->free[size], top, SOCKLOCK_OFFSET(next)));
	return SOCKLOCK_OFFSET(top);
}

/*
 * Allocate for a caller that will free a block of the same size before it
 * allocates again. This cannot fail, so a full arena can still be emptied. It is
 * the only place where a writer waits for another, and only if there is no room.
 */
int slk_arena_borrow(struct slk_arena *a, unsigned int size)
{
	int at;

	/* Pairs with the cmpxchg() in slk_arena_free(). */
	while ((at = xchg(&a->spare[size], 0) ?: slk_arena_alloc(a, size)) < 0)
		schedule_timeout_uninterruptible(1);
	return at;
}

/* The block must be out of the trie. It is wiped, so that forgotten paths do not linger. */
void slk_arena_free(struct slk_arena *a, u32 at, unsigned int size)
{
	unsigned int i;
	u64 top;

	for (i = 1; i < size; i++)
		slk_arena_store(a, at + i, 0);
	/* Our stores before the borrower's. Pairs with the xchg() in slk_arena_borrow(). */
	if (size != SLK_INDIRECTION && !cmpxchg(&a->spare[size], 0, at))
		return;
	do {
		top = READ_ONCE(a->free[size]);
		slk_link_set(a, at, SOCKLOCK_OFFSET(top));
	} while (!slk_link_swing(&a->free[size], top, at));
}

/* Return: the page at @index of a mapping, or NULL if the arena is not that large yet. */
struct page *slk_arena_page(const struct slk_arena *a, unsigned long index)
{
	void *chunk = NULL;

	if (index / SLK_CHUNK_PAGES < SLK_CHUNKS)
		chunk = READ_ONCE(a->chunks[index / SLK_CHUNK_PAGES]);
	return chunk ? vmalloc_to_page(chunk + index % SLK_CHUNK_PAGES * PAGE_SIZE) : NULL;
}

/* Return: an arena with no rules, or an error. */
struct slk_arena *slk_arena_create(unsigned int limit_kb, struct slk_user *user)
{
	struct slk_arena *a = kzalloc(sizeof(*a), GFP_KERNEL_ACCOUNT);
	u64 limit = (u64)limit_kb * SZ_1K / sizeof(u64);
	unsigned int size;
	u32 root;

	BUILD_BUG_ON(SLK_CHUNK_BYTES % PAGE_SIZE);
	if (!a || slk_chunk_add(a, 0)) {
		kfree(a);
		return ERR_PTR(-ENOMEM);
	}
	/* Only now: the first chunk is free of charge, so that nobody is left without one. */
	a->user = user;
	*slk_arena_header(a) = (struct socklock_arena){
		.magic		= SOCKLOCK_ARENA_MAGIC,
		.version	= SOCKLOCK_ARENA_VERSION,
		.limit		= clamp_t(u64, limit, SLK_CHUNK_WORDS, SOCKLOCK_ARENA_WORDS),
		.used		= sizeof(struct socklock_arena) / sizeof(u64),
	};
	/* These fit in the first chunk, as does the root: the smallest branch there is. */
	for (size = SLK_INDIRECTION + 1; size <= SOCKLOCK_BRANCH_MAX; size++)
		a->spare[size] = slk_arena_extend(a, size);
	root = slk_arena_extend(a, SLK_INDIRECTION + 1);
	slk_arena_store(a, root, (u64)(SLK_INDIRECTION + 1) << 32);
	slk_link_set(a, SOCKLOCK_AT(root), root);
	return a;
}

/* Nobody may be using or mapping it. */
void slk_arena_destroy(struct slk_arena *a)
{
	unsigned int i;

	for (i = 0; i < SLK_CHUNKS && a->chunks[i]; i++)
		vfree(a->chunks[i]);
	if (a->user)
		slk_quota_give(a->user, SLK_QUOTA_POLICY_KB, (i - 1) * SLK_CHUNK_KB);
	kfree(a);
}
