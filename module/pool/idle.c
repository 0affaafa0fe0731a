// SPDX-License-Identifier: GPL-2.0
/*
 * The idle lists, and the three parties that unlist: the taker, the idle timer
 * and the wake-up. Lists belong to possible CPUs and takers search them all,
 * so a CPU that goes offline strands nothing.
 */
#include <linux/cred.h>

#include "compat.h"
#include "pool.h"
#include "uapi/socklock.h"

#define CREATE_TRACE_POINTS
#include "trace.h"

static struct workqueue_struct *slk_pool_wq __ro_after_init;

/* Would its next user start a conversation of its own? Context: lock held. */
static bool slk_is_reusable(const struct slk_conn *c)
{
	if (c->lock.state != TCP_ESTABLISHED)
		return false;
	if (c->shutdown)
		return false;
	if (c->recvbuf.len)
		return false;
	/* The peer may have sent data that is out of order, or that we had to drop. */
	return c->rcv.max == c->rcv.nxt;
}

/* Context: the owner, while unlisted. Others may only be adding to the count. */
static void slk_set_cpu(struct slk_idle *idle, int cpu)
{
	int old = slk_claim_cpu(atomic64_read(&idle->claim));

	atomic64_add(SLK_CLAIM_CPU(cpu) - SLK_CLAIM_CPU(old), &idle->claim);
}

/**
 * struct slk_idle_key - What the lists are sorted by.
 * @addr: The peer's address.
 * @port: The peer's port. It is wide so that there is no padding for memcmp() to compare.
 * @user: Who parked the connection.
 */
struct slk_idle_key {
	__be32 addr;
	u32 port;
	kuid_t user;
};

static struct slk_idle_key slk_idle_key(const struct slk_key *key, kuid_t user)
{
	return (struct slk_idle_key){ .addr = key->raddr, .port = ntohs(key->rport), .user = user };
}

/* Context: the list's lock. A parked connection has no descriptor, so its key cannot change. */
static int slk_idle_cmp(const void *key, const struct rb_node *node)
{
	const struct slk_idle *idle = rb_entry(node, struct slk_idle, node);
	struct slk_idle_key its = slk_idle_key(&idle->conn->entry.key, idle->user);

	return memcmp(key, &its, sizeof(its));
}

/* A new one goes before its equals. */
static bool slk_idle_goes_before(struct rb_node *new, const struct rb_node *node)
{
	const struct slk_idle *idle = rb_entry(new, struct slk_idle, node);
	struct slk_idle_key key = slk_idle_key(&idle->conn->entry.key, idle->user);

	return slk_idle_cmp(&key, node) <= 0;
}

/* Context: the owner. */
static void slk_list(struct slk_idle *idle, int cpu)
{
	struct slk_conn *c = idle->conn;
	struct slk_idle_list *list = per_cpu_ptr(c->sn->pool, cpu);

	spin_lock(&list->lock);
	slk_conn_get(c);
	rb_add(&idle->node, &list->conns, slk_idle_goes_before);
	atomic64_or(SLK_CLAIM_LISTED, &idle->claim);
	spin_unlock(&list->lock);

	/* The timer is set last. If it ran before the listing, it would find itself stale. */
	slk_conn_get(c);
	if (mod_delayed_work(slk_pool_wq, &idle->timer, max_t(long, idle->deadline - jiffies, 0)))
		slk_conn_put(c);
}

/* It is parked no longer. Context: the owner, having unlisted it. */
static void slk_unpark(struct slk_idle *idle)
{
	slk_set_cpu(idle, -1);
	/* This cannot stop work that has started; slk_unlist() turns that away. */
	if (cancel_delayed_work(&idle->timer))
		slk_conn_put(idle->conn);
}

/* Close it as close() would have. Context: as slk_unpark(). */
static void slk_discard(struct slk_idle *idle, enum slk_stat why)
{
	struct slk_conn *c = idle->conn;

	trace_slk_pool_discard(c, slk_claim_cpu(atomic64_read(&idle->claim)));
	slk_count(c->sn, why);
	slk_unpark(idle);
	slk_close(c, false);
	slk_orphan(c);
}

/* Is it on @cpu's list? Context: that list's lock, which keeps the answer true. */
static bool slk_is_listed(struct slk_idle *idle, int cpu)
{
	return (atomic64_read(&idle->claim) & ~SLK_CLAIM_RUNNING) ==
	       (SLK_CLAIM_CPU(cpu) | SLK_CLAIM_LISTED);
}

/*
 * For the timer and the wake-up, which may run after a takeover, and even after
 * the connection has been parked again.
 *
 * Context: process. Return: the CPU whose list's reference the caller now has,
 * or -1 if the connection is not the caller's to touch.
 */
