"""Exports networks with both of PyTorch's exporters.

`export.py published FOLDER [NAME...]` takes the weights from Hugging Face. `export.py small FOLDER [NAME...]`
makes networks of the same families with a few thousand random weights, which are the tests' fixtures.
Each becomes FOLDER/NAME-torchscript.onnx and FOLDER/NAME-dynamo.onnx. BERT, DistilBERT and ViT also become
FOLDER/NAME-opset23.onnx, in which attention is one operator. A file that exists is kept.
"""

import importlib
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import onnx

# Imported by name, so that the type check needs none of their 6 GB.
torch, timm, transformers = map(importlib.import_module, ["torch", "timm", "transformers"])


@dataclass
class Subject:
    """A network, an example of its inputs, and the axes of those that may vary."""

    module: Any
    inputs: dict[str, Any]
    axes: dict[int, str]
    outputs: list[str]


def keyword_module(model: Any, inputs: list[str], outputs: list[str]) -> Any:
    """Makes a model of `transformers` take and return plain tuples."""

    def forward(self: Any, *values: Any) -> tuple[Any, ...]:
        result = self.model(**dict(zip(inputs, values, strict=True)))
        return tuple(result[name] for name in outputs)

    module = type("Positional", (torch.nn.Module,), {"forward": forward})()
    module.model = model
    return module


def text(model: Any, segments: bool = False) -> Subject:
    inputs = {
        "input_ids": torch.randint(3, 20, (2, 9)),
        "attention_mask": torch.ones(2, 9, dtype=torch.int64),
    }
    inputs["attention_mask"][1, 6:] = 0
    if segments:
        inputs["token_type_ids"] = torch.zeros(2, 9, dtype=torch.int64)
    outputs = [*model.eval()(**inputs).keys()]
    return Subject(keyword_module(model, [*inputs], outputs), inputs, {0: "batch", 1: "length"}, outputs)


def vision(model: Any, side: int, any_size: bool) -> Subject:
    inputs = {"pixel_values": torch.randn(2, 3, side, side)}
    axes = {0: "batch", 2: "height", 3: "width"} if any_size else {0: "batch"}
    if not isinstance(model, transformers.PreTrainedModel):
        return Subject(model, inputs, axes, ["logits"])
    outputs = [*model.eval()(**inputs).keys()]
    return Subject(keyword_module(model, [*inputs], outputs), inputs, axes, outputs)


def encoder(name: str) -> Any:
    return transformers.AutoModel.from_pretrained(name)


def classifier(name: str) -> Any:
    return transformers.AutoModelForImageClassification.from_pretrained(name)


PUBLISHED: dict[str, Callable[[], Subject]] = {
    "resnet18": lambda: vision(timm.create_model("resnet18.a1_in1k", pretrained=True), 224, True),
    "distilbert": lambda: text(encoder("distilbert/distilbert-base-uncased")),
    "resnet50": lambda: vision(timm.create_model("resnet50.a1_in1k", pretrained=True), 224, True),
    "vit": lambda: vision(classifier("google/vit-base-patch16-224"), 224, False),
    "dinov2": lambda: vision(encoder("facebook/dinov2-small"), 224, True),
    "e5": lambda: text(encoder("intfloat/e5-small-v2"), segments=True),
    "mpnet": lambda: text(encoder("sentence-transformers/all-mpnet-base-v2")),
    "roberta": lambda: text(encoder("FacebookAI/roberta-base")),
    "microsoft-resnet50": lambda: vision(classifier("microsoft/resnet-50"), 224, True),
}


def randomised(model: Any) -> Any:
    """A new model's biases are zero and its scales one, which would hide mistakes."""
    for name, values in model.state_dict().items():
        if values.is_floating_point():
            values.copy_(
                0.5 + torch.rand_like(values) if "running_var" in name else 0.3 * torch.randn_like(values)
            )
    return model


def small(family: str, head: str = "Model", /, **settings: Any) -> Any:
    config = getattr(transformers, family + "Config")(**settings)
    return randomised(getattr(transformers, family + head)(config))


BLOCKS: dict[str, Any] = {
    "hidden_size": 24,
    "num_hidden_layers": 1,
    "num_attention_heads": 2,
    "intermediate_size": 40,
}
WORDS: dict[str, Any] = {"vocab_size": 30, "max_position_embeddings": 40}
PATCHES: dict[str, Any] = {"image_size": 16, "patch_size": 4}
STAGES = {"embedding_size": 4, "hidden_sizes": [16, 20], "depths": [1, 2]}
SMALL: dict[str, Callable[[], Subject]] = {
    "bert": lambda: text(small("Bert", **BLOCKS, **WORDS), segments=True),
    "distilbert": lambda: text(small("DistilBert", dim=24, n_layers=1, n_heads=2, hidden_dim=40, **WORDS)),
    "resnet": lambda: vision(small("ResNet", "ForImageClassification", **STAGES), 32, True),
    "vit": lambda: vision(small("ViT", "ForImageClassification", **BLOCKS, **PATCHES), 16, False),
    "roberta": lambda: text(small("Roberta", **BLOCKS, **WORDS)),
    "mpnet": lambda: text(small("MPNet", **BLOCKS, **WORDS)),
    "dinov2": lambda: vision(small("Dinov2", **BLOCKS, **PATCHES, mlp_ratio=1), 24, True),
}


def export(subject: Subject, path: Path, exporter: str) -> None:
    dynamo = exporter != "torchscript"
    example, names = tuple(subject.inputs.values()), [*subject.inputs]
    options: dict[str, Any] = {"input_names": names, "output_names": subject.outputs, "dynamo": dynamo}
    if dynamo:
        shapes = tuple(subject.axes for _ in names)
        options["dynamic_shapes"] = (shapes,) if type(subject.module).__name__ == "Positional" else shapes
    else:
        options["dynamic_axes"] = {name: subject.axes for name in names}
    if exporter == "opset23":
        options["opset_version"] = 23
    torch.onnx.export(subject.module.eval(), example, path, verbose=False, **options)


def strip(path: Path) -> None:
    """Leaves one file, without the exporter's stack traces."""
    model = onnx.load(path)
    graph = model.graph
    del graph.value_info[:]
    parts: list[Any] = [model, graph, *graph.node, *graph.input, *graph.output, *graph.initializer]
    for part in parts:
        del part.metadata_props[:]
        part.ClearField("doc_string")
    onnx.save(model, path)
    path.with_suffix(".onnx.data").unlink(missing_ok=True)


def main() -> None:
    subjects, folder = {"published": PUBLISHED, "small": SMALL}[sys.argv[1]], Path(sys.argv[2])
    folder.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[3:] or subjects:
        for exporter in ["torchscript", "dynamo"] + ["opset23"] * (name in ("bert", "distilbert", "vit")):
            path = folder / f"{name}-{exporter}.onnx"
            if not path.exists():
                torch.manual_seed(0)
                export(subjects[name](), path, exporter)
                if subjects is SMALL:
                    strip(path)
                print(path, flush=True)


if __name__ == "__main__":
    main()
