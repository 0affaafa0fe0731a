// SPDX-License-Identifier: GPL-2.0
/* getsockopt(). SOL_SOCKET never comes here: Linux answers it from struct sock. */
#include <net/ip.h>

#include "pool/pool.h"
#include "socket.h"

/**
 * union slk_option_value - Room for any option's value, on the caller's stack.
 * @val: Most options.
 * @id: SOCKLOCK_ID.
 * @name: TCP_CONGESTION.
 * @info: TCP_INFO.
 */
union slk_option_value {
	int val;
	u64 id;
	char name[TCP_CA_NAME_MAX];
	struct tcp_info info;
};

static u8 slk_congestion_state(const struct slk_send *snd)
{
	if (snd->recovering)
		return TCP_CA_Recovery;
	if (snd->backoff)
		return TCP_CA_Loss;
	return TCP_CA_Open;
}

/* Context: the owner of a socket that is, or has been, connected. */
static void slk_get_connection_info(const struct slk_conn *c, struct tcp_info *info)
{
	const struct slk_send *snd = &c->snd;

	if (c->rcv.wscale) {
		info->tcpi_options = TCPI_OPT_WSCALE;
		info->tcpi_snd_wscale = snd->wscale;
		info->tcpi_rcv_wscale = c->rcv.wscale;
	}
	if (snd->probes) {
		info->tcpi_probes = snd->unanswered;
		info->tcpi_backoff = snd->probes;
	} else {
		info->tcpi_retransmits = snd->unanswered;
		info->tcpi_probes = c->rcv.keepalives;
		info->tcpi_backoff = snd->backoff;
	}
	info->tcpi_ca_state = slk_congestion_state(snd);
	info->tcpi_rto = jiffies_to_usecs(slk_rto(c, snd->backoff));
	info->tcpi_ato = jiffies_to_usecs(TCP_DELACK_MIN);
	info->tcpi_snd_mss = snd->mss;
	info->tcpi_rcv_mss = snd->mss;
	info->tcpi_unacked = DIV_ROUND_UP(snd->max - snd->una, snd->mss);
	info->tcpi_last_data_sent = jiffies_to_msecs(tcp_jiffies32 - snd->last_data);
	info->tcpi_last_data_recv = jiffies_to_msecs(tcp_jiffies32 - c->rcv.last_data);
	info->tcpi_last_ack_recv = jiffies_to_msecs(tcp_jiffies32 - c->rcv.last_heard);
	info->tcpi_rtt = snd->srtt_us;
	info->tcpi_rttvar = snd->rttvar_us;
	info->tcpi_snd_ssthresh = snd->ssthresh / snd->mss;
	info->tcpi_snd_cwnd = max(snd->cwnd / snd->mss, 1U);
	info->tcpi_rcv_space = slk_window_space(c);
	info->tcpi_total_retrans = snd->retransmits;
	if (c->dst) {
		info->tcpi_pmtu = dst_mtu(c->dst);
		info->tcpi_advmss = slk_local_mss(c, c->dst);
	}
}

/* Fill in the fields that the C library's struct tcp_info has. Return: their size. */
static int slk_get_info(const struct slk_conn *c, struct tcp_info *info)
{
	/* A socket of Linux's is closed by the time its connection is in TIME-WAIT. */
	if (slk_state_in(c, SLKF_ENDED))
		info->tcpi_state = TCP_CLOSE;
	else
		info->tcpi_state = c->lock.state;

	if (c->lock.state == TCP_LISTEN) {
		info->tcpi_unacked = READ_ONCE(c->queue->nr_ready);
		info->tcpi_sacked = c->queue->backlog;
	} else if (c->snd.mss) {
		slk_get_connection_info(c, info);
	}
	return offsetofend(struct tcp_info, tcpi_total_retrans);
}

static int slk_get_maxseg(const struct slk_conn *c)
{
	if (slk_state_in(c, SLKF_CONNECTED))
		return c->snd.mss;
	if (c->opt.maxseg)
		return c->opt.maxseg;
	return TCP_MSS_DEFAULT;
}

/* Return: the size of the value, or an errno. */
static int slk_get_tcp(struct slk_conn *c, int name, union slk_option_value *out)
{
	switch (name) {
	case TCP_NODELAY:
		out->val = c->opt.tuning.nodelay;
		break;
	case TCP_CORK:
		out->val = c->opt.tuning.cork;
		break;
	case TCP_MAXSEG:
		out->val = slk_get_maxseg(c);
		break;
	case TCP_KEEPIDLE:
		out->val = slk_keepidle(c);
		break;
	case TCP_KEEPINTVL:
		out->val = slk_keepintvl(c);
		break;
	case TCP_KEEPCNT:
		out->val = slk_keepcnt(c);
		break;
	case TCP_USER_TIMEOUT:
		out->val = c->opt.tuning.user_timeout_ms;
		break;
	case TCP_CONGESTION:
		strscpy(out->name, "reno", sizeof(out->name));
		return sizeof(out->name);
	case TCP_INFO:
		return slk_get_info(c, &out->info);
	default:
		return -ENOPROTOOPT;
	}
	return sizeof(out->val);
}

static int slk_get_own(struct slk_conn *c, int name, union slk_option_value *out)
{
	switch (name) {
	case SOCKLOCK_TIMER_MODE:
		if (c->lock.hand_over)
			out->val = SOCKLOCK_TIMER_HANDOVER;
		else
			out->val = SOCKLOCK_TIMER_REARM;
		return sizeof(out->val);
	case SOCKLOCK_PARK:
		out->val = slk_pool_marked_ms(c);
		return sizeof(out->val);
	case SOCKLOCK_ID:
		out->id = c->lock.id;
		return sizeof(out->id);
	}
	return -ENOPROTOOPT;
}

static int slk_get_ip(struct sock *sk, int name, char __user *uval, int __user *ulen)
{
	if (name != IP_TOS && name != IP_TTL)
		return -ENOPROTOOPT;
	return ip_getsockopt(sk, SOL_IP, name, uval, ulen);
}

int slk_getsockopt(struct socket *sock, int level, int name, char __user *uval, int __user *ulen)
{
	struct slk_conn *c = slk_sock_conn(sock);
	union slk_option_value out;
	int len, size;

	if (level == SOL_IP)
		return slk_get_ip(sock->sk, name, uval, ulen);
	if (level != SOL_TCP && level != SOL_SOCKLOCK)
		return -EOPNOTSUPP;
	if (get_user(len, ulen))
		return -EFAULT;
	if (len < 0)
		return -EINVAL;

	memset(&out, 0, sizeof(out));
	slk_lock_sock(&c->lock);
	if (level == SOL_TCP)
		size = slk_get_tcp(c, name, &out);
	else
		size = slk_get_own(c, name, &out);
	slk_release_sock(&c->lock);
	if (size < 0)
		return size;

	len = min(len, size);
	if (put_user(len, ulen))
		return -EFAULT;
	if (copy_to_user(uval, &out, len))
		return -EFAULT;
	return 0;
}
