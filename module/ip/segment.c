// SPDX-License-Identifier: GPL-2.0
/*
 * From a packet to a struct slk_segment. Context: softirq, before any lock.
 *
 * Netfilter may have rewritten any byte since IP checked the header. So each
 * field is read once, here, and the IP header's length comes from the skb.
 */
#include <linux/icmp.h>
#include <net/xfrm.h>

#include "ip.h"

/* Like Linux, keep what came before a malformed option and ignore the rest. */
static void slk_parse_options(struct slk_segment *seg, const u8 *opt, int left)
{
	while (left > 0 && opt[0] != TCPOPT_EOL) {
		int size = 1;

		if (opt[0] != TCPOPT_NOP) {
			if (left < 2)
				return;
			size = opt[1];
			if (size < 2 || size > left)
				return;
		}
		if (opt[0] == TCPOPT_MSS && size == TCPOLEN_MSS)
			seg->mss = opt[2] << 8 | opt[3];
		else if (opt[0] == TCPOPT_WINDOW && size == TCPOLEN_WINDOW)
			seg->wscale = min_t(u8, opt[2], TCP_MAX_WSCALE);
		opt += size;
		left -= size;
	}
}

/* Return: false if not even the ports are there. A bad length leaves @seg->offset at 0. */
static bool slk_parse_tcp(const struct sk_buff *skb, unsigned int at, struct slk_segment *seg)
{
	const struct iphdr *iph = ip_hdr(skb);
	u8 options[MAX_TCP_OPTION_SPACE];
	const struct tcphdr *th;
	struct tcphdr copy;
	unsigned int size;

	th = skb_header_pointer(skb, at, sizeof(copy), &copy);
	if (!th)
		return false;
	seg->key = (struct slk_key){
		.laddr	= iph->daddr,
		.raddr	= iph->saddr,
		.lport	= th->dest,
		.rport	= th->source,
	};
	seg->seq = ntohl(th->seq);
	seg->ack = ntohl(th->ack_seq);
	seg->window = ntohs(th->window);
	/* Urgent data arrives in line, and ECN is never agreed to. */
	seg->flags = tcp_flag_byte(th) & ~(TCPHDR_URG | TCPHDR_ECE | TCPHDR_CWR);

	size = th->doff * 4;
	if (size < sizeof(*th) || size > skb->len - at)
		return true;
	seg->offset = size;
	seg->len = skb->len - at - size;
	if (!th->syn)
		return true;
	size -= sizeof(*th);
	if (!skb_copy_bits(skb, at + sizeof(*th), options, size))
		slk_parse_options(seg, options, size);
	return true;
}

/* The errors that Linux's TCP listens to. */
static bool slk_is_icmp_error(const struct icmphdr *icmp)
{
	switch (icmp->type) {
	case ICMP_DEST_UNREACH:
		return icmp->code <= NR_ICMP_UNREACH;
	case ICMP_TIME_EXCEEDED:
		return icmp->code == ICMP_EXC_TTL;
	case ICMP_PARAMETERPROB:
		return true;
	default:
		return false;
	}
}

static bool slk_parse_icmp(const struct sk_buff *skb, unsigned int at, struct slk_segment *seg)
{
	struct {
		struct icmphdr icmp;
		struct iphdr ip;
	} head;
	__be16 ports[2];
	__be32 seq = 0;

	if (skb_copy_bits(skb, at, &head, sizeof(head)))
		return false;
	if (!slk_is_icmp_error(&head.icmp))
		return false;
	if (head.ip.ihl < 5)
		return false;
	if (head.ip.protocol != IPPROTO_TCP)
		return false;
	/* RFC 792 promises only the ports and the sequence number of our segment. */
	at += sizeof(head.icmp) + head.ip.ihl * 4;
	if (skb_copy_bits(skb, at, ports, sizeof(ports)))
		return false;
	seg->key = (struct slk_key){
		.laddr	= head.ip.saddr,
		.raddr	= head.ip.daddr,
		.lport	= ports[0],
		.rport	= ports[1],
	};
	if (!skb_copy_bits(skb, at + sizeof(ports), &seq, sizeof(seq)))
		seg->offset = sizeof(head);
	seg->seq = ntohl(seq);
	seg->icmp_type = head.icmp.type;
	seg->icmp_code = head.icmp.code;
	seg->icmp_mtu = ntohs(head.icmp.un.frag.mtu);
	return true;
}

/*
 * Read the headers and change nothing, since the packet may be Linux's.
 * Return: true if it names a connection. If it is malformed, @seg->offset is 0.
 */
bool slk_segment_parse(const struct sk_buff *skb, struct slk_segment *seg)
{
	unsigned int at = skb_network_header_len(skb);

	*seg = (struct slk_segment){ .wscale = SLK_NO_WSCALE, .ifindex = skb->dev->ifindex };
	switch (ip_hdr(skb)->protocol) {
	case IPPROTO_TCP:
		if (!slk_parse_tcp(skb, at, seg))
			return false;
		break;
	case IPPROTO_ICMP:
		if (!slk_parse_icmp(skb, at, seg))
			return false;
		break;
	default:
		return false;
	}
	/* A key with no remote address would match a listener. */
	return seg->key.raddr != 0;
}

static bool slk_checksum_is_right(struct sk_buff *skb, const struct slk_segment *seg)
{
	if (seg->icmp_type)
		return !skb_checksum_simple_validate(skb);
	return !skb_checksum_validate(skb, IPPROTO_TCP, inet_compute_pseudo);
}

/* The packet is ours. Make the checks that Linux would, and move @seg into it. */
enum slk_stat slk_segment_claim(struct sk_buff *skb, const struct slk_segment *seg)
{
	if (!xfrm4_policy_check(NULL, XFRM_POLICY_IN, skb))
		return SLK_STAT_drop_filter;
	if (!seg->offset)
		return SLK_STAT_drop_header;
	if (!pskb_may_pull(skb, skb_network_header_len(skb) + seg->offset))
		return SLK_STAT_drop_header;
	__skb_pull(skb, skb_network_header_len(skb));
	if (!slk_checksum_is_right(skb, seg))
		return SLK_STAT_drop_checksum;
	*slk_seg(skb) = *seg;

	/* It may wait in a queue, beyond RCU and beyond its device's life. */
	skb_orphan(skb);
	skb_dst_drop(skb);
	nf_reset_ct(skb);
	secpath_reset(skb);
	skb->dev = NULL;
	return SLK_OK;
}
