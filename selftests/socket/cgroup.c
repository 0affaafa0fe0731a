// SPDX-License-Identifier: GPL-2.0
/* A cgroup's programs and its memory accounting reach a connection for as long as it lasts. */
#include <linux/sock_diag.h>
#include <net/if.h>

#include "cgroup.h"
#include "idle.h"
#include "knob.h"
#include "socket_harness.h"

#define KB		1024
#define TRACING		"/sys/kernel/tracing/"
#define SKB(field)	offsetof(struct __sk_buff, field)
#define SOCK(field)	offsetof(struct bpf_sock, field)
#define ADDR(field)	offsetof(struct bpf_sock_addr, field)

/* self->fd is in the cgroup. self->server is Linux's listener at self->addr, outside it. */
FIXTURE(both) {
	int fd, server;
	struct sockaddr_in addr;
};

FIXTURE_VARIANT(both) {
	int proto, peer;
};

ADD_BOTH_PROTOCOLS(both);

FIXTURE_SETUP(both)
{
	cgroup_create();
	self->fd = cgroup_socket(variant->proto);
	self->server = stream_socket(IPPROTO_TCP);
	self->addr = listen_on(self->server, "127.0.0.2");
}

FIXTURE_TEARDOWN_PARENT(both)
{
	cgroup_remove();
}

/* The same, for what Linux lacks or does differently. */
FIXTURE(own) {
	int fd, server;
	struct sockaddr_in addr;
};

FIXTURE_SETUP(own)
{
	cgroup_create();
	self->fd = cgroup_socket(IPPROTO_SOCKLOCK);
	self->server = listener(IPPROTO_TCP);
	self->addr = local_name(self->server);
}

FIXTURE_TEARDOWN_PARENT(own)
{
	restore_knobs();
	cgroup_remove();
}

/* Connect @fd to @server. Return: the other end. */
static int dial(int fd, int server)
{
	must(connect_addr(fd, local_name(server)));
	return must(accept(server, NULL, NULL));
}

/* Does the sender try again, with nothing reaching @peer, until the program relents? */
static bool is_held_back(volatile struct sighting *program, int peer)
{
	uint32_t before = program->runs;
	bool held = eventually(program->runs > before || events_now(peer) & POLLIN) &&
		    !(events_now(peer) & POLLIN);

	program->verdict = ALLOW;
	return held;
}

TEST_F(both, egress_holds_data_after_close)
{
	int peer = dial(self->fd, self->server);
	volatile struct sighting *egress = watch(BPF_CGROUP_INET_EGRESS, DENY);

	send_pattern(self->fd, 100, 0);
	close(self->fd);
	EXPECT_TRUE(is_held_back(egress, peer));
	EXPECT_TRUE(recv_pattern(peer, 100, 0));
}

TEST_F(both, egress_holds_a_fin_after_close)
{
	int peer = dial(self->fd, self->server);
	volatile struct sighting *egress = watch(BPF_CGROUP_INET_EGRESS, DENY);

	close(self->fd);
	EXPECT_TRUE(is_held_back(egress, peer));
	EXPECT_TRUE(await(peer, POLLRDHUP) & POLLRDHUP);
}

TEST_F(both, packet_programs_read_device_names_and_state)
{
	int peer = dial(self->fd, self->server);
	struct sockaddr_in ours = local_name(self->fd);
	volatile struct sighting *seen[2];

	for (int i = 0; i < 2; i++)
		seen[i] = watch(i ? BPF_CGROUP_INET_EGRESS : BPF_CGROUP_INET_INGRESS, ALLOW,
				SKB(ifindex), SKB(local_ip4), SKB(local_port), SKB(remote_ip4),
				SKB(remote_port));
	ASSERT_TRUE(talks(self->fd, peer));
	for (int i = 0; i < 2; i++) {
		EXPECT_EQ(if_nametoindex("lo"), seen[i]->fields[0]);
		EXPECT_EQ(ours.sin_addr.s_addr, seen[i]->fields[1]);
		EXPECT_EQ(ntohs(ours.sin_port), seen[i]->fields[2]);
		EXPECT_EQ(self->addr.sin_addr.s_addr, seen[i]->fields[3]);
		EXPECT_EQ(ntohs(self->addr.sin_port), ntohl(seen[i]->fields[4]));
		EXPECT_EQ(BPF_TCP_ESTABLISHED, seen[i]->state);
	}
}

