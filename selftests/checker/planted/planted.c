// SPDX-License-Identifier: GPL-2.0
/*
 * A protocol that breaks each rule of the checker, beside sound code that looks much the same.
 * A comment marks each line that must be reported, and no other line may be. ioctl() number N
 * plays scene N on its socket.
 */
#include <linux/module.h>
#include <net/inet_common.h>
#include <net/protocol.h>

#define IPPROTO_PLANTED	254
#define FIRST_IOCTL	0x7000
#define PANIC_IOCTL	0x6fff

struct planted_sock {
	struct inet_sock inet;
	int count;			/* The socket's lock guards these six. */
	int shared_count;
	int mode;
	int *buffer;
	struct sock *parent, *peer;
	int limit;			/* It is written without the lock, and read with it. */
	int leaf_count;			/* leaf_lock guards it. */
	spinlock_t leaf_lock;		/* It guards leaf_count. */
	bool deferred;			/* The socket's spinlock guards it. */
	struct completion fired;
	struct work_struct work, idle_work, forgotten_work, early_work, disabled_work;
	struct timer_list timer, bare_timer, held_timer, awaited_timer, lost_timer, dead_timer;
};

/* The checker does not see such a function, so each that it calls is an entry point. */
#define __unseen __attribute__((no_sanitize_thread))

#define planted(ptr) container_of(ptr, struct planted_sock, inet.sk)
#define timer_sk(ptr) (&container_of(ptr, struct planted_sock, timer)->inet.sk)

/* A table of one socket */
static DEFINE_SPINLOCK(table_lock);
static struct sock *listed;
static DEFINE_RWLOCK(shared_lock);
static int buffers[2][128];
/* What is read goes here, so that the compiler keeps the read. */
static int sink __used;

/* Show the checker what the lock guards. */
static void change_everything(struct sock *sk)
{
	struct planted_sock *p = planted(sk);

	lock_sock(sk);
	p->count++;
	p->mode += p->limit + 1;
	p->buffer = buffers[p->count & 1];
	WRITE_ONCE(sk->sk_state, sk->sk_state == TCP_CLOSE ? TCP_ESTABLISHED : TCP_CLOSE);
	spin_lock(&p->leaf_lock);
	p->leaf_count++;
	spin_unlock(&p->leaf_lock);
	release_sock(sk);
}

/* Call @function in a softirq, and wait for it. */
static void fire(struct sock *sk, void (*function)(struct timer_list *))
{
	timer_setup(&planted(sk)->timer, function, 0);
	/* The reference is taken after the timer is set. The callback must not drop it first. */
	local_bh_disable();
	sk_reset_timer(sk, &planted(sk)->timer, jiffies);
	local_bh_enable();
	wait_for_completion(&planted(sk)->fired);
	timer_delete_sync(&planted(sk)->timer);
}

static void fired(struct sock *sk)
{
	complete(&planted(sk)->fired);
	sock_put(sk);
}

static void never_asks(struct timer_list *timer)
{
	struct sock *sk = timer_sk(timer);

	bh_lock_sock(sk);				/* error: ignored-owner */
	planted(sk)->count++;
	planted(sk)->mode++;
	bh_unlock_sock(sk);
	fired(sk);
}

static void ignores_answer(struct timer_list *timer)
{
	struct sock *sk = timer_sk(timer);

	bh_lock_sock(sk);
	if (sock_owned_by_user(sk))
		planted(sk)->count = 0;			/* error: ignored-owner */
	bh_unlock_sock(sk);
	fired(sk);
}

static void defers(struct timer_list *timer)
{
	struct sock *sk = timer_sk(timer);

	bh_lock_sock(sk);
	sink = planted(sk)->mode;
	if (sock_owned_by_user(sk))
		planted(sk)->deferred = true;
	else
		planted(sk)->count++;
	bh_unlock_sock(sk);
	fired(sk);
}

static void planted_release_cb(struct sock *sk)
{
	if (!planted(sk)->deferred)
		return;
	planted(sk)->deferred = false;
	planted(sk)->count++;
}

static void softirqs(struct sock *sk)
{
	fire(sk, never_asks);
	fire(sk, defers);
	lock_sock(sk);
	fire(sk, ignores_answer);
	fire(sk, defers);
	release_sock(sk);
}

