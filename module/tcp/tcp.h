/* SPDX-License-Identifier: GPL-2.0 */
/* The protocol: what moves a connection from its SYN to its end. conn.h has the locking. */
#ifndef _SLK_TCP_H
#define _SLK_TCP_H

#include "conn.h"

/* The most data in one packet, before the stack or the device cuts it up. */
#define SLK_GSO_MAX	(GSO_LEGACY_MAX_SIZE - 1 - MAX_TCP_HEADER)

/* open.c */
u32 slk_initial_seq(const struct slk_net *sn, const struct slk_key *key);
void slk_open_init(struct slk_conn *c, u32 iss);
void slk_open_learn(struct slk_conn *c, const struct slk_segment *syn);
int slk_open_active(struct slk_conn *c);
void slk_open_complete(struct slk_conn *c);

/* close.c */
void slk_end(struct slk_conn *c, int err);
void slk_abort(struct slk_conn *c, int err);
void slk_dismiss(struct slk_conn *c);
void slk_shutdown_send(struct slk_conn *c);
void slk_close(struct slk_conn *c, bool reset);
void slk_orphan(struct slk_conn *c);
void slk_fin_acked(struct slk_conn *c);
void slk_fin_received(struct slk_conn *c);

/* demux.c */
bool slk_receive(struct slk_net *sn, struct sk_buff *skb, const struct slk_segment *seg);
void slk_conn_deliver(struct slk_conn *c, struct sk_buff *skb);

/* input.c */
void slk_input(slk_socket_lock_t *lk, struct sk_buff *skb);
void slk_input_flush(slk_socket_lock_t *lk);

/* icmp.c */
void slk_icmp_input(struct slk_conn *c, struct sk_buff *skb);

/* congestion.c */
unsigned long slk_rto(const struct slk_conn *c, unsigned int backoff);
u32 slk_send_limit(const struct slk_conn *c);
void slk_congestion_init(struct slk_conn *c);
void slk_congestion_resume(struct slk_conn *c);
void slk_congestion_sent(struct slk_conn *c, u32 seq, u32 end);
void slk_congestion_ack(struct slk_conn *c, u32 acked);
void slk_congestion_dupack(struct slk_conn *c);
void slk_congestion_timeout(struct slk_conn *c);
void slk_congestion_too_big(struct slk_conn *c, u16 old_mss);

/* window.c */
u32 slk_window_space(const struct slk_conn *c);
void slk_window_widen(struct slk_conn *c, u32 bytes);
void slk_window_count_read(struct slk_conn *c, u32 bytes);
u32 slk_best_window(struct slk_conn *c);
void slk_update_window(struct slk_conn *c);

/* route.c */
int slk_ensure_route(struct slk_conn *c);
int slk_update_route(struct slk_conn *c);
void slk_drop_route(struct slk_conn *c);
u16 slk_local_mss(const struct slk_conn *c, const struct dst_entry *dst);

/* output.c */
void slk_push(struct slk_conn *c, bool force);
void slk_retransmit_first(struct slk_conn *c);
void slk_send_syn(struct slk_conn *c);
void slk_send_ack(struct slk_conn *c);
void slk_send_probe(struct slk_conn *c);
void slk_send_reset(struct slk_conn *c);
void slk_reply(struct slk_conn *c, const struct slk_segment *to, struct slk_segment *seg);
void slk_reply_reset(struct slk_conn *c, const struct slk_segment *to);

/* timers.c */
void slk_arm_send_timer(struct slk_conn *c);
void slk_arm_syn_retry(struct slk_conn *c);
void slk_arm_delayed_ack(struct slk_conn *c);
void slk_arm_unpin(struct slk_conn *c);
void slk_arm_idle_timer(struct slk_conn *c);
u32 slk_keepidle(const struct slk_conn *c);
u32 slk_keepintvl(const struct slk_conn *c);
u32 slk_keepcnt(const struct slk_conn *c);

#endif
