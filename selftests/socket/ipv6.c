// SPDX-License-Identifier: GPL-2.0
/* The module has no IPv6, but shares its ports with Linux's. The debug kernel has none either. */
#include "servers.h"
#include "socket_harness.h"

SOCKET_FIXTURE(rules);

static int bind_ipv6(int port, bool v6only)
{
	struct sockaddr_in6 any = { .sin6_family = AF_INET6, .sin6_port = htons(port) };
	int fd = must(socket(AF_INET6, SOCK_STREAM, IPPROTO_TCP));

	set_int(fd, SOL_IPV6, IPV6_V6ONLY, v6only);
	set_int(fd, SOL_SOCKET, SO_REUSEADDR, 1);
	return bind(fd, (struct sockaddr *)&any, sizeof(any)) ?: listen(fd, 1);
}

TEST_F(rules, dual_stack_ipv6_takes_both_families)
{
	int port = 2000 + 2 * variant->proto;

	if (errno_of(socket(AF_INET6, SOCK_STREAM, IPPROTO_TCP)))
		SKIP(return, "the kernel has no IPv6");
	must(bind_ipv6(port, false));
	must(bind_ipv6(port + 1, true));
	for (int reuse = PLAIN; reuse <= BOTH; reuse++) {
		EXPECT_EQ(EADDRINUSE, try_serving(variant->proto, reuse, ipv4("0.0.0.0", port)));
		EXPECT_EQ(EADDRINUSE, try_serving(variant->proto, reuse, ipv4("127.0.0.1", port)));
		EXPECT_EQ(0, try_serving(variant->proto, reuse, ipv4("0.0.0.0", port + 1)));
	}

	port = local_port(server_with(variant->proto, REUSEADDR, "0.0.0.0"));
	EXPECT_FAILS(EADDRINUSE, bind_ipv6(port, false));
	EXPECT_OK(bind_ipv6(port, true));
}

TEST(no_ipv6)
{
	if (errno_of(socket(AF_INET6, SOCK_STREAM, IPPROTO_TCP)))
		SKIP(return, "the kernel has no IPv6");
	EXPECT_FAILS(EPROTONOSUPPORT, socket(AF_INET6, SOCK_STREAM, IPPROTO_SOCKLOCK));
}

int main(int argc, char **argv)
{
	return run_in_netns(argc, argv);
}
