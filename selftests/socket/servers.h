/* SPDX-License-Identifier: GPL-2.0 */
/* Servers that compete for a port, with each way of offering to share it. */
#ifndef SELFTESTS_SERVERS_H
#define SELFTESTS_SERVERS_H

#include "socket_scene.h"

enum { PLAIN, REUSEADDR, REUSEPORT, BOTH };

/* The module refuses SO_REUSEPORT, and then the socket goes without. */
static inline int socket_with(int proto, int reuse)
{
	int fd = stream_socket(proto);

	set_int(fd, SOL_SOCKET, SO_REUSEADDR, reuse & REUSEADDR);
	try_int(fd, SOL_SOCKET, SO_REUSEPORT, reuse & REUSEPORT);
	return fd;
}

/* The errno of becoming a server at @addr, or 0. The socket is closed again. */
static inline int try_serving(int proto, int reuse, struct sockaddr_in addr)
{
	int fd = socket_with(proto, reuse);
	int err = errno_of(bind_addr(fd, addr)) ?: errno_of(listen(fd, 1));

	close(fd);
	return err;
}

/* A server on a port that it names, as a real one does. */
static inline int server_with(int proto, int reuse, const char *addr)
{
	int fd = stream_socket(IPPROTO_TCP);
	struct sockaddr_in name = listen_on(fd, addr);

	close(fd);
	fd = socket_with(proto, reuse);
	must(bind_addr(fd, name));
	must(listen(fd, 4));
	return fd;
}

#endif
