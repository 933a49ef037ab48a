// The peers that are C or C++. Each is built into a library of its own, chosen by a macro, and calls back
// into the benchmark, so that all contestants run the same machine code for the work itself.

#include <cstddef>

struct Calls {
    void *trial;
    void (*part)(void *trial, size_t phase, size_t part, size_t parts);
    void (*complete)(void *trial);
    void (*tick)(void *trial, size_t phase);
    bool (*running)(void *trial, size_t phase);
    void (*seat)(size_t thread, size_t threads);
    size_t threads;
    size_t parts;
};

#if defined(OPENMP)
#include <omp.h>

extern "C" void run(const Calls *calls) {
    const Calls c = *calls;
#pragma omp parallel num_threads(c.threads) firstprivate(c)
    {
        const size_t thread = omp_get_thread_num();
        for (size_t phase = 0; c.running(c.trial, phase); phase++) {
            if (c.parts == c.threads) {
                c.part(c.trial, phase, thread, c.parts);
#pragma omp barrier
            } else {
#pragma omp for schedule(dynamic)
                for (size_t part = 0; part < c.parts; part++) c.part(c.trial, phase, part, c.parts);
            }
#if defined(SINGLE)
#pragma omp single
            c.complete(c.trial);
#endif
            if (thread == 0) c.tick(c.trial, phase);
        }
    }
}

#elif defined(STD_BARRIER)
#include <barrier>
#include <thread>
#include <vector>

extern "C" void run(const Calls *calls) {
    const Calls c = *calls;
    std::barrier barrier(c.threads, [c]() noexcept { c.complete(c.trial); });
    std::vector<std::jthread> threads;
    for (size_t thread = 0; thread < c.threads; thread++) {
        threads.emplace_back([c, thread, &barrier] {
            c.seat(thread, c.threads);
            for (size_t phase = 0; c.running(c.trial, phase); phase++) {
                c.part(c.trial, phase, thread, c.threads);
                barrier.arrive_and_wait();
                if (thread == 0) c.tick(c.trial, phase);
            }
        });
    }
}

#elif defined(PTHREADPOOL)
#include <pthreadpool.h>

struct Phase {
    Calls c;
    size_t number;
};

static void task(void *context, size_t part) {
    const Phase *phase = static_cast<Phase *>(context);
    phase->c.part(phase->c.trial, phase->number, part, phase->c.parts);
}

extern "C" void run(const Calls *calls) {
    const Calls c = *calls;
    pthreadpool_t pool = pthreadpool_create(c.threads);
    for (Phase phase{c, 0}; c.running(c.trial, phase.number); phase.number++) {
        pthreadpool_parallelize_1d(pool, task, &phase, c.parts, 0);
        c.complete(c.trial);
        c.tick(c.trial, phase.number);
    }
    pthreadpool_destroy(pool);
}
#endif
