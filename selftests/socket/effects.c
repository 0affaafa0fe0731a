// SPDX-License-Identifier: GPL-2.0
/* What each option does. Those that only a firewall can see are in firewall.c. */
#include <net/if.h>
#include <netinet/ip.h>
#include <sys/mman.h>
#include <sys/sendfile.h>

#include "socket_harness.h"

struct packet {
	struct iphdr ip;
	struct tcphdr tcp;
};

/* Sees what reaches Linux's TCP, so also what a socket of either kind sends to it. */
static int sniffer(void)
{
	return must(socket(AF_INET, SOCK_RAW, IPPROTO_TCP));
}

/*
 * The next segment from port @from to port @to. One port is not enough: earlier tests' orphans
 * draw resets from their old peers' ports, and a new socket may have got one of those.
 */
static struct packet next_between(int raw, int from, int to)
{
	struct packet packet;

	do {
		if (!await(raw, POLLIN))
			die("no segment came from port %d to port %d", from, to);
		must(recv(raw, &packet, sizeof(packet), 0));
	} while (ntohs(packet.tcp.source) != from || ntohs(packet.tcp.dest) != to);
	return packet;
}

/*
 * How much is still unsent after @scene, with a peer that acknowledges nothing.
 * A timer sends it after 200 ms, so a run that was held up is made again.
 */
static int held_back(int proto, void (*scene)(int fd))
{
	uint64_t took;
	int unsent;

	do {
		int peer, fd = join(proto, IPPROTO_TCP, &peer);
		uint64_t start = last_tick_ms();

		deafen(peer);
		scene(fd);
		unsent = ioctl_int(fd, SIOCOUTQNSD);
		took = now_ms() - start;
		abort_connection(fd);
		close(peer);
	} while (took > 150);
	return unsent;
}

static void three_bytes(int fd)
{
	for (int i = 0; i < 3; i++)
		must(send(fd, "x", 1, 0));
}

static void nodelay_before(int fd)
{
	set_int(fd, SOL_TCP, TCP_NODELAY, 1);
	three_bytes(fd);
}

static void nodelay_after(int fd)
{
	three_bytes(fd);
	set_int(fd, SOL_TCP, TCP_NODELAY, 1);
}

static void corked(int fd)
{
	set_int(fd, SOL_TCP, TCP_CORK, 1);
	nodelay_before(fd);
}

static void uncorked(int fd)
{
	corked(fd);
	set_int(fd, SOL_TCP, TCP_CORK, 0);
}

static void corked_then_flushed(int fd)
{
	corked(fd);
	set_int(fd, SOL_TCP, TCP_NODELAY, 1);
}

static void corked_then_shut(int fd)
{
	corked(fd);
	must(shutdown(fd, SHUT_WR));
}

static void corked_full_segment(int fd)
{
	set_int(fd, SOL_TCP, TCP_CORK, 1);
	send_pattern(fd, get_int(fd, SOL_TCP, TCP_MAXSEG) + 5, 0);
}

static void more(int fd)
{
	set_int(fd, SOL_TCP, TCP_NODELAY, 1);
	must(send(fd, "xx", 2, MSG_MORE));
}

static void no_more(int fd)
{
	more(fd);
	must(send(fd, "x", 1, 0));
}

static void short_file(int fd)
{
	int file = must(memfd_create("short", 0));

	must(ftruncate(file, 10));
	must(sendfile(fd, file, NULL, 10));
}

SOCKET_FIXTURE(before);

TEST_F(before, nagle_and_nodelay)
{
	EXPECT_EQ(2, held_back(variant->proto, three_bytes));
	EXPECT_EQ(0, held_back(variant->proto, nodelay_before));
	EXPECT_EQ(0, held_back(variant->proto, nodelay_after));
}

TEST_F(before, cork_and_msg_more)
{
	EXPECT_EQ(3, held_back(variant->proto, corked));
	EXPECT_EQ(5, held_back(variant->proto, corked_full_segment));
	EXPECT_EQ(0, held_back(variant->proto, uncorked));
	EXPECT_EQ(0, held_back(variant->proto, corked_then_flushed));
	EXPECT_EQ(0, held_back(variant->proto, corked_then_shut));
	EXPECT_EQ(2, held_back(variant->proto, more));
	EXPECT_EQ(0, held_back(variant->proto, no_more));
	EXPECT_EQ(0, held_back(variant->proto, short_file));
}

