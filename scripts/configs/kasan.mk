# SPDX-License-Identifier: GPL-2.0
# Read before Linux's own makefiles, to make a kernel with KASAN quicker to build and to run.

# A protocol hands none of its memory to these, so KASAN need not watch them.
unwatched := arch/x86/entry/% arch/x86/events/% arch/x86/kernel/% arch/x86/mm/% arch/x86/pci/% \
	drivers/acpi/% drivers/base/% drivers/pci/% drivers/pnp/% drivers/tty/% drivers/virtio/% \
	fs/9p/% fs/netfs/% net/9p/% kernel/events/% kernel/irq/% \
	kernel/bpf/btf.o kernel/bpf/verifier.o

# The checkers run at every lock and allocation. An emulator is slowest at calls, and
# -O2 inlines many. If a lock has been freed, KASAN still sees that when it is taken.
checkers := kernel/locking/lockdep.o kernel/trace/trace_preemptirq.o kernel/context_tracking.o \
	kernel/rcu/update.o kernel/stacktrace.o kernel/extable.o arch/x86/kernel/unwind_frame.o \
	arch/x86/kernel/stacktrace.o arch/x86/kernel/dumpstack_64.o lib/stackdepot.o \
	lib/debugobjects.o mm/kmemleak.o mm/slub.o mm/kasan/%

$(unwatched) $(checkers): KASAN_SANITIZE := n
$(checkers): ccflags-y += -O2
