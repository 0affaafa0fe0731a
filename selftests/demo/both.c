// SPDX-License-Identifier: GPL-2.0
/*
 * usage: both SOCKLOCK OUR-RECORDING LINUX-RECORDING
 *
 * The last scene of "make demo". One connection joins a socket of the module's
 * to one of Linux's. Each end in turn plays the same exchange under the command
 * SOCKLOCK, and the scene fails unless both recordings show the same steps.
 */
#include <sys/prctl.h>
#include <sys/wait.h>

#include "stall.h"

#define HOLD_MS		30

/* What each step is in the two recordings, and the function that does it on each lock. */
static const struct step {
	const char *words, *event[2], *function[2];
} steps[] = {
	{ "process  owns the lock", { "slk_lock_acquire", "linux_lock_acquire" },
	  { "slk_lock_sock", "lock_sock" } },
	{ "softirq  queues a segment", { "slk_backlog_add", "linux_queue" },
	  { "slk_add_backlog", "sk_add_backlog" } },
	{ "process  starts to release", { "slk_lock_release", "linux_lock_release" },
	  { "slk_release_sock", "release_sock" } },
	{ "process  drains the segment", { "slk_backlog_drain", "linux_drain" },
	  { "ops->receive", "sk_backlog_rcv" } },
};

#define STEPS		(sizeof(steps) / sizeof(*steps))

/* This is the program that is traced. */
static int exchange(int reader, int peer)
{
	struct stall stall;

	must(prctl(PR_SET_NAME, "reader"));
	stall_begin(&stall, reader, 100);
	send_pattern(peer, 200, 100);
	usleep(HOLD_MS * 1000);
	stall_end(&stall);
	return !is_pattern(stall.buffer, 100, 0);
}

static void record(char **argv, int side, int reader, int peer)
{
	char fds[2][16];
	int status;

	set_int(peer, IPPROTO_TCP, TCP_NODELAY, 1);
	send_pattern(peer, 100, 0);
	snprintf(fds[0], sizeof(fds[0]), "%d", (int)must(dup(reader)));
	snprintf(fds[1], sizeof(fds[1]), "%d", (int)must(dup(peer)));
	if (!must(fork())) {
		execl(argv[1], argv[1], "trace", "--quiet", side ? "--linux" : "--no-preload",
		      "--save", argv[2 + side], argv[0], fds[0], fds[1], NULL);
		die("%s: %m", argv[1]);
	}
	must(wait(&status));
	if (status || !recv_pattern(reader, 200, 100))
		die("FAILED: expected the exchange to be recorded, and its bytes to arrive");
}

/* The milliseconds at which the steps follow one another in a recording. */
static void find_steps(const char *path, int side, double *ms)
{
	FILE *file = open_text(path);
	char line[512], name[32];
	size_t n = 0;

	while (n < STEPS && fgets(line, sizeof(line), file))
		if (sscanf(line, "%*s [%*d] %*s %lf: %31[a-z_]", &ms[n], name) == 2 &&
		    !strcmp(name, steps[n].event[side]))
			ms[n++] *= 1000;
	fclose(file);
	if (n < STEPS)
		die("FAILED: expected an event %s in %s", steps[n].event[side], path);
}

int main(int argc, char **argv)
{
	double ms[2][STEPS];
	int fds[2];

	if (argc == 3)
		return exchange(atoi(argv[1]), atoi(argv[2]));
	if (argc != 4)
		die("usage: both SOCKLOCK OUR-RECORDING LINUX-RECORDING");
	setlinebuf(stdout);
	printf("\n7. The same exchange on both locks: a page fault stops recv() as the owner\n");
	if (!can_stall() || access("/sys/kernel/tracing/kprobe_events", F_OK)) {
		printf("   SKIPPED: it needs CONFIG_USERFAULTFD and CONFIG_KPROBE_EVENTS\n");
		return 0;
	}

	require_module();
	enter_netns();
	/* Keep Linux from sending the queued segment again. */
	set_loopback_rto(10000);
	write_file("/proc/sys/net/ipv4/tcp_early_retrans", "0");
	connected_pair(IPPROTO_SOCKLOCK, IPPROTO_TCP, fds);
	for (int side = 0; side < 2; side++) {
		record(argv, side, fds[side], fds[!side]);
		find_steps(argv[2 + side], side, ms[side]);
	}

	printf("%34s%-29s%s\n", "", "the module's lock", "Linux's lock");
	for (size_t i = 0; i < STEPS; i++)
		printf("   %-29s %5.1f ms  %-18s %5.1f ms  %s\n", steps[i].words,
		       ms[0][i] - ms[0][0], steps[i].function[0],
		       ms[1][i] - ms[1][0], steps[i].function[1]);
	printf("   => the same steps in the same order; socklock trace --linux saw Linux's\n");
	return 0;
}
