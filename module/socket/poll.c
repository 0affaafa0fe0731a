// SPDX-License-Identifier: GPL-2.0
/* poll(), select() and epoll. No lock is taken, so an owner delays none of them. */
#include <linux/poll.h>

#include "lock/state.h"
#include "socket.h"

static __poll_t slk_poll_listener(struct slk_conn *l)
{
	/* Pairs with the release in slk_queue_create(). */
	struct slk_accept_queue *q = smp_load_acquire(&l->queue);

	if (q && READ_ONCE(q->nr_ready))
		return EPOLLIN | EPOLLRDNORM;
	return 0;
}

static bool slk_readable(const struct sock *sk, const struct slk_conn *c)
{
	/* SO_RCVLOWAT must not ask for more than the window, or than there is memory for. */
	int most = slk_max_window(c) / 2;

	if (READ_ONCE(c->starved))
		most = 1;
	return READ_ONCE(c->recvbuf.len) >= sock_rcvlowat(sk, 0, most);
}

__poll_t slk_poll(struct file *file, struct socket *sock, poll_table *wait)
{
	struct slk_conn *c = slk_sock_conn(sock);
	struct sock *sk = sock->sk;
	__poll_t mask = 0;
	u8 shutdown;
	int state;

	/* Its barrier pairs with the wakers' in skwq_has_sleeper(). */
	sock_poll_wait(file, sock, wait);

	/* Both can show an end, so both are read before the barrier, and the error after. */
	shutdown = READ_ONCE(c->shutdown);
	state = slk_read_state(&c->lock);
	if (state == TCP_LISTEN)
		return slk_poll_listener(c);
	if (READ_ONCE(sk->sk_err))
		mask |= EPOLLERR;

	if (shutdown == SHUTDOWN_MASK || state == TCP_CLOSE)
		mask |= EPOLLHUP;
	if (shutdown & RCV_SHUTDOWN)
		mask |= EPOLLIN | EPOLLRDNORM | EPOLLRDHUP;
	if (BIT(state) & SLKF_OPENING)
		return mask;
	if (slk_readable(sk, c))
		mask |= EPOLLIN | EPOLLRDNORM;
	if ((shutdown & SEND_SHUTDOWN) || READ_ONCE(c->writable))
		mask |= EPOLLOUT | EPOLLWRNORM;
	return mask;
}
