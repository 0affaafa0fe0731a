// SPDX-License-Identifier: GPL-2.0
/*
 * A user may hold a quota's limit, less half of what all others hold. So whoever
 * holds most is refused first, one user leaves room for the next, and nothing is
 * ever taken away. The counts span namespaces, since any user can make those.
 */
#include <linux/mm.h>
#include <linux/moduleparam.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/user_namespace.h>
#include <linux/xarray.h>

#include "quota.h"

/**
 * struct slk_user - What one user holds, or what all do together.
 * @held: The amount of each quota. Only atomic operations change it.
 */
struct slk_user {
	atomic_long_t held[SLK_QUOTA_MAX];
};

static DEFINE_XARRAY(users);		/* by user id; they stay until unloading */
static struct slk_user everyone;

#define SLK_LIMIT(name, value, text)		\
	static unsigned int name = (value);	\
	module_param(name, uint, 0644);		\
	MODULE_PARM_DESC(name, text)

SLK_LIMIT(max_half_open, 1024, "Handshakes in progress; past it, SYN cookies");
SLK_LIMIT(max_unaccepted, 16384, "Connections waiting for accept()");
SLK_LIMIT(max_orphans, 16384, "Closed sockets still ending; past it, close() resets");
SLK_LIMIT(max_time_wait, 4096, "Closed sockets in TIME-WAIT; past it, the wait is skipped");
SLK_LIMIT(max_parked, 1024, "Idle connections in the pool; past it, close() closes");
SLK_LIMIT(max_buffer_kb, 0, "Memory for send and receive buffers (default: 1/16 of RAM)");
SLK_LIMIT(max_user_policy_kb, 32768, "Growth of the policy arenas of user namespaces");

static const unsigned int * const limits[SLK_QUOTA_MAX] = {
	[SLK_QUOTA_HALF_OPEN]	= &max_half_open,
	[SLK_QUOTA_UNACCEPTED]	= &max_unaccepted,
	[SLK_QUOTA_ORPHAN]	= &max_orphans,
	[SLK_QUOTA_FIN_WAIT2]	= &max_orphans,
	[SLK_QUOTA_TIME_WAIT]	= &max_time_wait,
	[SLK_QUOTA_PARKED]	= &max_parked,
	[SLK_QUOTA_BUFFER_KB]	= &max_buffer_kb,
	[SLK_QUOTA_POLICY_KB]	= &max_user_policy_kb,
};

/* Context: process. Return: who pays for @uid in @ns, or NULL for lack of memory. */
struct slk_user *slk_ensure_user(kuid_t uid, const struct user_namespace *ns)
{
	struct slk_user *user;

	/* All ids in a user namespace count as its maker's, unless that is root. */
	for (; ns; ns = ns->parent)
		if (!uid_eq(ns->owner, GLOBAL_ROOT_UID))
			uid = ns->owner;

	user = xa_load(&users, __kuid_val(uid));
	if (user)
		return user;
	user = kzalloc(sizeof(*user), GFP_KERNEL);
	if (!user)
		return NULL;
	/* This fails if memory is short, or if another CPU has just added the same user. */
	if (xa_insert(&users, __kuid_val(uid), user, GFP_KERNEL))
		kfree(user);
	return xa_load(&users, __kuid_val(uid));
}

long slk_quota_limit(enum slk_quota quota)
{
	return READ_ONCE(*limits[quota]);
}

long slk_quota_held(const struct slk_user *user, enum slk_quota quota)
{
	return atomic_long_read(&user->held[quota]);
}

void slk_quota_uncharge(struct slk_user *user, enum slk_quota quota, long n)
{
	atomic_long_sub(n, &user->held[quota]);
	atomic_long_sub(n, &everyone.held[quota]);
}

static bool slk_quota_allows(enum slk_quota quota, long held, long by_everyone)
{
	long others = by_everyone - held;

	return held <= slk_quota_limit(quota) - others / 2;
}

/* Return: true if @user may hold @n more, and now does. */
bool slk_quota_charge(struct slk_user *user, enum slk_quota quota, long n)
{
	long held = atomic_long_add_return(n, &user->held[quota]);
	long by_everyone = atomic_long_add_return(n, &everyone.held[quota]);

	if (slk_quota_allows(quota, held, by_everyone))
		return true;
	slk_quota_uncharge(user, quota, n);
	return false;
}

/* May @user hold one more? That is only a hint, since another CPU can get there first. */
bool slk_quota_has_room(const struct slk_user *user, enum slk_quota quota)
{
	return slk_quota_allows(quota, slk_quota_held(user, quota) + 1,
				slk_quota_held(&everyone, quota) + 1);
}

void slk_quota_init(void)
{
	unsigned long ram_kb = totalram_pages() * (PAGE_SIZE / SZ_1K);

	if (!max_buffer_kb)
		max_buffer_kb = ram_kb / 16;
}

void slk_quota_exit(void)
{
	struct slk_user *user;
	unsigned long uid;

	WARN_ON(memchr_inv(&everyone, 0, sizeof(everyone)));
	xa_for_each(&users, uid, user)
		kfree(user);
	xa_destroy(&users);
}
