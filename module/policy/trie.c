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

/* The smallest branch there is. A block of one word would be an indirection. */
#define SLK_EMPTY_ROOT		(SLK_INDIRECTION + 1)
/* A change makes two branches and two indirections at most. */
#define SLK_DRAFT_BLOCKS	4

/**
 * struct slk_trie_key - a string of nibbles, private to one writer
 * @depth: Its length in nibbles.
 * @words: The nibbles, as the arena stores them. There is one word more than the longest
 *	key needs, since slk_trie_next() searches from one nibble past a key.
 * @bytes: The same memory, in the order of a path.
 */
struct slk_trie_key {
	unsigned int depth;
	union {
		u64 words[SOCKLOCK_KEY_WORDS + 1];
		u8 bytes[(SOCKLOCK_KEY_WORDS + 1) * 8];
	};
};

/**
 * struct slk_branch - an unpacked copy of a branch, private to one writer
 * @at: The offset of the indirection that led here.
 * @link: What that indirection held when the copy was made.
 * @parent_depth: The length of the parent's key, or -1 for the root.
 * @size: The size of the block that was copied, or 0 for a new branch.
 * @verdict: The verdict of the rule for @key, or 0 if there is no such rule.
 * @child: For each next nibble, the offset of the child's indirection, or 0.
 * @key: What every key from here down starts with.
 */
struct slk_branch {
	u32 at;
	u64 link;
	int parent_depth;
	unsigned int size;
	unsigned int verdict;
	u32 child[SOCKLOCK_FANOUT];
	struct slk_trie_key key;
};

/**
 * struct slk_draft - the blocks of a change that is not yet visible, private to one writer
 * @arena: Where they come from.
 * @at: The offset of each.
 * @size: The size of each.
 * @count: How many there are.
 * @err: The error of an allocation that failed, or 0. slk_draft_commit() reports it.
 */
struct slk_draft {
	struct slk_arena *arena;
	u32 at[SLK_DRAFT_BLOCKS];
	u8 size[SLK_DRAFT_BLOCKS];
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

	if (depth % 2)
		*byte = (*byte & 0xf0) | nibble;
	else
		*byte = nibble << 4;
	key->depth = depth + 1;
}

/* Return: the length in nibbles of the longest prefix that two keys share. */
static unsigned int slk_key_shared(const struct slk_trie_key *a, const struct slk_trie_key *b)
{
	unsigned int depth = min(a->depth, b->depth);
	unsigned int n = 0;

	/* Whole words first, and then the nibbles of the word that differs. */
	while (n + 16 <= depth && a->words[n / 16] == b->words[n / 16])
		n += 16;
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

	for (i = 0; i < SOCKLOCK_FANOUT; i++) {
		if (b->child[i])
			bitmap |= BIT(i);
	}
	return bitmap;
}

/* The first word of @b in a block of @size words. SOCKLOCK_BITMAP() and the rest unpack it. */
static u64 slk_branch_head(const struct slk_branch *b, unsigned int size)
{
	return (u64)size << 32 | b->verdict << 24 | b->key.depth << 16 | slk_branch_bitmap(b);
}

