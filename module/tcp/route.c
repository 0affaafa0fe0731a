// SPDX-License-Identifier: GPL-2.0
/* A connection's route, and the size of segment that fits it. RFC 9293 section 3.7. */
#include <net/dst.h>

#include "sock.h"
#include "tcp.h"

void slk_drop_route(struct slk_conn *c)
{
	dst_release(c->dst);
	c->dst = NULL;
	if (c->sk)
		sk_dst_reset(c->sk);
}

/* Make sure that c->dst is a route that is still good. Return: 0, or why there is none. */
int slk_ensure_route(struct slk_conn *c)
{
	struct slk_key key = c->entry.key;
	struct dst_entry *dst;

	if (c->dst) {
		if (dst_check(c->dst, 0))
			return 0;
		slk_drop_route(c);
	}
	dst = slk_wire_route(c->sn, &c->opt.ip, &key);
	if (IS_ERR(dst))
		return PTR_ERR(dst);
	c->dst = dst;
	return 0;
}

/* The MSS that we ask for. */
u16 slk_local_mss(const struct slk_conn *c, const struct dst_entry *dst)
{
	return min_not_zero(dst_metric_advmss(dst), (u32)c->opt.maxseg);
}

/* Return: the MTU that ICMP has reported, or 0 if there is none or it is too old. */
static u16 slk_reported_mtu(struct slk_conn *c)
{
	if (!c->snd.pmtu)
		return 0;
	if (tcp_jiffies32 - c->snd.pmtu_at > c->sn->net->ipv4.ip_rt_mtu_expires)
		c->snd.pmtu = 0;
	return c->snd.pmtu;
}

static void slk_update_mss(struct slk_conn *c)
{
	u32 mss = min_not_zero(c->snd.peer_mss, c->opt.maxseg);
	u32 reported = slk_reported_mtu(c);

	if (c->dst)
		mss = min_t(u32, mss, max_t(u32, dst_mtu(c->dst), IPV4_MIN_MTU) - SLK_HEADERS);
	if (reported)
		mss = min_t(u32, mss, reported - SLK_HEADERS);
	/* Two segments must fit the peer's window, or every ACK would be delayed. */
	if (c->snd.max_wnd > 2 * TCP_MSS_DEFAULT)
		mss = min(mss, c->snd.max_wnd / 2);
	c->snd.mss = min_t(u32, mss, SLK_GSO_MAX);
}

/* Get ready to send: find the route, and fit snd.mss to it. Having none is a soft error. */
int slk_update_route(struct slk_conn *c)
{
	int err = slk_ensure_route(c);

	if (err)
		slk_set_soft_error(c, -err);
	else
		slk_sock_show_route(c);
	slk_update_mss(c);
	return err;
}
