// phasetree: a runtime for loops of short parallel phases. MIT or Apache-2.0.
//
// Errors    A function that can fail returns a phasetree_status, and phasetree_last_error() has the message. A null
//           pointer is an error unless it is said to be allowed. A `context` is only passed on, so it may be anything.
// Threads   Any thread may call any function, also inside a callback. Free a handle only when no call is using it.
// Callbacks They report failure by their result and must return. A C++ exception or pthread_exit that leaves one
//           ends the process with a message; phasetree.hpp carries exceptions to the caller. A longjmp out of one is
//           undefined behaviour.

#ifndef PHASETREE_H
#define PHASETREE_H

// Generated from capi/src by `capi/header --write`.

#include <stdbool.h>
#include <stddef.h>

// How a call went. Later versions may add codes.
typedef enum {
    // It succeeded.
    PHASETREE_OK = 0,
    // A pointer was null, or a number out of range. Nothing was done.
    PHASETREE_ERROR_ARGUMENT = 1,
    // A setting or a PHASETREE_* variable has a name or a value that cannot be used.
    PHASETREE_ERROR_SETTING = 2,
    // The system refused a thread or memory.
    PHASETREE_ERROR_SYSTEM = 3,
    // A callback returned a failure. The runtime stays usable.
    PHASETREE_ERROR_CALLBACK = 4,
    // A team, barrier or latch was used against its rules, or is broken because another thread failed.
    PHASETREE_ERROR_MISUSE = 5,
    // A fault in phasetree itself.
    PHASETREE_ERROR_INTERNAL = 6,
} phasetree_status;

// A reusable barrier like C++'s `std::barrier`, for any threads.
//
// A misuse or a failed completion function breaks it: its waiters wake, and they and all later arrivals get
// `PHASETREE_ERROR_MISUSE`.
typedef struct phasetree_barrier phasetree_barrier;

// A counter that threads wait on until it reaches zero, once, like C++'s `std::latch`.
typedef struct phasetree_latch phasetree_latch;

// A member of a team. It belongs to that member's thread, and lasts until its function returns.
typedef struct phasetree_member phasetree_member;

// A pool of workers. The thread that calls it is worker 0.
typedef struct phasetree_runtime phasetree_runtime;

// The settings for a new runtime. One thread at a time may change them.
typedef struct phasetree_settings phasetree_settings;

// The right to wait for the phase in which `phasetree_barrier_arrive` was called.
typedef struct phasetree_token phasetree_token;

// The piece of a phase that one call of a step is for. It lasts until the step returns. Later versions may add fields.
typedef struct {
    // The first item.
    size_t begin;
    // One past the last item.
    size_t end;
    // The number of the phase in its run, from 0.
    size_t phase;
    // The worker that runs the tile, below `phasetree_runtime_workers`. No result should depend on it.
    size_t worker;
    // Where the tile's result goes, starting as the identity. Null in a phase that has no reduction.
    void *result;
} phasetree_tile;

// Does the work of one tile. It returns 0, or anything else to fail the call, which may leave tiles undone.
//
// Steps run on any worker, several at a time, and one worker may run many in turn. So the tiles of a phase must not
// wait for each other, and none may write what another reads or writes.
typedef int (*phasetree_step)(void *context, const phasetree_tile *tile);

// Makes `left` the combination of `left` and `right`, which come from neighbouring tiles in that order. It runs on
// any worker, several at a time. It returns 0, or anything else to fail the call.
typedef int (*phasetree_combine)(void *context, void *left, const void *right);

// How the tiles' results become one. A call copies this when it starts.
//
// Neighbouring tiles are combined, then neighbouring pairs, and so on. So the result has the same bits at any number
// of workers, and `combine` need not be commutative. Results are moved as plain bytes, and are aligned for any type
// of their size, up to 64 bytes.
typedef struct {
    // The bytes in a result. At least 1.
    size_t size;
    // What each tile's result starts as. Null means all bytes zero.
    const void *identity;
    // Your own function, or one such as `phasetree_add_double`.
    phasetree_combine combine;
} phasetree_reduction;