TEST_F(both, handshake_is_the_listeners_and_the_rest_is_the_childs)
{
	volatile struct sighting *ingress = watch(BPF_CGROUP_INET_INGRESS, ALLOW, SKB(remote_port));
	int client = connect_to(IPPROTO_TCP, listen_on(self->fd, "127.0.0.1")), child;

	await(self->fd, POLLIN);
	EXPECT_EQ(2, ingress->runs);
	EXPECT_EQ(BPF_TCP_LISTEN, ingress->state);

	/* Before accept(), and then after one from outside the cgroup. */
	ingress->verdict = DENY;
	send_pattern(client, 1, 0);
	ASSERT_TRUE(eventually(ingress->runs > 2 || !ioctl_int(client, SIOCOUTQ)));
	EXPECT_EQ(BPF_TCP_ESTABLISHED, ingress->state);
	EXPECT_EQ(local_port(client), ntohl(ingress->fields[0]));
	child = must(accept(self->fd, NULL, NULL));
	EXPECT_TRUE(is_held_back(ingress, child));
	EXPECT_TRUE(recv_pattern(child, 1, 0));
}

TEST_F(both, each_call_runs_its_own_programs_once)
{
	volatile struct sighting *create = watch(BPF_CGROUP_INET_SOCK_CREATE, ALLOW),
		*bind4 = watch(BPF_CGROUP_INET4_BIND, ALLOW),
		*bound = watch(BPF_CGROUP_INET4_POST_BIND, ALLOW, SOCK(src_port)),
		*connect4 = watch(BPF_CGROUP_INET4_CONNECT, ALLOW, ADDR(user_port)),
		*name = watch(BPF_CGROUP_INET4_GETSOCKNAME, ALLOW),
		*peer = watch(BPF_CGROUP_INET4_GETPEERNAME, ALLOW),
		*release = watch(BPF_CGROUP_INET_SOCK_RELEASE, ALLOW);
	int fd;

	cgroup_enter();
	fd = connect_to(variant->proto, self->addr);
	must(listen(stream_socket(variant->proto), 1));
	EXPECT_EQ(2, create->runs);
	EXPECT_EQ(1, connect4->runs);
	EXPECT_EQ(self->addr.sin_port, connect4->fields[0]);
	EXPECT_EQ(0, bind4->runs + bound->runs);

	must(bind_addr(self->fd, ipv4("127.0.0.1", 0)));
	EXPECT_EQ(1, bind4->runs);
	EXPECT_EQ(1, bound->runs);
	EXPECT_EQ(local_port(self->fd), bound->fields[0]);
	EXPECT_EQ(0, peer->runs);
	name->runs = 0;
	local_name(fd);
	peer_name(fd);
	EXPECT_EQ(1, name->runs);
	EXPECT_EQ(1, peer->runs);
	EXPECT_EQ(0, release->runs);
	close(fd);
	EXPECT_EQ(1, release->runs);
}

TEST_F(both, programs_refuse_calls)
{
	volatile struct sighting *bind4 = watch(BPF_CGROUP_INET4_BIND, DENY),
		*bound = watch(BPF_CGROUP_INET4_POST_BIND, DENY),
		*connect4 = watch(BPF_CGROUP_INET4_CONNECT, DENY);
	struct sockaddr_in addr = ipv4("127.0.0.1", 4000 + variant->proto);

	EXPECT_FAILS(EPERM, bind_addr(self->fd, addr));
	bind4->verdict = ALLOW;
	EXPECT_FAILS(EPERM, bind_addr(self->fd, addr));
	bound->verdict = ALLOW;
	EXPECT_OK(bind_addr(self->fd, addr));
	EXPECT_FAILS(EPERM, connect_addr(self->fd, self->addr));
	connect4->verdict = ALLOW;
	EXPECT_OK(connect_addr(self->fd, self->addr));

	watch(BPF_CGROUP_INET_SOCK_CREATE, DENY);
	cgroup_enter();
	EXPECT_FAILS(EPERM, socket(AF_INET, SOCK_STREAM, variant->proto));
}

TEST_F(both, connect4_chooses_both_ends)
{
	struct sockaddr_in from = ipv4("127.0.0.3", 5000 + variant->proto);

	redirect_connects(ntohs(self->addr.sin_port));
	bind_connects(from);
	ASSERT_EQ(0, connect_addr(self->fd, ipv4("127.0.0.2", 1)));
	EXPECT_TRUE(same_name(self->addr, peer_name(self->fd)));
	EXPECT_TRUE(same_name(from, peer_name(must(accept(self->server, NULL, NULL)))));
}

/* Send until the receiver's window is closed. Return: how much was queued. */
static size_t flood(int fd)
{
	static char buf[512 * KB];
	size_t sent;

	fill_pattern(buf, sizeof(buf), 0);
	set_int(fd, SOL_SOCKET, SO_SNDBUFFORCE, sizeof(buf));
	sent = must(send(fd, buf, sizeof(buf), MSG_DONTWAIT));
	eventually(!ioctl_int(fd, SIOCOUTQ) || info_of(fd).tcpi_backoff ||
		   info_of(fd).tcpi_total_retrans);
	return sent;
}

