// SPDX-License-Identifier: GPL-2.0
/* As exports.c, for the pool's tests. */
#include "pool/pool.h"
#include "pool/trace.h"
#include "tcp/trace.h"

EXPORT_SYMBOL_GPL(slk_pool_mark);
EXPORT_SYMBOL_GPL(slk_pool_park);
EXPORT_SYMBOL_GPL(slk_pool_take);
EXPORT_TRACEPOINT_SYMBOL_GPL(slk_pool_try);
EXPORT_TRACEPOINT_SYMBOL_GPL(slk_pool_claim);
EXPORT_TRACEPOINT_SYMBOL_GPL(slk_pool_take);
EXPORT_TRACEPOINT_SYMBOL_GPL(slk_pool_check);
EXPORT_TRACEPOINT_SYMBOL_GPL(slk_pool_unlist);
EXPORT_TRACEPOINT_SYMBOL_GPL(slk_pool_discard);
EXPORT_TRACEPOINT_SYMBOL_GPL(slk_segment_handle);

/* To open a connection, and to speak for its peer. */
EXPORT_SYMBOL_GPL(slk_net_id);
EXPORT_SYMBOL_GPL(slk_hook_install);
EXPORT_SYMBOL_GPL(slk_open_active);
EXPORT_SYMBOL_GPL(slk_orphan);
EXPORT_SYMBOL_GPL(slk_set_holder);
EXPORT_SYMBOL_GPL(slk_wire_alloc);
EXPORT_SYMBOL_GPL(slk_wire_route);
EXPORT_SYMBOL_GPL(slk_wire_send);
