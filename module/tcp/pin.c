// SPDX-License-Identifier: GPL-2.0
/*
 * How socks keep the module loaded.
 *
 * If the protocol had an owner, every sock would pin the module until it was freed, and rmmod
 * would be refused for a connection that has nothing left to send but its FIN. So it has none.
 * Each sock takes a reference here, and can give that back early.
 *
 * That reference only decides whether rmmod is refused. What makes unloading safe is that
 * slk_socks_exit() waits until every sock is freed, whether or not it had one.
 *
 * As for any protocol in a module, nothing protects socket() between finding the protocol
 * and its first chance to take a reference. For us that is the start of .init.
 *
 * These functions work in any context, unless they say otherwise. The caller has the lock of
 * the sock's connection, or is the only one who knows the sock.
 */
#include <linux/module.h>
#include <linux/wait_bit.h>
#include <net/inet_common.h>

#include "sock.h"

static atomic_t slk_nr_socks;

/* Context: an RCU callback, or slk_sock_put(). */
static void slk_sock_destruct(struct sock *sk)
{
	inet_sock_destruct(sk);
	if (slk_sk(sk)->pins_module)
		module_put(THIS_MODULE);
	if (atomic_dec_and_test(&slk_nr_socks))
		wake_up_var(&slk_nr_socks);
}

/* Make slk_socks_exit() wait for @sk. */
static void slk_sock_count(struct sock *sk)
{
	atomic_inc(&slk_nr_socks);
	sk->sk_destruct = slk_sock_destruct;
	/*
	 * sk_prot_free() reads our protocol after the destructor has run. With this flag both
	 * are in one RCU callback, which the rcu_barrier() in slk_socks_exit() waits for.
	 */
	sock_set_flag(sk, SOCK_RCU_FREE);
}

/* Call this first for a sock that socket() has made. Return: false if unloading has begun. */
bool slk_sock_start(struct sock *sk)
{
	slk_sock_count(sk);
	return slk_sock_try_pin(sk);
}

/* The same for a copy of a listener's sock. The listener keeps the module loaded meanwhile. */
void slk_sock_start_clone(struct sock *sk)
{
	slk_sock_count(sk);
	__module_get(THIS_MODULE);
	slk_sk(sk)->pins_module = true;
}

/* Return: true if @sk now pins the module, and false if unloading has begun. */
bool slk_sock_try_pin(struct sock *sk)
{
	struct slk_sock *ssk = slk_sk(sk);

	if (!ssk->pins_module)
		ssk->pins_module = try_module_get(THIS_MODULE);
	return ssk->pins_module;
}

/*
 * A packet counts in sk_wmem_alloc, unless a queue such as netem has traded that for sk_refcnt.
 * If this misses one, rmmod waits for the packet where it should have been refused. The tests
 * named refused_while_*_is_queued, in selftests/races/unload.c, fail if that becomes the rule.
 */
static bool slk_sock_has_packets(const struct sock *sk)
{
	if (sk_wmem_alloc_get(sk))
		return true;
	/* Pairs with the release in sock_wfree(), which comes after such a queue's sock_hold(). */
	smp_rmb();
	return refcount_read(&sk->sk_refcnt) > 1;
}

/*
 * Let go of the module, unless rmmod would then have to wait for a queued packet.
 * The caller has the only reference to @sk, apart from those of packets.
 * Return: true if @sk does not pin the module now.
 */
bool slk_sock_try_unpin(struct sock *sk)
{
	struct slk_sock *ssk = slk_sk(sk);

	if (!ssk->pins_module)
		return true;
	if (slk_sock_has_packets(sk))
		return false;
	ssk->pins_module = false;
	module_put(THIS_MODULE);
	return true;
}

/*
 * sock_put(), for a connection's reference. It differs in one way: a sock that no packet holds
 * is freed here and now, so that it lets go of its namespace and the module before close()
 * returns. That needs no RCU callback, because unloading waits for the caller's connection.
 *
 * It relies on sock_wfree() leaving the sock alone once it has subtracted its packet, which
 * SOCK_USE_WRITE_QUEUE ensures. In selftests/races/unload.c, refused_for_an_unused_socket tests
 * the immediate free, and refused_while_an_ended_connections_reset_is_queued the later one.
 */
void slk_sock_put(struct sock *sk)
{
	if (!refcount_dec_and_test(&sk->sk_refcnt))
		return;
	/* From here on only a packet can make another, so if there is none that stays true. */
	if (!sk_wmem_alloc_get(sk))
		sock_reset_flag(sk, SOCK_RCU_FREE);
	sk_free(sk);
}

/* Context: process, at unloading, after every connection has dropped its sock. */
void slk_socks_exit(void)
{
	wait_var_event(&slk_nr_socks, !atomic_read(&slk_nr_socks));
	rcu_barrier();
}
