// SPDX-License-Identifier: GPL-2.0
/*
 * The functions that -fsanitize=thread makes a module call. A kernel with KCSAN has its own,
 * and so cannot load the recorder. The compiler supplies their declarations to the callers.
 */
#include <linux/export.h>
#include <linux/kcsan-checks.h>
#include <linux/uaccess.h>

#include "context.h"
#include "watch.h"

/* Most accesses have nothing to do with a socket, and go no further than this. */
static __always_inline bool chk_may_matter(const struct chk_context *ctx, const void *addr,
					   size_t size)
{
	if (chk_may_be_watched(addr))
		return true;
	if (chk_may_be_state(addr, size))
		return true;
	return ctx->pointers.targets & chk_target_bit(addr);
}

/*
 * The compiler's calls come even between user_access_begin() and user_access_end(), where
 * nothing but the access itself may run. So each closes that window while it works.
 */
static __always_inline void chk_hook(const void *addr, size_t size, u32 flags, unsigned long pc)
{
	struct chk_context *ctx = chk_context();
	unsigned long window;

	if (!ctx)
		return;
	if (!chk_may_matter(ctx, addr, size))
		return;
	window = user_access_save();
	chk_access(ctx, addr, size, flags, pc);
	user_access_restore(window);
}

#define CHK_DEFINE_ACCESS(name, size, flags)			\
	void name(void *addr);					\
	void name(void *addr)					\
	{							\
		chk_hook(addr, size, flags, _RET_IP_);		\
	}							\
	EXPORT_SYMBOL_GPL(name)

#define CHK_DEFINE_ACCESSES(size)						\
	CHK_DEFINE_ACCESS(__tsan_read##size, size, 0);				\
	CHK_DEFINE_ACCESS(__tsan_write##size, size, CHK_WRITE);			\
	CHK_DEFINE_ACCESS(__tsan_volatile_read##size, size, CHK_MARKED);	\
	CHK_DEFINE_ACCESS(__tsan_volatile_write##size, size, CHK_WRITE | CHK_MARKED)

CHK_DEFINE_ACCESSES(1);
CHK_DEFINE_ACCESSES(2);
CHK_DEFINE_ACCESSES(4);
CHK_DEFINE_ACCESSES(8);
CHK_DEFINE_ACCESSES(16);

void __tsan_read_range(void *addr, long size);
void __tsan_write_range(void *addr, long size);
void __tsan_func_entry(void *site);
void __tsan_func_exit(void *unused);
void __tsan_init(void);
void chk_check_access(const volatile void *addr, size_t size, int type);

void __tsan_read_range(void *addr, long size)
{
	chk_hook(addr, size, 0, _RET_IP_);
}
EXPORT_SYMBOL_GPL(__tsan_read_range);

void __tsan_write_range(void *addr, long size)
{
	chk_hook(addr, size, CHK_WRITE, _RET_IP_);
}
EXPORT_SYMBOL_GPL(__tsan_write_range);

void __tsan_func_entry(void *site)
{
	unsigned long window = user_access_save();

	chk_function_enter((unsigned long)site, _RET_IP_);
	user_access_restore(window);
}
EXPORT_SYMBOL_GPL(__tsan_func_entry);

void __tsan_func_exit(void *unused)
{
	unsigned long window = user_access_save();

	chk_function_leave();
	user_access_restore(window);
}
EXPORT_SYMBOL_GPL(__tsan_func_exit);

/* Each object file's constructor names this, and there is nothing for it to do. */
void __tsan_init(void)
{
}
EXPORT_SYMBOL_GPL(__tsan_init);

/* The kernel's headers announce the writes that they make in assembly: see redirect.h. */
void chk_check_access(const volatile void *addr, size_t size, int type)
{
	struct chk_context *ctx = chk_context();
	u32 flags = CHK_WRITE;

	if (!ctx)
		return;
	if (!size)
		return;
	if (type & KCSAN_ACCESS_ASSERT)
		return;
	/* Nearly every read that is announced here is also made in C, where it is seen. */
	if (!(type & KCSAN_ACCESS_WRITE))
		return;
	if (type & KCSAN_ACCESS_ATOMIC)
		flags |= CHK_ATOMIC;
	chk_access(ctx, (const void *)addr, size, flags, _RET_IP_);
}
EXPORT_SYMBOL_GPL(chk_check_access);
