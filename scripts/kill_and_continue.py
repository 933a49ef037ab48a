#!/usr/bin/env python3
"""Kill runs with SIGKILL at seeded moments, continue them, and compare with runs that never stopped.

Usage: scripts/kill_and_continue.py PHASETREE [KILLS [SEED]]
"""

import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FILES = ["--save", "s.xyz", "--trajectory", "t.xyz", "--energies", "e.csv"]
KILLS_A_RUN = 10
# The command, how it starts, and its last step.
RUNS = [
    ("particles", "--cells 3 --langevin 1 --mass Ar=1.7", 6000),
    ("particles", "--cells 4 --units metal --precision mixed", 3000),
    ("nbody", "--bodies 64", 20000),
]


def contents(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def check(phasetree: str, run: tuple[str, str, int], moments: random.Random) -> int:
    """Run to the end with up to KILLS_A_RUN kills, and return how many there were."""
    command, start, last = run
    common = ["--until", str(last), "--json", "--threads", "1", *FILES]
    with tempfile.TemporaryDirectory() as root:
        unbroken, broken = Path(root, "unbroken"), Path(root, "broken")
        unbroken.mkdir()
        broken.mkdir()
        began = time.monotonic()
        first = [phasetree, command, *start.split(), *common]
        expected = json.loads(subprocess.check_output(first, cwd=unbroken))
        longest = 2 * (time.monotonic() - began) / KILLS_A_RUN
        kills = 0
        while True:
            states = [n for n in ("s.xyz.partial", "s.xyz") if (broken / n).exists()]
            again = [phasetree, command, *states[:1], "--append", *common]
            job = subprocess.Popen(
                [*(again if states else first), "--checkpoint", "0.003"],
                cwd=broken,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
            )
            try:
                wait = moments.uniform(0, longest) if kills < KILLS_A_RUN else 600
                report, notes = job.communicate(timeout=wait)
                break
            except subprocess.TimeoutExpired:
                job.kill()
                job.communicate()
                kills += job.returncode != 0
        if job.returncode != 0:
            sys.exit(f"{command} {start} failed: {notes.decode()}")
        found, wanted = contents(broken), contents(unbroken)
        # A run that was killed before its first checkpoint starts anew, and keeps what it finds.
        names = {name for name in [*found, *wanted] if ".partial." not in name}
        different = [name for name in names if found.get(name) != wanted.get(name)]
        if different or json.loads(report)["state_hash"] != expected["state_hash"]:
            sys.exit(f"{command} {start} differs after {kills} kills, in {different}")
        return kills


def main() -> None:
    if not 2 <= len(sys.argv) <= 4:
        sys.exit(__doc__)
    phasetree = str(Path(sys.argv[1]).resolve())
    wanted = int(sys.argv[2]) if len(sys.argv) > 2 else 200
    moments = random.Random(int(sys.argv[3]) if len(sys.argv) > 3 else 1)
    kills = runs = 0
    while kills < wanted:
        kills += check(phasetree, RUNS[runs % len(RUNS)], moments)
        runs += 1
    print(f"{kills} kills in {runs} runs: every hash and file is the unbroken run's")


if __name__ == "__main__":
    main()
