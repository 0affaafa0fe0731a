// SPDX-License-Identifier: GPL-2.0
/* Where the module differs from Linux's TCP. Documentation/interface.rst states each case. */
#include "socket_harness.h"

#include <linux/netfilter_ipv4.h>

#define OPTION(level, name) { #name, level, name }

/* The options in socket(7), tcp(7) and ip(7) that the module lacks, and some newer ones. */
static const struct {
	const char *label;
	int level, name;
} refused[] = {
	OPTION(SOL_SOCKET, SO_ATTACH_BPF),	OPTION(SOL_SOCKET, SO_ATTACH_FILTER),
	OPTION(SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF),
	OPTION(SOL_SOCKET, SO_ATTACH_REUSEPORT_EBPF),
	OPTION(SOL_SOCKET, SO_BROADCAST),	OPTION(SOL_SOCKET, SO_BSDCOMPAT),
	OPTION(SOL_SOCKET, SO_BUSY_POLL),	OPTION(SOL_SOCKET, SO_DEBUG),
	OPTION(SOL_SOCKET, SO_DETACH_FILTER),	OPTION(SOL_SOCKET, SO_DONTROUTE),
	OPTION(SOL_SOCKET, SO_INCOMING_CPU),	OPTION(SOL_SOCKET, SO_LOCK_FILTER),
	OPTION(SOL_SOCKET, SO_MAX_PACING_RATE),	OPTION(SOL_SOCKET, SO_PASSCRED),
	OPTION(SOL_SOCKET, SO_PASSSEC),		OPTION(SOL_SOCKET, SO_PEEK_OFF),
	OPTION(SOL_SOCKET, SO_REUSEPORT),	OPTION(SOL_SOCKET, SO_RXQ_OVFL),
	OPTION(SOL_SOCKET, SO_SELECT_ERR_QUEUE), OPTION(SOL_SOCKET, SO_TIMESTAMP),
	OPTION(SOL_SOCKET, SO_TIMESTAMPING),	OPTION(SOL_SOCKET, SO_TIMESTAMPNS),
	OPTION(SOL_SOCKET, SO_ZEROCOPY),

	OPTION(SOL_TCP, TCP_DEFER_ACCEPT),	OPTION(SOL_TCP, TCP_FASTOPEN),
	OPTION(SOL_TCP, TCP_FASTOPEN_CONNECT),	OPTION(SOL_TCP, TCP_INQ),
	OPTION(SOL_TCP, TCP_LINGER2),		OPTION(SOL_TCP, TCP_MD5SIG),
	OPTION(SOL_TCP, TCP_NOTSENT_LOWAT),	OPTION(SOL_TCP, TCP_QUICKACK),
	OPTION(SOL_TCP, TCP_REPAIR),		OPTION(SOL_TCP, TCP_SYNCNT),
	OPTION(SOL_TCP, TCP_ULP),		OPTION(SOL_TCP, TCP_WINDOW_CLAMP),

	OPTION(SOL_IP, IP_ADD_MEMBERSHIP),	OPTION(SOL_IP, IP_ADD_SOURCE_MEMBERSHIP),
	OPTION(SOL_IP, IP_BIND_ADDRESS_NO_PORT), OPTION(SOL_IP, IP_BLOCK_SOURCE),
	OPTION(SOL_IP, IP_DROP_MEMBERSHIP),	OPTION(SOL_IP, IP_DROP_SOURCE_MEMBERSHIP),
	OPTION(SOL_IP, IP_FREEBIND),		OPTION(SOL_IP, IP_HDRINCL),
	OPTION(SOL_IP, IP_MSFILTER),		OPTION(SOL_IP, IP_MTU),
	OPTION(SOL_IP, IP_MTU_DISCOVER),	OPTION(SOL_IP, IP_MULTICAST_ALL),
	OPTION(SOL_IP, IP_MULTICAST_IF),	OPTION(SOL_IP, IP_MULTICAST_LOOP),
	OPTION(SOL_IP, IP_MULTICAST_TTL),	OPTION(SOL_IP, IP_NODEFRAG),
	OPTION(SOL_IP, IP_OPTIONS),		OPTION(SOL_IP, IP_PASSSEC),
	OPTION(SOL_IP, IP_PKTINFO),		OPTION(SOL_IP, IP_RECVERR),
	OPTION(SOL_IP, IP_RECVOPTS),		OPTION(SOL_IP, IP_RECVORIGDSTADDR),
	OPTION(SOL_IP, IP_RECVTOS),		OPTION(SOL_IP, IP_RECVTTL),
	OPTION(SOL_IP, IP_RETOPTS),		OPTION(SOL_IP, IP_ROUTER_ALERT),
	OPTION(SOL_IP, IP_TRANSPARENT),		OPTION(SOL_IP, IP_UNBLOCK_SOURCE),
	OPTION(SOL_IP, SO_ORIGINAL_DST),
};

TEST(tcp_and_ip_options_are_refused)
{
	int fd = stream_socket(IPPROTO_SOCKLOCK), val;
	socklen_t len = sizeof(val);

	for (int i = 0; i < ARRAY_SIZE(refused); i++) {
		int level = refused[i].level, name = refused[i].name;

		if (level == SOL_SOCKET)
			continue;
		EXPECT_FAILS(ENOPROTOOPT, try_int(fd, level, name, 1))
			TH_LOG("setting %s", refused[i].label);
		EXPECT_FAILS(ENOPROTOOPT, getsockopt(fd, level, name, &val, &len))
			TH_LOG("getting %s", refused[i].label);
	}
}