static uint32_t meminfo(int fd, int field)
{
	uint32_t info[SK_MEMINFO_VARS];
	socklen_t len = sizeof(info);

	must(getsockopt(fd, SOL_SOCKET, SO_MEMINFO, info, &len));
	return info[field];
}

/* The cgroup's count moves in batches of 256 KB for each CPU. */
TEST_F(both, unread_data_is_charged_until_it_is_read)
{
	long before = cgroup_memory(), unread = 0;
	size_t sent[6];
	int fds[6];

	for (int i = 0; i < ARRAY_SIZE(fds); i++) {
		fds[i] = cgroup_socket(variant->proto);
		set_int(fds[i], SOL_SOCKET, SO_RCVBUFFORCE, 1024 * KB);
		sent[i] = flood(dial(fds[i], self->server));
		unread += ioctl_int(fds[i], SIOCINQ);
	}
	EXPECT_GT(unread, 2048 * KB);
	EXPECT_GE(cgroup_memory(), unread);
	for (int i = 0; i < ARRAY_SIZE(fds); i++)
		EXPECT_TRUE(recv_pattern(fds[i], sent[i], 0));
	EXPECT_LT(cgroup_memory(), before + unread / 2);
}

TEST_F(both, unsent_data_is_charged_after_close)
{
	long before = cgroup_memory();
	size_t sent = fill(self->fd, dial(self->fd, self->server));

	close(self->fd);
	EXPECT_GT(cgroup_memory(), before + (long)sent / 8);
}

/* Linux 6.1 sets these without asking us, and SO_RESERVE_MEM there moves a sock's charge. */
TEST_F(own, no_generic_option_drops_the_charge_or_the_data)
{
	int peer = dial(self->fd, self->server);
	size_t sent;

	set_now(peer, SO_RCVBUF, 4096);
	sent = flood(self->fd);
	ASSERT_GT(ioctl_int(self->fd, SIOCOUTQ), 400 * KB);
	try_every_generic_option(self->fd);
	EXPECT_GE(cgroup_memory(), ioctl_int(self->fd, SIOCOUTQ));

	set_now(peer, SO_RCVBUF, 128 * KB);
	EXPECT_TRUE(recv_pattern(peer, sent, 0));
	EXPECT_EQ(0, meminfo(self->fd, SK_MEMINFO_FWD_ALLOC));
}

/* Generic code may give back whatever a sock has been charged and does not use. */
TEST_F(both, data_is_not_counted_as_slack)
{
	dial(self->fd, self->server);
	flood(self->fd);
	EXPECT_LT(meminfo(self->fd, SK_MEMINFO_FWD_ALLOC), 64 * KB);
}

TEST_F(both, accept_charges_its_caller)
{
	int server = listener(variant->proto), client, child;
	long before = cgroup_memory();

	set_now(server, SO_RCVBUFFORCE, 1024 * KB);
	client = connect_to(IPPROTO_TCP, local_name(server));
	flood(client);
	cgroup_enter();
	child = must(accept(server, NULL, NULL));
	cgroup_leave();
	ASSERT_EQ(512 * KB, ioctl_int(child, SIOCINQ));
	EXPECT_GT(cgroup_memory(), before + 256 * KB);
}

/* Any page that we touched inside would keep the cgroup too, so a process of its own enters. */
static void accept_and_close_in(void (*listeners)(void), void (*acceptors)(void), int proto)
{
	pid_t child = must(fork());
	int server, client;

	if (child) {
		if (reap(child))
			die("the accepting process has failed");
		return;
	}
	listeners();
	server = listener(proto);
	cgroup_leave();
	client = connect_to(IPPROTO_TCP, local_name(server));
	await(server, POLLIN);
	acceptors();
	abort_connection(must(accept(server, NULL, NULL)));
	close(client);
	_exit(0);
}

/* A child's sock has a reference to its listener's cgroup, and then to its acceptor's. */
TEST_F(both, closed_child_lets_go_of_both_cgroups)
{
	inner_cgroup_create();
	accept_and_close_in(inner_cgroup_enter, cgroup_leave, variant->proto);
	accept_and_close_in(cgroup_leave, inner_cgroup_enter, variant->proto);
	inner_cgroup_remove();
	/* This frees the pages that wait in each CPU's batches. */
	write_file("/proc/sys/vm/drop_caches", "1");
	EXPECT_TRUE(eventually(inner_cgroup_is_freed()));
}

