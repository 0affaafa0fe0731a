/* SPDX-License-Identifier: GPL-2.0 */
#ifndef CHK_PEEK_H
#define CHK_PEEK_H

#include "hold.h"

#define CHK_MAX_PEEKS	192

/**
 * enum chk_age - whether a value that a task has read can still be trusted
 * @CHK_CURRENT: It was read under the socket's lock, and the task has not slept since.
 * @CHK_LOOSE: It was read without the lock, or before a sleep.
 * @CHK_STALE: It was loose, and the task has since become the owner.
 */
enum chk_age {
	CHK_CURRENT,
	CHK_LOOSE,
	CHK_STALE,
};

/**
 * struct chk_peek - the last read of a field in this visit
 * @watch: The socket.
 * @at: Where it was read.
 * @offset: The field.
 * @flags: %CHK_MARKED and %CHK_WAS_LOCKED.
 * @size: The field's size.
 * @age: Whether the value can be trusted.
 * @other_lock: Whether some lock other than the socket's was held.
 *
 * Only the context that made the read uses this.
 */
struct chk_peek {
	struct chk_watch *watch;
	struct chk_place at;
	u32 offset;
	u16 flags;
	u8 size;
	enum chk_age age;
	bool other_lock;
};

/**
 * struct chk_peeks - the fields that a task has read in this visit
 * @count: How many there are.
 * @read: One for each offset. A walk over many sockets therefore needs no more room.
 *
 * Only that task uses this.
 */
struct chk_peeks {
	unsigned int count;
	struct chk_peek read[CHK_MAX_PEEKS];
};

/* These are called under chk_lock. To note a read changes only the context, and needs no lock. */
void chk_peek_set(struct chk_peek *peek, struct chk_watch *watch, const struct chk_event *read);
void chk_peek_log(struct chk_context *ctx, const struct chk_peek *peek, enum chk_kind kind,
		  struct chk_place use);
void chk_peeks_access(struct chk_context *ctx, struct chk_watch *watch,
		      const struct chk_event *event);
void chk_peeks_age(struct chk_context *ctx, const struct chk_watch *watch, enum chk_age age);
void chk_peeks_unlock(struct chk_context *ctx, const struct chk_hold *hold);

#endif
