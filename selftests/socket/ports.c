// SPDX-License-Identifier: GPL-2.0
/* One port space for two stacks. Each test has a first comer and a second, of every pairing. */
#include "servers.h"
#include "socket_harness.h"

/* Close the server's end first, so that TIME-WAIT is on its port. */
static void leave_time_wait(int client, int accepted)
{
	close(accepted);
	await(client, POLLRDHUP);
	must(shutdown(client, SHUT_WR));
	await_state(client, TCP_CLOSE);
	close(client);
}

FIXTURE_OF_PROTOCOLS(ports)
FIXTURE_SETUP(ports) {}

/* variant->proto comes first, and variant->peer second. */
ADD_PROTOCOLS(ports, tcp_then_tcp, IPPROTO_TCP, IPPROTO_TCP);
ADD_PROTOCOLS(ports, tcp_then_socklock, IPPROTO_TCP, IPPROTO_SOCKLOCK);
ADD_PROTOCOLS(ports, socklock_then_tcp, IPPROTO_SOCKLOCK, IPPROTO_TCP);
ADD_PROTOCOLS(ports, socklock_then_socklock, IPPROTO_SOCKLOCK, IPPROTO_SOCKLOCK);

TEST_F(ports, listener_is_never_shadowed)
{
	static const char * const addrs[] = { "0.0.0.0", "127.0.0.1" };

	/* As different users, since Linux lets one user share a port by SO_REUSEPORT. */
	for (int first = PLAIN; first <= BOTH; first++) {
		for (int i = 0; i < ARRAY_SIZE(addrs); i++) {
			int server, port, client;

			act_as(ALICE);
			server = server_with(variant->proto, first, addrs[i]);
			port = local_port(server);
			act_as(BOB);
			for (int second = PLAIN; second <= BOTH; second++) {
				for (int j = 0; j < ARRAY_SIZE(addrs); j++) {
					struct sockaddr_in addr = ipv4(addrs[j], port);
					int fd = socket_with(variant->peer, second);

					EXPECT_FAILS(EADDRINUSE, bind_addr(fd, addr))
						TH_LOG("%d on %s, then %d on %s", first, addrs[i],
						       second, addrs[j]);
					close(fd);
				}
			}
			client = connect_to(variant->peer, ipv4("127.0.0.1", port));
			EXPECT_TRUE(talks(client, must(accept(server, NULL, NULL))));
		}
	}
}

TEST_F(ports, reuseport_joins_only_linux_to_linux)
{
	bool both_linux = variant->proto == IPPROTO_TCP && variant->peer == IPPROTO_TCP;
	struct sockaddr_in addr = local_name(server_with(variant->proto, BOTH, "127.0.0.1"));

	EXPECT_EQ(both_linux ? 0 : EADDRINUSE, try_serving(variant->peer, BOTH, addr));
}

TEST_F(ports, bound_port_is_taken_until_close)
{
	int fd = stream_socket(variant->proto);
	struct sockaddr_in addr;

	must(bind_addr(fd, ipv4("127.0.0.1", 0)));
	addr = local_name(fd);
	for (int reuse = PLAIN; reuse <= BOTH; reuse++)
		EXPECT_EQ(EADDRINUSE, try_serving(variant->peer, reuse, addr));
	EXPECT_EQ(0, try_serving(variant->peer, PLAIN, ipv4("127.0.0.2", local_port(fd))));
	must(listen(fd, 1));
	close(fd);
	EXPECT_EQ(0, try_serving(variant->peer, PLAIN, addr));
}

TEST_F(ports, only_one_of_two_sharers_listens)
{
	int first = server_with(variant->proto, REUSEADDR, "127.0.0.1");
	int second = socket_with(variant->peer, REUSEADDR), err;
	struct sockaddr_in addr = local_name(first);

	must(shutdown(first, SHUT_RD));
	err = errno_of(bind_addr(second, addr));
	/* Linux may be kept out of the module's port from the start. */
	if (variant->proto == variant->peer || variant->proto == IPPROTO_TCP)
		EXPECT_EQ(0, err);
	err = err ?: errno_of(listen(second, 1));
	EXPECT_FAILS(err ? 0 : EADDRINUSE, listen(first, 1));
}

TEST_F(ports, client_port_is_taken)
{
	int peer, client = join(variant->proto, IPPROTO_TCP, &peer);

	for (int reuse = PLAIN; reuse <= BOTH; reuse++)
		EXPECT_EQ(EADDRINUSE, try_serving(variant->peer, reuse, local_name(client)));
	EXPECT_TRUE(talks(client, peer));
}

TEST_F(ports, connection_is_never_duplicated)
{
	int server = listener(IPPROTO_TCP), first = socket_with(variant->proto, REUSEADDR);
	int second = socket_with(variant->peer, BOTH), peer;

	must(bind_addr(first, ipv4("127.0.0.1", 0)));
	must(connect_addr(first, local_name(server)));
	peer = must(accept(server, NULL, NULL));
	set_nonblocking(second, true);
	/* Either call may be the one to refuse. */
	if (errno_of(bind_addr(second, local_name(first))) != EADDRINUSE)
		EXPECT_FAILS(EADDRNOTAVAIL, connect_addr(second, local_name(server)));
	EXPECT_TRUE(talks(first, peer));
}

