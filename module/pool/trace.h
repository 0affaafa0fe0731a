/* SPDX-License-Identifier: GPL-2.0 */
/* The pool's tracepoints. "list" is the CPU that the connection is parked on. */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM socklock

#if !defined(_SLK_POOL_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define _SLK_POOL_TRACE_H

#include <linux/tracepoint.h>

#include "tcp/conn.h"

DECLARE_EVENT_CLASS(slk_pool,
		    TP_PROTO(const struct slk_conn *c, int list),
		    TP_ARGS(c, list),
		    TP_STRUCT__entry(__field(u64, id)
				     __field(int, list)),
		    TP_fast_assign(__entry->id = c->lock.id;
				   __entry->list = list;),
		    TP_printk("id=%llu list=%d", __entry->id, __entry->list));

#define SLK_POOL_EVENT(name) \
	DEFINE_EVENT(slk_pool, name, TP_PROTO(const struct slk_conn *c, int list), TP_ARGS(c, list))

SLK_POOL_EVENT(slk_pool_park);
/* A taker tries, and finds it busy or claims it; a claim ends in take or discard. */
SLK_POOL_EVENT(slk_pool_try);
SLK_POOL_EVENT(slk_pool_busy);
SLK_POOL_EVENT(slk_pool_claim);
SLK_POOL_EVENT(slk_pool_take);
/* The timer or a wake-up checks, and finds itself stale or unlists. */
SLK_POOL_EVENT(slk_pool_check);
SLK_POOL_EVENT(slk_pool_stale);
SLK_POOL_EVENT(slk_pool_unlist);
SLK_POOL_EVENT(slk_pool_discard);

#endif

#undef TRACE_INCLUDE_PATH
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_PATH pool
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
