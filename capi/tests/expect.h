// What the tests share. Each test program starts a watchdog with alarm().

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define WATCHDOG_SECONDS 240

#define EXPECT(...) \
    ((__VA_ARGS__) ? (void)0 : (fprintf(stderr, "%s:%d: expected %s\n", __FILE__, __LINE__, #__VA_ARGS__), abort()))