/* The old server's connection stays its own, and new ones go to the new server. */
TEST_F(ports, restart_beside_a_live_connection)
{
	int old = server_with(variant->proto, REUSEADDR, "127.0.0.1"), new, next;
	struct sockaddr_in addr = local_name(old);
	int client = connect_to(IPPROTO_TCP, addr), accepted = must(accept(old, NULL, NULL));

	close(old);
	EXPECT_EQ(EADDRINUSE, try_serving(variant->peer, PLAIN, addr));
	new = socket_with(variant->peer, REUSEADDR);
	ASSERT_EQ(0, errno_of(bind_addr(new, addr)));
	ASSERT_EQ(0, errno_of(listen(new, 1)));
	EXPECT_TRUE(talks(client, accepted));
	next = connect_to(IPPROTO_TCP, addr);
	EXPECT_TRUE(talks(next, must(accept(new, NULL, NULL))));
	EXPECT_EQ(EADDRINUSE, try_serving(variant->proto, REUSEADDR, addr));
	EXPECT_EQ(EADDRINUSE, try_serving(variant->peer, REUSEADDR, addr));
}

TEST_F(ports, restart_after_shutdown_and_close)
{
	int old = server_with(variant->proto, REUSEADDR, "127.0.0.1");
	struct sockaddr_in addr = local_name(old);
	int client = connect_to(IPPROTO_TCP, addr), accepted = must(accept(old, NULL, NULL));

	must(shutdown(old, SHUT_RDWR));
	close(old);
	EXPECT_EQ(0, try_serving(variant->peer, REUSEADDR, addr));
	EXPECT_TRUE(talks(client, accepted));
}

TEST_F(ports, restart_over_time_wait)
{
	int old = server_with(variant->proto, REUSEADDR, "127.0.0.1"), new;
	struct sockaddr_in addr = local_name(old);
	int client = stream_socket(IPPROTO_TCP);
	struct sockaddr_in from;

	/* connect() might share a port with an earlier test's TIME-WAIT. bind() does not. */
	must(bind_addr(client, ipv4("127.0.0.1", 0)));
	must(connect_addr(client, addr));
	from = local_name(client);
	leave_time_wait(client, must(accept(old, NULL, NULL)));
	close(old);
	EXPECT_EQ(EADDRINUSE, try_serving(variant->peer, PLAIN, addr));
	new = socket_with(variant->peer, REUSEADDR);
	ASSERT_EQ(0, errno_of(bind_addr(new, addr)));
	ASSERT_EQ(0, errno_of(listen(new, 1)));

	/* Even from the very port that TIME-WAIT remembers. */
	client = stream_socket(IPPROTO_TCP);
	must(bind_addr(client, from));
	EXPECT_OK(connect_addr(client, addr));
	EXPECT_TRUE(talks(client, must(accept(new, NULL, NULL))));
}

TEST_F(ports, time_wait_without_reuseaddr_keeps_the_port)
{
	int old = server_with(variant->proto, PLAIN, "127.0.0.1");
	struct sockaddr_in addr = local_name(old);
	int client = connect_to(IPPROTO_TCP, addr);

	leave_time_wait(client, must(accept(old, NULL, NULL)));
	close(old);
	for (int reuse = PLAIN; reuse <= BOTH; reuse++)
		EXPECT_EQ(EADDRINUSE, try_serving(variant->peer, reuse, addr));
}

SOCKET_FIXTURE(rules);

/* Linux skips its checks on a port where every socket so far has been willing to share. */
TEST_F(rules, listener_closes_a_shared_port)
{
	int idle = socket_with(IPPROTO_TCP, REUSEADDR);

	must(bind_addr(idle, ipv4("127.0.0.1", 0)));
	set_int(self->fd, SOL_SOCKET, SO_REUSEADDR, 1);
	must(bind_addr(self->fd, local_name(idle)));
	must(listen(self->fd, 1));
	EXPECT_FAILS(EADDRINUSE, bind_addr(socket_with(IPPROTO_TCP, REUSEADDR), local_name(idle)));
	EXPECT_FAILS(EADDRINUSE, listen(idle, 1));
}

TEST_F(rules, privileged_ports)
{
	enter_netns();
	EXPECT_EQ(0, try_serving(variant->proto, PLAIN, ipv4("127.0.0.1", 80)));

	/* It is the caller of bind() who counts, not the socket's maker. */
	self->fd = stream_socket(variant->proto);
	act_as(ALICE);
	EXPECT_FAILS(EACCES, bind_addr(self->fd, ipv4("127.0.0.1", 80)));
	EXPECT_EQ(EACCES, try_serving(variant->proto, REUSEADDR, ipv4("0.0.0.0", 1023)));
	EXPECT_EQ(0, try_serving(variant->proto, PLAIN, ipv4("0.0.0.0", 1024)));

	act_as(0);
	write_file("/proc/sys/net/ipv4/ip_unprivileged_port_start", "80");
	act_as(ALICE);
	EXPECT_OK(bind_addr(self->fd, ipv4("127.0.0.1", 80)));
}

TEST(automatic_ports_never_collide)
{
	struct sockaddr_in addr;
	int used = 0;

	enter_netns();
	addr = local_name(listener(IPPROTO_TCP));
	write_file("/proc/sys/net/ipv4/ip_local_port_range", "5000 5007");
	for (int i = 0; i < 8; i++) {
		int port = local_port(connect_to(i % 2 ? IPPROTO_TCP : IPPROTO_SOCKLOCK, addr));

		ASSERT_TRUE(port >= 5000 && port <= 5007);
		used |= 1 << (port - 5000);
	}
	EXPECT_EQ(0xff, used);
	EXPECT_FAILS(EADDRNOTAVAIL, connect_addr(stream_socket(IPPROTO_TCP), addr));
	EXPECT_FAILS(EADDRNOTAVAIL, connect_addr(stream_socket(IPPROTO_SOCKLOCK), addr));
	EXPECT_FAILS(EADDRINUSE, listen(stream_socket(IPPROTO_SOCKLOCK), 1));
}

int main(int argc, char **argv)
{
	return run_in_netns(argc, argv);
}
