// SPDX-License-Identifier: GPL-2.0
/*
 * send() and recv(). Each is one loop that checks everything on every turn,
 * because a turn may have slept, and slept without the lock.
 */
#include "pool/pool.h"
#include "socket.h"

/* Descriptors and credentials mean nothing to TCP; the rest asks for features. */
static int slk_check_control(struct msghdr *msg)
{
	struct cmsghdr *cmsg;

	for_each_cmsghdr(cmsg, msg) {
		if (!CMSG_OK(msg, cmsg))
			return -EINVAL;
		if (cmsg->cmsg_level != SOL_SOCKET)
			continue;
		if (cmsg->cmsg_type != SCM_RIGHTS && cmsg->cmsg_type != SCM_CREDENTIALS)
			return -EINVAL;
	}
	return 0;
}

/* Return: bytes queued, -ENOBUFS if the caller must wait, or another errno. */
static int slk_send_some(struct slk_conn *c, struct msghdr *msg)
{
	u32 limit = slk_sendbuf_limit(c);
	u32 room = limit - min(limit, c->sendbuf.len);

	if (slk_state_in(c, SLKF_OPENING))
		return -ENOBUFS;
	if (!slk_state_in(c, SLKF_SENDING))
		return -EPIPE;
	if (!msg_data_left(msg))
		return 0;
	if (!room)
		return -ENOBUFS;
	return slk_sendbuf_append(c, &msg->msg_iter, min_t(size_t, room, msg_data_left(msg)));
}

/* Send what is queued, and sleep until there may be room for more. */
static int slk_wait_for_room(struct slk_conn *c, long *timeo)
{
	c->snd.more = false;
	slk_push(c, false);
	/* A memory limit may have stopped us early. Then too, an ACK is what makes room. */
	if (c->sendbuf.len)
		WRITE_ONCE(c->writable, false);
	sk_set_bit(SOCKWQ_ASYNC_NOSPACE, c->sk);
	return slk_sock_sleep(c->sk, timeo);
}

/* Queue all of @msg, and add what is queued to *@sent. Return: 0, or why it stopped short. */
static int slk_send_all(struct slk_conn *c, struct msghdr *msg, int *sent)
{
	long timeo = sock_sndtimeo(c->sk, msg->msg_flags & MSG_DONTWAIT);
	int unpushed = 0;
	int ret;

	for (;;) {
		slk_pool_unmark(c);
		ret = slk_send_some(c, msg);
		if (ret == -ENOBUFS) {
			ret = slk_wait_for_room(c, &timeo);
			if (ret)
				return ret;
			unpushed = 0;
			continue;
		}
		if (ret < 0)
			return ret;
		*sent += ret;
		if (!msg_data_left(msg))
			return 0;

		/* Start the peer on a long write before it is all copied. */
		unpushed += ret;
		if (unpushed >= SZ_64K) {
			c->snd.more = true;
			slk_push(c, false);
			unpushed = 0;
		}
	}
}

int slk_sendmsg(struct socket *sock, struct msghdr *msg, size_t len)
{
	struct slk_conn *c = slk_sock_conn(sock);
	int sent = 0;
	int err;

	if (msg->msg_flags & (MSG_OOB | MSG_FASTOPEN))
		return -EOPNOTSUPP;
	err = slk_check_control(msg);
	if (err)
		return err;

	slk_lock_and_sync(c);
	err = slk_send_all(c, msg, &sent);
	if (sent) {
		slk_count_add(c->sn, SLK_STAT_bytes_out, sent);
		if (c->writable)
			slk_conn_update_writable(c);
	} else if (err == -EPIPE) {
		err = sk_stream_error(sock->sk, msg->msg_flags, err);
	}
	c->snd.more = !err && (msg->msg_flags & MSG_MORE);
	slk_push(c, false);
	slk_release_sock(&c->lock);

	/* Report a short write, and not the error that ended it. */
	if (sent)
		return sent;
	return err;
}

