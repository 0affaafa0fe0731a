// SPDX-License-Identifier: GPL-2.0
/* rmmod is refused while a descriptor is open or sent data awaits its ACK, and only then. */
#include <grp.h>

#include "harness.h"
#include "race_scene.h"

#define CHUNK		1000
#define NEXT_RETRY_MS	800

FIXTURE(unload) {
	int fd, peer;
	uint64_t id;
};

FIXTURE_SETUP(unload)
{
	enter_netns();
	write_file(PARAMETER("time_wait_ms"), "60000");
	self->fd = join(IPPROTO_SOCKLOCK, IPPROTO_TCP, &self->peer);
	self->id = socket_id(self->fd);
}

FIXTURE_TEARDOWN_PARENT(unload)
{
	reload_module();
}

TEST_F(unload, refused_while_connected)
{
	ASSERT_EQ(EWOULDBLOCK, unload_module());
	EXPECT_TRUE(talks(self->fd, self->peer));
	abort_connection(self->fd);
	EXPECT_EQ(0, unload_module());
}

TEST_F(unload, refused_for_an_unused_socket)
{
	int fd = stream_socket(IPPROTO_SOCKLOCK);

	abort_connection(self->fd);
	ASSERT_EQ(EWOULDBLOCK, unload_module());
	close(fd);
	EXPECT_EQ(0, unload_module());
}

TEST_F(unload, refused_for_an_accepted_socket)
{
	int fd;

	join(IPPROTO_TCP, IPPROTO_SOCKLOCK, &fd);
	abort_connection(self->fd);
	ASSERT_EQ(EWOULDBLOCK, unload_module());
	close(fd);
	EXPECT_EQ(0, unload_module());
}

TEST_F(unload, refused_until_sent_data_is_acknowledged)
{
	deafen(self->peer);
	send_pattern(self->fd, CHUNK, 0);
	close(self->fd);
	ASSERT_EQ(0, counter("sockets"));
	ASSERT_EQ(EWOULDBLOCK, unload_module());

	undeafen(self->peer);
	EXPECT_TRUE(recv_pattern(self->peer, CHUNK, 0));
	ASSERT_TRUE(eventually(in_state(self->id, "FIN-WAIT-2")));
	EXPECT_EQ(0, unload_module());
	/* The peer has all that was sent, and no reset. */
	EXPECT_EQ(POLLIN | POLLRDHUP, events_now(self->peer) & ~POLLOUT);
}

TEST_F(unload, succeeds_in_time_wait_and_frees_the_port)
{
	struct sockaddr_in addr = local_name(self->fd);

	close(self->fd);
	await(self->peer, POLLIN);
	close(self->peer);
	ASSERT_TRUE(eventually(in_state(self->id, "TIME-WAIT")));
	EXPECT_EQ(EADDRINUSE, errno_of(bind_addr(stream_socket(IPPROTO_TCP), addr)));
	ASSERT_EQ(0, unload_module());
	EXPECT_EQ(0, errno_of(bind_addr(stream_socket(IPPROTO_TCP), addr)));
	EXPECT_EQ(ENOENT, errno_of(access("/proc/net/socklock", F_OK)));
}

/* The mistake: sockets outlive their module. */
TEST_F(unload, succeeds_while_a_fin_is_retransmitted)
{
	drop_segments("tcp flags & fin == fin");
	close(self->fd);
	ASSERT_TRUE(eventually(counter("retransmits")));
	ASSERT_TRUE(in_state(self->id, "FIN-WAIT-1"));
	ASSERT_EQ(0, unload_module());
	/* The peer is not left waiting, and a timer that had survived would fire by now. */
	EXPECT_TRUE(await(self->peer, 0) & POLLERR);
	usleep(NEXT_RETRY_MS * 1000);
}

/* The packet points to its socket, which only the module can free. */
TEST_F(unload, refused_while_a_closed_sockets_packet_is_queued)
{
	shell("tc qdisc add dev lo root netem delay 200s");
	close(self->fd);
	ASSERT_EQ(EWOULDBLOCK, unload_module());
	drop_segments("tcp flags & fin == fin");
	shell("tc qdisc del dev lo root");
	EXPECT_TRUE(eventually(!unload_module()));
}

/* The connection has ended, so only the freeing of its socket can let go of the module. */
TEST_F(unload, refused_while_an_ended_connections_reset_is_queued)
{
	shell("tc qdisc add dev lo root netem delay 200s");
	abort_connection(self->fd);
	ASSERT_TRUE(eventually(!counter("connections")));
	ASSERT_EQ(EWOULDBLOCK, unload_module());
	shell("tc qdisc del dev lo root");
	EXPECT_TRUE(eventually(!unload_module()));
}

TEST_F(unload, succeeds_right_after_a_refused_socket)
{
	abort_connection(self->fd);
	write_file(PARAMETER("group"), "0");
	must(setgroups(0, NULL));
	must(setegid(1));
	must(seteuid(1));
	ASSERT_EQ(EACCES, errno_of(socket(AF_INET, SOCK_STREAM, IPPROTO_SOCKLOCK)));
	must(seteuid(0));
	EXPECT_EQ(0, unload_module());
}

int main(int argc, char **argv)
{
	require_reload();
	return test_harness_run(argc, argv);
}
