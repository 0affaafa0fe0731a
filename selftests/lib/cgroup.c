// SPDX-License-Identifier: GPL-2.0
#include <sched.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "cgroup.h"

#define ROOT	"/sys/fs/cgroup"
#define GROUP	ROOT "/socklock"
#define INNER	GROUP "/inner"

#define INSN(op, dst, src, offset, value) ((struct bpf_insn){ op, dst, src, offset, value })
#define LOAD(size, dst, src, at)	INSN(BPF_LDX | BPF_MEM | (size), dst, src, at, 0)
#define STORE(dst, at, src)		INSN(BPF_STX | BPF_MEM | BPF_W, dst, src, at, 0)
#define PUSH(at, value)			INSN(BPF_ST | BPF_MEM | BPF_W, 10, 0, at, value)
#define SET(dst, value)			INSN(BPF_ALU64 | BPF_MOV, dst, 0, 0, value)
#define EXIT				INSN(BPF_JMP | BPF_EXIT, 0, 0, 0, 0)
#define SEEN(field)			offsetof(struct sighting, field)

static int bpf(int command, union bpf_attr *attr)
{
	return syscall(SYS_bpf, command, attr, sizeof(*attr));
}

const char *cgroups_start(void)
{
	char controllers[256];

	must(unshare(CLONE_NEWNS));
	must(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	if (mount("none", ROOT, "cgroup2", 0, NULL) && errno != EBUSY)
		return "the kernel has no cgroup2";
	if (!fgets(controllers, sizeof(controllers), open_text(ROOT "/cgroup.controllers")) ||
	    !strstr(controllers, "memory"))
		return "cgroup2 has no memory controller";
	if (bpf(BPF_PROG_LOAD, &(union bpf_attr){}) < 0 && errno == ENOSYS)
		return "the kernel has no BPF";
	write_file(ROOT "/cgroup.subtree_control", "+memory");
	return NULL;
}

void cgroup_create(void)
{
	must(mkdir(GROUP, 0755));
}

void cgroup_remove(void)
{
	rmdir(INNER);
	if (!eventually(!rmdir(GROUP)))
		die("removing " GROUP ": %m");
}

void cgroup_enter(void)
{
	write_file(GROUP "/cgroup.procs", "0");
}

void cgroup_leave(void)
{
	write_file(ROOT "/cgroup.procs", "0");
}

int cgroup_socket(int proto)
{
	int fd;

	cgroup_enter();
	fd = stream_socket(proto);
	cgroup_leave();
	return fd;
}

void cgroup_limit_memory(long bytes)
{
	char text[32];

	snprintf(text, sizeof(text), "%ld", bytes);
	write_file(GROUP "/memory.max", text);
}

long cgroup_memory(void)
{
	FILE *file = open_text(GROUP "/memory.current");
	long bytes;

	if (fscanf(file, "%ld", &bytes) != 1)
		die("memory.current holds no number");
	fclose(file);
	return bytes;
}

void inner_cgroup_create(void)
{
	write_file(GROUP "/cgroup.subtree_control", "+memory");
	must(mkdir(INNER, 0755));
}

void inner_cgroup_enter(void)
{
	write_file(INNER "/cgroup.procs", "0");
}

void inner_cgroup_remove(void)
{
	must(rmdir(INNER));
}

bool inner_cgroup_is_freed(void)
{
	FILE *file = open_text(GROUP "/cgroup.stat");
	char line[128];
	long dying = -1;

	while (fgets(line, sizeof(line), file))
		if (sscanf(line, "nr_dying_descendants %ld", &dying) == 1)
			break;
	fclose(file);
	if (dying < 0)
		die("cgroup.stat does not count dying cgroups");
	return dying == 0;
}

static int program_type(enum bpf_attach_type hook)
{
	if (hook == BPF_CGROUP_INET_INGRESS || hook == BPF_CGROUP_INET_EGRESS)
		return BPF_PROG_TYPE_CGROUP_SKB;
	if (hook == BPF_CGROUP_INET_SOCK_CREATE || hook == BPF_CGROUP_INET_SOCK_RELEASE ||
	    hook == BPF_CGROUP_INET4_POST_BIND)
		return BPF_PROG_TYPE_CGROUP_SOCK;
	return BPF_PROG_TYPE_CGROUP_SOCK_ADDR;
}

/* The link's descriptor keeps the program attached until the test's process ends. */
static void attach(enum bpf_attach_type hook, const struct bpf_insn *code, int length)
{
	union bpf_attr load = {}, link = {};

	load.prog_type = program_type(hook);
	load.expected_attach_type = hook;
	load.insns = (uintptr_t)code;
	load.insn_cnt = length;
	load.license = (uintptr_t)"GPL";
	link.link_create.prog_fd = must(bpf(BPF_PROG_LOAD, &load));
	link.link_create.target_fd = must(open(GROUP, O_RDONLY));
	link.link_create.attach_type = hook;
	must(bpf(BPF_LINK_CREATE, &link));
}

volatile struct sighting *watch_fields(enum bpf_attach_type hook, int verdict, const int *offsets,
				       int count)
{
	struct bpf_insn code[16 + 2 * MAX_FIELDS], *next = code;
	union bpf_attr array = {};
	struct sighting *seen;
	int map;

	array.map_type = BPF_MAP_TYPE_ARRAY;
	array.map_flags = BPF_F_MMAPABLE;
	array.key_size = sizeof(int);
	array.value_size = sizeof(*seen);
	array.max_entries = 1;
	map = must(bpf(BPF_MAP_CREATE, &array));
	seen = (void *)must((long)mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_SHARED, map, 0));
	seen->verdict = verdict;

	/* Register 1 is the context, and register 2 the sighting. */
	*next++ = INSN(BPF_LD | BPF_DW | BPF_IMM, 2, BPF_PSEUDO_MAP_VALUE, 0, map);
	*next++ = INSN(0, 0, 0, 0, 0);
	for (int i = 0; i < count; i++) {
		*next++ = LOAD(BPF_W, 3, 1, offsets[i]);
		*next++ = STORE(2, SEEN(fields[i]), 3);
	}
	if (program_type(hook) == BPF_PROG_TYPE_CGROUP_SKB) {
		*next++ = LOAD(BPF_DW, 3, 1, offsetof(struct __sk_buff, sk));
		*next++ = INSN(BPF_JMP | BPF_JEQ, 3, 0, 2, 0);
		*next++ = LOAD(BPF_W, 3, 3, offsetof(struct bpf_sock, state));
		*next++ = STORE(2, SEEN(state), 3);
	}
	*next++ = SET(0, 1);
	*next++ = INSN(BPF_STX | BPF_ATOMIC | BPF_W, 2, 0, SEEN(runs), BPF_ADD);
	/* The programs that read a name may not refuse. */
	if (hook != BPF_CGROUP_INET4_GETSOCKNAME && hook != BPF_CGROUP_INET4_GETPEERNAME) {
		*next++ = LOAD(BPF_W, 0, 2, SEEN(verdict));
		*next++ = INSN(BPF_ALU64 | BPF_AND, 0, 0, 0, 1);
	}
	*next++ = EXIT;
	attach(hook, code, next - code);
	return seen;
}

void redirect_connects(uint16_t port)
{
	struct bpf_insn code[] = {
		SET(2, htons(port)),
		STORE(1, offsetof(struct bpf_sock_addr, user_port), 2),
		SET(0, ALLOW),
		EXIT,
	};

	attach(BPF_CGROUP_INET4_CONNECT, code, sizeof(code) / sizeof(*code));
}

void bind_connects(struct sockaddr_in from)
{
	struct bpf_insn code[] = {
		PUSH(-16, from.sin_port << 16 | AF_INET),
		PUSH(-12, from.sin_addr.s_addr),
		PUSH(-8, 0),
		PUSH(-4, 0),
		INSN(BPF_ALU64 | BPF_MOV | BPF_X, 2, 10, 0, 0),
		INSN(BPF_ALU64 | BPF_ADD, 2, 0, 0, -16),
		SET(3, sizeof(from)),
		INSN(BPF_JMP | BPF_CALL, 0, 0, 0, BPF_FUNC_bind),
		SET(0, ALLOW),
		EXIT,
	};

	attach(BPF_CGROUP_INET4_CONNECT, code, sizeof(code) / sizeof(*code));
}
