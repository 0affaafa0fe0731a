// SPDX-License-Identifier: GPL-2.0
/* listen() and accept(). */
#include "socket.h"

/* Context: the owner. */
static int slk_listen_owned(struct socket *sock, struct slk_conn *c, int backlog)
{
	struct inet_sock *inet = inet_sk(sock->sk);
	int err;

	if (sock->state != SS_UNCONNECTED)
		return -EINVAL;
	err = slk_reserve(c, inet->inet_rcv_saddr, inet->inet_num, sock->sk->sk_reuse);
	if (err)
		return err;
	err = slk_listen_start(c, backlog);
	if (err)
		return err;
	WRITE_ONCE(c->shutdown, 0);
	return 0;
}

int slk_listen(struct socket *sock, int backlog)
{
	struct slk_conn *c = slk_lock_to_rename(sock);
	int err = slk_listen_owned(sock, c, backlog);

	slk_release_sock(&c->lock);
	return err;
}

/* Return: a child with a reference, NULL if there is none, or an error. */
static struct slk_conn *slk_accept_one(struct slk_conn *l)
{
	struct slk_conn *c = ERR_PTR(-EINVAL);

	slk_lock_and_sync(l);
	if (l->lock.state == TCP_LISTEN)
		c = slk_listen_dequeue(l);
	slk_release_sock(&l->lock);
	return c;
}

/*
 * This cannot use slk_sleep(), which needs the waker to hold our lock. A child wakes us
 * without it, so we must be on the wait queue before we look.
 * Return: a child with a reference, or an error.
 */
static struct slk_conn *slk_wait_for_child(struct socket *sock, long timeo)
{
	DEFINE_WAIT_FUNC(wait, woken_wake_function);
	struct slk_conn *c;

	add_wait_queue(sk_sleep(sock->sk), &wait);
	for (;;) {
		c = slk_accept_one(slk_sock_conn(sock));
		if (c)
			break;
		if (!timeo) {
			c = ERR_PTR(-EAGAIN);
			break;
		}
		if (signal_pending(current)) {
			c = ERR_PTR(sock_intr_errno(timeo));
			break;
		}
		timeo = wait_woken(&wait, TASK_INTERRUPTIBLE, timeo);
	}
	remove_wait_queue(sk_sleep(sock->sk), &wait);
	return c;
}

int slk_accept(struct socket *sock, struct socket *new, SLK_ACCEPT_PARAMS)
{
	long timeo = sock_rcvtimeo(sock->sk, SLK_ACCEPT_FLAGS & O_NONBLOCK);
	struct slk_conn *c = slk_wait_for_child(sock, timeo);

	if (IS_ERR(c))
		return PTR_ERR(c);

	slk_lock_sock(&c->lock);
	sock_graft(c->sk, new);
	new->state = SS_CONNECTED;
	slk_sock_attach(c);
	slk_mem_charge_to_caller(c);
	/* Without a reader it may have closed its window for lack of memory. Now it has one. */
	if (c->starved)
		slk_update_window(c);
	slk_release_sock(&c->lock);
	return 0;
}
