/* SPDX-License-Identifier: GPL-2.0 */
#ifndef CHK_HOLD_H
#define CHK_HOLD_H

#include "event.h"

struct sock;

#define CHK_MAX_HOLDS	24

/**
 * struct chk_hold - one lock that a context holds
 * @lock: The lock's address. For ownership, it is the socket's.
 * @watch: The socket, if this is its ownership or its spinlock. Otherwise NULL.
 * @taken: Where the lock was taken.
 * @wrote: Where the socket was first written under this hold, if it was.
 * @guard: What this hold of a socket's lock amounts to.
 * @shared: Whether others can hold it too.
 * @read_state: Whether sk_state was read under this hold.
 * @releasing: Whether the owner is in release_sock(), where it drains the backlog.
 *
 * Only the context that holds the lock uses this.
 */
struct chk_hold {
	const void *lock;
	struct chk_watch *watch;
	struct chk_place taken;
	struct chk_place wrote;
	enum chk_guard guard;
	bool shared;
	bool read_state;
	bool releasing;
};

/**
 * struct chk_holds - the locks that a context holds
 * @count: How many there are.
 * @waits_for_data: Whether it is in sk_wait_data(), which releases a socket and locks it again.
 * @held: The locks, oldest first.
 *
 * Only that context uses this.
 */
struct chk_holds {
	unsigned int count;
	bool waits_for_data;
	struct chk_hold held[CHK_MAX_HOLDS];
};

/**
 * enum chk_how - how a lock other than ownership was taken
 * @CHK_EXCLUSIVE: In the usual way.
 * @CHK_SHARED: As a reader.
 * @CHK_NO_OWNER: It is a socket's spinlock, and the kernel has made sure that there is no owner.
 */
enum chk_how {
	CHK_EXCLUSIVE,
	CHK_SHARED,
	CHK_NO_OWNER,
};

/* These take chk_lock. */
void chk_lock_taken(const void *lock, enum chk_how how, unsigned long pc);
void chk_lock_dropping(const void *lock, unsigned long pc);
void chk_owner_begins(struct sock *sk, unsigned long pc);
bool chk_owner_releasing(struct sock *sk, unsigned long pc);
void chk_owner_ends(const struct sock *sk);
void chk_owner_does(enum chk_kind kind, unsigned long pc, unsigned long other);
void chk_owner_leaves(void);

/* These are called under chk_lock. */
struct chk_hold *chk_hold_find(struct chk_context *ctx, const void *lock);
void chk_hold_asks(struct chk_context *ctx, struct chk_watch *watch);
void chk_holds_describe(struct chk_context *ctx, const struct chk_watch *watch,
			struct chk_event *event);
void chk_holds_end_visit(struct chk_context *ctx);

bool chk_is_module_code(unsigned long pc);

#endif
