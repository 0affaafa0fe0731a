// SPDX-License-Identifier: GPL-2.0
/* socket(), a socket's tie to its connection, and the tables of calls. */
#include <linux/module.h>

#include "policy/policy.h"
#include "socket.h"

static int group = -1;
module_param(group, int, 0644);
MODULE_PARM_DESC(group, "Only this group may make sockets (default: -1, for everyone)");

/* Context: any. */
static void slk_write_space(struct sock *sk)
{
	struct socket_wq *wq;

	rcu_read_lock();
	wq = rcu_dereference(sk->sk_wq);
	if (skwq_has_sleeper(wq))
		wake_up_interruptible_poll(&wq->wait, EPOLLOUT | EPOLLWRNORM | EPOLLWRBAND);
	sk_wake_async(sk, SOCK_WAKE_SPACE, POLL_OUT);
	rcu_read_unlock();
}

/*
 * @c's sock has got a descriptor. That takes over the caller's reference to @c,
 * and @c has the one reference to the sock. Context: the owner.
 */
void slk_sock_attach(struct slk_conn *c)
{
	struct socket *sock = c->sk->sk_socket;

	slk_see_sockopts(sock);
	slk_sk(c->sk)->conn = c;
	slk_sk(c->sk)->binding = false;
	WRITE_ONCE(c->inode, SOCK_INODE(sock)->i_ino);
	slk_options_sync(c);
	slk_set_holder(c, SLK_ATTACHED, true);
}

/* Free the connection that socket() made, and leave its sock alone. No user has seen either. */
void slk_conn_discard(struct slk_conn *c)
{
	slk_lock_sock(&c->lock);
	c->sk = NULL;
	slk_orphan(c);
	slk_release_sock(&c->lock);
	slk_conn_put(c);
}

/* Groups and capabilities are judged in the first user namespace: anyone can make another. */
static bool slk_may_create(const struct sock *sk)
{
	int gid = READ_ONCE(group);

	if (gid == -1)
		return true;
	if (sk->sk_kern_sock)
		return true;
	if (in_egroup_p(make_kgid(&init_user_ns, gid)))
		return true;
	return capable(CAP_NET_ADMIN);
}

/* The last step of socket(). If this or anything after it fails, slk_sock_destroy() runs. */
static int slk_sock_init(struct sock *sk)
{
	struct slk_user *user;
	struct slk_conn *c;
	int err;

	if (!slk_sock_start(sk))
		return -EPROTONOSUPPORT;
	if (!slk_may_create(sk))
		return -EACCES;
	user = slk_ensure_user(current_euid(), current_user_ns());
	if (!user)
		return -ENOMEM;
	c = slk_conn_alloc(slk_net(sock_net(sk)), user, GFP_KERNEL);
	if (!c)
		return -ENOMEM;
	err = slk_hook_install(c->sn);
	if (err) {
		slk_conn_put(c);
		return err;
	}
	/* Keeps freed packets from waking writers. slk_sock_put() relies on it too. */
	sock_set_flag(sk, SOCK_USE_WRITE_QUEUE);
	sk->sk_write_space = slk_write_space;
	sk->sk_sndbuf = SLK_DEFAULT_SNDBUF;
	sk->sk_rcvbuf = SLK_DEFAULT_RCVBUF;
	slk_lock_sock(&c->lock);
	c->sk = sk;
	slk_sock_attach(c);
	slk_release_sock(&c->lock);
	return 0;
}

/* socket() has failed. Linux frees the sock next. A socket that is closed does not come here. */
static void slk_sock_destroy(struct sock *sk)
{
	struct slk_conn *c = slk_sk(sk)->conn;

	if (c)
		slk_conn_discard(c);
	slk_sock_try_unpin(sk);
}

/* Linux calls this right after slk_sock_destroy(). The registry lists connections, not socks. */
static void slk_sock_unhash(struct sock *sk)
{
}

/* Return: the socket's pending error, which this clears, or @otherwise if there is none. */
int slk_sock_error_or(struct sock *sk, int otherwise)
{
	int err = sock_error(sk);

	if (err)
		return err;
	return otherwise;
}

/*
 * slk_sleep() on the socket's queue. Also fails if the socket was disconnected
 * meanwhile, since it might by now be connected to someone else.
 */
int slk_sock_sleep(struct sock *sk, long *timeo)
{
	struct slk_sock *ssk = slk_sk(sk);
	unsigned int disconnects = ssk->disconnects;
	int err = slk_sleep(&ssk->conn->lock, sk_sleep(sk), timeo);

	if (err)
		return err;
	if (disconnects != ssk->disconnects)
		return slk_sock_error_or(sk, -EPIPE);
	return 0;
}

/* The kernel's accounting needs these. The limit is max_buffer_kb, not one of its own. */
static atomic_long_t slk_pages;
static DEFINE_PER_CPU(int, slk_pages_per_cpu);
/*
 * Linux grants a charge at once if it is under the first limit, as ours always are.
 * The second limit makes SO_RESERVE_MEM fail. Linux 6.1 handles that option without
 * asking us, and would write sk_forward_alloc without our lock.
 * Test: no_generic_option_drops_the_charge_or_the_data, in selftests/socket/cgroup.c.
 */
static long slk_page_limits[] = { LONG_MAX, LONG_MIN, LONG_MAX };
/*
 * The event sock_exceed_buf_limit reads this, without asking whether it is there.
 * Test: refused_charge_can_be_traced, in the same file.
 */
static int slk_least_buffer = PAGE_SIZE;

/* It has no owner, because each sock pins the module by itself: see tcp/pin.c. */
struct proto slk_proto = {
	.name		= "SOCKLOCK",
	.obj_size	= sizeof(struct slk_sock),
	.init		= slk_sock_init,
	.destroy	= slk_sock_destroy,
	.unhash		= slk_sock_unhash,
	.close		= slk_sock_close,
	.get_port	= slk_get_port,
	.put_port	= slk_put_port,
	.memory_allocated = &slk_pages,
	.per_cpu_fw_alloc = &slk_pages_per_cpu,
	.sysctl_mem	= slk_page_limits,
	.sysctl_rmem	= &slk_least_buffer,
	.sysctl_wmem	= &slk_least_buffer,
};

static const struct proto_ops slk_proto_ops = {
	.family		= PF_INET,
	.owner		= THIS_MODULE,
	.release	= inet_release,
	.bind		= slk_bind,
	.connect	= slk_connect,
	.socketpair	= sock_no_socketpair,
	.accept		= slk_accept,
	.getname	= slk_getname,
	.poll		= slk_poll,
	.ioctl		= slk_ioctl,
#ifdef CONFIG_COMPAT
	.compat_ioctl	= slk_own_ioctl,
#endif
	.listen		= slk_listen,
	.shutdown	= slk_shutdown,
	.setsockopt	= slk_setsockopt,
	.getsockopt	= slk_getsockopt,
	.sendmsg	= slk_sendmsg,
	.recvmsg	= slk_recvmsg,
	.mmap		= slk_policy_mmap,
	SLK_SPLICE_EOF(slk_splice_eof)
};

/* With protocol 6, the rest of the kernel would take ours for a struct tcp_sock. */
struct inet_protosw slk_protosw = {
	.type		= SOCK_STREAM,
	.protocol	= IPPROTO_SOCKLOCK,
	.prot		= &slk_proto,
	.ops		= &slk_proto_ops,
};
