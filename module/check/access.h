/* SPDX-License-Identifier: GPL-2.0 */
#ifndef CHK_ACCESS_H
#define CHK_ACCESS_H

#include <linux/net.h>

#include "event.h"

/**
 * struct chk_write - a write whose value matters
 * @watch: The socket, or NULL if there is no such write.
 * @event: The write.
 * @before: The length of the receive queue before the write, if the field is that length.
 *
 * The recorder hears of a write before it is made, and so reads the value at its next chance.
 * Only the context that made the write uses this.
 */
struct chk_write {
	struct chk_watch *watch;
	struct chk_event event;
	u32 before;
};

/**
 * struct chk_last - a context's last access, kept until it takes or drops a lock
 * @watch: The socket, or NULL if there is no such access.
 * @event: The access.
 *
 * Most accesses are reads, and differ from the last only in place and field. Only the
 * context itself uses this.
 */
struct chk_last {
	struct chk_watch *watch;
	struct chk_event event;
};

/* &socket.state is guarded like a field of the sock. It starts a cache line. */
static __always_inline bool chk_may_be_state(const void *addr, size_t size)
{
	return size == sizeof(socket_state) && IS_ALIGNED((unsigned long)addr, L1_CACHE_BYTES);
}

void chk_access(struct chk_context *ctx, const void *addr, size_t size, u32 flags,
		unsigned long pc);
bool chk_may_link(const struct chk_event *event);
void chk_write_settle(struct chk_context *ctx);

#endif
