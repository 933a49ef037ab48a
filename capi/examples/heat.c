// Heat spreads over a plate until nothing changes any more.  heat [WIDTH [MOST_PHASES [CHECK_EVERY]]]

#include <phasetree.h>
#include <stdio.h>
#include <stdlib.h>

#include "plate.h"

struct plate {
    size_t width;
    double *cells[2];
};

static int start(void *context, const phasetree_tile *tile) {
    const struct plate *plate = context;
    for (size_t y = tile->begin; y < tile->end; y++) start_row(plate->width, y, plate->cells);
    return 0;
}

// The items are the inner rows.
static int step(void *context, const phasetree_tile *tile) {
    const struct plate *plate = context;
    double *previous = plate->cells[tile->phase % 2], *next = plate->cells[1 - tile->phase % 2], *change = tile->result;
    for (size_t y = tile->begin + 1; y <= tile->end; y++) {
        relax(plate->width, y, previous, next);
        if (change) *change = row_change(plate->width, y, previous, next, *change);
    }
    return 0;
}

static int has_settled(void *context, size_t phase, const void *change) {
    return *(const double *)change < TOLERANCE;
}

int main(int argc, char **argv) {
    size_t width = argc > 1 ? atol(argv[1]) : 129, most = argc > 2 ? atol(argv[2]) : 1000000;
    size_t every = argc > 3 ? atol(argv[3]) : CHECK_EVERY, phases;
    struct plate plate = {width, {calloc(width, width * sizeof(double)), calloc(width, width * sizeof(double))}};
    if (width < 3 || !plate.cells[0] || !plate.cells[1]) return fputs("the width is too small or too large\n", stderr), 1;

    phasetree_runtime *runtime;
    phasetree_reach reach = {.items = 1, .item_bytes = 2 * width * sizeof(double), .every = every};
    phasetree_reduction largest = {.size = sizeof(double), .combine = phasetree_max_double};
    if (phasetree_runtime_new(NULL, &runtime) || phasetree_for(runtime, width, 0, start, &plate) ||
        phasetree_run_reach(runtime, width - 2, 0, most, &reach, step, &largest, has_settled, &plate, &phases))
        return fprintf(stderr, "%s\n", phasetree_last_error()), 1;

    printf("%zu phases, centre %.17g\n", phases, plate.cells[phases % 2][width / 2 * width + width / 2]);
    phasetree_runtime_free(runtime);
    free(plate.cells[0]), free(plate.cells[1]);
}
