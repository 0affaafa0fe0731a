/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The memory that the trie lives in. A freed block is reused at once, with no
 * grace period, so anyone may be reading any word at any time. Two rules make
 * that safe: no memory leaves the arena while it exists, and a block keeps its
 * size, so that an indirection stays one and its generation never goes back.
 */
#ifndef _SLK_POLICY_ARENA_H
#define _SLK_POLICY_ARENA_H

#include <linux/atomic.h>
#include <linux/errno.h>
#include <linux/sizes.h>
#include <linux/string.h>

static inline u64 slk_arena_load(const void *arena, u32 at);

/* The shared reader loads through this. The KUnit tests put their own in its place. */
#ifndef SOCKLOCK_LOAD
#define SOCKLOCK_LOAD slk_arena_load
#endif
#include "quota.h"
#include "uapi/socklock_policy.h"

#define SLK_CHUNK_BYTES		SZ_64K
#define SLK_CHUNK_WORDS		(SLK_CHUNK_BYTES / sizeof(u64))
#define SLK_CHUNKS		(SOCKLOCK_ARENA_WORDS / SLK_CHUNK_WORDS)
/* Blocks of this size are indirections. All larger ones are branches. */
#define SLK_INDIRECTION		1

/**
 * struct slk_arena - the kernel's side of an arena, which programs cannot map
 * @chunks: The arena's memory, in order, and then NULLs. Each is set once, by cmpxchg().
 * @free: For each size, a link to a stack of free blocks. Only slk_link_swing() changes it.
 * @spare: For each size of branch, a block for slk_arena_borrow(), or 0 while that is lent.
 *	It is taken by xchg() and given back by cmpxchg().
 * @user: The user who pays for growth, or NULL. It is constant.
 */
struct slk_arena {
	u64 *chunks[SLK_CHUNKS];
	u64 free[SOCKLOCK_BRANCH_MAX + 1];
	u32 spare[SOCKLOCK_BRANCH_MAX + 1];
	struct slk_user *user;
};

static inline u64 *slk_arena_word(const struct slk_arena *a, u32 at)
{
	return READ_ONCE(a->chunks[at / SLK_CHUNK_WORDS]) + at % SLK_CHUNK_WORDS;
}

static inline struct socklock_arena *slk_arena_header(const struct slk_arena *a)
{
	return (struct socklock_arena *)slk_arena_word(a, 0);
}

static inline u64 slk_arena_load(const void *arena, u32 at)
{
	/* Pairs with slk_link_swing(), and with the cmpxchg() in slk_arena_extend(). */
	return smp_load_acquire(slk_arena_word(arena, at));
}

/* Write to a block that no other writer has. A stale reader may still be reading it. */
static inline void slk_arena_store(struct slk_arena *a, u32 at, u64 word)
{
	WRITE_ONCE(*slk_arena_word(a, at), word);
}

/* The link that follows @old: @offset, in the next generation. */
static inline u64 slk_link_next(u64 old, u32 offset)
{
	return SOCKLOCK_GENERATION(old) + SOCKLOCK_ARENA_WORDS + offset;
}

/* Point *@link at @offset. This fails if the link has changed at all since it was @old. */
static inline bool slk_link_swing(u64 *link, u64 old, u32 offset)
{
	/*
	 * Fully ordered: a new block is filled before this, and an old one is
	 * overwritten only after it. Pairs with SOCKLOCK_LOAD().
	 */
	return cmpxchg(link, old, slk_link_next(old, offset)) == old;
}

/* Point the first word of a block that no other writer has at @offset. */
static inline void slk_link_set(struct slk_arena *a, u32 at, u32 offset)
{
	u64 old = READ_ONCE(*slk_arena_word(a, at));

	slk_arena_store(a, at, slk_link_next(old, offset));
}

struct slk_arena *slk_arena_create(unsigned int limit_kb, struct slk_user *user);
void slk_arena_destroy(struct slk_arena *a);
int slk_arena_alloc(struct slk_arena *a, unsigned int size);
int slk_arena_borrow(struct slk_arena *a, unsigned int size);
void slk_arena_free(struct slk_arena *a, u32 at, unsigned int size);
struct page *slk_arena_page(const struct slk_arena *a, unsigned long index);

#endif
