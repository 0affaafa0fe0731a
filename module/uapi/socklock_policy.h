/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * Allow and deny rules: the requests that change them, the arena that holds
 * them, and the one reader, which the kernel and programs share.
 * Documentation/policy.rst says why it works.
 */
#ifndef _UAPI_SOCKLOCK_POLICY_H
#define _UAPI_SOCKLOCK_POLICY_H

#include <linux/ioctl.h>
#include <linux/stddef.h>
#include <linux/types.h>

#ifndef __KERNEL__
#include <errno.h>
#include <stddef.h>
#include <sys/mman.h>
#endif

#define SOCKLOCK_ALLOW		1
#define SOCKLOCK_DENY		2
#define SOCKLOCK_PATH_MAX	40

/**
 * struct socklock_rule - the argument of each request
 * @verdict: %SOCKLOCK_ALLOW or %SOCKLOCK_DENY. SET reads it, and NEXT fills it in.
 * @len: The length of @path in bytes.
 * @path: Any bytes, with no terminator.
 */
struct socklock_rule {
	__u32 verdict;
	__u32 len;
	char path[SOCKLOCK_PATH_MAX];
};

/* On any socklock socket, for its namespace. These two need CAP_NET_ADMIN there. */
#define SOCKLOCK_POLICY_SET	_IOW(0xFD, 0x10, struct socklock_rule)
#define SOCKLOCK_POLICY_FORGET	_IOW(0xFD, 0x11, struct socklock_rule)
/* Returns the verdict for a path. */
#define SOCKLOCK_POLICY_CHECK	_IOW(0xFD, 0x12, struct socklock_rule)
/* Replaces a path, empty at first, with the next rule in byte order, or fails with ENOENT. */
#define SOCKLOCK_POLICY_NEXT	_IOWR(0xFD, 0x13, struct socklock_rule)

/* The arena is an array of 64-bit words, and every offset and size in it counts words. */
#define SOCKLOCK_ARENA_MAGIC	0x736c6b70
#define SOCKLOCK_ARENA_VERSION	1
#define SOCKLOCK_ARENA_WORDS	0x400000
#define SOCKLOCK_ARENA_BYTES	(SOCKLOCK_ARENA_WORDS * sizeof(__u64))

/**
 * struct socklock_arena - the header at the start of the arena
 * @magic: %SOCKLOCK_ARENA_MAGIC. It is constant.
 * @version: %SOCKLOCK_ARENA_VERSION. It is constant.
 * @limit: The size to which the arena may grow. It is constant.
 * @used: The size so far, which only grows, by compare-and-swap. %SOCKLOCK_BRANCH_MAX more
 *	words can always be read. Read it with SOCKLOCK_LOAD().
 * @rules: The number of rules, for display. It is updated atomically, just after each change.
 * @root: The indirection that leads to the root branch. Read it with SOCKLOCK_LOAD().
 */
struct socklock_arena {
	__u32 magic;
	__u32 version;
	__u64 limit;
	__u64 used;
	__s64 rules;
	__u64 root;
};

#define SOCKLOCK_AT(field)	(offsetof(struct socklock_arena, field) / sizeof(__u64))

/*
 * An indirection is one word, a link: a branch's offset in the low 22 bits, and
 * above it a generation that every change advances.
 */
#define SOCKLOCK_OFFSET(link)		((link) & (SOCKLOCK_ARENA_WORDS - 1ULL))
#define SOCKLOCK_GENERATION(link)	((link) & ~(SOCKLOCK_ARENA_WORDS - 1ULL))

/*
 * A branch is a head word, one indirection's offset for each bit of the bitmap,
 * and the key that everything below it starts with. The depth is that key's
 * length in nibbles, and a path's next nibble picks the child.
 */
#define SOCKLOCK_BITMAP(head)	((head) & 0xffff)
#define SOCKLOCK_DEPTH(head)	((head) >> 16 & 0xff)
#define SOCKLOCK_VERDICT(head)	((head) >> 24 & 0xff)	/* 0 if the key is no rule */
#define SOCKLOCK_SIZE(head)	((head) >> 32 & 0xff)
#define SOCKLOCK_FANOUT		16
#define SOCKLOCK_DEPTH_MAX	(2 * SOCKLOCK_PATH_MAX)
#define SOCKLOCK_KEY_WORDS	(SOCKLOCK_PATH_MAX / 8)
#define SOCKLOCK_BRANCH_MAX	(1 + SOCKLOCK_FANOUT + SOCKLOCK_KEY_WORDS)

/*
 * Every read is an acquire. So a reader that has read a link sees the whole of its
 * branch, and it has read that branch before it looks at the link a second time.
 * The kernel defines its own SOCKLOCK_LOAD(), since its arena is not contiguous.
 */
#ifndef SOCKLOCK_LOAD
#define SOCKLOCK_LOAD(arena, at) __atomic_load_n((const __u64 *)(arena) + (at), __ATOMIC_ACQUIRE)
#endif

/* The high half of each byte comes first. */
static inline unsigned int socklock_nibble(const void *key, unsigned int i)
{
	__u8 byte = ((const __u8 *)key)[i / 2];

	if (i % 2 == 0)
		byte >>= 4;
	return byte & 0xf;
}

/*
 * Count the ones in 16 bits, by summing them in groups of 2, 4, 8 and 16.
 * __builtin_popcount() may call a library that the kernel does not have.
 */
