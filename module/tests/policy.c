// SPDX-License-Identifier: GPL-2.0
/*
 * The trie and its arena, against a plain table. This file compiles them again
 * with a load of its own, which can stall the caller after any word it reads.
 * Since nobody holds a lock, the other writers can then run right there.
 */
#include <linux/log2.h>
#include <linux/prandom.h>

#include "party.h"

static u64 slk_stalling_load(const void *arena, u32 at);
#define SOCKLOCK_LOAD slk_stalling_load

#include "policy/arena.c"
#include "policy/trie.c"

/* Every string of one to three letters, bare and behind SLK_STEM. */
static const char slk_letters[] = { 0, '/', '1', '2', 0xff };
#define SLK_LETTERS	ARRAY_SIZE(slk_letters)
#define SLK_KEYS	(2 * SLK_LETTERS * (1 + SLK_LETTERS * (1 + SLK_LETTERS)))
#define SLK_STEM	"/1/a-stem-that-makes-the-longest-key/"
#define SLK_ROUNDS	4000
#define SLK_WRITERS	4

/**
 * struct slk_world - the state of one test
 * @test: The test.
 * @arena: The trie that is tested.
 * @user: The user who pays for the next arena, or NULL.
 * @table: What the trie should hold. A key with the verdict 0 has no rule. Concurrent
 *	writers each have keys of their own.
 * @random: The test's random numbers.
 * @loads: How many more loads the test makes before it stalls, or 0 for no stall.
 * @meanwhile: What happens during the stall.
 * @victim: The index in @table of the stalled caller's key.
 * @were_true: A bit for each verdict that this key has had during the call.
 * @taken: The block that slk_shuffle_free_list() kept.
 * @writers: How many concurrent writers have started. It is atomic.
 * @wrong: How many results were wrong. It is atomic.
 *
 * Only the test's own thread changes the fields that name no guard.
 */
struct slk_world {
	struct kunit *test;
	struct slk_arena *arena;
	struct slk_user *user;
	struct socklock_rule table[SLK_KEYS];
	struct rnd_state random;
	unsigned int loads;
	void (*meanwhile)(struct slk_world *w);
	unsigned int victim;
	unsigned int were_true;
	u32 taken;
	atomic_t writers;
	atomic_t wrong;
};

/* The world whose loads are being counted. It is NULL while several threads use the trie. */
static struct slk_world *slk_stalled;

static u64 slk_stalling_load(const void *arena, u32 at)
{
	u64 word = slk_arena_load(arena, at);
	struct slk_world *w = slk_stalled;

	if (!w)
		return word;
	if (!w->loads)
		return word;

	w->loads--;
	if (!w->loads)
		w->meanwhile(w);
	return word;
}

static void slk_stall(struct slk_world *w, unsigned int loads, void (*fn)(struct slk_world *w))
{
	w->loads = loads;
	w->meanwhile = fn;
	slk_stalled = w;
}

/* Return: true if the stall happened. */
static bool slk_stall_end(struct slk_world *w)
{
	slk_stalled = NULL;
	return !w->loads;
}

static struct socklock_rule slk_rule(const char *path, int verdict)
{
	struct socklock_rule rule = { .verdict = verdict, .len = strlen(path) };

	memcpy(rule.path, path, rule.len);
	return rule;
}

static struct socklock_rule slk_numbered(unsigned int i, int verdict)
{
	char path[SOCKLOCK_PATH_MAX];

	snprintf(path, sizeof(path), "/accept/%u/10.0.0.%u", i * 7919 % 65536, i % 3);
	return slk_rule(path, verdict);
}

/* Set the rule, or forget it if its verdict is 0. */
static int slk_change(struct slk_world *w, struct socklock_rule rule)
{
	if (!rule.verdict)
		return slk_trie_forget(w->arena, &rule);
	return slk_trie_set(w->arena, &rule);
}

static int slk_verdict(struct slk_world *w, struct socklock_rule rule)
{
	return slk_trie_lookup(w->arena, rule.path, rule.len);
}

static u64 slk_used(struct slk_world *w)
{
	return slk_arena_header(w->arena)->used;
}

static unsigned int slk_random(struct rnd_state *state, unsigned int below)
{
	return prandom_u32_state(state) % below;
}

