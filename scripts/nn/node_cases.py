"""Runs the node cases of the `onnx` package through the command, and counts the results.

`node_cases.py PHASETREE [-v] [--all]` fails if a case gives a wrong value, or ends in anything but a result or a
refusal that names what is unsupported. It runs the cases whose operators are all supported, and with `--all` the
others too. With `-v` it lists the refusals among the former.
"""

import os
import re
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx.backend.test.case.node import collect_testcases

TABLE = Path(__file__).parents[2] / "kernels/src/nn/operators/table.rs"
SUPPORTED = set(re.findall(r'^    "(\w+)",', TABLE.read_text(), re.MULTILINE))
# With the version of `onnx` in .ci/requirements.txt. A case that used to pass must not become a refusal.
FEWEST_PASSED = 833


def array(value: Any) -> Any:
    return onnx.numpy_helper.to_array(value) if isinstance(value, onnx.TensorProto) else value


def is_plain(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fiub"


def attempt(command: str, case: Any, folder: Path) -> tuple[str, str]:
    """The verdict on one case, and the details."""
    inputs, expected = ([array(value) for value in values] for values in case.data_sets[0])
    onnx.save(case.model, folder / "model.onnx")
    # The model is refused before its inputs are read, if they are of a type that NumPy cannot save.
    named = zip((port.name for port in case.model.graph.input), inputs, strict=False)
    np.savez(folder / "in.npz", **{name: value for name, value in named if is_plain(value)})
    arguments = ["nn", "run", "model.onnx", "--input", "in.npz", "--output", "out.npz", "--threads", "1"]
    result = subprocess.run([command, *arguments], cwd=folder, capture_output=True, text=True, check=False)
    if result.returncode != 0:
        is_refusal = result.returncode == 1 and "unsupported" in result.stderr
        return "refused" if is_refusal else "FAILED", result.stderr.strip()
    with np.load(folder / "out.npz") as found:
        for port, values in zip(case.model.graph.output, expected, strict=False):
            try:
                np.testing.assert_allclose(
                    found[port.name], values, case.rtol, max(case.atol, 1e-6), strict=True
                )
            except AssertionError as error:
                return "WRONG", str(error)
    return "passed", ""


def is_supported(case: Any) -> bool:
    return all(node.op_type in SUPPORTED and not node.domain for node in case.model.graph.node)


def main() -> None:
    command, counts = str(Path(sys.argv[1]).resolve()), Counter[tuple[str, str]]()
    with warnings.catch_warnings(action="ignore"):
        cases = [case for case in collect_testcases() if "--all" in sys.argv or is_supported(case)]

    def attempt_apart(case: Any) -> tuple[str, str]:
        with tempfile.TemporaryDirectory() as folder:
            return attempt(command, case, Path(folder))

    with ThreadPoolExecutor(os.cpu_count()) as threads:
        for case, (verdict, details) in zip(cases, threads.map(attempt_apart, cases), strict=True):
            counts["supported operators" if is_supported(case) else "other operators", verdict] += 1
            if verdict.isupper() or (verdict == "refused" and is_supported(case) and "-v" in sys.argv):
                print(f"{verdict} {case.name}: {details}")
    print(f"onnx {onnx.__version__}, {len(SUPPORTED)} operators")
    for (group, verdict), count in sorted(counts.items()):
        print(f"{group}: {count} {verdict}")
    is_sound = not any(verdict.isupper() for _, verdict in counts)
    sys.exit(not (is_sound and counts["supported operators", "passed"] >= FEWEST_PASSED))


if __name__ == "__main__":
    main()
