/* SPDX-License-Identifier: GPL-2.0 */
/* A connection's struct sock, which is its identity to the rest of the kernel. */
#ifndef _SLK_SOCK_H
#define _SLK_SOCK_H

#include <net/inet_sock.h>

#include "conn.h"

/**
 * struct slk_sock - The module's struct sock.
 * @inet: Linux's part. The socket lock guards the addresses, sk_state, sk_err and sk_err_soft,
 *        and socket.state too. Linux peeks at them, and clears the two errors with xchg().
 * @conn: The descriptor's connection, with a reference. Constant from socket(), accept() or a
 *        take until close(), and not used outside that time.
 * @disconnects: Tells a sleeper that it has missed one. The socket lock guards it.
 * @binding: Whether bind() is under way. The socket lock guards it.
 * @pins_module: Whether the sock has a reference to the module. The socket lock guards it
 *               while a connection has the sock. Afterwards only the destructor reads it.
 */
struct slk_sock {
	struct inet_sock inet;
	struct slk_conn *conn;
	unsigned int disconnects;
	bool binding;
	bool pins_module;
};

#define slk_sk(ptr)	container_of(ptr, struct slk_sock, inet.sk)

/* pin.c */
bool slk_sock_start(struct sock *sk);
void slk_sock_start_clone(struct sock *sk);
bool slk_sock_try_pin(struct sock *sk);
bool slk_sock_try_unpin(struct sock *sk);
void slk_sock_put(struct sock *sk);
void slk_socks_exit(void);

/* sock.c */
void slk_sock_show_key(struct slk_conn *c);
void slk_sock_show_route(struct slk_conn *c);
bool slk_sock_clone(struct slk_conn *c);
void slk_sock_leave_socket(struct slk_conn *c);
void slk_sock_drop(struct slk_conn *c);
bool slk_sock_admits(struct slk_conn *c, struct sk_buff *skb);
void slk_sock_tag_packet(struct slk_conn *c, struct sk_buff *skb);

#endif