/* Change key @i in both the trie and the table. Half of all changes forget. */
static void slk_change_both(struct slk_world *w, struct rnd_state *state, unsigned int i)
{
	struct socklock_rule *rule = &w->table[i];
	int verdict = 0, want = 0;

	if (!slk_random(state, 2))
		verdict = SOCKLOCK_ALLOW + slk_random(state, 2);
	else if (!rule->verdict)
		want = -ENOENT;

	rule->verdict = verdict;
	if (slk_change(w, *rule) != want)
		atomic_inc(&w->wrong);
}

static bool slk_rule_covers(const struct socklock_rule *r, const struct socklock_rule *path)
{
	if (r->len > path->len)
		return false;
	if (memcmp(r->path, path->path, r->len))
		return false;
	if (r->len == path->len)
		return true;
	return path->path[r->len] == '/' || r->path[r->len - 1] == '/';
}

/* The longest rule that covers a path decides. */
static int slk_table_verdict(struct slk_world *w, const struct socklock_rule *path)
{
	const struct socklock_rule *r;
	int verdict = SOCKLOCK_ALLOW;
	unsigned int longest = 0;

	for (r = w->table; r < w->table + SLK_KEYS; r++) {
		if (!r->verdict)
			continue;
		if (r->len <= longest)
			continue;
		if (!slk_rule_covers(r, path))
			continue;
		longest = r->len;
		verdict = r->verdict;
	}
	return verdict;
}

static bool slk_table_has(struct slk_world *w, const struct socklock_rule *rule)
{
	unsigned int i;

	for (i = 0; i < SLK_KEYS; i++) {
		if (!memcmp(&w->table[i], rule, sizeof(*rule)))
			return true;
	}
	return false;
}

static bool slk_is_before(const struct socklock_rule *a, const struct socklock_rule *b)
{
	int order = memcmp(a->path, b->path, min(a->len, b->len));

	if (order)
		return order < 0;
	return a->len < b->len;
}

/* Return: the words in use from indirection @at down. There must be no tomb. */
static u64 slk_live_words(struct slk_world *w, u32 at)
{
	struct slk_branch b;
	unsigned int i;
	u64 words;

	slk_branch_read(w->arena, at, &b);
	if (b.key.depth && !b.verdict)
		KUNIT_ASSERT_GE(w->test, socklock_weight(slk_branch_bitmap(&b)), 2);
	words = b.size;
	for (i = 0; i < SOCKLOCK_FANOUT; i++)
		if (b.child[i])
			words += SLK_INDIRECTION + slk_live_words(w, b.child[i]);
	return words;
}

/* Every word is in the header, in the trie, spare or free. */
static void slk_expect_no_leak(struct slk_world *w)
{
	u64 at, words = sizeof(struct socklock_arena) / sizeof(u64);
	struct slk_arena *a = w->arena;
	unsigned int size;

	words += slk_live_words(w, SOCKLOCK_AT(root));
	for (size = 1; size <= SOCKLOCK_BRANCH_MAX; size++) {
		KUNIT_EXPECT_EQ(w->test, !a->spare[size], size == SLK_INDIRECTION);
		if (a->spare[size])
			words += size;

		/* The bound ends the walk of a list that has a cycle. */
		at = SOCKLOCK_OFFSET(a->free[size]);
		while (at && words <= slk_used(w)) {
			words += size;
			at = SOCKLOCK_OFFSET(slk_arena_load(a, at));
		}
	}
	KUNIT_EXPECT_EQ(w->test, words, slk_used(w));
}

static void slk_expect_table(struct slk_world *w)
{
	struct socklock_rule last = {}, rule = {}, *r;
	struct kunit *test = w->test;
	s64 listed = 0, rules = 0;

	KUNIT_ASSERT_EQ(test, atomic_read(&w->wrong), 0);
	for (r = w->table; r < w->table + SLK_KEYS; r++) {
		KUNIT_ASSERT_EQ(test, slk_verdict(w, *r), slk_table_verdict(w, r));
		if (r->verdict)
			rules++;
	}
	while (!slk_trie_next(w->arena, &rule)) {
		KUNIT_ASSERT_TRUE(test, slk_is_before(&last, &rule));
		KUNIT_ASSERT_TRUE_MSG(test, slk_table_has(w, &rule), "listed %*pE",
				      rule.len, rule.path);
		last = rule;
		listed++;
	}
	KUNIT_EXPECT_EQ(test, listed, rules);
	KUNIT_EXPECT_EQ(test, slk_arena_header(w->arena)->rules, rules);
	slk_expect_no_leak(w);
}

