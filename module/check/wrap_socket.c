// SPDX-License-Identifier: GPL-2.0
/* Wrappers of the functions that make and lock sockets. */
#include <net/inet_connection_sock.h>

#include "context.h"
#include "watch.h"
#include "wrap.h"

CHK_WRAP(int, proto_register, struct proto *prot, int alloc_slab)
{
	int err = proto_register(prot, alloc_slab);

	if (err)
		return err;
	chk_proto_add(prot);
	return 0;
}

CHK_WRAP(void, proto_unregister, struct proto *prot)
{
	chk_proto_remove(prot);
	proto_unregister(prot);
}

CHK_WRAP(struct sock *, sk_alloc, struct net *net, int family, gfp_t priority,
	 struct proto *prot, int kern)
{
	struct sock *sk = sk_alloc(net, family, priority, prot, kern);

	/* In a softirq, the probe may have been missed. */
	chk_watch_begin(sk);
	return sk;
}

/* A clone has no owner, and comes with its spinlock held if it is @locked. */
static struct sock *chk_cloned(struct sock *sk, bool locked, unsigned long pc)
{
	if (!chk_watch_begin(sk))
		return sk;
	if (locked)
		chk_lock_taken(&sk->sk_lock.slock, CHK_NO_OWNER, pc);
	return sk;
}

#ifdef CHK_HAVE_SK_CLONE
CHK_WRAP(struct sock *, sk_clone, const struct sock *sk, const gfp_t priority, bool lock)
{
	return chk_cloned(sk_clone(sk, priority, lock), lock, _RET_IP_);
}
#else
CHK_WRAP(struct sock *, sk_clone_lock, const struct sock *sk, const gfp_t priority)
{
	return chk_cloned(sk_clone_lock(sk, priority), true, _RET_IP_);
}
#endif

#ifdef CHK_HAVE_CSK_CLONE
CHK_WRAP(struct sock *, inet_csk_clone_lock, const struct sock *sk,
	 const struct request_sock *req, const gfp_t priority)
{
	return chk_cloned(inet_csk_clone_lock(sk, req, priority), true, _RET_IP_);
}
#endif

CHK_WRAP(bool, __lock_sock_fast, struct sock *sk)
{
	bool slow = __lock_sock_fast(sk);

	if (slow)
		chk_owner_begins(sk, _RET_IP_);
	else
		chk_lock_taken(&sk->sk_lock.slock, CHK_NO_OWNER, _RET_IP_);
	return slow;
}

CHK_WRAP(int, sk_wait_data, struct sock *sk, long *timeo, const struct sk_buff *skb)
{
	struct chk_context *ctx = chk_context();
	int result;

	if (!ctx || !ctx->visit)
		return sk_wait_data(sk, timeo, skb);
	/* It checks only the queue, so its lock_sock() counts as the module's own. */
	ctx->holds.waits_for_data = true;
	result = sk_wait_data(sk, timeo, skb);
	ctx->holds.waits_for_data = false;
	/* That call may also be inlined, where no probe sees it. */
	chk_owner_begins(sk, _RET_IP_);
	return result;
}
