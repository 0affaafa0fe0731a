// SPDX-License-Identifier: GPL-2.0
/* The set of events. Each is kept once, so a long test needs no more room than a short one. */
#include <linux/hashtable.h>
#include <linux/sizes.h>
#include <linux/vmalloc.h>

#include "context.h"
#include "watch.h"

#define CHK_MAX_EVENTS	SZ_128K

/**
 * struct chk_entry - an event in the table
 * @node: Its place in the hash table. chk_lock guards additions.
 * @event: The event, which is constant.
 */
struct chk_entry {
	struct hlist_node node;
	struct chk_event event;
};

static DEFINE_HASHTABLE(chk_event_table, 15);
static struct chk_entry *chk_entries;
static unsigned int chk_nr_events;

static u32 chk_context_flags(const struct chk_context *ctx)
{
	u32 flags = 0;

	if (ctx->is_input)
		return CHK_SOFTIRQ | CHK_RCU;
	if (current->flags & PF_KTHREAD)
		flags |= CHK_KTHREAD;
	if (rcu_preempt_depth() || softirq_count())
		flags |= CHK_RCU;
	return flags;
}

/**
 * chk_event_begin() - describe the present moment
 * @event: Filled in, with no field. Its other place is where the socket's lock was taken.
 * @kind: What is happening.
 * @ctx: The current context.
 * @watch: The socket to which it is happening.
 * @pc: Where.
 *
 * Context: Under chk_lock.
 */
void chk_event_begin(struct chk_event *event, enum chk_kind kind, struct chk_context *ctx,
		     struct chk_watch *watch, unsigned long pc)
{
	*event = (struct chk_event) {
		.at = { pc, ctx->call },
		.flags = chk_context_flags(ctx) | chk_watch_flags(watch, ctx),
		.proto = watch->proto->index,
		.kind = kind,
	};
	chk_holds_describe(ctx, watch, event);
}

static unsigned long chk_event_key(const struct chk_event *event)
{
	return event->at.pc ^ (unsigned long)event->at.call ^ (unsigned long)event->flags << 32;
}

static bool chk_events_equal(const struct chk_event *a, const struct chk_event *b)
{
	const unsigned long *x = (const unsigned long *)a;
	const unsigned long *y = (const unsigned long *)b;
	unsigned int i;

	/* This runs for each access, and the kernel's memcmp() takes several times as long. */
#pragma GCC unroll 16
	for (i = 0; i < sizeof(*a) / sizeof(*x); i++) {
		if (x[i] != y[i])
			return false;
	}
	return true;
}

/* Is the same event kept already? This takes no lock. */
bool chk_event_is_known(const struct chk_event *event)
{
	struct chk_entry *entry;

	hash_for_each_possible_rcu_notrace(chk_event_table, entry, node, chk_event_key(event)) {
		if (chk_events_equal(&entry->event, event))
			return true;
	}
	return false;
}

/**
 * chk_event_log() - keep an event, unless the same one is kept already
 * @event: The event, which is copied.
 *
 * Context: Under chk_lock.
 */
void chk_event_log(const struct chk_event *event)
{
	struct chk_entry *entry;

	if (chk_event_is_known(event))
		return;
	if (chk_nr_events == CHK_MAX_EVENTS) {
		chk_lose(CHK_LOST_EVENTS);
		return;
	}
	entry = &chk_entries[chk_nr_events];
	entry->event = *event;
	hash_add_rcu(chk_event_table, &entry->node, chk_event_key(event));
	chk_nr_events++;
}

/* The caller holds chk_lock. It can then read this many with chk_event_at(), without it. */
unsigned int chk_events_count(void)
{
	return chk_nr_events;
}

const struct chk_event *chk_event_at(unsigned int index)
{
	return &chk_entries[index].event;
}

int chk_events_init(void)
{
	chk_entries = vcalloc(CHK_MAX_EVENTS, sizeof(*chk_entries));
	if (!chk_entries)
		return -ENOMEM;
	return 0;
}

void chk_events_exit(void)
{
	vfree(chk_entries);
}
