"""Nodes as an ONNX model, in as few of its stock operations as will do.

One event's time goes on launching operations. So a reshape is only written once an operation
cannot take a tensor in any shape that it already has.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import onnx
from onnx import helper

from cpt_tf.graphs.nodes import FLOAT, LONG, Node, users_of
from cpt_tf.graphs.onnx_steps import Steps, onnx_type
from cpt_tf.graphs.shapes import replaced, same_axis, size_of, with_rank, without_axis
from cpt_tf.graphs.sizes import EVENTS, OBJECTS, Dim, Dims, Size, Unsupported, fixed
from cpt_tf.graphs.tracing import Program

# ONNX Runtime has had both since 1.13.
OPSET = 17
IR_VERSION = 8
# ONNX's names, where they are not ours with a capital.
NAMES = {
    "less_equal": "LessOrEqual",
    "softmax": "Softmax",
    "log_softmax": "LogSoftmax",
    "reduce_sum": "ReduceSum",
    "reduce_mean": "ReduceMean",
    "reduce_max": "ReduceMax",
    "reduce_min": "ReduceMin",
    "reduce_argmax": "ArgMax",
}
AXIS_NAMES = {EVENTS: "events", OBJECTS: "objects"}
# A last axis from this length on is taken for features, which a dense layer will read.
LEAST_FEATURES = 16
# What adding a bias in a step of its own costs, in reshapes.
SEPARATE_BIAS_COST = 1.5
# An optional input that is left out.
OMITTED = ""


class _Tensor(NamedTuple):
    """An ONNX tensor with a node's elements in their order, but perhaps in another shape."""

    name: str
    shape: Dims


class _Shapes(NamedTuple):
    """Shapes in which an operation can take its inputs, and the shape of its result then."""

    inputs: list[Dims]
    result: Dims


def to_onnx(program: Program, padding: int | None = None) -> onnx.ModelProto:
    """Write a program as an ONNX model.

    With `padding`, inputs without any object get one, which has that value throughout.
    """
    steps = _Writer(program, padding).write()
    constants = [onnx.numpy_helper.from_array(x, name) for name, x in steps.constants.items()]
    graph = helper.make_graph(
        steps.steps, "cpt_tf", _declared(program.inputs), _declared(program.outputs), constants
    )
    return helper.make_model(
        graph,
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="cpt-tf",
    )


