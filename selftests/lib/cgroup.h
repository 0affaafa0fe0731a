/* SPDX-License-Identifier: GPL-2.0 */
/* One cgroup for each test, and small BPF programs to attach to it. */
#ifndef SELFTESTS_CGROUP_H
#define SELFTESTS_CGROUP_H

#include <linux/bpf.h>
#include <stddef.h>

#include "common.h"

/* Call before the harness forks. Return: why there can be no such tests here, or NULL. */
const char *cgroups_start(void);
void cgroup_create(void);
void cgroup_remove(void);
/* A socket belongs to the cgroup that this process was in when it made the socket. */
void cgroup_enter(void);
void cgroup_leave(void);
int cgroup_socket(int proto);
void cgroup_limit_memory(long bytes);
/* Bytes charged to it. */
long cgroup_memory(void);

/* A cgroup below it. Once this is made, no process can be in the outer one. */
void inner_cgroup_create(void);
void inner_cgroup_enter(void);
void inner_cgroup_remove(void);
/* A removed cgroup stays in memory until the last reference to it has gone. */
bool inner_cgroup_is_freed(void);

#define MAX_FIELDS	8

/* What a program has seen. A test may change the verdict at any time. */
struct sighting {
	uint32_t verdict;
	uint32_t runs;
	uint32_t state;			/* of the socket, for a packet's program */
	uint32_t fields[MAX_FIELDS];
};

enum { DENY, ALLOW };

/* Attach a program that records these 32-bit fields of its context, given by offset. */
#define watch(hook, verdict, ...) watch_fields(hook, verdict, (int[]){ __VA_ARGS__ },	\
					       sizeof((int[]){ __VA_ARGS__ }) / sizeof(int))
volatile struct sighting *watch_fields(enum bpf_attach_type hook, int verdict, const int *offsets,
				       int count);
/* Attach a connect4 program that changes the port. */
void redirect_connects(uint16_t port);
/* Attach a connect4 program that calls bpf_bind(). */
void bind_connects(struct sockaddr_in from);

#endif
