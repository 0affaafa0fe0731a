// SPDX-License-Identifier: GPL-2.0
/* SYN cookies: a handshake whose state travels in our sequence number. RFC 4987 section 3.6. */
#include "compat.h"
#include "listen.h"

/* Answer the SYN in @skb, and remember nothing of it. */
void slk_cookie_send(struct slk_conn *l, struct sk_buff *skb)
{
	const struct slk_segment *syn = slk_seg(skb);
	struct slk_segment reply = {
		.ack	= syn->seq + 1,
		.flags	= TCPHDR_SYN | TCPHDR_ACK,
		.window	= min_t(u32, slk_max_window(l), U16_MAX),
		.wscale	= SLK_NO_WSCALE,	/* only a timestamp could keep it */
	};
	u16 mss = syn->mss;

	if (!mss)
		mss = TCP_MSS_DEFAULT;
	reply.seq = __cookie_v4_init_sequence(ip_hdr(skb), tcp_hdr(skb), &mss);
	l->queue->cookies_until = get_jiffies_64() + TCP_SYNCOOKIE_VALID;
	slk_count(l->sn, SLK_STAT_cookies_sent);
	slk_reply(l, syn, &reply);
}

/* Does @skb acknowledge a cookie of ours? If so, *@syn is the SYN that it answered. */
bool slk_cookie_recover(struct slk_conn *l, struct sk_buff *skb, struct slk_segment *syn)
{
	*syn = *slk_seg(skb);
	if (syn->flags & TCPHDR_SYN)
		return false;
	if (time_is_before_eq_jiffies64(l->queue->cookies_until))
		return false;
	syn->seq--;
	syn->wscale = SLK_NO_WSCALE;
	syn->mss = __cookie_v4_check(ip_hdr(skb), tcp_hdr(skb));
	return syn->mss != 0;
}
