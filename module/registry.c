// SPDX-License-Identifier: GPL-2.0
#include <linux/rhashtable.h>

#include "registry.h"

static const struct rhashtable_params slk_registry_params = {
	.head_offset		= offsetof(struct slk_entry, node),
	.key_offset		= offsetof(struct slk_entry, key),
	.key_len		= sizeof(struct slk_key),
	.automatic_shrinking	= true,
};

/* Context: process. */
int slk_registry_init(struct rhashtable *table)
{
	return rhashtable_init(table, &slk_registry_params);
}

/* Context: process, with the table empty. */
void slk_registry_exit(struct rhashtable *table)
{
	WARN_ON(atomic_read(&table->nelems));
	rhashtable_destroy(table);
}

/* The caller gets the first reference. */
void slk_entry_init(struct slk_entry *e)
{
	*e = (struct slk_entry){ .unlisted_at = get_completed_synchronize_rcu() };
	refcount_set(&e->refs, 1);
}

/* Is it unlisted, and has every lookup that could see it ended? */
bool slk_entry_is_private(const struct slk_entry *e)
{
	return !e->listed && poll_state_synchronize_rcu(e->unlisted_at);
}

/*
 * Context: any, with a reference.
 * Return: 0, -EEXIST if the key is taken, or another errno for lack of memory.
 */
int slk_registry_add(struct rhashtable *table, struct slk_entry *e)
{
	int err;

	if (WARN_ON_ONCE(!slk_entry_is_private(e)))
		return -EINVAL;
	refcount_inc(&e->refs);
	err = rhashtable_lookup_insert_fast(table, &e->node, slk_registry_params);
	if (err) {
		refcount_dec(&e->refs);
		return err;
	}
	e->listed = true;
	return 0;
}

/* Context: any, with a reference, so that the table's is not the last. */
void slk_registry_remove(struct rhashtable *table, struct slk_entry *e)
{
	if (!e->listed)
		return;
	e->listed = false;
	rhashtable_remove_fast(table, &e->node, slk_registry_params);
	e->unlisted_at = get_state_synchronize_rcu();
	refcount_dec(&e->refs);
}

/*
 * Context: any.
 * Return: the entry with a reference, or NULL. It may have been unlisted since.
 */
struct slk_entry *slk_registry_find(struct rhashtable *table, const struct slk_key *key)
{
	struct slk_entry *e;

	rcu_read_lock();
	e = rhashtable_lookup(table, key, slk_registry_params);
	if (e && !refcount_inc_not_zero(&e->refs))
		e = NULL;
	rcu_read_unlock();
	return e;
}

/* rhashtable_walk_start(), for a walk that has been stopped part of the way. */
void slk_registry_resume(struct rhashtable_iter *iter)
	__acquires(RCU)
{
	/*
	 * After a resize the walk starts again. Older kernels would still follow its
	 * pointer to the last entry, which may have been freed by now.
	 */
	if (rhashtable_walk_start_check(iter) == -EAGAIN)
		iter->p = NULL;
}

/*
 * A walk that meets a resize may repeat entries, and one that meets a removal
 * may miss some.
 *
 * Context: between rhashtable_walk_start() and rhashtable_walk_stop().
 * Return: the next entry with a reference, or NULL at the end.
 */
struct slk_entry *slk_registry_next(struct rhashtable_iter *iter)
{
	struct slk_entry *e;

	while ((e = rhashtable_walk_next(iter))) {
		/* The only error says that a resize has started the walk again. */
		if (IS_ERR(e))
			continue;
		if (refcount_inc_not_zero(&e->refs))
			return e;
	}
	return NULL;
}
