// SPDX-License-Identifier: GPL-2.0
/* Linked into socklock.ko on a kernel with KUnit: the internals that the tests reach. */
#include "lock/trace.h"
#include "tcp/listen.h"
#include "tcp/trace.h"

EXPORT_SYMBOL_GPL(slk_lock_timing);
EXPORT_TRACEPOINT_SYMBOL_GPL(slk_lock_acquire);
EXPORT_TRACEPOINT_SYMBOL_GPL(slk_lock_contend);
EXPORT_TRACEPOINT_SYMBOL_GPL(slk_lock_release);
EXPORT_TRACEPOINT_SYMBOL_GPL(slk_timer_rearm);
EXPORT_TRACEPOINT_SYMBOL_GPL(slk_state);

EXPORT_SYMBOL_GPL(slk_registry_init);
EXPORT_SYMBOL_GPL(slk_registry_exit);
EXPORT_SYMBOL_GPL(slk_entry_init);
EXPORT_SYMBOL_GPL(slk_entry_is_private);
EXPORT_SYMBOL_GPL(slk_registry_add);
EXPORT_SYMBOL_GPL(slk_registry_remove);
EXPORT_SYMBOL_GPL(slk_registry_find);
EXPORT_SYMBOL_GPL(slk_registry_next);

EXPORT_SYMBOL_GPL(slk_ensure_user);
EXPORT_SYMBOL_GPL(slk_quota_charge);
EXPORT_SYMBOL_GPL(slk_quota_uncharge);

EXPORT_SYMBOL_GPL(slk_child_adopt);
EXPORT_SYMBOL_GPL(slk_conn_alloc);
EXPORT_SYMBOL_GPL(slk_conn_put);
EXPORT_SYMBOL_GPL(slk_end);
EXPORT_SYMBOL_GPL(slk_listen_dequeue);
EXPORT_SYMBOL_GPL(slk_recvbuf_append);
EXPORT_SYMBOL_GPL(slk_state_name);
EXPORT_SYMBOL_GPL(slk_state_change_is_legal);
EXPORT_SYMBOL_GPL(slk_set_state);
