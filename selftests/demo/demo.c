// SPDX-License-Identifier: GPL-2.0
/*
 * usage: demo [RECORDING]
 *
 * The scenes of "make demo". Each forces something to happen, tells it from
 * the trace, and fails unless the trace shows it. The peer is Linux's TCP.
 */
#include <signal.h>
#include <stdarg.h>
#include <sys/ioctl.h>

#include "events.h"

#define BULK		(8 << 20)
/* Long enough for a delayed ACK's timer to find the owner twice. */
#define HOLD_MS		110
#define TRIES		20
#define LEN(e)		atoi(event_field(e, "len"))

struct link {
	int ours, peer;
	uint64_t id;
};

static void scene(const char *title)
{
	static int number;

	printf("\n%d. %s\n", ++number, title);
}

static void expect(bool happened, const char *what)
{
	if (happened)
		return;
	printf("\nFAILED: expected %s\n", what);
	exit(1);
}

static void __attribute__((format(printf, 1, 2))) conclude(const char *fmt, ...)
{
	va_list args;

	va_start(args, fmt);
	printf("   => ");
	vprintf(fmt, args);
	putchar('\n');
	va_end(args);
}

static const char *segment(const struct event *e)
{
	static char words[32];

	if (strstr(e->fields, "RST"))
		return "RST";
	if (strstr(e->fields, "FIN"))
		return "FIN";
	snprintf(words, sizeof(words), "%d bytes", LEN(e));
	return LEN(e) ? words : "ACK";
}

/* Empty if the event is not worth a line. @arrived is the last segment to arrive. */
static void describe(const struct event *e, const struct event *arrived, char *words, size_t size)
{
	*words = 0;
	if (event_is(e, "lock_acquire"))
		snprintf(words, size, "owns the lock");
	else if (event_is(e, "lock_release"))
		snprintf(words, size, "starts to release");
	else if (event_is(e, "backlog_add"))
		snprintf(words, size, "finds an owner, queues %s", segment(arrived));
	else if (event_is(e, "segment_handle") && !e->softirq)
		snprintf(words, size, "drains %s", segment(e));
	else if (event_is(e, "segment_send") && strstr(e->fields, "FIN"))
		snprintf(words, size, "sends FIN");
	else if (event_is(e, "state"))
		snprintf(words, size, "%s -> %s", event_field(e, "old"), event_field(e, "new"));
	else if (event_is(e, "error"))
		snprintf(words, size, "publishes the error: %s",
			 strerror(atoi(event_field(e, "err"))));
	else if (event_is(e, "timer_rearm"))
		snprintf(words, size, "finds an owner, re-arms");
	else if (event_is(e, "timer_hand_over"))
		snprintf(words, size, "finds an owner, leaves the work to it");
	else if (event_is(e, "timer_run"))
		snprintf(words, size, "runs %s, %s ms late", event_field(e, "timer"),
			 event_field(e, "late_ms"));
	else if (event_is(e, "pool_park"))
		snprintf(words, size, "on CPU %d parks it", e->cpu);
	else if (event_is(e, "pool_claim"))
		snprintf(words, size, "on CPU %d claims it from CPU %s's list", e->cpu,
			 event_field(e, "list"));
}

static void tell_one(const struct event *e, const struct event *arrived, double start)
{
	char words[80];

	describe(e, arrived, words, sizeof(words));
	if (*words)
		printf("  %7.1f ms  %-7s  %s\n", e->ms - start,
		       !e->softirq ? "process" : strstr(e->name, "timer") ? "timer" : "softirq",
		       words);
}

static void tell(const struct event *first, const struct event *last)
{
	const struct event *arrived = NULL;

	for (const struct event *e = first; e != last->next; e = e->next) {
		if (event_is(e, "segment_arrive"))
			arrived = e;
		tell_one(e, arrived, first->ms);
	}
}

/* Wait for an event, and return the first such. */
static struct event *need(const char *name, const char *text)
{
	char what[80];

	snprintf(what, sizeof(what), "an event slk_%s %s", name, text);
	expect(eventually(event_find(events(), name, text)), what);
	return event_find(events(), name, text);
}

/* Where @pid became the owner. */
static struct event *owned_by(pid_t pid)
{
	struct event *e = events();

	while ((e = event_find(e, "lock_acquire", "")) && e->pid != pid)
		e = e->next;
	expect(e, "the holder to own the lock");
	return e;
}

/* Is @a before @b in the trace? */
static bool precedes(const struct event *a, const struct event *b)
{
	while (a && a->next != b)
		a = a->next;
	return a && b;
}

