// SPDX-License-Identifier: GPL-2.0
/* A socket must outlast its timers and work items: each has a reference, or is waited for. */
#include "context.h"
#include "watch.h"

static unsigned int chk_deferred_size(bool is_timer)
{
	if (is_timer)
		return sizeof(struct timer_list);
	return sizeof(struct work_struct);
}

/*
 * Find the entry for @object, or make one, and begin an event about it. Return NULL if it is in
 * no live socket. The caller holds chk_lock.
 */
static struct chk_deferred *chk_deferred_get(const void *object, bool is_timer,
					     struct chk_event *event, unsigned long pc)
{
	unsigned int size = chk_deferred_size(is_timer);
	struct chk_watch *watch = chk_watch_find(object);
	struct chk_context *ctx = chk_context();
	unsigned int i;

	if (!watch)
		return NULL;
	if (!ctx)
		return NULL;
	if (!chk_watch_use(watch, ctx, object, size, pc))
		return NULL;
	chk_event_begin(event, CHK_ARM, ctx, watch, pc);
	event->offset = chk_watch_offset(watch, object);
	event->size = size;
	if (is_timer)
		event->flags |= CHK_TIMER;

	for (i = 0; i < CHK_MAX_DEFERRED; i++) {
		struct chk_deferred *deferred = &watch->deferred[i];

		if (deferred->offset && deferred->offset != event->offset)
			continue;
		deferred->offset = event->offset;
		deferred->is_timer = is_timer;
		return deferred;
	}
	chk_lose(CHK_LOST_DEFERRED);
	return NULL;
}

static bool chk_work_is_disabled(struct work_struct *work)
{
#ifdef CHK_HAVE_DISABLE_WORK
	unsigned long data = atomic_long_read(&work->data);

	return !(data & WORK_STRUCT_PWQ) && (data & WORK_OFFQ_DISABLE_MASK);
#else
	return false;
#endif
}

/* Nothing starts if the timer is already pending or is shut down, or if the work is disabled. */
static bool chk_deferred_will_start(void *object, bool is_timer)
{
	struct timer_list *timer = object;

	if (!is_timer)
		return !chk_work_is_disabled(object);
	return !timer_pending(timer) && READ_ONCE(timer->function);
}

static void chk_deferred_start(void *object, bool is_timer, bool bare,
			       unsigned long function, unsigned long pc)
{
	struct chk_deferred *deferred;
	struct chk_event event;

	guard(raw_spinlock_irqsave)(&chk_lock);
	deferred = chk_deferred_get(object, is_timer, &event, pc);
	if (!deferred)
		return;
	if (!chk_deferred_will_start(object, is_timer))
		return;
	deferred->started = event.at;
	deferred->bare = bare;
	if (!bare)
		return;
	event.other = (struct chk_place) { .pc = function };
	chk_event_log(&event);
}

static void chk_deferred_awaited(const void *object, bool is_timer, bool for_good,
				 unsigned long pc)
{
	struct chk_deferred *deferred;
	struct chk_event event;
	struct sock *sk;

	guard(raw_spinlock_irqsave)(&chk_lock);
	deferred = chk_deferred_get(object, is_timer, &event, pc);
	if (!deferred)
		return;
	sk = (void *)object - deferred->offset;
	deferred->bare = false;
	deferred->state = sk->sk_state;
	deferred->cancelled = (struct chk_place) {};
	if (sk_hashed(sk) && !for_good)
		deferred->cancelled = event.at;
}

/* A timer is about to be started. It is @bare unless sk_reset_timer() starts it. */
void chk_timer_start(struct timer_list *timer, bool bare, unsigned long pc)
{
	chk_deferred_start(timer, true, bare, (unsigned long)timer->function, pc);
}

/* sk_stop_timer() is about to be called, and will drop a reference if the timer is pending. */
void chk_timer_stop(struct timer_list *timer, unsigned long pc)
{
	struct chk_deferred *deferred;
	struct chk_event event;

	guard(raw_spinlock_irqsave)(&chk_lock);
	deferred = chk_deferred_get(timer, true, &event, pc);
	if (!deferred)
		return;
	if (!deferred->bare)
		return;
	if (!timer_pending(timer))
		return;
	event.kind = CHK_STOP;
	chk_event_log(&event);
}

/* The timer is neither pending nor running. If that is @for_good, it cannot be started. */
void chk_timer_awaited(struct timer_list *timer, bool for_good, unsigned long pc)
{
	chk_deferred_awaited(timer, true, for_good, pc);
}

void chk_work_start(struct work_struct *work, unsigned long pc)
{
	chk_deferred_start(work, false, true, (unsigned long)work->func, pc);
}

/* The work item is neither queued nor running. If that is @for_good, it cannot be queued. */
void chk_work_awaited(struct work_struct *work, bool for_good, unsigned long pc)
{
	chk_deferred_awaited(work, false, for_good, pc);
}

static void chk_deferred_check(const struct chk_watch *watch, const struct chk_deferred *deferred)
{
	void *object = (void *)watch->sk + deferred->offset;
	struct chk_event event = {
		.at = deferred->started,
		.other = watch->freed_at,
		.offset = deferred->offset,
		.size = chk_deferred_size(deferred->is_timer),
		.proto = watch->proto->index,
	};
	bool pending;

	if (deferred->is_timer) {
		event.flags = CHK_TIMER;
		pending = timer_pending(object);
	} else {
		pending = work_pending((struct work_struct *)object);
	}

	if (pending && deferred->started.pc) {
		event.kind = CHK_PENDING;
	} else if (deferred->bare) {
		event.kind = CHK_UNAWAITED;
	} else if (deferred->cancelled.pc) {
		event.kind = CHK_EARLY_CANCEL;
		event.at = deferred->cancelled;
		if (deferred->state != watch->sk->sk_state)
			event.flags |= CHK_CHANGED;
	} else {
		return;
	}
	chk_event_log(&event);
}

/* The socket is about to be freed. */
void chk_deferred_end(struct chk_watch *watch)
{
	unsigned int i;

	for (i = 0; i < CHK_MAX_DEFERRED && watch->deferred[i].offset; i++)
		chk_deferred_check(watch, &watch->deferred[i]);
}
