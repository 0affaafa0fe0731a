// SPDX-License-Identifier: GPL-2.0
/* registry.c, in source order. */
#include <linux/rhashtable.h>

#include "party.h"
#include "registry.h"

#define SLK_MANY	200
#define SLK_ROUNDS	500

struct slk_table {
	struct kunit *test;
	struct rhashtable table;
	struct slk_gate gate;
	atomic_t live;			/* items with a reference */
	atomic_t wins;
	atomic_t wrong;
	struct slk_item *item;		/* passed between the test and one party */
};

struct slk_item {
	struct slk_entry entry;
	struct slk_table *t;
	struct rcu_head rcu;
};

static struct slk_key slk_key_of(int n)
{
	return (struct slk_key){ htonl(1), htonl(2), htons(3), htons(n) };
}

static struct slk_item *slk_item_of(struct slk_entry *e)
{
	if (!e)
		return NULL;
	return container_of(e, struct slk_item, entry);
}

static int slk_refs(struct slk_item *item)
{
	return refcount_read(&item->entry.refs);
}

static struct slk_item *slk_item_new(struct slk_table *t, int n)
{
	struct slk_item *item = kmalloc(sizeof(*item), GFP_KERNEL | __GFP_NOFAIL);

	slk_entry_init(&item->entry);
	item->entry.key = slk_key_of(n);
	item->t = t;
	atomic_inc(&t->live);
	return item;
}

static void slk_item_free(struct rcu_head *rcu)
{
	kfree(container_of(rcu, struct slk_item, rcu));
}

static void slk_item_put(struct slk_item *item)
{
	if (refcount_dec_and_test(&item->entry.refs)) {
		atomic_dec(&item->t->live);
		call_rcu(&item->rcu, slk_item_free);
	}
}

static int slk_item_add(struct slk_item *item)
{
	return slk_registry_add(&item->t->table, &item->entry);
}

static struct slk_item *slk_item_listed(struct slk_table *t, int n)
{
	struct slk_item *item = slk_item_new(t, n);

	KUNIT_EXPECT_EQ(t->test, slk_item_add(item), 0);
	return item;
}

static void slk_item_destroy(void *arg)
{
	struct slk_item *item = arg;

	slk_registry_remove(&item->t->table, &item->entry);
	slk_item_put(item);
}

static struct slk_item *slk_item_find(struct slk_table *t, int n)
{
	struct slk_key key = slk_key_of(n);

	return slk_item_of(slk_registry_find(&t->table, &key));
}

/* Return: what a lookup finds, only to be compared. */
static void *slk_peek(struct slk_table *t, int n)
{
	struct slk_item *item = slk_item_find(t, n);

	if (item)
		slk_item_put(item);
	return item;
}

static void slk_table_teardown(void *table)
{
	struct slk_table *t = table;

	KUNIT_EXPECT_EQ(t->test, atomic_read(&t->live), 0);
	slk_registry_exit(&t->table);
	rcu_barrier();
}

static int slk_table_setup(struct kunit *test)
{
	struct slk_table *t = slk_test_alloc(test, sizeof(*t));

	slk_need_two_cpus(test);
	t->test = test;
	test->priv = t;
	KUNIT_ASSERT_EQ(test, slk_registry_init(&t->table), 0);
	slk_defer(test, slk_table_teardown, t);
	return 0;
}

static void slk_entry_init_counts_one(struct kunit *test)
{
	struct slk_item *item = slk_item_new(test->priv, 1);

	KUNIT_EXPECT_EQ(test, slk_refs(item), 1);
	KUNIT_EXPECT_TRUE(test, slk_entry_is_private(&item->entry));
	slk_item_put(item);
}

static void slk_stay_in_lookup(void *table)
{
	struct slk_table *t = table;

	rcu_read_lock();
	slk_gate_pass(&t->gate);
	rcu_read_unlock();
}

