/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The system calls. All run in process context, and become the lock's owner
 * before they touch the connection; only poll() does not.
 *
 * Linux's own lock in struct sock guards no protocol state here. Linux's code for
 * options and names takes it, under ours.
 */
#ifndef _SLK_SOCKET_H
#define _SLK_SOCKET_H

#include <net/inet_common.h>
#include <net/protocol.h>

#include "compat.h"
#include "tcp/listen.h"
#include "tcp/sock.h"
#include "uapi/socklock.h"

static inline struct slk_conn *slk_sock_conn(const struct socket *sock)
{
	return slk_sk(sock->sk)->conn;
}

/* socket.c */
extern struct proto slk_proto;
extern struct inet_protosw slk_protosw;
void slk_sock_attach(struct slk_conn *c);
void slk_conn_discard(struct slk_conn *c);
int slk_sock_error_or(struct sock *sk, int otherwise);
int slk_sock_sleep(struct sock *sk, long *timeo);

/* bind.c */
struct slk_conn *slk_lock_to_rename(struct socket *sock);
int slk_reserve(struct slk_conn *c, __be32 addr, u16 num, bool reuse);
int slk_get_port(struct sock *sk, unsigned short num);
void slk_put_port(struct sock *sk);
int slk_bind(struct socket *sock, struct sockaddr_unsized *addr, int len);
int slk_getname(struct socket *sock, struct sockaddr *addr, int peer);

/* listen.c */
int slk_listen(struct socket *sock, int backlog);
int slk_accept(struct socket *sock, struct socket *new, SLK_ACCEPT_PARAMS);

/* connect.c */
void slk_disconnect(struct socket *sock, struct slk_conn *c);
int slk_connect_key(struct sock *sk, struct sockaddr_in *addr, struct slk_key *key);
int slk_connect(struct socket *sock, struct sockaddr_unsized *addr, int len, int flags);

/* close.c */
int slk_shutdown(struct socket *sock, int how);
void slk_sock_close(struct sock *sk, long linger);

/* take.c */
int slk_take_ioctl(struct net *net, const struct sockaddr_in __user *arg);

/* stream.c */
int slk_sendmsg(struct socket *sock, struct msghdr *msg, size_t len);
int slk_recvmsg(struct socket *sock, struct msghdr *msg, size_t len, int flags);
void slk_splice_eof(struct socket *sock);

/* ioctl.c */
int slk_ioctl(struct socket *sock, unsigned int cmd, unsigned long arg);
int slk_own_ioctl(struct socket *sock, unsigned int cmd, unsigned long arg);

/* poll.c */
__poll_t slk_poll(struct file *file, struct socket *sock, poll_table *wait);

/* options.c */
void slk_options_sync(struct slk_conn *c);
int slk_setsockopt(struct socket *sock, int level, int name, sockptr_t val, unsigned int len);

/* getsockopt.c */
int slk_getsockopt(struct socket *sock, int level, int name, char __user *val, int __user *len);

/* Become the owner of a socket's connection, with its options up to date. */
static inline void slk_lock_and_sync(struct slk_conn *c)
{
	slk_lock_sock(&c->lock);
	if (!SLK_SEES_SOCKOPTS)
		slk_options_sync(c);
}

#endif
