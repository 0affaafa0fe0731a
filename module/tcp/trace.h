/* SPDX-License-Identifier: GPL-2.0 */
/* TCP's tracepoints. The id is the one in the lock's; see lock/trace.h. */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM socklock

#if !defined(_SLK_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define _SLK_TRACE_H

#include <linux/tracepoint.h>

#include "tcp/conn.h"

TRACE_EVENT(slk_state,
	    TP_PROTO(const struct slk_conn *c, int old, int new),
	    TP_ARGS(c, old, new),
	    TP_STRUCT__entry(__field(u64, id)
			     __array(char, old, 12)
			     __array(char, new, 12)
			     __array(u8, laddr, 4)
			     __array(u8, raddr, 4)
			     __field(u16, lport)
			     __field(u16, rport)),
	    TP_fast_assign(__entry->id = c->lock.id;
			   strscpy(__entry->old, slk_state_name(old), 12);
			   strscpy(__entry->new, slk_state_name(new), 12);
			   memcpy(__entry->laddr, &c->entry.key.laddr, 4);
			   memcpy(__entry->raddr, &c->entry.key.raddr, 4);
			   __entry->lport = ntohs(c->entry.key.lport);
			   __entry->rport = ntohs(c->entry.key.rport);),
	    TP_printk("id=%llu old=%s new=%s local=%pI4:%u remote=%pI4:%u",
		      __entry->id, __entry->old, __entry->new,
		      __entry->laddr, __entry->lport, __entry->raddr, __entry->rport));

DECLARE_EVENT_CLASS(slk_segment,
		    TP_PROTO(const struct slk_conn *c, const struct slk_segment *seg),
		    TP_ARGS(c, seg),
		    TP_STRUCT__entry(__field(u64, id)
				     __field(u32, seq)
				     __field(u32, ack)
				     __field(u32, len)
				     __field(u8, flags)),
		    TP_fast_assign(__entry->id = c->lock.id;
				   __entry->seq = seg->seq;
				   __entry->ack = seg->ack;
				   __entry->len = seg->len;
				   __entry->flags = seg->flags;),
		    TP_printk("id=%llu seq=%u ack=%u len=%u flags=%s",
			      __entry->id, __entry->seq, __entry->ack, __entry->len,
			      __print_flags(__entry->flags, "|", { 0x02, "SYN" }, { 0x01, "FIN" },
					    { 0x04, "RST" }, { 0x08, "PSH" }, { 0x10, "ACK" })));

#define SLK_SEGMENT_EVENT(name)								\
	DEFINE_EVENT(slk_segment, name,							\
		     TP_PROTO(const struct slk_conn *c, const struct slk_segment *seg),	\
		     TP_ARGS(c, seg))

/* It reached the lock. */
SLK_SEGMENT_EVENT(slk_segment_arrive);
/* TCP acts on it: at once, or from the backlog. */
SLK_SEGMENT_EVENT(slk_segment_handle);
SLK_SEGMENT_EVENT(slk_segment_send);

#endif

#undef TRACE_INCLUDE_PATH
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_PATH tcp
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