/* Only when set: Linux reads these without asking the protocol. */
TEST(socket_options_are_refused)
{
	int fd = stream_socket(IPPROTO_SOCKLOCK);

	if (!module_sees_setsockopt())
		SKIP(return, "this kernel does not tell the module of SOL_SOCKET options");
	for (int i = 0; i < ARRAY_SIZE(refused); i++) {
		if (refused[i].level != SOL_SOCKET)
			continue;
		EXPECT_FAILS(ENOPROTOOPT, try_int(fd, SOL_SOCKET, refused[i].name, 1))
			TH_LOG("%s", refused[i].label);
	}
	EXPECT_EQ(0, get_int(fd, SOL_SOCKET, SO_REUSEPORT));
}

TEST(congestion_control_is_fixed)
{
	int fd = stream_socket(IPPROTO_SOCKLOCK);
	char name[16];

	EXPECT_OK(getsockopt(fd, SOL_TCP, TCP_CONGESTION, name, &(socklen_t){ sizeof(name) }));
	EXPECT_STREQ("reno", name);
	EXPECT_FAILS(ENOPROTOOPT, setsockopt(fd, SOL_TCP, TCP_CONGESTION, "cubic", 5));
	EXPECT_FAILS(ENOPROTOOPT, setsockopt(fd, SOL_TCP, TCP_CONGESTION, "bbr", 3));
}

TEST(no_fast_open)
{
	struct sockaddr_in addr = local_name(listener(IPPROTO_TCP));

	EXPECT_FAILS(EOPNOTSUPP, sendto(stream_socket(IPPROTO_SOCKLOCK), "x", 1, MSG_FASTOPEN,
					(struct sockaddr *)&addr, sizeof(addr)));
}

TEST(no_sack_timestamps_or_ecn)
{
	int fd;

	/* Have Linux offer all three. */
	enter_netns();
	write_file("/proc/sys/net/ipv4/tcp_ecn", "1");
	EXPECT_EQ(TCPI_OPT_WSCALE | TCPI_OPT_SACK | TCPI_OPT_TIMESTAMPS | TCPI_OPT_ECN,
		  info_of(join(IPPROTO_TCP, IPPROTO_TCP, &fd)).tcpi_options);
	EXPECT_EQ(TCPI_OPT_WSCALE, info_of(join(IPPROTO_TCP, IPPROTO_SOCKLOCK, &fd)).tcpi_options);
	join(IPPROTO_SOCKLOCK, IPPROTO_TCP, &fd);
	EXPECT_EQ(TCPI_OPT_WSCALE, info_of(fd).tcpi_options);
}

TEST(urgent_data_is_ordinary_data)
{
	int peer, fd = join(IPPROTO_SOCKLOCK, IPPROTO_TCP, &peer);
	char buf[4] = "";

	EXPECT_FAILS(EOPNOTSUPP, send(fd, "x", 1, MSG_OOB));
	must(send(peer, "ab", 2, MSG_OOB));
	must(send(peer, "c", 1, 0));
	ASSERT_TRUE(await_unread(fd, 3));
	EXPECT_EQ(POLLIN | POLLOUT, events_now(fd));
	EXPECT_EQ(0, ioctl_int(fd, SIOCATMARK));
	EXPECT_FAILS(EINVAL, recv(fd, buf, 1, MSG_OOB));
	EXPECT_EQ(3, recv(fd, buf, 3, 0));
	EXPECT_STREQ("abc", buf);
}

TEST(no_stamps_or_per_call_options)
{
	char space[CMSG_SPACE(sizeof(int))] __attribute__((aligned(8))) = {};
	struct msghdr msg = { .msg_control = space, .msg_controllen = sizeof(space) };
	int peer, fd = join(IPPROTO_SOCKLOCK, IPPROTO_TCP, &peer);

	EXPECT_FAILS(ENOTTY, ioctl(fd, SIOCGSTAMP_OLD, space));
	*CMSG_FIRSTHDR(&msg) = (struct cmsghdr){ CMSG_LEN(sizeof(int)), SOL_SOCKET, SO_MARK };
	EXPECT_FAILS(EINVAL, sendmsg(fd, &msg, 0));
}

TEST(reuseaddr_counts_only_at_bind)
{
	int first = stream_socket(IPPROTO_SOCKLOCK), second = stream_socket(IPPROTO_SOCKLOCK);

	must(bind_addr(first, ipv4("127.0.0.1", 0)));
	set_int(first, SOL_SOCKET, SO_REUSEADDR, 1);
	set_int(second, SOL_SOCKET, SO_REUSEADDR, 1);
	EXPECT_FAILS(EADDRINUSE, bind_addr(second, local_name(first)));
}

TEST(each_client_takes_a_whole_port)
{
	struct sockaddr_in one, other;

	enter_netns();
	one = local_name(listener(IPPROTO_TCP));
	other = local_name(listener(IPPROTO_TCP));
	write_file("/proc/sys/net/ipv4/ip_local_port_range", "5000 5000");
	EXPECT_EQ(5000, local_port(connect_to(IPPROTO_SOCKLOCK, one)));
	EXPECT_FAILS(EADDRNOTAVAIL, connect_addr(stream_socket(IPPROTO_SOCKLOCK), other));
}

int main(int argc, char **argv)
{
	return run_in_netns(argc, argv);
}
