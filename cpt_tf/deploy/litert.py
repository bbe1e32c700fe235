"""LiteRT: one signature for each of a few padded sizes. Fixed shapes make one event quick."""

import tempfile
import warnings
from collections.abc import Collection
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import tensorflow as tf

from cpt_tf.deploy.signature import Arrays, Run, Serving
from cpt_tf.events.kinds import PADDING
from cpt_tf.support.errors import require
from cpt_tf.support.runtime import without_banners


def signature_name(objects: int) -> str:
    return f"objects_{objects}"


def write_litert(serving: Serving, path: Path, example: Arrays) -> None:
    """The converter stores equal constants once, so the signatures share the weights."""
    graph = _convertible(serving)
    signatures = {signature_name(size): _one_event(serving, graph, size) for size in serving.sizes}
    with tempfile.TemporaryDirectory(dir=path.parent) as saved, without_banners():
        tf.saved_model.save(tf.Module(), saved, signatures)
        converted = tf.lite.TFLiteConverter.from_saved_model(saved).convert()
    path.write_bytes(converted)


def load_litert(serving: Serving, path: Path) -> Run:
    """Runs a batch as an event loop would, padded to the smallest size that holds it."""
    with warnings.catch_warnings(action="ignore"), without_banners():
        interpreter = _interpreter_class()(model_content=path.read_bytes())
        interpreter.allocate_tensors()
    runners = {n: interpreter.get_signature_runner(signature_name(n)) for n in serving.sizes}

    def run(inputs: Arrays) -> Arrays:
        events, objects = inputs["kind"].shape
        size = min(n for n in runners if n >= objects)
        padded = {name: _padded(x, size) if x.ndim == 2 else x for name, x in inputs.items()}
        results = [
            runners[size](**{name: x[row : row + 1] for name, x in padded.items()})
            for row in range(events)
        ]
        columns = {
            name: np.concatenate([result[spec.name] for result in results])
            for name, spec in serving.outputs.items()
        }
        return {
            name: x[:, :objects] if serving.columns[name].per.has_objects else x
            for name, x in columns.items()
        }

    return run


def _interpreter_class() -> type:
    """LiteRT's own. TensorFlow's copy is due for removal, and stands in for as long as it lasts."""
    if find_spec("ai_edge_litert") is None and hasattr(tf.lite, "Interpreter"):
        return tf.lite.Interpreter
    return require("ai_edge_litert.interpreter", "litert").Interpreter


def _padded(values: np.ndarray, size: int) -> np.ndarray:
    padded = np.full((len(values), size), PADDING, values.dtype)
    padded[:, : values.shape[1]] = values
    return padded


def _convertible(serving: Serving) -> tf.compat.v1.GraphDef:
    """A copy of the graph, changed to suit LiteRT."""
    graph = tf.compat.v1.GraphDef()
    graph.CopyFrom(serving.graph)
    arctangents = [node for node in graph.node if node.op in ("Atan", "Atan2")]
    for node in arctangents:
        _as_plain_atan2(graph, node)
    _shorten_names(graph, kept=serving.specs)
    return graph


def _shorten_names(graph: tf.compat.v1.GraphDef, kept: Collection[str]) -> None:
    """Each signature stores its tensors' names, which would outweigh the weights."""
    new_names = {
        node.name: node.name if node.name in kept else str(number)
        for number, node in enumerate(graph.node)
    }
    for node in graph.node:
        sources = [source.partition(":") for source in node.input]
        node.input[:] = [new_names[name] + colon + output for name, colon, output in sources]
        node.name = new_names[node.name]


def _as_plain_atan2(graph: tf.compat.v1.GraphDef, node: tf.compat.v1.NodeDef) -> None:
    """LiteRT has no Atan, and its Atan2 does not broadcast."""

    def added(name: str, op: str, *inputs: str) -> str:
        new = graph.node.add(name=f"{node.name}/{name}", op=op, input=inputs)
        new.attr["T"].CopyFrom(node.attr["T"])
        return new.name

    if node.op == "Atan":
        node.op = "Atan2"
        node.input.append(added("one", "OnesLike", *node.input))
    else:
        ones = added("ones", "OnesLike", added("sum", "AddV2", *node.input))
        node.input[:] = [added(f"whole{i}", "Mul", x, ones) for i, x in enumerate(node.input)]


def _one_event(
    serving: Serving, graph: tf.compat.v1.GraphDef, objects: int
) -> tf.types.experimental.ConcreteFunction:
    """The graph as a function of one event with so many objects."""

    def serve(**inputs: tf.Tensor) -> dict[str, tf.Tensor]:
        feeds = {f"{name}:0": values for name, values in inputs.items()}
        names = [spec.name for spec in serving.outputs.values()]
        fetches = [f"{name}:0" for name in names]
        outputs = tf.import_graph_def(graph, input_map=feeds, return_elements=fetches, name="")
        return dict(zip(names, outputs, strict=True))

    specs = {
        name: tf.TensorSpec([1, objects][: spec.shape.rank], spec.dtype, name)
        for name, spec in serving.inputs.items()
    }
    return tf.function(serve, autograph=False).get_concrete_function(**specs)
