// SPDX-License-Identifier: GPL-2.0
/* A listener that closes, or starts again, while something else happens to it. */
#include <linux/net.h>

#include "lock/state.h"
#include "party.h"
#include "ip/port.h"
#include "socket/socket.h"
#include "tcp/trace.h"

struct slk_family {
	struct slk_conn *child;
	struct slk_gate gate;
};

struct slk_acceptor {
	struct slk_conn *l, *child;
	struct slk_gate gate;
};

struct slk_straggler {
	struct slk_conn *l;
	struct sk_buff *skb;		/* until it has arrived */
	int met_state;
};

static void slk_put_child(void *child)
{
	slk_conn_put(child);
}

/* It is on no table, and its state is the test's to set. */
static struct slk_conn *slk_half_open_child(struct kunit *test, struct slk_conn *l)
{
	struct slk_conn *c = slk_conn_alloc(l->sn, l->user, GFP_KERNEL);

	KUNIT_ASSERT_NOT_NULL(test, c);
	slk_defer(test, slk_put_child, c);
	slk_lock_sock(&l->lock);
	slk_lock_sock_nested(&c->lock, SINGLE_DEPTH_NESTING);
	slk_child_adopt(l, c, true);
	slk_release_sock(&c->lock);
	slk_release_sock(&l->lock);
	return c;
}

static void slk_end_child(void *family)
{
	struct slk_family *f = family;

	slk_lock_sock(&f->child->lock);
	slk_publish_state(&f->child->lock, TCP_SYN_RECV);
	slk_gate_pass(&f->gate);
	slk_end(f->child, 0);
	slk_release_sock(&f->child->lock);
}

/* close() waits only for the children on its queue, and must leave the port free. */
static void slk_child_drops_port_before_leaving(struct kunit *test)
{
	struct slk_family *f = slk_test_alloc(test, sizeof(*f));
	struct socket *listener = slk_test_socket(test);
	struct slk_conn *l = slk_sock_conn(listener);
	struct slk_party *ender;
	bool dropped;

	KUNIT_ASSERT_EQ(test, kernel_listen(listener, 1), 0);
	f->child = slk_half_open_child(test, l);

	slk_gate_close(&f->gate);
	ender = slk_start_thread(test, SLK_THERE, slk_end_child, f);
	slk_gate_await(test, &f->gate);
	spin_lock_bh(&l->queue->lock);
	slk_gate_open(&f->gate);
	dropped = slk_spin_until(refcount_read(&l->port->refs) == 1);
	spin_unlock_bh(&l->queue->lock);
	slk_join(ender);
	KUNIT_EXPECT_TRUE(test, dropped);
	KUNIT_EXPECT_NULL(test, f->child->listener);
	KUNIT_EXPECT_EQ(test, f->child->holder, SLK_ORPHAN);
}

static void slk_straggler_arrives(void *straggler, const slk_socket_lock_t *lk)
{
	struct slk_straggler *s = straggler;

	if (lk != &s->l->lock || !s->skb)
		return;
	local_bh_disable();
	slk_bh_lock_sock(&s->l->lock);
	if (slk_deliver(&s->l->lock, s->skb, UINT_MAX))
		kfree_skb(s->skb);
	slk_bh_unlock_sock(&s->l->lock);
	local_bh_enable();
	s->skb = NULL;
}

static void slk_straggler_is_handled(void *straggler, const struct slk_conn *c,
				     const struct slk_segment *seg)
{
	struct slk_straggler *s = straggler;

	if (c == s->l)
		s->met_state = c->lock.state;
}

/* The last lookup of the old key ends just after listen() has become the owner. */
static void slk_old_segment_never_meets_new_key(struct kunit *test)
{
	struct slk_straggler *s = slk_test_alloc(test, sizeof(*s));
	struct socket *listener = slk_test_socket(test);

	s->l = slk_sock_conn(listener);
	KUNIT_ASSERT_EQ(test, kernel_listen(listener, 1), 0);
	KUNIT_ASSERT_EQ(test, kernel_sock_shutdown(listener, SHUT_RD), 0);
	while (!slk_entry_is_private(&s->l->entry))
		synchronize_rcu();

	s->skb = alloc_skb(0, GFP_KERNEL);
	KUNIT_ASSERT_NOT_NULL(test, s->skb);
	slk_seg(s->skb)->flags = TCPHDR_RST;
	slk_attach(test, slk_segment_handle, slk_straggler_is_handled, s);
	slk_attach(test, slk_lock_acquire, slk_straggler_arrives, s);
	KUNIT_EXPECT_EQ(test, kernel_listen(listener, 1), 0);
	KUNIT_EXPECT_EQ(test, s->met_state, TCP_CLOSE);
}

static void slk_dequeue_child(void *acceptor)
{
	struct slk_acceptor *a = acceptor;

	slk_lock_sock(&a->l->lock);
	slk_gate_pass(&a->gate);
	WRITE_ONCE(a->child, slk_listen_dequeue(a->l));
	slk_release_sock(&a->l->lock);
}

/* The test plays a child that has joined the queue and read its count, but not yet written it. */
static void slk_accept_meets_joining_child(struct kunit *test)
{
	struct slk_acceptor *a = slk_test_alloc(test, sizeof(*a));
	struct slk_conn *child = slk_sock_conn(slk_test_socket(test));
	struct socket *listener = slk_test_socket(test);
	struct slk_accept_queue *q;
	struct slk_party *acceptor;
	u32 count;

	KUNIT_ASSERT_EQ(test, kernel_listen(listener, 1), 0);
	a->l = slk_sock_conn(listener);
	q = a->l->queue;
	slk_gate_close(&a->gate);
	acceptor = slk_start_thread(test, SLK_THERE, slk_dequeue_child, a);
	slk_gate_await(test, &a->gate);

	spin_lock_bh(&q->lock);
	list_add_tail(&child->sibling, &q->ready);
	count = q->nr_ready;
	slk_gate_open(&a->gate);
	/* The lab needs the other CPU to get its chance even on a busy host. */
	slk_poll_for(READ_ONCE(a->child), 25 * SLK_WATCH_MS, cpu_relax());
	WRITE_ONCE(q->nr_ready, count + 1);
	spin_unlock_bh(&q->lock);
	slk_join(acceptor);

	KUNIT_EXPECT_PTR_EQ(test, a->child, child);
	KUNIT_EXPECT_EQ_MSG(test, q->nr_ready, 0,
			    "the accept queue is empty, and its count says %u", q->nr_ready);
}

static struct kunit_case slk_listen_cases[] = {
	KUNIT_CASE(slk_child_drops_port_before_leaving),
	KUNIT_CASE(slk_old_segment_never_meets_new_key),
	KUNIT_CASE(slk_accept_meets_joining_child),
	{}
};

static struct kunit_suite slk_listen_suite = {
	.name = "socklock_listen",
	.init = slk_two_cpus_setup,
	.test_cases = slk_listen_cases,
};

kunit_test_suite(slk_listen_suite);
