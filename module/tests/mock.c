// SPDX-License-Identifier: GPL-2.0
/* The protocol that the lock's tests run on it. */
#include "mock.h"

struct slk_mock_cb {
	struct slk_mock *mock;
	char name;
};

static struct slk_mock *slk_lock_mock(slk_socket_lock_t *lk)
{
	return container_of(lk, struct slk_mock, lock);
}

static struct slk_mock_cb *slk_mock_cb(struct sk_buff *skb)
{
	return (struct slk_mock_cb *)skb->cb;
}

void slk_mock_log(struct slk_mock *m, char event)
{
	unsigned int n = atomic_read(&m->events);

	slk_assert_held(&m->lock);
	/* Relaxed, so as to lend the lock no ordering that it lacks. */
	if (atomic_inc_return_relaxed(&m->inside) != 1)
		atomic_inc(&m->overlaps);
	if (n < sizeof(m->log) - 1)
		m->log[n] = event;
	m->context = 0;
	if (in_serving_softirq())
		m->context |= SLK_IN_SOFTIRQ;
	if (softirq_count())
		m->context |= SLK_BH_OFF;
	if (atomic_read(&m->lock.owned) & SLK_OWNED)
		m->context |= SLK_AS_OWNER;
	atomic_fetch_inc_release(&m->events);
	if (m->hook)
		m->hook(m, event);
	atomic_dec(&m->inside);
}

static void slk_mock_receive(slk_socket_lock_t *lk, struct sk_buff *skb)
{
	struct slk_mock *m = slk_lock_mock(lk);

	m->received++;
	slk_mock_log(m, slk_mock_cb(skb)->name);
	consume_skb(skb);
}

static void slk_mock_flush(slk_socket_lock_t *lk)
{
	struct slk_mock *m = slk_lock_mock(lk);

	m->flushes++;
	slk_mock_log(m, '|');
	wake_up(&m->wq);
}

static void slk_mock_op_hold(slk_socket_lock_t *lk)
{
	atomic_inc(&slk_lock_mock(lk)->refs);
}

void slk_mock_put(struct slk_mock *m)
{
	atomic_t *freed = m->freed;

	if (atomic_dec_and_test(&m->refs) && freed) {
		kfree(m);
		atomic_inc(freed);
	}
}

static void slk_mock_op_put(slk_socket_lock_t *lk)
{
	slk_mock_put(slk_lock_mock(lk));
}

static const struct slk_lock_ops slk_mock_ops = {
	.receive	= slk_mock_receive,
	.flush		= slk_mock_flush,
	.hold		= slk_mock_op_hold,
	.put		= slk_mock_op_put,
};

static void slk_mock_expire_a(slk_socket_lock_t *lk)
{
	slk_mock_log(slk_lock_mock(lk), 'A');
}

static void slk_mock_expire_b(slk_socket_lock_t *lk)
{
	slk_mock_log(slk_lock_mock(lk), 'B');
}

const struct slk_alarm slk_alarm_a = { "A", slk_mock_expire_a };
const struct slk_alarm slk_alarm_b = { "B", slk_mock_expire_b };

/* @m is zeroed. The caller gets the first reference. */
void slk_mock_init(struct slk_mock *m, struct slk_lock_stats __percpu *stats)
{
	slk_lock_init(&m->lock, &slk_mock_ops, stats, 0);
	slk_timer_init(&m->timer[0], &m->lock);
	slk_timer_init(&m->timer[1], &m->lock);
	init_waitqueue_head(&m->wq);
	atomic_set(&m->refs, 1);
	m->limit = UINT_MAX;
}

static void slk_mock_teardown(void *mock)
{
	struct slk_mock *m = mock;
	struct kunit *test = m->test;

	/* A timer's callback may be on its way out. */
	slk_eventually(atomic_read(&m->refs) <= 1);
	KUNIT_EXPECT_EQ(test, atomic_read(&m->refs), 1);
	KUNIT_EXPECT_FALSE(test, timer_delete_sync(&m->timer[0].timer));
	KUNIT_EXPECT_FALSE(test, timer_delete_sync(&m->timer[1].timer));
	KUNIT_EXPECT_EQ(test, atomic_read(&m->buffers), 0);
	KUNIT_EXPECT_EQ(test, atomic_read(&m->overlaps), 0);
	KUNIT_EXPECT_FALSE(test, atomic_read(&m->lock.owned) & SLK_OWNED);
	KUNIT_EXPECT_NULL(test, m->lock.handed);
	KUNIT_EXPECT_NULL(test, m->lock.heir);
	__skb_queue_purge(&m->lock.backlog);
	free_percpu(m->lock.stats);
}

struct slk_mock *slk_mock_new(struct kunit *test)
{
	struct slk_mock *m = slk_test_alloc(test, sizeof(*m));
	struct slk_lock_stats __percpu *stats = alloc_percpu(struct slk_lock_stats);

	KUNIT_ASSERT_TRUE(test, !!stats);
	slk_mock_init(m, stats);
	m->test = test;
	slk_defer(test, slk_mock_teardown, m);
	return m;
}

int slk_mock_setup(struct kunit *test)
{
	slk_need_two_cpus(test);
	test->priv = slk_mock_new(test);
	return 0;
}

static void slk_mock_segment_freed(struct sk_buff *skb)
{
	atomic_dec(&slk_mock_cb(skb)->mock->buffers);
}

struct sk_buff *slk_mock_segment(struct slk_mock *m)
{
	struct sk_buff *skb = alloc_skb(0, GFP_ATOMIC);

	if (!skb)
		return NULL;
	slk_mock_cb(skb)->mock = m;
	slk_mock_cb(skb)->name = '1' + atomic_fetch_inc_relaxed(&m->arrived) % 9;
	skb->truesize = SLK_MOCK_TRUESIZE;
	skb->destructor = slk_mock_segment_freed;
	atomic_inc(&m->buffers);
	return skb;
}

void slk_mock_input(void *mock)
{
	struct slk_mock *m = mock;
	struct sk_buff *skb = slk_mock_segment(m);

	if (!skb)
		return;
	slk_bh_lock_sock(&m->lock);
	if (slk_deliver(&m->lock, skb, m->limit))
		kfree_skb(skb);
	slk_bh_unlock_sock(&m->lock);
}

void slk_mock_arrive(struct slk_mock *m, int n)
{
	while (n--)
		slk_in_softirq(slk_mock_input, m);
}

static void slk_mock_visit(void *visitor)
{
	struct slk_mock_cb *v = visitor;

	slk_lock_sock(&v->mock->lock);
	slk_mock_log(v->mock, v->name);
	slk_release_sock(&v->mock->lock);
}

struct slk_party *slk_mock_waiter(struct slk_mock *m, char name)
{
	struct slk_mock_cb *v = slk_test_alloc(m->test, sizeof(*v));
	u64 before = slk_mock_stat(m, lock_contended);
	struct slk_party *p;

	*v = (struct slk_mock_cb){ m, name };
	p = slk_start_thread(m->test, SLK_THERE, slk_mock_visit, v);
	SLK_AWAIT(m->test, slk_mock_stat(m, lock_contended) > before && slk_party_is_asleep(p));
	return p;
}

u64 slk_stat_sum(u64 __percpu *counter)
{
	u64 sum = 0;
	int cpu;

	for_each_possible_cpu(cpu)
		sum += READ_ONCE(*per_cpu_ptr(counter, cpu));
	return sum;
}
