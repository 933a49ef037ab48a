"""ONNX Runtime's side of the `nn` benchmark.

`onnx_runtime.py MODEL FOLDER` writes the model to FOLDER and prints the library's version. Then it answers a
line with a line:

    batch N               writes x.npy and its result y.npy; prints the microseconds of an empty call
    time THREADS SECONDS  prints the median microseconds of a forward pass
"""

import statistics
import sys
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import onnxruntime  # type: ignore[import-untyped]
from numpy.typing import NDArray
from onnx import NodeProto, TensorProto, helper, numpy_helper

RANDOM = np.random.default_rng(0)


class Chain:
    """A chain of nodes with random weights that keep the activations near 1."""

    def __init__(self, *sample: int) -> None:
        self.sample = sample
        self.nodes: list[NodeProto] = []
        self.weights: list[TensorProto] = []

    def add(self, operator: str, weights: tuple[int, ...] = (), **attributes: int | list[int]) -> None:
        index = len(self.nodes)
        inputs = [f"v{index}"]
        if weights:
            spread = np.sqrt(2 / np.prod(weights[1:]))
            for values in RANDOM.normal(0, spread, weights), RANDOM.normal(0, 0.01, weights[0]):
                inputs.append(f"w{len(self.weights)}")
                self.weights.append(numpy_helper.from_array(values.astype(np.float32), inputs[-1]))
        self.nodes.append(helper.make_node(operator, inputs, [f"v{index + 1}"]))
        self.nodes[-1].attribute.extend(helper.make_attribute(*item) for item in attributes.items())

    def dense(self, *widths: int) -> "Chain":
        for index, (inputs, outputs) in enumerate(pairwise(widths)):
            if index > 0:
                self.add("Relu")
            self.add("Gemm", (outputs, inputs), transB=1)
        return self

    def encode(self) -> bytes:
        first = helper.make_tensor_value_info("v0", TensorProto.FLOAT, ["batch", *self.sample])
        last = helper.make_tensor_value_info(f"v{len(self.nodes)}", TensorProto.FLOAT, None)
        graph = helper.make_graph(self.nodes, "chain", [first], [last], self.weights)
        model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
        return bytes(model.SerializeToString())


def build(name: str) -> Chain:
    if name == "mlp":
        return Chain(784).dense(784, 512, 128, 32, 10)
    if name == "deep":
        return Chain(256).dense(*[256] * 33)
    chain = Chain(1, 28, 28)
    for channels, filters in pairwise([1, 16, 32]):
        # rten refuses a convolution that leaves these to their defaults.
        chain.add("Conv", (filters, channels, 3, 3), pads=[1, 1, 1, 1], strides=[1, 1], dilations=[1, 1])
        chain.add("Relu")
        chain.add("MaxPool", kernel_shape=[2, 2], strides=[2, 2])
    chain.add("Flatten")
    return chain.dense(32 * 7 * 7, 128, 10)


class Session:
    """A session whose input and output are bound in advance, which is its fastest call from Python."""

    def __init__(self, model: bytes, threads: int) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        self.session = onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
        self.binding = self.session.io_binding()

    def bind(self, x: NDArray[np.float32]) -> NDArray[np.float32]:
        y: NDArray[np.float32] = self.session.run(None, {"v0": x})[0]
        self.values = [onnxruntime.OrtValue.ortvalue_from_numpy(array) for array in (x, y.copy())]
        self.binding.bind_ortvalue_input("v0", self.values[0])
        self.binding.bind_ortvalue_output(self.session.get_outputs()[0].name, self.values[1])
        return y

    def median_micros(self, seconds: float) -> float:
        samples: list[float] = []
        end = time.perf_counter() + seconds
        while len(samples) < 7 or time.perf_counter() < end:
            start = time.perf_counter()
            self.session.run_with_iobinding(self.binding)
            samples.append(time.perf_counter() - start)
        return statistics.median(samples) * 1e6


def main() -> None:
    chain, folder = build(sys.argv[1]), Path(sys.argv[2])
    (folder / "model.onnx").write_bytes(chain.encode())
    sessions = {threads: Session(chain.encode(), threads) for threads in (1, 2)}
    nothing = Chain(1)
    nothing.add("Identity")
    idle = Session(nothing.encode(), 1)
    idle.bind(np.zeros((1, 1), np.float32))
    print(onnxruntime.__version__, flush=True)
    for line in sys.stdin:
        command, *arguments = line.split()
        if command == "batch":
            x = RANDOM.random((int(arguments[0]), *chain.sample), np.float32)
            np.save(folder / "x.npy", x)
            for session in sessions.values():
                np.save(folder / "y.npy", session.bind(x))
            print(idle.median_micros(0.01), flush=True)
        else:
            print(sessions[int(arguments[0])].median_micros(float(arguments[1])), flush=True)


if __name__ == "__main__":
    main()
