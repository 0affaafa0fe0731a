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
	slk_conn_drop_route(c);
	/* While a closing listener can still find us, and wait for its port. */
	if (!c->keep_port)
		slk_conn_drop_port(c);
	slk_child_forget(c);
	if (c->orphan)
		slk_sock_drop(c);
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
	if (!slk_state_in(c, SLKF_SENDING))
		return;
	slk_set_state(c, c->lock.state == TCP_ESTABLISHED ? TCP_FIN_WAIT1 : TCP_LAST_ACK);
	slk_push(c, true);
}

/* Nobody will send or receive again. RFC 9293 section 3.10.4. */
void slk_close(struct slk_conn *c, bool reset)
{
	slk_add_shutdown(c, RCV_SHUTDOWN);
	/* RFC 2525 section 2.17: the peer must learn that data was not read. */
	if (c->lock.state != TCP_TIME_WAIT &&
	    (reset || c->recvbuf.len || slk_state_in(c, SLKF_OPENING)))
		slk_abort(c, 0);
	else
		slk_shutdown_send(c);
	slk_recvbuf_purge(c);
}

/* An orphan needs a place in a quota to go on, and a timer that will end it. */
static void slk_orphan_wait(struct slk_conn *c)
{
	bool time_wait = c->lock.state == TCP_TIME_WAIT;
	bool sending = slk_state_in(c, SLKF_FIN_QUEUED);

	if (!slk_conn_quota(c, sending ? SLK_QUOTA_ORPHAN :
			       time_wait ? SLK_QUOTA_TIME_WAIT : SLK_QUOTA_FIN_WAIT2)) {
		slk_count(c->sn, time_wait ? SLK_STAT_time_wait_overflows :
					     SLK_STAT_orphan_overflows);
		slk_dismiss(c);
		return;
	}
	if (!time_wait)
		slk_arm_idle_timer(c);
	if (sending)
		slk_sock_unpin(c);
	else
		slk_sock_drop(c);
}

/* After slk_close(), with no descriptor any more: finish closing alone. */
void slk_orphan(struct slk_conn *c)
{
	c->orphan = true;
	c->keep_port = false;
	/* orphan_ms counts from now, but the user's own time-out goes on. */
	if (!c->opt.user_timeout_ms)
		c->snd.stalled_at = tcp_jiffies32;
	if (c->lock.state == TCP_CLOSE) {
		slk_conn_drop_port(c);
		slk_sock_drop(c);
	} else {
		slk_orphan_wait(c);
	}
}

static void slk_enter_time_wait(struct slk_conn *c)
{
	slk_set_state(c, TCP_TIME_WAIT);
	slk_stop_traffic(c);
	slk_arm_idle_timer(c);
	if (c->orphan)
		slk_orphan_wait(c);
}

void slk_fin_acked(struct slk_conn *c)
{
	if (c->lock.state == TCP_FIN_WAIT1) {
		slk_set_state(c, TCP_FIN_WAIT2);
		if (c->orphan)
			slk_orphan_wait(c);
	} else if (c->lock.state == TCP_CLOSING) {
		slk_enter_time_wait(c);
	} else if (c->lock.state == TCP_LAST_ACK) {
		slk_end(c, 0);
	}
}

/* The FIN is next in sequence. */
void slk_fin_received(struct slk_conn *c)
{
	c->rcv.nxt++;
	c->rcv.fin = true;
	slk_add_shutdown(c, RCV_SHUTDOWN);
	slk_recvbuf_purge_held(c);
	/* Now, since there may be no room in TIME-WAIT to do it from. */
	slk_send_ack(c);

	if (c->lock.state == TCP_ESTABLISHED)
		slk_set_state(c, TCP_CLOSE_WAIT);
	else if (c->lock.state == TCP_FIN_WAIT1)
		slk_set_state(c, TCP_CLOSING);
	else if (c->lock.state == TCP_FIN_WAIT2)
		slk_enter_time_wait(c);
	if (c->sk)
		sk_wake_async(c->sk, SOCK_WAKE_WAITD,
			      c->shutdown == SHUTDOWN_MASK ? POLL_HUP : POLL_IN);
}