TEST_F(before, maxseg)
{
	int server = listener(variant->peer), child;

	EXPECT_EQ(536, get_int(self->fd, SOL_TCP, TCP_MAXSEG));
	EXPECT_FAILS(EINVAL, try_int(self->fd, SOL_TCP, TCP_MAXSEG, 87));
	EXPECT_FAILS(EINVAL, try_int(self->fd, SOL_TCP, TCP_MAXSEG, 32768));
	set_int(self->fd, SOL_TCP, TCP_MAXSEG, 700);
	must(connect_addr(self->fd, local_name(server)));
	self->peer = must(accept(server, NULL, NULL));

	server = listener(variant->proto);
	set_int(server, SOL_TCP, TCP_MAXSEG, 700);
	child = connect_to(variant->peer, local_name(server));

	/* Both ends obey it, less Linux's 12 bytes of timestamps. */
	int ends[] = { self->fd, self->peer, child, must(accept(server, NULL, NULL)) };

	for (int i = 0; i < ARRAY_SIZE(ends); i++) {
		EXPECT_LE(get_int(ends[i], SOL_TCP, TCP_MAXSEG), 700);
		EXPECT_GE(get_int(ends[i], SOL_TCP, TCP_MAXSEG), 688);
	}
	send_pattern(self->fd, 5000, 0);
	EXPECT_TRUE(recv_pattern(self->peer, 5000, 0));
	EXPECT_LE(info_of(self->peer).tcpi_rcv_mss, 700);
}

TEST_F(before, tos_and_ttl)
{
	int raw = sniffer(), server = listener(variant->peer), port;
	struct packet packet;

	/* The two ECN bits are not the program's to set. */
	set_int(self->fd, SOL_IP, IP_TOS, 0x23);
	set_int(self->fd, SOL_IP, IP_TTL, 9);
	must(connect_addr(self->fd, local_name(server)));
	port = local_port(self->fd);
	packet = next_between(raw, port, local_port(server));
	EXPECT_EQ(0x20, packet.ip.tos);
	EXPECT_EQ(9, packet.ip.ttl);

	set_int(self->fd, SOL_IP, IP_TOS, IPTOS_LOWDELAY);
	set_int(self->fd, SOL_IP, IP_TTL, -1);
	send_pattern(self->fd, 1, 0);
	do {
		packet = next_between(raw, port, local_port(server));
	} while (!packet.tcp.psh);
	EXPECT_EQ(IPTOS_LOWDELAY, packet.ip.tos);
	EXPECT_EQ(64, packet.ip.ttl);

	server = listener(variant->proto);
	set_int(server, SOL_IP, IP_TOS, 0x40);
	set_int(server, SOL_IP, IP_TTL, 11);
	port = local_port(connect_to(variant->peer, local_name(server)));
	packet = next_between(raw, local_port(server), port);
	EXPECT_EQ(0x40, packet.ip.tos);
	EXPECT_EQ(11, packet.ip.ttl);
}

/* Send until both this end's buffer and the peer's are full. */
static void saturate(int from)
{
	char buf[1000] = {};

	do {
		while (send(from, buf, sizeof(buf), MSG_DONTWAIT) > 0)
			;
		/* Until all that was sent is acknowledged, more room may come. */
		eventually(ioctl_int(from, SIOCOUTQ) == ioctl_int(from, SIOCOUTQNSD));
	} while (events_now(from) & POLLOUT);
}

TEST_F(before, buffers_bound_the_queues)
{
	for (int size = 10000; size <= 100000; size *= 10) {
		int server = listener(variant->peer), fd = stream_socket(variant->proto), peer;

		set_int(server, SOL_SOCKET, SO_SNDBUF, 100000);
		set_int(server, SOL_SOCKET, SO_RCVBUF, 10000);
		set_int(fd, SOL_TCP, TCP_MAXSEG, 1460);
		set_int(fd, SOL_SOCKET, SO_SNDBUF, size);
		set_int(fd, SOL_SOCKET, SO_RCVBUF, size);
		must(connect_addr(fd, local_name(server)));
		peer = must(accept(server, NULL, NULL));

		/* The size is doubled, to allow for overhead. Linux may go a packet over. */
		saturate(fd);
		EXPECT_GE(ioctl_int(fd, SIOCOUTQ), size / 2);
		EXPECT_LE(ioctl_int(fd, SIOCOUTQ), 3 * size);
		/* The window may open in steps, so the peer can look stopped too early. */
		EXPECT_TRUE(eventually((saturate(peer), ioctl_int(fd, SIOCINQ) >= size / 2)));
		EXPECT_LE(ioctl_int(fd, SIOCINQ), 3 * size);
	}
}

static int bind_to_device(int fd, const char *name)
{
	return setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, name, strlen(name));
}

