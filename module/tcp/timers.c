// SPDX-License-Identifier: GPL-2.0
/*
 * TCP's alarms. None of them asks about an owner: lock/timer.c has seen to
 * that, and calls them with the lock held. Limits come from the namespace's
 * net.ipv4.tcp_* settings.
 */
#include <linux/moduleparam.h>

#include "compat.h"
#include "tcp.h"

#define SLK_SYN_RETRY_DELAY	(HZ / 100)

#define slk_sysctl(c, name)	READ_ONCE((c)->sn->net->ipv4.sysctl_tcp_##name)

static unsigned int time_wait_ms = 60 * MSEC_PER_SEC;
module_param(time_wait_ms, uint, 0644);
MODULE_PARM_DESC(time_wait_ms, "Length of TIME-WAIT");

static unsigned int orphan_ms = 100 * MSEC_PER_SEC;
module_param(orphan_ms, uint, 0644);
MODULE_PARM_DESC(orphan_ms, "How long a closed socket may go without progress");

/* With @reset, tell a peer that may still be listening. */
static void slk_time_out(struct slk_conn *c, bool reset)
{
	int err = 0;

	if (reset)
		slk_send_reset(c);
	/* A soft error that nobody has read says more than ETIMEDOUT does. */
	if (c->sk)
		err = xchg(&c->sk->sk_err_soft, 0);
	if (!err)
		err = ETIMEDOUT;
	slk_count(c->sn, SLK_STAT_timeouts);
	slk_end(c, err);
}

/* Jiffies left of TCP_USER_TIMEOUT, which began to run at @since. */
static long slk_patience(const struct slk_conn *c, u32 since)
{
	if (!c->opt.tuning.user_timeout_ms)
		return LONG_MAX;
	return (long)msecs_to_jiffies(c->opt.tuning.user_timeout_ms) - (tcp_jiffies32 - since);
}

/* A peer cannot keep a closed socket for ever by answering its probes. */
static bool slk_is_abandoned(const struct slk_conn *c)
{
	if (!slk_is_detached(c))
		return false;
	return tcp_jiffies32 - c->snd.stalled_at > msecs_to_jiffies(READ_ONCE(orphan_ms));
}

static bool slk_should_give_up(const struct slk_conn *c)
{
	u32 tries = c->snd.unanswered;

	if (c->holder == SLK_HALF_OPEN)
		return tries >= slk_sysctl(c, synack_retries);
	if (slk_patience(c, c->snd.stalled_at) <= 0)
		return true;
	if (slk_is_abandoned(c))
		return true;
	if (slk_state_in(c, SLKF_OPENING))
		return tries >= slk_sysctl(c, syn_retries);
	/* TCP_USER_TIMEOUT replaces the count of tries. */
	if (c->opt.tuning.user_timeout_ms)
		return false;
	return tries >= slk_sysctl(c, retries2);
}

static void slk_inc_saturating(u8 *count)
{
	if (*count < U8_MAX)
		++*count;
}

/* Data waits with none in flight: for enough window, for a cork, or for memory. */
static void slk_probe_expire(slk_socket_lock_t *lk)
{
	struct slk_conn *c = slk_conn_of_lock(lk);

	if (!c->snd.wnd) {
		if (slk_should_give_up(c)) {
			slk_time_out(c, true);
			return;
		}
		slk_inc_saturating(&c->snd.unanswered);
		slk_count(c->sn, SLK_STAT_window_probes);
		slk_send_probe(c);
	}
	slk_inc_saturating(&c->snd.probes);
	slk_push(c, true);
}

static void slk_retransmit_expire(slk_socket_lock_t *lk)
{
	struct slk_conn *c = slk_conn_of_lock(lk);
	bool opening = slk_state_in(c, SLKF_OPENING);

	if (!opening) {
		slk_congestion_timeout(c);
		/* The peer has withdrawn its window. RFC 9293 section 3.8.6. */
		if (!c->snd.wnd) {
			slk_probe_expire(lk);
			return;
		}
	}
	if (slk_should_give_up(c)) {
		slk_time_out(c, false);
		return;
	}
	slk_inc_saturating(&c->snd.unanswered);
	slk_inc_saturating(&c->snd.backoff);
	if (opening)
		slk_send_syn(c);
	else
		slk_push(c, true);
}

