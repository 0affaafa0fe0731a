/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fixtures for tests with the scripted peer. A script under "both" also runs on
 * Linux's TCP, which shows that the script is right. One under "own" needs the
 * module's counters or parameters, or a choice that Linux makes differently.
 */
#ifndef SELFTESTS_SCRIPT_H
#define SELFTESTS_SCRIPT_H

#include "inspect.h"
#include "knob.h"
#include "peer.h"

#define MSS	PEER_MSS

/* The sequence number of full segment @n, counting from 0. */
#define NTH(n)	(1 + (n) * MSS)

#define expect_segments(from, to) do {					\
	expect_data(NTH(from), NTH(to), MSS);				\
	expect_silence();						\
} while (0)

FIXTURE(both) {};

FIXTURE_VARIANT(both) {
	int proto;
};

FIXTURE_VARIANT_ADD(both, socklock) { IPPROTO_SOCKLOCK };
FIXTURE_VARIANT_ADD(both, linux) { IPPROTO_TCP };

FIXTURE_SETUP(both)
{
	peer_start(variant->proto);
}

FIXTURE_TEARDOWN(both)
{
}

FIXTURE(own) {};

FIXTURE_SETUP(own)
{
	peer_start(IPPROTO_SOCKLOCK);
}

FIXTURE_TEARDOWN_PARENT(own)
{
	restore_knobs();
}

static inline int established(void)
{
	return stack_reach("ESTABLISHED");
}

/* On Linux 6.1, the module learns of a new size only at the socket's next call. */
static inline void set_buffer(int fd, int option, int size)
{
	set_int(fd, SOL_SOCKET, option, size);
	recv(fd, NULL, 0, MSG_DONTWAIT);
}

/* A passive open with SO_RCVBUF set to @size, which is then the window as well. */
static inline int established_with_buffer(int size)
{
	int server = stack_listen(1), fd;

	set_buffer(server, SO_RCVBUF, size);
	fd = stack_accept(server);
	close(server);
	return fd;
}

/* Data from the peer, while the stack has sent none. */
static inline void inject_data(uint32_t seq, uint32_t len)
{
	inject(ACK, .seq = seq, .len = len, .ack = 1);
}

/* An ACK from the peer, while it has sent no data. */
static inline void inject_ack(uint32_t ack)
{
	inject(ACK, .seq = 1, .ack = ack);
}

/* Some versions of Linux take the first bare ACK for a window update, never a duplicate. */
static inline int ready_for_duplicates(void)
{
	int fd = established();

	inject_ack(1);
	return fd;
}

static inline bool is_closed(void)
{
	return !strcmp(stack_state(), "CLOSED");
}

#endif
