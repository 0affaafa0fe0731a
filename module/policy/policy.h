/* SPDX-License-Identifier: GPL-2.0 */
/* A namespace's allow and deny rules, as sockets use them. */
#ifndef _SLK_POLICY_H
#define _SLK_POLICY_H

#include <linux/net.h>

#include "netns.h"

bool slk_policy_allows_connect(struct slk_net *sn, __be32 addr, __be16 port);
enum slk_stat slk_policy_check_accept(struct slk_net *sn, __be16 port, __be32 peer);
int slk_policy_ioctl(struct slk_net *sn, unsigned int cmd, void __user *arg);
int slk_policy_mmap(struct file *file, struct socket *sock, struct vm_area_struct *vma);
void slk_policy_net_exit(struct slk_net *sn);

#endif
