// SPDX-License-Identifier: GPL-2.0
/*
 * The trie's writers; its reader is in uapi/socklock_policy.h. Every change is
 * the same three steps: copy a branch, write a changed one to a new block, and
 * swing the indirection to it. If the swing fails, start again from the root.
 *
 * A branch other than the root that has no rule and fewer than two children is
 * a tomb. Nobody swings a tomb's indirection, and only tombs are taken out of the
 * trie, so no insert can land in a branch that is on its way out. A writer that
 * meets a tomb takes it out itself, and so never waits for the one who made it.
 */
#include <linux/err.h>
#include <linux/minmax.h>
#include <linux/sched.h>

#include "trie.h"

struct slk_trie_key {
	unsigned int depth;
	union {				/* one more, for a cursor past the longest key */
		u64 words[SOCKLOCK_KEY_WORDS + 1];
		u8 bytes[(SOCKLOCK_KEY_WORDS + 1) * 8];
	};
};

/* A writer's private copy of a branch, unpacked. */
struct slk_branch {
	u32 at;				/* the indirection that led here */
	u64 link;			/* what that held */
	int parent_depth;		/* -1 for the root */
	unsigned int size;		/* of the block; 0 for a new branch */
	unsigned int verdict;
	u32 child[SOCKLOCK_FANOUT];	/* by nibble; 0 for none */
	struct slk_trie_key key;
};

/* The blocks of a change that is not yet visible: at most two of each kind. */
struct slk_draft {
	struct slk_arena *arena;
	u32 at[4];
	u8 size[4];
	unsigned int count;
	int err;
};

static struct slk_trie_key slk_key_prefix(const void *bytes, unsigned int depth)
{
	struct slk_trie_key key = { .depth = depth };

	memcpy(key.bytes, bytes, DIV_ROUND_UP(depth, 2));
	return key;
}

/* Keep @depth nibbles of @key, and add one. */
static void slk_key_branch(struct slk_trie_key *key, unsigned int depth, unsigned int nibble)
{
	u8 *byte = &key->bytes[depth / 2];

	*byte = depth % 2 ? (*byte & 0xf0) | nibble : nibble << 4;
	key->depth = depth + 1;
}

static unsigned int slk_key_shared(const struct slk_trie_key *a, const struct slk_trie_key *b)
{
	unsigned int n = 0, depth = min(a->depth, b->depth);

	while (n < depth && socklock_nibble(a->bytes, n) == socklock_nibble(b->bytes, n))
		n++;
	return n;
}

static unsigned int slk_key_words(const struct slk_trie_key *key)
{
	return DIV_ROUND_UP(key->depth, 16);
}

static unsigned int slk_branch_bitmap(const struct slk_branch *b)
{
	unsigned int i, bitmap = 0;

	for (i = 0; i < SOCKLOCK_FANOUT; i++)
		bitmap |= !!b->child[i] << i;
	return bitmap;
}

/* Return: the first nibble from @i on that has a child, or SOCKLOCK_FANOUT. */
static unsigned int slk_branch_next(const struct slk_branch *b, unsigned int i)
{
	while (i < SOCKLOCK_FANOUT && !b->child[i])
		i++;
	return i;
}

static bool slk_branch_is_current(struct slk_arena *a, const struct slk_branch *b)
{
	return SOCKLOCK_LOAD(a, b->at) == b->link;
}

/* Return: false if the branch was replaced meanwhile, and the copy may be nonsense. */
static bool slk_branch_read(struct slk_arena *a, u32 at, struct slk_branch *b)
{
	u64 link = SOCKLOCK_LOAD(a, at);
	u32 from = SOCKLOCK_OFFSET(link);
	u64 head = SOCKLOCK_LOAD(a, from++);
	unsigned int i;

	*b = (struct slk_branch){
		.at		= at,
		.link		= link,
		.parent_depth	= -1,
		.size		= SOCKLOCK_SIZE(head),
		.verdict	= SOCKLOCK_VERDICT(head),
		.key.depth	= min_t(u64, SOCKLOCK_DEPTH(head), SOCKLOCK_DEPTH_MAX),
	};
	for (i = 0; i < SOCKLOCK_FANOUT; i++)
		if (head & BIT(i))
			b->child[i] = SOCKLOCK_LOAD(a, from++);
	for (i = 0; i < slk_key_words(&b->key); i++)
		b->key.words[i] = SOCKLOCK_LOAD(a, from++);
	return slk_branch_is_current(a, b);
}