TEST_F(before, bindtodevice)
{
	char name[IFNAMSIZ] = "";
	int server, client, port;

	enter_netns();
	shell("printf '%%s\\n' 'link add near type veth peer name far' 'link set near up' %s",
	      "'address add 192.0.2.1/24 dev near' | ip -batch -");
	server = stream_socket(variant->proto);
	EXPECT_FAILS(ENODEV, bind_to_device(server, "none"));
	must(bind_to_device(server, "near"));
	must(getsockopt(server, SOL_SOCKET, SO_BINDTODEVICE, name, &(socklen_t){ IFNAMSIZ }));
	EXPECT_STREQ("near", name);
	port = ntohs(listen_on(server, "0.0.0.0").sin_port);

	client = stream_socket(variant->peer);
	EXPECT_FAILS(ECONNREFUSED, connect_addr(client, ipv4("127.0.0.1", port)));
	EXPECT_OK(connect_addr(client, ipv4("192.0.2.1", port)));
	EXPECT_TRUE(talks(client, must(accept(server, NULL, NULL))));

	/* "far" is down, so a socket bound to it has no way out. */
	server = listener(variant->peer);
	client = stream_socket(variant->proto);
	must(bind_to_device(client, "far"));
	EXPECT_FAILS(ENETUNREACH, connect_addr(client, local_name(server)));
	must(bind_to_device(client, "lo"));
	EXPECT_OK(connect_addr(client, local_name(server)));
	EXPECT_TRUE(talks(client, must(accept(server, NULL, NULL))));
}

TEST_F(before, user_timeout_ends_a_connect)
{
	struct sockaddr_in addr = local_name(full_listener(variant->peer));

	set_int(self->fd, SOL_TCP, TCP_USER_TIMEOUT, 300);
	set_timeout(self->fd, SO_SNDTIMEO, PATIENCE_MS);
	EXPECT_FAILS(ETIMEDOUT, connect_addr(self->fd, addr));
}

CONNECTION_FIXTURE(during);

TEST_F(during, cork_has_a_ceiling)
{
	uint64_t start = last_tick_ms();

	set_int(self->fd, SOL_TCP, TCP_CORK, 1);
	send_pattern(self->fd, 10, 0);
	EXPECT_EQ(POLLIN, await(self->peer, POLLIN));
	EXPECT_GE(now_ms() - start, 150);
}

TEST_F(during, lowering_rcvlowat_wakes_a_poller)
{
	struct call poller = { call_poll, self->fd, POLLIN };

	if (variant->proto == IPPROTO_SOCKLOCK && !module_sees_setsockopt())
		SKIP(return, "this kernel does not tell the module of SOL_SOCKET options");
	set_int(self->fd, SOL_SOCKET, SO_RCVLOWAT, 10);
	send_pattern(self->peer, 9, 0);
	ASSERT_TRUE(await_unread(self->fd, 9));
	ASSERT_TRUE(blocks(&poller));
	set_int(self->fd, SOL_SOCKET, SO_RCVLOWAT, 9);
	EXPECT_EQ(POLLIN, finish(&poller));
}

TEST_F(during, rcvlowat)
{
	struct call reader = { call_recv, self->fd, .len = 20 };

	set_int(self->fd, SOL_SOCKET, SO_RCVLOWAT, 10);
	send_pattern(self->peer, 9, 0);
	ASSERT_TRUE(await_unread(self->fd, 9));
	EXPECT_EQ(POLLOUT, events_now(self->fd));
	EXPECT_EQ(2, recv(self->fd, reader.buf, 2, 0));
	ASSERT_TRUE(blocks(&reader));
	send_pattern(self->peer, 10, 9);
	EXPECT_EQ(17, finish(&reader));
	EXPECT_TRUE(is_pattern(reader.buf, 17, 2));

	/* The end of the stream does not wait for the mark. */
	send_pattern(self->peer, 1, 0);
	close(self->peer);
	EXPECT_EQ(POLLIN, await(self->fd, POLLIN));
	EXPECT_EQ(1, call_recv(&reader));
}

static void keep_alive(int fd, int probes)
{
	set_int(fd, SOL_TCP, TCP_KEEPIDLE, 1);
	set_int(fd, SOL_TCP, TCP_KEEPINTVL, 1);
	set_int(fd, SOL_TCP, TCP_KEEPCNT, probes);
	set_now(fd, SO_KEEPALIVE, 1);
}

