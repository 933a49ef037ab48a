// FFTW's threaded transforms on phasetree's workers. It checks the result against FFTW's own threads.

#include <fftw3.h>
#include <stdio.h>
#include <string.h>

#include "fftw_loop.h"

enum { SIDE = 128, CELLS = SIDE * SIDE };

int main(void) {
    phasetree_runtime *runtime;
    if (phasetree_runtime_new(NULL, &runtime)) return fprintf(stderr, "%s\n", phasetree_last_error()), 1;
    fftw_init_threads();
    fftw_plan_with_nthreads(phasetree_runtime_workers(runtime));

    fftw_complex *in = fftw_alloc_complex(CELLS), *out = fftw_alloc_complex(CELLS), *expected = fftw_alloc_complex(CELLS);
    fftw_plan plan = fftw_plan_dft_2d(SIDE, SIDE, in, out, FFTW_FORWARD, FFTW_ESTIMATE);
    for (int cell = 0; cell < CELLS; cell++) in[cell][0] = cell % 7, in[cell][1] = cell % 11;
    fftw_execute_dft(plan, in, expected);

    fftw_threads_set_callback(fftw_loop_on_phasetree, runtime);
    fftw_execute(plan);

    int differs = memcmp(out, expected, CELLS * sizeof *out) != 0;
    printf("%s as on FFTW's own threads\n", differs ? "not the same" : "the same");
    fftw_destroy_plan(plan);
    fftw_free(in), fftw_free(out), fftw_free(expected);
    fftw_cleanup_threads();
    phasetree_runtime_free(runtime);
    return differs;
}