/* Return: the block @at, now the draft's, or 0 if @at is an error. */
static u32 slk_draft_take(struct slk_draft *d, int at, unsigned int size)
{
	if (at < 0) {
		d->err = at;
		return 0;
	}
	d->at[d->count] = at;
	d->size[d->count++] = size;
	return at;
}

static u32 slk_draft_indirection(struct slk_draft *d, u32 branch)
{
	u32 at = slk_draft_take(d, slk_arena_alloc(d->arena, SLK_INDIRECTION), SLK_INDIRECTION);

	if (at)
		slk_link_set(d->arena, at, branch);
	return at;
}

/* A copy is never smaller than its original, so that shrinking needs no new space. */
static u32 slk_draft_branch(struct slk_draft *d, const struct slk_branch *b)
{
	unsigned int i, bitmap = slk_branch_bitmap(b);
	unsigned int size = 1 + socklock_weight(bitmap) + slk_key_words(&b->key);
	struct slk_arena *a = d->arena;
	u32 at, to;

	size = max(size, b->size);
	if (size == b->size)
		at = slk_draft_take(d, slk_arena_borrow(a, size), size);
	else
		at = slk_draft_take(d, slk_arena_alloc(a, size), size);
	if (!at)
		return 0;

	to = at;
	slk_arena_store(a, to++, (u64)size << 32 | b->verdict << 24 | b->key.depth << 16 | bitmap);
	for (i = 0; i < SOCKLOCK_FANOUT; i++)
		if (b->child[i])
			slk_arena_store(a, to++, b->child[i]);
	for (i = 0; i < slk_key_words(&b->key); i++)
		slk_arena_store(a, to++, b->key.words[i]);
	return at;
}

/*
 * Publish @b, with the rest of the draft below it, and recycle the branch that
 * it is a copy of. Return: 0; or an error, -EAGAIN if another writer came first,
 * and then nothing has changed.
 */
static int slk_draft_commit(struct slk_draft *d, const struct slk_branch *b)
{
	struct slk_arena *a = d->arena;
	u32 at = slk_draft_branch(d, b);

	if (!d->err && slk_link_swing(slk_arena_word(a, b->at), b->link, at)) {
		if (b->size)
			slk_arena_free(a, SOCKLOCK_OFFSET(b->link), b->size);
		return 0;
	}
	while (d->count--)
		slk_arena_free(a, d->at[d->count], d->size[d->count]);
	return d->err ?: -EAGAIN;
}

static int slk_branch_replace(struct slk_arena *a, const struct slk_branch *b)
{
	return slk_draft_commit(&(struct slk_draft){ .arena = a }, b);
}

/* Give the tomb's place in its parent to its child, if it has one. */
static void slk_tomb_remove(struct slk_arena *a, struct slk_branch *parent,
			    const struct slk_branch *tomb)
{
	unsigned int heir = slk_branch_next(tomb, 0);

	parent->child[socklock_nibble(tomb->key.bytes, parent->key.depth)] =
		heir < SOCKLOCK_FANOUT ? tomb->child[heir] : 0;
	if (slk_branch_replace(a, parent))
		return;
	slk_arena_free(a, SOCKLOCK_OFFSET(tomb->link), tomb->size);
	slk_arena_free(a, tomb->at, SLK_INDIRECTION);
}

/*
 * Copy the last branch on the way to @key, having removed every tomb on that way.
 * Return: the number of nibbles that its key and @key have in common.
 */
static unsigned int slk_trie_find(struct slk_arena *a, const struct slk_trie_key *key,
				  struct slk_branch *b)
{
	struct slk_branch parent;
	unsigned int shared;
	u32 at;

again:
	cond_resched();
	if (!slk_branch_read(a, SOCKLOCK_AT(root), b))
		goto again;
	for (;;) {
		shared = slk_key_shared(&b->key, key);
		at = b->child[socklock_nibble(key->bytes, shared)];
		if (shared < b->key.depth || shared == key->depth || !at)
			return shared;

		/* Unless the parent still stands, @at may by now serve other keys. */
		parent = *b;
		if (!slk_branch_read(a, at, b) || !slk_branch_is_current(a, &parent))
			goto again;
		b->parent_depth = parent.key.depth;
		if (!b->verdict && socklock_weight(slk_branch_bitmap(b)) < 2) {
			slk_tomb_remove(a, &parent, b);
			goto again;
		}
	}
}