static struct link open_link(void)
{
	struct link link;
	int fds[2];

	connected_pair(IPPROTO_SOCKLOCK, IPPROTO_TCP, fds);
	link = (struct link){ fds[0], fds[1], socket_id(fds[0]) };
	set_int(link.peer, IPPROTO_TCP, TCP_NODELAY, 1);
	events_follow(link.id);
	return link;
}

static void await_backlog(struct link link, unsigned int segments)
{
	struct row row;

	expect(eventually(find_row(link.id, &row) && (row.backlog >= segments || !row.owner)) &&
	       row.owner, "segments in the backlog");
}

static void *echo_bulk(void *arg)
{
	const struct link *link = arg;
	char byte;

	expect(recv_pattern(link->peer, BULK, 0), "Linux to receive what we sent");
	send_pattern(link->peer, BULK, BULK);
	expect(!recv(link->peer, &byte, 1, 0), "Linux to see our FIN");
	close(link->peer);
	return NULL;
}

static void open_to_close(void)
{
	struct link link = open_link();
	pthread_t peer;
	struct event *e;

	scene("A connection to Linux's TCP");
	expect(!pthread_create(&peer, NULL, echo_bulk, &link), "a thread");
	send_pattern(link.ours, BULK, 0);
	expect(recv_pattern(link.ours, BULK, BULK), "to receive what Linux sent");
	close(link.ours);
	pthread_join(peer, NULL);

	need("state", "new=TIME-WAIT");
	for (e = events(); (e = event_find(e, "state", "")); e = e->next)
		tell_one(e, NULL, need("state", "new=SYN-SENT")->ms);
	expect(counter("bytes_out") == BULK && counter("bytes_in") == BULK, "8 MiB each way");
	conclude("%lld MiB out and %lld MiB in, all checked; %lld of %lld segments by the backlog",
		 counter("bytes_out") >> 20, counter("bytes_in") >> 20, counter("backlog_added"),
		 counter("segments_in"));
}

static void backlog(struct link link)
{
	struct event *in, *out, *last = NULL;
	int sent = 0, drained = 0;
	pid_t holder;

	scene("Segments queue while the lock is owned, and drain in order");
	holder = hold(link.ours);
	for (int size = 100; size <= 300; sent += size, size += 100)
		send_pattern(link.peer, size, sent);
	await_backlog(link, 3);
	unhold(holder);

	in = event_find(owned_by(holder), "segment_arrive", "");
	out = owned_by(holder);
	while ((out = event_find(out->next, "segment_handle", "")) && !out->softirq) {
		expect(in && !strcmp(in->fields, out->fields), "a drain in the order of arrival");
		in = event_find(in->next, "segment_arrive", "");
		last = out;
		drained++;
	}
	expect(drained >= 3, "the owner to drain three segments");
	tell(owned_by(holder), last);
	expect(recv_pattern(link.ours, sent, 0), "the bytes in order");
	conclude("the owner handled all %d before it let go", drained);
}

/* Make an ACK fall due while the lock is owned. */
static void late_ack(struct link link, int mode, const char *put_off, const char *verb)
{
	struct event *run, *release;

	set_int(link.ours, SOL_SOCKLOCK, SOCKLOCK_TIMER_MODE, mode);
	/* A guest that stalls can run the timer before the hold starts, or after it ends. */
	for (int try = 0; try < TRIES; try++) {
		events_follow(link.id);
		send_pattern(link.peer, 1, 0);
		set_int(link.ours, SOL_SOCKLOCK, SOCKLOCK_HOLD, HOLD_MS);
		need("segment_send", "");
		run = event_find(event_find(events(), put_off, "delayed-ack"), "timer_run",
				 "delayed-ack");
		expect(recv_pattern(link.ours, 1, 0), "the byte");
		if (!run)
			continue;

		tell(need("lock_acquire", ""), run);
		release = need("lock_release", "");
		expect(precedes(release, run), "the timer to wait for the owner");
		expect(run->softirq == (mode == SOCKLOCK_TIMER_REARM), "the mode's context");
		conclude("%s, it ran %s ms late: %.1f ms after the release began", verb,
			 event_field(run, "late_ms"), run->ms - release->ms);
		return;
	}
	expect(false, "a timer to find an owner");
}

static void timers(struct link link)
{
	scene("A timer finds an owner, in each of the two modes");
	late_ack(link, SOCKLOCK_TIMER_REARM, "timer_rearm", "re-armed");
	late_ack(link, SOCKLOCK_TIMER_HANDOVER, "timer_hand_over", "handed over");
}

