/* SPDX-License-Identifier: GPL-2.0 */
/* Local ports, reserved from Linux's TCP so that the two stacks never collide. */
#ifndef _SLK_PORT_H
#define _SLK_PORT_H

#include <linux/llist.h>
#include <linux/rbtree.h>
#include <linux/refcount.h>

#include "netns.h"
#include "registry.h"

/**
 * struct slk_port - A reserved local port. A listener shares one with its children.
 * @refs: The connections that use it.
 * @listening: Links it into the namespace's listeners, under the mutex of struct slk_ports.
 * @dead: Links it into the ports that wait to be freed, after the last reference.
 * @sn: The namespace. Constant, as are the fields below.
 * @placeholder: The bound, idle socket of Linux's TCP that reserves it.
 * @addr: The local address, or 0 for all.
 * @num: The port's number.
 */
struct slk_port {
	refcount_t refs;
	struct rb_node listening;
	struct llist_node dead;
	struct slk_net *sn;
	struct sock *placeholder;
	__be32 addr;
	__be16 num;
};

int slk_ports_net_init(struct slk_net *sn);
void slk_ports_net_exit(struct slk_net *sn);
void slk_ports_reap(struct slk_net *sn);
struct slk_port *slk_port_reserve(struct slk_net *sn, __be32 addr, u16 num, bool reuse);
void slk_port_put(struct slk_port *port);
int slk_port_listen(struct slk_port *port);
void slk_port_unlisten(struct slk_port *port);
void slk_port_yield(struct slk_port *port);
bool slk_linux_has(struct net *net, const struct slk_key *key, int ifindex, bool time_wait);

#endif
