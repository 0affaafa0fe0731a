// SPDX-License-Identifier: GPL-2.0
/* Which ports are in use, which of them have a listener, and freeing them from any context. */
#include <linux/slab.h>

#include "compat.h"
#include "placeholder.h"
#include "port.h"

/**
 * struct slk_ports - The ports of one namespace.
 * @sn: The namespace. Constant.
 * @mutex: Guards @listening, and is held while dead ports are freed.
 * @listening: The ports that have a listener.
 * @dead: The ports that have lost their last reference. Any context may add to it.
 * @reap_work: Frees those.
 */
struct slk_ports {
	struct slk_net *sn;
	struct mutex mutex;	/* comes after the socket lock */
	struct rb_root listening;
	struct llist_head dead;
	struct work_struct reap_work;
};

/*
 * Listeners are sorted by port and then by address, and two that would collide are
 * equal. That is still an order, since a listener on every address is alone on its port.
 */
static int slk_listener_cmp(const void *key, const struct rb_node *node)
{
	const struct slk_port *b = rb_entry(node, struct slk_port, listening);
	const struct slk_port *a = key;

	if (a->num != b->num)
		return ntohs(a->num) - ntohs(b->num);
	if (!a->addr || !b->addr)
		return 0;
	return memcmp(&a->addr, &b->addr, sizeof(a->addr));
}

static int slk_listener_node_cmp(struct rb_node *node, const struct rb_node *other)
{
	return slk_listener_cmp(rb_entry(node, struct slk_port, listening), other);
}

/* Context: @ports->mutex held. */
static bool slk_port_has_listener(struct slk_ports *ports, __be32 addr, __be16 num)
{
	struct slk_port key = { .addr = addr, .num = num };

	return rb_find(&key, &ports->listening, slk_listener_cmp);
}

/* SO_REUSEADDR: join the connections that an earlier server, on either stack, has left. */
static int slk_port_share(struct slk_net *sn, struct sock *placeholder, __be32 addr, u16 num)
{
	struct sock *probe = slk_placeholder_create(sn->net);
	int err = -EADDRINUSE;

	if (IS_ERR(probe))
		return PTR_ERR(probe);
	mutex_lock(&sn->ports->mutex);
	if (slk_port_has_listener(sn->ports, addr, htons(num)))
		goto unlock;
	err = slk_placeholder_bind_beside(placeholder, addr, num);
	if (err)
		goto unlock;
	/* One of Linux's sockets may have begun to listen just then. A second bind meets it. */
	err = slk_placeholder_bind_beside(probe, addr, num);
unlock:
	mutex_unlock(&sn->ports->mutex);
	slk_placeholder_free(probe);
	return err;
}

static int slk_port_bind(struct slk_net *sn, struct sock *placeholder, __be32 addr, u16 num,
			 bool reuse)
{
	int err = slk_placeholder_bind(placeholder, addr, num);

	if (err) {
		/* What is in the way may be a dead port of ours. */
		slk_ports_reap(sn);
		err = slk_placeholder_bind(placeholder, addr, num);
	}
	if (err) {
		if (reuse && num)
			return slk_port_share(sn, placeholder, addr, num);
		return err;
	}
	if (reuse)
		slk_placeholder_allow_sharing(placeholder);
	else
		slk_placeholder_shrink(placeholder);
	return 0;
}

/*
 * Reserve port @num, or any for 0. The caller has checked the user's right to it.
 * Context: process. Return: the port with one reference, or bind()'s error.
 */
struct slk_port *slk_port_reserve(struct slk_net *sn, __be32 addr, u16 num, bool reuse)
{
	struct slk_port *port = kzalloc(sizeof(*port), GFP_KERNEL_ACCOUNT);
	int err;

	if (!port)
		return ERR_PTR(-ENOMEM);
	port->placeholder = slk_placeholder_create(sn->net);
	if (IS_ERR(port->placeholder)) {
		err = PTR_ERR(port->placeholder);
		goto free_port;
	}
	err = slk_port_bind(sn, port->placeholder, addr, num, reuse);
	if (err)
		goto free_placeholder;

