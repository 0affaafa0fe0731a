// SPDX-License-Identifier: GPL-2.0
/* State that is read without the lock: lock/state.h, tcp/state.c, poll() and close(). */
#include <linux/net.h>

#include "lock/state.h"
#include "mock.h"
#include "socket/socket.h"
#include "tcp/trace.h"

#define SLK_ROUNDS	100000

static const struct {
	int state;
	const char *name;
} slk_rfc_states[] = {
	{ TCP_CLOSE, "CLOSED" },
	{ TCP_LISTEN, "LISTEN" },
	{ TCP_SYN_SENT, "SYN-SENT" },
	{ TCP_SYN_RECV, "SYN-RCVD" },
	{ TCP_ESTABLISHED, "ESTABLISHED" },
	{ TCP_FIN_WAIT1, "FIN-WAIT-1" },
	{ TCP_FIN_WAIT2, "FIN-WAIT-2" },
	{ TCP_CLOSING, "CLOSING" },
	{ TCP_TIME_WAIT, "TIME-WAIT" },
	{ TCP_CLOSE_WAIT, "CLOSE-WAIT" },
	{ TCP_LAST_ACK, "LAST-ACK" },
};

/* RFC 9293 figure 5 and its notes, by event. */
static const struct {
	int old, new;
} slk_rfc_changes[] = {
	/* OPEN, and SEND on a listener */
	{ TCP_CLOSE, TCP_LISTEN }, { TCP_CLOSE, TCP_SYN_SENT }, { TCP_LISTEN, TCP_SYN_SENT },
	/* A SYN arrives */
	{ TCP_LISTEN, TCP_SYN_RECV }, { TCP_SYN_SENT, TCP_SYN_RECV },
	/* Our SYN is acknowledged */
	{ TCP_SYN_SENT, TCP_ESTABLISHED }, { TCP_SYN_RECV, TCP_ESTABLISHED },
	/* CLOSE */
	{ TCP_LISTEN, TCP_CLOSE }, { TCP_SYN_SENT, TCP_CLOSE }, { TCP_SYN_RECV, TCP_FIN_WAIT1 },
	{ TCP_ESTABLISHED, TCP_FIN_WAIT1 }, { TCP_CLOSE_WAIT, TCP_LAST_ACK },
	/* A FIN arrives */
	{ TCP_ESTABLISHED, TCP_CLOSE_WAIT }, { TCP_FIN_WAIT1, TCP_CLOSING },
	{ TCP_FIN_WAIT2, TCP_TIME_WAIT },
	/* Our FIN is acknowledged, alone or by the peer's FIN */
	{ TCP_FIN_WAIT1, TCP_FIN_WAIT2 }, { TCP_CLOSING, TCP_TIME_WAIT },
	{ TCP_LAST_ACK, TCP_CLOSE }, { TCP_FIN_WAIT1, TCP_TIME_WAIT },
	/* Two segment lifetimes pass */
	{ TCP_TIME_WAIT, TCP_CLOSE },
	/* A reset */
	{ TCP_SYN_RECV, TCP_LISTEN }, { TCP_SYN_RECV, TCP_CLOSE }, { TCP_ESTABLISHED, TCP_CLOSE },
	{ TCP_FIN_WAIT1, TCP_CLOSE }, { TCP_FIN_WAIT2, TCP_CLOSE }, { TCP_CLOSING, TCP_CLOSE },
	{ TCP_CLOSE_WAIT, TCP_CLOSE },
};

/* One of our sockets, connected to one of Linux's over loopback. */
struct slk_pair {
	struct socket *ours, *peer;
	struct slk_conn *conn;		/* with a reference of the test's own */
	struct kunit *test;
	struct slk_gate gate;
	__poll_t polled[2];
	char path[128];			/* conn's lock */
};

struct slk_publisher {
	struct slk_mock *mock;
	int err;
	int ahead;			/* the reader's */
};

static void slk_publish_rounds(void *arg)
{
	struct slk_publisher *p = arg;
	slk_socket_lock_t *lk = &p->mock->lock;
	int i;

	slk_lock_sock(lk);
	for (i = 1; i <= SLK_ROUNDS; i++) {
		slk_publish_error(lk, &p->err, i);
		slk_publish_state(lk, i);
	}
	slk_release_sock(lk);
}

static int slk_read_round(struct slk_publisher *p)
{
	int state = slk_read_state(&p->mock->lock);

	p->ahead += state > READ_ONCE(p->err);
	return state;
}

