// SPDX-License-Identifier: GPL-2.0
/* listen() and accept(). */
#include "socket.h"

int slk_listen(struct socket *sock, int backlog)
{
	struct slk_conn *c = slk_lock_to_rename(sock);
	struct inet_sock *inet = inet_sk(sock->sk);
	int err = -EINVAL;

	if (sock->state == SS_UNCONNECTED)
		err = slk_reserve(c, inet->inet_rcv_saddr, inet->inet_num, inet->sk.sk_reuse) ?:
		      slk_listen_start(c, backlog);
	if (!err)
		WRITE_ONCE(c->shutdown, 0);
	slk_release_sock(&c->lock);
	return err;
}

/* Return: a child with a reference, NULL if there is none, or an error. */
static struct slk_conn *slk_accept_one(struct slk_conn *l)
{
	struct slk_conn *c;

	slk_lock_socket(l);
	c = l->lock.state == TCP_LISTEN ? slk_listen_dequeue(l) : ERR_PTR(-EINVAL);
	slk_release_sock(&l->lock);
	return c;
}

int slk_accept(struct socket *sock, struct socket *new, SLK_ACCEPT_PARAMS)
{
	long timeo = sock_rcvtimeo(sock->sk, SLK_ACCEPT_FLAGS & O_NONBLOCK);
	struct slk_conn *l = slk_sock_conn(sock), *c;
	DEFINE_WAIT_FUNC(wait, woken_wake_function);
	struct sock *payer = NULL;

	/*
	 * Not slk_sleep(): a child wakes us without its listener's lock, so we
	 * must be on the queue before we look.
	 */
	add_wait_queue(sk_sleep(sock->sk), &wait);
	while (!(c = slk_accept_one(l)) && timeo && !signal_pending(current))
		timeo = wait_woken(&wait, TASK_INTERRUPTIBLE, timeo);
	remove_wait_queue(sk_sleep(sock->sk), &wait);
	if (!c)
		return timeo ? sock_intr_errno(timeo) : -EAGAIN;
	if (IS_ERR(c))
		return PTR_ERR(c);

	/* As in Linux, the caller's cgroup pays from now on. A new sock tells which that is. */
	if (mem_cgroup_sockets_enabled)
		payer = sk_alloc(c->sn->net, PF_INET, GFP_KERNEL, &slk_proto, 1);
	slk_lock_sock(&c->lock);
	sock_graft(c->sk, new);
	new->state = SS_CONNECTED;
	slk_sock_attach(c);
	if (payer) {
		slk_mem_set_payer(c, payer);
		sk_free(payer);
	}
	/* It may have closed its window for lack of memory, and of a reader. */
	if (c->starved)
		slk_update_window(c);
	slk_release_sock(&c->lock);
	return 0;
}