/* Add a rule, or change its verdict. Return: 0; -ENOSPC or -ENOMEM, only for a new rule. */
int slk_trie_set(struct slk_arena *a, const struct socklock_rule *rule)
{
	struct slk_branch b, leaf = {
		.verdict	= rule->verdict,
		.key		= slk_key_prefix(rule->path, 2 * rule->len),
	};
	struct slk_draft draft;
	unsigned int shared;
	bool is_new;
	int err;

again:
	draft = (struct slk_draft){ .arena = a };
	shared = slk_trie_find(a, &leaf.key, &b);
	if (shared < b.key.depth) {
		/* The keys part early: a new fork goes here, with the old branch below it. */
		unsigned int nibble = socklock_nibble(b.key.bytes, shared);

		b = (struct slk_branch){ .at = b.at, .link = b.link };
		b.key = slk_key_prefix(leaf.key.bytes, shared);
		b.child[nibble] = slk_draft_indirection(&draft, SOCKLOCK_OFFSET(b.link));
	}
	is_new = shared < leaf.key.depth || !b.verdict;
	if (shared < leaf.key.depth)
		b.child[socklock_nibble(leaf.key.bytes, shared)] =
			slk_draft_indirection(&draft, slk_draft_branch(&draft, &leaf));
	else
		b.verdict = leaf.verdict;
	err = slk_draft_commit(&draft, &b);
	if (err == -EAGAIN)
		goto again;
	if (!err && is_new)
		atomic64_inc((atomic64_t *)&slk_arena_header(a)->rules);
	return err;
}

/* Return: 0, or -ENOENT if there is no rule with exactly this path. */
int slk_trie_forget(struct slk_arena *a, const struct socklock_rule *rule)
{
	struct slk_trie_key key = slk_key_prefix(rule->path, 2 * rule->len);
	struct slk_branch b;

	do {
		if (slk_trie_find(a, &key, &b) < key.depth || b.key.depth > key.depth || !b.verdict)
			return -ENOENT;
		b.verdict = 0;
	} while (slk_branch_replace(a, &b));
	atomic64_dec((atomic64_t *)&slk_arena_header(a)->rules);

	/* That may have made a tomb. */
	slk_trie_find(a, &key, &b);
	return 0;
}

/*
 * Replace @rule with the first one after it. Only the key is carried from one
 * step to the next, so no change can make a listing repeat a rule or miss one
 * that stays. Return: 0, or -ENOENT.
 */
int slk_trie_next(struct slk_arena *a, struct socklock_rule *rule)
{
	struct slk_trie_key from = slk_key_prefix(rule->path, 2 * rule->len);
	struct slk_branch b;

	slk_key_branch(&from, from.depth, 0);
	for (;;) {
		int n = slk_trie_find(a, &from, &b);
		unsigned int nibble = socklock_nibble(from.bytes, n);

		if (n == from.depth ||
		    (n < b.key.depth && socklock_nibble(b.key.bytes, n) > nibble)) {
			/* All of this branch lies ahead. */
			if (b.verdict)
				break;
			from = b.key;
			slk_key_branch(&from, from.depth, slk_branch_next(&b, 0));
			continue;
		}
		/* Go on to a later child or, failing that, to whatever follows the branch. */
		nibble = n == b.key.depth ? slk_branch_next(&b, nibble + 1) : SOCKLOCK_FANOUT;
		while (nibble == SOCKLOCK_FANOUT) {
			n = min(n - 1, b.parent_depth);
			if (n < 0)
				return -ENOENT;
			nibble = socklock_nibble(from.bytes, n) + 1;
		}
		slk_key_branch(&from, n, nibble);
	}
	*rule = (struct socklock_rule){ .verdict = b.verdict, .len = b.key.depth / 2 };
	memcpy(rule->path, b.key.bytes, rule->len);
	return 0;
}
