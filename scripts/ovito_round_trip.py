#!/usr/bin/env python3
"""Check that OVITO reads what phasetree writes, and phasetree what OVITO writes of it.

Usage: scripts/ovito_round_trip.py PHASETREE

It needs PyPI's `ovito`, which is too large for CI.
"""

import importlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

ovito_io = importlib.import_module("ovito.io")

HEADER = (
    'Lattice="6 0 0 0 6 0 0 0 6" Origin="-1 -1 -1" '
    "Properties=species:S:1:type:I:1:masses:R:1:pos:R:3:velo:R:3:image:I:3"
)
MOTION = ["0 0 0 1 2 3 1 -2 0", "1.2 0 0 -1 0 0.5 0 0 0", "0 2 1 0 0 -4 0 0 7"]
# Species in the order of their types, against it, as numbers, and with names that are not elements.
KINDS = [
    ["Ar 1 1.5", "Kr 2 3", "Ar 1 1.5"],
    ["Kr 2 3", "Ar 1 1.5", "Ar 1 1.5"],
    ["3 3 3", "1 1 1.5", "1 1 1.5"],
    ["big 1 3", "small 2 1.5", "big 1 3"],
]
VECTORS = ["Position", "Velocity", "Periodic Image"]
COLUMNS = ["Particle Identifier", "Particle Type", "Mass"]
COLUMNS += [f"{name}.{axis}" for name in VECTORS for axis in "XYZ"]


def particles(*arguments: str | Path) -> Any:
    command = [sys.argv[1], "particles", *arguments, "--steps", "0", "--json"]
    return json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))


def check(folder: Path, kinds: list[str]) -> None:
    rows = [f"{kind} {motion}" for kind, motion in zip(kinds, MOTION, strict=True)]
    values = np.array([row.split()[1:] for row in rows], dtype=float)
    start, frames, state = (folder / f"{name}.xyz" for name in ("in", "t", "s"))
    start.write_text("\n".join(["3", HEADER, *rows, ""]))
    expected = particles(start, "--trajectory", frames, "--save", state)
    for written in (frames, state):
        pipeline = ovito_io.import_file(str(written))
        found = pipeline.compute().particles
        names = ["Particle Type", "Mass", *VECTORS]
        assert (np.column_stack([found[name] for name in names]) == values).all(), kinds
        xyz, data = folder / "back.xyz", folder / "back.data"
        ovito_io.export_file(pipeline, str(xyz), "xyz", columns=COLUMNS)
        ovito_io.export_file(pipeline, str(data), "lammps/data")
        for back in (xyz, data):
            assert particles(back, "--save", folder / "again.data")["state_hash"] == expected["state_hash"]
            assert " 1 -2 0\n" in (folder / "again.data").read_text(), back
        assert particles(xyz)["kinetic_energy"] == expected["kinetic_energy"]


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for kinds in KINDS:
        with tempfile.TemporaryDirectory() as folder:
            check(Path(folder), kinds)
    print("OVITO and phasetree read each other's files")


if __name__ == "__main__":
    main()
