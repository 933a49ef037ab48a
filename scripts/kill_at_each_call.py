#!/usr/bin/env python3
"""Kill a run just before each system call that changes a file, continue it, and compare with one that never stopped.

Usage: scripts/kill_at_each_call.py PHASETREE

Random kills rarely fall between two such calls. This needs strace.
"""

import itertools
import subprocess
import sys
import tempfile
from pathlib import Path

CALLS = [
    "write",
    "ftruncate",
    "fchmod",
    "fsync",
    "fdatasync",
    "flock",
    "linkat",
    "?rename,?renameat,renameat2",
    "?unlink,unlinkat",
]
COMMON = "--save s.xyz --trajectory t.xyz --energies e.csv --every 10 --thermo 5 --json --threads 1"
CRYSTAL = "--cells 3"


def contents(folder: Path) -> dict[str, bytes]:
    """The files, but for those that a run has set aside because it started anew."""
    kept = (path for path in folder.iterdir() if ".partial." not in path.name)
    return {path.name: path.read_bytes() for path in kept}


def run(program: list[str], folder: Path, arguments: str) -> int:
    command = [*program, "particles", *arguments.split(), *COMMON.split()]
    ended = subprocess.run(command, cwd=folder, capture_output=True, timeout=60, check=False)
    return ended.returncode


def kill_and_continue(phasetree: str, call: str, number: int, is_continued: bool) -> dict[str, bytes] | None:
    """The files in the end, or None if the run makes the call fewer times than that."""
    with tempfile.TemporaryDirectory() as name:
        folder, start = Path(name), CRYSTAL
        if is_continued:
            run([phasetree], folder, f"{CRYSTAL} --until 20")
            start = "s.xyz --append"
        kill = f"inject={call}:signal=KILL:when={number}"
        traced = ["strace", "-f", "-o", "/dev/null", "-e", kill, phasetree]
        status = run(traced, folder, f"{start} --until 60 --checkpoint 0.00001")
        if status == 0:
            return None
        if status > 0:
            sys.exit(f"the run under strace failed with status {status}")
        states = [state for state in ("s.xyz.partial", "s.xyz") if (folder / state).exists()]
        start = f"{states[0]} --append" if states else CRYSTAL
        run([phasetree], folder, f"{start} --until 80")
        return contents(folder)


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    phasetree = str(Path(sys.argv[1]).resolve())
    with tempfile.TemporaryDirectory() as name:
        if run([phasetree], Path(name), f"{CRYSTAL} --until 80") != 0:
            sys.exit("the unbroken run failed")
        wanted = contents(Path(name))
    kills = 0
    for is_continued, call in itertools.product([False, True], CALLS):
        for number in itertools.count(1):
            found = kill_and_continue(phasetree, call, number, is_continued)
            if found is None:
                break
            kills += 1
            different = [name for name in found | wanted if found.get(name) != wanted.get(name)]
            if different:
                sys.exit(f"after a kill before {call} number {number}, these differ: {different}")
    print(f"{kills} kills: every file is the unbroken run's")


if __name__ == "__main__":
    main()
