// SPDX-License-Identifier: GPL-2.0
/* Loading and unloading, for the module and for each namespace. */
#include <linux/module.h>

#include "ip/port.h"
#include "policy/policy.h"
#include "pool/pool.h"
#include "proc.h"
#include "socket/socket.h"
#include "version.h"

#define CREATE_TRACE_POINTS
#include "tcp/trace.h"

unsigned int slk_net_id __read_mostly;

static int __net_init slk_net_init(struct net *net)
{
	struct slk_net *sn = slk_net(net);
	int err;

	sn->net = net;
	sn->stats = alloc_percpu(struct slk_stats);
	if (!sn->stats)
		return -ENOMEM;
	err = slk_ports_net_init(sn);
	if (err)
		goto free_stats;
	err = slk_hook_net_init(sn, slk_receive);
	if (err)
		goto exit_ports;
	err = slk_conns_net_init(sn);
	if (err)
		goto exit_hook;
	err = slk_pool_net_init(sn);
	if (err)
		goto exit_conns;
	err = slk_proc_net_init(sn);
	if (err)
		goto exit_pool;
	return 0;

exit_pool:
	slk_pool_net_exit(sn);
exit_conns:
	slk_conns_net_exit(sn);
exit_hook:
	slk_hook_net_exit(sn);
exit_ports:
	slk_ports_net_exit(sn);
free_stats:
	free_percpu(sn->stats);
	return err;
}

/*
 * A descriptor or unacknowledged data pins its namespace and the module, so only
 * connections with neither are left. They end here, while the namespace can route.
 * A kernel socket does not pin its namespace, so its user must have closed it by now.
 */
static void __net_exit slk_net_pre_exit(struct net *net)
{
	struct slk_net *sn = slk_net(net);

	slk_proc_net_exit(sn);
	slk_conns_end_all(sn);
	slk_hook_remove_if_idle(sn);
}

/* A grace period later: the hook, and whoever freed the last connection, have returned. */
static void __net_exit slk_net_exit(struct net *net)
{
	struct slk_net *sn = slk_net(net);

	slk_policy_net_exit(sn);
	slk_pool_net_exit(sn);
	slk_conns_net_exit(sn);
	slk_hook_net_exit(sn);
	slk_ports_net_exit(sn);
	free_percpu(sn->stats);
}

static struct pernet_operations slk_net_ops = {
	.init		= slk_net_init,
	.pre_exit	= slk_net_pre_exit,
	.exit		= slk_net_exit,
	.id		= &slk_net_id,
	.size		= sizeof(struct slk_net),
};

static bool timing;

static int slk_timing_set(const char *text, const struct kernel_param *kp)
{
	int err = param_set_bool(text, kp);

	if (timing)
		static_branch_enable(&slk_lock_timing);
	else
		static_branch_disable(&slk_lock_timing);
	return err;
}

module_param_call(timing, slk_timing_set, param_get_bool, &timing, 0644);
MODULE_PARM_DESC(timing, "Measure how long owners hold the lock");

static int __init slk_init(void)
{
	int err;

	slk_quota_init();
	err = proto_register(&slk_proto, 1);
	if (err)
		return err;
	err = slk_conns_init();
	if (err)
		goto unregister_proto;
	err = slk_pool_init();
	if (err)
		goto exit_conns;
	err = register_pernet_subsys(&slk_net_ops);
	if (err)
		goto exit_pool;
	inet_register_protosw(&slk_protosw);
	return 0;

exit_pool:
	slk_pool_exit();
exit_conns:
	slk_conns_exit();
unregister_proto:
	proto_unregister(&slk_proto);
	return err;
}

static void __exit slk_exit(void)
{
	inet_unregister_protosw(&slk_protosw);
	unregister_pernet_subsys(&slk_net_ops);
	slk_pool_exit();
	slk_conns_exit();
	slk_socks_exit();
	proto_unregister(&slk_proto);
	slk_quota_exit();
}

module_init(slk_init);
module_exit(slk_exit);

MODULE_LICENSE("GPL");
MODULE_DESCRIPTION("A small TCP that demonstrates socket locking");
MODULE_VERSION(SLK_VERSION);
/* SOCK_STREAM is an enum, so it is spelled out. */
MODULE_ALIAS_NET_PF_PROTO_TYPE(PF_INET, IPPROTO_SOCKLOCK, 1);
