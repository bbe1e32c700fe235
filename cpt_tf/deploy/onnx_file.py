"""ONNX, by our own writer, or by tf2onnx for a model with operations that ours does not know."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tensorflow as tf

from cpt_tf.deploy.signature import Arrays, Run, Serving, imported
from cpt_tf.events.kinds import PADDING
from cpt_tf.graphs.sizes import Unsupported
from cpt_tf.models.export_notes import GRAPH_NAME, METADATA_KEY
from cpt_tf.models.exported import open_session
from cpt_tf.support.errors import require

if TYPE_CHECKING:
    import onnx
    from tf2onnx.graph import Graph, Node

TF2ONNX_OPSET = 15
# Not all of tf2onnx's passes: its two that rewrite reshapes, taken together, give wrong shapes.
PASSES = ("fold_constants", "merge_duplication", "remove_identity")


def write_onnx(serving: Serving, path: Path, example: Arrays) -> None:
    from cpt_tf.graphs.onnx_writer import to_onnx  # needs the extra

    try:
        program = serving.program()
        outputs = {serving.outputs[name].name: node for name, node in program.outputs.items()}
        model = to_onnx(program._replace(outputs=outputs), padding=PADDING)
    except Unsupported:
        model = _by_tf2onnx(serving)
    path.write_bytes(model.SerializeToString())


def embed_notes(path: Path, notes: dict[str, Any]) -> None:
    """Store notes inside the file, where they cannot be lost or mixed up with another's."""
    model = require("onnx", "onnx").ModelProto.FromString(path.read_bytes())
    model.metadata_props.add(key=METADATA_KEY, value=json.dumps(notes))
    path.write_bytes(model.SerializeToString())


def load_onnx(serving: Serving, path: Path) -> Run:
    session = open_session(path)
    tensors = [spec.name for spec in serving.outputs.values()]

    def run(inputs: Arrays) -> Arrays:
        return dict(zip(serving.outputs, session.run(tensors, inputs), strict=True))

    return run


def _by_tf2onnx(serving: Serving) -> "onnx.ModelProto":
    logging.getLogger("tf2onnx").setLevel(logging.ERROR)
    tf2onnx = require("tf2onnx", "onnx")
    specs = serving.specs
    converted = tf2onnx.tfonnx.process_tf_graph(
        imported(serving.graph),
        input_names=[f"{name}:0" for name in serving.inputs],
        output_names=[f"{spec.name}:0" for spec in serving.outputs.values()],
        tensors_to_rename={f"{name}:0": name for name in specs},
        opset=TF2ONNX_OPSET,
        custom_rewriter=[_keep_selects],
    )
    passes = {name: tf2onnx.optimizer._get_optimizers()[name] for name in PASSES}
    converted = tf2onnx.optimizer.optimize_graph(converted, catch_errors=False, optimizers=passes)
    model = converted.make_model("The Covariant Particle Transformer", graph_name=GRAPH_NAME)
    for value in (*model.graph.input, *model.graph.output):
        _declare_shape(value, specs[value.name])
    return model


def _declare_shape(value: "onnx.ValueInfoProto", spec: tf.TensorSpec) -> None:
    """Name the free axes of an input or output, as our own writer does."""
    axes = value.type.tensor_type.shape.dim
    del axes[:]
    for length, name in zip(spec.shape, ("events", "objects", ""), strict=False):
        if length is None:
            axes.add(dim_param=name)
        else:
            axes.add(dim_value=length)


def _keep_selects(graph: "Graph", nodes: list["Node"]) -> list["Node"]:
    """tf2onnx would multiply by the condition instead, and so spread the NaN of the padding."""
    for node in nodes:
        if node.type == "SelectV2":
            node.type = "Where"
            node.skip_conversion = True
    return nodes
