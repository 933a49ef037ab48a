// heat.cpp with OpenMP.

#include <algorithm>
#include <cstdio>
#include <string>
#include <vector>

#include "plate.h"

int main(int argc, char **argv) {
    const size_t width = argc > 1 ? std::max(3, std::stoi(argv[1])) : 129;
    std::vector<double> previous(width * width);
    std::fill_n(previous.begin(), width, 1.0);
    std::vector<double> next = previous;

    size_t phases = 0;
    while (phases < 1'000'000) {
        bool checks = ++phases % CHECK_EVERY == 0;
        double change = 0;
#pragma omp parallel for schedule(static) reduction(max : change)
        for (size_t y = 1; y < width - 1; y++) {
            relax(width, y, previous.data(), next.data());
            if (checks) change = row_change(width, y, previous.data(), next.data(), change);
        }
        previous.swap(next);
        if (checks && change < TOLERANCE) break;
    }

    std::printf("%zu phases, centre %.17g\n", phases, previous[width / 2 * width + width / 2]);
}
