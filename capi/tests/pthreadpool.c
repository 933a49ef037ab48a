// The documented behaviour of pthreadpool.h. With an argument it suits Debian's library too: that leaves out nested loops,
// some empty ranges, on which that library aborts, and pools larger than the machine.

#include <float.h>
#include <pthread.h>
#include <pthreadpool.h>
#include <sched.h>
#include <stdatomic.h>
#include <string.h>

#include "expect.h"

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

enum { UARCH = 7, MOST_UARCH = 3, MOST_ITEMS = 4096 };

// One loop, and what its function has seen.
struct loop {
    size_t dimensions, tiled, ranges[6], tiles[6];
    atomic_int visits[MOST_ITEMS];
    atomic_size_t done;
    // This item waits for all the others.
    size_t items, waiter;
};

// `arguments` are the positions, and then the sizes of the tiled dimensions.
static void visit(struct loop *loop, const size_t *arguments) {
    size_t item = 0;
    for (size_t axis = 0; axis < loop->dimensions; axis++) {
        size_t position = arguments[axis], tile = loop->tiles[axis], range = loop->ranges[axis];
        EXPECT(position < range && position % tile == 0);
        if (axis + loop->tiled >= loop->dimensions)
            EXPECT(arguments[axis + loop->tiled] == (range - position < tile ? range - position : tile));
        item = item * ((range + tile - 1) / tile) + position / tile;
    }
    loop->visits[item]++;
    while (item == loop->waiter && loop->done < loop->items - 1) sched_yield();
    loop->done++;
}

#define ARGUMENTS_1 size_t a
#define ARGUMENTS_2 ARGUMENTS_1, size_t b
#define ARGUMENTS_3 ARGUMENTS_2, size_t c
#define ARGUMENTS_4 ARGUMENTS_3, size_t d
#define ARGUMENTS_5 ARGUMENTS_4, size_t e
#define ARGUMENTS_6 ARGUMENTS_5, size_t f
#define ARGUMENTS_7 ARGUMENTS_6, size_t g
#define ARGUMENTS_8 ARGUMENTS_7, size_t h
#define FUNCTIONS(count, ...)                                                                           \
    static void take_##count(void *loop, ARGUMENTS_##count) { visit(loop, (size_t[]){__VA_ARGS__}); }   \
    static inline void uarch_##count(void *loop, uint32_t uarch, ARGUMENTS_##count) {                   \
        EXPECT(uarch == UARCH || uarch <= MOST_UARCH);                                                  \
        take_##count(loop, __VA_ARGS__);                                                                \
    }
FUNCTIONS(1, a)
FUNCTIONS(2, a, b)
FUNCTIONS(3, a, b, c)
FUNCTIONS(4, a, b, c, d)
FUNCTIONS(5, a, b, c, d, e)
FUNCTIONS(6, a, b, c, d, e, f)
FUNCTIONS(7, a, b, c, d, e, f, g)
FUNCTIONS(8, a, b, c, d, e, f, g, h)

static void prepare(struct loop *loop, size_t dimensions, size_t tiled, const size_t *ranges, size_t waiter) {
    *loop = (struct loop){.dimensions = dimensions, .tiled = tiled, .items = 1, .waiter = waiter};
    for (size_t axis = 0; axis < dimensions; axis++) {
        size_t tile = loop->tiles[axis] = axis + tiled >= dimensions ? 2 + axis % 3 : 1;
        loop->items *= ((loop->ranges[axis] = ranges[axis]) + tile - 1) / tile;
    }
}

static void expect_one_visit_each(struct loop *loop) {
    EXPECT(loop->done == loop->items);
    for (size_t item = 0; item < loop->items; item++) EXPECT(loop->visits[item] == 1);
}

static void every_loop_visits_each_item_once(pthreadpool_t pool, const size_t r[6], size_t waiter, uint32_t flags) {
    struct loop loop;
    size_t *t = loop.tiles;
#define RUN(name, dimensions, tiled, function, ...) \
    prepare(&loop, dimensions, tiled, r, waiter), pthreadpool_##name(pool, function, &loop, __VA_ARGS__), expect_one_visit_each(&loop)
    RUN(parallelize_1d, 1, 0, take_1, r[0], flags);
    RUN(parallelize_1d_with_uarch, 1, 0, uarch_1, UARCH, MOST_UARCH, r[0], flags);
    RUN(parallelize_1d_tile_1d, 1, 1, take_2, r[0], t[0], flags);
    RUN(parallelize_2d, 2, 0, take_2, r[0], r[1], flags);
    RUN(parallelize_2d_tile_1d, 2, 1, take_3, r[0], r[1], t[1], flags);
    RUN(parallelize_2d_tile_2d, 2, 2, take_4, r[0], r[1], t[0], t[1], flags);
    RUN(parallelize_2d_tile_2d_with_uarch, 2, 2, uarch_4, UARCH, MOST_UARCH, r[0], r[1], t[0], t[1], flags);
    RUN(parallelize_3d, 3, 0, take_3, r[0], r[1], r[2], flags);
    RUN(parallelize_3d_tile_1d, 3, 1, take_4, r[0], r[1], r[2], t[2], flags);
    RUN(parallelize_3d_tile_2d, 3, 2, take_5, r[0], r[1], r[2], t[1], t[2], flags);
    RUN(parallelize_3d_tile_2d_with_uarch, 3, 2, uarch_5, UARCH, MOST_UARCH, r[0], r[1], r[2], t[1], t[2], flags);
    RUN(parallelize_4d, 4, 0, take_4, r[0], r[1], r[2], r[3], flags);
    RUN(parallelize_4d_tile_1d, 4, 1, take_5, r[0], r[1], r[2], r[3], t[3], flags);
    RUN(parallelize_4d_tile_2d, 4, 2, take_6, r[0], r[1], r[2], r[3], t[2], t[3], flags);
    RUN(parallelize_4d_tile_2d_with_uarch, 4, 2, uarch_6, UARCH, MOST_UARCH, r[0], r[1], r[2], r[3], t[2], t[3], flags);
    RUN(parallelize_5d, 5, 0, take_5, r[0], r[1], r[2], r[3], r[4], flags);
    RUN(parallelize_5d_tile_1d, 5, 1, take_6, r[0], r[1], r[2], r[3], r[4], t[4], flags);
    RUN(parallelize_5d_tile_2d, 5, 2, take_7, r[0], r[1], r[2], r[3], r[4], t[3], t[4], flags);
    RUN(parallelize_6d, 6, 0, take_6, r[0], r[1], r[2], r[3], r[4], r[5], flags);
    RUN(parallelize_6d_tile_1d, 6, 1, take_7, r[0], r[1], r[2], r[3], r[4], r[5], t[5], flags);
    RUN(parallelize_6d_tile_2d, 6, 2, take_8, r[0], r[1], r[2], r[3], r[4], r[5], t[4], t[5], flags);
    RUN(compute_1d, 1, 0, take_1, r[0]);
    RUN(compute_1d_tiled, 1, 1, take_2, r[0], t[0]);
    RUN(compute_2d, 2, 0, take_2, r[0], r[1]);
    RUN(compute_2d_tiled, 2, 2, take_4, r[0], r[1], t[0], t[1]);
    RUN(compute_3d_tiled, 3, 3, take_6, r[0], r[1], r[2], t[0], t[1], t[2]);
    RUN(compute_4d_tiled, 4, 4, take_8, r[0], r[1], r[2], r[3], t[0], t[1], t[2], t[3]);
}