static void slk_world_end(void *world)
{
	struct slk_world *w = world;

	slk_stall_end(w);
	if (w->arena)
		slk_arena_destroy(w->arena);
	w->arena = NULL;
}

static void slk_world_renew(struct slk_world *w, unsigned int limit_kb)
{
	struct slk_arena *a;

	slk_world_end(w);
	a = slk_trie_create(limit_kb, w->user);
	KUNIT_ASSERT_NOT_ERR_OR_NULL(w->test, a);
	w->arena = a;
}

static int slk_world_setup(struct kunit *test)
{
	struct slk_world *w = slk_test_alloc(test, sizeof(*w));
	unsigned int i, n;

	static_assert(sizeof(SLK_STEM) - 1 + 3 == SOCKLOCK_PATH_MAX);
	test->priv = w;
	w->test = test;
	prandom_seed_state(&w->random, 1);
	for (i = 0; i < SLK_KEYS; i++) {
		struct socklock_rule *rule = &w->table[i];

		if (i % 2)
			*rule = slk_rule(SLK_STEM, 0);
		else
			*rule = slk_rule("", 0);
		/* Spell a number with the letters as digits, so that each string comes once. */
		for (n = i / 2 + 1; n; n = (n - 1) / SLK_LETTERS)
			rule->path[rule->len++] = slk_letters[(n - 1) % SLK_LETTERS];
	}
	slk_defer(test, slk_world_end, w);
	slk_world_renew(w, UINT_MAX);
	return 0;
}

static void slk_trie_agrees_with_the_table(struct kunit *test)
{
	struct slk_world *w = test->priv;
	unsigned int i;

	for (i = 0; i < SLK_ROUNDS; i++) {
		/* Most of the comparisons come early, while the trie is sparse. */
		if (!i || is_power_of_2(i))
			slk_expect_table(w);
		slk_change_both(w, &w->random, slk_random(&w->random, SLK_KEYS));
	}
	slk_expect_table(w);
}

static void slk_trie_holds_the_deepest_chain(struct kunit *test)
{
	struct socklock_rule rule = { SOCKLOCK_DENY };
	struct slk_world *w = test->priv;
	unsigned int depth;

	/* For each nibble, add a key that first differs there from the key of all zeroes. */
	for (depth = 0; depth < SOCKLOCK_DEPTH_MAX; depth++) {
		rule.len = depth / 2 + 1;
		if (depth % 2)
			rule.path[depth / 2] = 0x01;
		else
			rule.path[depth / 2] = 0x10;
		KUNIT_ASSERT_EQ(test, slk_change(w, rule), 0);
		rule.path[depth / 2] = 0;
	}
	KUNIT_EXPECT_EQ(test, slk_verdict(w, rule), SOCKLOCK_ALLOW);
	KUNIT_ASSERT_EQ(test, slk_change(w, rule), 0);
	KUNIT_EXPECT_EQ(test, slk_verdict(w, rule), SOCKLOCK_DENY);
}

static void slk_trie_recycles(struct kunit *test)
{
	struct slk_world *w = test->priv;
	unsigned int i;
	u64 used = 0;

	/* Each round's keys are new, and it ends with none. */
	for (i = 0; i < SLK_ROUNDS; i++) {
		struct socklock_rule a = slk_rule("/a/..", SOCKLOCK_DENY), b;

		a.path[3] = i >> 8;
		a.path[4] = i;
		b = a;
		b.path[1] = 'b';
		KUNIT_ASSERT_EQ(test, slk_change(w, a), 0);
		KUNIT_ASSERT_EQ(test, slk_change(w, b), 0);
		KUNIT_ASSERT_EQ(test, slk_change(w, a), 0);
		KUNIT_ASSERT_EQ(test, slk_trie_forget(w->arena, &a), 0);
		KUNIT_ASSERT_EQ(test, slk_trie_forget(w->arena, &b), 0);
		if (!i)
			used = slk_used(w);
	}
	KUNIT_EXPECT_EQ(test, slk_used(w), used);
	slk_expect_table(w);
}

/* Return: how many rules fitted. */
static unsigned int slk_fill(struct slk_world *w)
{
	unsigned int n = 0;
	int err;

	for (;;) {
		err = slk_change(w, slk_numbered(n, SOCKLOCK_DENY));
		if (err)
			break;
		n++;
	}
	KUNIT_EXPECT_EQ(w->test, err, -ENOSPC);
	return n;
}

