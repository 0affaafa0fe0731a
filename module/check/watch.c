// SPDX-License-Identifier: GPL-2.0
/* The sockets of the checked modules, from their allocation until their memory is reused. */
#include <linux/hashtable.h>
#include <linux/module.h>

#include "context.h"
#include "watch.h"

static unsigned int max_sockets = 200000;
module_param(max_sockets, uint, 0644);
MODULE_PARM_DESC(max_sockets, "How many sockets are watched, counting those that were freed");

atomic_t chk_sockets_alive;
/* The pages that have ever had a watched socket */
DECLARE_BITMAP(chk_watched_pages, CHK_PAGE_BITS);

/* chk_lock guards changes to all of these. A watch is hashed by the page in which it starts. */
static unsigned int chk_largest_size;
static DEFINE_HASHTABLE(chk_watch_table, 16);
static LIST_HEAD(chk_all_watches);
static unsigned int chk_nr_watches;

/* Any watch whose socket overlaps the bytes from @first to @last. */
static __always_inline struct chk_watch *chk_watch_overlap(unsigned long first, unsigned long last)
{
	unsigned long page = (first - READ_ONCE(chk_largest_size)) >> PAGE_SHIFT;
	struct chk_watch *watch;

	for (; page <= last >> PAGE_SHIFT; page++) {
		hash_for_each_possible_rcu_notrace(chk_watch_table, watch, node, page) {
			unsigned long start = (unsigned long)watch->sk;

			if (start <= last && first < start + watch->size)
				return watch;
		}
	}
	return NULL;
}

/**
 * chk_watch_find() - find the socket that contains an address
 * @addr: Any address.
 *
 * Context: Any. This takes no lock.
 * Return: The watch, whose socket may have been freed, or NULL.
 */
struct chk_watch *chk_watch_find(const void *addr)
{
	if (!chk_may_be_watched(addr))
		return NULL;
	return chk_watch_overlap((unsigned long)addr, (unsigned long)addr);
}

static struct chk_proto *chk_proto_to_watch(const struct sock *sk)
{
	struct chk_watch *watch;

	guard(raw_spinlock_irqsave)(&chk_lock);
	watch = chk_watch_find(sk);
	if (watch && !watch->freed)
		return NULL;
	return chk_proto_find(sk->sk_prot_creator);
}

static bool chk_watch_add(struct chk_watch *watch)
{
	unsigned long start = (unsigned long)watch->sk;
	unsigned long last = start + watch->size - 1;
	struct chk_watch *old;
	unsigned long page;

	guard(raw_spinlock_irqsave)(&chk_lock);
	WRITE_ONCE(chk_largest_size, max(chk_largest_size, watch->size));
	/* The sockets that had this memory before are gone. */
	for (;;) {
		old = chk_watch_overlap(start, last);
		if (!old)
			break;
		hash_del_rcu(&old->node);
	}
	if (chk_nr_watches >= READ_ONCE(max_sockets))
		return false;
	chk_nr_watches++;
	for (page = start >> PAGE_SHIFT; page <= last >> PAGE_SHIFT; page++)
		set_bit(page % CHK_PAGE_BITS, chk_watched_pages);
	list_add(&watch->all, &chk_all_watches);
	hash_add_rcu(chk_watch_table, &watch->node, start >> PAGE_SHIFT);
	return true;
}

/**
 * chk_watch_begin() - watch a new socket, if it is a checked module's
 * @sk: The socket, which only the caller can reach, or NULL.
 *
 * Context: Any but an NMI. Takes chk_lock.
 * Return: Whether this call began a watch.
 */
bool chk_watch_begin(struct sock *sk)
{
	struct chk_context *ctx = chk_context();
	struct chk_proto *proto;
	struct chk_watch *watch;

	if (!sk)
		return false;
	proto = chk_proto_to_watch(sk);
	if (!proto)
		return false;
	watch = kzalloc(sizeof(*watch), GFP_ATOMIC | __GFP_NOWARN);
	if (!watch)
		goto lost;
	watch->sk = sk;
	watch->size = proto->size;
	watch->proto = proto;
	INIT_LIST_HEAD(&watch->unwoken.node);
	if (ctx && ctx->visit)
		watch->private_visit = ctx->visit;
	else
		watch->maker = current;
	if (!chk_watch_add(watch))
		goto free_watch;
	atomic_inc(&proto->sockets);
	atomic_inc(&chk_sockets_alive);
	return true;

free_watch:
	kfree(watch);
lost:
	chk_lose(CHK_LOST_SOCKETS);
	return false;
}