/* Four connections at once, since each takes seconds. */
TEST_F(during, keepalive)
{
	int raw, probes = 0, port = local_port(self->fd), peers[3], fds[3];
	enum { ANSWERED, SWITCHED_OFF, IMPATIENT };
	uint64_t start = last_tick_ms();

	for (int i = 0; i < ARRAY_SIZE(fds); i++) {
		fds[i] = join(variant->proto, variant->peer, &peers[i]);
		if (i != ANSWERED)
			deafen(peers[i]);
		keep_alive(fds[i], i == IMPATIENT ? 100 : 1);
	}
	set_now(fds[SWITCHED_OFF], SO_KEEPALIVE, 0);
	set_int(fds[IMPATIENT], SOL_TCP, TCP_USER_TIMEOUT, 1500);

	raw = sniffer();
	deafen(self->peer);
	keep_alive(self->fd, 2);
	while (!next_between(raw, port, local_port(self->peer)).tcp.rst)
		probes++;
	EXPECT_EQ(2, probes);
	EXPECT_GE(now_ms() - start, 2000);
	EXPECT_TRUE(await(self->fd, 0) & POLLERR);
	EXPECT_EQ(ETIMEDOUT, get_int(self->fd, SOL_SOCKET, SO_ERROR));

	EXPECT_TRUE(talks(fds[ANSWERED], peers[ANSWERED]));
	EXPECT_EQ(POLLOUT, events_now(fds[SWITCHED_OFF]));
	EXPECT_TRUE(await(fds[IMPATIENT], 0) & POLLERR);
}

TEST_F(during, user_timeout_with_a_silent_peer)
{
	uint64_t start = last_tick_ms();
	char byte;

	set_int(self->fd, SOL_TCP, TCP_USER_TIMEOUT, 500);
	deafen(self->peer);
	send_pattern(self->fd, 10, 0);
	ASSERT_TRUE(await(self->fd, 0));
	EXPECT_GE(now_ms() - start, 400);
	EXPECT_FAILS(ETIMEDOUT, recv(self->fd, &byte, 1, 0));
	EXPECT_FAILS(EPIPE, send(self->fd, "x", 1, MSG_NOSIGNAL));
}

TEST_F(during, user_timeout_with_a_shut_window)
{
	fill(self->fd, self->peer);
	set_int(self->fd, SOL_TCP, TCP_USER_TIMEOUT, 500);
	ASSERT_TRUE(await(self->fd, 0));
	EXPECT_EQ(ETIMEDOUT, get_int(self->fd, SOL_SOCKET, SO_ERROR));
}

TEST_F(during, tcp_info)
{
	struct tcp_info info, peer;
	socklen_t len = 1;

	ASSERT_TRUE(talks(self->fd, self->peer));
	info = info_of(self->fd);
	peer = info_of(self->peer);
	EXPECT_EQ(TCP_ESTABLISHED, info.tcpi_state);
	EXPECT_TRUE(info.tcpi_options & TCPI_OPT_WSCALE);
	EXPECT_EQ((int)peer.tcpi_rcv_wscale, (int)info.tcpi_snd_wscale);
	EXPECT_EQ((int)peer.tcpi_snd_wscale, (int)info.tcpi_rcv_wscale);
	EXPECT_EQ(get_int(self->fd, SOL_TCP, TCP_MAXSEG), info.tcpi_snd_mss);
	EXPECT_EQ(65535, info.tcpi_pmtu);
	EXPECT_GT(info.tcpi_advmss, 65000);
	EXPECT_GT(info.tcpi_rcv_mss, 0);
	EXPECT_GT(info.tcpi_rtt, 0);
	EXPECT_GE(info.tcpi_rto, 200000);
	EXPECT_GT(info.tcpi_snd_cwnd, 1);
	EXPECT_EQ(0, info.tcpi_unacked);
	EXPECT_LT(info.tcpi_last_data_recv, PATIENCE_MS);

	deafen(self->peer);
	send_pattern(self->fd, 10, 0);
	ASSERT_TRUE(eventually(info_of(self->fd).tcpi_retransmits));
	info = info_of(self->fd);
	EXPECT_EQ(TCP_CA_Loss, info.tcpi_ca_state);
	EXPECT_EQ(1, info.tcpi_unacked);
	EXPECT_EQ(1, info.tcpi_snd_cwnd);
	EXPECT_GE(info.tcpi_backoff, 1);
	EXPECT_GE(info.tcpi_total_retrans, 1);
	EXPECT_GE(info.tcpi_last_ack_recv, 190);

	/* A short buffer gets the first fields. */
	info.tcpi_ca_state = 99;
	EXPECT_OK(getsockopt(self->fd, SOL_TCP, TCP_INFO, &info, &len));
	EXPECT_EQ(1, len);
	EXPECT_EQ(99, info.tcpi_ca_state);
}

int main(int argc, char **argv)
{
	return run_in_netns(argc, argv);
}
