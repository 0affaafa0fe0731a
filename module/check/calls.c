// SPDX-License-Identifier: GPL-2.0
/* The tree of the calls that the checked modules have made. */
#include <linux/hashtable.h>
#include <linux/sizes.h>
#include <linux/vmalloc.h>

#include "calls.h"
#include "check.h"

#define CHK_MAX_CALLS	SZ_256K

static DEFINE_HASHTABLE(chk_call_table, 15);
static struct chk_call *chk_calls;
static unsigned int chk_nr_calls;

static struct chk_call *chk_call_find(const struct chk_call *parent, unsigned long site,
				      unsigned long function)
{
	struct chk_call *call;

	hash_for_each_possible_rcu_notrace(chk_call_table, call, node, site ^ (long)parent) {
		if (call->parent == parent && call->site == site && call->function == function)
			return call;
	}
	return NULL;
}

static noinline struct chk_call *chk_call_add(const struct chk_call *parent, unsigned long site,
					      unsigned long function)
{
	struct chk_call *call;

	guard(raw_spinlock_irqsave)(&chk_lock);
	/* Another context may have added it since we looked. */
	call = chk_call_find(parent, site, function);
	if (call)
		return call;
	if (chk_nr_calls == CHK_MAX_CALLS) {
		chk_lose(CHK_LOST_CALLS);
		return NULL;
	}
	call = &chk_calls[chk_nr_calls];
	call->parent = parent;
	call->site = site;
	call->function = function;
	hash_add_rcu(chk_call_table, &call->node, site ^ (long)parent);
	chk_nr_calls++;
	return call;
}

/**
 * chk_call_get() - find a call in the tree, or add it
 * @parent: The call that makes it, or NULL.
 * @site: The address to which it returns.
 * @function: An address near the start of the function that is called.
 *
 * Context: Any but an NMI. Takes chk_lock if the call is new.
 * Return: The call, or NULL if the table is full.
 */
const struct chk_call *chk_call_get(const struct chk_call *parent, unsigned long site,
				    unsigned long function)
{
	const struct chk_call *call = chk_call_find(parent, site, function);

	if (call)
		return call;
	return chk_call_add(parent, site, function);
}

/* The log numbers calls from 1, and has 0 for none. */
unsigned int chk_call_number(const struct chk_call *call)
{
	if (!call)
		return 0;
	return call - chk_calls + 1;
}

/* The caller holds chk_lock. It can then read this many with chk_call_at(), without it. */
unsigned int chk_calls_count(void)
{
	return chk_nr_calls;
}

const struct chk_call *chk_call_at(unsigned int index)
{
	return &chk_calls[index];
}

int chk_calls_init(void)
{
	chk_calls = vcalloc(CHK_MAX_CALLS, sizeof(*chk_calls));
	if (!chk_calls)
		return -ENOMEM;
	return 0;
}

void chk_calls_exit(void)
{
	vfree(chk_calls);
}
