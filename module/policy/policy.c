// SPDX-License-Identifier: GPL-2.0
/*
 * The trie's users: connect(), listeners, requests and mappings. Each of them
 * has a socket, which pins the namespace and the module, so an arena needs no
 * reference count: it is made on first use and goes with the namespace.
 */
#include <linux/mm.h>
#include <linux/moduleparam.h>
#include <linux/sched/signal.h>
#include <net/sock.h>

#include "compat.h"
#include "policy.h"
#include "trie.h"

/* One arena may have this fraction of its user's quota. */
#define SLK_QUOTA_SHARES	8

static unsigned int max_policy_kb = SOCKLOCK_ARENA_BYTES / SZ_1K;
module_param(max_policy_kb, uint, 0644);
MODULE_PARM_DESC(max_policy_kb, "Limit of each new policy arena (64 to 32768)");

/*
 * A try fails only when a writer has finished a change, so somebody always makes progress.
 * Return: a verdict, or -EAGAIN if the caller is being killed. Context: process.
 */
static int slk_policy_lookup(struct slk_net *sn, const char *path, size_t len)
{
	struct slk_arena *a = READ_ONCE(sn->policy);
	int verdict;

	if (!a)
		return SOCKLOCK_ALLOW;

	for (;;) {
		verdict = slk_trie_lookup(a, path, len);
		if (verdict != -EAGAIN)
			return verdict;
		if (fatal_signal_pending(current))
			return -EAGAIN;
		cond_resched();
	}
}

/* @addr is the route's destination, so it is never 0.0.0.0. Context: process; may sleep. */
bool slk_policy_allows_connect(struct slk_net *sn, __be32 addr, __be16 port)
{
	char path[SOCKLOCK_PATH_MAX];
	int len;

	if (likely(!READ_ONCE(sn->policy)))
		return true;
	len = scnprintf(path, sizeof(path), "/connect/%pI4/%u", &addr, ntohs(port));
	return slk_policy_lookup(sn, path, len) == SOCKLOCK_ALLOW;
}

/*
 * Return: SLK_OK, SLK_STAT_drop_policy, or SLK_STAT_drop_policy_busy if writers
 * spoiled every try. That is no verdict: the peer will send its segment again.
 * Context: any.
 */
enum slk_stat slk_policy_check_accept(struct slk_net *sn, __be16 port, __be32 peer)
{
	struct slk_arena *a = READ_ONCE(sn->policy);
	char path[SOCKLOCK_PATH_MAX];
	int len, verdict;

	if (likely(!a))
		return SLK_OK;
	len = scnprintf(path, sizeof(path), "/accept/%u/%pI4", ntohs(port), &peer);
	verdict = slk_trie_lookup(a, path, len);
	if (verdict == -EAGAIN)
		return SLK_STAT_drop_policy_busy;
	if (verdict != SOCKLOCK_ALLOW)
		return SLK_STAT_drop_policy;
	return SLK_OK;
}

/* Return: a new arena within the limits of the namespace's owner, or an error. */
static struct slk_arena *slk_policy_create(struct slk_net *sn)
{
	unsigned int limit_kb = READ_ONCE(max_policy_kb);
	struct user_namespace *ns = sn->net->user_ns;
	struct slk_user *user;
	long share_kb;

	if (ns == &init_user_ns)
		return slk_trie_create(limit_kb, NULL);

	/* Any user can make namespaces and have CAP_NET_ADMIN in them, so these have a quota. */
	user = slk_ensure_user(ns->owner, ns);
	if (!user)
		return ERR_PTR(-ENOMEM);

	share_kb = slk_quota_limit(SLK_QUOTA_POLICY_KB) / SLK_QUOTA_SHARES;
	return slk_trie_create(min_t(long, limit_kb, share_kb), user);
}

/* Return: the namespace's arena, made if need be, or an error. */
static struct slk_arena *slk_policy_arena(struct slk_net *sn)
{
	struct slk_arena *a = READ_ONCE(sn->policy);
	struct slk_arena *winner;

	if (a)
		return a;

	a = slk_policy_create(sn);
	if (IS_ERR(a))
		return a;

	/* Publishes the arena. Pairs with the address dependency of each READ_ONCE(). */
	winner = cmpxchg(&sn->policy, NULL, a);
	if (winner) {
		slk_arena_destroy(a);
		return winner;
	}
	return a;
}

