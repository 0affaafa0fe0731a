// SPDX-License-Identifier: GPL-2.0
/*
 * What the core kernel does for a checked module: it makes and frees sockets, takes and
 * releases their locks, and puts their owners to sleep.
 *
 * A kprobe is missed if it interrupts the handler of another, so those here are relied on only in
 * tasks. A socket that a softirq makes is seen by a wrapper, and one that it frees by a tracepoint.
 */
#include <linux/kprobes.h>
#include <linux/stacktrace.h>
#include <linux/tracepoint.h>

#include "context.h"
#include "probes.h"
#include "watch.h"

/* This many tasks can be inside each probed function at once. */
#define CHK_INSTANCES	4096
#define CHK_TRACE_DEPTH	16

/* chk_probes_test() locks this socket, and the probe answers by clearing the pointer. */
static struct sock *chk_test_socket;
static DEFINE_MUTEX(chk_test_mutex);

static struct sock **chk_saved_socket(struct kretprobe_instance *instance)
{
	return (struct sock **)instance->data;
}

static int chk_sk_alloc_returns(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	chk_watch_begin((struct sock *)regs_return_value(regs));
	return 0;
}

/* An entry handler returns 0 if it wants to see the return. */
static int chk_lock_sock_enters(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	struct sock *sk = (struct sock *)regs_get_kernel_argument(regs, 0);

	if (sk == READ_ONCE(chk_test_socket))
		WRITE_ONCE(chk_test_socket, NULL);
	*chk_saved_socket(instance) = sk;
	return !chk_watch_find(sk);
}

static int chk_lock_sock_returns(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	chk_owner_begins(*chk_saved_socket(instance), get_kretprobe_retaddr(instance));
	return 0;
}

static int chk_release_sock_enters(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	struct sock *sk = (struct sock *)regs_get_kernel_argument(regs, 0);

	*chk_saved_socket(instance) = sk;
	/* The return address is on top of the stack. */
	return !chk_owner_releasing(sk, regs_get_kernel_stack_nth(regs, 0));
}

static int chk_release_sock_returns(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	chk_owner_ends(*chk_saved_socket(instance));
	return 0;
}

static struct kretprobe chk_sk_alloc_probe = {
	.kp.symbol_name	= "sk_alloc",
	.handler	= chk_sk_alloc_returns,
	.maxactive	= CHK_INSTANCES,
};

static struct kretprobe chk_lock_sock_probe = {
	.kp.symbol_name	= "lock_sock_nested",
	.entry_handler	= chk_lock_sock_enters,
	.handler	= chk_lock_sock_returns,
	.data_size	= sizeof(struct sock *),
	.maxactive	= CHK_INSTANCES,
};

static struct kretprobe chk_release_sock_probe = {
	.kp.symbol_name	= "release_sock",
	.entry_handler	= chk_release_sock_enters,
	.handler	= chk_release_sock_returns,
	.data_size	= sizeof(struct sock *),
	.maxactive	= CHK_INSTANCES,
};

static struct kretprobe *chk_probes[] = {
	&chk_sk_alloc_probe, &chk_lock_sock_probe, &chk_release_sock_probe,
};

/* Log the sleep of an owner, with the module's call that led to it and the function called. */
static void chk_owner_sleeps(void)
{
	unsigned long trace[CHK_TRACE_DEPTH];
	unsigned long site = 0, callee = 0;
	unsigned int i, depth;

	depth = stack_trace_save(trace, ARRAY_SIZE(trace), 0);
	for (i = 0; i < depth; i++) {
		if (chk_is_module_code(trace[i])) {
			site = trace[i];
			break;
		}
		if (!within_module(trace[i], THIS_MODULE))
			callee = trace[i];
	}
	chk_owner_does(CHK_SLEEP, site, callee);
}

/* Another task may get this one's address, and must not get its context. */
static void chk_task_dies(struct chk_context *ctx)
{
	/* The last of these calls may give the context to another CPU's task. */
	while (chk_context() && ctx->visit)
		chk_function_leave();
	chk_owner_leaves();
}

/* The current task gives up its CPU by choice, and is in @state. */
static void chk_task_stops(struct chk_context *ctx, unsigned int state)
{
	/* A wait for the peer is interruptible, and one for memory or a lock is not. */
	if (ctx->visit && (state & TASK_INTERRUPTIBLE)) {
		if (ctx->holds.count)
			chk_owner_sleeps();
		chk_context_sleeps(ctx);
	}
	if (state & TASK_DEAD)
		chk_task_dies(ctx);
}