static void writes_unlocked(struct sock *sk)
{
	planted(sk)->count = 1;				/* error: unlocked-write */
	planted(sk)->mode = 1;
}

/* Its callers must hold the lock, so each of the two that do not is a mistake of its own. */
static void reset_mode(struct sock *sk)
{
	planted(sk)->mode = 1;		/* error: unlocked-write */ /* error: unlocked-write */
}

static void resets_with_and_without(struct sock *sk)
{
	lock_sock(sk);
	reset_mode(sk);
	release_sock(sk);
	reset_mode(sk);
}

static void resets_without(struct sock *sk)
{
	sink++;
	reset_mode(sk);
}

static void sets_bit_unlocked(struct sock *sk)
{
	lock_sock(sk);
	sock_set_flag(sk, SOCK_DONE);
	release_sock(sk);
	sock_reset_flag(sk, SOCK_DONE);			/* error: unlocked-write */
}

static void writes_soundly(struct sock *sk)
{
	bool slow = lock_sock_fast(sk);

	planted(sk)->count++;
	unlock_sock_fast(sk, slow);
	WRITE_ONCE(planted(sk)->limit, 1);
	spin_lock(&planted(sk)->leaf_lock);
	planted(sk)->leaf_count++;
	spin_unlock(&planted(sk)->leaf_lock);
}

static void writes_as_reader(struct sock *sk)
{
	lock_sock(sk);
	read_lock(&shared_lock);
	planted(sk)->shared_count++;
	read_unlock(&shared_lock);
	release_sock(sk);
	read_lock(&shared_lock);
	planted(sk)->shared_count = 0;			/* error: unlocked-write */
	read_unlock(&shared_lock);
}

static void follows_unlocked(struct sock *sk)
{
	int *buffer = READ_ONCE(planted(sk)->buffer);	/* error: unlocked-pointer */

	sink = *buffer;
}

static void follows_under_rcu(struct sock *sk)
{
	rcu_read_lock();
	sink = *READ_ONCE(planted(sk)->buffer);
	rcu_read_unlock();
}

static void reads_unmarked(struct sock *sk)
{
	sink = sk->sk_state;			/* note: unmarked-read */
}

static void reads_marked(struct sock *sk)
{
	sink = READ_ONCE(sk->sk_state);
	/* An old value will do. */
	sink += data_race(planted(sk)->count);
}

static void checks_state_early(struct sock *sk)
{
	if (READ_ONCE(sk->sk_state) == TCP_LISTEN)	/* error: check-before-lock */
		return;
	lock_sock(sk);
	planted(sk)->count++;
	release_sock(sk);
}

static void reads_pointer_early(struct sock *sk)
{
	int *buffer = READ_ONCE(planted(sk)->buffer);	/* error: check-before-lock */

	lock_sock(sk);
	sink = *buffer;
	release_sock(sk);
}

static void checks_twice(struct sock *sk)
{
	if (READ_ONCE(sk->sk_state) == TCP_LISTEN)
		return;
	lock_sock(sk);
	if (sk->sk_state != TCP_LISTEN)
		planted(sk)->count++;
	release_sock(sk);
}

static void nap(struct sock *sk)
{
	release_sock(sk);
	schedule_timeout_interruptible(2);
	lock_sock(sk);
}

static void trusts_after_sleep(struct sock *sk)
{
	int count;

	lock_sock(sk);
	count = planted(sk)->count;			/* error: check-before-sleep */
	nap(sk);
	planted(sk)->count = count + 1;
	release_sock(sk);
}

static void trusts_after_wait(struct sock *sk)
{
	long timeout = 2;

	lock_sock(sk);
	if (sk->sk_state != TCP_LISTEN) {		/* error: check-before-sleep */
		sk_wait_data(sk, &timeout, NULL);
		planted(sk)->count++;
	}
	release_sock(sk);
}

static void checks_after_sleep(struct sock *sk)
{
	lock_sock(sk);
	if (sk->sk_state != TCP_LISTEN)
		nap(sk);
	if (sk->sk_state != TCP_LISTEN)
		planted(sk)->count++;
	release_sock(sk);
}

static void spins(struct sock *sk)
{
	bh_lock_sock(sk);				/* error: spinlock-bh-on */
	bh_unlock_sock(sk);
	local_bh_disable();
	bh_lock_sock(sk);
	bh_unlock_sock(sk);
	local_bh_enable();
}

