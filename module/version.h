/* SPDX-License-Identifier: GPL-2.0 */
/* The one version of the module, the package and the command. The scripts read this line too. */
#ifndef _SLK_VERSION_H
#define _SLK_VERSION_H

#define SLK_VERSION "1.1"

#endif
