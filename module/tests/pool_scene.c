// SPDX-License-Identifier: GPL-2.0
/* The stage for the pool's tests. */
#include <linux/netfilter_ipv4.h>

#include "mock.h"
#include "pool_scene.h"

#define SLK_OUR_ADDR	htonl(0x7f00fd01)
#define SLK_PEER_ADDR	htonl(0x7f00fd02)
#define SLK_PEER_PORT	htons(9)
#define SLK_PEER_SEQ	1000
#define SLK_TEXT_SIZE	128

struct slk_point {
	struct slk_scene *s;
	const char *name;
	slk_cue_t *cue;
	atomic_t reached;
};

static const struct slk_segment slk_late_segments[] = {
	[SLK_BARE_ACK]	= { .seq = SLK_PEER_SEQ, .flags = TCPHDR_ACK },
	[SLK_OLD_DATA]	= { .seq = SLK_PEER_SEQ - 1, .flags = TCPHDR_ACK, .len = 1 },
	[SLK_DATA]	= { .seq = SLK_PEER_SEQ, .flags = TCPHDR_ACK, .len = 1 },
	[SLK_FIN]	= { .seq = SLK_PEER_SEQ, .flags = TCPHDR_ACK | TCPHDR_FIN },
	[SLK_RST]	= { .seq = SLK_PEER_SEQ, .flags = TCPHDR_RST },
};

static const struct {
	const char *name;
	enum slk_stat stat;
} slk_shown[] = {
	{ "takes", SLK_STAT_pool_takes },
	{ "takeovers", SLK_STAT_pool_takeovers },
	{ "misses", SLK_STAT_pool_misses },
	{ "busy", SLK_STAT_pool_busy },
	{ "expired", SLK_STAT_pool_expired },
	{ "ended", SLK_STAT_pool_ended },
	{ "stale", SLK_STAT_pool_stale },
};

/* Linux's TCP would answer these with resets. */
static unsigned int slk_swallow(void *priv, struct sk_buff *skb, const struct nf_hook_state *state)
{
	if (ip_hdr(skb)->daddr != SLK_PEER_ADDR)
		return NF_ACCEPT;
	consume_skb(skb);
	return NF_STOLEN;
}

static const struct nf_hook_ops slk_swallow_ops = {
	.hook		= slk_swallow,
	.pf		= NFPROTO_IPV4,
	.hooknum	= NF_INET_LOCAL_OUT,
};

int slk_scenes_init(struct kunit_suite *suite)
{
	return nf_register_net_hook(&init_net, &slk_swallow_ops);
}

void slk_scenes_exit(struct kunit_suite *suite)
{
	nf_unregister_net_hook(&init_net, &slk_swallow_ops);
	synchronize_net();
}

/* If it cannot be sent, the test fails for want of its effect. */
static void slk_peer_send(struct slk_scene *s, struct slk_segment seg)
{
	struct slk_key key = { SLK_PEER_ADDR, SLK_OUR_ADDR, SLK_PEER_PORT, htons(s->ports) };
	struct slk_ip_options ip = {};
	struct dst_entry *dst = slk_wire_route(s->sn, &ip, &key);
	struct sk_buff *skb;

	if (IS_ERR(dst))
		return;
	skb = slk_wire_alloc(seg.len);
	if (skb) {
		skb_put_zero(skb, seg.len);
		seg.ack = s->peer_ack;
		seg.window = U16_MAX;
		slk_wire_send(s->sn, skb, dst, &ip, &key, &seg, 0);
	}
	dst_release(dst);
}

void slk_arrive(struct slk_scene *s, enum slk_late what)
{
	slk_peer_send(s, slk_late_segments[what]);
}

static void slk_arrival_work(struct work_struct *work)
{
	struct slk_scene *s = container_of(work, struct slk_scene, arrival);

	slk_arrive(s, s->late);
}

void slk_start_segment(struct slk_scene *s, enum slk_late what)
{
	s->late = what;
	schedule_work_on(SLK_THERE, &s->arrival);
}

/* Its time is up. The pool's own workqueue is the one that the timer last used. */
void slk_start_timer(struct slk_scene *s, int cpu)
{
	struct slk_idle *idle = slk_idle(s->c);

	idle->deadline = jiffies;
	slk_conn_get(s->c);
	if (mod_delayed_work_on(cpu, idle->timer.wq, &idle->timer, 0))
		slk_conn_put(s->c);
}

/* Without a segment, and on any CPU, as when the list's own has gone offline. */
void slk_start_wake(struct slk_scene *s, int cpu)
{
	struct slk_idle *idle = slk_idle(s->c);

	slk_conn_get(s->c);
	if (!queue_work_on(cpu, idle->timer.wq, &idle->wake))
		slk_conn_put(s->c);
}

void slk_park_owned(struct slk_scene *s)
{
	KUNIT_EXPECT_EQ(s->test, slk_pool_mark(s->c, jiffies_to_msecs(SLK_NEVER)), 0);
	KUNIT_EXPECT_TRUE(s->test, slk_pool_park(s->c));
}

void slk_park_on(struct slk_scene *s, int cpu)
{
	set_cpus_allowed_ptr(current, cpumask_of(cpu));
	slk_lock_sock(&s->c->lock);
	slk_park_owned(s);
	slk_release_sock(&s->c->lock);
	set_cpus_allowed_ptr(current, cpumask_of(SLK_HERE));
}

struct slk_conn *slk_take_one(struct slk_scene *s)
{
	struct slk_key peer = { .raddr = SLK_PEER_ADDR, .rport = SLK_PEER_PORT };
	struct slk_ip_options taker = { .uid = current_euid() };
	struct slk_conn *c = slk_pool_take(s->sn, &peer, &taker);

