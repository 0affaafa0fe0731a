// SPDX-License-Identifier: GPL-2.0
/* The round-trip estimate (RFC 6298) and NewReno (RFC 5681, RFC 6582). */
#include "tcp.h"

#define SLK_CWND_MAX	SZ_1G

/* As in Linux, "ip route ... rto_min" overrides it. */
static u32 slk_rto_min(const struct slk_conn *c)
{
	if (c->dst && dst_metric_locked(c->dst, RTAX_RTO_MIN))
		return clamp_t(unsigned long, dst_metric_rtt(c->dst, RTAX_RTO_MIN), 1, TCP_RTO_MAX);
	return TCP_RTO_MIN;
}

/* In jiffies. The floor on the variance's share is Linux's, not the RFC's 1 s. */
unsigned long slk_rto(const struct slk_conn *c, unsigned int backoff)
{
	u64 rto;

	if (c->snd.srtt_us)
		rto = usecs_to_jiffies(c->snd.srtt_us) +
		      max_t(u32, usecs_to_jiffies(c->snd.rttvar_us) * 4, slk_rto_min(c));
	else if (slk_state_in(c, SLKF_OPENING))
		rto = TCP_TIMEOUT_INIT;
	else /* RFC 6298 section 5.7: a handshake that gave no sample may have met a slow path. */
		rto = TCP_TIMEOUT_FALLBACK;
	return min_t(u64, rto << min(backoff, 16U), TCP_RTO_MAX);
}

static void slk_rtt_sample(struct slk_send *snd)
{
	s32 rtt, error;

	if (!snd->timing)
		return;
	if (before(snd->una, snd->timed_seq))
		return;
	rtt = clamp_t(u32, tcp_clock_us() - snd->timed_at_us, 1, 120 * USEC_PER_SEC);
	error = rtt - snd->srtt_us;
	if (snd->srtt_us) {
		snd->rttvar_us += (abs(error) - (s32)snd->rttvar_us) / 4;
		snd->srtt_us += error / 8;
	} else {
		snd->srtt_us = rtt;
		snd->rttvar_us = rtt / 2;
	}
	snd->timing = false;
	snd->backoff = 0;
}

/* The handshake is over. The window is RFC 6928's, or one segment after a loss (RFC 5681 3.1). */
void slk_congestion_init(struct slk_conn *c)
{
	slk_rtt_sample(&c->snd);
	if (c->snd.retransmits)
		c->snd.cwnd = c->snd.mss;
	else
		c->snd.cwnd = TCP_INIT_CWND * c->snd.mss;
	c->snd.ssthresh = SLK_CWND_MAX;
	c->snd.backoff = 0;
}

/* There is data to send. RFC 5681 section 4.1: an idle connection knows nothing of the path. */
void slk_congestion_resume(struct slk_conn *c)
{
	struct slk_send *snd = &c->snd;

	if (snd->una != snd->max)
		return;
	if (tcp_jiffies32 - snd->last_data > slk_rto(c, 0))
		snd->cwnd = min_t(u32, snd->cwnd, TCP_INIT_CWND * snd->mss);
}

/* How much may be in flight. The first duplicate ACKs each add a new segment (RFC 3042). */
u32 slk_send_limit(const struct slk_conn *c)
{
	const struct slk_send *snd = &c->snd;
	u32 limit = max_t(u32, snd->cwnd, snd->mss);

	if (!snd->recovering && snd->nxt == snd->max)
		limit += min_t(u32, snd->dupacks, 2) * snd->mss;
	return min(limit, snd->wnd);
}

/*
 * Is this an active open? Its timer does not restart when the peer makes us repeat the SYN.
 * If it did, the peer could put off connect()'s time-out for ever.
 */
static bool slk_is_connecting(const struct slk_conn *c)
{
	return slk_state_in(c, SLKF_OPENING) && c->holder != SLK_HALF_OPEN;
}

/* Call before snd.max moves. */
void slk_congestion_sent(struct slk_conn *c, u32 seq, u32 end)
{
	struct slk_send *snd = &c->snd;

	if (before(seq, snd->max)) {
		/* Karn's rule: the ACK could be for either copy. */
		snd->timing = false;
		snd->retransmits++;
		slk_count(c->sn, SLK_STAT_retransmits);
		/* RFC 6298 section 5: the oldest segment gets a whole time-out again. */
		if (seq == snd->una && !slk_is_connecting(c))
			slk_timer_clear(&c->send_timer);
	} else if (!snd->timing) {
		snd->timing = true;
		snd->timed_seq = end;
		snd->timed_at_us = tcp_clock_us();
	}
}

