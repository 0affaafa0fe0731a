// SPDX-License-Identifier: GPL-2.0
/* Making and freeing connections, and their side of the lock's contract. */
#include <linux/rhashtable.h>
#include <linux/wait_bit.h>

#include "ip/port.h"
#include "listen.h"

static struct kmem_cache *slk_conn_cache __ro_after_init;

static void slk_op_hold(slk_socket_lock_t *lk)
{
	slk_conn_get(slk_conn_of_lock(lk));
}

static void slk_op_put(slk_socket_lock_t *lk)
{
	slk_conn_put(slk_conn_of_lock(lk));
}

static const struct slk_lock_ops slk_conn_lock_ops = {
	.receive	= slk_input,
	.flush		= slk_input_flush,
	.hold		= slk_op_hold,
	.put		= slk_op_put,
};

/* Context: as @gfp allows. Return: a closed connection with one reference. */
struct slk_conn *slk_conn_alloc(struct slk_net *sn, struct slk_user *user, gfp_t gfp)
{
	static atomic64_t last_id;
	struct slk_conn *c = kmem_cache_zalloc(slk_conn_cache, gfp);

	if (!c)
		return NULL;
	slk_lock_init(&c->lock, &slk_conn_lock_ops, &sn->stats->lock,
		      atomic64_inc_return(&last_id));
	c->lock.state = TCP_CLOSE;
	slk_entry_init(&c->entry);
	c->sn = sn;
	c->user = user;
	c->holder = SLK_NEW;
	c->opt.sndbuf = SLK_DEFAULT_SNDBUF;
	c->opt.rcvbuf = SLK_DEFAULT_RCVBUF;
	c->writable = true;
	INIT_LIST_HEAD(&c->sendbuf.chunks);
	INIT_LIST_HEAD(&c->sendbuf.spent);
	INIT_LIST_HEAD(&c->sibling);
	__skb_queue_head_init(&c->recvbuf.queue);
	__skb_queue_head_init(&c->recvbuf.out_of_order);
	slk_timer_init(&c->send_timer, &c->lock);
	slk_timer_init(&c->ack_timer, &c->lock);
	slk_timer_init(&c->idle_timer, &c->lock);

	atomic_inc(&sn->conns);
	slk_count(sn, SLK_STAT_connections);
	return c;
}

static void slk_conn_free_rcu(struct rcu_head *rcu)
{
	struct slk_conn *c = container_of(rcu, struct slk_conn, rcu);

	slk_listen_free(c);
	if (c->watcher)
		c->watcher->free(c->watcher);
	kmem_cache_free(slk_conn_cache, c);
}

/* Context: any. The last reference must not be dropped with the lock held. */
void slk_conn_put(struct slk_conn *c)
{
	struct slk_net *sn = c->sn;

	if (!refcount_dec_and_test(&c->entry.refs))
		return;
	WARN_ON_ONCE(c->entry.listed);
	WARN_ON_ONCE(c->sk);
	WARN_ON_ONCE(c->quota != SLK_QUOTA_NONE);
	WARN_ON_ONCE(!skb_queue_empty(&c->lock.backlog));
	slk_recvbuf_purge(c);
	slk_drop_route(c);
	slk_conn_drop_port(c);
	slk_count_add(sn, SLK_STAT_connections, -1);
	call_rcu(&c->rcu, slk_conn_free_rcu);

	/* Once the count is zero, only RCU keeps @sn: see slk_net_exit(). */
	rcu_read_lock();
	if (atomic_dec_and_test(&sn->conns)) {
		slk_hook_remove_later(sn);
		wake_up_var(&sn->conns);
	}
	rcu_read_unlock();
}

void slk_conn_drop_port(struct slk_conn *c)
{
	if (c->port)
		slk_port_put(c->port);
	c->port = NULL;
	if (c->sk)
		inet_sk(c->sk)->inet_num = 0;
}

/* Writable means a third of the buffer is free, so that writers work in bulk. */
void slk_conn_update_writable(struct slk_conn *c)
{
	bool writable = true;

	/* Most ACKs empty the buffer, and then its limit need not be worked out. */
	if (c->sendbuf.len)
		writable = c->sendbuf.len <= slk_sendbuf_limit(c) / 3 * 2;
	if (writable == c->writable)
		return;
	WRITE_ONCE(c->writable, writable);
	if (writable && c->sk)
		c->sk->sk_write_space(c->sk);
}

/* End every connection that one walk of the registry finds. Context: process. */
static void slk_conns_end_some(struct slk_net *sn)
{
	struct rhashtable_iter iter;
	struct slk_entry *e;

	rhashtable_walk_enter(&sn->registry, &iter);
	rhashtable_walk_start(&iter);
	while ((e = slk_registry_next(&iter))) {
		struct slk_conn *c = slk_conn_of_entry(e);

		/* The walk is under RCU, and taking the lock may sleep. */
		rhashtable_walk_stop(&iter);
		slk_lock_sock(&c->lock);
		slk_dismiss(c);
		slk_release_sock(&c->lock);
		slk_conn_put(c);
		cond_resched();
		slk_registry_resume(&iter);
	}
	rhashtable_walk_stop(&iter);
	rhashtable_walk_exit(&iter);
}

/* End them, and wait until they are freed. Context: process; no descriptor in @sn. */
void slk_conns_end_all(struct slk_net *sn)
{
	/* Each removal can make a walk miss the next entry in the same bucket. */
	while (atomic_read(&sn->registry.nelems)) {
		slk_conns_end_some(sn);
		cond_resched();
	}
	/* A timer that found us owning has a reference until its next try. */
	wait_var_event(&sn->conns, !atomic_read(&sn->conns));
}

int slk_conns_net_init(struct slk_net *sn)
{
	get_random_bytes(&sn->secret, sizeof(sn->secret));
	return slk_registry_init(&sn->registry);
}

void slk_conns_net_exit(struct slk_net *sn)
{
	slk_registry_exit(&sn->registry);
}

int __init slk_conns_init(void)
{
	slk_conn_cache = KMEM_CACHE(slk_conn, SLAB_HWCACHE_ALIGN | SLAB_ACCOUNT);
	if (!slk_conn_cache)
		return -ENOMEM;
	return 0;
}

void slk_conns_exit(void)
{
	rcu_barrier();
	kmem_cache_destroy(slk_conn_cache);
}
