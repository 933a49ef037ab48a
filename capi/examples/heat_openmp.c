// heat.c with OpenMP.

#include <stdio.h>
#include <stdlib.h>

#include "plate.h"

int main(int argc, char **argv) {
    size_t width = argc > 1 ? atol(argv[1]) : 129, most = argc > 2 ? atol(argv[2]) : 1000000;
    size_t every = argc > 3 ? atol(argv[3]) : CHECK_EVERY, phases = 0;
    double *cells[2] = {calloc(width, width * sizeof(double)), calloc(width, width * sizeof(double))};
    if (width < 3 || !cells[0] || !cells[1]) return fputs("the width is too small or too large\n", stderr), 1;
#pragma omp parallel for schedule(static)
    for (size_t y = 0; y < width; y++) start_row(width, y, cells);

    while (phases < most) {
        double *previous = cells[phases % 2], *next = cells[1 - phases % 2], change = 0;
        phases++;
        int checks = every > 0 && phases % every == 0;
#pragma omp parallel for schedule(static) reduction(max : change)
        for (size_t y = 1; y < width - 1; y++) {
            relax(width, y, previous, next);
            if (checks) change = row_change(width, y, previous, next, change);
        }
        if (checks && change < TOLERANCE) break;
    }

    printf("%zu phases, centre %.17g\n", phases, cells[phases % 2][width / 2 * width + width / 2]);
    free(cells[0]), free(cells[1]);
}
