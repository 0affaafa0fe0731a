// SPDX-License-Identifier: GPL-2.0
/* Who is running, and where in the checked modules it is. */
#include <linux/hashtable.h>
#include <linux/sched.h>
#include <linux/slab.h>

#include "context.h"
#include "wakeup.h"

DEFINE_PER_CPU(struct chk_cpu, chk_cpu);

/* chk_lock guards both. */
static DEFINE_HASHTABLE(chk_tasks, 10);
static HLIST_HEAD(chk_spare_contexts);

static atomic64_t chk_visits;

static struct chk_context *chk_context_alloc(gfp_t gfp)
{
	struct chk_context *ctx = kzalloc(sizeof(*ctx), gfp);

	if (!ctx)
		return NULL;
	INIT_LIST_HEAD(&ctx->unwoken);
	return ctx;
}

static struct chk_context *chk_context_take_spare(void)
{
	struct chk_context *ctx;

	guard(raw_spinlock_irqsave)(&chk_lock);
	ctx = hlist_entry_safe(chk_spare_contexts.first, struct chk_context, node);
	if (ctx)
		hlist_del(&ctx->node);
	return ctx;
}

/**
 * chk_context_get() - find the current context, and give a task one if it has none
 *
 * Context: Any. Takes chk_lock.
 * Return: The context, or NULL in an NMI or for want of memory.
 */
struct chk_context *chk_context_get(void)
{
	struct chk_context *ctx = chk_context();

	if (ctx)
		return ctx;
	if (!in_task())
		return NULL;

	ctx = chk_context_take_spare();
	if (!ctx)
		ctx = chk_context_alloc(GFP_ATOMIC | __GFP_NOWARN);
	if (!ctx) {
		chk_lose(CHK_LOST_CONTEXTS);
		return NULL;
	}
	/* With interrupts off, no switch of tasks comes between the table and the CPU's copy. */
	guard(raw_spinlock_irqsave)(&chk_lock);
	ctx->task = current;
	hash_add(chk_tasks, &ctx->node, (unsigned long)current);
	this_cpu_write(chk_cpu.task, ctx);
	return ctx;
}

/**
 * chk_context_put() - take a task's context back, if it has nothing left to remember
 * @ctx: The current context.
 *
 * Context: Under chk_lock.
 */
void chk_context_put(struct chk_context *ctx)
{
	if (!ctx->task)
		return;
	if (ctx->visit)
		return;
	if (ctx->holds.count)
		return;
	this_cpu_write(chk_cpu.task, NULL);
	hash_del(&ctx->node);
	hlist_add_head(&ctx->node, &chk_spare_contexts);
}

/* The scheduler is about to run @next on this CPU, and has interrupts off. */
void chk_context_switch(struct task_struct *next)
{
	struct chk_context *ctx;

	guard(raw_spinlock_irqsave)(&chk_lock);
	hash_for_each_possible(chk_tasks, ctx, node, (unsigned long)next) {
		if (ctx->task == next)
			break;
	}
	this_cpu_write(chk_cpu.task, ctx);
}

static bool chk_visit_is_input(const struct chk_context *ctx)
{
	if (!ctx->task)
		return true;
	/* A task that comes with softirqs off, and not for a lock of the module's, brings input. */
	return softirq_count() && !ctx->holds.count;
}

/* A function of a checked module has begun, and will return to @site. */
void chk_function_enter(unsigned long site, unsigned long function)
{
	struct chk_context *ctx = chk_context();
	const struct chk_call *call = NULL;

	if (!ctx)
		ctx = chk_context_get();
	if (!ctx)
		return;
	if (!ctx->visit) {
		ctx->visit = atomic64_inc_return(&chk_visits);
		ctx->is_input = chk_visit_is_input(ctx);
	}
	if (!ctx->untracked)
		call = chk_call_get(ctx->call, site, function);
	if (call)
		ctx->call = call;
	else
		ctx->untracked++;
}

/* Log what the visit has left undone, and forget what it has read. The caller holds chk_lock. */
static void chk_visit_settle(struct chk_context *ctx)
{
	chk_write_settle(ctx);
	chk_wakeups_due(ctx);
	ctx->peeks.count = 0;
	ctx->pointers.count = 0;
	ctx->pointers.targets = 0;
	ctx->lookup = (struct chk_lookup) {};
	ctx->last.watch = NULL;
}

static noinline void chk_visit_end(struct chk_context *ctx)
{
	guard(raw_spinlock_irqsave)(&chk_lock);
	chk_visit_settle(ctx);
	chk_holds_end_visit(ctx);
	ctx->visit = 0;
	ctx->is_input = false;
	chk_context_put(ctx);
}

/* The current task, which is in a checked module, goes to sleep until something happens. */
void chk_context_sleeps(struct chk_context *ctx)
{
	bool is_own_thread = (current->flags & (PF_KTHREAD | PF_WQ_WORKER)) == PF_KTHREAD;

	guard(raw_spinlock_irqsave)(&chk_lock);
	chk_peeks_age(ctx, NULL, CHK_LOOSE);
	/* A thread whose loop is in the module never returns, so each turn counts as a visit. */
	if (is_own_thread && !ctx->holds.count) {
		chk_visit_settle(ctx);
		ctx->visit = atomic64_inc_return(&chk_visits);
	}
}

/* A function of a checked module is about to return. */
void chk_function_leave(void)
{
	struct chk_context *ctx = chk_context();

	if (!ctx)
		return;
	if (!ctx->visit)
		return;
	if (ctx->untracked)
		ctx->untracked--;
	else
		ctx->call = ctx->call->parent;
	if (!ctx->call && !ctx->untracked)
		chk_visit_end(ctx);
}

int chk_contexts_init(void)
{
	int cpu;

	for_each_possible_cpu(cpu) {
		struct chk_cpu *contexts = per_cpu_ptr(&chk_cpu, cpu);

		contexts->softirq = chk_context_alloc(GFP_KERNEL);
		if (!contexts->softirq)
			goto free_contexts;
		contexts->hardirq = chk_context_alloc(GFP_KERNEL);
		if (!contexts->hardirq)
			goto free_contexts;
	}
	return 0;

free_contexts:
	chk_contexts_exit();
	return -ENOMEM;
}

/* No checked module and no probe is left, so nothing else can reach a context. */
void chk_contexts_exit(void)
{
	struct hlist_node *next;
	struct chk_context *ctx;
	int i;

	for_each_possible_cpu(i) {
		kfree(per_cpu(chk_cpu.softirq, i));
		kfree(per_cpu(chk_cpu.hardirq, i));
	}
	hash_for_each_safe(chk_tasks, i, next, ctx, node)
		kfree(ctx);
	hlist_for_each_entry_safe(ctx, next, &chk_spare_contexts, node)
		kfree(ctx);
}
