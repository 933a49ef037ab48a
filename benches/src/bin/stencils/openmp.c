// OpenMP's side of the benchmark: one parallel region, with a barrier after each level. It calls back for the
// work, so that all contestants run the same machine code.

#include <omp.h>
#include <stddef.h>

typedef void Part(const void *grid, size_t level, size_t part, size_t parts);
typedef void Seat(size_t thread);

// Returns the seconds of the loop alone. With more parts than threads, they are dealt out dynamically.
double run(const void *grid, Part *part, Seat *seat, size_t levels, size_t threads, size_t parts) {
    double start = 0, end = 0;
#pragma omp parallel num_threads(threads)
    {
        const size_t thread = omp_get_thread_num();
        seat(thread);
#pragma omp barrier
        if (thread == 0) start = omp_get_wtime();
        for (size_t level = 0; level < levels; level++) {
            if (parts == threads) {
                part(grid, level, thread, parts);
#pragma omp barrier
            } else {
#pragma omp for schedule(dynamic)
                for (size_t index = 0; index < parts; index++) part(grid, level, index, parts);
            }
        }
        if (thread == 0) end = omp_get_wtime();
    }
    // Idle threads would spin beside the next contestant. After a soft pause, LLVM's still do.
    omp_pause_resource_all(omp_pause_hard);
    return end - start;
}
