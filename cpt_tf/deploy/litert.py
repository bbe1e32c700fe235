"""LiteRT: one signature for each of a few padded sizes. Fixed shapes make one event quick."""

import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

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
        interpreter = _interpreter()(model_content=path.read_bytes())
        interpreter.allocate_tensors()
    runners = {n: interpreter.get_signature_runner(signature_name(n)) for n in serving.sizes}

    def run(inputs: Arrays) -> Arrays:
        events, objects = inputs["kind"].shape
        size = min(size for size in runners if size >= objects)
        padded = {name: _padded(x, size) if x.ndim == 2 else x for name, x in inputs.items()}
        rows = [
            runners[size](**{name: x[i : i + 1] for name, x in padded.items()})
            for i in range(events)
        ]
        columns = {
            name: np.concatenate([row[spec.name] for row in rows])
            for name, spec in serving.outputs.items()
        }
        return {
            name: x[:, :objects] if serving.columns[name].per.has_objects else x
            for name, x in columns.items()
        }

    return run


def _interpreter() -> Any:
    """LiteRT's own. TensorFlow's copy is due for removal, and stands in for as long as it lasts."""
    if find_spec("ai_edge_litert") is None and hasattr(tf.lite, "Interpreter"):
        return tf.lite.Interpreter
    return require("ai_edge_litert.interpreter", "litert").Interpreter


def _padded(values: np.ndarray, size: int) -> np.ndarray:
    padded = np.full((len(values), size), PADDING, values.dtype)
    padded[:, : values.shape[1]] = values
    return padded


def _convertible(serving: Serving) -> tf.compat.v1.GraphDef:
    graph = tf.compat.v1.GraphDef()
    graph.CopyFrom(serving.graph)
    for node in [node for node in graph.node if node.op in ("Atan", "Atan2")]:
        _as_plain_atan2(graph, node)
    # Each signature stores its tensors' names, which would outweigh the weights.
    public = serving.specs
    short = {n.name: n.name if n.name in public else str(i) for i, n in enumerate(graph.node)}
    for node in graph.node:
        sources = (source.partition(":") for source in node.input)
        node.input[:] = [short[name] + colon + place for name, colon, place in sources]
        node.name = short[node.name]
    return graph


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


def _one_event(serving: Serving, graph: tf.compat.v1.GraphDef, objects: int) -> Any:
    def serve(**inputs: tf.Tensor) -> dict[str, tf.Tensor]:
        feeds = {f"{name}:0": values for name, values in inputs.items()}
        names = [spec.name for spec in serving.outputs.values()]
        outputs = tf.import_graph_def(graph, feeds, [f"{name}:0" for name in names], "")
        return dict(zip(names, outputs, strict=True))

    specs = {
        name: tf.TensorSpec([1, objects][: spec.shape.rank], spec.dtype, name)
        for name, spec in serving.inputs.items()
    }
    return tf.function(serve, autograph=False).get_concrete_function(**specs)
