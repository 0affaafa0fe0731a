// SPDX-License-Identifier: GPL-2.0
/* The pool as a program sees it. Its races are forced in module/tests/pool.c. */
#include <sched.h>
#include <sys/resource.h>
#include <sys/sendfile.h>

#include "idle.h"
#include "race_harness.h"
#include "rules.h"

#define CPU1_ONLINE	"/sys/devices/system/cpu/cpu1/online"
#define SHORT_IDLE_MS	200

/* @fd is connected to @peer, which @server at @addr accepted. Takes go through @any. */
FIXTURE(pool) {
	int any, server, fd, peer;
	struct sockaddr_in addr;
	uint64_t id;
};

/* Make another connection the current one. */
static void dial(FIXTURE_DATA(pool) * self)
{
	self->fd = connect_to(IPPROTO_SOCKLOCK, self->addr);
	self->peer = must(accept(self->server, NULL, NULL));
	self->id = socket_id(self->fd);
}

FIXTURE_SETUP(pool)
{
	begin_race();
	self->any = stream_socket(IPPROTO_SOCKLOCK);
	self->server = listener(IPPROTO_TCP);
	self->addr = local_name(self->server);
	dial(self);
}

FIXTURE_TEARDOWN(pool)
{
	EXPECT_TRUE(all_freed());
	EXPECT_EQ(0, counter("parked"));
	EXPECT_EQ(counter("pool_parks"),
		  counter("pool_takes") + counter("pool_expired") + counter("pool_ended"));
	restore_knobs();
}

static void mark(int fd)
{
	set_int(fd, SOL_SOCKLOCK, SOCKLOCK_PARK, LONG_IDLE_MS);
}

static int mark_of(int fd)
{
	return get_int(fd, SOL_SOCKLOCK, SOCKLOCK_PARK);
}

/* Returns the id of what a take gives, or 0. The descriptor becomes self->fd. */
static uint64_t taken(FIXTURE_DATA(pool) * self)
{
	long long busy;

	/* A delayed ACK from the peer may be running on it just now. */
	do {
		busy = counter("pool_busy");
		self->fd = take(self->any, self->addr);
	} while (self->fd == -ENOENT && counter("pool_busy") != busy);
	if (self->fd < 0 && self->fd != -ENOENT)
		die("taking: %s", strerror(-self->fd));
	return self->fd < 0 ? 0 : socket_id(self->fd);
}

/* Read to the end. Returns 0 after a FIN, or the error. */
static int ending(int peer)
{
	char buf[64];
	ssize_t n;

	set_timeout(peer, SO_RCVTIMEO, PATIENCE_MS);
	do {
		n = recv(peer, buf, sizeof(buf), 0);
	} while (n > 0);
	return errno_of(n);
}

/* Close it. Returns ending() at the peer, or -1 if it was parked instead. */
static int close_as_usual(FIXTURE_DATA(pool) * self)
{
	long long parks = counter("pool_parks");

	close(self->fd);
	return counter("pool_parks") == parks ? ending(self->peer) : -1;
}

static bool has_two_cpus(void)
{
	cpu_set_t set;

	must(sched_getaffinity(0, sizeof(set), &set));
	return CPU_ISSET(0, &set) && CPU_ISSET(1, &set);
}

static int this_netns(void)
{
	return must(open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC));
}

/* The mark */

TEST_F(pool, mark_reads_back_and_does_not_park)
{
	EXPECT_EQ(0, mark_of(self->fd));
	mark(self->fd);
	EXPECT_EQ(LONG_IDLE_MS, mark_of(self->fd));
	set_int(self->fd, SOL_SOCKLOCK, SOCKLOCK_PARK, SOCKLOCK_PARK_MAX_MS);
	events_now(self->fd);
	ioctl_int(self->fd, SIOCINQ);
	EXPECT_EQ(SOCKLOCK_PARK_MAX_MS, mark_of(self->fd));
	EXPECT_EQ(0, taken(self));
}

