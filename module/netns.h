/* SPDX-License-Identifier: GPL-2.0 */
/* What the module keeps for each network namespace. */
#ifndef _SLK_NETNS_H
#define _SLK_NETNS_H

#include <linux/rhashtable-types.h>
#include <linux/siphash.h>
#include <net/netns/generic.h>

#include "stats.h"

/**
 * struct slk_net - The module's state in one network namespace.
 * @net: The namespace. Constant.
 * @stats: The counters, with a copy for each CPU. The pointer is constant.
 * @hook: Private to ip/hook.c. Constant.
 * @ports: Private to ip/port.c. Constant.
 * @pool: Private to pool/, with a list for each CPU. Constant.
 * @policy: Private to policy/. It is NULL until first used, and set once by cmpxchg().
 * @registry: The connections, by key. RCU and its own bucket locks guard it.
 * @secret: The key for initial sequence numbers. Constant.
 * @conns: How many connections exist. The namespace's teardown waits for zero.
 *
 * Each part makes its own fields, and destroys them in its slk_*_net_exit(). The last
 * three are tcp/conn.c's.
 */
struct slk_net {
	struct net *net;
	struct slk_stats __percpu *stats;
	struct slk_hook *hook;
	struct slk_ports *ports;
	struct slk_idle_list __percpu *pool;
	struct slk_arena *policy;
	struct rhashtable registry;
	siphash_key_t secret;
	atomic_t conns;
};

extern unsigned int slk_net_id;

static inline struct slk_net *slk_net(const struct net *net)
{
	return net_generic(net, slk_net_id);
}

/* Context: any. */
static inline void slk_count_add(struct slk_net *sn, enum slk_stat stat, s64 n)
{
	this_cpu_add(sn->stats->count[stat], n);
}

static inline void slk_count(struct slk_net *sn, enum slk_stat stat)
{
	slk_count_add(sn, stat, 1);
}

#endif
