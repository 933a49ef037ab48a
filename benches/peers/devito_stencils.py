"""Devito's side of the `stencils` benchmark.

`devito_stencils.py KIND SIDE` compiles that stencil for OpenMP and autotunes its blocks. Then it answers each
line, a number of phases, with the seconds that the generated loops took for them.
"""

import importlib
import sys
import time
from typing import Any

import numpy as np

# Devito has no type annotations, and the checks do not install it.
devito: Any = importlib.import_module("devito")


def field(name: str, grid: Any, buffers: int) -> Any:
    values = devito.TimeFunction(name=name, grid=grid, space_order=1, time_order=buffers - 1)
    values.data[:] = 1 + np.arange(grid.shape[-1]) % 17
    return values


def equations(kind: str, side: int) -> list[Any]:
    grid = devito.Grid(shape=(side,) * int(kind[-2]), dtype=np.float64)
    if kind == "fdtd-2d":
        # One buffer each, so that they are updated in place, as the other contestants' are.
        y, x = grid.dimensions
        ex, ey, hz = (field(name, grid, 1) for name in ("ex", "ey", "hz"))
        curl = ex.forward.subs(x, x + 1) - ex.forward + ey.forward.subs(y, y + 1) - ey.forward
        return [
            devito.Eq(ey.forward, ey - 0.5 * (hz - hz.subs(y, y - 1))),
            devito.Eq(ex.forward, ex - 0.5 * (hz - hz.subs(x, x - 1))),
            devito.Eq(hz.forward, hz - 0.7 * curl),
        ]
    u = field("u", grid, 2)
    around = sum(u.subs(axis, axis - 1) + u.subs(axis, axis + 1) for axis in grid.dimensions)
    new = u + 0.125 * (around - 6 * u) if kind == "heat-3d" else 0.2 * (u + around)
    return [devito.Eq(u.forward, new, subdomain=grid.interior)]


def main() -> None:
    devito.configuration["language"] = "openmp"
    devito.configuration["log-level"] = "ERROR"
    operator = devito.Operator(equations(sys.argv[1], int(sys.argv[2])))
    tuned = operator.arguments(time_M=10_000, autotune=("aggressive", "destructive"))
    blocks = {name: value for name, value in tuned.items() if "_blk" in name and name.endswith("_size")}
    for line in sys.stdin:
        summary = operator.apply(time_M=int(line) - 1, **blocks)
        # Its threads spin for a while, which would slow the next contestant.
        time.sleep(0.01)
        print(sum(section.time for section in summary.values()), flush=True)


if __name__ == "__main__":
    main()
