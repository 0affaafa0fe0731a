/* SPDX-License-Identifier: GPL-2.0 */
#ifndef CHK_POINTER_H
#define CHK_POINTER_H

#include "peek.h"

#define CHK_MAX_POINTERS	8
#define CHK_TARGET_STEP		256

/**
 * struct chk_pointer - a pointer that was read from a socket
 * @value: The pointer.
 * @reach: How many bytes from there are taken to be its target.
 * @peek: The read.
 *
 * Only the context that made the read uses this.
 */
struct chk_pointer {
	const void *value;
	unsigned long reach;
	struct chk_peek peek;
};

/**
 * struct chk_pointers - the last few pointers that a context has read in this visit
 * @count: How many there are.
 * @targets: The chk_target_bit() of every address that they reach, and maybe of others.
 * @read: The pointers, oldest first.
 *
 * Only that context uses this.
 */
struct chk_pointers {
	unsigned int count;
	unsigned long targets;
	struct chk_pointer read[CHK_MAX_POINTERS];
};

static __always_inline unsigned long chk_target_bit(const void *addr)
{
	return BIT_MASK((unsigned long)addr / CHK_TARGET_STEP);
}

/* This takes chk_lock. */
void chk_pointers_follow(struct chk_context *ctx, const void *addr, u32 flags, unsigned long pc);

/* This changes only the context, and needs no lock. */
void chk_pointers_access(struct chk_context *ctx, struct chk_watch *watch,
			 const struct chk_event *event);

#endif
