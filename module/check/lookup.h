/* SPDX-License-Identifier: GPL-2.0 */
#ifndef CHK_LOOKUP_H
#define CHK_LOOKUP_H

#include "event.h"

/**
 * struct chk_lookup - how a context came by the sockets that it uses in this visit
 * @given: The first socket that it used outside any table's lock. The kernel gave it that one.
 * @kept: The last other socket that it is known to have kept alive.
 * @found: The last other socket that it saw under a table's lock.
 * @found_at: Where it saw that one.
 *
 * Only that context uses this.
 */
struct chk_lookup {
	struct chk_watch *given;
	struct chk_watch *kept;
	struct chk_watch *found;
	struct chk_place found_at;
};

void chk_lookup_use(struct chk_context *ctx, struct chk_watch *watch,
		    const struct chk_event *use);
void chk_lookup_count(struct chk_context *ctx);

#endif