static inline unsigned int socklock_weight(unsigned int bits)
{
	bits -= (bits >> 1) & 0x5555;
	bits = (bits & 0x3333) + ((bits >> 2) & 0x3333);
	bits = (bits + (bits >> 4)) & 0x0f0f;
	return (bits + (bits >> 8)) & 0x1f;
}

/* Does @path start with the branch's key, and does that end on a component boundary? */
static inline int socklock_covers(const void *arena, __u64 branch, __u64 head,
				  const char *path, size_t len)
{
	size_t n = SOCKLOCK_DEPTH(head) / 2;
	__u64 at, key, word, differs = 0;
	size_t i;

	if (!n)
		return 0;
	/* If the path goes on after the key, there must be a slash on one side of that point. */
	if (n < len && path[n] != '/' && path[n - 1] != '/')
		return 0;

	/* The key follows the head and the children. Compare whole words, then the rest. */
	at = branch + 1 + socklock_weight(SOCKLOCK_BITMAP(head));
	for (i = 0; i + 8 <= n; i += 8) {
		__builtin_memcpy(&word, path + i, 8);
		differs |= word ^ SOCKLOCK_LOAD(arena, at++);
	}
	if (i < n) {
		key = SOCKLOCK_LOAD(arena, at);
		for (; i < n; i++)
			differs |= ((const char *)&key)[i % 8] ^ path[i];
	}
	return !differs;
}

/*
 * One attempt at a lookup, in a bounded number of steps.
 *
 * A branch may be recycled while we read it, so any word may be garbage. The
 * walk therefore checks that each offset is in the arena, and that each key is
 * longer than the last. Then it looks at its links again. If none has changed,
 * no branch was recycled, and all of them were in the trie when the walk ended.
 *
 * Return: SOCKLOCK_ALLOW or SOCKLOCK_DENY; -EAGAIN if a writer got in the way;
 * -EIO if none did and the arena still makes no sense.
 */
static inline int socklock_policy_try(const void *arena, const char *path, size_t len)
{
	__u64 used = SOCKLOCK_LOAD(arena, SOCKLOCK_AT(used));
	__u64 trail[SOCKLOCK_DEPTH_MAX + 2];	/* each indirection, with its generation */
	size_t steps = 0, min_depth = 0;
	__u64 at = SOCKLOCK_AT(root);
	int verdict = SOCKLOCK_ALLOW;
	int complete = 0;

	while (at < used) {
		__u64 link = SOCKLOCK_LOAD(arena, at);
		__u64 branch = SOCKLOCK_OFFSET(link);
		unsigned int bit = 0;
		size_t depth;
		__u64 head;

		trail[steps++] = SOCKLOCK_GENERATION(link) | at;
		if (branch >= used)
			break;
		head = SOCKLOCK_LOAD(arena, branch);
		depth = SOCKLOCK_DEPTH(head);
		if (depth < min_depth)
			break;
		if (depth > SOCKLOCK_DEPTH_MAX)
			break;
		min_depth = depth + 1;

		if (SOCKLOCK_VERDICT(head) && depth <= 2 * len) {
			if (socklock_covers(arena, branch, head, path, len))
				verdict = SOCKLOCK_VERDICT(head);
		}

		/* The walk is complete when the path runs out, or has no child to go on to. */
		if (depth < 2 * len)
			bit = 1U << socklock_nibble(path, depth);
		if (!(head & bit)) {
			complete = 1;
			break;
		}
		at = SOCKLOCK_LOAD(arena, branch + 1 + socklock_weight(head & (bit - 1)));
	}

	while (steps--) {
		__u64 now = SOCKLOCK_LOAD(arena, SOCKLOCK_OFFSET(trail[steps]));

		if (SOCKLOCK_GENERATION(now) != SOCKLOCK_GENERATION(trail[steps]))
			return -EAGAIN;
	}

	if (complete)
		return verdict;
	/* An offset that seemed too large may only be newer than @used. */
	if (SOCKLOCK_LOAD(arena, SOCKLOCK_AT(used)) != used)
		return -EAGAIN;
	return -EIO;
}

#ifndef __KERNEL__

/*
 * Map the rules of socklock socket @fd's namespace. The mapping keeps the socket
 * open until munmap(arena, SOCKLOCK_ARENA_BYTES). Return: NULL and errno on failure.
 */
static inline const struct socklock_arena *socklock_policy_map(int fd)
{
	void *map = mmap(NULL, SOCKLOCK_ARENA_BYTES, PROT_READ, MAP_SHARED, fd, 0);
	const struct socklock_arena *arena = (const struct socklock_arena *)map;

	if (map == MAP_FAILED)
		return NULL;
	if (arena->magic != SOCKLOCK_ARENA_MAGIC)
		goto unmap;
	if (arena->version != SOCKLOCK_ARENA_VERSION)
		goto unmap;
	return arena;

unmap:
	munmap(map, SOCKLOCK_ARENA_BYTES);
	errno = EPROTO;
	return NULL;
}

/* Return: a verdict that held at some moment during the call, or -EIO. */
static inline int socklock_policy_lookup(const struct socklock_arena *arena,
					 const char *path, size_t len)
{
	int verdict;

	do {
		verdict = socklock_policy_try(arena, path, len);
	} while (verdict == -EAGAIN);
	return verdict;
}

#endif
#endif