static int planted_backlog_rcv(struct sock *sk, struct sk_buff *skb)
{
	bh_lock_sock(sk);				/* error: spinlock-bh-on */
	bh_unlock_sock(sk);
	local_bh_disable();
	bh_lock_sock(sk);
	bh_unlock_sock(sk);
	local_bh_enable();
	return 0;
}

/* Here it is a softirq that calls the function, but an owner could. */
static void receives_packet(struct timer_list *timer)
{
	planted_backlog_rcv(timer_sk(timer), NULL);
	fired(timer_sk(timer));
}

static void spins_for_packet(struct sock *sk)
{
	fire(sk, receives_packet);
}

static void waits(struct sock *sk)
{
	long timeout = 2;

	lock_sock(sk);
	sk_wait_data(sk, &timeout, NULL);
	planted(sk)->count++;
	schedule_timeout_interruptible(2);		/* error: wait-as-owner */
	release_sock(sk);
}

static void locking_work(struct work_struct *work)
{
	change_everything(&container_of(work, struct planted_sock, work)->inet.sk);
}

static void idle_work(struct work_struct *work)
{
	sink++;
}

static void cancels(struct sock *sk)
{
	lock_sock(sk);
	cancel_work_sync(&planted(sk)->work);		/* error: cancel-as-owner */
	cancel_work_sync(&planted(sk)->idle_work);
	release_sock(sk);
	schedule_work(&planted(sk)->idle_work);
	cancel_work_sync(&planted(sk)->idle_work);
}

static void idle_timer(struct timer_list *timer)
{
}

static void arms(struct sock *sk)
{
	struct planted_sock *p = planted(sk);

	mod_timer(&p->bare_timer, jiffies + 100 * HZ);	/* error: timer-no-reference */
	timer_delete(&p->bare_timer);
	mod_timer(&p->awaited_timer, jiffies + 100 * HZ);
	timer_delete_sync(&p->awaited_timer);
}

static void arms_and_holds(struct sock *sk)
{
	if (!mod_timer(&planted(sk)->held_timer, jiffies + 100 * HZ))
		sock_hold(sk);
	sk_stop_timer(sk, &planted(sk)->held_timer);
}

static void forgets_work(struct sock *sk)
{
	schedule_work(&planted(sk)->forgotten_work);	/* error: freed-while-pending */
	while (work_busy(&planted(sk)->forgotten_work))
		schedule_timeout_uninterruptible(1);
}

/* To start them afterwards does nothing. */
static void stops_for_good(struct sock *sk)
{
#ifdef WORK_OFFQ_DISABLE_MASK
	disable_work_sync(&planted(sk)->disabled_work);
	schedule_work(&planted(sk)->disabled_work);
	timer_shutdown_sync(&planted(sk)->dead_timer);
	mod_timer(&planted(sk)->dead_timer, jiffies + 100 * HZ);
#else
	sink++;
#endif
}

static void cancels_while_hashed(struct sock *sk)
{
	HLIST_HEAD(table);

	sk_add_node(sk, &table);
	schedule_work(&planted(sk)->early_work);
	cancel_work_sync(&planted(sk)->early_work);	/* error: early-cancel */
	sk_del_node_init(sk);
}

static struct socket *second_socket(void)
{
	struct socket *sock;

	if (sock_create_kern(&init_net, AF_INET, SOCK_DGRAM, IPPROTO_PLANTED, &sock))
		panic("planted: no socket");
	return sock;
}

/* Nothing allocates between the free and the use, so the memory is still as it was. */
static void frees_early(struct sock *unused)
{
	struct socket *sock = second_socket();
	struct planted_sock *p = planted(sock->sk);

	mod_timer(&p->lost_timer, jiffies + 100 * HZ);	/* error: freed-while-pending */
	sock_release(sock);
	timer_delete(&p->lost_timer);
	sink = p->count;			/* error: use-after-free */
}

static void unlocks_freed(struct sock *unused)
{
	struct socket *sock = second_socket();
	struct sock *sk = sock->sk;

	sock_hold(sk);
	sock_release(sock);
	spin_lock_bh(&sk->sk_lock.slock);
	sock_put(sk);
	spin_unlock_bh(&sk->sk_lock.slock);		/* error: use-after-free */
}

