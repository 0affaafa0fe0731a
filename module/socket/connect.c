// SPDX-License-Identifier: GPL-2.0
/* connect(), which gives a socket a peer or takes it away again. */
#include "ip/port.h"
#include "policy/policy.h"
#include "pool/pool.h"
#include "socket.h"

/* Back to how socket() or bind() left it. Context: the owner. */
void slk_disconnect(struct socket *sock, struct slk_conn *c)
{
	if (c->lock.state == TCP_LISTEN)
		slk_listen_stop(c);
	else if (c->lock.state == TCP_TIME_WAIT)
		slk_end(c, 0);
	else
		slk_abort(c, ECONNRESET);
	slk_recvbuf_purge(c);
	slk_conn_update_writable(c);
	c->rcv.fin = false;
	slk_pool_unmark(c);
	inet_sk(sock->sk)->inet_dport = 0;
	if (!(sock->sk->sk_userlocks & SOCK_BINDADDR_LOCK))
		inet_reset_saddr(sock->sk);
	WRITE_ONCE(c->shutdown, 0);
	sock->state = SS_UNCONNECTED;
	slk_sk(sock->sk)->disconnects++;
}

/* Ask the cgroup's programs, which may change @addr or bind @sk. Fills in @key. */
int slk_connect_key(struct sock *sk, struct sockaddr_in *addr, struct slk_key *key)
{
	int err = slk_run_connect4(sk, addr);

	if (err)
		return err;
	if (addr->sin_family != AF_INET)
		return -EAFNOSUPPORT;
	*key = (struct slk_key){
		.laddr	= inet_sk(sk)->inet_rcv_saddr,
		.lport	= htons(inet_sk(sk)->inet_num),
		.raddr	= addr->sin_addr.s_addr,
		.rport	= addr->sin_port,
	};
	return 0;
}

/* Let routing fill in the addresses that @key leaves at 0. */
static int slk_choose_addresses(struct slk_conn *c, struct slk_key *key)
{
	struct dst_entry *dst = slk_wire_route(c->sn, &c->opt.ip, key);

	if (IS_ERR(dst))
		return PTR_ERR(dst);
	/* This is not the connection's route yet, since rules may route by the local port. */
	dst_release(dst);
	return 0;
}

/* Complete @key with a local port, which is reserved now unless bind() has done that. */
static int slk_choose_port(struct slk_conn *c, struct slk_key *key)
{
	int err = slk_reserve(c, key->laddr, ntohs(key->lport), false);

	if (err == -EADDRINUSE)
		return -EADDRNOTAVAIL;
	if (err)
		return err;
	if (c->port->addr)
		key->laddr = c->port->addr;
	key->lport = c->port->num;
	return 0;
}

/* Choose the rest of @key, and send the SYN. Context: the owner. */
static int slk_connect_start(struct slk_conn *c, struct slk_key *key)
{
	bool bound = c->port;
	int err;

	err = slk_choose_addresses(c, key);
	if (err)
		return err;
	if (!slk_policy_allows_connect(c->sn, key->raddr, key->rport))
		return -EACCES;
	err = slk_choose_port(c, key);
	if (err)
		return err;
	/* A port from bind() may be shared with Linux, which may have this very connection. */
	if (bound && slk_linux_has(c->sn->net, key, c->opt.ip.ifindex, true))
		return -EADDRNOTAVAIL;

	c->entry.key = *key;
	WRITE_ONCE(c->shutdown, 0);
	WRITE_ONCE(c->sk->sk_err, 0);
	slk_set_soft_error(c, 0);
	err = slk_ensure_route(c);
	if (err)
		goto drop_port;
	err = slk_open_active(c);
	if (err)
		goto drop_route;
	return 0;

drop_route:
	slk_drop_route(c);
drop_port:
	if (!bound)
		slk_conn_drop_port(c);
	return err;
}

/* Wait for the handshake. Return: as connect(), but -EAGAIN if the time is up. */
static int slk_connect_wait(struct socket *sock, long timeo)
{
	struct slk_conn *c = slk_sock_conn(sock);
	int err;

	while (slk_state_in(c, SLKF_OPENING)) {
		err = slk_sock_sleep(sock->sk, &timeo);
		if (err)
			return err;
	}
	if (c->lock.state == TCP_CLOSE) {
		err = slk_sock_error_or(sock->sk, -ECONNABORTED);
		slk_disconnect(sock, c);
		return err;
	}
	sock->state = SS_CONNECTED;
	return 0;
}

/* sock->state remembers what connect() has reported so far. Context: the owner. */
static int slk_connect_owned(struct socket *sock, struct sockaddr_in *addr, int len, long timeo)
{
	struct slk_conn *c = slk_sock_conn(sock);
	int unfinished = -EALREADY;
	struct slk_key key;
	int err;

	if (sock->state == SS_CONNECTED)
		return -EISCONN;
	if (c->lock.state == TCP_LISTEN)
		return -EISCONN;
	if (sock->state == SS_UNCONNECTED) {
		if (len < sizeof(*addr))
			return -EINVAL;
		err = slk_connect_key(sock->sk, addr, &key);
		/* The cgroup's programs may have set options, even if they refused. */
		slk_options_sync(c);
		if (err)
			return err;
		err = slk_connect_start(c, &key);
		if (err)
			return err;
		sock->state = SS_CONNECTING;
		unfinished = -EINPROGRESS;
	}
	err = slk_connect_wait(sock, timeo);
	if (err == -EAGAIN)
		return unfinished;
	return err;
}

int slk_connect(struct socket *sock, struct sockaddr_unsized *uaddr, int len, int flags)
{
	struct sockaddr_in *addr = (struct sockaddr_in *)uaddr;
	long timeo = sock_sndtimeo(sock->sk, flags & O_NONBLOCK);
	struct slk_conn *c;
	int err = 0;

	if (len < sizeof(addr->sin_family))
		return -EINVAL;
	c = slk_lock_to_rename(sock);
	if (addr->sin_family == AF_UNSPEC)
		slk_disconnect(sock, c);
	else
		err = slk_connect_owned(sock, addr, len, timeo);
	slk_release_sock(&c->lock);
	return err;
}
