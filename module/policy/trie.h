/* SPDX-License-Identifier: GPL-2.0 */
/* A map from byte strings to verdicts. Any number of callers may use it at once. */
#ifndef _SLK_POLICY_TRIE_H
#define _SLK_POLICY_TRIE_H

#include "arena.h"

#define SLK_TRIE_TRIES	16

/* Context: any. Return: a verdict, or -EAGAIN if writers spoiled every try. */
static inline int slk_trie_lookup(const struct slk_arena *a, const char *path, size_t len)
{
	int i, verdict;

	for (i = 0; i < SLK_TRIE_TRIES; i++) {
		verdict = socklock_policy_try(a, path, len);
		if (verdict != -EAGAIN)
			return verdict;
	}
	return -EAGAIN;
}

/* Context: process; these may sleep. */
struct slk_arena *slk_trie_create(unsigned int limit_kb, struct slk_user *user);
int slk_trie_set(struct slk_arena *a, const struct socklock_rule *rule);
int slk_trie_forget(struct slk_arena *a, const struct socklock_rule *rule);
int slk_trie_next(struct slk_arena *a, struct socklock_rule *rule);

#endif
