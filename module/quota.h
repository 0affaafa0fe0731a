/* SPDX-License-Identifier: GPL-2.0 */
/* Bounds on what no descriptor limit covers. They work in any context. */
#ifndef _SLK_QUOTA_H
#define _SLK_QUOTA_H

#include <linux/cred.h>

/* The last two count kilobytes. The others count connections that have no descriptor. */
enum slk_quota {
	SLK_QUOTA_NONE,
	SLK_QUOTA_HALF_OPEN,
	SLK_QUOTA_UNACCEPTED,
	SLK_QUOTA_ORPHAN,
	SLK_QUOTA_FIN_WAIT2,	/* apart from the orphans that have data to lose */
	SLK_QUOTA_TIME_WAIT,
	SLK_QUOTA_PARKED,
	SLK_QUOTA_BUFFER_KB,
	SLK_QUOTA_POLICY_KB,
	SLK_QUOTA_MAX
} __packed;

struct slk_user;

void slk_quota_init(void);
void slk_quota_exit(void);
struct slk_user *slk_ensure_user(kuid_t uid, const struct user_namespace *ns);
long slk_quota_limit(enum slk_quota quota);
long slk_quota_held(const struct slk_user *user, enum slk_quota quota);
bool slk_quota_charge(struct slk_user *user, enum slk_quota quota, long n);
void slk_quota_uncharge(struct slk_user *user, enum slk_quota quota, long n);
bool slk_quota_has_room(const struct slk_user *user, enum slk_quota quota);

#endif
