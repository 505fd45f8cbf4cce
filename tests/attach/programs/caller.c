// Says that it has started, waits for its input to end, and calls `work` with 1, 2 and 3.
// With -DTHREAD another thread does that, and the main thread ends: at once, or with -DLATE only
// after the input has ended. With -DLINGER the other thread then stays for a while.
#include <pthread.h>
#include <unistd.h>

long work(long);

#ifdef VERSION
__asm__(".symver work, work@" VERSION);
#endif

static pthread_t main_thread;

static void await_input(void) {
    char byte;
    write(1, "\n", 1);
    while (read(0, &byte, 1) > 0) {}
}

static void *call(void *unused) {
#ifdef THREAD
    pthread_join(main_thread, 0);
#endif
#ifndef LATE
    await_input();
#endif
    for (long n = 1; n <= 3; n++) work(n);
#ifdef LINGER
    usleep(20000);
#endif
    return unused;
}

int main(void) {
#ifdef LATE
    await_input();
#endif
#ifdef THREAD
    pthread_t other;
    main_thread = pthread_self();
    pthread_create(&other, 0, call, 0);
    pthread_exit(0);
#endif
    call(0);
}