	refcount_set(&port->refs, 1);
	port->sn = sn;
	port->addr = addr;
	port->num = inet_sk(port->placeholder)->inet_sport;
	slk_count(sn, SLK_STAT_ports);
	return port;

free_placeholder:
	slk_placeholder_free(port->placeholder);
free_port:
	kfree(port);
	return ERR_PTR(err);
}

/* Context: any. Freeing a placeholder sleeps, so that is left to slk_ports_reap(). */
void slk_port_put(struct slk_port *port)
{
	struct slk_ports *ports = port->sn->ports;

	if (!refcount_dec_and_test(&port->refs))
		return;
	/* If the list was not empty, the work is on its way already. */
	if (llist_add(&port->dead, &ports->dead))
		schedule_work(&ports->reap_work);
}

/* On return every port that was dead is free. Context: process. */
void slk_ports_reap(struct slk_net *sn)
{
	struct slk_ports *ports = sn->ports;
	struct slk_port *port, *next;

	mutex_lock(&ports->mutex);
	llist_for_each_entry_safe(port, next, llist_del_all(&ports->dead), dead) {
		slk_placeholder_free(port->placeholder);
		kfree(port);
		slk_count_add(sn, SLK_STAT_ports, -1);
		cond_resched();
	}
	mutex_unlock(&ports->mutex);
}

static void slk_ports_reap_work(struct work_struct *work)
{
	slk_ports_reap(container_of(work, struct slk_ports, reap_work)->sn);
}

/* Of the sockets that share a port, only one may listen. Context: process. */
int slk_port_listen(struct slk_port *port)
{
	struct slk_ports *ports = port->sn->ports;
	int err = 0;

	mutex_lock(&ports->mutex);
	if (rb_find_add(&port->listening, &ports->listening, slk_listener_node_cmp))
		err = -EADDRINUSE;
	mutex_unlock(&ports->mutex);
	return err;
}

/* Context: process. */
void slk_port_unlisten(struct slk_port *port)
{
	struct slk_ports *ports = port->sn->ports;

	mutex_lock(&ports->mutex);
	rb_erase(&port->listening, &ports->listening);
	mutex_unlock(&ports->mutex);
}

/*
 * Nothing will listen on @port again, so a server on Linux's TCP may start beside
 * the connections that remain, if they had SO_REUSEADDR. Context: process.
 */
void slk_port_yield(struct slk_port *port)
{
	slk_placeholder_yield(port->placeholder);
}

/*
 * Is @key a connection of Linux's? One can be on a port that we share. One in TIME-WAIT
 * counts only with @time_wait.
 * Context: any.
 */
bool slk_linux_has(struct net *net, const struct slk_key *key, int ifindex, bool time_wait)
{
	struct sock *sk;
	bool has;

	rcu_read_lock();
	sk = inet_lookup_established(net, key->raddr, key->rport, key->laddr, key->lport, ifindex);
	rcu_read_unlock();
	if (!sk)
		return false;
	has = time_wait || READ_ONCE(sk->sk_state) != TCP_TIME_WAIT;
	sock_gen_put(sk);
	return has;
}

int slk_ports_net_init(struct slk_net *sn)
{
	struct slk_ports *ports = kzalloc(sizeof(*ports), GFP_KERNEL);

	if (!ports)
		return -ENOMEM;
	ports->sn = sn;
	mutex_init(&ports->mutex);
	ports->listening = RB_ROOT;
	init_llist_head(&ports->dead);
	INIT_WORK(&ports->reap_work, slk_ports_reap_work);
	sn->ports = ports;
	return 0;
}

/* Context: process, after the last connection has dropped its port. */
void slk_ports_net_exit(struct slk_net *sn)
{
	flush_work(&sn->ports->reap_work);
	kfree(sn->ports);
}
