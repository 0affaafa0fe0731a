/* SPDX-License-Identifier: GPL-2.0 */
/* These timers do their work only while they hold the socket lock. */
#ifndef _SLK_LOCK_TIMER_H
#define _SLK_LOCK_TIMER_H

#include <linux/timer.h>

#include "lock.h"

/* A timer that finds an owner waits this long before it tries again. */
#define SLK_TIMER_RETRY	(HZ / 20)

/**
 * struct slk_alarm - Something that a timer can be set to do. It is constant.
 * @name: Names the alarm in traces.
 * @expire: Does the work. It is called with the lock held, and must not sleep.
 */
struct slk_alarm {
	const char *name;
	void (*expire)(slk_socket_lock_t *lk);
};

/**
 * struct slk_timer - A timer of one connection.
 * @timer: The kernel's timer. While it is pending, it holds a reference to the connection.
 * @lk: The connection's lock. Constant.
 * @alarm: What is due, or NULL. Hold the lock to write it. READ_ONCE() may read it without.
 * @deadline: When @alarm is due, in jiffies. The lock guards it.
 * @next: The next timer in the lock's list of those handed over. The spinlock guards it.
 *
 * The kernel's timer fires at the deadline or earlier, and is queued again if it was early.
 * So postponing or clearing an alarm, which TCP does very often, leaves that timer alone.
 */
struct slk_timer {
	struct timer_list timer;
	slk_socket_lock_t *lk;
	const struct slk_alarm *alarm;
	unsigned long deadline;
	struct slk_timer *next;
};

void slk_timer_init(struct slk_timer *t, slk_socket_lock_t *lk);
void slk_timer_set(struct slk_timer *t, const struct slk_alarm *alarm, unsigned long delay);
void slk_timer_stop(struct slk_timer *t);
void slk_timer_run_handed(slk_socket_lock_t *lk);

/* Keep the alarm from going off. The caller holds the lock. */
static inline void slk_timer_clear(struct slk_timer *t)
{
	slk_assert_held(t->lk);
	WRITE_ONCE(t->alarm, NULL);
}

#endif