class _Writer:
    """Writes each node by the method that has its operation's name.

    That method takes the node and its inputs, and returns a tensor in whichever shape is cheapest.

    Attributes:
        tensors: for each node, the names of the tensors that hold it so far, by their shapes.
    """

    def __init__(self, program: Program, padding: int | None) -> None:
        self.program = program
        self.padding = padding
        self.users = users_of(program.outputs.values())
        self.tensors: dict[Node, dict[Dims, str]] = {}
        example = next(name for name, node in program.inputs.items() if node.rank == 2)
        self.steps = Steps(example, is_padded=padding is not None)

    def write(self) -> Steps:
        for name, node in self.program.inputs.items():
            self.tensors[node] = {node.shape: self._padded_input(name, node)}
        for node in self.users:
            if node.op == "reshape":  # it shares its input's tensors
                self.tensors[node] = self.tensors[node.inputs[0]]
            elif node.op == "constant":  # it is written once it is needed
                self.tensors[node] = {}
            elif node.op != "input":
                tensor = getattr(self, node.op)(node, *node.inputs)
                self.tensors[node] = {tensor.shape: tensor.name}
        outputs = self.program.outputs
        self.steps.finish({name: self._unpadded_output(node) for name, node in outputs.items()})
        return self.steps

    # The operations

    def map(self, node: Node, *inputs: Node) -> _Tensor:
        def cost(shapes: _Shapes) -> tuple[int, bool]:
            # Of equals, flat rows are best: the next dense layer wants them.
            return self._reshapes(inputs, shapes.inputs), shapes.result != _flat_rows(node.shape)

        best = min(self._shapes_for_map(node), key=cost)
        return _Tensor(self._apply(node, self._in_shapes(inputs, best.inputs)), best.result)

    def broadcast(self, node: Node, x: Node) -> _Tensor:
        pairs = zip(node.shape, with_rank(x.shape, node.rank), strict=True)
        # 1 keeps an axis as it is, and spares working out its length.
        target = [1 if new == old else new for new, old in pairs]
        name = self.steps.add("Expand", self._in_shape(x), self.steps.integers(*target))
        return _Tensor(name, node.shape)

    def range(self, node: Node) -> _Tensor:
        # In int64, or ONNX Runtime mixes the types up once a user has fixed the inputs' sizes.
        start = self.steps.constant(0, LONG)
        step = self.steps.constant(1, LONG)
        stop = self.steps.add("Squeeze", self.steps.integers(node.size))
        indices = self.steps.add("Range", start, stop, step)
        return _Tensor(self.steps.cast(indices, node.dtype), node.shape)

    def transpose(self, node: Node, x: Node) -> _Tensor:
        name = self.steps.add("Transpose", self._in_shape(x), perm=node.settings["order"])
        return _Tensor(name, node.shape)

    def slice(self, node: Node, x: Node) -> _Tensor:
        """The slices of one tensor are one Split, where they can be."""
        start, stop = _bounds(node)
        source, axis = self._with_whole_axis(x, node.settings["axis"])
        shape = replaced(source.shape, axis, node.settings["length"])
        pieces = self._pieces(x, node.settings["axis"])
        if (start, stop) in pieces:
            lengths = self.steps.integers(*(end - first for first, end in pieces))
            inputs = [source.name, lengths]
            parts = self.steps.add_with_results("Split", inputs, len(pieces), axis=axis)
            return _Tensor(parts[pieces.index((start, stop))], shape)
        bounds = [self.steps.integers(number) for number in (start, stop, axis)]
        return _Tensor(self.steps.add("Slice", source.name, *bounds), shape)

    def concat(self, node: Node, *parts: Node) -> _Tensor:
        options = self._shapes_for_concat(node)
        shapes, axis = min(options, key=lambda option: self._reshapes(parts, option[0].inputs))
        stacked = self._stacked(node, cost_to_beat=self._reshapes(parts, shapes.inputs))
        if stacked is not None:
            return stacked
        name = self.steps.add("Concat", *self._in_shapes(parts, shapes.inputs), axis=axis)
        return _Tensor(name, shapes.result)

    def gather(self, node: Node, table: Node, indices: Node) -> _Tensor:
        inputs = [self._in_shape(table), self._in_shape(indices)]
        return _Tensor(self.steps.add("Gather", *inputs, axis=node.settings["axis"]), node.shape)

    def reduce(self, node: Node, x: Node) -> _Tensor:
        source, axis = self._with_whole_axis(x, node.settings["axis"])
        squeezed = without_axis(source.shape, axis)
        keeps_axis = not all(
            user.op == "reshape" and user.shape == squeezed for user in self.users[node]
        )
        op = NAMES[node.kind]
        if op == "ArgMax":
            indices = self.steps.add(op, source.name, axis=axis, keepdims=keeps_axis)
            name = self.steps.cast(indices, node.dtype)
        elif op == "ReduceSum":
            name = self.steps.add(op, source.name, self.steps.integers(axis), keepdims=keeps_axis)
        else:
            name = self.steps.add(op, source.name, axes=[axis], keepdims=keeps_axis)
        return _Tensor(name, replaced(source.shape, axis, 1) if keeps_axis else squeezed)

    def matmul(self, node: Node, left: Node, right: Node) -> _Tensor:
        name = self.steps.add("MatMul", self._in_shape(left), self._in_shape(right))
        return _Tensor(name, node.shape)

    def dense(self, node: Node, x: Node, kernel: Node, bias: Node) -> _Tensor:
        """Gemm adds the bias too, but takes only a matrix."""
        matrix = (size_of(x.shape[:-1]), x.shape[-1])
        has_bias = bool(bias.array.any())

        def cost(shape: Dims) -> float:
            adds_bias_separately = has_bias and shape != matrix
            return self._reshapes([x], [shape]) + SEPARATE_BIAS_COST * adds_bias_separately

        shape = min([*self._shapes_with_last_axis(x), x.shape, matrix], key=cost)
        factors = [self._in_shape(x, shape), self._in_shape(kernel)]
        if has_bias and shape == matrix:
            name = self.steps.add("Gemm", *factors, self._in_shape(bias))
        else:
            name = self.steps.add("MatMul", *factors)
            if has_bias:
                name = self.steps.add("Add", name, self._in_shape(bias))
        return _Tensor(name, (*shape[:-1], node.shape[-1]))

    def rowwise(self, node: Node, x: Node) -> _Tensor:
        shape = next(iter(self._shapes_with_last_axis(x)), x.shape)
        rows = self._in_shape(x, shape)
        if node.kind != "norm":
            return _Tensor(self.steps.add(NAMES[node.kind], rows, axis=-1), shape)
        width = shape[-1]
        if isinstance(width, Size):
            raise Unsupported("a normalisation over the objects")
        scale = self.steps.constant(np.ones(width), FLOAT)
        # The offset may be left out, but older runtimes then crash.
        offset = self.steps.constant(np.zeros(width), FLOAT)
        epsilon = node.settings["epsilon"]
        name = self.steps.add("LayerNormalization", rows, scale, offset, epsilon=epsilon)
        return _Tensor(name, shape)

    def top_k_indices(self, node: Node, x: Node) -> _Tensor:
        _, indices = self._top_k(node)
        return _Tensor(self.steps.cast(indices, node.dtype), node.shape)

    def top_k_values(self, node: Node, indices: Node) -> _Tensor:
        values, _ = self._top_k(indices)
        return _Tensor(values, node.shape)

    # Their parts

    def _padded_input(self, name: str, node: Node) -> str:
        if self.padding is None or node.rank != 2:
            return name
        steps = self.steps
        missing = steps.add("Sub", steps.objects, steps.given_objects)
        shape = steps.add("Concat", steps.integers(node.shape[0]), missing, axis=0)
        filler = steps.add("Expand", steps.constant(self.padding, node.dtype), shape)
        return steps.add("Concat", name, filler, axis=1)

    def _unpadded_output(self, node: Node) -> str:
        tensor = self._in_shape(node)
        if self.padding is None or node.shape[1:2] != (OBJECTS,):
            return tensor
        start = self.steps.integers(0)
        axis = self.steps.integers(1)
        return self.steps.add("Slice", tensor, start, self.steps.given_objects, axis)

    def _apply(self, node: Node, inputs: list[str]) -> str:
        """The function of a map."""
        if node.kind == "cast":
            return self.steps.cast(inputs[0], node.dtype)
        if node.kind == "leaky":
            return self.steps.add("LeakyRelu", inputs[0], alpha=node.inputs[1].array.item())
        if node.kind in ("max", "min") and node.dtype == FLOAT and node.inputs[1].rank == 0:
            return self._clip(node.kind, inputs[0], bound=self._in_shape(node.inputs[1]))
        if node.kind == "floordiv":  # Div rounds towards zero
            dividend, divisor = inputs
            multiple = self.steps.add("Sub", dividend, self.steps.add("Mod", dividend, divisor))
            return self.steps.add("Div", multiple, divisor)
        return self.steps.add(NAMES.get(node.kind, node.kind.title()), *inputs)

    def _clip(self, kind: str, tensor: str, bound: str) -> str:
        """Clip is quicker than Max or Min, and can do both at once."""
        if kind == "min":
            return self.steps.add("Clip", tensor, OMITTED, bound)
        maker = self.steps.makers.get(tensor)
        if maker is not None and maker.op_type == "Clip" and maker.input[1] == OMITTED:
            unclipped, _, upper_bound = maker.input
            low = self.steps.constants.get(bound)
            high = self.steps.constants.get(upper_bound)
            if low is not None and high is not None and low <= high:
                return self.steps.add("Clip", unclipped, bound, upper_bound)
        return self.steps.add("Clip", tensor, bound)

    def _pieces(self, x: Node, axis: int) -> list[tuple[Dim, Dim]]:
        """The pieces into which all the slices of `x` cut an axis; none if a Split is no use."""
        slices = [
            user
            for user in self.users[x]
            if user.op == "slice" and user.inputs[0] is x and user.settings["axis"] == axis
        ]
        cuts = {0, x.shape[axis]}.union(*(_bounds(user) for user in slices))
        if len(slices) < 2 or any(isinstance(cut, Size) for cut in cuts):
            return []
        return list(pairwise(sorted(fixed(cut) for cut in cuts)))

    def _stacked(self, node: Node, cost_to_beat: int) -> _Tensor | None:
        """Write a stack by joining its parts along an axis that they have, if that is cheaper."""
        parts = node.inputs
        axis = node.settings["axis"]
        if node.rank < 2 or any(x.shape[axis] != 1 for x in parts):
            return None
        is_last = axis == node.rank - 1
        part_shape = without_axis(parts[0].shape, axis)
        steps_afterwards = 2 if is_last else 0
        if self._reshapes(parts, [part_shape] * len(parts)) + steps_afterwards >= cost_to_beat:
            return None
        joint = axis - 1 if is_last else axis
        name = self.steps.add("Concat", *(self._in_shape(x, part_shape) for x in parts), axis=joint)
        joined_shape = replaced(part_shape, joint, part_shape[joint] * len(parts))
        if not is_last:
            return _Tensor(name, joined_shape)
        # The parts lie one after the other, and must alternate instead.
        name = self.steps.reshape(
            name, joined_shape, (*part_shape[:-1], len(parts), part_shape[-1])
        )
        name = self.steps.add("Transpose", name, perm=[*range(joint), axis, joint])
        return _Tensor(name, node.shape)

    def _top_k(self, indices: Node) -> list[str]:
        inputs = [self._in_shape(indices.inputs[0]), self.steps.integers(indices.shape[-1])]
        return self.steps.add_with_results("TopK", inputs, 2)

    # The choice of shapes

    def _in_shape(self, node: Node, shape: Dims | None = None) -> str:
        """The node's tensor in this shape, by default its own. It is reshaped if it must be."""
        if shape is None:
            shape = node.shape
        if node.is_known:
            return self.steps.constant(node.array.reshape([fixed(n) for n in shape]), node.dtype)
        tensors = self.tensors[node]
        if not tensors:  # a constant that holds sizes
            sizes = self.steps.integers(*node.array.flat)
            tensors[(node.size,)] = self.steps.cast(sizes, node.dtype)
        if shape not in tensors:
            first_shape, first_name = next(iter(tensors.items()))
            tensors[shape] = self.steps.reshape(first_name, first_shape, shape)
        return tensors[shape]

    def _in_shapes(self, nodes: Sequence[Node], shapes: Sequence[Dims]) -> list[str]:
        return [self._in_shape(node, shape) for node, shape in zip(nodes, shapes, strict=True)]

    def _reshapes(self, nodes: Sequence[Node], shapes: Sequence[Dims]) -> int:
        """How many reshapes it would take to have the nodes in these shapes."""
        pairs = set(zip(nodes, shapes, strict=True))
        return sum(not node.is_known and shape not in self.tensors[node] for node, shape in pairs)

    def _with_whole_axis(self, node: Node, axis: int) -> tuple[_Tensor, int]:
        """A tensor of the node that has this axis whole, and where the axis is in it."""
        shapes = [node.shape] if node.shape in self.tensors[node] else list(self.tensors[node])
        for shape in shapes:
            new_axis = same_axis(node.shape, axis, shape)
            if new_axis is not None:
                return _Tensor(self._in_shape(node, shape), shape), new_axis
        return _Tensor(self._in_shape(node), node.shape), axis

    def _shapes_with_last_axis(self, node: Node) -> list[Dims]:
        """Of the shapes that the node has so far, those that leave its last axis as it is."""
        return [shape for shape in self.tensors[node] if shape[-1:] == node.shape[-1:]]

    def _shapes_for_map(self, node: Node) -> Iterator[_Shapes]:
        """Shapes in which the inputs broadcast as they do in their own."""
        yield _Shapes([x.shape for x in node.inputs], node.shape)
        at_hand = [shape for x in node.inputs if x.size == node.size for shape in self.tensors[x]]
        for result in [*at_hand, (*node.shape, 1), _flat_rows(node.shape)]:
            shapes = [_regrouped(x.shape, node.shape, result) for x in node.inputs]
            possible = [shape for shape in shapes if shape is not None]
            if len(possible) == len(shapes):
                yield _Shapes(possible, result)

    def _shapes_for_concat(self, node: Node) -> Iterator[tuple[_Shapes, int]]:
        """Shapes in which the parts can be joined, each with the axis along which they then are."""
        axis = node.settings["axis"]

        def like(shape: Dims, new_axis: int) -> tuple[_Shapes, int]:
            inputs = [replaced(shape, new_axis, x.shape[axis]) for x in node.inputs]
            return _Shapes(inputs, replaced(shape, new_axis, node.shape[axis])), new_axis

        yield like(node.shape, axis)
        for part in node.inputs:
            for shape in self.tensors[part]:
                new_axis = same_axis(part.shape, axis, shape)
                if new_axis is not None:
                    yield like(shape, new_axis)


