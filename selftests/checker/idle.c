// SPDX-License-Identifier: GPL-2.0
/*
 * A test of Memo with module/example/idle-timer.patch, for a guest with one CPU. There the
 * end of a socket that connected later shows that an earlier one's timer has fired.
 */
#include "knob.h"
#include "memo.h"

#define IDLE_MS		"/sys/module/memo_linux/parameters/idle_ms"
#define PORT		4000
#define SHORT_MS	2000
#define NEVER_MS	(100 * PATIENCE_MS)

static bool has_ended(int fd)
{
	return memo_events(fd) & POLLHUP;
}

static void expect_timeout(int fd)
{
	char byte;

	if (recv(fd, &byte, 1, MSG_DONTWAIT) >= 0 || errno != ETIMEDOUT)
		die("expected a time-out, and got: %m");
	close(fd);
}

static void packet_postpones_the_end(void)
{
	int ours, peer, silent;

	set_knob(IDLE_MS, SHORT_MS);
	ours = memo_open(PORT, NEVER_MS);
	peer = memo_open(PORT + 1, NEVER_MS);
	silent = memo_open(PORT + 2, NEVER_MS);
	set_knob(IDLE_MS, NEVER_MS);
	must(send(ours, "hello", 5, 0));
	await(silent, 0);
	expect_timeout(silent);
	if (has_ended(ours) || has_ended(peer))
		die("a connection ended although a packet came");
	close(ours);
	close(peer);
}

static void owner_does_the_work(void)
{
	int owned, silent;

	set_knob(IDLE_MS, SHORT_MS);
	owned = memo_open(PORT, NEVER_MS);
	silent = memo_open(PORT + 2, NEVER_MS);
	memo_own(owned);
	await(silent, 0);
	expect_timeout(silent);
	if (has_ended(owned))
		die("the connection ended while it had an owner");
	memo_let_go();
	if (!has_ended(owned))
		die("the release did not end the connection");
	expect_timeout(owned);
}

int main(void)
{
	example_load("memo_owner");
	packet_postpones_the_end();
	owner_does_the_work();
	if (!memo_all_freed("memo_linux"))
		die("a timer has kept a socket");
	return 0;
}
