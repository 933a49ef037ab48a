// A square plate whose top edge is held at 1 and whose other edges are held at 0. The C and C++ programs share it.

#include <math.h>
#include <stddef.h>

// The plate has settled when no cell changes by this much.
#define TOLERANCE 1e-7
// The phases from one look at the change to the next.
#define CHECK_EVERY 100

// Starts a row of both buffers. Linux puts its pages near the thread that does this.
static inline void start_row(size_t width, size_t y, double *const cells[2]) {
    for (size_t cell = y * width; cell < (y + 1) * width; cell++) cells[0][cell] = cells[1][cell] = y == 0;
}

// Writes the next values of a row that is not the first or the last.
static inline void relax(size_t width, size_t y, const double *previous, double *__restrict next) {
    const double *here = previous + y * width, *above = here - width, *below = here + width;
    for (size_t x = 1; x < width - 1; x++)
        next[y * width + x] = 0.25 * ((here[x - 1] + here[x + 1]) + (above[x] + below[x]));
}

// The largest change in a row, or `largest` if that is more.
static inline double row_change(size_t width, size_t y, const double *previous, const double *next, double largest) {
    for (size_t cell = y * width; cell < (y + 1) * width; cell++) {
        double change = fabs(next[cell] - previous[cell]);
        largest = change > largest ? change : largest;
    }
    return largest;
}
