// `work` in the versions OLD and NEW, and under another name.
// With -DWRAPS the old version calls the new one, and with -DSAME they are one function.
// With -DINDIRECT the new version is chosen when the library is loaded.

#ifdef INDIRECT
static long work_plain(long n) { return n + 1; }
static void *choose(void) { return work_plain; }
long new_work(long) __attribute__((ifunc("choose")));
#else
long new_work(long n) { return n + 1; }
long alias(long) __attribute__((alias("new_work")));
#endif

#if defined WRAPS
long old_work(long n) { return new_work(100 * n); }
#elif defined SAME
long old_work(long) __attribute__((alias("new_work")));
#else
long old_work(long n) { return n + 2; }
#endif

__asm__(".symver old_work, work@OLD");
__asm__(".symver new_work, work@@NEW");