/*
 * Close Linux's side, but make it believe that our window is shut. Its FIN then
 * leaves with the answer to our next segment.
 */
static void prime_fin(int peer)
{
	struct tcp_repair_window window;
	socklen_t len = sizeof(window);

	set_int(peer, IPPROTO_TCP, TCP_REPAIR, TCP_REPAIR_ON);
	must(getsockopt(peer, IPPROTO_TCP, TCP_REPAIR_WINDOW, &window, &len));
	window.snd_wnd = 0;
	must(setsockopt(peer, IPPROTO_TCP, TCP_REPAIR_WINDOW, &window, len));
	set_int(peer, IPPROTO_TCP, TCP_REPAIR, TCP_REPAIR_OFF_NO_WP);
	must(shutdown(peer, SHUT_WR));
}

static void close_race(struct link link)
{
	struct event *end, *fin;

	scene("close() races an incoming FIN");
	events_follow(link.id);
	prime_fin(link.peer);
	close(link.ours);

	end = need("state", "new=TIME-WAIT");
	tell(need("lock_acquire", ""), end);
	fin = need("segment_handle", "FIN");
	expect(!fin->softirq && fin->pid == getpid(), "the FIN to arrive while close() owned");
	close(link.peer);
	conclude("the FIN came in the middle of close(), waited its turn, and was not lost");
}

static void lock_free_poll(void)
{
	struct link link = open_link();
	struct pollfd p = { .fd = link.ours, .events = POLLIN };
	uint64_t end = now_ms() + PATIENCE_MS;
	long long acquired;
	struct row row;
	pid_t holder;

	scene("poll() takes no lock, and sees a reset with its error");
	holder = hold(link.ours);
	acquired = counter("lock_acquired");
	abort_connection(link.peer);
	await_backlog(link, 1);
	expect(!poll(&p, 1, 0) && find_row(link.id, &row) && row.owner == holder,
	       "poll() to return while another process owned the lock");

	/* No sleeping, so that poll() runs beside the drain. */
	kill(holder, SIGKILL);
	while (!(p.revents & (POLLIN | POLLHUP)) && now_ms() < end)
		must(poll(&p, 1, 0));
	unhold(holder);

	tell(owned_by(holder), need("state", "new=CLOSED"));
	expect(precedes(need("error", ""), need("state", "new=CLOSED")), "the error to be first");
	expect(p.revents & POLLERR, "POLLERR with the first sign of the end");
	expect(counter("lock_acquired") == acquired, "poll() to take no lock");
	expect(get_int(link.ours, SOL_SOCKET, SO_ERROR) == ECONNRESET, "ECONNRESET");
	close(link.ours);
	conclude("poll() never waited for the owner, and its first sign of the end had POLLERR");
}

static void takeover(void)
{
	struct link link = open_link();
	struct sockaddr_in peer = local_name(link.peer);
	int any = stream_socket(IPPROTO_SOCKLOCK);
	struct event *park, *claim;

	scene("An idle connection is parked on one CPU, and taken over by another");
	pin_to_cpu(0);
	set_int(link.ours, SOL_SOCKLOCK, SOCKLOCK_PARK, PATIENCE_MS);
	close(link.ours);
	pin_to_cpu(1);
	link.ours = must(ioctl(any, SOCKLOCK_IOC_TAKE, &peer));
	send_pattern(link.ours, 100, 0);

	park = need("pool_park", "");
	claim = need("pool_claim", "");
	tell_one(park, NULL, park->ms);
	tell_one(claim, NULL, park->ms);
	expect(park->cpu != claim->cpu && counter("pool_takeovers") == 1, "a takeover");
	expect(recv_pattern(link.peer, 100, 0), "the connection to carry data");
	close(link.peer);
	close(link.ours);
	close(any);
	need("state", "new=CLOSED");
	conclude("one compare-and-swap, no handshake, and the same connection carries data");
}

int main(int argc, char **argv)
{
	FILE *recording = fopen(argc > 1 ? argv[1] : "/dev/null", "we");
	struct link link;

	require_module();
	if (!recording)
		die("%s: %m", argv[1]);
	setlinebuf(stdout);
	enter_netns();
	/* Keep Linux from probing and retransmitting while a scene holds it up. */
	set_loopback_rto(10000);
	write_file("/proc/sys/net/ipv4/tcp_early_retrans", "0");
	events_start();

	open_to_close();
	fputs("# command: make demo\n", recording);
	events_copy_to(recording);
	link = open_link();
	backlog(link);
	timers(link);
	close_race(link);
	lock_free_poll();
	takeover();
	must(fclose(recording));
	return 0;
}