/* The event reads fields of the protocol that nothing else does. */
TEST_F(own, refused_charge_can_be_traced)
{
	int peer = dial(self->fd, self->server);
	char line[512];
	bool traced = false;
	FILE *trace;

	if (access(TRACING "events/sock", F_OK))
		SKIP(return, "the kernel has no events for sockets");
	set_knob(TRACING "events/sock/sock_exceed_buf_limit/enable", 1);
	write_file(TRACING "trace", "\n");
	cgroup_limit_memory(128 * KB);
	fill(self->fd, peer);

	trace = open_text(TRACING "trace");
	while (!traced && fgets(line, sizeof(line), trace))
		traced = strstr(line, "sock_exceed_buf_limit: proto:SOCKLOCK");
	EXPECT_TRUE(traced);
}

/* Linux takes it all, and leaves the rest to the OOM killer. */
TEST_F(own, memory_limit_bounds_unread_data_and_loses_none)
{
	const int limit = 1024 * KB;
	int fds[6], unread = 0;
	size_t sent[6];

	cgroup_limit_memory(limit);
	for (int i = 0; i < ARRAY_SIZE(fds); i++)
		fds[i] = cgroup_socket(IPPROTO_SOCKLOCK);
	for (int i = 0; i < ARRAY_SIZE(fds); i++) {
		sent[i] = flood(dial(fds[i], self->server));
		unread += ioctl_int(fds[i], SIOCINQ);
	}
	/* Each socket may always hold one segment. */
	EXPECT_LE(unread, limit * 5 / 4 + ARRAY_SIZE(fds) * 64 * KB);
	cgroup_limit_memory(64 * limit);
	for (int i = 0; i < ARRAY_SIZE(fds); i++)
		EXPECT_TRUE(recv_pattern(fds[i], sent[i], 0));
}

TEST_F(own, segment_that_a_socket_may_always_hold_is_charged)
{
	long unread = 0;

	set_knob(PARAMETER("max_buffer_kb"), 0);
	for (int i = 0; i < 40; i++) {
		int fd = cgroup_socket(IPPROTO_SOCKLOCK);

		send_pattern(dial(fd, self->server), 30 * KB, 0);
		await(fd, POLLIN);
		unread += ioctl_int(fd, SIOCINQ);
	}
	EXPECT_GT(unread, 1024 * KB);
	EXPECT_GE(cgroup_memory(), unread);
}

TEST_F(own, parked_connection_keeps_its_cgroup)
{
	int peer = dial(self->fd, self->server);
	volatile struct sighting *egress = watch(BPF_CGROUP_INET_EGRESS, DENY);

	send_pattern(self->fd, 100, 0);
	park(self->fd, LONG_IDLE_MS);
	EXPECT_TRUE(is_held_back(egress, peer));
	EXPECT_TRUE(recv_pattern(peer, 100, 0));
}

/* As in TIME-WAIT, it has no sock for a program to run on. */
TEST_F(own, parked_connection_leaves_its_cgroup_when_all_is_acknowledged)
{
	int peer = dial(self->fd, self->server);
	volatile struct sighting *egress = watch(BPF_CGROUP_INET_EGRESS, DENY);

	park(self->fd, 1);
	EXPECT_TRUE(await(peer, POLLRDHUP) & POLLRDHUP);
	EXPECT_EQ(0, egress->runs);
}

TEST_F(own, take_is_a_connect_by_the_takers_cgroup)
{
	volatile struct sighting *connect4 = watch(BPF_CGROUP_INET4_CONNECT, DENY),
		*egress = watch(BPF_CGROUP_INET_EGRESS, DENY);
	int fd = stream_socket(IPPROTO_SOCKLOCK), peer = dial(fd, self->server);

	park(fd, LONG_IDLE_MS);
	cgroup_enter();
	EXPECT_EQ(-EPERM, take(self->fd, self->addr));
	connect4->verdict = ALLOW;
	fd = must(take(self->fd, self->addr));
	send_pattern(fd, 100, 0);
	close(fd);
	EXPECT_TRUE(is_held_back(egress, peer));
}

TEST_F(own, take_obeys_the_address_that_connect4_binds)
{
	int fd = stream_socket(IPPROTO_SOCKLOCK);

	dial(fd, self->server);
	park(fd, LONG_IDLE_MS);
	bind_connects(ipv4("127.0.0.3", 0));
	cgroup_enter();
	EXPECT_EQ(-ENOENT, take(self->fd, self->addr));
	cgroup_leave();
	EXPECT_GE(take(self->fd, self->addr), 0);
}

int main(int argc, char **argv)
{
	const char *obstacle;

	require_module();
	obstacle = cgroups_start();
	if (obstacle) {
		printf("TAP version 13\n1..0 # SKIP %s\n", obstacle);
		return KSFT_SKIP;
	}
	return run_in_netns(argc, argv);
}
