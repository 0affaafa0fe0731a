// SPDX-License-Identifier: GPL-2.0
/* Every way in which a connection ends. RFC 9293 section 3.6. */
#include "listen.h"
#include "lock/state.h"

static void slk_add_shutdown(struct slk_conn *c, u8 how)
{
	WRITE_ONCE(c->shutdown, c->shutdown | how);
}

/* Nothing more will be sent, and no more will be received. */
static void slk_stop_traffic(struct slk_conn *c)
{
	slk_timer_stop(&c->send_timer);
	slk_timer_stop(&c->ack_timer);
	slk_sendbuf_purge(c);
	slk_recvbuf_purge_held(c);
}

/* Go to CLOSED without telling the peer. Data already received stays readable. */
void slk_end(struct slk_conn *c, int err)
{
	if (c->lock.state == TCP_CLOSE)
		return;

	/* The error first: poll() must never see this end as a clean one. */
	if (err && c->sk)
		slk_publish_error(&c->lock, &c->sk->sk_err, err);
	slk_add_shutdown(c, SHUTDOWN_MASK);
	slk_set_state(c, TCP_CLOSE);
	if (err && c->sk)
		sk_error_report(c->sk);

	slk_registry_remove(&c->sn->registry, &c->entry);
	slk_stop_traffic(c);
	slk_timer_stop(&c->idle_timer);
	slk_drop_route(c);
	/* The port goes first: a closing listener waits only for the children on its queue. */
	if (!c->keep_port)
		slk_conn_drop_port(c);
	if (c->holder == SLK_HALF_OPEN)
		slk_child_forget(c);
	/* Nobody will let go of these later, so free their sock and their quota now. */
	if (c->holder == SLK_HALF_OPEN || c->holder == SLK_ORPHAN)
		slk_set_holder(c, SLK_ORPHAN, true);
	if (c->watcher)
		c->watcher->wake(c->watcher);
}

/* The same, with a reset to a peer that may be waiting. RFC 9293 section 3.10.5. */
void slk_abort(struct slk_conn *c, int err)
{
	/* In CLOSING and LAST-ACK too: it may never have had our FIN. */
	if (slk_state_in(c, TCPF_SYN_RECV | SLKF_CONNECTED))
		slk_send_reset(c);
	slk_end(c, err);
}

/* End it before its time. Once our FIN is acknowledged, the peer has lost nothing. */
void slk_dismiss(struct slk_conn *c)
{
	if (c->lock.state == TCP_FIN_WAIT2)
		slk_end(c, 0);
	else
		slk_abort(c, 0);
}

/* Queue a FIN behind the data. */
void slk_shutdown_send(struct slk_conn *c)
{
	slk_add_shutdown(c, SEND_SHUTDOWN);
	switch (c->lock.state) {
	case TCP_ESTABLISHED:
		slk_set_state(c, TCP_FIN_WAIT1);
		break;
	case TCP_CLOSE_WAIT:
		slk_set_state(c, TCP_LAST_ACK);
		break;
	default:
		return;
	}
	slk_push(c, true);
}

/* Must closing reset the peer, even if the program did not ask for that? */
static bool slk_close_needs_reset(const struct slk_conn *c)
{
	if (slk_state_in(c, SLKF_OPENING))
		return true;
	/* RFC 2525 section 2.17: the peer must learn that data was not read. */
	return c->recvbuf.len != 0;
}

/* Nobody will send or receive again. RFC 9293 section 3.10.4. */
void slk_close(struct slk_conn *c, bool reset)
{
	slk_add_shutdown(c, RCV_SHUTDOWN);
	if (slk_close_needs_reset(c))
		reset = true;
	/* TIME-WAIT has no peer left to reset, and must run its course. */
	if (reset && c->lock.state != TCP_TIME_WAIT)
		slk_abort(c, 0);
	else
		slk_shutdown_send(c);
	slk_recvbuf_purge(c);
}

/* Go on as an orphan, in the present state. If there is no room for that, end at once. */
static void slk_orphan_go_on(struct slk_conn *c)
{
	if (slk_set_holder(c, SLK_ORPHAN, false))
		return;
	if (c->lock.state == TCP_TIME_WAIT)
		slk_count(c->sn, SLK_STAT_time_wait_overflows);
	else
		slk_count(c->sn, SLK_STAT_orphan_overflows);
	slk_dismiss(c);
	slk_set_holder(c, SLK_ORPHAN, true);
}

/* The holder lets go, after slk_close(). The connection finishes closing alone. */
void slk_orphan(struct slk_conn *c)
{
	c->keep_port = false;
	if (c->lock.state == TCP_CLOSE)
		slk_conn_drop_port(c);
	/* orphan_ms counts from now, but the user's own time-out goes on. */
	if (!c->opt.tuning.user_timeout_ms)
		c->snd.stalled_at = tcp_jiffies32;
	slk_orphan_go_on(c);
}

static void slk_enter_fin_wait2(struct slk_conn *c)
{
	slk_set_state(c, TCP_FIN_WAIT2);
	if (c->holder == SLK_ORPHAN)
		slk_orphan_go_on(c);
}

static void slk_enter_time_wait(struct slk_conn *c)
{
	slk_set_state(c, TCP_TIME_WAIT);
	slk_stop_traffic(c);
	slk_arm_idle_timer(c);
	if (c->holder == SLK_ORPHAN)
		slk_orphan_go_on(c);
}

void slk_fin_acked(struct slk_conn *c)
{
	switch (c->lock.state) {
	case TCP_FIN_WAIT1:
		slk_enter_fin_wait2(c);
		break;
	case TCP_CLOSING:
		slk_enter_time_wait(c);
		break;
	case TCP_LAST_ACK:
		slk_end(c, 0);
		break;
	}
}

/* The FIN is next in sequence. */
void slk_fin_received(struct slk_conn *c)
{
	c->rcv.nxt++;
	c->rcv.fin = true;
	slk_add_shutdown(c, RCV_SHUTDOWN);
	slk_recvbuf_purge_held(c);
	/* The ACK cannot wait: if TIME-WAIT's quota is full, the connection ends below. */
	slk_send_ack(c);

	switch (c->lock.state) {
	case TCP_ESTABLISHED:
		slk_set_state(c, TCP_CLOSE_WAIT);
		break;
	case TCP_FIN_WAIT1:
		slk_set_state(c, TCP_CLOSING);
		break;
	case TCP_FIN_WAIT2:
		slk_enter_time_wait(c);
		break;
	}

	if (!c->sk)
		return;
	if (c->shutdown == SHUTDOWN_MASK)
		sk_wake_async(c->sk, SOCK_WAKE_WAITD, POLL_HUP);
	else
		sk_wake_async(c->sk, SOCK_WAKE_WAITD, POLL_IN);
}
