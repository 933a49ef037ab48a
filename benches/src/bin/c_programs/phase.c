// The C side of phase.rs. Both sides call `relax`, so that its machine code is the same.

#include <phasetree.h>

__attribute__((noinline)) void relax(double *cells, size_t count) {
    for (size_t i = 0; i < count; i++) cells[i] = 0.5 * cells[i] + 1;
}

static int step(void *cells, const phasetree_tile *tile) {
    relax((double *)cells + tile->begin, tile->end - tile->begin);
    return 0;
}

static int step_with_result(void *cells, const phasetree_tile *tile) {
    step(cells, tile);
    *(double *)tile->result = ((double *)cells)[tile->begin];
    return 0;
}

int run_phases(double *cells, size_t count, size_t phases, bool reduces) {
    phasetree_runtime *runtime;
    phasetree_reduction sum = {sizeof(double), NULL, phasetree_add_double};
    double total;
    int status = phasetree_runtime_global(&runtime);
    for (size_t phase = 0; phase < phases && !status; phase++)
        status = reduces ? phasetree_reduce(runtime, count, 0, step_with_result, &sum, cells, &total)
                         : phasetree_for(runtime, count, 0, step, cells);
    return status;
}
