"""Each TensorFlow operation that can be translated, in terms of nodes."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import tensorflow as tf

from cpt_tf.graphs.nodes import BOOL, FLOAT, INT, LONG, Graph, Node
from cpt_tf.graphs.shapes import replaced, size_of
from cpt_tf.graphs.sizes import Dim, Size, Unsupported, at_least, fixed, quotient

# These pass their inputs on.
UNCHANGED = ("Identity", "IdentityN", "StopGradient", "PreventGradient", "EnsureShape")
# These are one of `nodes.FUNCTIONS`.
MAPS = {
    "Add": "add",
    "AddV2": "add",
    "BiasAdd": "add",
    "Sub": "sub",
    "Mul": "mul",
    "RealDiv": "div",
    "Pow": "pow",
    "FloorDiv": "floordiv",
    "FloorMod": "mod",
    "Maximum": "max",
    "Minimum": "min",
    "Abs": "abs",
    "Sign": "sign",
    "Floor": "floor",
    "Sqrt": "sqrt",
    "Exp": "exp",
    "Log": "log",
    "Sin": "sin",
    "Cos": "cos",
    "Atan": "atan",
    "Tanh": "tanh",
    "Erf": "erf",
    "Sigmoid": "sigmoid",
    "Softplus": "softplus",
    "Less": "less",
    "LessEqual": "less_equal",
    "Equal": "equal",
    "LogicalAnd": "and",
    "LogicalOr": "or",
    "LogicalNot": "not",
    "SelectV2": "where",
}
# These are formulas of those functions. `f(name, ...)` applies one to nodes and numbers.
FORMULAS: dict[str, Callable[..., Node]] = {
    "Neg": lambda f, x: f("mul", x, -1),
    "Square": lambda f, x: f("mul", x, x),
    "SquaredDifference": lambda f, a, b: f("mul", f("sub", a, b), f("sub", a, b)),
    "Reciprocal": lambda f, x: f("div", 1, x),
    "DivNoNan": lambda f, a, b: f("where", f("equal", b, 0), 0, f("div", a, b)),
    "Rsqrt": lambda f, x: f("div", 1, f("sqrt", x)),
    "Log1p": lambda f, x: f("log", f("add", x, 1)),
    "Expm1": lambda f, x: f("sub", f("exp", x), 1),
    "Cosh": lambda f, x: f("div", f("add", f("exp", x), f("div", 1, f("exp", x))), 2),
    "Sinh": lambda f, x: f("div", f("sub", f("exp", x), f("div", 1, f("exp", x))), 2),
    "Erfc": lambda f, x: f("sub", 1, f("erf", x)),
    "Relu": lambda f, x: f("max", x, 0),
    "Elu": lambda f, x: f("where", f("less", x, 0), f("sub", f("exp", x), 1), x),
    "Greater": lambda f, a, b: f("less", b, a),
    "GreaterEqual": lambda f, a, b: f("less_equal", b, a),
    "NotEqual": lambda f, a, b: f("not", f("equal", a, b)),
    "IsNan": lambda f, x: f("not", f("equal", x, x)),
    "IsFinite": lambda f, x: f("less", f("abs", x), np.inf),
}
REDUCTIONS = {"Sum": "sum", "Mean": "mean", "Max": "max", "Min": "min", "Any": "max", "All": "min"}
# In a reshape or a split, the length that takes whatever the others leave.
REMAINDER = -1


def dtype_of(tensor: tf.Tensor) -> str:
    if tensor.dtype.name not in (FLOAT, INT, LONG, BOOL):
        raise Unsupported(f"the type {tensor.dtype.name}")
    return str(tensor.dtype.name)


class OperationReader:
    """Turns TensorFlow's operations into nodes of a graph.

    An operation that is in none of the tables has a method of its own name. That takes the
    operation, for its attributes, and then the nodes of its inputs in TensorFlow's order.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def read(self, op: tf.Operation, inputs: list[Node]) -> Sequence[Node]:
        """A node for each of the operation's outputs."""
        if op.type in UNCHANGED:
            return inputs
        if op.type in MAPS:
            return [self._map(MAPS[op.type], *inputs)]
        if op.type in FORMULAS:
            return [FORMULAS[op.type](self._map, *inputs)]
        if op.type in REDUCTIONS:
            return [self._reduce(op, *inputs)]
        if not hasattr(self, op.type):
            raise Unsupported(f"the operation {op.type}")
        results = getattr(self, op.type)(op, *inputs)
        return [results] if isinstance(results, Node) else results

    # Constants and sizes

    def Const(self, op: tf.Operation) -> Node:
        return self.graph.constant(tf.make_ndarray(op.get_attr("value")), dtype_of(op.outputs[0]))

    def ReadVariableOp(self, op: tf.Operation, handle: tf.Tensor) -> Node:
        value = tf.raw_ops.ReadVariableOp(resource=handle, dtype=op.outputs[0].dtype)
        return self.graph.constant(value.numpy(), dtype_of(value))

    def Shape(self, op: tf.Operation, x: Node) -> Node:
        return self.graph.constant(np.array(x.shape, object), dtype_of(op.outputs[0]))

    def Prod(self, op: tf.Operation, x: Node, axes: Node) -> Node:
        """Only of the lengths in a shape."""
        product = np.prod(np.array(_listed(x), object), keepdims=op.get_attr("keep_dims"))
        if x.rank != 1:
            raise Unsupported("the operation Prod")
        return self.graph.constant(product, x.dtype)

    def Range(self, op: tf.Operation, start: Node, stop: Node, step: Node) -> Node:
        if start.is_known and stop.is_known and step.is_known:
            values = np.arange(_scalar(start), _scalar(stop), _scalar(step))
            return self.graph.constant(values, start.dtype)
        length = quotient(_scalar(stop) - _scalar(start), _scalar(step))
        indices = self._cast(self.graph.range(length), start.dtype)
        return self._map("add", self._map("mul", indices, step), start)

    # Functions of each element

    def AddN(self, op: tf.Operation, total: Node, *terms: Node) -> Node:
        for term in terms:
            total = self._map("add", total, term)
        return total

    def Cast(self, op: tf.Operation, x: Node) -> Node:
        return self._cast(x, dtype_of(op.outputs[0]))

    def LeakyRelu(self, op: tf.Operation, x: Node) -> Node:
        return self._map("leaky", x, op.get_attr("alpha"))

    def Atan2(self, op: tf.Operation, y: Node, x: Node) -> Node:
        """ONNX has only atan, which is off by half a turn where x is negative."""
        f = self._map

        def is_negative(value: Node) -> Node:  # -0 too, whose inverse is -inf
            return f("less", f("add", value, f("div", 1, value)), 0)

        is_origin = f("and", f("equal", x, 0), f("equal", y, 0))
        angle = f("atan", f("where", is_origin, 0, f("div", y, x)))
        half_turn = f("where", is_negative(y), -np.pi, self.graph.constant(np.pi, FLOAT))
        return f("where", is_negative(x), f("add", angle, half_turn), angle)

    # Repeating and rearranging

    def Fill(self, op: tf.Operation, shape: Node, value: Node) -> Node:
        return self.BroadcastTo(op, value, shape)

    def BroadcastTo(self, op: tf.Operation, x: Node, shape: Node) -> Node:
        return self.graph.broadcast(x, shape=tuple(_listed(shape)))

    def ZerosLike(self, op: tf.Operation, x: Node) -> Node:
        return self.graph.broadcast(self.graph.constant(0, x.dtype), shape=x.shape)

    def OnesLike(self, op: tf.Operation, x: Node) -> Node:
        return self.graph.broadcast(self.graph.constant(1, x.dtype), shape=x.shape)

    def Tile(self, op: tf.Operation, x: Node, repeats: Node) -> Node:
        """Each axis gets a new one before it, which is broadcast and then merged with it."""
        pairs = list(zip(_listed(repeats), x.shape, strict=True))
        x = self._reshape(x, chain.from_iterable((1, length) for length in x.shape))
        x = self.graph.broadcast(x, shape=tuple(chain.from_iterable(pairs)))
        return self._reshape(x, [count * length for count, length in pairs])

    def Reshape(self, op: tf.Operation, x: Node, shape: Node) -> Node:
        lengths = _listed(shape)
        given_size = size_of(length for length in lengths if length != REMAINDER)
        remainder = quotient(x.size, given_size or 1)
        return self._reshape(x, [remainder if n == REMAINDER else n for n in lengths])

    def ExpandDims(self, op: tf.Operation, x: Node, axis: Node) -> Node:
        return self._expand(x, _axis(axis, x.rank + 1))

    def Squeeze(self, op: tf.Operation, x: Node) -> Node:
        axes = op.get_attr("squeeze_dims")
        if not axes:
            raise Unsupported("a Squeeze without axes")
        return self._squeeze(x, [axis % x.rank for axis in axes])

    def Transpose(self, op: tf.Operation, x: Node, order: Node) -> Node:
        return self.graph.transpose(x, order=tuple(_listed(order)))

    # Joining and splitting

    def ConcatV2(self, op: tf.Operation, *inputs: Node) -> Node:
        *parts, axis = inputs
        return self.graph.concat(*parts, axis=_axis(axis, parts[0].rank))

    def Pack(self, op: tf.Operation, *parts: Node) -> Node:
        axis = op.get_attr("axis") % (parts[0].rank + 1)
        return self.graph.concat(*(self._expand(x, axis) for x in parts), axis=axis)

    def Unpack(self, op: tf.Operation, x: Node) -> list[Node]:
        axis = op.get_attr("axis") % x.rank
        parts = self._split(x, axis, [1] * len(op.outputs))
        return [self._squeeze(part, [axis]) for part in parts]

    def Split(self, op: tf.Operation, axis: Node, x: Node) -> list[Node]:
        along = _axis(axis, x.rank)
        length = quotient(x.shape[along], len(op.outputs))
        return self._split(x, along, [length] * len(op.outputs))

    def SplitV(self, op: tf.Operation, x: Node, sizes: Node, axis: Node) -> list[Node]:
        along = _axis(axis, x.rank)
        lengths = _listed(sizes)
        remainder = x.shape[along] - sum(n for n in lengths if n != REMAINDER)
        return self._split(x, along, [remainder if n == REMAINDER else n for n in lengths])

    def Pad(self, op: tf.Operation, x: Node, widths: Node, value: Node | None = None) -> Node:
        if value is None:
            value = self.graph.constant(0, x.dtype)
        for axis, (width_before, width_after) in enumerate(_listed(widths)):
            before = self.graph.broadcast(value, shape=replaced(x.shape, axis, width_before))
            after = self.graph.broadcast(value, shape=replaced(x.shape, axis, width_after))
            x = self.graph.concat(before, x, after, axis=axis)
        return x

    PadV2 = Pad

    def StridedSlice(self, op: tf.Operation, x: Node, begin: Node, end: Node, steps: Node) -> Node:
        """`x[...]`. Each entry between the brackets has one bit in each of five masks."""

        def has_flag(mask: str, entry: int) -> bool:
            return bool(op.get_attr(f"{mask}_mask") >> entry & 1)

        entries = list(zip(_listed(begin), _listed(end), _listed(steps), strict=True))
        new_axes = op.get_attr("new_axis_mask").bit_count()
        ellipsis_axes = x.rank - (len(entries) - new_axes - 1)
        shape: list[Dim] = []
        axis = 0
        for entry, (start, stop, step) in enumerate(entries):
            if has_flag("new_axis", entry):  # x[None]
                shape.append(1)
            elif has_flag("ellipsis", entry):  # x[...]
                shape += x.shape[axis : axis + ellipsis_axes]
                axis += ellipsis_axes
            elif has_flag("shrink_axis", entry):  # x[start]
                x = self._slice(x, axis, start, None if start == -1 else start + 1, step=1)
                axis += 1
            else:  # x[start:stop:step]
                start = None if has_flag("begin", entry) else start
                stop = None if has_flag("end", entry) else stop
                x = self._slice(x, axis, start, stop, step)
                shape.append(x.shape[axis])
                axis += 1
        return self._reshape(x, [*shape, *x.shape[axis:]])

    # Indices

    def GatherV2(self, op: tf.Operation, table: Node, indices: Node, axis: Node) -> Node:
        along = _axis(axis, table.rank)
        batch_dims = op.get_attr("batch_dims")
        if not batch_dims:
            return self.graph.gather(table, indices, axis=along)
        if along not in (batch_dims, batch_dims % indices.rank):
            raise Unsupported("a gather with axes between its batch's and its own")
        # The batch's tables are joined end to end, and each index is moved to its own table.
        batch = table.shape[:along]
        length = table.shape[along]
        offsets = self._map("mul", self.graph.range(size_of(batch)), length)
        offsets = self._reshape(offsets, batch + (1,) * (indices.rank - along))
        joined = self._reshape(table, [size_of(batch) * length, *table.shape[along + 1 :]])
        moved = self._map("add", offsets, self._cast(indices, INT))
        return self.graph.gather(joined, moved, axis=0)

    def GatherNd(self, op: tf.Operation, table: Node, indices: Node) -> Node:
        """The axes that are indexed become one, and so do their indices."""
        axes = fixed(indices.shape[-1])
        flat_index, *later_indices = self._split(indices, indices.rank - 1, [1] * axes)
        for length, index in zip(table.shape[1:axes], later_indices, strict=True):
            flat_index = self._map("add", self._map("mul", flat_index, length), index)
        table = self._reshape(table, [size_of(table.shape[:axes]), *table.shape[axes:]])
        return self.graph.gather(table, self._reshape(flat_index, flat_index.shape[:-1]), axis=0)

    def OneHot(self, op: tf.Operation, indices: Node, depth: Node, on: Node, off: Node) -> Node:
        axis = op.get_attr("axis") % (indices.rank + 1)
        classes = self._cast(self.graph.range(_scalar(depth)), indices.dtype)
        classes = self._reshape(classes, classes.shape + (1,) * (indices.rank - axis))
        is_hot = self._map("equal", self._expand(indices, axis), classes)
        return self._map("where", is_hot, on, off)

    def ArgMax(self, op: tf.Operation, x: Node, axis: Node) -> Node:
        along = _axis(axis, x.rank)
        indices = self.graph.reduce(self._cast(x, FLOAT), function="argmax", axis=along)
        return self._cast(self._squeeze(indices, [along]), dtype_of(op.outputs[0]))

    def ArgMin(self, op: tf.Operation, x: Node, axis: Node) -> Node:
        return self.ArgMax(op, self._map("mul", x, -1), axis)

    def TopKV2(self, op: tf.Operation, x: Node, count: Node) -> list[Node]:
        if not count.is_known or x.dtype != FLOAT:
            raise Unsupported("a top_k of integers, or of a varying number")
        indices = self.graph.top_k_indices(x, count=_scalar(count))
        return [self.graph.top_k_values(indices), self._cast(indices, dtype_of(op.outputs[1]))]

    # Rows and matrices

    def Softmax(self, op: tf.Operation, x: Node) -> Node:
        return self.graph.rowwise(x, function="softmax")

    def LogSoftmax(self, op: tf.Operation, x: Node) -> Node:
        return self.graph.rowwise(x, function="log_softmax")

    def MatMul(self, op: tf.Operation, left: Node, right: Node) -> Node:
        is_batched = op.type != "MatMul"
        if op.get_attr("adj_x" if is_batched else "transpose_a"):
            left = self._swap_last_axes(left)
        if op.get_attr("adj_y" if is_batched else "transpose_b"):
            right = self._swap_last_axes(right)
        return self.graph.matmul(left, right)

    BatchMatMulV2 = MatMul
    BatchMatMulV3 = MatMul

    def Einsum(self, op: tf.Operation, *factors: Node) -> Node:
        """As the product of `[batch, rows, inner]` and `[batch, inner, columns]`."""
        left_letters, right_letters, result_letters = _einsum_letters(op)
        left, right = factors
        lengths = dict(zip(left_letters + right_letters, left.shape + right.shape, strict=True))
        shared = [letter for letter in left_letters if letter in right_letters]
        batch = [letter for letter in shared if letter in result_letters]
        inner = [letter for letter in shared if letter not in result_letters]
        rows = [letter for letter in left_letters if letter not in shared]
        columns = [letter for letter in right_letters if letter not in shared]

        def grouped(x: Node, letters: str, *groups: list[str]) -> Node:
            """With one axis for each group of letters."""
            x = self.graph.transpose(x, order=tuple(map(letters.index, chain(*groups))))
            return self._reshape(x, [size_of(lengths[a] for a in group) for group in groups])

        product = self.graph.matmul(
            grouped(left, left_letters, batch, rows, inner),
            grouped(right, right_letters, batch, inner, columns),
        )
        product_letters = batch + rows + columns
        product = self._reshape(product, [lengths[letter] for letter in product_letters])
        order = tuple(product_letters.index(letter) for letter in result_letters)
        return self.graph.transpose(product, order=order)

    # What those methods share

    def _map(self, function: str, *inputs: Node | Size | float) -> Node:
        """Apply a function to nodes and numbers. A number gets the type of the last node."""
        dtype = next(x.dtype for x in reversed(inputs) if isinstance(x, Node))
        nodes = [x if isinstance(x, Node) else self.graph.constant(x, dtype) for x in inputs]
        if function == "where" and dtype == BOOL:  # ONNX Runtime cannot select among flags
            flag, if_true, if_false = nodes
            chosen = self._map("where", flag, self._cast(if_true, INT), self._cast(if_false, INT))
            return self._cast(chosen, BOOL)
        if function in ("floordiv", "mod") and dtype == FLOAT:
            dividend, divisor = nodes
            whole = self._map("floor", self._map("div", dividend, divisor))
            remainder = self._map("sub", dividend, self._map("mul", whole, divisor))
            return remainder if function == "mod" else whole
        return self.graph.map(*nodes, function=function)

    def _cast(self, x: Node, dtype: str) -> Node:
        return self.graph.map(x, function="cast", dtype=dtype)

    def _reduce(self, op: tf.Operation, x: Node, axes: Node) -> Node:
        along = sorted({axis % x.rank for axis in axes.array.ravel().tolist()})
        result = self._cast(x, FLOAT) if x.dtype == BOOL else x
        for axis in reversed(along):
            result = self.graph.reduce(result, function=REDUCTIONS[op.type], axis=axis)
        result = self._cast(result, x.dtype)
        return result if op.get_attr("keep_dims") else self._squeeze(result, along)

    def _reshape(self, x: Node, shape: Iterable[Dim]) -> Node:
        return self.graph.reshape(x, shape=tuple(shape))

    def _expand(self, x: Node, axis: int) -> Node:
        return self._reshape(x, [*x.shape[:axis], 1, *x.shape[axis:]])

    def _squeeze(self, x: Node, axes: Sequence[int]) -> Node:
        return self._reshape(x, [n for axis, n in enumerate(x.shape) if axis not in axes])

    def _swap_last_axes(self, x: Node) -> Node:
        *batch, rows, columns = range(x.rank)
        return self.graph.transpose(x, order=(*batch, columns, rows))

    def _split(self, x: Node, axis: int, lengths: Sequence[Dim]) -> list[Node]:
        parts = []
        start: Dim = 0
        for length in lengths:
            parts.append(self.graph.slice(x, axis=axis, start=start, length=length))
            start = start + length
        return parts

    def _slice(self, x: Node, axis: int, start: Dim | None, stop: Dim | None, step: Dim) -> Node:
        """`x[start:stop:step]` on one axis."""
        length = x.shape[axis]
        if not (isinstance(length, Size) or isinstance(start, Size) or isinstance(stop, Size)):
            indices = range(length)[start : stop : fixed(step)]
            if step != 1:
                return self.graph.gather(x, self.graph.constant(indices, INT), axis=axis)
            return self.graph.slice(x, axis=axis, start=indices.start, length=len(indices))
        if step != 1:
            raise Unsupported("a slice of the objects in steps")
        first = 0 if start is None else _from_start(start, length)
        end = length if stop is None else _from_start(stop, length)
        return self.graph.slice(x, axis=axis, start=first, length=end - first)


def _listed(node: Node) -> list[Any]:
    """A constant's elements, which are numbers, sizes or lists of them."""
    return node.array.tolist()


def _scalar(node: Node) -> Any:
    """A constant's one element, which is a number or a size."""
    return node.array.item()


def _axis(node: Node, rank: int) -> int:
    """The axis that a constant names, counted from 0."""
    return _scalar(node) % rank


def _from_start(index: Dim, length: Dim) -> Dim:
    """As in Python, a negative index counts from the end."""
    return index if at_least(index, 0) else index + length


def _einsum_letters(op: tf.Operation) -> list[str]:
    """Those of the two factors and of the result. Traces, plain sums and `...` are refused."""
    equation = op.get_attr("equation").decode()
    *factors, result = equation.replace("->", ",").split(",")
    letters = "".join(factors) + result
    has_trace = any(len(set(factor)) < len(factor) for factor in factors)
    has_plain_sum = any(letters.count(letter) < 2 for letter in letters)
    if len(factors) != 2 or has_trace or has_plain_sum or "." in letters:
        raise Unsupported(f"the einsum {equation}")
    return [*factors, result]
