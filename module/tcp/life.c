// SPDX-License-Identifier: GPL-2.0
/*
 * Who holds a connection, and what follows from that: the quota that it counts against,
 * whether it keeps its sock, and its idle timer. Documentation/tcp.rst has the drawing.
 */
#include "sock.h"
#include "tcp.h"

/* SLK_ORPHAN may follow itself, because an orphan's quota depends on its state. */
static const unsigned int slk_next_holders[] = {
	[SLK_NEW]	= BIT(SLK_ATTACHED) | BIT(SLK_HALF_OPEN),
	[SLK_HALF_OPEN]	= BIT(SLK_QUEUED) | BIT(SLK_ORPHAN),
	[SLK_QUEUED]	= BIT(SLK_ATTACHED) | BIT(SLK_ORPHAN),
	[SLK_ATTACHED]	= BIT(SLK_PARKED) | BIT(SLK_ORPHAN),
	[SLK_PARKED]	= BIT(SLK_ATTACHED) | BIT(SLK_ORPHAN),
	[SLK_ORPHAN]	= BIT(SLK_ORPHAN),
};

/* The counter that shows how many places of each quota a namespace has. */
static const enum slk_stat slk_quota_counters[] = {
	[SLK_QUOTA_HALF_OPEN]	= SLK_STAT_half_open,
	[SLK_QUOTA_UNACCEPTED]	= SLK_STAT_unaccepted,
	[SLK_QUOTA_ORPHAN]	= SLK_STAT_orphans,
	[SLK_QUOTA_FIN_WAIT2]	= SLK_STAT_orphans,
	[SLK_QUOTA_TIME_WAIT]	= SLK_STAT_time_wait,
	[SLK_QUOTA_PARKED]	= SLK_STAT_parked,
};

static enum slk_quota slk_orphan_quota(int state)
{
	switch (state) {
	case TCP_CLOSE:
		return SLK_QUOTA_NONE;
	case TCP_FIN_WAIT2:
		return SLK_QUOTA_FIN_WAIT2;
	case TCP_TIME_WAIT:
		return SLK_QUOTA_TIME_WAIT;
	default:
		return SLK_QUOTA_ORPHAN;
	}
}

static enum slk_quota slk_quota_for(enum slk_holder holder, int state)
{
	switch (holder) {
	case SLK_HALF_OPEN:
		return SLK_QUOTA_HALF_OPEN;
	case SLK_QUEUED:
		return SLK_QUOTA_UNACCEPTED;
	case SLK_PARKED:
		return SLK_QUOTA_PARKED;
	case SLK_ORPHAN:
		return slk_orphan_quota(state);
	default:
		/* RLIMIT_NOFILE bounds those that have a descriptor. */
		return SLK_QUOTA_NONE;
	}
}

/* Trade @c's place for one in @to. Return: false if @to is full, and @c has kept the old one. */
static bool slk_move_quota(struct slk_conn *c, enum slk_quota to)
{
	if (to == c->quota)
		return true;
	if (to != SLK_QUOTA_NONE) {
		if (!slk_quota_charge(c->user, to, 1))
			return false;
		slk_count(c->sn, slk_quota_counters[to]);
	}
	if (c->quota != SLK_QUOTA_NONE) {
		slk_quota_uncharge(c->user, c->quota, 1);
		slk_count_add(c->sn, slk_quota_counters[c->quota], -1);
	}
	c->quota = to;
	return true;
}

/* Must the idle timer start afresh, now that the connection has left @old? */
static bool slk_idle_timer_is_outdated(const struct slk_conn *c, enum slk_holder old)
{
	/* A change of holder must not make TIME-WAIT longer. */
	if (c->lock.state == TCP_TIME_WAIT)
		return false;
	/* An orphan has alarms of its own, and a taker brings its own keepalive options. */
	return c->holder == SLK_ORPHAN || old == SLK_PARKED;
}

/**
 * slk_set_holder() - Give a connection to its next holder.
 * @c: The connection, whose lock is held.
 * @holder: The next holder.
 * @force: Go ahead without a place in the holder's quota, if that is full.
 *
 * No other function changes the holder. An illegal change is a bug in the caller. It is
 * reported, but still made, since the caller is about to act on it.
 *
 * Return: false if the quota is full, and nothing has changed.
 */
bool slk_set_holder(struct slk_conn *c, enum slk_holder holder, bool force)
{
	enum slk_holder old = c->holder;

	slk_assert_held(&c->lock);
	WARN_ONCE(!(slk_next_holders[old] & BIT(holder)), "socklock: holder %d to %d\n",
		  old, holder);

	if (!slk_move_quota(c, slk_quota_for(holder, c->lock.state))) {
		if (!force)
			return false;
		slk_move_quota(c, SLK_QUOTA_NONE);
	}
	if (old == SLK_ATTACHED) {
		slk_count_add(c->sn, SLK_STAT_sockets, -1);
		slk_sock_leave_socket(c);
	}
	if (holder == SLK_ATTACHED)
		slk_count(c->sn, SLK_STAT_sockets);
	c->holder = holder;

	slk_settle_sock(c);
	if (slk_idle_timer_is_outdated(c, old))
		slk_arm_idle_timer(c);
	return true;
}

/*
 * A parked connection or an orphan keeps its sock only while it awaits an ACK. It keeps the
 * module loaded only while that ACK is for data. Call this whenever either may have changed.
 */
void slk_settle_sock(struct slk_conn *c)
{
	if (!slk_is_detached(c))
		return;
	if (!c->sk)
		return;
	if (c->sendbuf.len)
		return;

	if (slk_state_in(c, SLKF_FIN_QUEUED)) {
		/* Nothing tells us when a queued packet leaves, so a timer looks again. */
		if (!slk_sock_try_unpin(c->sk))
			slk_arm_unpin(c);
		return;
	}
	/* No cgroup will pay for spent pages now. A single page stays, to speed up a taker. */
	if (c->sendbuf.size > PAGE_SIZE)
		slk_sendbuf_purge(c);
	slk_sock_drop(c);
}
