"""Compares the command with ONNX Runtime, and with itself, on whole models.

`compare.py PHASETREE MODEL...` fails unless each output is within 1e-4 of the largest of ONNX Runtime's, and has
the same bits at 1, 2, 3 and 16 workers, and for the last sample alone.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime  # type: ignore[import-untyped]

Arrays = dict[str, Any]
RANDOM = np.random.default_rng(0)
BATCH, TOKENS, SIDES = 2, 19, {2: 112, 3: 154}


def example(session: Any) -> Arrays:
    """Inputs of other sizes than the model was exported with. The last sentence is padded."""
    inputs: Arrays = {}
    for port in session.get_inputs():
        if port.type == "tensor(float)":
            shape = [n if isinstance(n, int) else SIDES.get(axis, BATCH) for axis, n in enumerate(port.shape)]
            inputs[port.name] = RANDOM.standard_normal(shape, np.float32)
        elif "mask" in port.name:
            inputs[port.name] = (np.arange(TOKENS) < np.array([[TOKENS], [TOKENS - 5]])).astype(np.int64)
        else:
            inputs[port.name] = RANDOM.integers(0, 2 if "type" in port.name else 30, (BATCH, TOKENS))
    return inputs


def run(command: str, model: str, inputs: Arrays, threads: int) -> Arrays:
    with tempfile.TemporaryDirectory() as folder:
        given, made = Path(folder, "in.npz"), Path(folder, "out.npz")
        np.savez(given, **inputs)
        arguments = [
            "nn",
            "run",
            model,
            f"--input={given}",
            f"--output={made}",
            f"--threads={threads}",
            "--json",
        ]
        subprocess.run([command, *arguments], stdout=subprocess.DEVNULL, check=True)
        with np.load(made) as outputs:
            return dict(outputs)


def compare(command: str, model: str) -> bool:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    session = onnxruntime.InferenceSession(model, options)
    inputs = example(session)
    expected = dict(
        zip((port.name for port in session.get_outputs()), session.run(None, inputs), strict=True)
    )
    first, *others = (run(command, model, inputs, threads) for threads in (1, 2, 3, 16))
    alone = run(command, model, {name: values[-1:] for name, values in inputs.items()}, 2)
    has_shapes = all(first[name].shape == values.shape for name, values in expected.items())
    error = np.max(
        [np.abs(first[name] - values).max() / np.abs(values).max() for name, values in expected.items()]
    )
    is_steady = all(
        alone[name].tobytes() == values[-1:].tobytes()
        and all(o[name].tobytes() == values.tobytes() for o in others)
        for name, values in first.items()
    )
    print(
        f"{Path(model).name}: error {error:.1e}, {'the same bits' if is_steady else 'OTHER BITS'}", flush=True
    )
    return bool(has_shapes and error <= 1e-4 and is_steady)


if __name__ == "__main__":
    results = [compare(sys.argv[1], model) for model in sys.argv[2:]]
    sys.exit(not (results and all(results)))
