// Every function of phasetree.h, with good and bad arguments.

#include <phasetree.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <string.h>

#include "expect.h"

#define OK(call) EXPECT((call) == PHASETREE_OK)
#define FAILS(call, status, words) EXPECT((call) == PHASETREE_ERROR_##status && strstr(phasetree_last_error(), words))

enum { ITEMS = 1003 };

static phasetree_runtime *start(const char *threads) {
    phasetree_settings *settings;
    phasetree_runtime *runtime;
    OK(phasetree_settings_new(&settings));
    OK(phasetree_settings_set(settings, "threads", threads));
    OK(phasetree_settings_set(settings, "stack-size", "4000000"));
    FAILS(phasetree_settings_set(settings, "threads", "0"), SETTING, "at least 1");
    OK(phasetree_runtime_new(settings, &runtime));
    phasetree_settings_free(settings);
    EXPECT(phasetree_runtime_workers(runtime) == (size_t)atoi(threads));
    return runtime;
}

static int count_visits(void *context, const phasetree_tile *tile) {
    size_t *visits = context;
    for (size_t item = tile->begin; item < tile->end; item++) EXPECT(visits[item]++ == tile->phase);
    return 0;
}

static int stop_after_phase_4(void *context, size_t phase, const void *result) { return phase == 4; }

static void loops_visit_each_item_once_a_phase(phasetree_runtime *runtime) {
    size_t grains[] = {0, 1, 7, SIZE_MAX};
    for (size_t i = 0; i < 4; i++) {
        size_t once[ITEMS] = {0}, often[ITEMS] = {0}, finished;
        OK(phasetree_for(runtime, ITEMS, grains[i], count_visits, once));
        OK(phasetree_for(runtime, 0, grains[i], count_visits, NULL));
        OK(phasetree_run_phases(runtime, ITEMS, grains[i], 99, count_visits, NULL, stop_after_phase_4, often, &finished));
        EXPECT(finished == 5);
        for (size_t item = 0; item < ITEMS; item++) EXPECT(once[item] == 1 && often[item] == 5);
    }
}

static int add_reciprocals(void *context, const phasetree_tile *tile) {
    for (size_t item = tile->begin; item < tile->end; item++) *(double *)tile->result += 1.0 / (item + 1);
    return 0;
}

// The documented shape: neighbours, then neighbouring pairs, and so on.
static double pairwise(size_t first, size_t count) {
    if (count == 1) return first < ITEMS ? 1.0 / (first + 1) : 0;
    return pairwise(first, count / 2) + pairwise(first + count / 2, count / 2);
}

struct text {
    _Alignas(64) char letters[128];
};

static int append_letter(void *context, const phasetree_tile *tile) {
    EXPECT((uintptr_t)tile->result % 64 == 0);
    ((struct text *)tile->result)->letters[1] = 'a' + tile->begin;
    return 0;
}

static int concatenate(void *context, void *left, const void *right) { return !strcat(left, right); }

static void reductions_have_a_fixed_shape(phasetree_runtime *runtime) {
    double result;
    phasetree_reduction sum = {sizeof(double), NULL, phasetree_add_double};
    OK(phasetree_reduce(runtime, ITEMS, 1, add_reciprocals, &sum, NULL, &result));
    EXPECT(result == pairwise(0, 1024));
    sum.combine = phasetree_min_double;
    OK(phasetree_reduce(runtime, ITEMS, 1, add_reciprocals, &sum, NULL, &result));
    EXPECT(result == 1.0 / ITEMS);

    for (size_t size = 64; size <= sizeof(struct text); size *= 2) {
        struct text identity = {"-"}, text;
        phasetree_reduction join = {size, &identity, concatenate};
        OK(phasetree_reduce(runtime, 7, 1, append_letter, &join, NULL, &text));
        EXPECT(strcmp(text.letters, "-a-b-c-d-e-f-g") == 0);
    }
}

struct ring {
    uint64_t cells[2][ITEMS];
    size_t stops;
};

static int mix_neighbours(void *context, const phasetree_tile *tile) {
    struct ring *ring = context;
    uint64_t *previous = ring->cells[tile->phase % 2], *next = ring->cells[1 - tile->phase % 2];
    for (size_t i = tile->begin; i < tile->end; i++) {
        next[i] = 3 * previous[(i + ITEMS - 2) % ITEMS] + 5 * previous[(i + 2) % ITEMS] + i + tile->phase;
        if (tile->result) *(double *)tile->result += 1;
    }
    return 0;
}

