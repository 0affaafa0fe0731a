// SPDX-License-Identifier: GPL-2.0
/*
 * The arena's allocator. A block comes from the free list of its size, or else
 * from the unused end of the arena. All of this runs in a process, and may sleep.
 */
#include <linux/mm.h>
#include <linux/sched.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "arena.h"

#define SLK_CHUNK_KB	(SLK_CHUNK_BYTES / SZ_1K)
#define SLK_CHUNK_PAGES	(SLK_CHUNK_BYTES / PAGE_SIZE)

static bool slk_chunk_charge(struct slk_arena *a)
{
	if (!a->user)
		return true;
	return slk_quota_charge(a->user, SLK_QUOTA_POLICY_KB, SLK_CHUNK_KB);
}

static void slk_chunks_uncharge(struct slk_arena *a, unsigned int chunks)
{
	if (a->user)
		slk_quota_uncharge(a->user, SLK_QUOTA_POLICY_KB, chunks * SLK_CHUNK_KB);
}

/* Return: 0; -ENOSPC or -ENOMEM; or -EEXIST if another writer added chunk @i first. */
static int slk_chunk_add(struct slk_arena *a, unsigned int i)
{
	u64 *chunk;
	int err;

	if (!slk_chunk_charge(a))
		return -ENOSPC;

	chunk = __vmalloc(SLK_CHUNK_BYTES, GFP_KERNEL_ACCOUNT | __GFP_ZERO | __GFP_NOWARN);
	if (!chunk) {
		err = -ENOMEM;
		goto uncharge;
	}
	/* Publishes the zeroes. Pairs with the address dependency in slk_arena_word(). */
	if (cmpxchg(&a->chunks[i], NULL, chunk)) {
		err = -EEXIST;
		goto uncharge;
	}
	return 0;

uncharge:
	slk_chunks_uncharge(a, 1);
	vfree(chunk);
	return err;
}

/* Make sure that chunk @i exists. Return: 0, -ENOSPC or -ENOMEM. */
static int slk_chunk_ensure(struct slk_arena *a, unsigned int i)
{
	int err;

	if (READ_ONCE(a->chunks[i]))
		return 0;

	err = slk_chunk_add(a, i);
	/* Our failure does not matter if another writer has added the chunk meanwhile. */
	if (READ_ONCE(a->chunks[i]))
		return 0;
	return err;
}

/* Take @size words from the unused end. Return: their offset, -ENOSPC or -ENOMEM. */
static int slk_arena_extend(struct slk_arena *a, unsigned int size)
{
	struct socklock_arena *header = slk_arena_header(a);
	u64 at, end;
	int err;

	for (;;) {
		at = SOCKLOCK_LOAD(a, SOCKLOCK_AT(used));
		/*
		 * A stale reader may mistake the last used word for the head of a
		 * branch, so there must be a whole branch's worth of memory after it.
		 */
		end = at + size + SOCKLOCK_BRANCH_MAX;
		if (end > header->limit)
			return -ENOSPC;
		err = slk_chunk_ensure(a, (end - 1) / SLK_CHUNK_WORDS);
		if (err)
			return err;
		/* Whoever sees the new offset sees its chunk. Pairs with SOCKLOCK_LOAD(). */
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
		/* If another writer has taken the block, this is garbage and the swing fails. */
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

	for (;;) {
		/* Pairs with the cmpxchg() in slk_arena_free(). */
		at = xchg(&a->spare[size], 0);
		if (at)
			return at;

		at = slk_arena_alloc(a, size);
		if (at >= 0)
			return at;

		schedule_timeout_uninterruptible(1);
	}
}

/* The block must be out of the trie. It is wiped, so that forgotten paths do not linger. */
void slk_arena_free(struct slk_arena *a, u32 at, unsigned int size)
{
	unsigned int i;
	u64 top;

	for (i = 1; i < size; i++)
		slk_arena_store(a, at + i, 0);

	/* A branch becomes the spare block of its size, if that has been lent. */
	if (size != SLK_INDIRECTION) {
		/* Orders the wipe before its reuse. Pairs with xchg() in slk_arena_borrow(). */
		if (!cmpxchg(&a->spare[size], 0, at))
			return;
	}

	do {
		top = READ_ONCE(a->free[size]);
		slk_link_set(a, at, SOCKLOCK_OFFSET(top));
	} while (!slk_link_swing(&a->free[size], top, at));
}

/* Return: the page at @index of a mapping, or NULL if the arena is not that large yet. */
struct page *slk_arena_page(const struct slk_arena *a, unsigned long index)
{
	unsigned long i = index / SLK_CHUNK_PAGES;
	void *chunk;

	if (i >= SLK_CHUNKS)
		return NULL;

	chunk = READ_ONCE(a->chunks[i]);
	if (!chunk)
		return NULL;

	return vmalloc_to_page(chunk + (index % SLK_CHUNK_PAGES) * PAGE_SIZE);
}

/* Return: an arena that has its header but no root yet, or an error. */
struct slk_arena *slk_arena_create(unsigned int limit_kb, struct slk_user *user)
{
	u64 limit = (u64)limit_kb * SZ_1K / sizeof(u64);
	struct slk_arena *a;
	unsigned int size;
	int err;

	BUILD_BUG_ON(SLK_CHUNK_BYTES % PAGE_SIZE);

	a = kzalloc(sizeof(*a), GFP_KERNEL_ACCOUNT);
	if (!a)
		return ERR_PTR(-ENOMEM);

	/* The first chunk comes before the user is set: even a full quota allows an arena. */
	err = slk_chunk_add(a, 0);
	if (err)
		goto free_arena;
	a->user = user;

	*slk_arena_header(a) = (struct socklock_arena){
		.magic		= SOCKLOCK_ARENA_MAGIC,
		.version	= SOCKLOCK_ARENA_VERSION,
		.limit		= clamp_t(u64, limit, SLK_CHUNK_WORDS, SOCKLOCK_ARENA_WORDS),
		.used		= sizeof(struct socklock_arena) / sizeof(u64),
	};
	/* The spare blocks fit in the first chunk, so this cannot fail. */
	for (size = SLK_INDIRECTION + 1; size <= SOCKLOCK_BRANCH_MAX; size++)
		a->spare[size] = slk_arena_extend(a, size);
	return a;

free_arena:
	kfree(a);
	return ERR_PTR(err);
}

/* Nobody may be using or mapping it. */
void slk_arena_destroy(struct slk_arena *a)
{
	unsigned int i;

	for (i = 0; i < SLK_CHUNKS && a->chunks[i]; i++)
		vfree(a->chunks[i]);
	/* The first chunk was free of charge. */
	slk_chunks_uncharge(a, i - 1);
	kfree(a);
}