TEST_F(pool, mark_refuses_bad_values_and_keeps_the_old)
{
	char one = 1;

	mark(self->fd);
	EXPECT_EQ(EINVAL, errno_of(try_int(self->fd, SOL_SOCKLOCK, SOCKLOCK_PARK, -1)));
	EXPECT_EQ(EINVAL, errno_of(try_int(self->fd, SOL_SOCKLOCK, SOCKLOCK_PARK,
					   SOCKLOCK_PARK_MAX_MS + 1)));
	EXPECT_EQ(EINVAL, errno_of(setsockopt(self->fd, SOL_SOCKLOCK, SOCKLOCK_PARK, &one, 1)));
	EXPECT_EQ(EFAULT, errno_of(setsockopt(self->fd, SOL_SOCKLOCK, SOCKLOCK_PARK, bad_pointer(),
					      sizeof(int))));
	EXPECT_EQ(LONG_IDLE_MS, mark_of(self->fd));
}

TEST_F(pool, mark_needs_a_connection)
{
	int opening = stream_socket(IPPROTO_SOCKLOCK);
	int fds[] = { self->any, listener(IPPROTO_SOCKLOCK), opening, self->fd };

	start_connect(opening, local_name(full_listener(IPPROTO_TCP)));
	abort_connection(self->peer);
	await(self->fd, 0);
	for (int i = 0; i < COUNT(fds); i++)
		EXPECT_EQ(ENOTCONN, errno_of(try_int(fds[i], SOL_SOCKLOCK, SOCKLOCK_PARK, 1)));
}

TEST_F(pool, zero_clears_the_mark)
{
	mark(self->fd);
	set_int(self->fd, SOL_SOCKLOCK, SOCKLOCK_PARK, 0);
	EXPECT_EQ(0, close_as_usual(self));
}

TEST_F(pool, send_clears_the_mark)
{
	mark(self->fd);
	send_pattern(self->fd, 1, 0);
	EXPECT_EQ(0, mark_of(self->fd));
	EXPECT_EQ(0, close_as_usual(self));
}

TEST_F(pool, sendfile_clears_the_mark)
{
	FILE *file = tmpfile();
	off_t start = 0;

	ASSERT_EQ(1, write(fileno(file), "x", 1));
	mark(self->fd);
	ASSERT_EQ(1, sendfile(self->fd, fileno(file), &start, 1));
	EXPECT_EQ(0, close_as_usual(self));
}

TEST_F(pool, receive_clears_the_mark_even_if_it_gets_nothing)
{
	char byte;

	mark(self->fd);
	EXPECT_EQ(EAGAIN, errno_of(recv(self->fd, &byte, 1, MSG_DONTWAIT)));
	EXPECT_EQ(0, close_as_usual(self));
}

TEST_F(pool, receive_that_was_asleep_clears_the_mark)
{
	struct call reader = { call_recv, self->fd };

	ASSERT_TRUE(blocks(&reader));
	mark(self->fd);
	send_pattern(self->peer, 1, 0);
	ASSERT_EQ(1, finish(&reader));
	EXPECT_EQ(0, close_as_usual(self));
}

TEST_F(pool, disconnect_clears_the_mark)
{
	mark(self->fd);
	must(disconnect(self->fd));
	must(connect_addr(self->fd, self->addr));
	self->peer = must(accept(self->server, NULL, NULL));
	EXPECT_EQ(0, close_as_usual(self));
}

/* The close */

TEST_F(pool, only_the_last_close_parks)
{
	int copy = must(dup(self->fd));

	park(self->fd, LONG_IDLE_MS);
	EXPECT_EQ(0, taken(self));
	close(copy);
	EXPECT_EQ(1, counter("parked"));
	EXPECT_EQ(self->id, taken(self));
	EXPECT_EQ(0, counter("parked"));
}

TEST_F(pool, exit_parks_for_another_process)
{
	pid_t child = must(fork());

	if (!child) {
		mark(connect_to(IPPROTO_SOCKLOCK, self->addr));
		_exit(0);
	}
	ASSERT_EQ(0, reap(child));
	ASSERT_NE(0, taken(self));
	EXPECT_TRUE(talks(self->fd, must(accept(self->server, NULL, NULL))));
}