static void slk_full_arena_keeps_and_forgets_rules(struct kunit *test)
{
	struct slk_world *w = test->priv;
	unsigned int i, n;

	slk_world_renew(w, 2 * SLK_CHUNK_KB);
	n = slk_fill(w);
	KUNIT_EXPECT_GT(test, slk_used(w), 2 * SLK_CHUNK_WORDS - 2 * SOCKLOCK_BRANCH_MAX);
	KUNIT_EXPECT_EQ(test, slk_verdict(w, slk_numbered(n, 0)), SOCKLOCK_ALLOW);
	slk_expect_no_leak(w);
	for (i = 0; i < n; i++) {
		KUNIT_ASSERT_EQ(test, slk_verdict(w, slk_numbered(i, 0)), SOCKLOCK_DENY);
		KUNIT_ASSERT_EQ(test, slk_change(w, slk_numbered(i, SOCKLOCK_ALLOW)), 0);
		KUNIT_ASSERT_EQ(test, slk_change(w, slk_numbered(i, 0)), 0);
	}
	slk_expect_table(w);
	KUNIT_EXPECT_GE(test, slk_fill(w), n * 9 / 10);
}

static void slk_quota_bounds_growth(struct kunit *test)
{
	struct slk_world *w = test->priv;
	long held = 0;

	w->user = slk_ensure_user(GLOBAL_ROOT_UID, NULL);
	KUNIT_ASSERT_NOT_NULL(test, w->user);
	slk_world_renew(w, SOCKLOCK_ARENA_BYTES / SZ_1K);
	/* Take all of the quota but one chunk. */
	while (slk_quota_charge(w->user, SLK_QUOTA_POLICY_KB, SLK_CHUNK_KB))
		held += SLK_CHUNK_KB;
	slk_quota_uncharge(w->user, SLK_QUOTA_POLICY_KB, SLK_CHUNK_KB);
	slk_fill(w);
	slk_quota_uncharge(w->user, SLK_QUOTA_POLICY_KB, held - SLK_CHUNK_KB);
	KUNIT_EXPECT_NOT_NULL(test, slk_arena_page(w->arena, 2 * SLK_CHUNK_PAGES - 1));
	KUNIT_EXPECT_NULL(test, slk_arena_page(w->arena, 2 * SLK_CHUNK_PAGES));
	KUNIT_EXPECT_NULL(test, slk_arena_page(w->arena, SLK_CHUNKS * SLK_CHUNK_PAGES));
}

/* Take the top two blocks and give the first back. */
static void slk_shuffle_free_list(struct slk_world *w)
{
	u32 top = slk_arena_alloc(w->arena, SLK_INDIRECTION);

	w->taken = slk_arena_alloc(w->arena, SLK_INDIRECTION);
	slk_arena_free(w->arena, top, SLK_INDIRECTION);
}

static void slk_stalled_alloc_gives_no_block_twice(struct kunit *test)
{
	struct slk_world *w = test->priv;
	u32 at[3];
	int i;

	for (i = 0; i < ARRAY_SIZE(at); i++)
		at[i] = slk_arena_alloc(w->arena, SLK_INDIRECTION);
	while (i--)
		slk_arena_free(w->arena, at[i], SLK_INDIRECTION);
	slk_stall(w, 1, slk_shuffle_free_list);
	KUNIT_EXPECT_EQ(test, slk_arena_alloc(w->arena, SLK_INDIRECTION), at[0]);
	KUNIT_EXPECT_EQ(test, w->taken, at[1]);
	KUNIT_EXPECT_EQ(test, slk_arena_alloc(w->arena, SLK_INDIRECTION), at[2]);
}

static u32 slk_branch_of(struct slk_world *w, const char *path)
{
	struct slk_trie_key key = slk_key_prefix(path, 2 * strlen(path));
	struct slk_branch b;

	slk_trie_find(w->arena, &key, &b);
	return SOCKLOCK_OFFSET(b.link);
}

/* The second copy lands in the block that the first one freed. */
static void slk_deny_twice(struct slk_world *w)
{
	u32 before = slk_branch_of(w, "/a");

	slk_change(w, slk_rule("/a", SOCKLOCK_DENY));
	slk_change(w, slk_rule("/a", SOCKLOCK_DENY));
	KUNIT_EXPECT_EQ(w->test, slk_branch_of(w, "/a"), before);
}

