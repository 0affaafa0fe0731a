// SPDX-License-Identifier: GPL-2.0
/* Buffers are charged, in whole pages, to the user's quota and to the sock's cgroup. */
#include <linux/memcontrol.h>

#include "compat.h"
#include "conn.h"

/*
 * Is @sk's cgroup, or one above it, past @percent of its limit? No more than @pages
 * of what it uses are counted.
 */
static bool slk_cgroup_is_past(const struct sock *sk, unsigned int percent, unsigned long pages)
{
#ifdef CONFIG_MEMCG
	struct page_counter *pc;

	if (!sk->sk_memcg)
		return false;
	for (pc = &sk->sk_memcg->memory; pc; pc = pc->parent)
		if (min(page_counter_read(pc), pages) * 100 > READ_ONCE(pc->max) * percent)
			return true;
#endif
	return false;
}

/*
 * A cgroup grants any charge in softirq, where it cannot reclaim. Page cache keeps
 * many a cgroup at its limit, so we refuse for it only well past that.
 * Test: memory_limit_bounds_unread_data_and_loses_none, in selftests/socket/cgroup.c.
 */
static bool slk_cgroup_is_overdrawn(const struct sock *sk)
{
	if (!sk)
		return false;
	return slk_cgroup_is_past(sk, 125, ULONG_MAX);
}

/*
 * Buffers cannot be reclaimed, so if they filled the cgroup its programs would be killed.
 * They stop growing at a quarter of it, since windows that are already open may double that.
 * A module cannot read the cgroup's own figure for buffers, so the user's stands in.
 */
bool slk_mem_is_tight(const struct slk_conn *c)
{
	unsigned long kb;

	if (!c->sk)
		return false;
	kb = slk_quota_held(c->user, SLK_QUOTA_BUFFER_KB);
	return slk_cgroup_is_past(c->sk, 25, kb * SZ_1K / PAGE_SIZE);
}

/*
 * Make the cgroup's charge cover @bytes. With bottom halves off, only cgroup v1 can refuse.
 * Nothing stays in sk_forward_alloc, since generic code may give that back as unused.
 */
static bool slk_cgroup_pay(struct slk_conn *c, u32 bytes)
{
	int more = PAGE_ALIGN(bytes) - c->cgroup_paid;

	if (!c->sk)
		return true;
	if (more < 0) {
		sk_mem_uncharge(c->sk, -more);
	} else if (more > 0) {
		if (!__sk_mem_schedule(c->sk, more, SK_MEM_RECV))
			return false;
		sk_mem_charge(c->sk, more);
	}
	c->cgroup_paid += more;
	return true;
}

/* The same for the user's. */
static bool slk_user_pay(struct slk_conn *c, u32 bytes)
{
	long more_kb = ((long)PAGE_ALIGN(bytes) - c->user_paid) / SZ_1K;

	if (more_kb < 0) {
		slk_quota_uncharge(c->user, SLK_QUOTA_BUFFER_KB, -more_kb);
	} else if (more_kb > 0) {
		if (!slk_quota_charge(c->user, SLK_QUOTA_BUFFER_KB, more_kb))
			return false;
	}
	c->user_paid = PAGE_ALIGN(bytes);
	return true;
}

/* Charge all that @c holds to its sock's cgroup, whatever the limit. */
void slk_mem_charge_cgroup(struct slk_conn *c)
{
	local_bh_disable();
	slk_cgroup_pay(c, c->memory);
	local_bh_enable();
}

/* @c is about to lose its sock, which is all that ties it to a cgroup. */
void slk_mem_uncharge_cgroup(struct slk_conn *c)
{
	slk_cgroup_pay(c, 0);
}

#ifdef CONFIG_MEMCG
/*
 * From now on @memcg pays, for what @c already holds too. The sock takes over the caller's
 * reference to @memcg, which may be NULL for nobody.
 *
 * A child's sock is cloned in a softirq and gets no cgroup. Linux's TCP sets one in accept(),
 * with functions that most kernels do not export. So we set sk_memcg, and rely on the core
 * charging that cgroup, and dropping one reference to it with the sock. If it does not,
 * accept_charges_its_caller or closed_child_lets_go_of_both_cgroups fails, in
 * selftests/socket/cgroup.c.
 */
static void slk_mem_set_cgroup(struct slk_conn *c, struct mem_cgroup *memcg)
{
	struct mem_cgroup *old = c->sk->sk_memcg;

	if (memcg != old) {
		slk_mem_uncharge_cgroup(c);
		c->sk->sk_memcg = memcg;
		slk_mem_charge_cgroup(c);
	}
	mem_cgroup_put(old);
}

/* The listener's cgroup pays until accept(), so that waiting children are not free. */
void slk_mem_charge_to_listener(struct slk_conn *c)
{
	struct mem_cgroup *memcg = c->listener->sk->sk_memcg;

	if (memcg)
		css_get(&memcg->css);
	slk_mem_set_cgroup(c, memcg);
}

/* Does @memcg account for sockets? The root never does, and cgroup v1 only when asked to. */
static bool slk_cgroup_pays_for_sockets(struct mem_cgroup *memcg)
{
	if (!parent_mem_cgroup(memcg))
		return false;
	if (cgroup_subsys_on_dfl(memory_cgrp_subsys))
		return true;
	return slk_memcg1_tcpmem_active(memcg);
}

/* Return: the cgroup that a new socket of the caller's would get, with a reference, or NULL. */
static struct mem_cgroup *slk_callers_cgroup(void)
{
	struct mem_cgroup *memcg;

	if (!mem_cgroup_sockets_enabled)
		return NULL;
	rcu_read_lock();
	memcg = mem_cgroup_from_task(current);
	if (!slk_cgroup_pays_for_sockets(memcg))
		memcg = NULL;
	else if (!css_tryget(&memcg->css))
		memcg = NULL;
	rcu_read_unlock();
	return memcg;
}

/* As in Linux, the cgroup of whoever calls accept() pays from then on. Context: the owner. */
void slk_mem_charge_to_caller(struct slk_conn *c)
{
	slk_mem_set_cgroup(c, slk_callers_cgroup());
}
#else
void slk_mem_charge_to_listener(struct slk_conn *c)
{
}

void slk_mem_charge_to_caller(struct slk_conn *c)
{
}
#endif

/* Make the charges cover c->memory. Return: false if a limit does not allow that. */
static bool slk_mem_pay(struct slk_conn *c)
{
	/* The sock counts in an int. */
	if (c->memory >= INT_MAX - SZ_1M)
		return false;
	if (!slk_user_pay(c, c->memory))
		return false;
	if (!slk_cgroup_pay(c, c->memory))
		return false;
	return !slk_cgroup_is_overdrawn(c->sk);
}

/*
 * Return: true if @c may hold @bytes more, and is now charged for them.
 *
 * @force is for a socket's only buffer, without which it could not progress. The cgroup
 * is then charged past its limit. The user is not, so other users lose no room by it.
 */
bool slk_mem_charge(struct slk_conn *c, u32 bytes, bool force)
{
	c->memory += bytes;
	slk_count_add(c->sn, SLK_STAT_buffer_bytes, bytes);
	if (slk_mem_pay(c))
		return true;
	if (force) {
		slk_mem_charge_cgroup(c);
		return true;
	}
	slk_mem_uncharge(c, bytes);
	return false;
}

void slk_mem_uncharge(struct slk_conn *c, u32 bytes)
{
	c->memory -= bytes;
	slk_count_add(c->sn, SLK_STAT_buffer_bytes, -(s64)bytes);
	slk_user_pay(c, c->memory);
	slk_cgroup_pay(c, c->memory);
}