/* A splice that said MSG_MORE has found that there is no more. */
void slk_splice_eof(struct socket *sock)
{
	struct slk_conn *c = slk_sock_conn(sock);

	slk_lock_and_sync(c);
	c->snd.more = false;
	slk_push(c, false);
	slk_release_sock(&c->lock);
}

/* Tell the peer what a read has changed, if it may be waiting for that. */
static void slk_after_read(struct slk_conn *c, u32 bytes)
{
	slk_window_count_read(c, bytes);
	slk_update_window(c);
	if (!slk_state_in(c, SLKF_RECEIVING))
		return;
	if (c->recvbuf.len)
		return;
	/* With no reply to expect, a delayed ACK would only hold up a Nagling sender. */
	if (!c->rcv.interactive && c->rcv.acked != c->rcv.nxt)
		slk_send_ack(c);
}

/* A peek frees no room, so one that wants more than the window would never get it. */
static void slk_after_peek(struct slk_conn *c, u32 bytes)
{
	slk_window_widen(c, bytes);
	slk_update_window(c);
}

/* The call has had @copied bytes. Read up to @len more. Return: how many, or an errno. */
static int slk_recv_some(struct slk_conn *c, struct msghdr *msg, int copied, int len, int flags)
{
	int ret;

	if (flags & MSG_PEEK) {
		ret = slk_recvbuf_read(c, &msg->msg_iter, copied, len, flags);
		if (ret > 0)
			slk_after_peek(c, copied + ret);
	} else {
		ret = slk_recvbuf_read(c, &msg->msg_iter, 0, len, flags);
		if (ret > 0)
			slk_after_read(c, ret);
	}
	return ret;
}

static bool slk_has_unseen_data(const struct slk_conn *c, int copied, int flags)
{
	if (flags & MSG_PEEK)
		return c->recvbuf.len > copied;
	return c->recvbuf.len > 0;
}

static bool slk_more_may_come(const struct slk_conn *c)
{
	if (c->rcv.fin)
		return false;
	if (READ_ONCE(c->sk->sk_err))
		return false;
	if (c->shutdown & RCV_SHUTDOWN)
		return false;
	return !slk_state_in(c, TCPF_CLOSE | TCPF_LISTEN);
}

/* No more will come, and nothing was read. Return: 0 for the end of the stream, or an errno. */
static int slk_recv_end(struct slk_conn *c)
{
	if (c->rcv.fin)
		return 0;
	if (c->shutdown & RCV_SHUTDOWN)
		return sock_error(c->sk);
	return slk_sock_error_or(c->sk, -ENOTCONN);
}

/* Read until the target is reached, and add that to *@copied. Return: 0, or why it stopped. */
static int slk_recv_all(struct slk_conn *c, struct msghdr *msg, int len, int flags, int *copied)
{
	int target = sock_rcvlowat(c->sk, flags & MSG_WAITALL, len);
	long timeo = sock_rcvtimeo(c->sk, flags & MSG_DONTWAIT);
	int ret;

	for (;;) {
		slk_pool_unmark(c);
		ret = slk_recv_some(c, msg, *copied, len - *copied, flags);
		if (ret < 0)
			return ret;
		*copied += ret;
		if (*copied >= target)
			return 0;
		/* Data is left only after a fault, or if the request was empty. */
		if (slk_has_unseen_data(c, *copied, flags))
			return 0;
		if (!slk_more_may_come(c))
			break;
		ret = slk_sock_sleep(c->sk, &timeo);
		if (ret)
			return ret;
	}
	/* An error waits for a call that has nothing else to report. */
	if (*copied)
		return 0;
	return slk_recv_end(c);
}

int slk_recvmsg(struct socket *sock, struct msghdr *msg, size_t size, int flags)
{
	struct slk_conn *c = slk_sock_conn(sock);
	int copied = 0;
	int err;

	if (flags & MSG_ERRQUEUE)
		return -EAGAIN;
	if (flags & MSG_OOB)
		return -EINVAL;

	slk_lock_and_sync(c);
	err = slk_recv_all(c, msg, min_t(size_t, size, INT_MAX), flags, &copied);
	slk_release_sock(&c->lock);
	if (copied)
		return copied;
	return err;
}
