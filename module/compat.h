/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Every difference between kernels; where it can, the rest uses the newest's names.
 * Distributions backport, so Kbuild defines SLK_HAVE_* from headers, not versions.
 */
#ifndef _SLK_COMPAT_H
#define _SLK_COMPAT_H

#include <linux/bpf-cgroup.h>
#include <net/inet_hashtables.h>
#include <net/tcp.h>

/* The address that bind() and connect() are given. */
#ifndef SLK_HAVE_SOCKADDR_UNSIZED
#define sockaddr_unsized sockaddr
#endif

/* What follows the two sockets in proto_ops.accept, and the flags in it. */
#ifdef SLK_HAVE_PROTO_ACCEPT_ARG
#define SLK_ACCEPT_PARAMS	struct proto_accept_arg *arg
#define SLK_ACCEPT_FLAGS	(arg->flags)
#else
#define SLK_ACCEPT_PARAMS	int flags, bool kern
#define SLK_ACCEPT_FLAGS	flags
#endif

/* Run a cgroup's connect4 programs. */
static inline int slk_run_connect4(struct sock *sk, struct sockaddr_in *addr)
{
#if defined(SLK_HAVE_CGROUP_ADDRLEN) && defined(CONFIG_CGROUP_BPF)
	int len = sizeof(*addr);

	return BPF_CGROUP_RUN_PROG_INET4_CONNECT_LOCK(sk, (struct sockaddr_unsized *)addr, &len);
#elif defined(CONFIG_CGROUP_BPF)
	return BPF_CGROUP_RUN_PROG_INET4_CONNECT_LOCK(sk, (struct sockaddr_unsized *)addr);
#else
	return 0;
#endif
}

/* The end of a splice that had promised more. */
#ifdef SLK_HAVE_SPLICE_EOF
#define SLK_SPLICE_EOF(fn)	.splice_eof = (fn),
#else
#define SLK_SPLICE_EOF(fn)
#endif

/*
 * Can a protocol ask to see setsockopt(SOL_SOCKET)? If not, we learn of those
 * options at the socket's next call, and cannot refuse any.
 */
#ifdef SLK_HAVE_CUSTOM_SOCKOPT
#define SLK_SEES_SOCKOPTS	true
#define slk_see_sockopts(sock)	set_bit(SOCK_CUSTOM_SOCKOPT, &(sock)->flags)
#else
#define SLK_SEES_SOCKOPTS	false
#define slk_see_sockopts(sock)	((void)(sock))
#endif

#ifdef CONFIG_MEMCG
/* Has cgroup v1 been asked to account for @memcg's sockets? A newer kernel may lack v1. */
static inline bool slk_memcg1_tcpmem_active(const struct mem_cgroup *memcg)
{
#if defined(SLK_HAVE_MEMCG_V1_OPTION) && !defined(CONFIG_MEMCG_V1)
	return false;
#else
	return memcg->tcpmem_active;
#endif
}
#endif

/* Once the default for a workqueue, and later a flag. */
#ifndef SLK_HAVE_WQ_PERCPU
#define WQ_PERCPU 0
#endif

#ifndef SLK_HAVE_VM_FLAGS_MOD
static inline void vm_flags_mod(struct vm_area_struct *vma, vm_flags_t set, vm_flags_t clear)
{
	vma->vm_flags = (vma->vm_flags | set) & ~clear;
}
#endif

/* An older kernel is also given the cookie, which is in @th's ACK. */
#ifdef SLK_HAVE_COOKIE_ARG
#define __cookie_v4_check(iph, th) __cookie_v4_check(iph, th, ntohl((th)->ack_seq) - 1)
#endif

/* An older kernel is also told which table to search. */
#ifdef SLK_HAVE_LOOKUP_HASHINFO
#define inet_lookup_established(net, ...) \
	inet_lookup_established(net, (net)->ipv4.tcp_death_row.hashinfo, __VA_ARGS__)
#endif

#endif