TEST_F(pool, unread_data_is_closed_with_a_reset)
{
	send_pattern(self->peer, 1, 0);
	ASSERT_TRUE(await_unread(self->fd, 1));
	mark(self->fd);
	EXPECT_EQ(ECONNRESET, close_as_usual(self));
}

TEST_F(pool, any_shutdown_is_closed_as_usual)
{
	for (int how = SHUT_RD; how <= SHUT_RDWR; how++) {
		dial(self);
		mark(self->fd);
		must(shutdown(self->fd, how));
		EXPECT_EQ(0, close_as_usual(self));
	}
	dial(self);
	mark(self->fd);
	must(shutdown(self->peer, SHUT_WR));
	ASSERT_TRUE(await(self->fd, POLLRDHUP));
	EXPECT_EQ(0, close_as_usual(self));
}

TEST_F(pool, zero_linger_still_resets)
{
	mark(self->fd);
	set_linger(self->fd, 0);
	EXPECT_EQ(ECONNRESET, close_as_usual(self));
}

TEST_F(pool, corked_data_goes_out)
{
	set_int(self->fd, SOL_TCP, TCP_CORK, 1);
	send_pattern(self->fd, 10, 0);
	park(self->fd, LONG_IDLE_MS);
	EXPECT_TRUE(recv_pattern(self->peer, 10, 0));
	EXPECT_EQ(self->id, taken(self));
}

TEST_F(pool, past_the_limit_is_closed_as_usual)
{
	set_knob(PARAMETER("max_parked"), 2);
	for (int i = 0; i < 2; i++) {
		park(self->fd, LONG_IDLE_MS);
		dial(self);
	}
	mark(self->fd);
	EXPECT_EQ(0, close_as_usual(self));
	EXPECT_EQ(2, counter("parked"));
	EXPECT_EQ(1, counter("pool_overflows"));

	/* A take makes room. */
	ASSERT_NE(0, taken(self));
	dial(self);
	park(self->fd, LONG_IDLE_MS);
	EXPECT_EQ(self->id, taken(self));
}

/* The take */

TEST_F(pool, take_continues_the_same_connection)
{
	struct sockaddr_in name = local_name(self->fd);

	for (int i = 0; i < 3; i++) {
		park(self->fd, LONG_IDLE_MS);
		ASSERT_EQ(self->id, taken(self));
		EXPECT_EQ(POLLOUT, events_now(self->fd));
		EXPECT_TRUE(talks(self->fd, self->peer));
	}
	EXPECT_TRUE(same_name(name, local_name(self->fd)));
	EXPECT_TRUE(same_name(self->addr, peer_name(self->fd)));
	EXPECT_EQ(EISCONN, errno_of(connect_addr(self->fd, self->addr)));
	EXPECT_EQ(3, counter("pool_takes"));
	EXPECT_EQ(-ENOENT, take(self->any, self->addr));
	EXPECT_EQ(1, counter("pool_misses") - counter("pool_busy"));
}

TEST_F(pool, take_is_blocking_close_on_exec_and_unmarked)
{
	struct call reader = { call_recv };

	set_nonblocking(self->fd, true);
	set_nonblocking(self->any, true);
	park(self->fd, LONG_IDLE_MS);
	ASSERT_EQ(self->id, taken(self));
	EXPECT_EQ(FD_CLOEXEC, fcntl(self->fd, F_GETFD));
	EXPECT_EQ(O_RDWR, fcntl(self->fd, F_GETFL));
	EXPECT_EQ(0, mark_of(self->fd));

	reader.fd = self->fd;
	ASSERT_TRUE(blocks(&reader));
	send_pattern(self->peer, 1, 0);
	EXPECT_EQ(1, finish(&reader));
	EXPECT_EQ(0, close_as_usual(self));
}

