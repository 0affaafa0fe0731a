// SPDX-License-Identifier: GPL-2.0
/*
 * The record as text, for scripts/locking_check/record.py. It is in debugfs, and a panic
 * prints it on the console, since the mistake that is looked for may bring the kernel down.
 *
 *   proto SIZE SOCKETS NAME
 *   call PARENT SITE FUNCTION [THE KERNEL'S CALLER]
 *   event KIND GUARD FLAGS PROTO OFFSET SIZE PC CALL OTHER-PC OTHER-CALL CALLEE [LOCK...]
 *   end ALIVE [LOSS=COUNT...]
 */
#include <linux/debugfs.h>
#include <linux/panic_notifier.h>
#include <linux/seq_file.h>

#include "check.h"
#include "dump.h"
#include "hold.h"
#include "probes.h"
#include "watch.h"

#define CHK_LINE_SIZE	768

static const char * const chk_kind_names[CHK_NR_KINDS] = {
	[CHK_ACCESS]		= "access",
	[CHK_COUNT]		= "count",
	[CHK_LOCK]		= "lock",
	[CHK_SPIN]		= "spin",
	[CHK_NEVER_ASKED]	= "never_asked",
	[CHK_FOLLOW]		= "follow",
	[CHK_STALE_FOLLOW]	= "stale_follow",
	[CHK_STALE_WRITE]	= "stale_write",
	[CHK_STALE_ACT]		= "stale_act",
	[CHK_SLEEP]		= "sleep",
	[CHK_FLUSH]		= "flush",
	[CHK_COPY]		= "copy",
	[CHK_KEPT]		= "kept",
	[CHK_ARM]		= "arm",
	[CHK_STOP]		= "stop",
	[CHK_UNAWAITED]		= "unawaited",
	[CHK_EARLY_CANCEL]	= "early_cancel",
	[CHK_PENDING]		= "pending",
	[CHK_FREED]		= "freed",
	[CHK_NO_WAKE]		= "no_wake",
	[CHK_UNCOUNTED]		= "uncounted",
	[CHK_LINK]		= "link",
};

static const char * const chk_guard_names[CHK_NR_GUARDS] = {
	[CHK_NONE]	= "none",
	[CHK_UNASKED]	= "unasked",
	[CHK_BUSY]	= "busy",
	[CHK_FREE]	= "free",
	[CHK_OWNER]	= "owner",
	[CHK_CORE]	= "core",
};

static const char * const chk_flag_names[CHK_NR_FLAGS] = {
	"write", "marked", "atomic", "replaces", "spinlock", "neighbour", "softirq", "kthread",
	"rcu", "bh_on", "child", "dead", "alone", "was_locked", "rechecked", "changed", "timer",
	"bh_borrowed",
};

static const char * const chk_loss_names[CHK_NR_LOSSES] = {
	[CHK_LOST_CALLS]	= "calls",
	[CHK_LOST_EVENTS]	= "events",
	[CHK_LOST_PROTOS]	= "protocols",
	[CHK_LOST_SOCKETS]	= "sockets",
	[CHK_LOST_CONTEXTS]	= "tasks",
	[CHK_LOST_HOLDS]	= "locks",
	[CHK_LOST_PEEKS]	= "reads",
	[CHK_LOST_DEFERRED]	= "timers",
	[CHK_LOST_PROBES]	= "probes",
};

/**
 * struct chk_dump - one pass over the record, which may grow meanwhile
 * @protos: How many protocols the pass covers.
 * @calls: How many calls.
 * @events: How many events.
 * @length: The length of @line.
 * @line: The line that was made last.
 *
 * The lock of the open seq_file guards it. A panic has one of its own.
 */
struct chk_dump {
	unsigned int protos;
	unsigned int calls;
	unsigned int events;
	unsigned int length;
	char line[CHK_LINE_SIZE];
};

static struct dentry *chk_directory;

/* The caller holds chk_lock, or has stopped all other CPUs. */
static void chk_dump_begin(struct chk_dump *dump)
{
	dump->events = chk_events_count();
	dump->calls = chk_calls_count();
	dump->protos = chk_protos_count();
}

static loff_t chk_dump_lines(const struct chk_dump *dump)
{
	return dump->protos + dump->calls + dump->events + 1;
}

static __printf(2, 3) void chk_print(struct chk_dump *dump, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	dump->length += vscnprintf(dump->line + dump->length, CHK_LINE_SIZE - dump->length,
				   format, args);
	va_end(args);
}

static void chk_print_proto(struct chk_dump *dump, const struct chk_proto *proto)
{
	chk_print(dump, "proto %u %d %s", proto->size, atomic_read(&proto->sockets), proto->name);
}

static void chk_print_call(struct chk_dump *dump, const struct chk_call *call)
{
	chk_print(dump, "call %u %lx %lx", chk_call_number(call->parent), call->site,
		  call->function);
	if (!call->parent || !chk_is_module_code(call->site))
		chk_print(dump, " %ps", (void *)call->site);
}

