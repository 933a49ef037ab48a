"""Print what ASE reads from the last frame of a file: box and kinetic energy, then each atom."""

import sys

import ase.io

path = sys.argv[1]
if path.endswith(".data"):
    atoms = ase.io.read(
        path,
        format="lammps-data",
        atom_style="atomic",
        sort_by_id=False,
        read_image_flags=False,
    )
else:
    atoms = ase.io.read(path)
assert isinstance(atoms, ase.Atoms)
print(*atoms.cell.array.diagonal(), atoms.get_kinetic_energy())  # type: ignore[no-untyped-call]
momenta = atoms.arrays.get("momenta", 0 * atoms.positions)
ids = atoms.arrays.get("id", range(1, len(atoms) + 1))
for number, position, momentum in zip(ids, atoms.positions, momenta, strict=True):
    print(number, *position, *momentum)
