"""The serving signature as one traced graph, from which every format is made."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf
from tensorflow.python.framework.convert_to_constants import convert_variables_to_constants_v2

from cpt_tf.events.columns import Column
from cpt_tf.events.kinds import PADDING
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.selection import Selection
from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.graphs.sizes import EVENTS, Dim
from cpt_tf.graphs.tracing import Program, translate
from cpt_tf.layers.packing import Tensor
from cpt_tf.models.base import TopModel
from cpt_tf.models.cuts import selected
from cpt_tf.models.folds import Folds

Arrays = Mapping[str, np.ndarray]
Run = Callable[[Arrays], Mapping[str, Any]]
# From here on float32 skips whole numbers. A kind of BROKEN makes its event invalid.
EXACT, BROKEN = 2.0**24, PADDING - 1
# Some frameworks take outputs by position, so these keep their order. Then come those of further
# tasks, and last those that release 0.3.0 did not have.
OUTPUT_ORDER = (
    "valid", "num_tops", "top_pt", "top_y", "top_phi", "top_mass", "top_pt_sigma", "top_y_sigma",
    "top_phi_sigma", "top_sign", "top_sign_probability", "top_leptonic_probability",
    "top_assignment_probability", *(f"{name}_{c}" for c in COORDINATES for name in DAUGHTERS),
    "cos_theta_k", "cos_theta_r", "cos_theta_n", "ttbar_mass", "ttbar_pt", "ttbar_y", "delta_abs_y",
    "cos_phi", "cos_han", "object_probability", "object_top", "object_role",
    *(f"{name}_index" for name in DAUGHTERS),
)  # fmt: skip
LAST_OUTPUTS = ("ttbar_mass_sigma", "signal_probability")


@dataclass(frozen=True, eq=False)
class Serving:
    """A concrete function. Each spec has the name of its node, which is its key if that may be."""

    function: Any
    inputs: dict[str, tf.TensorSpec]
    outputs: dict[str, tf.TensorSpec]
    columns: dict[str, Column]  # of the outputs
    sizes: tuple[int, ...]  # the numbers of objects: LiteRT's padded ones, or C's limit
    selection: Selection | None  # the model's, whether or not the graph applies it
    applies_selection: bool
    constrained: bool

    @cached_property
    def graph(self) -> tf.compat.v1.GraphDef:
        """Without variables or functions."""
        graph = convert_variables_to_constants_v2(self.function).graph.as_graph_def()
        for node in graph.node:  # what orders reads of variables means nothing for constants
            node.input[:] = [name for name in node.input if not name.startswith("^")]
            if node.op == "BatchMatMulV3":
                _as_older_product(node)
        return tf.compat.v1.graph_util.extract_sub_graph(graph, list(self.specs))

    @property
    def specs(self) -> dict[str, tf.TensorSpec]:
        """Of the inputs and then the outputs, by the names of their nodes."""
        return {spec.name: spec for spec in (*self.inputs.values(), *self.outputs.values())}

    def program(self, events: Dim = EVENTS) -> Program:
        return translate(self.function, list(self.inputs), list(self.outputs), events)


def trace(
    model: TopModel | Folds,
    *,
    apply_selection: bool = False,
    constrained: bool = False,
    optional: Sequence[str] = (),
    float32: bool = False,
    sizes: tuple[int, ...] = (),
) -> Serving:
    """`optional` are inputs that the model can do without. They follow the objects' others."""
    declared = model.declared_columns
    own = model.signature | {name: tf.TensorSpec([None, None], name=name) for name in optional}
    own = dict(sorted(own.items(), key=lambda entry: -entry[1].shape.rank))
    specs = {k: tf.TensorSpec(spec.shape, name=k) for k, spec in own.items()} if float32 else own
    outputs = {}

    def serve(*tensors: Tensor) -> list[Tensor]:
        inputs = dict(zip(specs, tensors, strict=True))
        with tf.name_scope("model"):
            if float32:
                inputs = _from_float32(inputs, own)
            if apply_selection and model.selection:
                inputs = selected(inputs, model.selection)
            columns = _for_any_size(model, inputs, constrained=constrained)
            if float32:
                columns = {name: tf.cast(x, tf.float32) for name, x in columns.items()}
        # TensorFlow numbers a name that is taken, as by an input.
        results = {name: tf.identity(x, _node_name(name)) for name, x in columns.items()}
        outputs.update({k: tf.TensorSpec(x.shape, x.dtype, x.op.name) for k, x in results.items()})
        return list(results.values())

    function = tf.function(serve, list(specs.values()), autograph=False).get_concrete_function()
    return Serving(
        function,
        specs,
        outputs,
        columns={name: declared[name] for name in outputs},
        sizes=sizes,
        selection=model.selection,
        applies_selection=apply_selection,
        constrained=constrained,
    )


def columns_of(
    model: TopModel | Folds, inputs: Mapping[str, Tensor], *, constrained: bool
) -> dict[str, Tensor]:
    """A subclass may have its own `columns`, which need not know of constraints."""
    return model.columns(inputs, constrained=True) if constrained else model.columns(inputs)


def imported(definition: tf.compat.v1.GraphDef) -> tf.Graph:
    with tf.Graph().as_default() as graph:
        tf.import_graph_def(definition, name="")
    return graph


def _node_name(column: str) -> str:
    plain = re.sub(r"[^\w./-]|/$", "_", column, flags=re.ASCII)
    return plain if plain[:1].isalnum() else f"column_{plain}"


def _as_older_product(node: Any) -> None:
    """Every runtime has V2, which differs only in taking one type."""
    node.op = "BatchMatMulV2"
    node.attr["T"].CopyFrom(node.attr["Tout"])
    for name in ("Ta", "Tb", "Tout"):
        del node.attr[name]


def _from_float32(
    inputs: Mapping[str, Tensor], specs: Mapping[str, tf.TensorSpec]
) -> dict[str, Tensor]:
    """An event is invalid if a number that should be whole is not, or may have been rounded."""
    typed, is_exact = dict(inputs), True
    for name in (name for name, spec in specs.items() if spec.dtype.is_integer):
        fits = (tf.abs(inputs[name]) < EXACT) & tf.equal(tf.floor(inputs[name]), inputs[name])
        typed[name] = tf.cast(tf.where(fits, inputs[name], 0.0), specs[name].dtype)
        is_exact &= fits if fits.shape.rank == 2 else fits[:, None]
    return typed | {"kind": tf.where(is_exact, typed["kind"], BROKEN)}


def _for_any_size(
    model: TopModel | Folds, inputs: Mapping[str, Tensor], *, constrained: bool
) -> dict[str, Tensor]:
    """A caller may pass no objects at all, or no events. Either becomes one of padding."""
    events, objects = tf.unstack(tf.shape(inputs["kind"]), 2)
    spare = [[0, tf.maximum(1 - length, 0)] for length in (events, objects)]
    padded = {
        name: tf.pad(x, spare[: x.shape.rank], constant_values=PADDING)
        for name, x in inputs.items()
    }
    found = columns_of(model, padded, constrained=constrained)
    columns = {}
    for name in sorted(found, key=_position):
        has_objects = model.declared_columns[name].per.has_objects
        columns[name] = found[name][:events, :objects] if has_objects else found[name][:events]
    return columns


def _position(name: str) -> int:
    if name in LAST_OUTPUTS:
        return len(OUTPUT_ORDER) + 1 + LAST_OUTPUTS.index(name)
    return OUTPUT_ORDER.index(name) if name in OUTPUT_ORDER else len(OUTPUT_ORDER)
