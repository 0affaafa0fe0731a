/* SPDX-License-Identifier: GPL-2.0 */
/* Segments on their way in from IP and out to it. Nothing here knows of connections. */
#ifndef _SLK_IP_H
#define _SLK_IP_H

#include <net/tcp.h>

#include "netns.h"
#include "registry.h"

#define SLK_NO_WSCALE	0xff
#define SLK_HEADERS	(sizeof(struct iphdr) + sizeof(struct tcphdr))

/**
 * struct slk_segment - A segment's header. All but @key is in host order.
 * @seq: The sequence number. For an ICMP error, it is that of our segment.
 * @ack: The acknowledgment number.
 * @len: The length of the data.
 * @offset: Where the data starts in a received skb.
 * @window: The window as on the wire, before the scale is applied.
 * @mss: A SYN's maximum segment size, or 0 if it gives none.
 * @wscale: A SYN's window scale, or SLK_NO_WSCALE if it gives none.
 * @flags: The TCPHDR_* flags.
 * @packed: The skb is no segment, but a buffer that recvbuf.c copies small ones into.
 * @key: The connection that a received segment is for.
 * @ifindex: The device that it came in by, or 0 once the filters have seen it.
 * @icmp_type: If this is not 0, the skb is an ICMP error of this type.
 * @icmp_code: The error's code.
 * @icmp_mtu: The MTU that the error reports.
 *
 * A received one lives in skb->cb, and belongs to whoever has the skb.
 */
struct slk_segment {
	u32 seq;
	u32 ack;
	u32 len;
	u32 offset;
	u16 window;
	u16 mss;
	u8 wscale;
	u8 flags;
	bool packed;
	struct slk_key key;
	int ifindex;
	u8 icmp_type;
	u8 icmp_code;
	u16 icmp_mtu;
};

static inline struct slk_segment *slk_seg(struct sk_buff *skb)
{
	BUILD_BUG_ON(sizeof(struct slk_segment) > sizeof(skb->cb));
	return (struct slk_segment *)skb->cb;
}

/* The sequence number after the segment's last. */
static inline u32 slk_seg_end(const struct slk_segment *seg)
{
	return seg->seq + seg->len + !!(seg->flags & TCPHDR_SYN) + !!(seg->flags & TCPHDR_FIN);
}

/* Forget the first @n bytes of a received segment's data. */
static inline void slk_seg_advance(struct slk_segment *seg, u32 n)
{
	seg->seq += n;
	seg->offset += n;
	seg->len -= n;
}

/**
 * struct slk_ip_options - The socket options that IP cares about.
 * @ifindex: SO_BINDTODEVICE, or 0. The receive path reads it without a lock.
 * @mark: SO_MARK.
 * @priority: SO_PRIORITY.
 * @uid: The socket's user, for routing rules. /proc reads it without a lock.
 * @tos: IP_TOS.
 * @ttl: IP_TTL, or 0 for the route's.
 * @may_fragment: Whether ip_no_pmtu_disc was set at socket().
 *
 * The socket lock of the connection that has them guards them.
 */
struct slk_ip_options {
	int ifindex;
	u32 mark;
	u32 priority;
	kuid_t uid;
	u8 tos;
	u8 ttl;
	bool may_fragment;
};

/* Context: softirq. Return: true if it has consumed @skb, and false to leave that to Linux. */
typedef bool slk_receive_fn(struct slk_net *sn, struct sk_buff *skb, const struct slk_segment *seg);

/* hook.c */
int slk_hook_net_init(struct slk_net *sn, slk_receive_fn *receive);
void slk_hook_net_exit(struct slk_net *sn);
int slk_hook_install(struct slk_net *sn);
void slk_hook_remove_if_idle(struct slk_net *sn);
void slk_hook_remove_later(struct slk_net *sn);

/* segment.c */
bool slk_segment_parse(const struct sk_buff *skb, struct slk_segment *seg);
enum slk_stat slk_segment_claim(struct sk_buff *skb, const struct slk_segment *seg);

/* output.c */
struct dst_entry *slk_wire_route(struct slk_net *sn, const struct slk_ip_options *ip,
				 struct slk_key *key);
struct sk_buff *slk_wire_alloc(unsigned int room);
void slk_wire_send(struct slk_net *sn, struct sk_buff *skb, struct dst_entry *dst,
		   const struct slk_ip_options *ip, const struct slk_key *key,
		   const struct slk_segment *seg, u16 ip_id);

#endif
