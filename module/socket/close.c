// SPDX-License-Identifier: GPL-2.0
/* shutdown() and close(). */
#include "ip/port.h"
#include "pool/pool.h"
#include "socket.h"

/* Is @c a listener or a handshake that shutdown(@how) gives up? */
static bool slk_shutdown_gives_up(const struct slk_conn *c, int how)
{
	if (c->lock.state == TCP_LISTEN)
		return how != SHUT_WR;
	return slk_state_in(c, SLKF_OPENING);
}

/* As in Linux, it has its effect even where it reports ENOTCONN. Context: the owner. */
static int slk_shutdown_connection(struct socket *sock, struct slk_conn *c, int how)
{
	int err = 0;

	if (slk_state_in(c, SLKF_ENDED))
		err = -ENOTCONN;
	else
		sock->state = SS_CONNECTED;
	if (how != SHUT_WR)
		WRITE_ONCE(c->shutdown, c->shutdown | RCV_SHUTDOWN);
	if (how != SHUT_RD)
		slk_shutdown_send(c);
	return err;
}

int slk_shutdown(struct socket *sock, int how)
{
	struct slk_conn *c = slk_sock_conn(sock);
	bool gives_up;
	int err = 0;

	if (how < SHUT_RD || how > SHUT_RDWR)
		return -EINVAL;

	slk_lock_sock(&c->lock);
	gives_up = slk_shutdown_gives_up(c, how);
	if (gives_up)
		slk_disconnect(sock, c);
	else if (c->lock.state != TCP_LISTEN)
		err = slk_shutdown_connection(sock, c, how);
	sock->sk->sk_state_change(sock->sk);
	slk_release_sock(&c->lock);
	if (gives_up)
		slk_ports_reap(c->sn);
	return err;
}

/* SO_LINGER: wait until the FIN is acknowledged, the time is up or a signal comes. */
static void slk_linger(struct slk_conn *c, long timeo)
{
	while (slk_state_in(c, SLKF_FIN_QUEUED)) {
		if (slk_sock_sleep(c->sk, &timeo))
			break;
	}
}

/* Park the connection, or close it and leave it as an orphan. Context: the owner. */
static void slk_close_owned(struct slk_conn *c, long linger)
{
	bool reset = sock_flag(c->sk, SOCK_LINGER) && !READ_ONCE(c->sk->sk_lingertime);

	if (!reset && slk_pool_park(c))
		return;
	if (c->lock.state == TCP_LISTEN)
		slk_listen_stop(c);
	if (c->lock.state == TCP_CLOSE && c->port)
		slk_port_yield(c->port);
	slk_close(c, reset);
	slk_linger(c, linger);
	slk_orphan(c);
}

/* The last descriptor has gone. The connection keeps @sk, or frees it. */
void slk_sock_close(struct sock *sk, long linger)
{
	struct slk_conn *c = slk_sk(sk)->conn;
	bool ended;

	slk_lock_and_sync(c);
	slk_close_owned(c, linger);
	ended = c->lock.state == TCP_CLOSE;
	slk_release_sock(&c->lock);

	/* A port that this close() freed must be free when it returns. */
	if (ended)
		slk_ports_reap(c->sn);
	/* This is last. The sock may have gone, and then nothing else keeps c->sn alive. */
	slk_conn_put(c);
}