static void slk_forget_parent(struct slk_world *w)
{
	KUNIT_EXPECT_EQ(w->test, slk_change(w, slk_rule("/a", 0)), 0);
}

/* With /a allowed, deny /a/b, stalled at its @loads-th load. Return: false if it made fewer. */
static bool slk_stalled_insert(struct slk_world *w, int loads, void (*fn)(struct slk_world *w))
{
	slk_world_renew(w, UINT_MAX);
	slk_change(w, slk_rule("/a", SOCKLOCK_ALLOW));
	slk_stall(w, loads, fn);
	KUNIT_ASSERT_EQ(w->test, slk_change(w, slk_rule("/a/b", SOCKLOCK_DENY)), 0);
	if (!slk_stall_end(w)) {
		KUNIT_EXPECT_GT(w->test, loads, 1);
		return false;
	}
	KUNIT_ASSERT_EQ(w->test, slk_verdict(w, slk_rule("/a/b", 0)), SOCKLOCK_DENY);
	slk_expect_no_leak(w);
	return true;
}

static void slk_stalled_swing_fails_on_recycled_offset(struct kunit *test)
{
	struct slk_world *w = test->priv;
	int loads;

	for (loads = 1; slk_stalled_insert(w, loads, slk_deny_twice); loads++)
		KUNIT_ASSERT_EQ_MSG(test, slk_verdict(w, slk_rule("/a", 0)), SOCKLOCK_DENY,
				    "a writer stalled at load %d undid \"deny /a\"", loads);
}

static void slk_stalled_insert_survives_forget(struct kunit *test)
{
	struct slk_world *w = test->priv;
	int loads;

	for (loads = 1; slk_stalled_insert(w, loads, slk_forget_parent); loads++)
		KUNIT_ASSERT_EQ(test, slk_change(w, slk_rule("/a", 0)), -ENOENT);
}

static void slk_insert_child(struct slk_world *w)
{
	KUNIT_EXPECT_EQ(w->test, slk_change(w, slk_rule("/a/b", SOCKLOCK_DENY)), 0);
}

/* Some of these stalls leave a tomb in the insert's way. */
static void slk_stalled_forget_loses_no_insert(struct kunit *test)
{
	struct slk_world *w = test->priv;
	int loads;

	for (loads = 1; ; loads++) {
		slk_world_renew(w, UINT_MAX);
		slk_change(w, slk_rule("/a", SOCKLOCK_DENY));
		slk_stall(w, loads, slk_insert_child);
		slk_forget_parent(w);
		if (!slk_stall_end(w))
			break;
		KUNIT_ASSERT_EQ(test, slk_verdict(w, slk_rule("/a", 0)), SOCKLOCK_ALLOW);
		KUNIT_ASSERT_EQ(test, slk_verdict(w, slk_rule("/a/b", 0)), SOCKLOCK_DENY);
		slk_expect_no_leak(w);
	}
	KUNIT_EXPECT_GT(test, loads, 1);
}

/* The second copy takes the block that was /a's. */
static void slk_deny_a_allow_b(struct slk_world *w)
{
	slk_change(w, slk_rule("/a", SOCKLOCK_DENY));
	slk_change(w, slk_rule("/b", SOCKLOCK_ALLOW));
}

static void slk_stalled_lookup_notices_recycling(struct kunit *test)
{
	struct slk_world *w = test->priv;
	int loads = 0;

	slk_deny_a_allow_b(w);
	do {
		slk_stall(w, ++loads, slk_deny_a_allow_b);
		KUNIT_ASSERT_EQ_MSG(test, slk_verdict(w, slk_rule("/a", 0)), SOCKLOCK_DENY,
				    "a reader stalled at load %d missed \"deny /a\"", loads);
	} while (slk_stall_end(w));
	KUNIT_EXPECT_GT(test, loads, 1);
}

/* Few keys, so that changes meet and branches come and go. */
#define SLK_HOT_KEYS	24

static void slk_change_others(struct slk_world *w)
{
	unsigned int n, i;

	for (n = 0; n < 8; n++) {
		i = slk_random(&w->random, SLK_HOT_KEYS);
		if (i != w->victim)
			slk_change_both(w, &w->random, i);
		w->were_true |= BIT(slk_table_verdict(w, &w->table[w->victim]));
	}
}

