// SPDX-License-Identifier: GPL-2.0
/* setsockopt(). An option that asks for a feature that we lack is refused, never ignored. */
#include <net/ip.h>

#include "pool/pool.h"
#include "socket.h"

static bool slk_routes_alike(const struct slk_ip_options *a, const struct slk_ip_options *b)
{
	return a->ifindex == b->ifindex && a->mark == b->mark && a->tos == b->tos &&
	       uid_eq(a->uid, b->uid);
}

static void slk_sync_ip_options(struct slk_conn *c)
{
	struct slk_ip_options *ip = &c->opt.ip;
	struct slk_ip_options old = *ip;
	struct sock *sk = c->sk;

	WRITE_ONCE(ip->ifindex, READ_ONCE(sk->sk_bound_dev_if));
	WRITE_ONCE(ip->uid, READ_ONCE(sk->sk_uid));
	ip->mark = READ_ONCE(sk->sk_mark);
	ip->tos = READ_ONCE(inet_sk(sk)->tos);
	ip->priority = READ_ONCE(sk->sk_priority);
	ip->ttl = max_t(int, READ_ONCE(inet_sk(sk)->uc_ttl), 0);
	ip->may_fragment = inet_sk(sk)->pmtudisc == IP_PMTUDISC_DONT;
	if (!slk_routes_alike(ip, &old))
		slk_drop_route(c);
}

/* Copy the generic options to where the socket lock guards them. Context: the owner. */
void slk_options_sync(struct slk_conn *c)
{
	struct sock *sk = c->sk;
	bool keepalive = sock_flag(sk, SOCK_KEEPOPEN);
	/* Linux 6.1 may be changing it now. If so, our next call will see that. */
	u8 userlocks = data_race((u8)sk->sk_userlocks);

	slk_sync_ip_options(c);
	/* Bounded, so that sums of them cannot overflow. */
	WRITE_ONCE(c->opt.sndbuf, min(READ_ONCE(sk->sk_sndbuf), SZ_1G));
	WRITE_ONCE(c->opt.rcvbuf, min(READ_ONCE(sk->sk_rcvbuf), SZ_1G));
	c->opt.sndbuf_set = userlocks & SOCK_SNDBUF_LOCK;
	c->opt.rcvbuf_set = userlocks & SOCK_RCVBUF_LOCK;
	slk_conn_update_writable(c);

	if (keepalive != c->opt.keepalive) {
		c->opt.keepalive = keepalive;
		if (slk_state_in(c, SLKF_CONNECTED))
			slk_arm_idle_timer(c);
	}
}

/*
 * Return: if Linux's own code handles the option for us, the most that it reads of the value.
 * Otherwise 0.
 */
static unsigned int slk_generic_size(int level, int name)
{
	if (level == SOL_IP && (name == IP_TOS || name == IP_TTL))
		return sizeof(int);
	if (level != SOL_SOCKET)
		return 0;

	switch (name) {
	case SO_BINDTOIFINDEX:
	case SO_KEEPALIVE:
	case SO_MARK:
	case SO_OOBINLINE:
	case SO_PRIORITY:
	case SO_RCVBUF:
	case SO_RCVBUFFORCE:
	case SO_RCVLOWAT:
	case SO_REUSEADDR:
	case SO_SNDBUF:
	case SO_SNDBUFFORCE:
		return sizeof(int);
	case SO_RCVTIMEO_NEW:
	case SO_RCVTIMEO_OLD:
	case SO_SNDTIMEO_NEW:
	case SO_SNDTIMEO_OLD:
		return sizeof(struct __kernel_sock_timeval);
	case SO_LINGER:
		return sizeof(struct linger);
	case SO_BINDTODEVICE:
		return IFNAMSIZ - 1;
	default:
		return 0;
	}
}

