// SPDX-License-Identifier: GPL-2.0
/* SOCKLOCK_IOC_TAKE: a new descriptor for a parked connection. */
#include <linux/file.h>
#include <linux/nsproxy.h>

#include "policy/policy.h"
#include "pool/pool.h"
#include "socket.h"

/*
 * Make @sock the descriptor of the parked connection @c. That gets the new socket's options,
 * except for those that chose its path. Context: @c's owner.
 */
static void slk_hand_to(struct socket *sock, struct slk_conn *c)
{
	struct sock *sk = sock->sk;

	slk_sock_drop(c);
	c->sk = sk;
	slk_sock_show_key(c);
	slk_mem_charge_cgroup(c);
	sock->state = SS_CONNECTED;
	sk->sk_bound_dev_if = c->opt.ip.ifindex;
	sk->sk_mark = c->opt.ip.mark;
	memset(&c->opt.tuning, 0, sizeof(c->opt.tuning));
	c->snd.more = false;
	c->keep_port = false;
	WRITE_ONCE(c->lock.hand_over, false);
	slk_sock_attach(c);
}

/* Give the new socket @sock a parked connection, if it would be let connect to @peer. */
static int slk_take_into(struct socket *sock, struct sockaddr_in *peer)
{
	struct slk_ip_options taker = { .uid = current_euid() };
	struct slk_net *sn = slk_net(sock_net(sock->sk));
	struct slk_conn *unused = slk_sock_conn(sock);
	struct slk_key want;
	struct slk_conn *c;
	int err = slk_connect_key(sock->sk, peer, &want);

	if (err)
		return err;
	if (!slk_policy_allows_connect(sn, want.raddr, want.rport))
		return -EACCES;
	/* A cgroup that confines new sockets in these ways confines a take too. */
	taker.ifindex = sock->sk->sk_bound_dev_if;
	taker.mark = sock->sk->sk_mark;
	c = slk_pool_take(sn, &want, &taker);
	if (!c)
		return -ENOENT;
	slk_hand_to(sock, c);
	slk_release_sock(&c->lock);
	slk_conn_discard(unused);
	return 0;
}

/* All that can fail comes before the takeover, so a failure loses no connection. */
int slk_take_ioctl(struct net *net, const struct sockaddr_in __user *arg)
{
	struct sockaddr_in peer;
	struct socket *sock;
	struct file *file;
	int fd, err;

	if (copy_from_user(&peer, arg, sizeof(peer)))
		return -EFAULT;
	if (peer.sin_family != AF_INET)
		return -EAFNOSUPPORT;
	/* A descriptor from another namespace does not let the caller into that one's pool. */
	if (!net_eq(net, current->nsproxy->net_ns))
		return -ENOENT;

	/*
	 * Made as socket() would, so that security modules and cgroups can refuse that. Only
	 * cgroups see the connect too: the security modules' hook for it is not exported.
	 */
	err = sock_create(PF_INET, SOCK_STREAM, IPPROTO_SOCKLOCK, &sock);
	if (err)
		return err;
	file = sock_alloc_file(sock, 0, NULL);
	if (IS_ERR(file))
		return PTR_ERR(file);
	fd = get_unused_fd_flags(O_CLOEXEC);
	if (fd < 0) {
		err = fd;
		goto put_file;
	}
	err = slk_take_into(sock, &peer);
	if (err)
		goto put_fd;
	fd_install(fd, file);
	return fd;

put_fd:
	put_unused_fd(fd);
put_file:
	fput(file);
	return err;
}
