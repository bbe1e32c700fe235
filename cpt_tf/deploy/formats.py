"""Each export format: how to write a serving graph, and how to load what was written."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import tensorflow as tf
from tensorflow.python.framework.meta_graph import strip_graph_default_valued_attrs

from cpt_tf.deploy.litert import load_litert, write_litert
from cpt_tf.deploy.signature import Arrays, Run, Serving
from cpt_tf.deploy.warmup import write_warmup
from cpt_tf.support.errors import require

ONNX_OPSET = 15
# Not all of tf2onnx's passes: its two that rewrite reshapes, taken together, give wrong shapes.
ONNX_PASSES = ("fold_constants", "merge_duplication", "remove_identity")
v1 = tf.compat.v1


class Format(NamedTuple):
    write: Callable[[Serving, Path, Arrays], None]
    load: Callable[[Serving, Path], Run]
    tensor_suffix: str
    needs: tuple[str, ...] = ()


def _write_saved_model(serving: Serving, path: Path, example: Arrays) -> None:
    """A plain graph keeps its raw tensor names, and loads in any TensorFlow with those ops."""
    with tf.Graph().as_default() as graph, v1.Session() as session:
        tf.import_graph_def(serving.graph, name="")
        inputs, outputs = (
            {name: graph.get_tensor_by_name(f"{name}:0") for name in names}
            for names in (serving.inputs, serving.outputs)
        )
        for name, tensor in outputs.items():
            tensor.set_shape(serving.outputs[name].shape)
        signature = v1.saved_model.predict_signature_def(inputs, outputs)
        builder = v1.saved_model.Builder(str(path))
        builder.add_meta_graph_and_variables(
            session, ["serve"], {"serving_default": signature}, strip_default_attrs=True
        )
        builder.save()
    write_warmup(path, example)


def _load_saved_model(serving: Serving, path: Path) -> Run:
    session = v1.Session(graph=tf.Graph())
    with session.graph.as_default():
        v1.saved_model.loader.load(session, ["serve"], str(path))
    return _in_session(serving, session)


def _write_frozen(serving: Serving, path: Path, example: Arrays) -> None:
    meta = v1.MetaGraphDef(graph_def=serving.graph)
    strip_graph_default_valued_attrs(meta)  # older TensorFlow refuses attributes it does not know
    path.write_bytes(meta.graph_def.SerializeToString())


def _load_frozen(serving: Serving, path: Path) -> Run:
    with tf.Graph().as_default() as graph:
        tf.import_graph_def(v1.GraphDef.FromString(path.read_bytes()), name="")
    return _in_session(serving, v1.Session(graph=graph))


def _in_session(serving: Serving, session: Any) -> Run:
    fetches = {name: f"{name}:0" for name in serving.outputs}
    return lambda inputs: session.run(fetches, {f"{k}:0": v for k, v in inputs.items()})


def _write_onnx(serving: Serving, path: Path, example: Arrays) -> None:
    logging.getLogger("tf2onnx").setLevel(logging.ERROR)
    tf2onnx, specs = require("tf2onnx", "onnx"), serving.inputs | serving.outputs
    from cpt_tf.deploy.simplify import simplify  # needs the extra

    with tf.Graph().as_default() as graph:
        tf.import_graph_def(serving.graph, name="")
    converted = tf2onnx.tfonnx.process_tf_graph(
        graph,
        input_names=[f"{name}:0" for name in serving.inputs],
        output_names=[f"{name}:0" for name in serving.outputs],
        tensors_to_rename={f"{name}:0": name for name in specs},
        opset=ONNX_OPSET,
        custom_rewriter=[_keep_selects],
    )
    passes = {name: tf2onnx.optimizer._get_optimizers()[name] for name in ONNX_PASSES}
    converted = tf2onnx.optimizer.optimize_graph(converted, False, passes)
    model = converted.make_model("The Covariant Particle Transformer", graph_name="cpt_tf")
    for value in (*model.graph.input, *model.graph.output):
        shape = value.type.tensor_type.shape
        del shape.dim[:]
        for size, free in zip(specs[value.name].shape, ("events", "objects", ""), strict=False):
            shape.dim.add(**{"dim_param": free} if size is None else {"dim_value": size})
    simplify(model)
    path.write_bytes(model.SerializeToString())


def _keep_selects(graph: Any, nodes: list[Any]) -> list[Any]:
    """tf2onnx would multiply by the condition instead, and so spread the NaN of the padding."""
    for node in nodes:
        if node.type == "SelectV2":
            node.type, node.skip_conversion = "Where", True
    return nodes


def _load_onnx(serving: Serving, path: Path) -> Run:
    runtime, names = require("onnxruntime", "onnx"), list(serving.outputs)
    session = runtime.InferenceSession(str(path), providers=["CPUExecutionProvider"])
    return lambda inputs: dict(zip(names, session.run(names, dict(inputs)), strict=True))


FORMATS = {
    "savedmodel": Format(_write_saved_model, _load_saved_model, ":0"),
    "frozen": Format(_write_frozen, _load_frozen, ":0"),
    "onnx": Format(_write_onnx, _load_onnx, "", ("tf2onnx", "onnxruntime")),
    "litert": Format(write_litert, load_litert, ""),
}