static int count_stop(void *context, size_t phase, const void *result) {
    EXPECT((phase % 7 == 6 || phase == 39) && (!result || *(const double *)result == ITEMS));
    ((struct ring *)context)->stops++;
    return 0;
}

static void a_reach_changes_no_result(phasetree_runtime *runtime) {
    struct ring expected = {{{0}}};
    OK(phasetree_run_phases(runtime, ITEMS, 0, 40, mix_neighbours, NULL, NULL, &expected, NULL));
    phasetree_reduction sum = {sizeof(double), NULL, phasetree_add_double};
    for (int variant = 0; variant < 16; variant++) {
        struct ring ring = {{{0}}};
        phasetree_reach reach = {2, variant & 1 ? 16 : 1 << 16, variant & 2 ? 7 : 0, true};
        size_t finished, grain = variant & 4 ? 10 : 0;
        OK(phasetree_run_reach(runtime, ITEMS, grain, 40, &reach, mix_neighbours, variant & 8 ? &sum : NULL, count_stop,
                               &ring, &finished));
        EXPECT(finished == 40 && ring.stops == (reach.every ? 6 : 1));
        EXPECT(memcmp(ring.cells, expected.cells, sizeof ring.cells) == 0);
    }
}

static int do_nothing(void *context, const phasetree_tile *tile) { return tile->begin > tile->end; }

struct settings_of_a_run {
    phasetree_reach reach;
    phasetree_reduction reduction;
    size_t stops;
};

static int change_the_settings(void *context, size_t phase, const void *result) {
    struct settings_of_a_run *settings = context;
    settings->reach = (phasetree_reach){0, 0, 1, false};
    settings->reduction = (phasetree_reduction){0, NULL, NULL};
    settings->stops++;
    return 0;
}

static void a_callback_may_change_the_structs_that_a_call_was_given(phasetree_runtime *runtime) {
    struct settings_of_a_run settings = {{1, 8, 10, false}, {sizeof(double), NULL, phasetree_add_double}, 0};
    OK(phasetree_run_reach(runtime, ITEMS, 0, 40, &settings.reach, do_nothing, &settings.reduction, change_the_settings,
                           &settings, NULL));
    EXPECT(settings.stops == 4);
}

static void a_reach_may_have_any_size(phasetree_runtime *runtime) {
    size_t sizes[] = {0, 1, 2, 1000, SIZE_MAX}, finished;
    for (int variant = 0; variant < 4 * 5 * 4 * 5; variant++) {
        phasetree_reach reach = {sizes[variant / 4 % 5], sizes[1 + variant / 20 % 4], 0, variant % 3 == 0};
        OK(phasetree_run_reach(runtime, sizes[variant % 4], sizes[variant / 80], 5, &reach, do_nothing, NULL, NULL, NULL, &finished));
        EXPECT(finished == 5);
    }
}

static int fail_in_phase_2(void *context, const phasetree_tile *tile) { return tile->phase == 2 && tile->end == ITEMS ? 42 : 0; }
static int fail_to_combine(void *context, void *left, const void *right) { return -3; }

static void a_failed_callback_ends_the_call(phasetree_runtime *runtime) {
    size_t finished;
    FAILS(phasetree_run_phases(runtime, ITEMS, 0, 9, fail_in_phase_2, NULL, NULL, NULL, &finished), CALLBACK, "phase 2 returned 42");
    EXPECT(finished == 2);
    phasetree_reach reach = {1, 8, 0, false};
    FAILS(phasetree_run_reach(runtime, ITEMS, 0, SIZE_MAX, &reach, fail_in_phase_2, NULL, NULL, NULL, NULL), CALLBACK, "42");
    struct text text = {"as before"};
    phasetree_reduction failing = {sizeof text, NULL, fail_to_combine};
    FAILS(phasetree_reduce(runtime, 7, 1, append_letter, &failing, NULL, &text), CALLBACK, "`combine` returned -3");
    EXPECT(strcmp(text.letters, "as before") == 0);
}

static int run_nested_loops(void *runtime, const phasetree_tile *tile) {
    loops_visit_each_item_once_a_phase(runtime);
    return 0;
}

struct meeting {
    atomic_size_t arrived, leaders;
    int last_returns;
};

static int meet(void *context, phasetree_member *member, size_t index, size_t count) {
    struct meeting *meeting = context;
    bool is_leader;
    meeting->arrived++;
    OK(phasetree_member_barrier(member, &is_leader));
    EXPECT(meeting->arrived == count);
    meeting->leaders += is_leader;
    return 0;
}

