/* Holds a program's wall clock at the Unix second written in a file. Other clocks are untouched.
 *
 *   cc -shared -fPIC -O -o fake_clock.so fake_clock.c -ldl
 *   LD_PRELOAD=$PWD/fake_clock.so FAKE_CLOCK_FILE=clock navd ... */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
    int (*real)(clockid_t, struct timespec *) = dlsym(RTLD_NEXT, "clock_gettime");
    int result = real(clock, time);
    if (result || (clock != CLOCK_REALTIME && clock != CLOCK_REALTIME_COARSE)) return result;

    const char *path = getenv("FAKE_CLOCK_FILE");
    FILE *file = path ? fopen(path, "re") : NULL;
    long long seconds;
    /* Falling back on the true time would let a test pass without testing anything. */
    if (!file || fscanf(file, "%lld", &seconds) != 1) abort();
    fclose(file);
    time->tv_sec = seconds;
    return 0;
}