/* Features that we lack, and that programs switch off to be sure. */
static const struct {
	int level;
	int name;
} slk_absent_options[] = {
	{ SOL_SOCKET, SO_BROADCAST },
	{ SOL_SOCKET, SO_DEBUG },
	{ SOL_SOCKET, SO_DONTROUTE },
	{ SOL_SOCKET, SO_REUSEPORT },
	{ SOL_SOCKET, SO_TIMESTAMP_NEW },
	{ SOL_SOCKET, SO_TIMESTAMP_OLD },
	{ SOL_SOCKET, SO_TIMESTAMPING_NEW },
	{ SOL_SOCKET, SO_TIMESTAMPING_OLD },
	{ SOL_SOCKET, SO_TIMESTAMPNS_NEW },
	{ SOL_SOCKET, SO_TIMESTAMPNS_OLD },
	{ SOL_SOCKET, SO_ZEROCOPY },
	{ SOL_TCP, TCP_DEFER_ACCEPT },
	{ SOL_TCP, TCP_FASTOPEN },
	{ SOL_TCP, TCP_FASTOPEN_CONNECT },
	{ SOL_TCP, TCP_INQ },
	{ SOL_TCP, TCP_NOTSENT_LOWAT },
	{ SOL_IP, IP_BIND_ADDRESS_NO_PORT },
	{ SOL_IP, IP_FREEBIND },
	{ SOL_IP, IP_PKTINFO },
	{ SOL_IP, IP_RECVERR },
	{ SOL_IP, IP_RECVTOS },
	{ SOL_IP, IP_RECVTTL },
	{ SOL_IP, IP_TRANSPARENT },
};

static bool slk_is_absent(int level, int name)
{
	int i;

	for (i = 0; i < ARRAY_SIZE(slk_absent_options); i++)
		if (slk_absent_options[i].level == level && slk_absent_options[i].name == name)
			return true;
	return false;
}

/* Context: the owner. */
static int slk_apply_generic(struct socket *sock, int level, int name, sockptr_t val,
			     unsigned int len)
{
	struct slk_conn *c = slk_sock_conn(sock);
	struct sock *sk = sock->sk;
	int err;

	if (level == SOL_IP)
		err = ip_setsockopt(sk, level, name, val, len);
	else
		err = sock_setsockopt(sock, level, name, val, len);
	if (err)
		return err;
	slk_options_sync(c);
	slk_update_window(c);
	if (level == SOL_SOCKET && name == SO_RCVLOWAT) {
		/* A lower mark may have made the socket readable. */
		if (c->recvbuf.len)
			sk->sk_data_ready(sk);
	}
	return 0;
}

/* @len is no more than slk_generic_size(). */
static int slk_set_generic(struct socket *sock, int level, int name, sockptr_t uval,
			   unsigned int len)
{
	struct slk_conn *c = slk_sock_conn(sock);
	union {
		struct __kernel_sock_timeval time;
		char device[IFNAMSIZ];
	} val = {};
	int err;

	if (copy_from_sockptr(&val, uval, len))
		return -EFAULT;
	slk_lock_sock(&c->lock);
	err = slk_apply_generic(sock, level, name, KERNEL_SOCKPTR(&val), len);
	slk_release_sock(&c->lock);
	return err;
}

static int slk_set_tcp(struct slk_conn *c, int name, int val)
{
	switch (name) {
	case TCP_NODELAY:
		c->opt.tuning.nodelay = val;
		slk_push(c, val);
		return 0;
	case TCP_CORK:
		c->opt.tuning.cork = val;
		c->snd.more = false;
		slk_push(c, !val);
		return 0;
	case TCP_MAXSEG:
		if (val && (val < TCP_MIN_MSS || val > MAX_TCP_WINDOW))
			return -EINVAL;
		c->opt.maxseg = val;
		return 0;
	case TCP_KEEPIDLE:
		if (val < 1 || val > MAX_TCP_KEEPIDLE)
			return -EINVAL;
		c->opt.tuning.keepidle = val;
		if (slk_state_in(c, SLKF_CONNECTED))
			slk_arm_idle_timer(c);
		return 0;
	case TCP_KEEPINTVL:
		if (val < 1 || val > MAX_TCP_KEEPINTVL)
			return -EINVAL;
		c->opt.tuning.keepintvl = val;
		return 0;
	case TCP_KEEPCNT:
		if (val < 1 || val > MAX_TCP_KEEPCNT)
			return -EINVAL;
		c->opt.tuning.keepcnt = val;
		return 0;
	case TCP_USER_TIMEOUT:
		if (val < 0)
			return -EINVAL;
		c->opt.tuning.user_timeout_ms = val;
		return 0;
	}
	return -ENOPROTOOPT;
}