static void slk_entry_is_private_after_lookups_end(struct kunit *test)
{
	struct slk_table *t = test->priv;
	struct slk_item *item = slk_item_listed(t, 1);

	KUNIT_EXPECT_FALSE(test, slk_entry_is_private(&item->entry));
	slk_gate_close(&t->gate);
	slk_start_thread(test, SLK_THERE, slk_stay_in_lookup, t);
	slk_gate_await(test, &t->gate);
	slk_registry_remove(&t->table, &item->entry);
	start_poll_synchronize_rcu();
	KUNIT_EXPECT_FALSE(test, slk_happens_soon(slk_entry_is_private(&item->entry)));
	KUNIT_EXPECT_TRUE(test, slk_gate_open(&t->gate));
	SLK_AWAIT(test, slk_entry_is_private(&item->entry));

	/* Only now may it have a new key. */
	item->entry.key = slk_key_of(2);
	KUNIT_EXPECT_EQ(test, slk_item_add(item), 0);
	KUNIT_EXPECT_NULL(test, slk_peek(t, 1));
	KUNIT_EXPECT_PTR_EQ(test, slk_peek(t, 2), item);
	slk_item_destroy(item);
}

static void slk_registry_add_takes_a_reference(struct kunit *test)
{
	struct slk_item *item = slk_item_listed(test->priv, 1);

	KUNIT_EXPECT_EQ(test, slk_refs(item), 2);
	slk_item_destroy(item);
}

static void slk_registry_add_refuses_taken_key(struct kunit *test)
{
	struct slk_table *t = test->priv;
	struct slk_item *first = slk_item_listed(t, 1), *second = slk_item_new(t, 1);

	KUNIT_EXPECT_EQ(test, slk_item_add(second), -EEXIST);
	KUNIT_EXPECT_EQ(test, slk_refs(second), 1);
	KUNIT_EXPECT_TRUE(test, slk_entry_is_private(&second->entry));
	slk_item_destroy(second);
	KUNIT_EXPECT_PTR_EQ(test, slk_peek(t, 1), first);
	slk_item_destroy(first);
}

static void slk_add_item(void *item)
{
	struct slk_table *t = ((struct slk_item *)item)->t;

	if (!slk_item_add(item))
		atomic_inc(&t->wins);
}

static void slk_add_many(void *items)
{
	int i;

	for (i = 0; i < SLK_MANY; i++)
		slk_in_softirq(slk_add_item, ((struct slk_item **)items)[i]);
}

static void slk_registry_add_one_winner_per_key(struct kunit *test)
{
	struct slk_item **items = slk_test_alloc(test, 2 * SLK_MANY * sizeof(*items));
	struct slk_table *t = test->priv;
	struct slk_party *rival;
	int i;

	for (i = 0; i < 2 * SLK_MANY; i++)
		items[i] = slk_item_new(t, i % SLK_MANY);
	rival = slk_start_thread(test, SLK_THERE, slk_add_many, items + SLK_MANY);
	slk_add_many(items);
	slk_join(rival);

	KUNIT_EXPECT_EQ(test, atomic_read(&t->wins), SLK_MANY);
	for (i = 0; i < SLK_MANY; i++)
		KUNIT_EXPECT_EQ(test, slk_refs(items[i]) + slk_refs(items[i + SLK_MANY]), 3);
	for (i = 0; i < 2 * SLK_MANY; i++)
		slk_item_destroy(items[i]);
}

static void slk_registry_remove_drops_once(struct kunit *test)
{
	struct slk_table *t = test->priv;
	struct slk_item *item = slk_item_listed(t, 1), *successor;

	slk_registry_remove(&t->table, &item->entry);
	KUNIT_EXPECT_EQ(test, slk_refs(item), 1);
	KUNIT_EXPECT_NULL(test, slk_peek(t, 1));

	successor = slk_item_listed(t, 1);
	slk_registry_remove(&t->table, &item->entry);
	KUNIT_EXPECT_EQ(test, slk_refs(item), 1);
	KUNIT_EXPECT_PTR_EQ(test, slk_peek(t, 1), successor);
	slk_item_put(item);
	slk_item_destroy(successor);
}

static void slk_remove_after_gate(void *table)
{
	struct slk_table *t = table;

	slk_gate_pass(&t->gate);
	slk_registry_remove(&t->table, &t->item->entry);
}

