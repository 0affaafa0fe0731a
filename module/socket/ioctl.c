// SPDX-License-Identifier: GPL-2.0
/* ioctl(): queue lengths, and the way to the pool and the policy. */
#include <asm/ioctls.h>

#include "policy/policy.h"
#include "socket.h"

/* Context: the owner. */
static int slk_queue_length(struct slk_conn *c, unsigned int cmd)
{
	if (c->lock.state == TCP_LISTEN)
		return -EINVAL;
	if (cmd == SIOCINQ)
		return c->recvbuf.len;
	if (!slk_state_in(c, SLKF_CONNECTED))
		return 0;
	if (cmd == SIOCOUTQ)
		return slk_send_end(c) - c->snd.una;
	return slk_send_end(c) - c->snd.max;
}

/* The module's own requests, which 32-bit programs make in the same way. */
int slk_own_ioctl(struct socket *sock, unsigned int cmd, unsigned long arg)
{
	struct net *net = sock_net(sock->sk);

	if (cmd == SOCKLOCK_IOC_TAKE)
		return slk_take_ioctl(net, (const void __user *)arg);
	return slk_policy_ioctl(slk_net(net), cmd, (void __user *)arg);
}

int slk_ioctl(struct socket *sock, unsigned int cmd, unsigned long arg)
{
	struct slk_conn *c = slk_sock_conn(sock);
	int ret;

	switch (cmd) {
	case SIOCINQ:
	case SIOCOUTQ:
	case SIOCOUTQNSD:
		slk_lock_sock(&c->lock);
		ret = slk_queue_length(c, cmd);
		slk_release_sock(&c->lock);
		if (ret < 0)
			return ret;
		return put_user(ret, (int __user *)arg);
	case SIOCATMARK:
		return put_user(0, (int __user *)arg);
	}
	ret = slk_own_ioctl(sock, cmd, arg);
	if (ret != -ENOIOCTLCMD)
		return ret;
	/* The rest are for addresses, routes and interfaces. */
	return inet_ioctl(sock, cmd, arg);
}