static void checks_two_early(struct sock *sk)
{
	struct socket *peer;

	sink = READ_ONCE(sk->sk_mark);
	peer = second_socket();
	/* The peer is the caller's own until another context has seen it. */
	fire(peer->sk, defers);
	sink = READ_ONCE(sk->sk_state);			/* error: check-before-lock */
	sink = READ_ONCE(peer->sk->sk_state);
	lock_sock(sk);
	planted(sk)->count++;
	release_sock(sk);
	sock_release(peer);
}

static void set_peer(struct sock *sk, struct sock *peer)
{
	lock_sock(sk);
	if (peer)
		sock_hold(peer);
	else
		sock_put(planted(sk)->peer);
	planted(sk)->peer = peer;
	release_sock(sk);
}

static void follows_peer(struct sock *sk)
{
	struct sock *peer = READ_ONCE(planted(sk)->peer);	/* error: unlocked-pointer */

	sink = READ_ONCE(planted(peer)->limit);
}

static __unseen void has_peer(struct sock *sk)
{
	struct socket *peer = second_socket();

	set_peer(sk, peer->sk);
	follows_peer(sk);
	set_peer(sk, NULL);
	sock_release(peer);
}

static void stores_pointer(struct sock *sk)
{
	struct socket *parent = second_socket();

	lock_sock(sk);
	planted(sk)->parent = parent->sk;		/* note: dangling-pointer */
	release_sock(sk);
	sock_release(parent);
}

static void finds_without_reference(struct timer_list *timer)
{
	static atomic_t lookups;
	struct sock *sk;

	spin_lock(&table_lock);
	sk = listed;
	sink = READ_ONCE(sk->sk_mark);		/* error: lookup-no-reference */
	/* This count keeps nothing in memory. */
	atomic_inc(&lookups);
	spin_unlock(&table_lock);
	bh_lock_sock(sk);
	bh_unlock_sock(sk);
	fired(timer_sk(timer));
}

static void finds_with_reference(struct timer_list *timer)
{
	struct sock *sk;

	spin_lock(&table_lock);
	sk = listed;
	sink = READ_ONCE(sk->sk_mark);
	sock_hold(sk);
	spin_unlock(&table_lock);
	bh_lock_sock(sk);
	bh_unlock_sock(sk);
	sock_put(sk);
	fired(timer_sk(timer));
}

static void receives(void)
{
	struct sock *sk;

	spin_lock(&table_lock);
	sk = listed;
	sink = READ_ONCE(sk->sk_priority);		/* error: lookup-no-reference */
	spin_unlock(&table_lock);
	sink = READ_ONCE(sk->sk_mark);
}

/* A tun device hands a packet to its protocol in this way. */
static __unseen void receives_in_task(struct sock *sk)
{
	listed = sk;
	local_bh_disable();
	receives();
	local_bh_enable();
}

static void looks_up(struct sock *sk)
{
	listed = sk;
	fire(sk, finds_without_reference);
	fire(sk, finds_with_reference);
}

static void queues_in_silence(struct sock *sk)
{
	struct sk_buff *skb = alloc_skb(0, GFP_KERNEL | __GFP_NOFAIL);

	skb_queue_tail(&sk->sk_receive_queue, skb);	/* error: lost-wakeup */
}

static void queues_and_wakes(struct sock *sk)
{
	struct sk_buff *skb = alloc_skb(0, GFP_KERNEL | __GFP_NOFAIL);

	lock_sock(sk);
	skb_queue_tail(&sk->sk_receive_queue, skb);
	sk->sk_data_ready(sk);
	/* No reader can see the queue without it. */
	skb = skb_dequeue(&sk->sk_receive_queue);
	skb_queue_head(&sk->sk_receive_queue, skb);
	release_sock(sk);
}

static void reads_one(struct timer_list *timer)
{
	struct sock *sk = timer_sk(timer);

	consume_skb(skb_dequeue(&sk->sk_receive_queue));
	fired(sk);
}

static void wakes_after_reader(struct sock *sk)
{
	skb_queue_tail(&sk->sk_receive_queue, alloc_skb(0, GFP_KERNEL | __GFP_NOFAIL));
	skb_queue_tail(&sk->sk_receive_queue, alloc_skb(0, GFP_KERNEL | __GFP_NOFAIL));
	fire(sk, reads_one);
	sk->sk_data_ready(sk);
}

