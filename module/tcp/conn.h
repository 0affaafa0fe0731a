/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A TCP connection. It is apart from struct sock because it begins without one, at the
 * SYN, and can go on without one after close(). life.c has the rules.
 *
 * Unless a comment says otherwise, the socket lock guards every field here,
 * and every function in this directory is called with it held and never
 * sleeps. A "peeked" field is also read without the lock, so it is written with
 * WRITE_ONCE(). A "constant" one is set before another CPU can see it.
 */
#ifndef _SLK_CONN_H
#define _SLK_CONN_H

#include <linux/sizes.h>

#include "ip/ip.h"
#include "lock/timer.h"
#include "quota.h"

#define SLK_DEFAULT_SNDBUF	SZ_1M
#define SLK_DEFAULT_RCVBUF	SZ_2M
#define SLK_SMALL_BUFFER	SZ_64K	/* the first window, and the least send limit */
#define SLK_OUT_OF_ORDER_MAX	1024

/* State masks, as TCPF_* are. */
#define SLKF_OPENING	(TCPF_SYN_SENT | TCPF_SYN_RECV)
#define SLKF_SENDING	(TCPF_ESTABLISHED | TCPF_CLOSE_WAIT)
#define SLKF_RECEIVING	(TCPF_ESTABLISHED | TCPF_FIN_WAIT1 | TCPF_FIN_WAIT2)
#define SLKF_FIN_QUEUED	(TCPF_FIN_WAIT1 | TCPF_CLOSING | TCPF_LAST_ACK)
#define SLKF_CONNECTED	(SLKF_SENDING | SLKF_RECEIVING | SLKF_FIN_QUEUED)
#define SLKF_ENDED	(TCPF_CLOSE | TCPF_TIME_WAIT)

/**
 * struct slk_tuning - The TCP options that are 0 again when another socket takes the connection.
 * @user_timeout_ms: TCP_USER_TIMEOUT.
 * @keepidle: TCP_KEEPIDLE in seconds, or 0 for the sysctl's.
 * @keepintvl: TCP_KEEPINTVL, likewise.
 * @keepcnt: TCP_KEEPCNT, or 0 for the sysctl's.
 * @nodelay: TCP_NODELAY.
 * @cork: TCP_CORK.
 */
struct slk_tuning {
	u32 user_timeout_ms;
	u16 keepidle;
	u16 keepintvl;
	u8 keepcnt;
	bool nodelay;
	bool cork;
};

/**
 * struct slk_options - A connection's socket options. A child starts with its listener's.
 * @ip: Those that IP cares about.
 * @tuning: Most of TCP's own.
 * @sndbuf: SO_SNDBUF. Peeked.
 * @rcvbuf: SO_RCVBUF. Peeked.
 * @maxseg: TCP_MAXSEG, or 0 for no limit.
 * @keepalive: SO_KEEPALIVE.
 * @sndbuf_set: Whether the program chose @sndbuf, so that it is used in full.
 * @rcvbuf_set: The same for @rcvbuf.
 *
 * The generic ones are copies, because their originals in struct sock are under
 * Linux's own lock. slk_options_sync() makes the copies.
 */
struct slk_options {
	struct slk_ip_options ip;
	struct slk_tuning tuning;
	u32 sndbuf;
	u32 rcvbuf;
	u16 maxseg;
	bool keepalive;
	bool sndbuf_set;
	bool rcvbuf_set;
};

