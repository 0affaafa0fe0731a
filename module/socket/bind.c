// SPDX-License-Identifier: GPL-2.0
/*
 * bind() and the calls that read a name. Linux's own code checks the address and
 * runs the cgroup's programs, and calls back for the port.
 */
#include "ip/port.h"
#include "socket.h"

/*
 * Become the owner, for a call that may give the socket a new key. If it had
 * one before, lookups that found that must end first, and not while we own it:
 * their segments would wait in the backlog and meet the new key.
 */
struct slk_conn *slk_lock_to_rename(struct socket *sock)
{
	unsigned long ended = get_completed_synchronize_rcu();
	struct slk_conn *c = slk_sock_conn(sock);

	slk_lock_sock(&c->lock);
	/* Even if they have ended by now: that may have been since we became the owner. */
	while (sock->state == SS_UNCONNECTED && c->lock.state == TCP_CLOSE &&
	       c->entry.unlisted_at != ended) {
		ended = c->entry.unlisted_at;
		slk_release_sock(&c->lock);
		/* A cookie can miss a grace period that overlaps an expedited one. */
		while (!poll_state_synchronize_rcu(ended))
			synchronize_rcu();
		slk_lock_sock(&c->lock);
	}
	/* A cgroup program may have set options at the end of socket(). */
	slk_options_sync(c);
	return c;
}

/* Make sure of a port: @num, or any for 0. Context: the owner. */
int slk_reserve(struct slk_conn *c, __be32 addr, u16 num, bool reuse)
{
	struct slk_port *port = c->port ?: slk_port_reserve(c->sn, addr, num, reuse);

	if (IS_ERR(port)) {
		slk_conn_drop_port(c);
		return PTR_ERR(port);
	}
	c->port = port;
	inet_sk(c->sk)->inet_num = ntohs(port->num);
	return 0;
}

/* Context: the owner, of Linux's lock too. */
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