/* The test holds the bucket's lock, which stops the removal just short of unlisting. */
static void slk_registry_remove_unlists_first(struct kunit *test)
{
	struct slk_table *t = test->priv;
	struct rhash_lock_head __rcu **bucket;
	struct bucket_table *buckets;
	struct slk_party *remover;
	bool started, dropped;
	unsigned long flags;

	t->item = slk_item_listed(t, 1);
	slk_gate_close(&t->gate);
	remover = slk_start_softirq(test, SLK_THERE, slk_remove_after_gate, t);
	slk_gate_await(test, &t->gate);

	rcu_read_lock();
	buckets = rcu_dereference(t->table.tbl);
	bucket = rht_bucket_var(buckets, rht_head_hashfn(&t->table, buckets, &t->item->entry.node,
							 t->table.p));
	flags = rht_lock(buckets, bucket);
	slk_gate_open(&t->gate);
	/* It marks the entry just before it wants the bucket. */
	started = slk_spin_until(!data_race(t->item->entry.listed));
	dropped = slk_happens_soon(slk_refs(t->item) < 2);
	rht_unlock(buckets, bucket, flags);
	rcu_read_unlock();

	slk_join(remover);
	KUNIT_EXPECT_TRUE(test, started);
	KUNIT_EXPECT_FALSE(test, dropped);
	slk_item_put(t->item);
}

static void slk_registry_find_needs_the_whole_key(struct kunit *test)
{
	struct slk_table *t = test->priv;
	struct slk_item *item = slk_item_listed(t, 1);
	int i;

	for (i = 0; i < sizeof(struct slk_key); i++) {
		struct slk_key key = slk_key_of(1);

		((u8 *)&key)[i] ^= 1;
		KUNIT_EXPECT_NULL(test, slk_registry_find(&t->table, &key));
	}
	slk_item_destroy(item);
}

static void slk_find_first(void *table)
{
	struct slk_table *t = table;

	t->item = slk_item_find(t, 1);
}

/* A softirq finds it, another CPU destroys it, and the finder is the one to free. */
static void slk_registry_find_outlives_destruction(struct kunit *test)
{
	struct slk_table *t = test->priv;
	struct slk_item *item = slk_item_listed(t, 1);

	slk_in_softirq(slk_find_first, t);
	slk_join(slk_start_thread(test, SLK_THERE, slk_item_destroy, item));
	rcu_barrier();

	KUNIT_ASSERT_PTR_EQ(test, t->item, item);
	KUNIT_ASSERT_EQ(test, slk_refs(t->item), 1);
	KUNIT_EXPECT_EQ(test, atomic_read(&t->live), 1);
	slk_item_put(t->item);
}

/* As a lookup sees an entry that was destroyed after it had read the bucket. */
static void slk_registry_find_skips_the_dying(struct kunit *test)
{
	struct slk_table *t = test->priv;
	struct slk_item *item = slk_item_listed(t, 1);

	refcount_set(&item->entry.refs, 0);
	KUNIT_EXPECT_NULL(test, slk_item_find(t, 1));
	refcount_set(&item->entry.refs, 2);
	slk_item_destroy(item);
}

static void slk_find_and_check(void *table)
{
	struct slk_table *t = table;
	int n;

	for (n = 0; n < 2; n++) {
		struct slk_item *item = slk_item_find(t, n);

		if (!item) {
			/* Key 0 stays listed throughout. */
			if (n == 0)
				atomic_inc(&t->wrong);
			continue;
		}
		if (item->entry.key.rport != htons(n))
			atomic_inc(&t->wrong);
		slk_item_put(item);
	}
}

static void slk_find_until_opened(void *table)
{
	struct slk_table *t = table;

	do {
		slk_in_softirq(slk_find_and_check, t);
		atomic_inc(&t->wins);
		cond_resched();
	} while (atomic_read(&t->gate.state));
}