static int slk_rule_from_user(struct socklock_rule *rule, const void __user *arg)
{
	if (copy_from_user(rule, arg, sizeof(*rule)))
		return -EFAULT;
	if (rule->len > SOCKLOCK_PATH_MAX)
		return -ENAMETOOLONG;
	return 0;
}

/* Fetch the rule that the caller wants to set or forget, and check that it may. */
static int slk_change_from_user(struct slk_net *sn, struct socklock_rule *rule,
				const void __user *arg)
{
	int err;

	err = slk_rule_from_user(rule, arg);
	if (err)
		return err;
	if (!ns_capable(sn->net->user_ns, CAP_NET_ADMIN))
		return -EPERM;
	if (!rule->len)
		return -EINVAL;
	return 0;
}

static int slk_policy_set(struct slk_net *sn, const void __user *arg)
{
	struct socklock_rule rule;
	struct slk_arena *a;
	int err;

	err = slk_change_from_user(sn, &rule, arg);
	if (err)
		return err;
	if (rule.verdict != SOCKLOCK_ALLOW && rule.verdict != SOCKLOCK_DENY)
		return -EINVAL;

	a = slk_policy_arena(sn);
	if (IS_ERR(a))
		return PTR_ERR(a);

	return slk_trie_set(a, &rule);
}

static int slk_policy_forget(struct slk_net *sn, const void __user *arg)
{
	struct socklock_rule rule;
	struct slk_arena *a;
	int err;

	err = slk_change_from_user(sn, &rule, arg);
	if (err)
		return err;

	a = READ_ONCE(sn->policy);
	if (!a)
		return -ENOENT;

	return slk_trie_forget(a, &rule);
}

static int slk_policy_check(struct slk_net *sn, const void __user *arg)
{
	struct socklock_rule rule;
	int err;

	err = slk_rule_from_user(&rule, arg);
	if (err)
		return err;

	return slk_policy_lookup(sn, rule.path, rule.len);
}

static int slk_policy_next(struct slk_net *sn, void __user *arg)
{
	struct socklock_rule rule;
	struct slk_arena *a;
	int err;

	err = slk_rule_from_user(&rule, arg);
	if (err)
		return err;

	a = READ_ONCE(sn->policy);
	if (!a)
		return -ENOENT;

	err = slk_trie_next(a, &rule);
	if (err)
		return err;

	if (copy_to_user(arg, &rule, sizeof(rule)))
		return -EFAULT;
	return 0;
}

/* Return: -ENOIOCTLCMD if @cmd is not one of ours. */
int slk_policy_ioctl(struct slk_net *sn, unsigned int cmd, void __user *arg)
{
	switch (cmd) {
	case SOCKLOCK_POLICY_SET:
		return slk_policy_set(sn, arg);
	case SOCKLOCK_POLICY_FORGET:
		return slk_policy_forget(sn, arg);
	case SOCKLOCK_POLICY_CHECK:
		return slk_policy_check(sn, arg);
	case SOCKLOCK_POLICY_NEXT:
		return slk_policy_next(sn, arg);
	default:
		return -ENOIOCTLCMD;
	}
}

/* Pages are mapped as they are touched, which is how a mapping follows growth. */
static vm_fault_t slk_policy_fault(struct vm_fault *vmf)
{
	vmf->page = slk_arena_page(vmf->vma->vm_private_data, vmf->pgoff);
	if (!vmf->page)
		return VM_FAULT_SIGBUS;
	get_page(vmf->page);
	return 0;
}

static const struct vm_operations_struct slk_policy_vm_ops = {
	.fault = slk_policy_fault,
};

int slk_policy_mmap(struct file *file, struct socket *sock, struct vm_area_struct *vma)
{
	struct slk_arena *a;

	if (vma->vm_flags & VM_WRITE)
		return -EACCES;
	a = slk_policy_arena(slk_net(sock_net(sock->sk)));
	if (IS_ERR(a))
		return PTR_ERR(a);
	/* Clear VM_MAYWRITE, so that neither mprotect() nor a debugger can write later. */
	vm_flags_mod(vma, VM_DONTEXPAND | VM_DONTDUMP, VM_MAYWRITE);
	vma->vm_private_data = a;
	vma->vm_ops = &slk_policy_vm_ops;
	return 0;
}

/* Context: process, once the namespace has no sockets and its hook has returned. */
void slk_policy_net_exit(struct slk_net *sn)
{
	if (sn->policy)
		slk_arena_destroy(sn->policy);
}
