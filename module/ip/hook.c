// SPDX-License-Identifier: GPL-2.0
/*
 * The netfilter hook. It offers each packet to its receiver, and gives the rest
 * to Linux unchanged. It runs in softirq, under RCU.
 */
#include <linux/netfilter_ipv4.h>

#include "ip.h"

/* Unhooking is slow, and makes netfilter drop what waits in NFQUEUE. */
#define SLK_UNHOOK_DELAY	(10 * HZ)

/**
 * struct slk_hook - The hook of one namespace.
 * @sn: The namespace. Constant.
 * @receive: The function that is offered each segment. Constant.
 * @ops: What netfilter is given. Constant.
 * @mutex: Guards @installed.
 * @installed: Whether netfilter has @ops now.
 * @remove_work: Removes the hook some time after the last connection has gone.
 */
struct slk_hook {
	struct slk_net *sn;
	slk_receive_fn *receive;
	struct nf_hook_ops ops;
	struct mutex mutex;	/* never taken in a softirq */
	bool installed;
	struct delayed_work remove_work;
};

/* Return: true if @skb was for one of our connections, which has consumed it. */
static bool slk_offer(const struct slk_hook *hook, struct sk_buff *skb)
{
	struct slk_segment seg;

	if (skb->pkt_type != PACKET_HOST)
		return false;
	if (skb_rtable(skb)->rt_flags & (RTCF_BROADCAST | RTCF_MULTICAST))
		return false;
	/* A hook of ipvlan's, in l3s mode, hands packets to another namespace. */
	if (!net_eq(dev_net(skb->dev), hook->sn->net))
		return false;
	/* A VRF has a port space of its own, in which we reserve nothing. */
	if (inet_sdif(skb))
		return false;
	if (!slk_segment_parse(skb, &seg))
		return false;
	return hook->receive(hook->sn, skb, &seg);
}

/* Return: the index of @hook in @chain, or -ENOENT if it has just been removed. */
static int slk_find_hook(const struct nf_hook_entries *chain, const struct slk_hook *hook)
{
	int i;

	if (!chain)
		return -ENOENT;
	for (i = 0; i < chain->num_hook_entries; i++)
		if (READ_ONCE(chain->hooks[i].hook) == hook->ops.hook)
			return i;
	return -ENOENT;
}

/*
 * We must see a packet as Linux's TCP would, after every other hook. But others share the
 * last priority, conntrack's among them, and netfilter puts a new hook before its equals.
 * So we run the rest of the chain ourselves, as the bridge's br_nf_hook_thresh() does.
 *
 * That relies on the chain being an array under RCU, on nf_hook_slow() returning 1 only for
 * a packet that is still the caller's, and on okfn being the delivery to Linux. If one of
 * those changes, selftests/socket/firewall.c or selftests/wire/rewritten.c fails.
 */
static unsigned int slk_hook_run(void *priv, struct sk_buff *skb, const struct nf_hook_state *state)
{
	const struct nf_hook_entries *chain;
	struct nf_hook_state rest = *state;
	const struct slk_hook *hook = priv;
	int index;

	chain = rcu_dereference(state->net->nf.hooks_ipv4[NF_INET_LOCAL_IN]);
	index = slk_find_hook(chain, hook);
	if (index < 0)
		return NF_ACCEPT;
	if (index + 1 < chain->num_hook_entries) {
		if (nf_hook_slow(skb, &rest, chain, index + 1) != 1)
			return NF_STOLEN;
	}

	/* NFQUEUE can resume the hooks from a process, with bottom halves on. */
	local_bh_disable();
	if (!slk_offer(hook, skb))
		state->okfn(state->net, state->sk, skb);
	local_bh_enable();
	return NF_STOLEN;
}

/* Context: process, with a connection counted in @sn. That count keeps the hook installed. */
int slk_hook_install(struct slk_net *sn)
{
	struct slk_hook *hook = sn->hook;
	int err = 0;

	mutex_lock(&hook->mutex);
	if (!hook->installed)
		err = nf_register_net_hook(sn->net, &hook->ops);
	if (!err)
		hook->installed = true;
	mutex_unlock(&hook->mutex);
	return err;
}

/* The hook may still be running afterwards. Context: process. */
void slk_hook_remove_if_idle(struct slk_net *sn)
{
	struct slk_hook *hook = sn->hook;

	mutex_lock(&hook->mutex);
	if (hook->installed && !atomic_read(&sn->conns)) {
		nf_unregister_net_hook(sn->net, &hook->ops);
		hook->installed = false;
	}
	mutex_unlock(&hook->mutex);
}

static void slk_hook_remove_work(struct work_struct *work)
{
	struct slk_hook *hook = container_of(to_delayed_work(work), struct slk_hook, remove_work);

	slk_hook_remove_if_idle(hook->sn);
}

/* The last connection has gone. Context: any. */
void slk_hook_remove_later(struct slk_net *sn)
{
	schedule_delayed_work(&sn->hook->remove_work, SLK_UNHOOK_DELAY);
}

int slk_hook_net_init(struct slk_net *sn, slk_receive_fn *receive)
{
	struct slk_hook *hook = kzalloc(sizeof(*hook), GFP_KERNEL);

	if (!hook)
		return -ENOMEM;
	hook->sn = sn;
	hook->receive = receive;
	hook->ops = (struct nf_hook_ops){
		.hook		= slk_hook_run,
		.priv		= hook,
		.pf		= NFPROTO_IPV4,
		.hooknum	= NF_INET_LOCAL_IN,
		.priority	= NF_IP_PRI_LAST,
	};
	mutex_init(&hook->mutex);
	INIT_DELAYED_WORK(&hook->remove_work, slk_hook_remove_work);
	sn->hook = hook;
	return 0;
}

/* Context: process, a grace period after the hook was removed. */
void slk_hook_net_exit(struct slk_net *sn)
{
	cancel_delayed_work_sync(&sn->hook->remove_work);
	kfree(sn->hook);
}