/**
 * chk_watch_end() - note the end of a socket
 * @object: Any object that the slab allocator is about to free.
 *
 * Context: Any but an NMI. Takes chk_lock if it is a watched socket.
 */
void chk_watch_end(const void *object)
{
	struct chk_watch *watch = chk_watch_find(object);
	struct chk_context *ctx = chk_context();

	if (!watch)
		return;
	if (watch->sk != object)
		return;
	guard(raw_spinlock_irqsave)(&chk_lock);
	if (watch->freed)
		return;
	WRITE_ONCE(watch->freed, true);
	if (ctx && ctx->call)
		watch->freed_at = (struct chk_place) { ctx->call->function, ctx->call };
	watch->last_prot = watch->sk->sk_prot;
	list_del_init(&watch->unwoken.node);
	chk_deferred_end(watch);
	atomic_dec(&chk_sockets_alive);
}

/*
 * The guest has init_on_alloc=1, so whoever gets a freed socket's memory next wipes sk_prot.
 * If the slab itself was freed, the page of @addr may have been given out without sk_prot's.
 */
static bool chk_watch_is_reused(const struct chk_watch *watch, const void *addr)
{
	if (READ_ONCE(watch->sk->sk_prot) != watch->last_prot)
		return true;
	return virt_to_head_page(addr) != virt_to_head_page(watch->sk);
}

static void chk_watch_use_freed(struct chk_watch *watch, struct chk_context *ctx, const void *addr,
				unsigned int size, unsigned long pc)
{
	struct chk_event event;

	if (chk_watch_is_reused(watch, addr))
		hash_del_rcu(&watch->node);
	/* A new socket may also have taken its place since the caller found it. */
	if (!hash_hashed(&watch->node))
		return;
	chk_event_begin(&event, CHK_FREED, ctx, watch, pc);
	event.other = watch->freed_at;
	event.offset = chk_watch_offset(watch, addr);
	event.size = size;
	chk_event_log(&event);
}

/* The protocol's .init runs before its socket has a file. */
static bool chk_watch_is_being_made(const struct chk_watch *watch)
{
	const struct socket *sock = watch->sk->sk_socket;

	if (!in_task())
		return false;
	if (watch->maker != current)
		return false;
	return sock && !sock->file;
}

/**
 * chk_watch_use() - note that the current context uses a socket
 * @watch: The socket.
 * @ctx: The current context.
 * @addr: The part of the socket that it uses.
 * @size: The size of that part.
 * @pc: Where.
 *
 * Context: Under chk_lock.
 * Return: False if the socket has been freed, and so nothing more is to be said of this use.
 */
bool chk_watch_use(struct chk_watch *watch, struct chk_context *ctx, const void *addr,
		   unsigned int size, unsigned long pc)
{
	if (watch->freed) {
		chk_watch_use_freed(watch, ctx, addr, size, pc);
		return false;
	}
	if (!ctx->visit)
		return true;
	if (watch->maker && chk_watch_is_being_made(watch))
		watch->private_visit = ctx->visit;
	else if (watch->private_visit != ctx->visit)
		watch->private_visit = 0;
	watch->maker = NULL;
	if (!READ_ONCE(watch->sk->sk_socket) && !sock_flag(watch->sk, SOCK_DEAD))
		watch->child_visit = ctx->visit;
	return true;
}

/* Nobody else can reach a socket that is being made or destroyed. The caller holds chk_lock. */
bool chk_watch_is_private(const struct chk_watch *watch, const struct chk_context *ctx)
{
	if (ctx->visit && watch->private_visit == ctx->visit)
		return true;
	return !refcount_read(&watch->sk->sk_refcnt);
}

/* The flags that say where the socket is in its life. The caller holds chk_lock. */
u32 chk_watch_flags(const struct chk_watch *watch, const struct chk_context *ctx)
{
	const struct sock *sk = watch->sk;
	u32 flags = 0;

	if (ctx->visit && watch->child_visit == ctx->visit)
		flags |= CHK_CHILD;
	if (sock_flag(sk, SOCK_DEAD))
		flags |= CHK_DEAD;
	if (sk_unhashed(sk) && refcount_read(&sk->sk_refcnt) <= 1)
		flags |= CHK_ALONE;
	return flags;
}

/* No checked module and no probe is left, so nothing else can reach a watch. */
void chk_watches_exit(void)
{
	struct chk_watch *watch, *next;

	list_for_each_entry_safe(watch, next, &chk_all_watches, all)
		kfree(watch);
}
