"""Cases for oracle.rs, one a folder.

`write FOLDER` makes model.onnx, x.npy and ONNX Runtime's y.npy. `check FOLDER` reads ours.npy with NumPy.
"""

import sys
from collections.abc import Iterator
from itertools import cycle, product
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime  # type: ignore[import-untyped]
from numpy.typing import NDArray
from onnx import NodeProto, TensorProto, helper, numpy_helper

RANDOM = np.random.default_rng(0)
AWKWARD = (1, 7, 129)
Operand = str | float | list[int] | NDArray[np.float32]


def weights(*shape: int, inputs: int = 1) -> NDArray[np.float32]:
    return RANDOM.normal(0, inputs**-0.5, shape).astype(np.float32)


class Case:
    """A model with a dynamic batch, and the shape of the input to try it on."""

    def __init__(self, *shape: int, opset: int = 20) -> None:
        self.shape, self.opset, self.last = shape, opset, "x"
        self.nodes: list[NodeProto] = []
        self.tensors: list[TensorProto] = []

    def node(self, operator: str, *operands: Operand, **attributes: Any) -> str:
        self.last = f"v{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, [*map(self.name, operands)], [self.last], **attributes))
        return self.last

    def then(self, operator: str, *operands: Operand, **attributes: Any) -> "Case":
        self.node(operator, self.last, *operands, **attributes)
        return self

    def name(self, operand: Operand) -> str:
        if isinstance(operand, str):
            return operand
        values = np.array(operand, np.int64 if isinstance(operand, int | list) else np.float32)
        self.tensors.append(numpy_helper.from_array(values, f"c{len(self.tensors)}"))
        return self.tensors[-1].name

    def model(self) -> onnx.ModelProto:
        x = helper.make_tensor_value_info("x", TensorProto.FLOAT, ["batch", *self.shape[1:]])
        y = helper.make_tensor_value_info(self.last, TensorProto.FLOAT, None)
        graph = helper.make_graph(self.nodes, "case", [x], [y], self.tensors)
        return helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", self.opset)])


def rows() -> Iterator[Case]:
    for batch, k, n in product(AWKWARD, repeat=3):
        yield Case(batch, k).then("Gemm", weights(n, k, inputs=k), weights(n), transB=1)
        yield Case(batch, k).then("Gemm", weights(k, n, inputs=k), weights(1, n), alpha=0.5, beta=-2.0)
        yield Case(batch, 3, k).then("MatMul", weights(k, n, inputs=k)).then("Add", weights(n)).then("Tanh")
    for batch, n in product(AWKWARD, repeat=2):
        for operator in "Relu", "Gelu", "Sigmoid", "Tanh", "Softmax":
            yield Case(batch, n).then(operator)
        yield Case(batch, n).then("Gelu", approximate="tanh")
        yield Case(batch, 3, n, opset=11).then("Softmax")
        yield Case(batch, n).then("LayerNormalization", weights(n), weights(n))
        yield Case(batch, 3, n).then("LayerNormalization", weights(3, n), axis=-2, epsilon=0.1)


def images() -> Iterator[Case]:
    for (batch, side), channels, filters in product([(7, 1), (7, 7), (1, 129)], AWKWARD, AWKWARD):
        kernel = weights(filters, channels, 3, 3, inputs=9 * channels)
        yield Case(batch, channels, side, min(side, 33)).then("Conv", kernel, weights(filters), pads=[1] * 4)
    windows: list[dict[str, Any]] = [
        {"kernel_shape": [2, 2], "strides": [2, 2]},
        {"kernel_shape": [3, 2], "strides": [2, 3], "pads": [1, 0, 2, 1]},
        {"kernel_shape": [2, 3], "dilations": [3, 2], "pads": [1, 1, 1, 1]},
        {"kernel_shape": [4, 3], "strides": [2, 2], "auto_pad": "SAME_UPPER"},
        {"kernel_shape": [4, 2], "auto_pad": "SAME_LOWER"},
        {"kernel_shape": [1, 7], "auto_pad": "VALID"},
    ]
    for window, (height, width) in product(windows, [(7, 129), (129, 7), (8, 8)]):
        shape = (2, 6, height, width)
        for group in 1, 2, 6:
            yield Case(*shape).then(
                "Conv", weights(12, 6 // group, *window["kernel_shape"]), group=group, **window
            )
        for ceil_mode in [0] if "auto_pad" in window else [0, 1]:
            yield Case(*shape).then("MaxPool", ceil_mode=ceil_mode, **window)
            for counted in 0, 1:
                yield Case(*shape).then(
                    "AveragePool", ceil_mode=ceil_mode, count_include_pad=counted, **window
                )
    for side in AWKWARD:
        yield Case(2, 7, side, side).then("GlobalAveragePool")
        yield Case(2, 7, side, side).then("GlobalMaxPool")
        yield Case(2, 7, side, side).then("ReduceMean", [-1, -2], keepdims=0)


def networks() -> Iterator[Case]:
    """A small convolutional network, with flatten, layer norm and GELU in the pieces that PyTorch exports."""
    for batch in AWKWARD:
        case = Case(batch, 3, 29, 29, opset=13)
        case.then("Conv", weights(7, 3, 5, 5, inputs=75), weights(7)).then("Relu")
        case.then("MaxPool", kernel_shape=[2, 2], strides=[2, 2])
        case.then("Conv", weights(17, 7, 3, 3, inputs=63), weights(17), pads=[1] * 4).then("Sigmoid")
        x = case.then("Pad", [0] * 8).then("AveragePool", kernel_shape=[3, 3], strides=[3, 3]).last
        case.node(
            "Reshape",
            x,
            case.then("Shape").then("Gather", 0).then("Unsqueeze", [0]).then("Concat", [-1], axis=0).last,
        )
        x = case.then("Gemm", weights(129, 272, inputs=272), weights(129), transB=1).last
        centred = case.node("Sub", x, case.node("ReduceMean", x, axes=[-1]))
        case.node(
            "Div",
            centred,
            case.then("Pow", 2.0).then("ReduceMean", axes=[-1]).then("Add", 1e-5).then("Sqrt").last,
        )
        x = case.then("Mul", weights(129)).then("Add", weights(129)).last
        case.then("Div", 2**0.5).then("Erf").then("Add", 1.0).then("Mul", x).then("Mul", 0.5)
        yield case.then("Gemm", weights(7, 129, inputs=129), weights(7), transB=1).then("Softmax", axis=1)


def write(folder: Path) -> None:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    layouts = cycle(product(["<f4", ">f4", "<f8", ">f8"], [False, True]))
    for index, (case, (kind, fortran)) in enumerate(
        zip([*rows(), *images(), *networks()], layouts, strict=False)
    ):
        place = folder / f"{index}-{case.nodes[0].op_type}"
        place.mkdir()
        x, model = 3 * weights(*case.shape), case.model()
        np.save(place / "x.npy", x.astype(kind, order="F" if fortran else "C"))
        np.save(
            place / "y.npy",
            onnxruntime.InferenceSession(model.SerializeToString(), options).run(None, {"x": x})[0],
        )
        onnx.save(
            model, place / "model.onnx", save_as_external_data=index % 5 == 0, location="model.onnx.data"
        )


def check(folder: Path) -> None:
    for place in folder.iterdir():
        ours, theirs = np.load(place / "ours.npy"), np.load(place / "y.npy")
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-4, err_msg=place.name, strict=True)


if __name__ == "__main__":
    {"write": write, "check": check}[sys.argv[1]](Path(sys.argv[2]))