def _bounds(node: Node) -> tuple[Dim, Dim]:
    """Where a slice starts and stops."""
    start = node.settings["start"]
    return start, start + node.settings["length"]


def _flat_rows(shape: Dims) -> Dims:
    """`[rows, features]` for a tensor of features. Any other keeps its shape."""
    if len(shape) <= 2:
        return shape
    width = shape[-1]
    if isinstance(width, Size) or width < LEAST_FEATURES:
        return shape
    return (size_of(shape[:-1]), width)


def _regrouped(shape: Dims, whole: Dims, target: Dims) -> Dims | None:
    """The shape that broadcasts to `target` as `shape` does to `whole`, if there is one.

    `target` is a reshape of `whole`. It may merge axes only if `shape` has all or none of them.
    """
    if size_of(shape) == size_of(whole):
        return target
    if size_of(shape) == 1:
        return ()
    pairs = zip(whole, with_rank(shape, len(whole)), strict=True)
    axes = [(length, given != 1) for length, given in pairs if length != 1]
    regrouped = []
    for length in target:
        merged_length: Dim = 1
        presence = set()
        while merged_length != length and axes:
            axis_length, is_present = axes.pop(0)
            merged_length = merged_length * axis_length
            presence.add(is_present)
        if merged_length != length or len(presence) > 1:
            return None
        regrouped.append(length if True in presence else 1)
    return tuple(regrouped)


def _declared(nodes: Mapping[str, Node]) -> list[onnx.ValueInfoProto]:
    """The names, types and shapes of a graph's inputs or outputs."""
    declared = []
    for name, node in nodes.items():
        axes = [AXIS_NAMES.get(n) if isinstance(n, Size) else n for n in node.shape]
        declared.append(helper.make_tensor_value_info(name, onnx_type(node.dtype), axes))
    return declared
