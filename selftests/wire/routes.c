// SPDX-License-Identifier: GPL-2.0
/* Routing rules see a connection as it is, and a smaller path MTU reaches it on any route. */
#include "script.h"

static void route_by(const char *selector)
{
	shell("printf 'rule add %s table 5\\nroute add " PEER_ADDR " dev " PEER_DEVICE
	      " table 5\\n' | ip -batch -", selector);
}

/* Return: the MSS after a router has refused a full segment. */
static int mss_after_too_big(int fd)
{
	send_pattern(fd, MSS, 0);
	inject_icmp(ICMP_DEST_UNREACH, ICMP_FRAG_NEEDED, 640, 1);
	return info_of(fd).tcpi_snd_mss;
}

TEST_F(both, route_by_mark)
{
	int fd = established();

	route_by("fwmark 5");
	set_int(fd, SOL_SOCKET, SO_MARK, 5);
	EXPECT_EQ(600, mss_after_too_big(fd));
	EXPECT_EQ(640, info_of(fd).tcpi_pmtu);
}

TEST_F(both, route_by_user)
{
	route_by("uidrange 60001-60001");
	act_as(ALICE);
	EXPECT_EQ(600, mss_after_too_big(established()));
}

TEST_F(both, route_by_protocol)
{
	route_by("ipproto 6");
	EXPECT_EQ(600, mss_after_too_big(established()));
}

/* connect() chooses the port after its first look at the routes. */
TEST_F(both, route_by_source_port)
{
	int fd = stream_socket(variant->proto);

	shell("ip rule add ipproto 6 sport 1-65534 prohibit");
	set_nonblocking(fd, true);
	EXPECT_EQ(EACCES, errno_of(connect_addr(fd, ipv4(PEER_ADDR, 1024))));
	EXPECT_EQ(0, pending_error(fd));
}

/* Any user can set this. Cut to 16 bits, it would leave no room for data. */
TEST_F(both, floor_beyond_any_mtu)
{
	set_sysctl("route/min_pmtu", 65576);
	EXPECT_EQ(MSS, mss_after_too_big(established()));
}

SOCKLOCK_TEST_MAIN