/* An idle connection gives back the pages that it kept for its next send. */
static void slk_tidy_expire(slk_socket_lock_t *lk)
{
	struct slk_conn *c = slk_conn_of_lock(lk);

	if (!c->sendbuf.len)
		slk_sendbuf_purge(c);
}

/* Each purpose has an alarm of its own, so that none inherits another's deadline. */
static const struct slk_alarm slk_retransmit = { "retransmit", slk_retransmit_expire };
static const struct slk_alarm slk_closed_window = { "probe", slk_probe_expire };
static const struct slk_alarm slk_held_back = { "probe", slk_probe_expire };
static const struct slk_alarm slk_tidy = { "tidy", slk_tidy_expire };

/* Return: the alarm that the send side needs, or NULL. */
static const struct slk_alarm *slk_send_alarm(const struct slk_conn *c)
{
	if (c->snd.nxt != c->snd.una)
		return &slk_retransmit;
	if (c->snd.nxt != slk_send_end(c)) {
		if (c->snd.wnd)
			return &slk_held_back;
		return &slk_closed_window;
	}
	if (c->sendbuf.size)
		return &slk_tidy;
	return NULL;
}

static bool slk_is_probe(const struct slk_alarm *alarm)
{
	return alarm == &slk_closed_window || alarm == &slk_held_back;
}

/* Does an older wait, for an ACK or for a window, go on under the new @alarm? */
static bool slk_stall_goes_on(const struct slk_conn *c, const struct slk_alarm *alarm)
{
	if (c->snd.una != c->snd.max)
		return true;
	if (c->snd.probes)
		return true;
	/* A peer that only opens and closes its window makes no progress. */
	return slk_is_probe(alarm) && slk_is_probe(c->send_timer.alarm);
}

/* Set the alarm that the send side now needs, unless it is already running. */
void slk_arm_send_timer(struct slk_conn *c)
{
	const struct slk_alarm *alarm = slk_send_alarm(c);
	long delay = TCP_RTO_MIN;

	if (!alarm)
		return;
	if (alarm == c->send_timer.alarm)
		return;

	if (!slk_stall_goes_on(c, alarm))
		c->snd.stalled_at = tcp_jiffies32;
	if (alarm == &slk_retransmit)
		delay = slk_rto(c, c->snd.backoff);
	else if (alarm == &slk_closed_window)
		delay = slk_rto(c, c->snd.probes);
	if (alarm != &slk_tidy)
		delay = clamp(slk_patience(c, c->snd.stalled_at), 1L, delay);
	slk_timer_set(&c->send_timer, alarm, delay);
}

/* Our first SYN met an old connection, which is now out of the way. */
void slk_arm_syn_retry(struct slk_conn *c)
{
	if (c->snd.unanswered)
		return;
	if (time_after(c->send_timer.deadline, jiffies + SLK_SYN_RETRY_DELAY))
		slk_timer_set(&c->send_timer, &slk_retransmit, SLK_SYN_RETRY_DELAY);
}

static void slk_delayed_ack_expire(slk_socket_lock_t *lk)
{
	struct slk_conn *c = slk_conn_of_lock(lk);

	c->rcv.interactive = false;
	slk_send_ack(c);
}

static const struct slk_alarm slk_delayed_ack = { "delayed-ack", slk_delayed_ack_expire };

void slk_arm_delayed_ack(struct slk_conn *c)
{
	if (c->ack_timer.alarm != &slk_delayed_ack)
		slk_timer_set(&c->ack_timer, &slk_delayed_ack, TCP_DELACK_MIN);
}

static void slk_unpin_expire(slk_socket_lock_t *lk)
{
	slk_settle_sock(slk_conn_of_lock(lk));
}

static const struct slk_alarm slk_unpin = { "unpin", slk_unpin_expire };

/* Try later to unpin the module. If a delayed ACK has the timer, sending that ACK will try. */
void slk_arm_unpin(struct slk_conn *c)
{
	if (!c->ack_timer.alarm)
		slk_timer_set(&c->ack_timer, &slk_unpin, TCP_DELACK_MIN);
}

/* In seconds, as is slk_keepintvl(). */
u32 slk_keepidle(const struct slk_conn *c)
{
	if (c->opt.tuning.keepidle)
		return c->opt.tuning.keepidle;
	return slk_sysctl(c, keepalive_time) / HZ;
}

u32 slk_keepintvl(const struct slk_conn *c)
{
	if (c->opt.tuning.keepintvl)
		return c->opt.tuning.keepintvl;
	return slk_sysctl(c, keepalive_intvl) / HZ;
}