// Runs on the calling thread after a phase, while no step does. `result` is the phase's, or null if there is no
// reduction. It returns 0 to go on, or anything else to end the run, which is no failure.
typedef int (*phasetree_completion)(void *context, size_t phase, const void *result);

// What the steps of `phasetree_run_reach` promise, and how often the run stops. A call copies this when it starts.
typedef struct {
    // A step reads at most this many items before its tile's first and after its last.
    size_t items;
    // The memory that steps use for one item, in both buffers and any other arrays. It decides how many phases run on
    // a piece while it is in cache, and changes no result. At least 1.
    size_t item_bytes;
    // The reduction and the completion function come after every this many phases, and after the last. With 0 they
    // come only after the last.
    size_t every;
    // Whether the reach wraps around, from the last item to the first.
    bool periodic;
} phasetree_reach;

// The work of member number `index` out of `count`. It returns 0, or anything else to fail the team.
typedef int (*phasetree_member_function)(void *context, phasetree_member *member, size_t index, size_t count);

// Run by the last arrival of each phase, before any waiter goes on. It returns 0, or anything else to break the barrier.
typedef int (*phasetree_barrier_completion)(void *context);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The message of the last call that failed on this thread, or "". It lasts until the next one fails.
const char *phasetree_last_error(void);

// The library's version, such as "0.1.0".
const char *phasetree_version(void);

// Makes settings in which nothing is set.
phasetree_status phasetree_settings_new(phasetree_settings **settings);

// Sets one setting, such as "threads" to "4", or "cpus" to "0-3,8". After an error the settings are as before.
//
// The names and values are those of the PHASETREE_* variables, in lower case and without the prefix. There are also
// "stack-size", in bytes, and "thread-name".
phasetree_status phasetree_settings_set(phasetree_settings *settings, const char *name, const char *value);

// Frees settings. Null is allowed.
void phasetree_settings_free(phasetree_settings *settings);

// Starts a runtime. `settings` may be null. What they leave open comes from the variables, or is the default.
phasetree_status phasetree_runtime_new(const phasetree_settings *settings, phasetree_runtime **runtime);

// Gives the runtime that the whole process shares, which the first call starts. A library should use this one.
phasetree_status phasetree_runtime_global(phasetree_runtime **runtime);

// Ends a runtime's threads and frees it. It does nothing to null or to the global runtime.
void phasetree_runtime_free(phasetree_runtime *runtime);

// The number of workers, the calling thread included. For null it is 0, with a message.
size_t phasetree_runtime_workers(const phasetree_runtime *runtime);

// One of the things that went differently than asked when the runtime started, or null if `index` is past the last.
// The text lasts as long as the runtime.
const char *phasetree_runtime_warning(const phasetree_runtime *runtime, size_t index);

// Lets the calling thread run on every CPU of the process, and tells whether it could. Call it in a thread that was
// started inside a step, or that OpenMP has bound, before that thread starts a runtime.
bool phasetree_unpin_thread(void);

// A parallel loop: cuts `items` items into tiles of `grain` each, calls `step` for each tile, and returns when all are
// done. With no items there is one empty tile.
//
// A `grain` of 0 gives the default, which depends on `items` alone: up to 16 tiles for 8,192 items or fewer, then 512
// items a tile, and never more than 4,096 tiles. A call from inside a step runs on that thread alone.
phasetree_status phasetree_for(const phasetree_runtime *runtime,
                               size_t items,
                               size_t grain,
                               phasetree_step step,
                               void *context);

// As `phasetree_for`, and combines the tiles' results into `result`. After a failure, `result` is unchanged.
phasetree_status phasetree_reduce(const phasetree_runtime *runtime,
                                  size_t items,
                                  size_t grain,
                                  phasetree_step step,
                                  const phasetree_reduction *reduction,
                                  void *context,
                                  void *result);

// Runs up to `phases` phases, each a loop as in `phasetree_for`. Each sees all that the earlier ones wrote.
//
// `completion` runs after every phase, the last too. `finished` gets the number of phases that ran to their end, also
// after a failed callback. `reduction`, `completion` and `finished` may be null.
phasetree_status phasetree_run_phases(const phasetree_runtime *runtime,
                                      size_t items,
                                      size_t grain,
                                      size_t phases,
                                      phasetree_step step,
                                      const phasetree_reduction *reduction,
                                      phasetree_completion completion,
                                      void *context,
                                      size_t *finished);