/**
 * struct slk_send - The sending side. RFC 9293 section 3.3.1, RFC 6298 and RFC 6582.
 * @una: The oldest sequence number that is not acknowledged.
 * @nxt: The next one to send. It goes back to @una after a time-out.
 * @max: The highest that @nxt has been.
 * @wnd: The peer's window.
 * @max_wnd: The largest that @wnd has been.
 * @acked: How much has been acknowledged in all, counted up to 1 GiB.
 * @wl1: The sequence number of the segment that last set @wnd.
 * @small_end: The end of the last short segment, for Nagle's rule.
 * @cwnd: The congestion window.
 * @ssthresh: The value of @cwnd at which slow start ends.
 * @growth: What @cwnd has earned that is still less than a byte.
 * @recover: What @max was when the last loss was noticed.
 * @srtt_us: The smoothed round trip, or 0 before the first sample.
 * @rttvar_us: The round trip's variation.
 * @timed_seq: While @timing, the ACK of this number gives a sample.
 * @timed_at_us: When that segment was sent.
 * @last_data: When data was last sent.
 * @stalled_at: Since when there has been no progress.
 * @retransmits: How many packets have been sent again.
 * @pmtu_at: When @pmtu was learnt.
 * @pmtu: The path's MTU, if ICMP has reported one, or 0.
 * @mss: The size of a full segment.
 * @peer_mss: The size that the peer asked for.
 * @ip_id: The next packet's IP identification.
 * @wscale: The scale of the peer's windows.
 * @dupacks: Duplicate ACKs in a row.
 * @backoff: How often the time-out has been doubled.
 * @probes: Expiries of the probe alarm since data was last sent or acknowledged.
 * @unanswered: Retransmissions or probes in a row.
 * @timing: Whether a round trip is being measured.
 * @recovering: Whether fast recovery is under way.
 * @more: Whether more data is about to be queued, as MSG_MORE says for one.
 *
 * Sizes are in bytes. Times are values of tcp_jiffies32, unless their names say otherwise.
 */
struct slk_send {
	u32 una;
	u32 nxt;
	u32 max;
	u32 wnd;
	u32 max_wnd;
	u32 acked;
	u32 wl1;
	u32 small_end;
	u32 cwnd;
	u32 ssthresh;
	u32 growth;
	u32 recover;
	u32 srtt_us;
	u32 rttvar_us;
	u32 timed_seq;
	u32 timed_at_us;
	u32 last_data;
	u32 stalled_at;
	u32 retransmits;
	u32 pmtu_at;
	u16 pmtu;
	u16 mss;
	u16 peer_mss;
	u16 ip_id;
	u8 wscale;
	u8 dupacks;
	u8 backoff;
	u8 probes;
	u8 unanswered;
	bool timing;
	bool recovering;
	bool more;
};

/**
 * struct slk_receive - The receiving side. Its units are those of struct slk_send.
 * @nxt: The next sequence number that is expected.
 * @max: The end of all that the peer has sent, whether or not we kept it.
 * @edge: The end of the window. It never moves back.
 * @told: The edge as last sent. It is less than @edge while the connection is starved.
 * @acked: @nxt, as last sent.
 * @space: What the unread data and the window may come to. It only grows.
 * @read: What the program has read since @read_since.
 * @read_since: When the present round trip of reading began.
 * @last_heard: When the peer's last acceptable ACK came.
 * @last_data: When data last came.
 * @challenged_at: When the last challenge ACK was sent.
 * @wscale: The scale of our windows. It is 0 only if the peer does not scale.
 * @keepalives: Probes sent since @last_heard.
 * @ack_now: Whether the present batch of segments must be answered without delay.
 * @interactive: Whether replies come soon enough to carry the ACK.
 * @wake: Whether the present batch has given the reader something to do.
 * @fin: Whether the peer's FIN has come, in order.
 */
struct slk_receive {
	u32 nxt;
	u32 max;
	u32 edge;
	u32 told;
	u32 acked;
	u32 space;
	u32 read;
	u32 read_since;
	u32 last_heard;
	u32 last_data;
	u32 challenged_at;
	u8 wscale;
	u8 keepalives;
	bool ack_now;
	bool interactive;
	bool wake;
	bool fin;
};

/**
 * struct slk_sendbuf - The data that is not yet acknowledged.
 * @chunks: The chunks that hold it, in order.
 * @spent: Acknowledged chunks that are kept for reuse, oldest first.
 * @cursor: The chunk in which the last packet ended, or NULL.
 * @size: The memory of all chunks, spent ones too.
 * @start: The first byte's position in the stream.
 * @len: The length of the data. Peeked.
 */
struct slk_sendbuf {
	struct list_head chunks;
	struct list_head spent;
	struct slk_chunk *cursor;
	u32 size;
	u32 start;
	u32 len;
};

/**
 * struct slk_recvbuf - The data that has arrived and is not yet read.
 * @queue: What is in order.
 * @out_of_order: What is held behind a gap, sorted by its start.
 * @out_of_order_mem: The memory of @out_of_order.
 * @len: The length of the data in @queue. Peeked.
 */
struct slk_recvbuf {
	struct sk_buff_head queue;
	struct sk_buff_head out_of_order;
	u32 out_of_order_mem;
	u32 len;
};

