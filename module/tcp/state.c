// SPDX-License-Identifier: GPL-2.0
/* The eleven states, and the one function that moves between them. */
#include "conn.h"
#include "lock/state.h"
#include "trace.h"

/* RFC 9293 figure 5. An abort or a reset also leads from anywhere to CLOSED. */
static const struct {
	const char *name;
	int next;
} slk_states[] = {
	[TCP_CLOSE]	  = { "CLOSED",	     TCPF_LISTEN | TCPF_SYN_SENT },
	[TCP_LISTEN]	  = { "LISTEN",	     TCPF_SYN_RECV | TCPF_SYN_SENT },
	[TCP_SYN_SENT]	  = { "SYN-SENT",    TCPF_SYN_RECV | TCPF_ESTABLISHED },
	[TCP_SYN_RECV]	  = { "SYN-RCVD",    TCPF_ESTABLISHED | TCPF_FIN_WAIT1 | TCPF_LISTEN },
	[TCP_ESTABLISHED] = { "ESTABLISHED", TCPF_FIN_WAIT1 | TCPF_CLOSE_WAIT },
	[TCP_FIN_WAIT1]	  = { "FIN-WAIT-1",  TCPF_FIN_WAIT2 | TCPF_CLOSING | TCPF_TIME_WAIT },
	[TCP_FIN_WAIT2]	  = { "FIN-WAIT-2",  TCPF_TIME_WAIT },
	[TCP_CLOSING]	  = { "CLOSING",     TCPF_TIME_WAIT },
	[TCP_TIME_WAIT]	  = { "TIME-WAIT" },
	[TCP_CLOSE_WAIT]  = { "CLOSE-WAIT",  TCPF_LAST_ACK },
	[TCP_LAST_ACK]	  = { "LAST-ACK" },
};

/* Context: any. */
const char *slk_state_name(int state)
{
	return slk_states[state].name;
}

/* Context: any. */
bool slk_state_change_is_legal(int old, int new)
{
	if (new == TCP_CLOSE)
		return old != TCP_CLOSE;
	return slk_states[old].next & BIT(new);
}

/* An illegal change is a bug in the caller: it is reported, and not made. */
void slk_set_state(struct slk_conn *c, int state)
{
	int old = c->lock.state;

	slk_assert_held(&c->lock);
	if (WARN_ONCE(!slk_state_change_is_legal(old, state), "socklock: %s to %s\n",
		      slk_state_name(old), slk_state_name(state)))
		return;
	trace_slk_state(c, old, state);
	slk_publish_state(&c->lock, state);
	if (!c->sk)
		return;

	/* Linux would take a sock in TIME-WAIT for a smaller structure of its own. */
	if (state == TCP_TIME_WAIT)
		WRITE_ONCE(c->sk->sk_state, TCP_CLOSE);
	else
		WRITE_ONCE(c->sk->sk_state, state);
	/* Nobody waits for a socket to start opening. */
	if (!slk_state_in(c, SLKF_OPENING | TCPF_LISTEN))
		c->sk->sk_state_change(c->sk);
}