/* Only a CPU that reorders can fail this for want of a barrier. The models cover those. */
static void slk_read_state_never_ahead_of_error(struct kunit *test)
{
	struct slk_publisher *p = slk_test_alloc(test, sizeof(*p));

	p->mock = slk_mock_new(test);
	slk_start_thread(test, SLK_THERE, slk_publish_rounds, p);
	KUNIT_EXPECT_TRUE(test, slk_spin_until(slk_read_round(p) == SLK_ROUNDS));
	KUNIT_EXPECT_EQ(test, p->ahead, 0);
}

static void slk_state_name_of_all(struct kunit *test)
{
	int i;

	for (i = 0; i < ARRAY_SIZE(slk_rfc_states); i++)
		KUNIT_EXPECT_STREQ(test, slk_state_name(slk_rfc_states[i].state),
				   slk_rfc_states[i].name);
}

static bool slk_rfc_allows(int old, int new)
{
	int i;

	for (i = 0; i < ARRAY_SIZE(slk_rfc_changes); i++)
		if (slk_rfc_changes[i].old == old && slk_rfc_changes[i].new == new)
			return true;
	return false;
}

/* slk_set_state() would warn of an illegal change, so this asks what it asks. */
static void slk_state_change_is_legal_all_pairs(struct kunit *test)
{
	int i, j;

	for (i = 0; i < ARRAY_SIZE(slk_rfc_states); i++) {
		for (j = 0; j < ARRAY_SIZE(slk_rfc_states); j++) {
			int old = slk_rfc_states[i].state, new = slk_rfc_states[j].state;

			KUNIT_EXPECT_EQ_MSG(test, slk_state_change_is_legal(old, new),
					    slk_rfc_allows(old, new), "%s to %s",
					    slk_rfc_states[i].name, slk_rfc_states[j].name);
		}
	}
}

static void slk_set_state_makes_each_legal_change(struct kunit *test)
{
	struct slk_conn *c = slk_test_alloc(test, sizeof(*c));
	struct slk_mock *m = slk_mock_new(test);
	int i;

	slk_lock_init(&c->lock, m->lock.ops, m->lock.stats, 0);
	slk_lock_sock(&c->lock);
	for (i = 0; i < ARRAY_SIZE(slk_rfc_changes); i++) {
		slk_publish_state(&c->lock, slk_rfc_changes[i].old);
		slk_set_state(c, slk_rfc_changes[i].new);
		KUNIT_EXPECT_EQ(test, slk_read_state(&c->lock), slk_rfc_changes[i].new);
	}
	slk_release_sock(&c->lock);
}

static void slk_pair_teardown(void *pair)
{
	struct slk_pair *p = pair;

	if (p->conn) {
		slk_lock_sock(&p->conn->lock);
		slk_end(p->conn, 0);
		slk_release_sock(&p->conn->lock);
	}
	if (p->ours)
		sock_release(p->ours);
	if (p->peer) {
		sock_no_linger(p->peer->sk);
		sock_release(p->peer);
	}
	if (p->conn) {
		SLK_AWAIT(p->test, refcount_read(&p->conn->entry.refs) == 1);
		slk_conn_put(p->conn);
	}
}

static int slk_pair_connect(struct slk_pair *p, struct socket *listener)
{
	struct sockaddr_in addr = { AF_INET, 0, { htonl(INADDR_LOOPBACK) } };
	int err;

	err = kernel_bind(listener, (void *)&addr, sizeof(addr));
	if (err)
		return err;
	err = kernel_listen(listener, 1);
	if (err)
		return err;
	err = kernel_getsockname(listener, (void *)&addr);
	if (err < 0)
		return err;
	err = kernel_connect(p->ours, (void *)&addr, sizeof(addr), 0);
	if (err)
		return err;
	return kernel_accept(listener, &p->peer, 0);
}

static struct slk_pair *slk_pair_new(struct kunit *test)
{
	struct slk_pair *p = slk_test_alloc(test, sizeof(*p));
	struct socket *listener;
	int err;

	if (!(init_net.loopback_dev->flags & IFF_UP))
		kunit_skip(test, "loopback is down");
	p->test = test;
	slk_defer(test, slk_pair_teardown, p);
	KUNIT_ASSERT_EQ(test, sock_create_kern(&init_net, AF_INET, SOCK_STREAM, IPPROTO_SOCKLOCK,
					       &p->ours), 0);
	p->conn = slk_conn_get(slk_sock_conn(p->ours));
	KUNIT_ASSERT_EQ(test, sock_create_kern(&init_net, AF_INET, SOCK_STREAM, 0, &listener), 0);
	err = slk_pair_connect(p, listener);
	sock_release(listener);
	KUNIT_ASSERT_EQ(test, err, 0);
	return p;
}

static __poll_t slk_pair_poll(struct slk_pair *p)
{
	return p->ours->ops->poll(NULL, p->ours, NULL) & (EPOLLIN | EPOLLHUP | EPOLLERR);
}