	if (c) {
		slk_set_holder(c, SLK_ATTACHED, true);
		slk_release_sock(&c->lock);
		slk_conn_put(c);
	}
	return c;
}

static void slk_point_teardown(void *point)
{
	struct slk_point *p = point;

	KUNIT_EXPECT_TRUE_MSG(p->s->test, atomic_read(&p->reached), "nobody came to %s", p->name);
}

void *slk_point_new(struct slk_scene *s, const char *name, slk_cue_t *cue)
{
	struct slk_point *p = slk_test_alloc(s->test, sizeof(*p));

	*p = (struct slk_point){ s, name, cue };
	slk_defer(s->test, slk_point_teardown, p);
	return p;
}

void slk_lock_probe(void *point, const slk_socket_lock_t *lk)
{
	struct slk_point *p = point;

	if (lk == &p->s->c->lock && !atomic_xchg(&p->reached, 1))
		p->cue(p->s);
}

void slk_pool_probe(void *point, const struct slk_conn *c, int list)
{
	slk_lock_probe(point, &c->lock);
}

void slk_segment_probe(void *point, const struct slk_conn *c, const struct slk_segment *seg)
{
	slk_lock_probe(point, &c->lock);
}

void slk_stop(struct slk_scene *s)
{
	atomic_set_release(&s->stopped, 1);
	slk_gate_pass(&s->gate);
}

void slk_await_stop(struct slk_scene *s)
{
	slk_spin_until(atomic_read(&s->stopped));
}

void slk_resume(struct slk_scene *s)
{
	slk_gate_open(&s->gate);
}

static u64 slk_total(struct slk_scene *s, enum slk_stat stat)
{
	return slk_stat_sum(&s->sn->stats->count[stat]);
}

const char *slk_standing(struct slk_scene *s)
{
	bool listed = atomic64_read(&slk_idle(s->c)->claim) & SLK_CLAIM_LISTED;
	char *text = slk_test_alloc(s->test, SLK_TEXT_SIZE);
	int i, len;

	len = scnprintf(text, SLK_TEXT_SIZE, "%s", slk_state_name(READ_ONCE(s->c->lock.state)));
	if (listed)
		len += scnprintf(text + len, SLK_TEXT_SIZE - len, " listed");
	for (i = 0; i < ARRAY_SIZE(slk_shown); i++) {
		u64 n = slk_total(s, slk_shown[i].stat) - s->before[slk_shown[i].stat];

		if (n)
			len += scnprintf(text + len, SLK_TEXT_SIZE - len, " %s=%llu",
					 slk_shown[i].name, n);
	}
	return text;
}

const char *slk_outcome(struct slk_scene *s)
{
	struct slk_idle *idle = slk_idle(s->c);

	slk_resume(s);
	/* Each may start the next. */
	while (flush_work(&s->arrival) || flush_work(&idle->wake) || flush_work(&idle->timer.work))
		;
	return slk_standing(s);
}

/* Whatever the test left, ending it must give back every reference and every claim. */
static void slk_conn_teardown(void *conn)
{
	struct kunit *test = kunit_get_current_test();
	struct slk_scene *s = test->priv;
	struct slk_conn *c = conn;

	slk_resume(s);
	flush_work(&s->arrival);
	slk_lock_sock(&c->lock);
	slk_end(c, 0);
	if (c->holder == SLK_ATTACHED)
		slk_orphan(c);
	slk_release_sock(&c->lock);
	SLK_AWAIT(test, refcount_read(&c->entry.refs) == 1);
	if (c->watcher)
		KUNIT_EXPECT_EQ(test, atomic64_read(&slk_idle(c)->claim), 0);
	slk_conn_put(c);
}

void slk_scene_connect(struct slk_scene *s)
{
	struct slk_segment syn_ack = { .seq = SLK_PEER_SEQ - 1, .flags = TCPHDR_SYN | TCPHDR_ACK };
	struct slk_user *root = slk_ensure_user(GLOBAL_ROOT_UID, NULL);
	struct kunit *test = s->test;
	struct slk_conn *c;
	int err;

	KUNIT_ASSERT_NOT_NULL(test, root);
	c = slk_conn_alloc(s->sn, root, GFP_KERNEL);
	KUNIT_ASSERT_NOT_NULL(test, c);
	slk_defer(test, slk_conn_teardown, c);
	KUNIT_ASSERT_EQ(test, slk_hook_install(s->sn), 0);
	s->c = c;
	s->ports++;

	slk_lock_sock(&c->lock);
	/* The test stands in for a descriptor. */
	slk_set_holder(c, SLK_ATTACHED, true);
	c->entry.key = (struct slk_key){ SLK_OUR_ADDR, SLK_PEER_ADDR, htons(s->ports),
					 SLK_PEER_PORT };
	err = slk_open_active(c);
	s->peer_ack = c->snd.max;
	slk_release_sock(&c->lock);
	KUNIT_ASSERT_EQ(test, err, 0);

	slk_peer_send(s, syn_ack);
	KUNIT_ASSERT_EQ(test, READ_ONCE(c->lock.state), TCP_ESTABLISHED);
}

int slk_scene_setup(struct kunit *test)
{
	struct slk_scene *s = slk_test_alloc(test, sizeof(*s));
	int i;

	slk_need_two_cpus(test);
	if (!netif_running(init_net.loopback_dev))
		kunit_skip(test, "needs loopback to be up");
	test->priv = s;
	s->test = test;
	s->sn = slk_net(&init_net);
	INIT_WORK(&s->arrival, slk_arrival_work);
	slk_gate_close(&s->gate);
	for (i = 0; i < SLK_STAT_MAX; i++)
		s->before[i] = slk_total(s, i);
	slk_scene_connect(s);
	return 0;
}
