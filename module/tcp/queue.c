// SPDX-License-Identifier: GPL-2.0
/*
 * A listener's queues of children. A listener may lock a child, never the reverse:
 * a child reaches its listener only through the accept queue's spinlock.
 */
#include "ip/port.h"
#include "listen.h"

static void slk_queue_open(struct slk_conn *l, bool open, u32 backlog)
{
	spin_lock_bh(&l->queue->lock);
	l->queue->open = open;
	l->queue->backlog = backlog;
	spin_unlock_bh(&l->queue->lock);
}

/* Listen on l->port, or change the backlog. Context: the owner; sleeps. */
int slk_listen_start(struct slk_conn *l, u32 backlog)
{
	struct slk_accept_queue *q = l->queue;
	int err;

	if (!q) {
		q = kzalloc(sizeof(*q), GFP_KERNEL_ACCOUNT);
		if (!q)
			return -ENOMEM;
		spin_lock_init(&q->lock);
		INIT_LIST_HEAD(&q->half_open);
		INIT_LIST_HEAD(&q->ready);
		/* Pairs with the acquire in slk_poll_listener(). */
		smp_store_release(&l->queue, q);
	}
	if (l->lock.state == TCP_CLOSE) {
		err = slk_port_listen(l->port);
		if (err)
			return err;
		l->entry.key = (struct slk_key){ .laddr = l->port->addr, .lport = l->port->num };
		if (slk_registry_add(&l->sn->registry, &l->entry)) {
			slk_port_unlisten(l->port);
			return -ENOMEM;
		}
		slk_set_state(l, TCP_LISTEN);
		slk_sock_name(l);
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

/* Close the listener and reset its children. Context: the owner; sleeps. */
void slk_listen_stop(struct slk_conn *l)
{
	struct slk_accept_queue *q = l->queue;
	struct slk_conn *c;

	/* From here on, no child moves to the ready list. */
	slk_queue_open(l, false, 0);
	while ((c = slk_listen_dequeue(l) ?: slk_queue_pop(q, &q->half_open, &q->nr_half_open))) {
		slk_lock_sock_nested(&c->lock, SINGLE_DEPTH_NESTING);
		slk_close(c, true);
		slk_orphan(c);
		slk_release_sock(&c->lock);
		slk_conn_put(c);
		cond_resched();
	}
	/* Unlisted first, so that the next listener finds the key free. */
	slk_registry_remove(&l->sn->registry, &l->entry);
	slk_port_unlisten(l->port);
	if (!l->keep_port)
		slk_port_yield(l->port);
	slk_end(l, 0);
}

/* @c is a new, half-open child of @l. Context: both locks held. */
void slk_child_adopt(struct slk_conn *l, struct slk_conn *c)
{
	c->port = l->port;
	refcount_inc(&c->port->refs);
	c->listener = slk_conn_get(l);
	spin_lock_bh(&l->queue->lock);
	list_add_tail(&slk_conn_get(c)->sibling, &l->queue->half_open);
	WRITE_ONCE(l->queue->nr_half_open, l->queue->nr_half_open + 1);
	spin_unlock_bh(&l->queue->lock);
}

/* The handshake is complete. Return: why @c cannot wait for accept(), if so. */
enum slk_stat slk_child_enqueue(struct slk_conn *c)
{
	struct slk_accept_queue *q = c->listener->queue;
	enum slk_stat drop = SLK_STAT_drop_accept_full;

	spin_lock_bh(&q->lock);
	if (!q->open || q->nr_ready > q->backlog)
		goto unlock;
	if (!slk_sock_clone(c)) {
		drop = SLK_STAT_drop_no_memory;
		goto unlock;
	}
	/* Even with the quota used up, a listener's descriptor pays for one child. */
	if (slk_conn_quota(c, SLK_QUOTA_UNACCEPTED) ||
	    (!q->nr_ready && slk_conn_quota(c, SLK_QUOTA_NONE))) {
		list_move_tail(&c->sibling, &q->ready);
		WRITE_ONCE(q->nr_half_open, q->nr_half_open - 1);
		WRITE_ONCE(q->nr_ready, q->nr_ready + 1);
		c->listener->sk->sk_data_ready(c->listener->sk);
		drop = SLK_OK;
	}
unlock:
	spin_unlock_bh(&q->lock);
	if (drop) {
		slk_sock_drop(c);
		return drop;
	}
	slk_count(c->sn, SLK_STAT_passive_opens);
	slk_conn_put(c->listener);
	c->listener = NULL;
	return SLK_OK;
}

/* @c has ended. If it was half-open, its listener lets go of it. */
void slk_child_forget(struct slk_conn *c)
{
	struct slk_accept_queue *q;

	if (!c->listener)
		return;
	q = c->listener->queue;
	spin_lock_bh(&q->lock);
	if (!list_empty(&c->sibling)) {
		list_del_init(&c->sibling);
		WRITE_ONCE(q->nr_half_open, q->nr_half_open - 1);
		slk_conn_put(c);	/* the list's; our caller has another */
	}
	spin_unlock_bh(&q->lock);
	slk_conn_put(c->listener);
	c->listener = NULL;
}
