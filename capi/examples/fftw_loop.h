// The parallel loop that fftw_threads_set_callback takes. Its `data` is a phasetree_runtime.

#include <phasetree.h>

struct fftw_jobs {
    void *(*work)(char *);
    char *first;
    size_t size;
};

static int run_fftw_job(void *context, const phasetree_tile *tile) {
    const struct fftw_jobs *jobs = context;
    for (size_t job = tile->begin; job < tile->end; job++) jobs->work(jobs->first + job * jobs->size);
    return 0;
}

static void fftw_loop_on_phasetree(void *(*work)(char *), char *first, size_t size, int count, void *runtime) {
    struct fftw_jobs jobs = {work, first, size};
    phasetree_for(runtime, count, 1, run_fftw_job, &jobs);
}
