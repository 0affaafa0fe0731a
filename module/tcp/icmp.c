// SPDX-License-Identifier: GPL-2.0
/*
 * ICMP errors. They queue in the backlog like segments, so unlike Linux's they
 * need no way of their own to wait for an owner.
 */
#include <net/icmp.h>
#include <net/ip.h>

#include "tcp.h"

/* RFC 1191. */
static void slk_path_mtu_shrank(struct slk_conn *c, u32 mtu)
{
	u8 no_pmtu_disc = READ_ONCE(c->sn->net->ipv4.sysctl_ip_no_pmtu_disc);
	u16 old = c->snd.mss;

	/* The modes are those of Linux's ip-sysctl.rst. In 3, TCP's errors are believed. */
	if (no_pmtu_disc == 2)
		return;
	if (no_pmtu_disc != 0 && no_pmtu_disc != 3)
		mtu = 0;
	/* A connection without a sock has no data to send. */
	if (!c->sk)
		return;
	if (slk_update_route(c))
		return;
	c->dst->ops->update_pmtu(c->dst, c->sk, NULL, mtu, true);
	/* That misses a route that was chosen by protocol or port, so we remember too. */
	mtu = max_t(u32, mtu, max_t(u32, c->sn->net->ipv4.ip_rt_min_pmtu, IPV4_MIN_MTU));
	if (!ip_mtu_locked(c->dst) && mtu < old + SLK_HEADERS) {
		c->snd.pmtu = mtu;
		c->snd.pmtu_at = tcp_jiffies32;
	}
	slk_drop_route(c);
	if (slk_update_route(c))
		return;
	if (c->snd.mss < old && slk_state_in(c, SLKF_CONNECTED))
		slk_congestion_too_big(c, old);
}

/* RFC 5927 section 4.1: an error is believed only if it is about a segment in flight. */
static bool slk_is_in_flight(const struct slk_conn *c, u32 seq)
{
	if (!slk_state_in(c, SLKF_OPENING | SLKF_CONNECTED))
		return false;
	/* A half-open child has sent only its SYN. */
	if (c->holder == SLK_HALF_OPEN)
		return seq == c->snd.una;
	return between(seq, c->snd.una, c->snd.max);
}

/* Return: a positive errno, as sk_err holds. */
static int slk_icmp_errno(const struct slk_segment *seg)
{
	int err = EHOSTUNREACH;

	if (seg->icmp_type == ICMP_DEST_UNREACH)
		err = icmp_err_convert[seg->icmp_code].errno;
	else if (seg->icmp_type == ICMP_PARAMETERPROB)
		err = EPROTO;
	return err;
}

/* Consumes @skb. */
void slk_icmp_input(struct slk_conn *c, struct sk_buff *skb)
{
	const struct slk_segment *seg = slk_seg(skb);

	if (!slk_is_in_flight(c, seg->seq)) {
		slk_drop(c->sn, skb, SLK_STAT_drop_sequence);
		return;
	}
	if (seg->icmp_type == ICMP_DEST_UNREACH && seg->icmp_code == ICMP_FRAG_NEEDED)
		slk_path_mtu_shrank(c, seg->icmp_mtu);
	else if (slk_state_in(c, SLKF_OPENING))
		slk_end(c, slk_icmp_errno(seg));
	else
		slk_set_soft_error(c, slk_icmp_errno(seg));
	consume_skb(skb);
}
