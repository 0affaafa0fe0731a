// SPDX-License-Identifier: GPL-2.0
/*
 * A connection's struct sock is its identity to the rest of the kernel: to
 * cgroups, security modules and the firewall. It also keeps the namespace.
 * life.c decides how long a connection has one.
 */
#include <linux/filter.h>

#include "sock.h"

/* Show the connection's addresses and state in its sock. */
void slk_sock_show_key(struct slk_conn *c)
{
	const struct slk_key *key = &c->entry.key;
	struct inet_sock *inet = inet_sk(c->sk);

	inet->inet_rcv_saddr = key->laddr;
	inet->inet_saddr = key->laddr;
	inet->inet_num = ntohs(key->lport);
	inet->inet_sport = key->lport;
	inet->inet_daddr = key->raddr;
	inet->inet_dport = key->rport;
	WRITE_ONCE(c->sk->sk_state, c->lock.state);
	sk_set_txhash(c->sk);
}

/*
 * Show c->dst in the sock, which learns the device's limits from it. Only a sock that has
 * a route keeps to one transmit queue. Linux's options may clear that copy without our
 * lock, as they may UDP's, so we never follow it.
 */
void slk_sock_show_route(struct slk_conn *c)
{
	if (!c->sk)
		return;
	if (rcu_access_pointer(c->sk->sk_dst_cache) != c->dst)
		sk_setup_caps(c->sk, dst_clone(c->dst));
}

/* Give a child a copy of its listener's sock. Context: bottom halves off. */
bool slk_sock_clone(struct slk_conn *c)
{
	struct sock *parent = c->listener->sk;
	/* As in Linux, an option that the listener sets just now may or may not be copied. */
	struct sock *sk = data_race(sk_clone_lock(parent, GFP_ATOMIC | __GFP_NOWARN));

	if (!sk)
		return false;
	__acquire(&sk->sk_lock.slock);
	slk_sock_start_clone(sk);
	RCU_INIT_POINTER(inet_sk(sk)->inet_opt, NULL);
	atomic64_set(&sk->sk_cookie, 0);
	sk->sk_priority = READ_ONCE(parent->sk_priority);
	bh_unlock_sock(sk);
	/* A clone has two references, and the connection needs one. */
	__sock_put(sk);

	c->sk = sk;
	slk_sock_show_key(c);
	slk_mem_charge_to_listener(c);
	return true;
}

/* The descriptor has gone. The sock must no longer point to its struct socket. */
void slk_sock_leave_socket(struct slk_conn *c)
{
	WRITE_ONCE(c->inode, 0);
	if (c->sk)
		sock_orphan(c->sk);
}

/* Packets on their way out may keep the sock, and with it the module, a little longer. */
void slk_sock_drop(struct slk_conn *c)
{
	struct sock *sk = c->sk;

	if (!sk)
		return;
	slk_mem_uncharge_cgroup(c);
	sk_dst_reset(sk);
	c->sk = NULL;
	WRITE_ONCE(sk->sk_state, TCP_CLOSE);
	/* A child that was never accepted has not been through slk_sock_leave_socket(). */
	if (!sock_flag(sk, SOCK_DEAD))
		sock_orphan(sk);
	slk_sock_put(sk);
}

/* The sock that filters and firewalls see, or NULL. */
static struct sock *slk_visible_sock(const struct slk_conn *c)
{
	/* A listener locks and ends its half-open children before it lets go of its own. */
	if (c->holder == SLK_HALF_OPEN)
		return c->listener->sk;
	if (c->lock.state == TCP_TIME_WAIT)
		return NULL;
	return c->sk;
}

/* Context: RCU, with skb->dev set. */
static bool slk_filters_admit(struct sock *sk, struct sk_buff *skb)
{
	const struct slk_segment *seg = slk_seg(skb);

	/* The device may have gone while the segment was in the backlog. */
	if (!skb->dev)
		return false;
	if (sk_filter(sk, skb))
		return false;
	/* A socket filter can cut a packet short. */
	return skb->len == seg->offset + seg->len;
}

/* Ask security modules and cgroup programs, once for each segment. Consumes @skb if they refuse. */
bool slk_sock_admits(struct slk_conn *c, struct sk_buff *skb)
{
	struct slk_segment *seg = slk_seg(skb);
	struct sock *sk = slk_visible_sock(c);
	bool admitted;

	if (!sk)
		return true;
	if (!seg->ifindex)
		return true;
	if (sk == c->sk)
		sk_rx_queue_update(sk, skb);
	rcu_read_lock();
	skb->dev = dev_get_by_index_rcu(c->sn->net, seg->ifindex);
	admitted = slk_filters_admit(sk, skb);
	skb->dev = NULL;
	rcu_read_unlock();

	seg->ifindex = 0;
	if (!admitted)
		slk_drop(c->sn, skb, SLK_STAT_drop_filter);
	return admitted;
}

/* Mark an outgoing packet as the sock's. The packet then keeps the sock until it has left. */
void slk_sock_tag_packet(struct slk_conn *c, struct sk_buff *skb)
{
	struct sock *sk = slk_visible_sock(c);

	if (!sk)
		return;
	/* An orphan may have let go of the module. Once unloading has begun, it sends untagged. */
	if (c->holder == SLK_ORPHAN && !slk_sock_try_pin(sk))
		return;
	/* It may change to another transmit queue only if it can overtake nothing. */
	skb->ooo_okay = !sk_has_allocations(sk);
	skb_set_dst_pending_confirm(skb, READ_ONCE(sk->sk_dst_pending_confirm));
	skb_set_owner_w(skb, sk);
}
