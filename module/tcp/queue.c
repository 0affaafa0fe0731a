// SPDX-License-Identifier: GPL-2.0
/*
 * A listener's queues of children. A listener may lock a child, never the reverse:
 * a child reaches its listener only through the accept queue's spinlock.
 */
#include "ip/port.h"
#include "listen.h"
#include "sock.h"

static void slk_queue_open(struct slk_conn *l, bool open, u32 backlog)
{
	spin_lock_bh(&l->queue->lock);
	l->queue->open = open;
	l->queue->backlog = backlog;
	spin_unlock_bh(&l->queue->lock);
}

/* The queue stays until the connection is freed, since poll() reads it without a lock. */
static int slk_queue_create(struct slk_conn *l)
{
	struct slk_accept_queue *q = kzalloc(sizeof(*q), GFP_KERNEL_ACCOUNT);

	if (!q)
		return -ENOMEM;
	spin_lock_init(&q->lock);
	INIT_LIST_HEAD(&q->half_open);
	INIT_LIST_HEAD(&q->ready);
	/* Pairs with the acquire in slk_poll_listener(). */
	smp_store_release(&l->queue, q);
	return 0;
}

/* Context: the RCU callback that frees @l, which need never have listened. */
void slk_listen_free(struct slk_conn *l)
{
	kfree(l->queue);
}

static int slk_enter_listen(struct slk_conn *l)
{
	int err = slk_port_listen(l->port);

	if (err)
		return err;
	l->entry.key = (struct slk_key){ .laddr = l->port->addr, .lport = l->port->num };
	if (slk_registry_add(&l->sn->registry, &l->entry)) {
		slk_port_unlisten(l->port);
		return -ENOMEM;
	}
	slk_set_state(l, TCP_LISTEN);
	slk_sock_show_key(l);
	return 0;
}

/* Listen on l->port, or change the backlog. Context: the owner; sleeps. */
int slk_listen_start(struct slk_conn *l, u32 backlog)
{
	int err;

	if (!l->queue) {
		err = slk_queue_create(l);
		if (err)
			return err;
	}
	if (l->lock.state == TCP_CLOSE) {
		err = slk_enter_listen(l);
		if (err)
			return err;
	}
	slk_queue_open(l, true, backlog);
	return 0;
}

/* Return: the oldest child in @list, with the list's reference, or NULL. */
static struct slk_conn *slk_queue_pop(struct slk_accept_queue *q, struct list_head *list, u32 *nr)
{
	struct slk_conn *c;

	spin_lock_bh(&q->lock);
	c = list_first_entry_or_null(list, struct slk_conn, sibling);
	if (c) {
		list_del_init(&c->sibling);
		WRITE_ONCE(*nr, *nr - 1);
	}
	spin_unlock_bh(&q->lock);
	return c;
}

/* Return: a child for accept(), with a reference, or NULL. */
struct slk_conn *slk_listen_dequeue(struct slk_conn *l)
{
	return slk_queue_pop(l->queue, &l->queue->ready, &l->queue->nr_ready);
}

/* Reset every child in @list. Context: the listener's owner; sleeps. */
static void slk_queue_reset(struct slk_accept_queue *q, struct list_head *list, u32 *nr)
{
	struct slk_conn *c;

	while ((c = slk_queue_pop(q, list, nr))) {
		slk_lock_sock_nested(&c->lock, SINGLE_DEPTH_NESTING);
		slk_close(c, true);
		slk_orphan(c);
		slk_release_sock(&c->lock);
		slk_conn_put(c);
		cond_resched();
	}
}

/* Close the listener and reset its children. Context: the owner; sleeps. */
void slk_listen_stop(struct slk_conn *l)
{
	struct slk_accept_queue *q = l->queue;

	/* From here on, no child moves to the ready list. */
	slk_queue_open(l, false, 0);
	slk_queue_reset(q, &q->ready, &q->nr_ready);
	slk_queue_reset(q, &q->half_open, &q->nr_half_open);
	/* Unlisted first, so that the next listener finds the key free. */
	slk_registry_remove(&l->sn->registry, &l->entry);
	slk_port_unlisten(l->port);
	if (!l->keep_port)
		slk_port_yield(l->port);
	slk_end(l, 0);
}

/*
 * Make the new connection @c a half-open child of @l. With @force it needs no place in
 * the quota. Context: both locks held. Return: false if the quota is full.
 */
bool slk_child_adopt(struct slk_conn *l, struct slk_conn *c, bool force)
{
	struct slk_accept_queue *q = l->queue;

	if (!slk_set_holder(c, SLK_HALF_OPEN, force))
		return false;
	c->port = l->port;
	refcount_inc(&c->port->refs);
	c->listener = slk_conn_get(l);
	spin_lock_bh(&q->lock);
	list_add_tail(&slk_conn_get(c)->sibling, &q->half_open);
	WRITE_ONCE(q->nr_half_open, q->nr_half_open + 1);
	spin_unlock_bh(&q->lock);
	return true;
}

/* Context: @q->lock held. While @q is open, that keeps the listener from dropping its sock. */
static enum slk_stat slk_child_make_ready(struct slk_accept_queue *q, struct slk_conn *c)
{
	struct sock *listening;

	if (!q->open)
		return SLK_STAT_drop_accept_full;
	if (slk_accept_queue_is_full(q))
		return SLK_STAT_drop_accept_full;
	if (!slk_sock_clone(c))
		return SLK_STAT_drop_no_memory;
	/* Even with the quota used up, a listener's descriptor pays for one child. */
	if (!slk_set_holder(c, SLK_QUEUED, q->nr_ready == 0)) {
		slk_sock_drop(c);
		return SLK_STAT_drop_accept_full;
	}
	list_move_tail(&c->sibling, &q->ready);
	WRITE_ONCE(q->nr_half_open, q->nr_half_open - 1);
	WRITE_ONCE(q->nr_ready, q->nr_ready + 1);
	listening = c->listener->sk;
	listening->sk_data_ready(listening);
	return SLK_OK;
}

/* The handshake is complete. Return: why @c cannot wait for accept(), if so. */
enum slk_stat slk_child_enqueue(struct slk_conn *c)
{
	struct slk_accept_queue *q = c->listener->queue;
	enum slk_stat drop;

	spin_lock_bh(&q->lock);
	drop = slk_child_make_ready(q, c);
	spin_unlock_bh(&q->lock);
	if (drop)
		return drop;
	slk_count(c->sn, SLK_STAT_passive_opens);
	slk_conn_put(c->listener);
	c->listener = NULL;
	return SLK_OK;
}

/* The half-open child @c has ended, so its listener lets go of it. */
void slk_child_forget(struct slk_conn *c)
{
	struct slk_accept_queue *q = c->listener->queue;

	spin_lock_bh(&q->lock);
	/* A closing listener has already taken it off, and has the list's reference. */
	if (!list_empty(&c->sibling)) {
		list_del_init(&c->sibling);
		WRITE_ONCE(q->nr_half_open, q->nr_half_open - 1);
		slk_conn_put(c);	/* the list's; our caller has another */
	}
	spin_unlock_bh(&q->lock);
	slk_conn_put(c->listener);
	c->listener = NULL;
}