static void chk_print_lock(struct chk_dump *dump, unsigned long name)
{
	if (name & CHK_SHARED_LOCK)
		chk_print(dump, " shared:%ps", (void *)(name & ~CHK_SHARED_LOCK));
	else
		chk_print(dump, " %ps", (void *)name);
}

static void chk_print_event(struct chk_dump *dump, const struct chk_event *event)
{
	unsigned long flags = event->flags;
	unsigned int i;

	chk_print(dump, "event %s %s ,", chk_kind_names[event->kind],
		  chk_guard_names[event->guard]);
	for_each_set_bit(i, &flags, CHK_NR_FLAGS)
		chk_print(dump, "%s,", chk_flag_names[i]);
	chk_print(dump, " %u %u %u %lx %u %lx %u", event->proto, event->offset, event->size,
		  event->at.pc, chk_call_number(event->at.call),
		  event->other.pc, chk_call_number(event->other.call));
	if (event->kind == CHK_SLEEP)
		chk_print(dump, " %ps", (void *)event->other.pc);
	else
		chk_print(dump, " -");
	for (i = 0; i < CHK_EVENT_LOCKS && event->locks[i]; i++)
		chk_print_lock(dump, event->locks[i]);
}

static void chk_print_end(struct chk_dump *dump)
{
	unsigned int i;

	chk_print(dump, "end %d", atomic_read(&chk_sockets_alive));
	for (i = 0; i < CHK_NR_LOSSES; i++) {
		unsigned int count = atomic_read(&chk_losses[i]);

		if (i == CHK_LOST_PROBES)
			count += chk_probes_missed();
		if (count)
			chk_print(dump, " %s=%u", chk_loss_names[i], count);
	}
}

static const char *chk_dump_line(struct chk_dump *dump, unsigned int number)
{
	unsigned int first_event = dump->protos + dump->calls;

	dump->length = 0;
	if (number < dump->protos)
		chk_print_proto(dump, chk_proto_at(number));
	else if (number < first_event)
		chk_print_call(dump, chk_call_at(number - dump->protos));
	else if (number < first_event + dump->events)
		chk_print_event(dump, chk_event_at(number - first_event));
	else
		chk_print_end(dump);
	return dump->line;
}

static void *chk_record_start(struct seq_file *file, loff_t *position)
{
	if (*position >= chk_dump_lines(file->private))
		return NULL;
	return position;
}

static void *chk_record_next(struct seq_file *file, void *item, loff_t *position)
{
	++*position;
	return chk_record_start(file, position);
}

static void chk_record_stop(struct seq_file *file, void *item)
{
}

static int chk_record_show(struct seq_file *file, void *item)
{
	seq_puts(file, chk_dump_line(file->private, *(loff_t *)item));
	seq_putc(file, '\n');
	return 0;
}

static const struct seq_operations chk_record_seq_ops = {
	.start	= chk_record_start,
	.next	= chk_record_next,
	.stop	= chk_record_stop,
	.show	= chk_record_show,
};

static int chk_record_open(struct inode *inode, struct file *file)
{
	struct chk_dump *dump = __seq_open_private(file, &chk_record_seq_ops, sizeof(*dump));

	if (!dump)
		return -ENOMEM;
	chk_probes_test();
	guard(raw_spinlock_irqsave)(&chk_lock);
	chk_dump_begin(dump);
	return 0;
}

static const struct file_operations chk_record_fops = {
	.owner		= THIS_MODULE,
	.open		= chk_record_open,
	.read		= seq_read,
	.llseek		= seq_lseek,
	.release	= seq_release_private,
};

/* Only one CPU gets here. It takes no lock, since a stopped CPU may hold it. */
static int chk_panic(struct notifier_block *block, unsigned long action, void *message)
{
	static struct chk_dump dump;
	unsigned int i;

	chk_dump_begin(&dump);
	for (i = 0; i < chk_dump_lines(&dump); i++)
		pr_emerg("socklock_check| %s\n", chk_dump_line(&dump, i));
	return NOTIFY_DONE;
}

static struct notifier_block chk_panic_notifier = { .notifier_call = chk_panic };

void chk_dump_init(void)
{
	chk_directory = debugfs_create_dir(KBUILD_MODNAME, NULL);
	debugfs_create_file("record", 0400, chk_directory, NULL, &chk_record_fops);
	debugfs_create_atomic_t("alive", 0400, chk_directory, &chk_sockets_alive);
	atomic_notifier_chain_register(&panic_notifier_list, &chk_panic_notifier);
}

void chk_dump_exit(void)
{
	atomic_notifier_chain_unregister(&panic_notifier_list, &chk_panic_notifier);
	debugfs_remove(chk_directory);
}