static int slk_unlist(struct slk_idle *idle, bool if_expired)
{
	int cpu = slk_claim_cpu(atomic64_read(&idle->claim));
	struct slk_conn *c = idle->conn;
	bool ours = false;

	trace_slk_pool_check(c, cpu);
	if (cpu >= 0) {
		struct slk_idle_list *list = per_cpu_ptr(c->sn->pool, cpu);

		spin_lock(&list->lock);
		ours = slk_is_listed(idle, cpu);
		if (ours && if_expired)
			ours = time_is_before_eq_jiffies(idle->deadline);
		if (ours) {
			atomic64_andnot(SLK_CLAIM_LISTED, &idle->claim);
			rb_erase(&idle->node, &list->conns);
		}
		spin_unlock(&list->lock);
	}
	if (!ours) {
		slk_count(c->sn, SLK_STAT_pool_stale);
		trace_slk_pool_stale(c, cpu);
		return -1;
	}
	trace_slk_pool_unlist(c, cpu);
	return cpu;
}

/* Context: a workqueue, with the pending timer's reference. */
static void slk_idle_expire(struct work_struct *work)
{
	struct slk_idle *idle = container_of(to_delayed_work(work), struct slk_idle, timer);
	struct slk_conn *c = idle->conn;

	if (slk_unlist(idle, true) >= 0) {
		slk_lock_sock(&c->lock);
		slk_discard(idle, SLK_STAT_pool_expired);
		slk_release_sock(&c->lock);
		slk_conn_put(c);
	}
	slk_conn_put(c);
}

/* Context: a workqueue, with the pending wake-up's reference. */
static void slk_idle_wake(struct work_struct *work)
{
	struct slk_idle *idle = container_of(work, struct slk_idle, wake);
	struct slk_conn *c = idle->conn;
	int cpu = slk_unlist(idle, false);

	if (cpu >= 0) {
		slk_lock_sock(&c->lock);
		if (slk_is_reusable(c))
			slk_list(idle, cpu);
		else
			slk_discard(idle, SLK_STAT_pool_ended);
		slk_release_sock(&c->lock);
		slk_conn_put(c);
	}
	slk_conn_put(c);
}

/* Something has happened that may end it, if it is parked. Context: lock held. */
static void slk_pool_wake(struct slk_watcher *watcher)
{
	struct slk_idle *idle = container_of(watcher, struct slk_idle, watcher);
	int cpu = slk_claim_cpu(atomic64_read(&idle->claim));

	if (cpu < 0)
		return;
	/* If that CPU is offline, the workqueue picks another. */
	slk_conn_get(idle->conn);
	if (!queue_work_on(cpu, slk_pool_wq, &idle->wake))
		slk_conn_put(idle->conn);
}

/* There is no takeover while anyone is running on it. Context: any. */
static void slk_pool_running(struct slk_watcher *watcher, int change)
{
	atomic64_add(change, &container_of(watcher, struct slk_idle, watcher)->claim);
}

static void slk_pool_free(struct slk_watcher *watcher)
{
	kfree(container_of(watcher, struct slk_idle, watcher));
}

/* SOCKLOCK_PARK. Context: the owner; sleeps. */
int slk_pool_mark(struct slk_conn *c, int idle_ms)
{
	struct slk_idle *idle = slk_idle(c);

	if (idle_ms < 0 || idle_ms > SOCKLOCK_PARK_MAX_MS)
		return -EINVAL;
	if (!slk_state_in(c, SLKF_CONNECTED))
		return -ENOTCONN;
	if (!idle) {
		idle = kzalloc(sizeof(*idle), GFP_KERNEL_ACCOUNT);
		if (!idle)
			return -ENOMEM;
		idle->watcher.running = slk_pool_running;
		idle->watcher.wake = slk_pool_wake;
		idle->watcher.free = slk_pool_free;
		idle->conn = c;
		INIT_DELAYED_WORK(&idle->timer, slk_idle_expire);
		INIT_WORK(&idle->wake, slk_idle_wake);
		/* Pairs with the acquire in slk_conn_receive(). */
		smp_store_release(&c->watcher, &idle->watcher);
	}
	idle->user = current_euid();
	idle->park_ms = idle_ms;
	return 0;
}

/* Context: the owner, in the last close(). Return: true if @c is now parked. */
bool slk_pool_park(struct slk_conn *c)
{
	/* Any CPU's list is correct; this one's is where a taker looks first. */
	int cpu = raw_smp_processor_id();
	struct slk_idle *idle = slk_idle(c);

	if (!slk_pool_marked_ms(c))
		return false;
	if (!slk_is_reusable(c))
		return false;
	if (!slk_set_holder(c, SLK_PARKED, false)) {
		slk_count(c->sn, SLK_STAT_pool_overflows);
		return false;
	}
	slk_count(c->sn, SLK_STAT_pool_parks);
	trace_slk_pool_park(c, cpu);
	idle->deadline = jiffies + msecs_to_jiffies(idle->park_ms);
	idle->park_ms = 0;
	slk_push(c, true);
	slk_set_cpu(idle, cpu);
	slk_list(idle, cpu);
	return true;
}