/* SOCKLOCK_HOLD: just sleep as the owner. A time-out in jiffies could end too early. */
static int slk_hold(unsigned int ms)
{
	ktime_t end = ktime_add_ms(ktime_get(), ms);

	do {
		if (fatal_signal_pending(current))
			return -EINTR;
		set_current_state(TASK_KILLABLE);
	} while (schedule_hrtimeout(&end, HRTIMER_MODE_ABS));
	return 0;
}

static int slk_set_own(struct slk_conn *c, int name, int val)
{
	switch (name) {
	case SOCKLOCK_HOLD:
		if (!ns_capable(c->sn->net->user_ns, CAP_NET_ADMIN))
			return -EPERM;
		if (val < 0 || val > SOCKLOCK_HOLD_MAX_MS)
			return -EINVAL;
		return slk_hold(val);
	case SOCKLOCK_TIMER_MODE:
		if (val != SOCKLOCK_TIMER_REARM && val != SOCKLOCK_TIMER_HANDOVER)
			return -EINVAL;
		WRITE_ONCE(c->lock.hand_over, val == SOCKLOCK_TIMER_HANDOVER);
		return 0;
	case SOCKLOCK_PARK:
		return slk_pool_mark(c, val);
	}
	return -ENOPROTOOPT;
}

static int slk_keep_reno(sockptr_t uval, unsigned int len)
{
	char name[TCP_CA_NAME_MAX] = "";

	if (!len)
		return -EINVAL;
	if (strncpy_from_sockptr(name, uval, min_t(size_t, len, sizeof(name) - 1)) < 0)
		return -EFAULT;
	if (strcmp(name, "reno"))
		return -ENOPROTOOPT;
	return 0;
}

static int slk_copy_int(int *val, int level, sockptr_t uval, unsigned int len)
{
	/* IP's options may be as short as one byte. */
	if (level != SOL_IP && len < sizeof(*val))
		return -EINVAL;
	*val = 0;
	if (copy_from_sockptr(val, uval, min_t(size_t, len, sizeof(*val))))
		return -EFAULT;
	return 0;
}

/* A feature that we lack is off already. */
static int slk_set_absent(int level, sockptr_t uval, unsigned int len)
{
	int val, err;

	err = slk_copy_int(&val, level, uval, len);
	if (err)
		return err;
	if (val)
		return -ENOPROTOOPT;
	return 0;
}

/* Each value is copied before we own the lock, since the user chooses how long a fault takes. */
int slk_setsockopt(struct socket *sock, int level, int name, sockptr_t uval, unsigned int len)
{
	unsigned int generic_size = slk_generic_size(level, name);
	struct slk_conn *c = slk_sock_conn(sock);
	int val, err;

	if (generic_size)
		return slk_set_generic(sock, level, name, uval, min(len, generic_size));
	if (slk_is_absent(level, name))
		return slk_set_absent(level, uval, len);
	if (level != SOL_TCP && level != SOL_SOCKLOCK)
		return -ENOPROTOOPT;
	if (level == SOL_TCP && name == TCP_CONGESTION)
		return slk_keep_reno(uval, len);

	err = slk_copy_int(&val, level, uval, len);
	if (err)
		return err;
	slk_lock_sock(&c->lock);
	if (level == SOL_TCP)
		err = slk_set_tcp(c, name, val);
	else
		err = slk_set_own(c, name, val);
	slk_release_sock(&c->lock);
	return err;
}
