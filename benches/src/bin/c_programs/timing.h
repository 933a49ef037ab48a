// Times a call for the benchmark's driver.

#include <stdio.h>
#include <time.h>

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

// The mean of the calls that start within `window` seconds, which are at least one.
static double mean_seconds(void (*call)(void *), void *argument, double window) {
    double start = seconds(), elapsed;
    long calls = 0;
    do call(argument), calls++;
    while ((elapsed = seconds() - start) < window);
    return elapsed / calls;
}

// Warms up for a quarter of the window, and prints the mean in seconds.
static void report(void (*call)(void *), void *argument, double window) {
    mean_seconds(call, argument, window / 4);
    printf("%g\n", mean_seconds(call, argument, window));
}