static int leave_early(void *context, phasetree_member *member, size_t index, size_t count) {
    if (index == count - 1) return ((struct meeting *)context)->last_returns;
    for (int again = 0; again < 2; again++) FAILS(phasetree_member_barrier(member, NULL), MISUSE, "another member");
    return 1;
}

static void teams_meet_and_report_the_first_cause(phasetree_runtime *runtime) {
    struct meeting meeting = {.last_returns = 7};
    FAILS(phasetree_team(runtime, leave_early, &meeting), CALLBACK, "returned 7");
    meeting.last_returns = 0;
    if (phasetree_runtime_workers(runtime) > 1) FAILS(phasetree_team(runtime, leave_early, &meeting), MISUSE, "returned while");
    OK(phasetree_team(runtime, meet, &meeting));
    EXPECT(meeting.leaders == 1);
}

static int count_phase(void *phases) { return ++*(int *)phases > 100; }

static void *arrive_99_times_and_drop(void *barrier) {
    for (int phase = 0; phase < 99; phase++) OK(phasetree_barrier_arrive_and_wait(barrier, NULL));
    OK(phasetree_barrier_arrive_and_drop(barrier));
    return NULL;
}

static void *count_down_2(void *latch) { return OK(phasetree_latch_count_down(latch, 2)), NULL; }

static void barriers_and_latches_work_on_any_threads(void) {
    phasetree_barrier *barrier;
    pthread_t thread;
    int phases = 0;
    OK(phasetree_barrier_new(2, count_phase, &phases, &barrier));
    pthread_create(&thread, NULL, arrive_99_times_and_drop, barrier);
    for (int phase = 1; phase <= 100; phase++) {
        phasetree_token *token;
        OK(phasetree_barrier_arrive(barrier, 1, &token));
        OK(phasetree_barrier_wait(barrier, token));
        EXPECT(phases == phase);
    }
    pthread_join(thread, NULL);
    FAILS(phasetree_barrier_arrive_and_wait(barrier, NULL), CALLBACK, "completion function returned 1");
    FAILS(phasetree_barrier_arrive(barrier, 1, NULL), MISUSE, "poisoned");
    phasetree_barrier_free(barrier);

    bool flag = false;
    OK(phasetree_barrier_new(1, NULL, NULL, &barrier));
    OK(phasetree_barrier_arrive_and_wait(barrier, &flag));
    EXPECT(flag);
    FAILS(phasetree_barrier_arrive(barrier, 2, NULL), MISUSE, "2");
    phasetree_barrier_free(barrier);

    phasetree_latch *latch;
    OK(phasetree_latch_new(2, &latch));
    EXPECT(phasetree_latch_is_ready(latch, &flag) == PHASETREE_OK && !flag);
    pthread_create(&thread, NULL, count_down_2, latch);
    OK(phasetree_latch_wait(latch));
    pthread_join(thread, NULL);
    EXPECT(phasetree_latch_is_ready(latch, &flag) == PHASETREE_OK && flag);
    FAILS(phasetree_latch_count_down(latch, 1), MISUSE, "cannot count down");
    phasetree_latch_free(latch);
}

static void bad_settings_are_errors(void) {
    phasetree_settings *settings;
    phasetree_runtime *runtime, *global;
    char long_name[2000] = "";
    for (int i = 0; i < 900; i++) strcat(long_name, "\xc3\xa9");
    OK(phasetree_settings_new(&settings));
    FAILS(phasetree_settings_set(settings, "thread", "2"), SETTING, "`thread` is unknown");
    FAILS(phasetree_settings_set(settings, long_name, "2"), SETTING, "setting");
    FAILS(phasetree_settings_set(settings, "stack-size", "big"), SETTING, "found `big`");
    FAILS(phasetree_settings_set(settings, "threads", "\xff"), ARGUMENT, "UTF-8");
    FAILS(phasetree_settings_set(settings, NULL, "2"), ARGUMENT, "`name`");
    FAILS(phasetree_settings_set(settings, "threads", NULL), ARGUMENT, "`value`");
    OK(phasetree_settings_set(settings, "cpus", "60000"));
    FAILS(phasetree_runtime_new(settings, &runtime), SETTING, "CPU 60000");
    EXPECT(runtime == NULL);
    phasetree_settings_free(settings);

    setenv("PHASETREE_SPIN", "50", 1);
    FAILS(phasetree_runtime_global(&global), SETTING, "PHASETREE_SPIN");
    unsetenv("PHASETREE_SPIN");
    setenv("PHASETREE_NUM_THREADS", "2", 1);
    OK(phasetree_runtime_global(&global));
    EXPECT(strstr(phasetree_runtime_warning(global, 0), "has no effect") && !phasetree_runtime_warning(global, 1));
    phasetree_runtime_free(global);
    EXPECT(phasetree_runtime_global(&runtime) == PHASETREE_OK && runtime == global);
    loops_visit_each_item_once_a_phase(global);
}