static void slk_stalled_callers_agree_with_the_table(struct kunit *test)
{
	struct slk_world *w = test->priv;
	unsigned int i, stalls = 0;

	for (i = 0; i < SLK_ROUNDS; i++) {
		w->victim = slk_random(&w->random, SLK_HOT_KEYS);
		w->were_true = BIT(slk_table_verdict(w, &w->table[w->victim]));
		if (i % 2) {
			slk_stall(w, 1 + slk_random(&w->random, 64), slk_change_others);
			slk_change_both(w, &w->random, w->victim);
		} else {
			int verdict;

			slk_stall(w, 1 + slk_random(&w->random, 16), slk_change_others);
			verdict = slk_verdict(w, w->table[w->victim]);
			KUNIT_ASSERT_GT(test, verdict, 0);
			KUNIT_ASSERT_TRUE(test, w->were_true & BIT(verdict));
		}
		if (slk_stall_end(w))
			stalls++;
	}
	KUNIT_EXPECT_GT(test, stalls, SLK_ROUNDS / 4);
	slk_expect_table(w);
}

static void slk_spoil_for_ever(struct slk_world *w)
{
	slk_change(w, slk_rule("/a", SOCKLOCK_DENY));
	w->loads = 1;
}

static void slk_lookup_gives_up(struct kunit *test)
{
	struct slk_world *w = test->priv;

	slk_stall(w, 1, slk_spoil_for_ever);
	KUNIT_EXPECT_EQ(test, slk_verdict(w, slk_rule("/a", 0)), -EAGAIN);
}

/* Each writer changes hot keys that lie among the others', and adds enough to grow the arena. */
static void slk_writer(void *world)
{
	struct slk_world *w = world;
	unsigned int i, me = atomic_inc_return(&w->writers) - 1;
	struct rnd_state state;

	prandom_seed_state(&state, me);
	slk_eventually(atomic_read(&w->writers) == SLK_WRITERS);
	for (i = me; i < SLK_ROUNDS * 2; i += SLK_WRITERS) {
		unsigned int hot = slk_random(&state, SLK_HOT_KEYS / SLK_WRITERS);

		slk_change_both(w, &state, hot * SLK_WRITERS + me);
		if (slk_change(w, slk_numbered(i, SOCKLOCK_DENY)))
			atomic_inc(&w->wrong);
		if (slk_verdict(w, slk_numbered(i, 0)) == SOCKLOCK_ALLOW)
			atomic_inc(&w->wrong);
	}
}

static void slk_concurrent_writers_lose_nothing(struct kunit *test)
{
	struct slk_party *writers[SLK_WRITERS];
	struct slk_world *w = test->priv;
	unsigned int i;

	slk_need_two_cpus(test);
	for (i = 0; i < SLK_WRITERS; i += 2) {
		writers[i] = slk_start_thread(test, SLK_HERE, slk_writer, w);
		writers[i + 1] = slk_start_thread(test, SLK_THERE, slk_writer, w);
	}
	for (i = 0; i < SLK_WRITERS; i++)
		slk_join(writers[i]);
	KUNIT_EXPECT_GT(test, slk_used(w), 4 * SLK_CHUNK_WORDS);
	for (i = 0; i < SLK_ROUNDS * 2; i++)
		KUNIT_ASSERT_EQ(test, slk_change(w, slk_numbered(i, 0)), 0);
	slk_expect_table(w);
}

static struct kunit_case slk_policy_cases[] = {
	KUNIT_CASE(slk_trie_agrees_with_the_table),
	KUNIT_CASE(slk_trie_holds_the_deepest_chain),
	KUNIT_CASE(slk_trie_recycles),
	KUNIT_CASE(slk_full_arena_keeps_and_forgets_rules),
	KUNIT_CASE(slk_quota_bounds_growth),
	KUNIT_CASE(slk_stalled_alloc_gives_no_block_twice),
	KUNIT_CASE(slk_stalled_swing_fails_on_recycled_offset),
	KUNIT_CASE(slk_stalled_insert_survives_forget),
	KUNIT_CASE(slk_stalled_forget_loses_no_insert),
	KUNIT_CASE(slk_stalled_lookup_notices_recycling),
	KUNIT_CASE(slk_stalled_callers_agree_with_the_table),
	KUNIT_CASE(slk_lookup_gives_up),
	KUNIT_CASE(slk_concurrent_writers_lose_nothing),
	{}
};

static struct kunit_suite slk_policy_suite = {
	.name = "socklock_policy",
	.init = slk_world_setup,
	.test_cases = slk_policy_cases,
};

kunit_test_suite(slk_policy_suite);