/**
 * struct slk_watcher - Lets a part above the TCP follow a connection. Its fields are constant.
 * @running: A segment enters (1) or leaves (-1). It runs in a softirq, without the lock.
 * @wake: More than a bare ACK has come, or the connection has ended. The lock is held.
 * @free: The connection is being freed. It runs in an RCU callback.
 */
struct slk_watcher {
	void (*running)(struct slk_watcher *w, int change);
	void (*wake)(struct slk_watcher *w);
	void (*free)(struct slk_watcher *w);
};

/**
 * enum slk_holder - Who holds a connection, and so decides what becomes of it.
 * @SLK_NEW: Nobody yet, but the function that has just made it.
 * @SLK_HALF_OPEN: Its listener, until the handshake is complete.
 * @SLK_QUEUED: Its listener's accept queue.
 * @SLK_ATTACHED: A socket's descriptor.
 * @SLK_PARKED: The pool.
 * @SLK_ORPHAN: Nobody any more. It ends by itself, if it has not ended yet.
 *
 * This is apart from the TCP state: a queued connection may already be CLOSED, for one.
 */
enum slk_holder {
	SLK_NEW,
	SLK_HALF_OPEN,
	SLK_QUEUED,
	SLK_ATTACHED,
	SLK_PARKED,
	SLK_ORPHAN,
} __packed;

/**
 * struct slk_conn - A TCP connection, or a listener.
 * @lock: The socket lock. Its state is one of TCP_*.
 * @entry: The key, the reference count, and the place in the registry.
 * @sn: The namespace. Constant.
 * @user: Whose quotas it counts against. Constant.
 * @sk: Its identity to the rest of the kernel, with a reference, or NULL.
 * @port: Its local port, with a reference, or NULL.
 * @dst: Its route, with a reference, or NULL.
 * @inode: The descriptor's inode number for /proc, or 0. Peeked.
 * @opt: The socket options.
 * @snd: The sending side.
 * @rcv: The receiving side.
 * @sendbuf: The data to send.
 * @recvbuf: The data to read.
 * @send_timer: Retransmits, probes, or frees spent pages.
 * @ack_timer: Sends a delayed ACK, or tries again to let go of the module.
 * @idle_timer: Sends keepalives, or ends an orphan or TIME-WAIT.
 * @queue: A listener's children. The first listen() sets it, with a release. Peeked.
 * @listener: The listener of a half-open connection, with a reference.
 * @sibling: Links a child into its listener's @queue, under that queue's spinlock.
 * @rcu: Frees it, after the last reference.
 * @watcher: NULL, until an owner sets it once, with a release. Peeked.
 * @memory: The memory in all of its buffers.
 * @user_paid: How much of @memory the user is charged for.
 * @cgroup_paid: How much the cgroup is charged for. It is 0 without @sk.
 * @holder: Who holds it. Only slk_set_holder() changes it.
 * @quota: The quota in which it has a place. Only slk_set_holder() changes it.
 * @shutdown: RCV_SHUTDOWN and SEND_SHUTDOWN. Peeked.
 * @writable: Whether poll() reports room to send. Peeked.
 * @starved: Whether data has found no memory, and there is still none. Peeked.
 * @keep_port: Whether bind() named the port, so that it outlasts a disconnect.
 */
struct slk_conn {
	slk_socket_lock_t lock;
	struct slk_entry entry;
	struct slk_net *sn;
	struct slk_user *user;
	struct sock *sk;
	struct slk_port *port;
	struct dst_entry *dst;
	u32 inode;
	struct slk_options opt;

	struct slk_send snd;
	struct slk_receive rcv;
	struct slk_sendbuf sendbuf;
	struct slk_recvbuf recvbuf;

	struct slk_timer send_timer;
	struct slk_timer ack_timer;
	struct slk_timer idle_timer;

	struct slk_accept_queue *queue;
	struct slk_conn *listener;
	union {
		struct list_head sibling;
		struct rcu_head rcu;
	};

	struct slk_watcher *watcher;

	u32 memory;
	u32 user_paid;
	u32 cgroup_paid;
	enum slk_holder holder;
	enum slk_quota quota;
	u8 shutdown;
	bool writable;
	bool starved;
	bool keep_port;
};

static inline struct slk_conn *slk_conn_of_lock(slk_socket_lock_t *lk)
{
	return container_of(lk, struct slk_conn, lock);
}

