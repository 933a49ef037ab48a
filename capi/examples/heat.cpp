// Heat spreads over a plate until nothing changes any more.  heat [WIDTH]

#include <algorithm>
#include <cstdio>
#include <phasetree.hpp>

#include "plate.h"

int main(int argc, char **argv) {
    const size_t width = argc > 1 ? std::max(3, std::stoi(argv[1])) : 129;
    std::vector<double> cells[2];
    cells[0].resize(width * width);
    std::fill_n(cells[0].begin(), width, 1.0);
    cells[1] = cells[0];

    phasetree::runtime runtime;
    phasetree::reach one_row{1, 2 * width * sizeof(double), CHECK_EVERY, false};
    size_t phases = runtime.run_phases(
        {width - 2, 1'000'000, 0, one_row},
        [&](const phasetree::tile &rows) {
            double *previous = cells[rows.phase % 2].data(), *next = cells[1 - rows.phase % 2].data(), change = 0;
            for (size_t y = rows.begin + 1; y <= rows.end; y++) {
                relax(width, y, previous, next);
                if (rows.result) change = row_change(width, y, previous, next, change);
            }
            return change;
        },
        [](double left, double right) { return std::max(left, right); },
        [](size_t, double change) { return change >= TOLERANCE; });

    std::printf("%zu phases, centre %.17g\n", phases, cells[phases % 2][width / 2 * width + width / 2]);
}