u32 slk_keepcnt(const struct slk_conn *c)
{
	if (c->opt.tuning.keepcnt)
		return c->opt.tuning.keepcnt;
	return slk_sysctl(c, keepalive_probes);
}

/* Return: the jiffies until the peer will have been quiet for TCP_KEEPIDLE, or 0 if it has. */
static u32 slk_until_keepalive(const struct slk_conn *c)
{
	u32 quiet = tcp_jiffies32 - c->rcv.last_heard;
	u32 idle = slk_keepidle(c) * HZ;

	return idle - min(idle, quiet);
}

static bool slk_needs_keepalive(const struct slk_conn *c)
{
	/* With data unacknowledged, the send timer is watching the peer. */
	if (c->snd.una != slk_send_end(c))
		return false;
	/* Where we do not see setsockopt(), our copy of the option may be out of date. */
	if (c->sk)
		return sock_flag(c->sk, SOCK_KEEPOPEN);
	return c->opt.keepalive;
}

static bool slk_keepalive_has_failed(const struct slk_conn *c)
{
	if (!c->opt.tuning.user_timeout_ms)
		return c->rcv.keepalives >= slk_keepcnt(c);
	/* TCP_USER_TIMEOUT replaces the count, but the peer gets at least one probe. */
	if (!c->rcv.keepalives)
		return false;
	return slk_patience(c, c->rcv.last_heard) <= 0;
}

static void slk_keepalive_expire(slk_socket_lock_t *lk);
static const struct slk_alarm slk_keepalive = { "keepalive", slk_keepalive_expire };

/* RFC 9293 section 3.8.4. */
static void slk_keepalive_expire(slk_socket_lock_t *lk)
{
	struct slk_conn *c = slk_conn_of_lock(lk);
	u32 left = slk_until_keepalive(c);

	if (!slk_needs_keepalive(c)) {
		slk_timer_set(&c->idle_timer, &slk_keepalive, max(slk_keepidle(c), 1U) * HZ);
	} else if (left) {
		slk_timer_set(&c->idle_timer, &slk_keepalive, left);
	} else if (slk_keepalive_has_failed(c)) {
		slk_time_out(c, true);
	} else {
		slk_inc_saturating(&c->rcv.keepalives);
		slk_count(c->sn, SLK_STAT_keepalive_probes);
		slk_send_probe(c);
		slk_timer_set(&c->idle_timer, &slk_keepalive, max(slk_keepintvl(c), 1U) * HZ);
	}
}

static void slk_wait_expire(slk_socket_lock_t *lk)
{
	slk_end(slk_conn_of_lock(lk), 0);
}

/* This runs every second, so that root can free the module by setting orphan_ms to 0. */
static void slk_orphan_expire(slk_socket_lock_t *lk)
{
	struct slk_conn *c = slk_conn_of_lock(lk);

	if (slk_is_abandoned(c))
		slk_time_out(c, true);
	else
		slk_arm_idle_timer(c);
}

static const struct slk_alarm slk_orphan_check = { "orphan", slk_orphan_expire };
static const struct slk_alarm slk_fin_wait2 = { "fin-wait-2", slk_wait_expire };
static const struct slk_alarm slk_time_wait = { "time-wait", slk_wait_expire };

/* Start the idle timer afresh, for the present state and options. */
void slk_arm_idle_timer(struct slk_conn *c)
{
	struct slk_timer *t = &c->idle_timer;

	if (c->lock.state == TCP_TIME_WAIT) {
		slk_timer_set(t, &slk_time_wait, msecs_to_jiffies(READ_ONCE(time_wait_ms)));
	} else if (!slk_state_in(c, SLKF_CONNECTED)) {
		slk_timer_clear(t);
	} else if (c->holder == SLK_ORPHAN) {
		if (c->lock.state == TCP_FIN_WAIT2)
			slk_timer_set(t, &slk_fin_wait2, slk_sysctl(c, fin_timeout));
		else
			slk_timer_set(t, &slk_orphan_check, HZ);
	} else if (c->opt.keepalive || !SLK_SEES_SOCKOPTS) {
		/* Where we do not see SO_KEEPALIVE being set, the alarm must look for itself. */
		slk_timer_set(t, &slk_keepalive, slk_until_keepalive(c));
	} else {
		slk_timer_clear(t);
	}
}
