/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The table of connections, for any thread or CPU at any time.
 *
 * - The count starts at 1, before the entry is listed.
 * - The table has a reference of its own, dropped once, after unlisting.
 * - A lookup takes its reference before it leaves RCU.
 * - The key does not change while a lookup may be reading it.
 * - Whoever drops the last reference frees, after a grace period.
 */
#ifndef _SLK_REGISTRY_H
#define _SLK_REGISTRY_H

#include <linux/rcupdate.h>
#include <linux/refcount.h>
#include <linux/rhashtable-types.h>

/**
 * struct slk_key - What names a connection in its namespace.
 * @laddr: The local address. It is 0 for a listener on every address.
 * @raddr: The peer's address, or 0 for a listener.
 * @lport: The local port.
 * @rport: The peer's port, or 0 for a listener.
 */
struct slk_key {
	__be32 laddr;
	__be32 raddr;
	__be16 lport;
	__be16 rport;
};

/**
 * struct slk_entry - The part of a connection that the table knows.
 * @node: Links it into its bucket, under the bucket's lock. Lookups follow it under RCU.
 * @key: Lookups read it under RCU, so it is written only while slk_entry_is_private().
 * @refs: The references to the whole connection.
 * @listed: Whether it is in the table. The connection's socket lock guards it.
 * @unlisted_at: The RCU cookie of when it last left the table. Guarded as @listed is.
 */
struct slk_entry {
	struct rhash_head node;
	struct slk_key key;
	refcount_t refs;
	bool listed;
	unsigned long unlisted_at;
};

int slk_registry_init(struct rhashtable *table);
void slk_registry_exit(struct rhashtable *table);
void slk_entry_init(struct slk_entry *e);
bool slk_entry_is_private(const struct slk_entry *e);
int slk_registry_add(struct rhashtable *table, struct slk_entry *e);
void slk_registry_remove(struct rhashtable *table, struct slk_entry *e);
struct slk_entry *slk_registry_find(struct rhashtable *table, const struct slk_key *key);
void slk_registry_resume(struct rhashtable_iter *iter) __acquires(RCU);
struct slk_entry *slk_registry_next(struct rhashtable_iter *iter);

#endif