static void chk_sched_switch(void *data, bool preempt, struct task_struct *prev,
			     struct task_struct *next, unsigned int prev_state)
{
	struct chk_context *ctx = this_cpu_read(chk_cpu.task);

	/* A preempted task may be in the middle of changing its context, so that is left alone. */
	if (ctx && !preempt)
		chk_task_stops(ctx, prev_state);
	chk_context_switch(next);
}

static void chk_sys_exit(void *data, struct pt_regs *regs, long result)
{
	chk_owner_leaves();
}

static void chk_work_end(void *data, struct work_struct *work, work_func_t function)
{
	chk_owner_leaves();
}

static void chk_kfree(void *data, unsigned long site, const void *object)
{
	chk_watch_end(object);
}

static void chk_cache_free(void *data, unsigned long site, const void *object,
			   const struct kmem_cache *cache)
{
	chk_watch_end(object);
}

/**
 * struct chk_tracepoint - a tracepoint that the recorder listens to
 * @name: Its name. Not all of them are exported, so they are found by that.
 * @function: The listener.
 * @attached: The tracepoint, while the listener is attached to it.
 *
 * Only the loading and the unloading of the recorder use this.
 */
struct chk_tracepoint {
	const char *name;
	void *function;
	struct tracepoint *attached;
};

static struct chk_tracepoint chk_tracepoints[] = {
	{ "sched_switch", chk_sched_switch },
	{ "sys_exit", chk_sys_exit },
	{ "workqueue_execute_end", chk_work_end },
	{ "kfree", chk_kfree },
	{ "kmem_cache_free", chk_cache_free },
};

static void chk_attach(struct tracepoint *tracepoint, void *data)
{
	struct chk_tracepoint *wanted = data;

	if (strcmp(tracepoint->name, wanted->name))
		return;
	if (!tracepoint_probe_register(tracepoint, wanted->function, NULL))
		wanted->attached = tracepoint;
}

static void chk_detach_all(void)
{
	struct chk_tracepoint *t;

	for (t = chk_tracepoints; t < chk_tracepoints + ARRAY_SIZE(chk_tracepoints); t++) {
		if (t->attached)
			tracepoint_probe_unregister(t->attached, t->function, NULL);
	}
	tracepoint_synchronize_unregister();
}

/* Kprobes can be switched off as a whole, and then count no misses. So try one. This sleeps. */
void chk_probes_test(void)
{
	struct socket *sock;

	if (sock_create_kern(&init_net, AF_INET, SOCK_DGRAM, 0, &sock)) {
		chk_lose(CHK_LOST_PROBES);
		return;
	}
	mutex_lock(&chk_test_mutex);
	WRITE_ONCE(chk_test_socket, sock->sk);
	lock_sock(sock->sk);
	release_sock(sock->sk);
	if (READ_ONCE(chk_test_socket))
		chk_lose(CHK_LOST_PROBES);
	mutex_unlock(&chk_test_mutex);
	sock_release(sock);
}

unsigned int chk_probes_missed(void)
{
	unsigned int i, missed = 0;

	/* Only a softirq adds to a kprobe's own count, and sk_alloc()'s wrapper covers that. */
	for (i = 0; i < ARRAY_SIZE(chk_probes); i++)
		missed += READ_ONCE(chk_probes[i]->nmissed);
	return missed;
}

int chk_probes_init(void)
{
	struct chk_tracepoint *t;
	int err = -ENOENT;

	for (t = chk_tracepoints; t < chk_tracepoints + ARRAY_SIZE(chk_tracepoints); t++) {
		for_each_kernel_tracepoint(chk_attach, t);
		if (!t->attached) {
			pr_err("socklock_check: cannot attach to the tracepoint %s\n", t->name);
			goto detach;
		}
	}
	err = register_kretprobes(chk_probes, ARRAY_SIZE(chk_probes));
	if (err) {
		pr_err("socklock_check: cannot probe the socket functions: %pe\n", ERR_PTR(err));
		goto detach;
	}
	return 0;

detach:
	chk_detach_all();
	return err;
}

void chk_probes_exit(void)
{
	unregister_kretprobes(chk_probes, ARRAY_SIZE(chk_probes));
	chk_detach_all();
}