static void slk_recovery_ack(struct slk_conn *c, u32 acked)
{
	struct slk_send *snd = &c->snd;

	if (before(snd->una, snd->recover)) {
		snd->cwnd -= min(snd->cwnd, acked);
		/* Only a whole segment that has left the network makes room for another. */
		if (acked >= snd->mss)
			snd->cwnd += snd->mss;
		slk_retransmit_first(c);
	} else {
		/*
		 * Go on at the threshold, even if few duplicate ACKs have kept little in flight.
		 * That is the RFC's second option. Its burst is no larger than a first window.
		 */
		snd->cwnd = min(snd->ssthresh, snd->nxt - snd->una + TCP_INIT_CWND * snd->mss);
		snd->recovering = false;
	}
}

/* The part of cwnd that whole segments can fill. */
static u32 slk_whole_cwnd(const struct slk_send *snd)
{
	return max_t(u32, rounddown(snd->cwnd, snd->mss), snd->mss);
}

/*
 * Slow start adds what was acknowledged, up to the threshold. Above it, each
 * byte adds its share of the one segment that a whole window earns.
 */
static void slk_grow_cwnd(struct slk_send *snd, u32 acked)
{
	acked = min(acked, slk_whole_cwnd(snd));
	if (snd->cwnd < snd->ssthresh)
		snd->cwnd = min(snd->cwnd + acked, snd->ssthresh);
	else
		snd->cwnd += div_u64_rem((u64)acked * snd->mss + snd->growth, slk_whole_cwnd(snd),
					 &snd->growth);
}

/* snd.una has moved by @acked. */
void slk_congestion_ack(struct slk_conn *c, u32 acked)
{
	struct slk_send *snd = &c->snd;

	slk_rtt_sample(snd);
	snd->dupacks = 0;
	if (snd->recovering) {
		slk_recovery_ack(c, acked);
		return;
	}
	/* Keep these two near snd.una, or a wrap of the numbers would put them ahead of it. */
	if (before(snd->recover, snd->una))
		snd->recover = snd->una - 1;
	if (before(snd->small_end, snd->una))
		snd->small_end = snd->una;

	/* A window that is not being used has not been proved. */
	if (snd->max - snd->una + acked < snd->cwnd / 2)
		return;
	if (snd->cwnd < SLK_CWND_MAX)
		slk_grow_cwnd(snd, acked);
}

/*
 * Halve the flight, less what duplicate ACKs have added to it. A time-out in
 * recovery so halves it a second time. RFC 5681 sections 3.2 and 4.3.
 */
static void slk_loss(struct slk_send *snd)
{
	u32 window;

	if (snd->recovering)
		window = snd->ssthresh;
	else
		window = slk_whole_cwnd(snd);
	snd->ssthresh = max_t(u32, min(snd->max - snd->una, window) / 2, 2 * snd->mss);
	snd->growth = 0;
}

void slk_congestion_dupack(struct slk_conn *c)
{
	struct slk_send *snd = &c->snd;

	if (snd->recovering) {
		snd->cwnd = min_t(u32, snd->cwnd + snd->mss, SLK_CWND_MAX);
		return;
	}
	if (snd->dupacks < TCP_FASTRETRANS_THRESH)
		snd->dupacks++;
	if (snd->dupacks < TCP_FASTRETRANS_THRESH)
		return;
	/* Up to snd.recover, our own retransmissions may have caused the duplicates. */
	if (!after(snd->una, snd->recover))
		return;
	slk_count(c->sn, SLK_STAT_fast_retransmits);
	slk_loss(snd);
	snd->recover = snd->max;
	snd->cwnd = snd->ssthresh + TCP_FASTRETRANS_THRESH * snd->mss;
	snd->recovering = true;
	slk_retransmit_first(c);
}

/* Without SACK, all that is in flight counts as lost. */
void slk_congestion_timeout(struct slk_conn *c)
{
	struct slk_send *snd = &c->snd;

	if (!snd->unanswered)
		slk_loss(snd);
	snd->recover = snd->max;
	snd->cwnd = snd->mss;
	snd->nxt = snd->una;
	snd->dupacks = 0;
	snd->recovering = false;
}

/* What was too big is lost, but not to congestion. RFC 5681 section 3.1. */
void slk_congestion_too_big(struct slk_conn *c, u16 old_mss)
{
	c->snd.cwnd = max(c->snd.cwnd / old_mss, 1U) * c->snd.mss;
	c->snd.nxt = c->snd.una;
}
