# SPDX-License-Identifier: GPL-2.0
subdir-ccflags-y := -I$(src)/module

obj-m += socklock.o
socklock-y := $(addprefix module/, \
	lock/lock.o lock/timer.o \
	policy/arena.o policy/policy.o policy/trie.o \
	ip/hook.o ip/output.o ip/placeholder.o ip/port.o ip/segment.o \
	tcp/close.o tcp/congestion.o tcp/conn.o tcp/cookie.o tcp/demux.o tcp/icmp.o \
	tcp/input.o tcp/life.o tcp/listen.o tcp/memory.o tcp/open.o tcp/output.o tcp/pin.o \
	tcp/queue.o tcp/recvbuf.o tcp/route.o tcp/sendbuf.o tcp/sock.o tcp/state.o \
	tcp/timers.o tcp/window.o \
	pool/idle.o \
	socket/bind.o socket/close.o socket/connect.o socket/getsockopt.o socket/ioctl.o \
	socket/listen.o socket/options.o socket/poll.o socket/socket.o socket/stream.o \
	socket/take.o \
	main.o proc.o quota.o registry.o)

# The policy arena needs 64-bit words. While it cleans, kbuild sets no CONFIG_ variable.
$(foreach option,64BIT INET NETFILTER SYN_COOKIES PROC_FS,$(if $(CONFIG_$(option)),, \
	$(if $(CONFIG_MODULES),$(error socklock needs a kernel with CONFIG_$(option)))))

# The features that module/compat.h asks about: $(call slk_probe,NAME,HEADER,REGEX)
slk_probe = $(shell grep -qsE '$(3)' $(srctree)/include/$(2) && echo -DSLK_HAVE_$(1))
subdir-ccflags-y += \
	$(call slk_probe,SOCKADDR_UNSIZED,linux/net.h,struct sockaddr_unsized) \
	$(call slk_probe,PROTO_ACCEPT_ARG,linux/net.h,struct proto_accept_arg) \
	$(call slk_probe,CGROUP_ADDRLEN,linux/bpf-cgroup.h,INET4_CONNECT_LOCK.*uaddrlen) \
	$(call slk_probe,SPLICE_EOF,linux/net.h,splice_eof) \
	$(call slk_probe,VM_FLAGS_MOD,linux/mm.h,void vm_flags_mod) \
	$(call slk_probe,CUSTOM_SOCKOPT,linux/net.h,SOCK_CUSTOM_SOCKOPT) \
	$(call slk_probe,MEMCG_V1_OPTION,linux/memcontrol.h,CONFIG_MEMCG_V1) \
	$(call slk_probe,WQ_PERCPU,linux/workqueue.h,WQ_PERCPU) \
	$(call slk_probe,COOKIE_ARG,net/tcp.h,__cookie_v4_check.*$(comma)$$) \
	$(call slk_probe,LOOKUP_HASHINFO,net/inet_hashtables.h,[^_]inet_lookup_established.*hashinfo)

# The tests stop a race at a tracepoint.
ifneq ($(and $(CONFIG_KUNIT),$(CONFIG_TRACEPOINTS)),)
-include $(src)/module/tests/Kbuild
endif

ifdef SOCKLOCK_GUEST
obj-$(CONFIG_X86:y=m) += stale_int3.o
stale_int3-y := selftests/runner/kernel/stale_int3.o
obj-m += socklock_fault.o
socklock_fault-y := selftests/runner/kernel/fault.o
obj-$(CONFIG_KUNIT:y=m) += socklock_hung_case.o
socklock_hung_case-y := selftests/runner/kernel/hung_case.o
obj-m += knock.o memo_linux.o memo_socklock.o memo_owner.o
knock-y := module/example/knock.o
memo_linux-y := module/example/memo_linux.o
memo_socklock-y := module/example/memo_socklock.o
memo_owner-y := selftests/example/kernel/memo_owner.o
endif

ifdef SOCKLOCK_BENCH
obj-m += socklock_bench.o
socklock_bench-y := selftests/bench/kernel/locks.o
endif

ifdef SOCKLOCK_GCOV
GCOV_PROFILE := y
endif
