#!/usr/bin/env python3
"""Read every data file of LAMMPS's examples. One that loads must give LAMMPS's energy, and a refusal a true cause.

Usage: scripts/lammps_examples.py PHASETREE [FOLDER]

It needs Debian's `lammps` and `lammps-examples`.
"""

import gzip
import json
import re
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

COUNT = re.compile(r"^\s*\d+\s+atoms\s*(#.*)?$", re.MULTILINE)
CUTOFF = 2.5


def data_files(folder: Path) -> Iterator[tuple[Path, str]]:
    """Each file that counts atoms and lists them, whatever its name."""
    for path in sorted(folder.rglob("*")):
        if path.is_file() and not path.name.startswith(("log.", "in.")):
            with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
                start = file.read(2000).decode("latin-1")
                text = start + file.read().decode("latin-1") if COUNT.search(start) else ""
            if has(r"^\s*(Atoms|Coords)\s*(#.*)?$", text):
                yield path, text


def lammps(text: str, cutoff: float) -> float | str:
    """The potential energy under `lj/cut`, with 1 for what the file leaves out, or else LAMMPS's complaint."""
    script = ["atom_style atomic", f"pair_style lj/cut {cutoff}", "read_data data"]
    if not re.search(r"^\s*Masses", text, re.MULTILINE):
        script.append("mass * 1")
    if not re.search(r"^\s*Pair(IJ)? Coeffs", text, re.MULTILINE):
        script.append("pair_coeff * * 1 1")
    script += ["neighbor 0 nsq", "thermo_modify norm no", "run 0"]
    script.append('print "energy=$(pe:%.17g)"')
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "data").write_text(text, "latin-1")
        Path(folder, "script").write_text("\n".join(script) + "\n")
        command = ["lmp", "-in", "script", "-log", "none"]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    energy = re.search(r"^energy=(\S+)", run.stdout, re.MULTILINE)
    return float(energy[1]) if energy else run.stdout[-300:]


def has(pattern: str, text: str) -> bool:
    return re.search(pattern, text, re.MULTILINE) is not None


def has_other_atom_style(text: str, _: re.Match[str]) -> bool:
    rows = re.search(r"^\s*Atoms\b(.*)\n(?:\s*(?:#.*)?\n)*([^#\n]*)", text, re.MULTILINE)
    if rows is None:
        return False
    words = rows[2].split()
    has_flags = len(words) == 8 and all(has(r"^-?\d+$", word) for word in words[5:])
    return has(r"#\s*(?!atomic)\w", rows[1]) or not (len(words) == 5 or has_flags)


def is_tilted(text: str, _: re.Match[str]) -> bool:
    tilts = re.search(r"^(.*)xy\s+xz\s+yz", text, re.MULTILINE)
    return tilts is not None and any(float(tilt) != 0 for tilt in tilts[1].split())


# For the words of each refusal, a test of the file that does not use phasetree's reader.
CAUSES: dict[str, Callable[[str, re.Match[str]], bool]] = {
    r"(\w+) are not supported": lambda t, m: has(rf"^\s*[1-9]\d*\s+{m[1]}", t),
    r"atom style": has_other_atom_style,
    r"pair style `(\S+)` is not": lambda t, m: has(rf"Coeffs\s*#\s*{m[1]}", t),
    r"triclinic": is_tilted,
    r"the section `(.+?)`": lambda t, m: has(rf"^\s*{m[1]}\s*(#.*)?$", t),
    r"molecule template": lambda t, _: has(r"^\s*Coords", t),
    r"no `zlo zhi`": lambda t, _: not has("zlo", t),
    r"same place": lambda t, _: not abs(as_number(lammps(t, 1e-3))) < 1e80,
}


def as_number(result: float | str) -> float:
    return result if isinstance(result, float) else 0.0


def verdict(phasetree: str, path: Path, text: str) -> tuple[bool, str]:
    """Whether phasetree is right about the file, and what it does."""
    sides = re.findall(r"^\s*(\S+)\s+(\S+)\s+[xyz]lo", text, re.MULTILINE)
    cutoff = min([CUTOFF] + [(float(high) - float(low)) / 2 for low, high in sides])
    flags = ["--steps", "0", "--cutoff", str(cutoff), "--json", "--threads", "1"]
    command = [phasetree, "particles", str(path), *flags]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    if run.returncode == 0:
        ours, theirs = json.loads(run.stdout)["potential_energy"], lammps(text, cutoff)
        if isinstance(theirs, float) and abs(ours - theirs) <= 1e-9 * abs(theirs):
            return True, "loads with LAMMPS's energy"
        return False, f"the energy is {ours}, and LAMMPS says {theirs}"
    message = run.stderr.strip().splitlines()[-1]
    for words, is_true in CAUSES.items():
        if match := re.search(words, message):
            holds = is_true(text, match)
            return holds, f"refused: {match[0]}" if holds else message
    return False, message


def main() -> None:
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    folder = Path(sys.argv[2] if len(sys.argv) > 2 else "/usr/share/lammps/examples")
    outcomes: Counter[str] = Counter()
    for path, text in data_files(folder):
        is_right, outcome = verdict(sys.argv[1], path, text)
        outcomes[outcome if is_right else "WRONG"] += 1
        if not is_right:
            print(f"{path}: {outcome}")
    for outcome, count in outcomes.most_common():
        print(f"{count:4} {outcome}")
    print(f"{outcomes.total():4} files")
    sys.exit("WRONG" in outcomes or not outcomes)


if __name__ == "__main__":
    main()