// As `phasetree_run_phases`, for steps that read only nearby items: a tile goes on as soon as its neighbours have,
// and large data goes through several phases while it is in cache.
//
// Keep two buffers. A step reads buffer `tile->phase % 2`, within the reach, and writes its own items of the other.
// Tiles of different phases run at the same time. Nothing checks the reach, and a read beyond it is a data race.
//
// Only in a phase that has the reduction are the tiles those of `phasetree_for`. In others, a tile is any run of items,
// or of whole grains if `grain` is not 0, and its `result` is null. After a failed callback the buffers hold a mix of
// phases, and `finished` counts up to the last stop.
phasetree_status phasetree_run_reach(const phasetree_runtime *runtime,
                                     size_t items,
                                     size_t grain,
                                     size_t phases,
                                     const phasetree_reach *reach,
                                     phasetree_step step,
                                     const phasetree_reduction *reduction,
                                     phasetree_completion completion,
                                     void *context,
                                     size_t *finished);

// A `phasetree_combine` for sums of one double.
int phasetree_add_double(void *_context, void *left, const void *right);

// A `phasetree_combine` for the largest of one double. Like `fmax`, it ignores a NaN.
int phasetree_max_double(void *_context, void *left, const void *right);

// A `phasetree_combine` for the smallest of one double. Like `fmin`, it ignores a NaN.
int phasetree_min_double(void *_context, void *left, const void *right);

// Calls `function` once on each worker, all at the same time, so that they may wait for each other. The calling thread
// is member 0. A member that loses its CPU delays them all, so prefer phases where they serve.
phasetree_status phasetree_team(const phasetree_runtime *runtime, phasetree_member_function function, void *context);

// Waits until every member has called this as often. What each wrote before is then visible to all.
//
// `is_leader` may be null, and is set to true for exactly one member. If another member has returned instead, this
// gives `PHASETREE_ERROR_MISUSE`. Then return from the function, and `phasetree_team` reports the first cause.
phasetree_status phasetree_member_barrier(const phasetree_member *member, bool *is_leader);

// Makes a barrier whose phases need `count` arrivals, at most 65,535. `completion` may be null.
phasetree_status phasetree_barrier_new(size_t count,
                                       phasetree_barrier_completion completion,
                                       void *context,
                                       phasetree_barrier **barrier);

// Arrives once and waits for the phase to end. `is_leader` may be null, and is set to true for the last arrival.
phasetree_status phasetree_barrier_arrive_and_wait(const phasetree_barrier *barrier, bool *is_leader);

// Counts `count` arrivals, and does not wait. Unless `token` is null, it gets a token, which only
// `phasetree_barrier_wait` frees.
phasetree_status phasetree_barrier_arrive(const phasetree_barrier *barrier, size_t count, phasetree_token **token);

// Waits until the token's phase has ended. It frees the token, even if it fails.
phasetree_status phasetree_barrier_wait(const phasetree_barrier *barrier, phasetree_token *token);

// Arrives once without waiting, and makes every later phase need one arrival less.
phasetree_status phasetree_barrier_arrive_and_drop(const phasetree_barrier *barrier);

// Frees a barrier, once every call on it has returned. Null is allowed.
void phasetree_barrier_free(phasetree_barrier *barrier);

// Makes a latch that opens when `count`, which is below 2^32, has been counted down.
phasetree_status phasetree_latch_new(size_t count, phasetree_latch **latch);

// Takes `count` off, and does not wait. More than is left gives `PHASETREE_ERROR_MISUSE`, here and in its waiters.
phasetree_status phasetree_latch_count_down(const phasetree_latch *latch, size_t count);

// Waits for the latch to open. What threads wrote before they counted down is then visible.
phasetree_status phasetree_latch_wait(const phasetree_latch *latch);

// Tells whether the latch is open, without waiting.
phasetree_status phasetree_latch_is_ready(const phasetree_latch *latch, bool *is_ready);

// Frees a latch, once every call on it has returned. Null is allowed.
void phasetree_latch_free(phasetree_latch *latch);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* PHASETREE_H */