static void slk_poll_takes_no_lock(struct kunit *test)
{
	struct slk_pair *p = slk_pair_new(test);
	slk_socket_lock_t *lk = &p->conn->lock;
	__poll_t events;

	kernel_sock_shutdown(p->peer, SHUT_WR);
	SLK_AWAIT(test, slk_read_state(lk) == TCP_CLOSE_WAIT);
	slk_lock_sock(lk);
	spin_lock_bh(&lk->slock);
	events = slk_pair_poll(p);
	spin_unlock_bh(&lk->slock);
	slk_release_sock(lk);
	KUNIT_EXPECT_TRUE(test, events == EPOLLIN);
}

static void slk_poll_at_error(void *pair, const slk_socket_lock_t *lk, int err)
{
	struct slk_pair *p = pair;

	if (lk == &p->conn->lock)
		p->polled[0] = slk_pair_poll(p);
}

static void slk_poll_at_state(void *pair, const struct slk_conn *c, int old, int new)
{
	struct slk_pair *p = pair;

	if (c == p->conn)
		p->polled[1] = slk_pair_poll(p);
}

/* Poll between the stores that a reset makes. */
static void slk_poll_sees_error_before_end(struct kunit *test)
{
	struct slk_pair *p = slk_pair_new(test);

	slk_attach(test, slk_error, slk_poll_at_error, p);
	slk_attach(test, slk_state, slk_poll_at_state, p);
	sock_no_linger(p->peer->sk);
	sock_release(p->peer);
	p->peer = NULL;
	SLK_AWAIT(test, slk_read_state(&p->conn->lock) == TCP_CLOSE);

	KUNIT_EXPECT_TRUE(test, p->polled[0] == EPOLLERR);
	KUNIT_EXPECT_TRUE(test, !!(p->polled[1] & EPOLLERR));
	KUNIT_EXPECT_TRUE(test, slk_pair_poll(p) == (EPOLLIN | EPOLLHUP | EPOLLERR));
}

/* The tracepoint is after the old state is read, and before the new one is written. */
static void slk_stop_close_probe(void *pair, const struct slk_conn *c, int old, int new)
{
	struct slk_pair *p = pair;
	size_t len;

	if (c != p->conn)
		return;
	slk_gate_pass(&p->gate);
	len = strlen(p->path);
	snprintf(p->path + len, sizeof(p->path) - len, " %s", slk_state_name(new));
}

static void slk_close_ours(void *pair)
{
	struct slk_pair *p = pair;

	sock_release(p->ours);
	p->ours = NULL;
}

static void slk_close_meets_fin(struct kunit *test)
{
	struct slk_pair *p = slk_pair_new(test);
	slk_socket_lock_t *lk = &p->conn->lock;
	struct slk_party *closer;

	slk_attach(test, slk_state, slk_stop_close_probe, p);
	slk_gate_close(&p->gate);
	closer = slk_start_thread(test, SLK_THERE, slk_close_ours, p);
	slk_gate_await(test, &p->gate);
	kernel_sock_shutdown(p->peer, SHUT_WR);
	SLK_AWAIT(test, skb_queue_len_lockless(&lk->backlog) ||
		  slk_read_state(lk) != TCP_ESTABLISHED);
	KUNIT_EXPECT_TRUE(test, slk_gate_open(&p->gate));
	slk_join(closer);

	/* Both FINs have been acknowledged once the peer is done and ours has moved on. */
	SLK_AWAIT(test, READ_ONCE(p->peer->sk->sk_state) == TCP_CLOSE &&
		  !(BIT(slk_read_state(lk)) & SLKF_FIN_QUEUED));
	slk_lock_sock(lk);
	KUNIT_EXPECT_EQ_MSG(test, lk->state, TCP_TIME_WAIT,
			    "the peer's FIN is lost: ESTABLISHED%s", p->path);
	slk_release_sock(lk);
}

static struct kunit_case slk_state_cases[] = {
	KUNIT_CASE(slk_read_state_never_ahead_of_error),
	KUNIT_CASE(slk_state_name_of_all),
	KUNIT_CASE(slk_state_change_is_legal_all_pairs),
	KUNIT_CASE(slk_set_state_makes_each_legal_change),
	KUNIT_CASE(slk_poll_takes_no_lock),
	KUNIT_CASE(slk_poll_sees_error_before_end),
	KUNIT_CASE(slk_close_meets_fin),
	{}
};

static struct kunit_suite slk_state_suite = {
	.name = "socklock_state",
	.init = slk_two_cpus_setup,
	.test_cases = slk_state_cases,
};

kunit_test_suite(slk_state_suite);
