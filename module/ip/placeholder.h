/* SPDX-License-Identifier: GPL-2.0 */
/* The sockets of Linux's TCP that reserve our ports. These functions may sleep. */
#ifndef _SLK_PLACEHOLDER_H
#define _SLK_PLACEHOLDER_H

#include <net/sock.h>

struct sock *slk_placeholder_create(struct net *net);
void slk_placeholder_free(struct sock *sk);
int slk_placeholder_bind(struct sock *sk, __be32 addr, u16 num);
int slk_placeholder_bind_beside(struct sock *sk, __be32 addr, u16 num);
void slk_placeholder_allow_sharing(struct sock *sk);
void slk_placeholder_shrink(struct sock *sk);
void slk_placeholder_yield(struct sock *sk);

#endif
