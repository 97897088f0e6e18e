/* Preloaded into the processes under test. See machine.rs. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static const long long NANOS_PER_SECOND = 1000000000;
static char clock_path[PATH_MAX];

__attribute__((constructor)) static void start(void) {
    const char *clocks = getenv("HARNESS_CLOCKS");
    if (clocks) snprintf(clock_path, sizeof clock_path, "%s/%d", clocks, (int)getpid());
    /* A write past RLIMIT_FSIZE then fails, as on a full disk, and does not kill. */
    signal(SIGXFSZ, SIG_IGN);
}

static long long offset_micros(void) {
    char text[32] = {0};
    int saved = errno;
    ssize_t length = readlink(clock_path, text, sizeof text - 1);
    errno = saved;
    return length > 0 ? atoll(text) : 0;
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    /* Found on first use, since an allocator may ask the time before any constructor has run. */
    static int (*_Atomic real)(clockid_t, struct timespec *);
    if (!real) real = dlsym(RTLD_NEXT, "clock_gettime");
    int status = real(clock, time);
    if (status == 0 && (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE)) {
        long long nanos = time->tv_sec * NANOS_PER_SECOND + time->tv_nsec + offset_micros() * 1000;
        time->tv_sec = nanos / NANOS_PER_SECOND;
        time->tv_nsec = nanos % NANOS_PER_SECOND;
    }
    return status;
}
