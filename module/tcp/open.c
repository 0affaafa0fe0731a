// SPDX-License-Identifier: GPL-2.0
/* What active and passive opens share: sequence numbers and SYN options. */
#include "sock.h"
#include "tcp.h"

/* RFC 6528, with the 64 ns clock that Linux uses. Context: any. */
u32 slk_initial_seq(const struct slk_net *sn, const struct slk_key *key)
{
	u32 ports = ntohs(key->lport) << 16 | ntohs(key->rport);
	u32 hash = siphash_3u32((__force u32)key->laddr, (__force u32)key->raddr, ports,
				&sn->secret);

	return hash + (ktime_get_ns() >> 6);
}

/* Start afresh, with a SYN numbered @iss about to be sent. */
void slk_open_init(struct slk_conn *c, u32 iss)
{
	/* The scale cannot change later, though the buffer's size can. */
	u32 window = max_t(u32, slk_max_window(c), SLK_DEFAULT_RCVBUF / 2);

	c->snd = (struct slk_send){
		.una		= iss,
		.nxt		= iss,
		.max		= iss,
		.small_end	= iss,
		.recover	= iss,
		.peer_mss	= TCP_MSS_DEFAULT,
		.ip_id		= get_random_u16(),
		.stalled_at	= tcp_jiffies32,
	};
	c->rcv = (struct slk_receive){
		.wscale		= clamp_t(int, ilog2(window) - 15, 1, TCP_MAX_WSCALE),
		.space		= SLK_SMALL_BUFFER,
		.last_heard	= tcp_jiffies32,
		.last_data	= tcp_jiffies32 - TCP_DELACK_MIN,
		.challenged_at	= tcp_jiffies32 - S32_MAX,
	};
	slk_set_soft_error(c, 0);
	WRITE_ONCE(c->starved, false);
}

/* Learn from the peer's SYN. RFC 9293 section 3.7.1, RFC 7323 section 2. */
void slk_open_learn(struct slk_conn *c, const struct slk_segment *syn)
{
	c->rcv.nxt = syn->seq + 1;
	c->rcv.max = c->rcv.nxt;
	c->rcv.acked = c->rcv.nxt;
	c->rcv.edge = c->rcv.nxt + min_t(u32, slk_max_window(c), U16_MAX);
	c->rcv.told = c->rcv.edge;
	c->snd.wl1 = syn->seq;
	c->snd.wnd = syn->window;
	c->snd.max_wnd = syn->window;
	if (syn->mss)
		c->snd.peer_mss = max_t(u16, syn->mss, TCP_MIN_MSS);
	if (syn->wscale == SLK_NO_WSCALE)
		c->rcv.wscale = 0;
	else
		c->snd.wscale = syn->wscale;
}

/* List a closed connection under its key, and send the SYN. */
int slk_open_active(struct slk_conn *c)
{
	int err = slk_registry_add(&c->sn->registry, &c->entry);

	if (err == -EEXIST)
		return -EADDRNOTAVAIL;
	if (err)
		return -ENOMEM;
	slk_count(c->sn, SLK_STAT_active_opens);
	slk_open_init(c, slk_initial_seq(c->sn, &c->entry.key));
	slk_set_state(c, TCP_SYN_SENT);
	if (c->sk)
		slk_sock_show_key(c);
	slk_send_syn(c);
	return 0;
}

/* Our SYN has been acknowledged. */
void slk_open_complete(struct slk_conn *c)
{
	c->snd.una++;
	c->snd.unanswered = 0;
	c->snd.last_data = tcp_jiffies32;
	slk_set_soft_error(c, 0);
	slk_update_route(c);
	slk_congestion_init(c);
	slk_timer_clear(&c->send_timer);
	slk_set_state(c, TCP_ESTABLISHED);
	slk_arm_idle_timer(c);
	if (c->sk)
		sk_wake_async(c->sk, SOCK_WAKE_IO, POLL_OUT);
}