static void bad_arguments_are_errors(phasetree_runtime *runtime) {
    double result;
    phasetree_barrier *barrier;
    phasetree_latch *latch;
    phasetree_reduction sum = {8, NULL, phasetree_add_double}, empty = {0, NULL, phasetree_add_double};
    phasetree_reduction huge = {SIZE_MAX, NULL, phasetree_add_double}, no_combine = {8, NULL, NULL};
    FAILS(phasetree_settings_new(NULL), ARGUMENT, "`settings` is a null pointer");
    FAILS(phasetree_settings_set(NULL, "pin", "on"), ARGUMENT, "`settings`");
    FAILS(phasetree_runtime_new(NULL, NULL), ARGUMENT, "`runtime`");
    FAILS(phasetree_runtime_global(NULL), ARGUMENT, "`runtime`");
    FAILS(phasetree_for(NULL, 1, 0, count_visits, NULL), ARGUMENT, "`runtime`");
    FAILS(phasetree_for(runtime, 1, 0, NULL, NULL), ARGUMENT, "`step`");
    FAILS(phasetree_reduce(runtime, 1, 0, add_reciprocals, NULL, NULL, &result), ARGUMENT, "`reduction`");
    FAILS(phasetree_reduce(runtime, 1, 0, add_reciprocals, &sum, NULL, NULL), ARGUMENT, "`result`");
    FAILS(phasetree_reduce(runtime, 1, 0, add_reciprocals, &empty, NULL, &result), ARGUMENT, "`size`");
    FAILS(phasetree_reduce(runtime, 1, 0, add_reciprocals, &no_combine, NULL, &result), ARGUMENT, "combine");
    FAILS(phasetree_reduce(runtime, 1, 0, add_reciprocals, &huge, NULL, &result), SYSTEM, "no memory");
    FAILS(phasetree_run_phases(runtime, 1, 0, 1, NULL, NULL, NULL, NULL, NULL), ARGUMENT, "`step`");
    FAILS(phasetree_run_reach(runtime, 1, 0, 1, NULL, count_visits, NULL, NULL, NULL, NULL), ARGUMENT, "`reach`");
    FAILS(phasetree_run_reach(runtime, 1, 0, 1, &(phasetree_reach){1}, count_visits, NULL, NULL, NULL, NULL), ARGUMENT, "item_bytes");
    FAILS(phasetree_team(runtime, NULL, NULL), ARGUMENT, "`function`");
    FAILS(phasetree_member_barrier(NULL, NULL), ARGUMENT, "`member`");
    FAILS(phasetree_barrier_new(1 << 16, NULL, NULL, &barrier), ARGUMENT, "65536");
    FAILS(phasetree_barrier_arrive_and_wait(NULL, NULL), ARGUMENT, "`barrier`");
    FAILS(phasetree_barrier_wait(NULL, NULL), ARGUMENT, "`token`");
    FAILS(phasetree_latch_new(SIZE_MAX, &latch), ARGUMENT, "at most");
    FAILS(phasetree_latch_wait(NULL), ARGUMENT, "`latch`");
    EXPECT(phasetree_runtime_workers(NULL) == 0 && !phasetree_runtime_warning(NULL, 0));
    phasetree_settings_free(NULL), phasetree_runtime_free(NULL), phasetree_barrier_free(NULL), phasetree_latch_free(NULL);
}

int main(void) {
    alarm(WATCHDOG_SECONDS);
    EXPECT(*phasetree_last_error() == 0 && strchr(phasetree_version(), '.') && phasetree_unpin_thread());
    const char *threads[] = {"1", "2", "5"};
    for (int i = 0; i < 3; i++) {
        phasetree_runtime *runtime = start(threads[i]);
        bad_arguments_are_errors(runtime);
        a_failed_callback_ends_the_call(runtime);
        loops_visit_each_item_once_a_phase(runtime);
        reductions_have_a_fixed_shape(runtime);
        a_reach_changes_no_result(runtime);
        a_reach_may_have_any_size(runtime);
        a_callback_may_change_the_structs_that_a_call_was_given(runtime);
        teams_meet_and_report_the_first_cause(runtime);
        OK(phasetree_for(runtime, 3, 1, run_nested_loops, runtime));
        phasetree_runtime_free(runtime);
    }
    barriers_and_latches_work_on_any_threads();
    bad_settings_are_errors();
}
