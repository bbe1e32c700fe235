"""The serving signature as one traced graph, from which every format is made."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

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
# An export that has been loaded again: from inputs to columns.
Run = Callable[[Arrays], Arrays]
# From here on, float32 skips whole numbers.
EXACT_FLOAT32_LIMIT = 2.0**24
# An object of this kind makes its event invalid.
BROKEN_KIND = PADDING - 1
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
    """A model's traced serving function, and what is needed to describe it.

    Attributes:
        inputs, outputs: by their columns' names. A spec has the name of its node in the graph,
            which is the column's where TensorFlow allows that.
        columns: the declaration of each output.
        sizes: the numbers of objects: LiteRT's padded ones, or C's limit.
        selection: the model's, whether or not the graph applies it.
    """

    function: tf.types.experimental.ConcreteFunction
    inputs: dict[str, tf.TensorSpec]
    outputs: dict[str, tf.TensorSpec]
    columns: dict[str, Column]
    sizes: tuple[int, ...]
    selection: Selection | None
    applies_selection: bool
    constrained: bool

    @cached_property
    def graph(self) -> tf.compat.v1.GraphDef:
        """The function as a frozen graph, without variables or functions."""
        graph = convert_variables_to_constants_v2(self.function).graph.as_graph_def()
        for node in graph.node:
            # An input with a ^ only orders the reads of variables, which are now constants.
            node.input[:] = [name for name in node.input if not name.startswith("^")]
            if node.op == "BatchMatMulV3":
                _as_older_product(node)
        return tf.compat.v1.graph_util.extract_sub_graph(graph, list(self.specs))

    @property
    def specs(self) -> dict[str, tf.TensorSpec]:
        """Of the inputs and then the outputs, by the names of their nodes."""
        return {spec.name: spec for spec in (*self.inputs.values(), *self.outputs.values())}

    def program(self, events: Dim = EVENTS) -> Program:
        """The function as nodes, for the C and ONNX writers."""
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
    """Trace a model's prediction columns as a function of padded events.

    Args:
        apply_selection: ignore the objects that fail the model's selection.
        constrained: give the estimates as one physical event.
        optional: inputs that the model can do without. They follow the objects' other inputs.
        float32: take and give nothing but float32.
        sizes: is passed on to `Serving`.
    """
    declared = model.declared_columns
    model_specs = _input_specs(model, optional)
    specs = model_specs
    if float32:
        specs = {name: tf.TensorSpec(spec.shape, name=name) for name, spec in model_specs.items()}
    outputs = {}

    def serve(*tensors: Tensor) -> list[Tensor]:
        inputs = dict(zip(specs, tensors, strict=True))
        with tf.name_scope("model"):
            if float32:
                inputs = _from_float32(inputs, model_specs)
            if apply_selection and model.selection:
                inputs = selected(inputs, model.selection)
            columns = _for_any_size(model, inputs, constrained=constrained)
            if float32:
                columns = {name: tf.cast(x, tf.float32) for name, x in columns.items()}
        results = []
        for name, values in columns.items():
            result = tf.identity(values, name=_node_name(name))
            # TensorFlow numbers a name that is taken, as by an input. So the node is asked for it.
            outputs[name] = tf.TensorSpec(result.shape, result.dtype, name=result.op.name)
            results.append(result)
        return results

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


def _input_specs(model: TopModel | Folds, optional: Sequence[str]) -> dict[str, tf.TensorSpec]:
    """First those with a value for each object, and then those with one for each event."""
    specs = model.signature | {name: tf.TensorSpec([None, None], name=name) for name in optional}
    return dict(sorted(specs.items(), key=lambda entry: entry[1].shape.rank, reverse=True))


def _node_name(column: str) -> str:
    """The column's name, changed where TensorFlow would refuse it."""
    plain = re.sub(r"[^\w./-]|/$", "_", column, flags=re.ASCII)
    return plain if plain[:1].isalnum() else f"column_{plain}"


def _as_older_product(node: tf.compat.v1.NodeDef) -> None:
    """Every runtime has BatchMatMulV2, which differs only in taking one type."""
    node.op = "BatchMatMulV2"
    node.attr["T"].CopyFrom(node.attr["Tout"])
    for name in ("Ta", "Tb", "Tout"):
        del node.attr[name]


def _from_float32(
    inputs: Mapping[str, Tensor], specs: Mapping[str, tf.TensorSpec]
) -> dict[str, Tensor]:
    """Give the inputs the types in `specs`.

    An event is invalid if a number that should be whole is not, or may have been rounded.
    """
    typed = dict(inputs)
    all_exact = True
    for name, spec in specs.items():
        if spec.dtype.is_integer:
            values = inputs[name]
            is_exact = (tf.abs(values) < EXACT_FLOAT32_LIMIT) & tf.equal(tf.floor(values), values)
            typed[name] = tf.cast(tf.where(is_exact, values, 0.0), spec.dtype)
            all_exact &= is_exact if is_exact.shape.rank == 2 else is_exact[:, None]
    typed["kind"] = tf.where(all_exact, typed["kind"], BROKEN_KIND)
    return typed


def _for_any_size(
    model: TopModel | Folds, inputs: Mapping[str, Tensor], *, constrained: bool
) -> dict[str, Tensor]:
    """A caller may pass no objects at all, or no events. Either becomes one of padding."""
    events, objects = tf.unstack(tf.shape(inputs["kind"]), 2)
    widths = [[0, tf.maximum(1 - length, 0)] for length in (events, objects)]
    padded = {
        name: tf.pad(x, widths[: x.shape.rank], constant_values=PADDING)
        for name, x in inputs.items()
    }
    padded_columns = columns_of(model, padded, constrained=constrained)
    columns = {}
    for name in sorted(padded_columns, key=_output_position):
        values = padded_columns[name]
        has_objects = model.declared_columns[name].per.has_objects
        columns[name] = values[:events, :objects] if has_objects else values[:events]
    return columns


def _output_position(name: str) -> int:
    if name in OUTPUT_ORDER:
        return OUTPUT_ORDER.index(name)
    if name in LAST_OUTPUTS:
        return len(OUTPUT_ORDER) + 1 + LAST_OUTPUTS.index(name)
    return len(OUTPUT_ORDER)  # a further task's, between the two
