// SPDX-License-Identifier: GPL-2.0
/*
 * A placeholder is a bound, idle socket of Linux's TCP. So Linux decides which ports are
 * free, and keeps its own sockets off ours.
 *
 * Linux has no interface for sharing its ports with another TCP, so this file relies on how
 * inet_csk_get_port() judges a conflict. Each such place names the test in
 * selftests/socket/ports.c that fails if a kernel judges differently.
 */
#include <net/inet_hashtables.h>

#include "placeholder.h"

/* Return: an unbound placeholder, or an error. */
struct sock *slk_placeholder_create(struct net *net)
{
	struct socket *sock;
	int err;

	err = sock_create_kern(net, PF_INET, SOCK_STREAM, IPPROTO_TCP, &sock);
	if (err)
		return ERR_PTR(err);
	/* For slk_placeholder_allow_sharing(). Older kernels read the inode, newer the sock. */
	SOCK_INODE(sock)->i_uid = INVALID_UID;
	sock->sk->sk_uid = INVALID_UID;
	return sock->sk;
}

/*
 * Only sharing needs the inode, which is a third of a placeholder's memory, and every outgoing
 * connection has a placeholder. So leave @sk as Linux's own orphans are: bound, with no struct
 * socket. This relies on such a sock still keeping others off its port, and on tcp_close()
 * accepting it. Tests: client_port_is_taken and bound_port_is_taken_until_close.
 */
void slk_placeholder_shrink(struct sock *sk)
{
	struct socket *sock = sk->sk_socket;

	sock_orphan(sk);
	sock->sk = NULL;
	sock_release(sock);
}

void slk_placeholder_free(struct sock *sk)
{
	if (sk->sk_socket)
		sock_release(sk->sk_socket);
	else
		sk->sk_prot->close(sk, 0);
}

/*
 * Bind to port @num, or to any for 0. kernel_bind() would run the cgroup's programs, which
 * must see the user's socket and no other.
 */
int slk_placeholder_bind(struct sock *sk, __be32 addr, u16 num)
{
	struct inet_sock *inet = inet_sk(sk);
	int err;

	lock_sock(sk);
	inet->inet_rcv_saddr = addr;
	err = sk->sk_prot->get_port(sk, num);
	inet->inet_sport = htons(inet->inet_num);
	release_sock(sk);
	if (err)
		return -EADDRINUSE;
	return 0;
}

/*
 * Let other placeholders join the port, and none of Linux's sockets. This relies on
 * SO_REUSEPORT joining only sockets of one user, and on no program having ours.
 * Test: reuseport_joins_only_linux_to_linux.
 */
void slk_placeholder_allow_sharing(struct sock *sk)
{
	sock_set_reuseport(sk);
}

/*
 * Stop being willing to share through SO_REUSEADDR. Linux remembers in "fastreuse" that
 * every socket on the port has been willing, and then lets the next one in unchecked. Only
 * listen() clears that, and a placeholder must not listen. This relies on the bucket's
 * lock guarding the mark. Test: listener_closes_a_shared_port.
 */
static void slk_placeholder_shut_port(struct sock *sk, u16 num)
{
	struct net *net = sock_net(sk);
	struct inet_hashinfo *tables = net->ipv4.tcp_death_row.hashinfo;
	struct inet_bind_hashbucket *head;

	head = &tables->bhash[inet_bhashfn(net, num, tables->bhash_size)];
	spin_lock_bh(&head->lock);
	sk->sk_reuse = SK_NO_REUSE;
	inet_csk(sk)->icsk_bind_hash->fastreuse = 0;
	spin_unlock_bh(&head->lock);
}

/* Bind beside sockets that do not listen. Afterwards, no more of Linux's can. */
int slk_placeholder_bind_beside(struct sock *sk, __be32 addr, u16 num)
{
	int err;

	slk_placeholder_allow_sharing(sk);
	sock_set_reuseaddr(sk);
	err = slk_placeholder_bind(sk, addr, num);
	if (err)
		return err;
	slk_placeholder_shut_port(sk, num);
	return 0;
}

/* If the port may be shared at all, let Linux's sockets with SO_REUSEADDR join it too. */
void slk_placeholder_yield(struct sock *sk)
{
	if (sk->sk_reuseport)
		sock_set_reuseaddr(sk);
}