static inline struct slk_conn *slk_conn_of_entry(struct slk_entry *e)
{
	return container_of(e, struct slk_conn, entry);
}

/* Is it parked or an orphan? */
static inline bool slk_is_detached(const struct slk_conn *c)
{
	return c->holder == SLK_PARKED || c->holder == SLK_ORPHAN;
}

static inline bool slk_state_in(const struct slk_conn *c, int mask)
{
	return BIT(c->lock.state) & mask;
}

/* Context: any, with a reference. */
static inline struct slk_conn *slk_conn_get(struct slk_conn *c)
{
	refcount_inc(&c->entry.refs);
	return c;
}

/* Context: any. Return: a connection with a reference, or NULL. */
static inline struct slk_conn *slk_conn_find(struct slk_net *sn, const struct slk_key *key)
{
	struct slk_entry *e = slk_registry_find(&sn->registry, key);

	if (!e)
		return NULL;
	return slk_conn_of_entry(e);
}

/* Context: any. */
static inline void slk_drop(struct slk_net *sn, struct sk_buff *skb, enum slk_stat why)
{
	slk_count(sn, why);
	kfree_skb(skb);
}

/* SO_ERROR reports it, and takes it without our lock. It fails no call until a time-out. */
static inline void slk_set_soft_error(struct slk_conn *c, int err)
{
	if (c->sk)
		WRITE_ONCE(c->sk->sk_err_soft, err);
}

/* conn.c */
int slk_conns_init(void);
void slk_conns_exit(void);
int slk_conns_net_init(struct slk_net *sn);
void slk_conns_net_exit(struct slk_net *sn);
void slk_conns_end_all(struct slk_net *sn);
struct slk_conn *slk_conn_alloc(struct slk_net *sn, struct slk_user *user, gfp_t gfp);
void slk_conn_put(struct slk_conn *c);
void slk_conn_drop_port(struct slk_conn *c);
void slk_conn_update_writable(struct slk_conn *c);

/* life.c */
bool slk_set_holder(struct slk_conn *c, enum slk_holder holder, bool force);
void slk_settle_sock(struct slk_conn *c);

/* memory.c */
bool slk_mem_is_tight(const struct slk_conn *c);
void slk_mem_charge_cgroup(struct slk_conn *c);
void slk_mem_uncharge_cgroup(struct slk_conn *c);
void slk_mem_charge_to_listener(struct slk_conn *c);
void slk_mem_charge_to_caller(struct slk_conn *c);
bool slk_mem_charge(struct slk_conn *c, u32 bytes, bool force);
void slk_mem_uncharge(struct slk_conn *c, u32 bytes);

/* state.c */
const char *slk_state_name(int state);
bool slk_state_change_is_legal(int old, int new);
void slk_set_state(struct slk_conn *c, int state);

/* sendbuf.c */
u32 slk_sendbuf_limit(const struct slk_conn *c);
int slk_sendbuf_append(struct slk_conn *c, struct iov_iter *from, u32 len);
u32 slk_sendbuf_attach(struct slk_conn *c, struct sk_buff *skb, u32 offset, u32 len);
void slk_sendbuf_consume(struct slk_conn *c, u32 len);
void slk_sendbuf_purge(struct slk_conn *c);

/* recvbuf.c */
bool slk_recvbuf_is_starved(struct slk_conn *c);
u32 slk_recvbuf_append(struct slk_conn *c, struct sk_buff *skb);
void slk_recvbuf_hold(struct slk_conn *c, struct sk_buff *skb);
struct sk_buff *slk_recvbuf_unhold(struct slk_conn *c);
int slk_recvbuf_read(struct slk_conn *c, struct iov_iter *to, u32 skip, u32 len, int flags);
void slk_recvbuf_purge_held(struct slk_conn *c);
void slk_recvbuf_purge(struct slk_conn *c);

/* The sequence number after everything queued, FIN included. */
static inline u32 slk_send_end(const struct slk_conn *c)
{
	u32 end = c->snd.una + c->sendbuf.len;

	if (slk_state_in(c, SLKF_FIN_QUEUED))
		end++;
	return end;
}

/* The other half of the buffer is for overhead, as in Linux. Context: any. */
static inline u32 slk_max_window(const struct slk_conn *c)
{
	return READ_ONCE(c->opt.rcvbuf) / 2;
}

#endif
