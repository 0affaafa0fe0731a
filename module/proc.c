// SPDX-License-Identifier: GPL-2.0
/* /proc/net/socklock and /proc/net/socklock_stat. Neither waits for an owner. */
#include <linux/pid_namespace.h>
#include <linux/proc_fs.h>
#include <linux/rhashtable.h>
#include <linux/seq_file_net.h>

#include "proc.h"
#include "tcp/conn.h"

#define SLK_STAT_NAME(name) #name,

static const char * const slk_lock_stat_names[] = { SLK_LOCK_STATS(SLK_STAT_NAME) };
static const char * const slk_stat_names[] = { SLK_STATS(SLK_STAT_NAME) };

static void slk_show_counters(struct seq_file *m, u64 __percpu *counters,
			      const char * const *names, int n)
{
	int i, cpu;

	for (i = 0; i < n; i++) {
		s64 sum = 0;

		for_each_possible_cpu(cpu)
			sum += READ_ONCE(*per_cpu_ptr(counters + i, cpu));
		/* The sum can catch a live count's decrement without its increment. */
		seq_printf(m, "%s %lld\n", names[i], max(sum, 0LL));
	}
}

static int slk_stat_show(struct seq_file *m, void *v)
{
	struct slk_stats __percpu *stats = slk_net(seq_file_single_net(m))->stats;

	slk_show_counters(m, (u64 __percpu *)&stats->lock, slk_lock_stat_names,
			  ARRAY_SIZE(slk_lock_stat_names));
	slk_show_counters(m, &stats->count[SLK_OK + 1], slk_stat_names,
			  ARRAY_SIZE(slk_stat_names));
	return 0;
}

/* Return: 0 for no owner, or -1 if the reader's pid namespace cannot name it. Context: RCU. */
static pid_t slk_visible_pid(pid_t global)
{
	pid_t visible;

	if (!global)
		return 0;
	visible = pid_vnr(find_pid_ns(global, &init_pid_ns));
	if (!visible)
		return -1;
	return visible;
}

/* Context: RCU, which keeps the key from changing. */
static void slk_show_conn(struct seq_file *m, struct slk_conn *c)
{
	const struct slk_key *key = &c->entry.key;
	char local[24], remote[24];
	struct slk_lock_info info;

	slk_lock_inspect(&c->lock, &info);
	snprintf(local, sizeof(local), "%pI4:%u", &key->laddr, ntohs(key->lport));
	snprintf(remote, sizeof(remote), "%pI4:%u", &key->raddr, ntohs(key->rport));
	seq_printf(m, "%-6llu %-21s %-21s %-11s %-7d %-7u %-13u %-8u %-8u %-6u %u\n",
		   c->lock.id, local, remote, slk_state_name(READ_ONCE(c->lock.state)),
		   slk_visible_pid(info.owner), info.backlog_len, info.backlog_bytes,
		   READ_ONCE(c->sendbuf.len), READ_ONCE(c->recvbuf.len),
		   from_kuid_munged(seq_user_ns(m), READ_ONCE(c->opt.ip.uid)),
		   READ_ONCE(c->inode));
}

static int slk_conns_show(struct seq_file *m, void *v)
{
	struct rhashtable_iter iter;
	struct slk_entry *e;

	seq_printf(m, "%-6s %-21s %-21s %-11s %-7s %-7s %-13s %-8s %-8s %-6s %s\n", "id",
		   "local", "remote", "state", "owner", "backlog", "backlog_bytes", "send_q",
		   "recv_q", "uid", "inode");
	rhashtable_walk_enter(&slk_net(seq_file_single_net(m))->registry, &iter);
	rhashtable_walk_start(&iter);
	while (!seq_has_overflowed(m)) {
		e = slk_registry_next(&iter);
		if (!e)
			break;
		slk_show_conn(m, slk_conn_of_entry(e));
		slk_conn_put(slk_conn_of_entry(e));
		if (need_resched()) {
			rhashtable_walk_stop(&iter);
			cond_resched();
			slk_registry_resume(&iter);
		}
	}
	rhashtable_walk_stop(&iter);
	rhashtable_walk_exit(&iter);
	return 0;
}

int slk_proc_net_init(struct slk_net *sn)
{
	struct proc_dir_entry *dir = sn->net->proc_net;

	if (!proc_create_net_single("socklock", 0444, dir, slk_conns_show, NULL))
		return -ENOMEM;
	if (!proc_create_net_single("socklock_stat", 0444, dir, slk_stat_show, NULL)) {
		remove_proc_entry("socklock", dir);
		return -ENOMEM;
	}
	return 0;
}

void slk_proc_net_exit(struct slk_net *sn)
{
	remove_proc_entry("socklock_stat", sn->net->proc_net);
	remove_proc_entry("socklock", sn->net->proc_net);
}
