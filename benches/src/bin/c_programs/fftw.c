// fftw WINDOW THREADS SIDE [WISDOM]
// With a file for wisdom it measures plans, on its own kind of threads. Otherwise all builds get the same plan.

#include <fftw3.h>
#include <stdlib.h>

#include "timing.h"
#ifdef ON_PHASETREE
#include "fftw_loop.h"
#endif

static void transform(void *plan) { fftw_execute(plan); }

int main(int argc, char **argv) {
    int side = atoi(argv[3]), measures = argc > 4;
    fftw_init_threads();
    fftw_plan_with_nthreads(atoi(argv[2]));
#ifdef ON_PHASETREE
    phasetree_runtime *runtime;
    if (phasetree_runtime_global(&runtime)) return 1;
    fftw_threads_set_callback(fftw_loop_on_phasetree, runtime);
#endif
    fftw_complex *in = fftw_alloc_complex(side * side), *out = fftw_alloc_complex(side * side);
    int has_wisdom = measures && fftw_import_wisdom_from_filename(argv[4]);
    fftw_plan plan = fftw_plan_dft_2d(side, side, in, out, FFTW_FORWARD, measures ? FFTW_MEASURE : FFTW_ESTIMATE);
    if (measures && !has_wisdom) fftw_export_wisdom_to_filename(argv[4]);
    for (int cell = 0; cell < side * side; cell++) in[cell][0] = cell % 7, in[cell][1] = cell % 11;
    report(transform, plan, atof(argv[1]));
}
