// SPDX-License-Identifier: GPL-2.0
/*
 * Routes and outgoing headers. ip_queue_xmit() would put our protocol number,
 * 253, on the wire, so the IP header is written here. Nothing here sleeps.
 */
#include <net/ip.h>
#include <net/route.h>

#include "ip.h"

/* Fills in the addresses that @key leaves at zero. Return: a reference or an error. */
struct dst_entry *slk_wire_route(struct slk_net *sn, const struct slk_ip_options *ip,
				 struct slk_key *key)
{
	struct flowi4 fl4;
	struct rtable *rt;

	flowi4_init_output(&fl4, ip->ifindex, ip->mark, ip->tos & ~INET_ECN_MASK,
			   RT_SCOPE_UNIVERSE, IPPROTO_TCP, 0, key->raddr, key->laddr,
			   key->rport, key->lport, ip->uid);
	rt = ip_route_output_flow(sn->net, &fl4, NULL);
	if (IS_ERR(rt))
		return ERR_CAST(rt);
	if (rt->rt_flags & (RTCF_MULTICAST | RTCF_BROADCAST)) {
		ip_rt_put(rt);
		return ERR_PTR(-ENETUNREACH);
	}
	key->laddr = fl4.saddr;
	key->raddr = fl4.daddr;
	return &rt->dst;
}

/* A buffer with space for the headers, and @room bytes behind them. */
struct sk_buff *slk_wire_alloc(unsigned int room)
{
	struct sk_buff *skb = alloc_skb(MAX_TCP_HEADER + room, GFP_ATOMIC | __GFP_NOWARN);

	if (!skb)
		return NULL;
	skb_reserve(skb, MAX_TCP_HEADER);
	return skb;
}

/* Put four bytes of options in front of what @skb holds. */
static void slk_push_option(struct sk_buff *skb, u32 option)
{
	__be32 *word = skb_push(skb, sizeof(*word));

	*word = htonl(option);
}

static void slk_push_syn_options(struct sk_buff *skb, const struct slk_segment *seg)
{
	if (seg->wscale != SLK_NO_WSCALE)
		slk_push_option(skb, TCPOPT_NOP << 24 | TCPOPT_WINDOW << 16 |
				     TCPOLEN_WINDOW << 8 | seg->wscale);
	slk_push_option(skb, TCPOPT_MSS << 24 | TCPOLEN_MSS << 16 | seg->mss);
}

static void slk_push_tcp(struct sk_buff *skb, const struct slk_key *key,
			 const struct slk_segment *seg)
{
	struct tcphdr *th;

	if (seg->flags & TCPHDR_SYN)
		slk_push_syn_options(skb, seg);
	th = skb_push(skb, sizeof(*th));
	*th = (struct tcphdr){
		.source		= key->lport,
		.dest		= key->rport,
		.seq		= htonl(seg->seq),
		.ack_seq	= htonl(seg->ack),
		.doff		= (skb->len - seg->len) / 4,
		.window		= htons(seg->window),
		.check		= ~tcp_v4_check(skb->len, key->laddr, key->raddr, 0),
	};
	tcp_flag_byte(th) = seg->flags;

	/* The device finishes the sum, or the stack does it for the device. */
	skb_reset_transport_header(skb);
	skb->ip_summed = CHECKSUM_PARTIAL;
	skb->csum_start = skb_transport_header(skb) - skb->head;
	skb->csum_offset = offsetof(struct tcphdr, check);
}

/* Consumes @skb, which holds the data. To TCP, a failure is one more loss. */
void slk_wire_send(struct slk_net *sn, struct sk_buff *skb, struct dst_entry *dst,
		   const struct slk_ip_options *ip, const struct slk_key *key,
		   const struct slk_segment *seg, u16 ip_id)
{
	struct iphdr *iph;
	int err;

	slk_count(sn, SLK_STAT_segments_out);
	if (seg->flags & TCPHDR_RST)
		slk_count(sn, SLK_STAT_resets_out);
	slk_push_tcp(skb, key, seg);
	skb->mark = ip->mark;
	skb->priority = ip->priority;

	rcu_read_lock();
	iph = skb_push(skb, sizeof(*iph));
	*iph = (struct iphdr){
		.version	= 4,
		.ihl		= sizeof(*iph) / 4,
		.tos		= ip->tos & ~INET_ECN_MASK,
		.id		= htons(ip_id),
		.ttl		= ip->ttl,
		.protocol	= IPPROTO_TCP,
	};
	if (!iph->ttl)
		iph->ttl = ip4_dst_hoplimit(dst);
	if (!ip->may_fragment && !ip_mtu_locked(dst))
		iph->frag_off = htons(IP_DF);
	iph->saddr = key->laddr;
	iph->daddr = key->raddr;
	skb_reset_network_header(skb);
	skb_dst_set_noref(skb, dst);
	err = ip_local_out(sn->net, skb->sk, skb);
	rcu_read_unlock();
	if (net_xmit_eval(err))
		slk_count(sn, SLK_STAT_drop_output);
}