static const size_t RANGES[6] = {5, 4, 5, 3, 4, 3}, NO_WAITER = -1;

// The runtime learns that the loop is short, and then an item blocks.
static void an_item_may_wait_in_a_loop_that_was_short(pthreadpool_t pool) {
    struct loop loop;
    for (size_t call = 1; call <= 2000; call++) {
        prepare(&loop, 1, 0, RANGES, call % 400 ? NO_WAITER : call / 400 - 1);
        pthreadpool_parallelize_1d(pool, take_1, &loop, RANGES[0], 0);
        expect_one_visit_each(&loop);
    }
}

static void *call_with_a_waiter(void *pool) { return every_loop_visits_each_item_once(pool, RANGES, 0, 0), NULL; }

static void concurrent_callers_each_get_the_threads(pthreadpool_t pool) {
    pthread_t callers[3];
    for (int i = 0; i < 3; i++) pthread_create(&callers[i], NULL, call_with_a_waiter, pool);
    for (int i = 0; i < 3; i++) pthread_join(callers[i], NULL);
}

static int flushes_denormals(void) {
    volatile float least = FLT_MIN, quarter = least / 4, copy = quarter;
    return memcmp(&(float){copy}, &(float){0}, sizeof(float)) == 0;
}

struct modes {
    size_t threads;
    atomic_size_t started, flushing;
};

static void note_mode(void *context, size_t item) {
    struct modes *modes = context;
    modes->flushing += flushes_denormals();
    for (modes->started++; modes->started < modes->threads;) sched_yield();
}

static void the_flag_turns_denormals_off_on_every_thread_for_one_loop(pthreadpool_t pool) {
    for (int off = 1; off >= 0; off--) {
        struct modes modes = {pthreadpool_get_threads_count(pool)};
        pthreadpool_parallelize_1d(pool, note_mode, &modes, modes.threads, off ? PTHREADPOOL_FLAG_DISABLE_DENORMALS : 0);
        EXPECT(modes.flushing == (off ? modes.threads : 0) && !flushes_denormals());
    }
}

static void run_nested_loops(void *pool, size_t item) { every_loop_visits_each_item_once(pool, RANGES, NO_WAITER, 0); }

int main(int argc, char **argv) {
    alarm(WATCHDOG_SECONDS);
    int is_debians = argc > 1;
    size_t sizes[] = {0, 1, 2, 3, 9};
    for (int i = -1; i < (is_debians ? 2 : 5); i++) {
        pthreadpool_t pool = i < 0 ? NULL : pthreadpool_create(sizes[i]);
        size_t threads = pthreadpool_get_threads_count(pool);
        EXPECT(i < 0 ? threads == 1 : pool && (sizes[i] ? threads == sizes[i] : threads >= 1));
        every_loop_visits_each_item_once(pool, RANGES, NO_WAITER, PTHREADPOOL_FLAG_YIELD_WORKERS);
        every_loop_visits_each_item_once(pool, (size_t[]){1, 1, 1, 1, 1, 1}, NO_WAITER, 0);
        for (size_t empty = 0; empty < 6 && !is_debians; empty++) {
            size_t ranges[6] = {2, 2, 2, 2, 2, 2};
            ranges[empty] = 0;
            every_loop_visits_each_item_once(pool, ranges, NO_WAITER, 0);
        }
        the_flag_turns_denormals_off_on_every_thread_for_one_loop(pool);
        if (threads > 1) {
            every_loop_visits_each_item_once(pool, RANGES, 2, 0);
            an_item_may_wait_in_a_loop_that_was_short(pool);
            concurrent_callers_each_get_the_threads(pool);
        }
        if (!is_debians) pthreadpool_parallelize_1d(pool, run_nested_loops, pool, 3, 0);
        pthreadpool_destroy(pool);
    }
}