/* @b must not be the root. */
static bool slk_branch_is_tomb(const struct slk_branch *b)
{
	if (b->verdict)
		return false;
	return socklock_weight(slk_branch_bitmap(b)) < 2;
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

/* Add what an allocation returned to the draft. Return: @at, or 0 if that is an error. */
static u32 slk_draft_add(struct slk_draft *d, int at, unsigned int size)
{
	if (at < 0) {
		d->err = at;
		return 0;
	}
	d->at[d->count] = at;
	d->size[d->count] = size;
	d->count++;
	return at;
}

/* Return: the offset of a new indirection that points at @branch, or 0 on failure. */
static u32 slk_draft_indirection(struct slk_draft *d, u32 branch)
{
	u32 at;

	at = slk_draft_add(d, slk_arena_alloc(d->arena, SLK_INDIRECTION), SLK_INDIRECTION);
	if (!at)
		return 0;

	slk_link_set(d->arena, at, branch);
	return at;
}

/* Write @b to a new block. Return: its offset, or 0 on failure. */
static u32 slk_draft_branch(struct slk_draft *d, const struct slk_branch *b)
{
	unsigned int children = socklock_weight(slk_branch_bitmap(b));
	unsigned int size = 1 + children + slk_key_words(&b->key);
	struct slk_arena *a = d->arena;
	unsigned int i;
	u32 at, to;

	if (size <= b->size) {
		/* The copy keeps the original's size, so it can borrow, which never fails. */
		size = b->size;
		at = slk_draft_add(d, slk_arena_borrow(a, size), size);
	} else {
		at = slk_draft_add(d, slk_arena_alloc(a, size), size);
	}
	if (!at)
		return 0;

	to = at;
	slk_arena_store(a, to++, slk_branch_head(b, size));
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
	u32 at;
	int err;

	at = slk_draft_branch(d, b);
	if (d->err) {
		err = d->err;
		goto discard;
	}
	if (!slk_link_swing(slk_arena_word(a, b->at), b->link, at)) {
		err = -EAGAIN;
		goto discard;
	}
	if (b->size)
		slk_arena_free(a, SOCKLOCK_OFFSET(b->link), b->size);
	return 0;

discard:
	while (d->count--)
		slk_arena_free(a, d->at[d->count], d->size[d->count]);
	return err;
}

/* Publish @b, which has not grown since it was copied. Return: 0 or -EAGAIN. */
static int slk_branch_replace(struct slk_arena *a, const struct slk_branch *b)
{
	struct slk_draft draft = { .arena = a };

	return slk_draft_commit(&draft, b);
}

/* Give the tomb's place in its parent to its child, if it has one. */
static void slk_tomb_remove(struct slk_arena *a, struct slk_branch *parent,
			    const struct slk_branch *tomb)
{
	unsigned int place = socklock_nibble(tomb->key.bytes, parent->key.depth);
	unsigned int heir = slk_branch_next(tomb, 0);

	if (heir < SOCKLOCK_FANOUT)
		parent->child[place] = tomb->child[heir];
	else
		parent->child[place] = 0;

	/* If the parent has changed, the caller's next walk finds out whether the tomb is left. */
	if (slk_branch_replace(a, parent))
		return;

	slk_arena_free(a, SOCKLOCK_OFFSET(tomb->link), tomb->size);
	slk_arena_free(a, tomb->at, SLK_INDIRECTION);
}

/* One walk from the root. Return: as slk_trie_find(), or -EAGAIN if it must start again. */
static int slk_trie_descend(struct slk_arena *a, const struct slk_trie_key *key,
			    struct slk_branch *b)
{
	struct slk_branch parent;
	unsigned int shared;
	u32 at;

	if (!slk_branch_read(a, SOCKLOCK_AT(root), b))
		return -EAGAIN;

	for (;;) {
		/* The walk ends where the keys differ, where @key ends, or at a missing child. */
		shared = slk_key_shared(&b->key, key);
		if (shared < b->key.depth)
			return shared;
		if (shared == key->depth)
			return shared;
		at = b->child[socklock_nibble(key->bytes, shared)];
		if (!at)
			return shared;

		parent = *b;
		if (!slk_branch_read(a, at, b))
			return -EAGAIN;
		/* If the parent was replaced, @at may have been freed and reused for other keys. */
		if (!slk_branch_is_current(a, &parent))
			return -EAGAIN;
		b->parent_depth = parent.key.depth;

		if (slk_branch_is_tomb(b)) {
			slk_tomb_remove(a, &parent, b);
			return -EAGAIN;
		}
	}
}

/*
 * Copy the last branch on the way to @key, having removed every tomb on that way.
 * Return: the number of nibbles that its key and @key have in common.
 */
static unsigned int slk_trie_find(struct slk_arena *a, const struct slk_trie_key *key,
				  struct slk_branch *b)
{
	int shared;

	do {
		cond_resched();
		shared = slk_trie_descend(a, key, b);
	} while (shared == -EAGAIN);
	return shared;
}

/* The public header cannot name atomic64_t, so it declares the count as a plain __s64. */
static void slk_trie_count(struct slk_arena *a, int rules)
{
	atomic64_add(rules, (atomic64_t *)&slk_arena_header(a)->rules);
}

/* Turn @b into a new branch with the first @depth nibbles of @key, and the old one below it. */
static void slk_draft_fork(struct slk_draft *d, struct slk_branch *b,
			   const struct slk_trie_key *key, unsigned int depth)
{
	unsigned int nibble = socklock_nibble(b->key.bytes, depth);
	u64 link = b->link;
	u32 at = b->at;

	*b = (struct slk_branch){
		.at	= at,
		.link	= link,
		.key	= slk_key_prefix(key->bytes, depth),
	};
	b->child[nibble] = slk_draft_indirection(d, SOCKLOCK_OFFSET(link));
}

/* One attempt. Return: as slk_trie_set(), or -EAGAIN if another writer came first. */
static int slk_trie_try_set(struct slk_arena *a, const struct slk_branch *leaf)
{
	struct slk_draft draft = { .arena = a };
	struct slk_branch b;
	unsigned int shared;
	bool is_new;
	int err;

	shared = slk_trie_find(a, &leaf->key, &b);
	if (shared < b.key.depth)
		slk_draft_fork(&draft, &b, &leaf->key, shared);

	if (shared < leaf->key.depth) {
		unsigned int nibble = socklock_nibble(leaf->key.bytes, shared);
		u32 branch = slk_draft_branch(&draft, leaf);

		b.child[nibble] = slk_draft_indirection(&draft, branch);
		is_new = true;
	} else {
		is_new = !b.verdict;
		b.verdict = leaf->verdict;
	}

	err = slk_draft_commit(&draft, &b);
	if (err)
		return err;

	if (is_new)
		slk_trie_count(a, 1);
	return 0;
}

/* Add a rule, or change its verdict. Return: 0; -ENOSPC or -ENOMEM, only for a new rule. */
int slk_trie_set(struct slk_arena *a, const struct socklock_rule *rule)
{
	struct slk_branch leaf = {
		.verdict	= rule->verdict,
		.key		= slk_key_prefix(rule->path, 2 * rule->len),
	};
	int err;

	do {
		err = slk_trie_try_set(a, &leaf);
	} while (err == -EAGAIN);
	return err;
}

/* Return: 0, or -ENOENT if there is no rule with exactly this path. */
int slk_trie_forget(struct slk_arena *a, const struct socklock_rule *rule)
{
	struct slk_trie_key key = slk_key_prefix(rule->path, 2 * rule->len);
	struct slk_branch b;

	do {
		if (slk_trie_find(a, &key, &b) < key.depth)
			return -ENOENT;
		if (b.key.depth > key.depth)
			return -ENOENT;
		if (!b.verdict)
			return -ENOENT;
		b.verdict = 0;
	} while (slk_branch_replace(a, &b) == -EAGAIN);
	slk_trie_count(a, -1);

	/* The branch may be a tomb now. If so, a walk to it removes it. */
	slk_trie_find(a, &key, &b);
	return 0;
}

/* Do all the keys in @b come at or after @from, with which its key shares @shared nibbles? */
static bool slk_branch_is_ahead(const struct slk_branch *b, const struct slk_trie_key *from,
				unsigned int shared)
{
	if (shared == from->depth)
		return true;
	if (shared == b->key.depth)
		return false;
	return socklock_nibble(b->key.bytes, shared) > socklock_nibble(from->bytes, shared);
}

/*
 * The walk to @from ended at @b, which is not ahead of it. Move @from on to a later
 * child of @b, or else to whatever follows @b. Return: false if nothing can follow.
 */
static bool slk_key_advance(struct slk_trie_key *from, const struct slk_branch *b,
			    unsigned int shared)
{
	unsigned int nibble = SOCKLOCK_FANOUT;
	int depth = shared;

	if (shared == b->key.depth)
		nibble = slk_branch_next(b, socklock_nibble(from->bytes, depth) + 1);

	/* Add one to the nibble by which the parent chose @b, and carry as in counting. */
	while (nibble == SOCKLOCK_FANOUT) {
		depth = min(depth - 1, b->parent_depth);
		if (depth < 0)
			return false;
		nibble = socklock_nibble(from->bytes, depth) + 1;
	}
	slk_key_branch(from, depth, nibble);
	return true;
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
	unsigned int shared;

	/* This is the least key that comes after the rule's own. */
	slk_key_branch(&from, from.depth, 0);
	for (;;) {
		shared = slk_trie_find(a, &from, &b);
		if (!slk_branch_is_ahead(&b, &from, shared)) {
			if (!slk_key_advance(&from, &b, shared))
				return -ENOENT;
			continue;
		}
		if (b.verdict)
			break;

		/* The branch is no rule itself, so go on to its first child. */
		from = b.key;
		slk_key_branch(&from, from.depth, slk_branch_next(&b, 0));
	}

	*rule = (struct socklock_rule){
		.verdict	= b.verdict,
		.len		= b.key.depth / 2,
	};
	memcpy(rule->path, b.key.bytes, rule->len);
	return 0;
}

/* Return: an arena with no rules, which slk_arena_destroy() frees, or an error. */
struct slk_arena *slk_trie_create(unsigned int limit_kb, struct slk_user *user)
{
	const struct slk_branch empty = {};
	struct slk_arena *a;
	u32 root;

	a = slk_arena_create(limit_kb, user);
	if (IS_ERR(a))
		return a;

	/* The root fits in the first chunk, so this cannot fail. */
	root = slk_arena_alloc(a, SLK_EMPTY_ROOT);
	slk_arena_store(a, root, slk_branch_head(&empty, SLK_EMPTY_ROOT));
	slk_link_set(a, SOCKLOCK_AT(root), root);
	return a;
}