TEST_F(pool, take_resets_options_but_for_the_path)
{
	static const struct {
		int level, name, value;
		bool kept;
	} options[] = {
		{ SOL_SOCKET, SO_KEEPALIVE, 1 },
		{ SOL_SOCKET, SO_RCVLOWAT, 9 },
		{ SOL_SOCKET, SO_SNDBUF, 9000 },
		{ SOL_SOCKET, SO_MARK, 9, true },
		{ SOL_SOCKET, SO_BINDTOIFINDEX, 1, true },
		{ SOL_IP, IP_TOS, 8 },
		{ SOL_TCP, TCP_NODELAY, 1 },
		{ SOL_TCP, TCP_CORK, 1 },
		{ SOL_TCP, TCP_KEEPIDLE, 99 },
		{ SOL_TCP, TCP_KEEPINTVL, 99 },
		{ SOL_TCP, TCP_KEEPCNT, 99 },
		{ SOL_TCP, TCP_USER_TIMEOUT, 99000 },
		{ SOL_SOCKLOCK, SOCKLOCK_TIMER_MODE, SOCKLOCK_TIMER_HANDOVER },
	};

	for (int i = 0; i < COUNT(options); i++)
		set_int(self->fd, options[i].level, options[i].name, options[i].value);
	apply_options(self->fd);
	park(self->fd, LONG_IDLE_MS);
	ASSERT_EQ(self->id, taken(self));
	for (int i = 0; i < COUNT(options); i++) {
		int fresh = get_int(self->any, options[i].level, options[i].name);

		EXPECT_EQ(options[i].kept ? options[i].value : fresh,
			  get_int(self->fd, options[i].level, options[i].name))
			TH_LOG("level %d, option %d", options[i].level, options[i].name);
	}
}

TEST_F(pool, take_forgets_that_the_port_was_named)
{
	struct sockaddr_in name = ipv4("127.0.0.1", 7000);
	long long ports = counter("ports");
	int fd = stream_socket(IPPROTO_SOCKLOCK);

	must(bind_addr(fd, name));
	must(connect_addr(fd, self->addr));
	self->id = park(fd, LONG_IDLE_MS);
	ASSERT_EQ(self->id, taken(self));
	must(disconnect(self->fd));
	EXPECT_TRUE(eventually(counter("ports") == ports));
}

TEST_F(pool, take_works_on_any_socket_of_the_module)
{
	int peer, connected = join(IPPROTO_SOCKLOCK, IPPROTO_TCP, &peer);

	park(self->fd, LONG_IDLE_MS);
	EXPECT_EQ(-ENOTTY, take(self->server, self->addr));
	park(must(take(listener(IPPROTO_SOCKLOCK), self->addr)), LONG_IDLE_MS);
	EXPECT_EQ(self->id, socket_id(must(take(connected, self->addr))));
	EXPECT_TRUE(talks(connected, peer));
}

TEST_F(pool, failed_take_loses_nothing)
{
	struct sockaddr_in family = self->addr, port = self->addr;
	struct rlimit old, none;

	park(self->fd, LONG_IDLE_MS);
	family.sin_family = AF_INET6;
	port.sin_port ^= htons(1);
	EXPECT_EQ(-EAFNOSUPPORT, take(self->any, family));
	EXPECT_EQ(-ENOENT, take(self->any, port));
	EXPECT_EQ(-ENOENT, take(self->any, ipv4("127.0.0.2", ntohs(self->addr.sin_port))));
	EXPECT_EQ(EFAULT, errno_of(ioctl(self->any, SOCKLOCK_IOC_TAKE, bad_pointer())));

	must(getrlimit(RLIMIT_NOFILE, &old));
	none = (struct rlimit){ 0, old.rlim_max };
	must(setrlimit(RLIMIT_NOFILE, &none));
	EXPECT_EQ(-EMFILE, take(self->any, self->addr));
	must(setrlimit(RLIMIT_NOFILE, &old));

	/* The number that close() freed is still the lowest. */
	EXPECT_EQ(self->fd, take(self->any, self->addr));
	EXPECT_EQ(2, counter("sockets"));
}

TEST_F(pool, take_tries_own_cpu_first_and_newest_first)
{
	if (!has_two_cpus())
		SKIP(return, "needs CPUs 0 and 1");
	for (int cpu = 0; cpu < 2; cpu++) {
		uint64_t ids[4];

		/* Two on this CPU, then two newer ones on the other. */
		for (int i = 0; i < 4; i++) {
			pin_to_cpu(cpu ^ i / 2);
			dial(self);
			ids[i] = park(self->fd, LONG_IDLE_MS);
		}
		pin_to_cpu(cpu);
		for (int i = 0; i < 4; i++)
			EXPECT_EQ(ids[i ^ 1], taken(self));
	}
	EXPECT_EQ(4, counter("pool_takeovers"));
}