static void slk_registry_find_beside_churn(struct kunit *test)
{
	struct slk_table *t = test->priv;
	struct slk_item *fixed = slk_item_listed(t, 0);
	struct slk_party *finder;
	int i;

	slk_gate_close(&t->gate);
	finder = slk_start_thread(test, SLK_THERE, slk_find_until_opened, t);
	SLK_AWAIT(test, atomic_read(&t->wins));
	for (i = 0; i < SLK_ROUNDS; i++)
		slk_item_destroy(slk_item_listed(t, 1));
	slk_gate_open(&t->gate);
	slk_join(finder);
	KUNIT_EXPECT_EQ(test, atomic_read(&t->wrong), 0);
	slk_item_destroy(fixed);
}

/* Mark up to @max more entries in @seen. Each must come with a reference. */
static void slk_walk(struct slk_table *t, struct rhashtable_iter *iter, unsigned long *seen,
		     int max)
{
	struct slk_item *item;

	rhashtable_walk_start(iter);
	while (max-- && (item = slk_item_of(slk_registry_next(iter)))) {
		if (slk_refs(item) != 3)
			atomic_inc(&t->wrong);
		__set_bit(ntohs(item->entry.key.rport), seen);
		slk_item_put(item);
	}
	rhashtable_walk_stop(iter);
	KUNIT_EXPECT_EQ(t->test, atomic_read(&t->wrong), 0);
}

static void slk_registry_next_skips_the_dying(struct kunit *test)
{
	struct slk_table *t = test->priv;
	struct rhashtable_iter iter;
	struct slk_item *items[3];
	unsigned long seen = 0;
	int i;

	for (i = 0; i < ARRAY_SIZE(items); i++)
		items[i] = slk_item_listed(t, i);
	refcount_set(&items[1]->entry.refs, 0);
	rhashtable_walk_enter(&t->table, &iter);
	slk_walk(t, &iter, &seen, INT_MAX);
	rhashtable_walk_exit(&iter);
	refcount_set(&items[1]->entry.refs, 2);

	KUNIT_EXPECT_EQ(test, seen, BIT(0) | BIT(2));
	for (i = 0; i < ARRAY_SIZE(items); i++)
		slk_item_destroy(items[i]);
}

static void slk_registry_next_survives_resize(struct kunit *test)
{
	DECLARE_BITMAP(seen, SLK_MANY) = {};
	struct slk_table *t = test->priv;
	struct rhashtable_iter iter;
	int i;

	slk_defer(test, slk_item_destroy, slk_item_listed(t, 0));
	rhashtable_walk_enter(&t->table, &iter);
	slk_walk(t, &iter, seen, 1);
	for (i = 1; i < SLK_MANY; i++)
		slk_defer(test, slk_item_destroy, slk_item_listed(t, i));
	while (flush_work(&t->table.run_work))
		;
	slk_walk(t, &iter, seen, INT_MAX);
	rhashtable_walk_exit(&iter);
	KUNIT_EXPECT_EQ(test, bitmap_weight(seen, SLK_MANY), SLK_MANY);
}

static struct kunit_case slk_registry_cases[] = {
	KUNIT_CASE(slk_entry_init_counts_one),
	KUNIT_CASE(slk_entry_is_private_after_lookups_end),
	KUNIT_CASE(slk_registry_add_takes_a_reference),
	KUNIT_CASE(slk_registry_add_refuses_taken_key),
	KUNIT_CASE(slk_registry_add_one_winner_per_key),
	KUNIT_CASE(slk_registry_remove_drops_once),
	KUNIT_CASE(slk_registry_remove_unlists_first),
	KUNIT_CASE(slk_registry_find_needs_the_whole_key),
	KUNIT_CASE(slk_registry_find_outlives_destruction),
	KUNIT_CASE(slk_registry_find_skips_the_dying),
	KUNIT_CASE(slk_registry_find_beside_churn),
	KUNIT_CASE(slk_registry_next_skips_the_dying),
	KUNIT_CASE(slk_registry_next_survives_resize),
	{}
};

static struct kunit_suite slk_registry_suite = {
	.name = "socklock_registry",
	.init = slk_table_setup,
	.test_cases = slk_registry_cases,
};

kunit_test_suite(slk_registry_suite);
