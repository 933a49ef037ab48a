// Heat spreads over a plate until nothing changes any more.  heat [WIDTH]

#include <algorithm>
#include <cstdio>
#include <phasetree.hpp>

#include "plate.h"

int main(int argc, char **argv) {
    const size_t width = argc > 1 ? std::max(3, std::stoi(argv[1])) : 129;
    std::vector<double> previous(width * width);
    std::fill_n(previous.begin(), width, 1.0);
    std::vector<double> next = previous;

    phasetree::runtime runtime;
    size_t phases = runtime.run_phases(
        {width - 2, 1'000'000},
        [&](const phasetree::tile &rows) {
            double change = 0;
            for (size_t y = rows.begin + 1; y <= rows.end; y++) {
                relax(width, y, previous.data(), next.data());
                change = row_change(width, y, previous.data(), next.data(), change);
            }
            return change;
        },
        [](double left, double right) { return std::max(left, right); },
        [&](size_t, double change) {
            previous.swap(next);
            return change >= TOLERANCE;
        });

    std::printf("%zu phases, centre %.17g\n", phases, previous[width / 2 * width + width / 2]);
}