TEST_F(pool, only_the_same_user_takes)
{
	act_as(ALICE);
	mark(self->fd);
	act_as(BOB);
	close(self->fd);
	EXPECT_EQ(0, taken(self));
	act_as(0);
	EXPECT_EQ(0, taken(self));
	act_as(ALICE);
	EXPECT_EQ(self->id, taken(self));
	act_as(0);
}

TEST_F(pool, only_the_same_namespace_takes)
{
	int home = this_netns(), away;

	park(self->fd, LONG_IDLE_MS);
	enter_netns();
	away = stream_socket(IPPROTO_SOCKLOCK);
	EXPECT_EQ(-ENOENT, take(away, self->addr));
	EXPECT_EQ(-ENOENT, take(self->any, self->addr));
	must(setns(home, CLONE_NEWNET));
	EXPECT_EQ(-ENOENT, take(away, self->addr));
	EXPECT_EQ(self->id, taken(self));
}

TEST_F(pool, policy_refuses_a_take_as_it_does_a_connect)
{
	char path[SOCKLOCK_PATH_MAX];

	park(self->fd, LONG_IDLE_MS);
	sprintf(path, "/connect/127.0.0.1/%d", ntohs(self->addr.sin_port));
	set_rule(self->any, path, SOCKLOCK_DENY);
	EXPECT_EQ(EACCES, errno_of(connect_addr(stream_socket(IPPROTO_SOCKLOCK), self->addr)));
	EXPECT_EQ(-EACCES, take(self->any, self->addr));
	forget_rule(self->any, path);
	EXPECT_EQ(self->id, taken(self));
}

/* While it is parked */

TEST_F(pool, expiry_closes_with_a_fin_and_not_early)
{
	uint64_t start = last_tick_ms();

	park(self->fd, SHORT_IDLE_MS);
	EXPECT_EQ(0, ending(self->peer));
	EXPECT_GE(now_ms() - start, SHORT_IDLE_MS - TICK_MS);
	EXPECT_EQ(1, counter("pool_expired"));
	EXPECT_EQ(0, taken(self));
}

TEST_F(pool, taken_connection_outlives_its_idle_time)
{
	int fd, peer, ms = SHORT_IDLE_MS / 2;

	/* On a slow machine it may expire first. */
	do {
		ms *= 2;
		ASSERT_LT(ms, PATIENCE_MS);
		dial(self);
		park(self->fd, ms);
	} while (!taken(self));
	fd = self->fd;
	peer = self->peer;

	/* One that is parked later, for longer, shows when that time has passed. */
	dial(self);
	park(self->fd, 2 * ms);
	EXPECT_EQ(0, ending(self->peer));
	EXPECT_TRUE(talks(fd, peer));
}

TEST_F(pool, data_ends_it_with_a_reset)
{
	park(self->fd, LONG_IDLE_MS);
	send_pattern(self->peer, 1, 0);
	EXPECT_EQ(ECONNRESET, ending(self->peer));
	EXPECT_EQ(1, counter("pool_ended"));
	EXPECT_EQ(0, taken(self));
}

/* Or its retransmission would be the next taker's reply. */
TEST_F(pool, data_ends_it_even_if_dropped)
{
	park(self->fd, LONG_IDLE_MS);
	set_knob(PARAMETER("max_buffer_kb"), 1);
	send_pattern(self->peer, 4000, 0);
	ASSERT_TRUE(eventually(counter("drop_memory_limit")));
	EXPECT_TRUE(eventually(counter("pool_ended")));
	EXPECT_EQ(0, taken(self));
}

TEST_F(pool, fin_ends_it_with_a_fin)
{
	park(self->fd, LONG_IDLE_MS);
	must(shutdown(self->peer, SHUT_WR));
	EXPECT_EQ(0, ending(self->peer));
	EXPECT_EQ(1, counter("pool_ended"));
	EXPECT_EQ(0, taken(self));
}

