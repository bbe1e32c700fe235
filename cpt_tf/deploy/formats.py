"""Each export format: how to write a serving graph, and how to load what was written."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import tensorflow as tf
from tensorflow.python.framework.meta_graph import strip_graph_default_valued_attrs

from cpt_tf.deploy.c_files import load_c, write_c
from cpt_tf.deploy.litert import load_litert, write_litert
from cpt_tf.deploy.onnx_file import load_onnx, write_onnx
from cpt_tf.deploy.signature import Arrays, Run, Serving, imported
from cpt_tf.deploy.warmup import write_warmup

v1 = tf.compat.v1


class Format(NamedTuple):
    """How to write and load one format.

    Attributes:
        write: takes the graph, the path and example inputs. It may return entries for the JSON.
        load: returns a function that runs the written file, or None if nothing here can.
        tensor_suffix: follows a node's name in the name of its tensor.
        needs: the modules of the format's extra.
    """

    write: Callable[[Serving, Path, Arrays], dict[str, Any] | None]
    load: Callable[[Serving, Path], Run | None]
    tensor_suffix: str = ""
    needs: tuple[str, ...] = ()


def _write_saved_model(serving: Serving, path: Path, example: Arrays) -> None:
    """A plain graph keeps its raw tensor names, and loads in any TensorFlow with those ops."""
    with imported(serving.graph).as_default() as graph, v1.Session() as session:
        inputs = _tensors_in(graph, serving.inputs)
        outputs = _tensors_in(graph, serving.outputs)
        for name, tensor in outputs.items():
            tensor.set_shape(serving.outputs[name].shape)
        signature = v1.saved_model.predict_signature_def(inputs, outputs)
        builder = v1.saved_model.Builder(str(path))
        builder.add_meta_graph_and_variables(
            session, ["serve"], {"serving_default": signature}, strip_default_attrs=True
        )
        builder.save()
    write_warmup(path, example)


def _tensors_in(graph: tf.Graph, specs: Mapping[str, tf.TensorSpec]) -> dict[str, tf.Tensor]:
    return {name: graph.get_tensor_by_name(f"{spec.name}:0") for name, spec in specs.items()}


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
    graph = imported(v1.GraphDef.FromString(path.read_bytes()))
    return _in_session(serving, v1.Session(graph=graph))


def _in_session(serving: Serving, session: tf.compat.v1.Session) -> Run:
    fetches = {name: f"{spec.name}:0" for name, spec in serving.outputs.items()}

    def run(inputs: Arrays) -> Arrays:
        return session.run(fetches, {f"{name}:0": values for name, values in inputs.items()})

    return run


FORMATS = {
    "savedmodel": Format(_write_saved_model, _load_saved_model, tensor_suffix=":0"),
    "frozen": Format(_write_frozen, _load_frozen, tensor_suffix=":0"),
    "onnx": Format(write_onnx, load_onnx, needs=("onnx", "onnxruntime")),
    "litert": Format(write_litert, load_litert),
    "c": Format(write_c, load_c),
}
