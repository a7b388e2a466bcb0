/* Preloaded, makes the monotonic clock and the event loop's timers run fast. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <sys/epoll.h>
#include <time.h>

#define SPEED_UP 300

static int (*real_clock)(clockid_t, struct timespec *);
static int (*real_wait)(int, struct epoll_event *, int, int);
static long long began;

static long long nanoseconds(const struct timespec *time) {
    return time->tv_sec * 1000000000LL + time->tv_nsec;
}

__attribute__((constructor)) static void begin(void) {
    struct timespec now;
    real_clock = dlsym(RTLD_NEXT, "clock_gettime");
    real_wait = dlsym(RTLD_NEXT, "epoll_wait");
    real_clock(CLOCK_MONOTONIC, &now);
    began = nanoseconds(&now);
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    int result = real_clock(clock, time);
    if (clock == CLOCK_MONOTONIC) {
        long long fast = began + (nanoseconds(time) - began) * SPEED_UP;
        *time = (struct timespec){fast / 1000000000, fast % 1000000000};
    }
    return result;
}

int epoll_wait(int epoll, struct epoll_event *events, int count, int timeout_ms) {
    return real_wait(epoll, events, count, timeout_ms > 0 ? 1 + timeout_ms / SPEED_UP : timeout_ms);
}