TEST_F(pool, reset_ends_it)
{
	park(self->fd, LONG_IDLE_MS);
	abort_connection(self->peer);
	EXPECT_TRUE(eventually(counter("pool_ended")));
	EXPECT_EQ(0, taken(self));
	EXPECT_EQ(0, counter("resets_out"));
}

TEST_F(pool, bare_ack_does_not_end_it)
{
	struct row row;

	deafen(self->peer);
	send_pattern(self->fd, 10, 0);
	park(self->fd, LONG_IDLE_MS);
	ASSERT_TRUE(find_row(self->id, &row) && row.send_q == 10);
	undeafen(self->peer);
	EXPECT_TRUE(recv_pattern(self->peer, 10, 0));
	ASSERT_TRUE(eventually(find_row(self->id, &row) && !row.send_q));
	ASSERT_EQ(self->id, taken(self));
	EXPECT_TRUE(talks(self->fd, self->peer));
}

TEST_F(pool, giving_up_on_the_peer_ends_it)
{
	deafen(self->peer);
	write_file("/proc/sys/net/ipv4/tcp_retries2", "1");
	send_pattern(self->fd, 10, 0);
	park(self->fd, LONG_IDLE_MS);
	EXPECT_TRUE(eventually(counter("pool_ended")));
	EXPECT_EQ(1, counter("timeouts"));
}

/* Nothing is stranded */

TEST_F(pool, offline_cpu_still_gives_ends_and_expires)
{
	int fin_peer, kept_peer = self->peer, ms = SHORT_IDLE_MS;
	long long expired;
	uint64_t kept;

	if (!has_two_cpus() || access(CPU1_ONLINE, W_OK))
		SKIP(return, "needs a CPU 1 that can go offline");
	pin_to_cpu(1);
	kept = park(self->fd, LONG_IDLE_MS);
	dial(self);
	fin_peer = self->peer;
	park(self->fd, LONG_IDLE_MS);
	/* Again, until the CPU has gone with the timer still pending. */
	do {
		ms *= 2;
		ASSERT_LT(ms, PATIENCE_MS);
		set_knob(CPU1_ONLINE, 1);
		pin_to_cpu(1);
		expired = counter("pool_expired");
		dial(self);
		park(self->fd, ms);
		pin_to_cpu(0);
		set_knob(CPU1_ONLINE, 0);
	} while (counter("pool_expired") != expired);

	EXPECT_EQ(0, ending(self->peer));
	must(shutdown(fin_peer, SHUT_WR));
	EXPECT_EQ(0, ending(fin_peer));
	EXPECT_EQ(kept, taken(self));
	EXPECT_TRUE(talks(self->fd, kept_peer));
	EXPECT_EQ(1, counter("pool_takeovers"));
}

TEST_F(pool, deleting_the_namespace_resets_it_and_frees_its_place)
{
	int home = this_netns(), server = stream_socket(IPPROTO_TCP), doomed, peer;
	struct sockaddr_in addr;

	set_knob(PARAMETER("max_parked"), 1);
	enter_netns();
	doomed = this_netns();
	shell("ip link add in type veth peer name out netns /proc/%d/fd/%d", getpid(), home);
	shell("ip address add 192.0.2.1/24 dev in && ip link set in up");
	must(setns(home, CLONE_NEWNET));
	shell("ip address add 192.0.2.2/24 dev out && ip link set out up");
	addr = listen_on(server, "192.0.2.2");

	must(setns(doomed, CLONE_NEWNET));
	park(connect_to(IPPROTO_SOCKLOCK, addr), LONG_IDLE_MS);
	ASSERT_EQ(1, counter("parked"));
	must(setns(home, CLONE_NEWNET));
	peer = must(accept(server, NULL, NULL));
	/* The limit is the machine's. */
	mark(self->fd);
	ASSERT_EQ(0, close_as_usual(self));

	close(doomed);
	EXPECT_EQ(ECONNRESET, ending(peer));
	EXPECT_TRUE(eventually((close(self->peer), dial(self), park(self->fd, LONG_IDLE_MS),
				counter("parked"))));
}

int main(int argc, char **argv)
{
	return run_races(argc, argv);
}
