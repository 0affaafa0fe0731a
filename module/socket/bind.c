// SPDX-License-Identifier: GPL-2.0
/*
 * bind() and the calls that read a name. Linux's own code checks the address and
 * runs the cgroup's programs, and calls back for the port.
 */
#include "ip/port.h"
#include "socket.h"

/* Wait until the grace period that @cookie stands for has passed. */
static void slk_wait_for_lookups(unsigned long cookie)
{
	/* One synchronize_rcu() is not always enough, if an expedited one overlaps it. */
	while (!poll_state_synchronize_rcu(cookie))
		synchronize_rcu();
}

/* Could bind(), listen() or connect() give @sock a new key now? Context: the owner. */
static bool slk_may_rename(const struct socket *sock)
{
	return sock->state == SS_UNCONNECTED && slk_sock_conn(sock)->lock.state == TCP_CLOSE;
}

/*
 * Become the owner, for a call that may give the socket a new key.
 *
 * If it had a key before, a softirq may have found it by that key and be about to deliver a
 * segment. That must be over before we become the owner. Otherwise the segment would wait in
 * the backlog, and be handled after the key has changed. So asking RCU while we own the lock
 * proves nothing: we let go, wait, and then check that the key was not used again meanwhile.
 */
struct slk_conn *slk_lock_to_rename(struct socket *sock)
{
	unsigned long waited_for = get_completed_synchronize_rcu();
	struct slk_conn *c = slk_sock_conn(sock);

	slk_lock_sock(&c->lock);
	while (slk_may_rename(sock) && c->entry.unlisted_at != waited_for) {
		waited_for = c->entry.unlisted_at;
		slk_release_sock(&c->lock);
		slk_wait_for_lookups(waited_for);
		slk_lock_sock(&c->lock);
	}
	/* A cgroup program may have set options at the end of socket(). */
	slk_options_sync(c);
	return c;
}

/* Reserve port @num, or any for 0, unless @c has a port already. Context: the owner. */
int slk_reserve(struct slk_conn *c, __be32 addr, u16 num, bool reuse)
{
	struct slk_port *port = c->port;

	if (!port)
		port = slk_port_reserve(c->sn, addr, num, reuse);
	if (IS_ERR(port)) {
		/* Forget a number that bpf_bind() asked for. */
		inet_sk(c->sk)->inet_num = 0;
		return PTR_ERR(port);
	}
	c->port = port;
	inet_sk(c->sk)->inet_num = ntohs(port->num);
	return 0;
}

/* Linux's bind() asks for the port here. Context: the owner, of Linux's lock too. */
int slk_get_port(struct sock *sk, unsigned short num)
{
	struct slk_sock *ssk = slk_sk(sk);

	if (sk->sk_socket->state != SS_UNCONNECTED)
		return -EINVAL;
	if (ssk->binding)
		return slk_reserve(ssk->conn, ssk->inet.inet_rcv_saddr, num, sk->sk_reuse);
	/* A cgroup program called bpf_bind(), and may not sleep. connect() will reserve it. */
	ssk->inet.inet_num = num;
	return 0;
}

/* A cgroup program has refused the bind(). Context: as slk_get_port(). */
void slk_put_port(struct sock *sk)
{
	slk_conn_drop_port(slk_sk(sk)->conn);
	slk_ports_reap(slk_net(sock_net(sk)));
}

int slk_bind(struct socket *sock, struct sockaddr_unsized *addr, int len)
{
	struct slk_conn *c = slk_lock_to_rename(sock);
	int err;

	slk_sk(c->sk)->binding = true;
	err = inet_bind(sock, addr, len);
	slk_sk(c->sk)->binding = false;
	c->keep_port = c->sk->sk_userlocks & SOCK_BINDPORT_LOCK;
	slk_release_sock(&c->lock);
	return err;
}

int slk_getname(struct socket *sock, struct sockaddr *addr, int peer)
{
	struct slk_conn *c = slk_sock_conn(sock);
	int ret;

	slk_lock_sock(&c->lock);
	ret = inet_getname(sock, addr, peer);
	slk_release_sock(&c->lock);
	return ret;
}