static void copies(struct sock *sk)
{
	int value;

	lock_sock(sk);
	if (!copy_from_user(&value, NULL, sizeof(value)))	/* note: copy-as-owner */
		sink = value;
	release_sock(sk);
}

static void keeps_lock(struct sock *sk)
{
	lock_sock(sk);					/* error: lock-kept */
}

static void (*const scenes[])(struct sock *sk) = {
	softirqs, writes_unlocked, sets_bit_unlocked, writes_soundly, writes_as_reader,
	resets_with_and_without, resets_without,
	follows_unlocked, follows_under_rcu, has_peer, reads_unmarked, reads_marked,
	checks_state_early, checks_two_early, reads_pointer_early, checks_twice,
	trusts_after_sleep, trusts_after_wait, checks_after_sleep, spins, spins_for_packet,
	waits, cancels, arms, arms_and_holds, forgets_work, stops_for_good, cancels_while_hashed,
	frees_early, unlocks_freed, stores_pointer, looks_up, receives_in_task,
	queues_in_silence, queues_and_wakes, wakes_after_reader, copies, keeps_lock,
};

static __unseen int planted_ioctl(struct socket *sock, unsigned int cmd, unsigned long arg)
{
	if (cmd == PANIC_IOCTL)
		panic("planted: as requested");
	if (cmd - FIRST_IOCTL >= ARRAY_SIZE(scenes))
		return -ENOTTY;
	change_everything(sock->sk);
	change_everything(sock->sk);
	scenes[cmd - FIRST_IOCTL](sock->sk);
	return 0;
}

static int planted_init_sock(struct sock *sk)
{
	struct planted_sock *p = planted(sk);

	p->mode = 1;
	spin_lock_init(&p->leaf_lock);
	init_completion(&p->fired);
	INIT_WORK(&p->work, locking_work);
	INIT_WORK(&p->idle_work, idle_work);
	INIT_WORK(&p->forgotten_work, idle_work);
	INIT_WORK(&p->early_work, idle_work);
	INIT_WORK(&p->disabled_work, idle_work);
	timer_setup(&p->dead_timer, idle_timer, 0);
	timer_setup(&p->bare_timer, idle_timer, 0);
	timer_setup(&p->held_timer, idle_timer, 0);
	timer_setup(&p->awaited_timer, idle_timer, 0);
	timer_setup(&p->lost_timer, idle_timer, 0);
	return 0;
}

/* This mends what keeps_lock() did. The holder of the only reference needs no lock. */
static void planted_close(struct sock *sk, long linger)
{
	if (sock_owned_by_user_nocheck(sk))
		release_sock(sk);
	if (refcount_read(&sk->sk_refcnt) == 1)
		planted(sk)->count = 0;
	sk_common_release(sk);
}

static void planted_unhash(struct sock *sk)
{
}

static struct proto planted_proto = {
	.name		= "PLANTED",
	.owner		= THIS_MODULE,
	.obj_size	= sizeof(struct planted_sock),
	.init		= planted_init_sock,
	.close		= planted_close,
	.unhash		= planted_unhash,
	.backlog_rcv	= planted_backlog_rcv,
	.release_cb	= planted_release_cb,
};

static const struct proto_ops planted_ops = {
	.family		= PF_INET,
	.owner		= THIS_MODULE,
	.release	= inet_release,
	.ioctl		= planted_ioctl,
};

static struct inet_protosw planted_protosw = {
	.type		= SOCK_DGRAM,
	.protocol	= IPPROTO_PLANTED,
	.prot		= &planted_proto,
	.ops		= &planted_ops,
};

static int __init planted_init(void)
{
	int err = proto_register(&planted_proto, 1);

	if (!err)
		inet_register_protosw(&planted_protosw);
	return err;
}

static void __exit planted_exit(void)
{
	inet_unregister_protosw(&planted_protosw);
	proto_unregister(&planted_proto);
}

module_init(planted_init);
module_exit(planted_exit);
MODULE_DESCRIPTION("Locking mistakes, for the tests of scripts/check-locking");
MODULE_LICENSE("GPL");
