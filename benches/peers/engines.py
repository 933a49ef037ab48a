"""ONNX Runtime's and OpenVINO's side of the `nn_models` benchmark.

`engines.py ENGINE MODEL` prints the engine's name and version. Then it answers a line with a number:

    input NAME TYPE SHAPE FILE   reads an input's raw values; SHAPE is as in 1,3,224,224
    output FILE                  makes ready for those inputs, and writes the first output's raw values
    median SECONDS, mean SECONDS the microseconds of a pass, over at least that long
    load                         the microseconds of loading the model

Both run on two threads in float32, in their fastest way from Python: ONNX Runtime with its inputs and outputs
bound in advance, and OpenVINO compiled for the one shape, with its inputs in place.
"""

import importlib
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

THREADS = 2
Ready = tuple[Callable[[], Any], Any]


def onnx_runtime_session(library: Any, model: str) -> Any:
    options = library.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = THREADS, 3
    return library.InferenceSession(model, options, providers=["CPUExecutionProvider"])


def onnx_runtime(library: Any, model: str, inputs: dict[str, Any]) -> Ready:
    """A function that makes one pass, and the first output."""
    session = onnx_runtime_session(library, model)
    outputs = dict(zip((port.name for port in session.get_outputs()), session.run(None, inputs), strict=True))
    values = {name: library.OrtValue.ortvalue_from_numpy(array) for name, array in (inputs | outputs).items()}
    binding = session.io_binding()
    for name, value in values.items():
        (binding.bind_ortvalue_input if name in inputs else binding.bind_ortvalue_output)(name, value)
    # The function holds the values, which the binding only points to.
    return lambda: (session.run_with_iobinding(binding), values), next(iter(outputs.values()))


def openvino(library: Any, model: str, inputs: dict[str, Any]) -> Ready:
    core = library.Core()
    graph = core.read_model(model)
    graph.reshape({name: list(array.shape) for name, array in inputs.items()})
    settings = {
        "INFERENCE_NUM_THREADS": THREADS,
        "INFERENCE_PRECISION_HINT": "f32",
        "PERFORMANCE_HINT": "LATENCY",
    }
    request = core.compile_model(graph, "CPU", settings).create_infer_request()
    request.infer(inputs)
    return lambda: request.infer(share_outputs=True), request.get_output_tensor(0).data


def micros(action: Callable[[], Any], seconds: float) -> list[float]:
    samples: list[float] = []
    end = time.perf_counter() + seconds
    while not samples or time.perf_counter() < end:
        start = time.perf_counter()
        action()
        samples.append((time.perf_counter() - start) * 1e6)
    return samples


def main() -> None:
    engine, model = sys.argv[1:]
    library, inputs = importlib.import_module(engine), {}
    print(engine, library.__version__.split("-")[0], flush=True)
    for line in sys.stdin:
        command, _, rest = line.strip().partition(" ")
        answer = 0.0
        if command == "input":
            name, kind, shape, file = rest.split(" ", 3)
            inputs[name] = np.fromfile(file, kind).reshape([int(length) for length in shape.split(",")])
        elif command == "output":
            one_pass, output = (openvino if engine == "openvino" else onnx_runtime)(library, model, inputs)
            output.tofile(rest)
        elif command == "load":
            kept: list[Any] = []
            answer = micros(lambda: kept.append(onnx_runtime_session(library, model)), 0)[0]  # noqa: B023
        else:
            answer = (statistics.median if command == "median" else statistics.mean)(
                micros(one_pass, float(rest))
            )
        print(answer, flush=True)


if __name__ == "__main__":
    main()
