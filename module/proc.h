/* SPDX-License-Identifier: GPL-2.0 */
/* A namespace's files in /proc/net. */
#ifndef _SLK_PROC_H
#define _SLK_PROC_H

#include "netns.h"

int slk_proc_net_init(struct slk_net *sn);
void slk_proc_net_exit(struct slk_net *sn);

#endif