/*
 * From "listed on @from, nobody running" to "this CPU's, and it is running", in
 * one step: a segment that came between two would be missed.
 *
 * Context: @from's list lock.
 */
static bool slk_take_over(struct slk_idle *idle, int from)
{
	s64 quiet = SLK_CLAIM_CPU(from) | SLK_CLAIM_LISTED;
	s64 mine = SLK_CLAIM_CPU(smp_processor_id()) + 1;

	trace_slk_pool_try(idle->conn, from);
	return atomic64_try_cmpxchg_relaxed(&idle->claim, &quiet, mine);
}

/* Context: its list's lock. It has no descriptor, so its key and options cannot change. */
static bool slk_suits(const struct slk_idle *idle, const struct slk_key *want,
		      const struct slk_ip_options *taker)
{
	const struct slk_conn *c = idle->conn;
	const struct slk_key *key = &c->entry.key;

	if (want->laddr && want->laddr != key->laddr)
		return false;
	if (want->lport && want->lport != key->lport)
		return false;
	if (taker->ifindex && taker->ifindex != c->opt.ip.ifindex)
		return false;
	if (taker->mark && taker->mark != c->opt.ip.mark)
		return false;
	/* Our timer can be late by an eighth, but the server may close the connection on time. */
	return time_is_after_jiffies(idle->deadline);
}

/* Return: a match from @cpu's list, taken over, with the list's reference; or NULL. */
static struct slk_conn *slk_take_from(struct slk_net *sn, int cpu, const struct slk_key *want,
				      const struct slk_ip_options *taker)
{
	struct slk_idle_list *list = per_cpu_ptr(sn->pool, cpu);
	struct slk_idle_key key = slk_idle_key(want, taker->uid);
	struct slk_conn *c = NULL;
	struct rb_node *node;

	spin_lock(&list->lock);
	rb_for_each(node, &key, &list->conns, slk_idle_cmp) {
		struct slk_idle *idle = rb_entry(node, struct slk_idle, node);

		if (!slk_suits(idle, want, taker))
			continue;
		if (slk_take_over(idle, cpu)) {
			rb_erase(&idle->node, &list->conns);
			c = idle->conn;
			break;
		}
		slk_count(sn, SLK_STAT_pool_busy);
		trace_slk_pool_busy(idle->conn, cpu);
	}
	spin_unlock(&list->lock);
	return c;
}

/* A segment may have ended it before a wake-up could say so. Return: true if not. */
static bool slk_finish_take(struct slk_conn *c, int from)
{
	struct slk_idle *idle = slk_idle(c);
	int to = slk_claim_cpu(atomic64_read(&idle->claim));

	trace_slk_pool_claim(c, from);
	slk_lock_sock(&c->lock);
	slk_pool_running(&idle->watcher, -1);
	if (slk_is_reusable(c)) {
		slk_count(c->sn, SLK_STAT_pool_takes);
		if (from != to)
			slk_count(c->sn, SLK_STAT_pool_takeovers);
		trace_slk_pool_take(c, from);
		slk_unpark(idle);
		return true;
	}
	slk_discard(idle, SLK_STAT_pool_ended);
	slk_release_sock(&c->lock);
	slk_conn_put(c);
	return false;
}

/*
 * Context: process.
 * Return: a connection that @taker's user parked, and that has all that is nonzero
 * in @want and @taker; or NULL. The caller has a reference and owns the lock,
 * and must give the connection its next holder.
 */
struct slk_conn *slk_pool_take(struct slk_net *sn, const struct slk_key *want,
			       const struct slk_ip_options *taker)
{
	int first = raw_smp_processor_id();
	struct slk_conn *c;
	int cpu;

	for_each_cpu_wrap(cpu, cpu_possible_mask, first) {
		while ((c = slk_take_from(sn, cpu, want, taker))) {
			if (slk_finish_take(c, cpu))
				return c;
		}
	}
	slk_count(sn, SLK_STAT_pool_misses);
	return NULL;
}

int slk_pool_net_init(struct slk_net *sn)
{
	int cpu;

	sn->pool = alloc_percpu(struct slk_idle_list);
	if (!sn->pool)
		return -ENOMEM;
	for_each_possible_cpu(cpu) {
		struct slk_idle_list *list = per_cpu_ptr(sn->pool, cpu);

		spin_lock_init(&list->lock);
		list->conns = RB_ROOT;
	}
	return 0;
}

/* The lists are empty by now: ending a parked connection wakes it, and that unlists it. */
void slk_pool_net_exit(struct slk_net *sn)
{
	free_percpu(sn->pool);
}

int __init slk_pool_init(void)
{
	slk_pool_wq = alloc_workqueue("socklock_pool", WQ_PERCPU, 0);
	if (!slk_pool_wq)
		return -ENOMEM;
	return 0;
}

/* Also waits for work that has dropped its last reference but not yet returned. */
void slk_pool_exit(void)
{
	destroy_workqueue(slk_pool_wq);
}
