"""The few operations that a model is reduced to. Each simplifies itself as it is made.

So shapes, products of weights and all else that no event changes are worked out here, once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cpt_tf.graphs.shapes import broadcast_shape, replaced, same_axis, size_of
from cpt_tf.graphs.sizes import Dim, Dims, Size, Unsupported, at_least, fixed, require_length

FLOAT = "float32"
INT = "int32"
LONG = "int64"
BOOL = "bool"
# What `Graph.map` can apply to each element, as NumPy does it for constants.
FUNCTIONS: dict[str, Callable[..., ArrayLike]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "floordiv": np.floor_divide,
    "mod": np.mod,
    "max": np.maximum,
    "min": np.minimum,
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "atan": np.arctan,
    "tanh": np.tanh,
    "erf": np.vectorize(math.erf),
    "sigmoid": lambda x: 1 / (1 + np.exp(-x)),
    "softplus": lambda x: np.logaddexp(x, 0),
    "leaky": lambda x, slope: np.where(x > 0, x, slope * x),
    "less": np.less,
    "less_equal": np.less_equal,
    "equal": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "where": np.where,
    "cast": lambda x: x,
}
COMPARISONS = ("less", "less_equal", "equal")
COMMUTING = ("add", "mul", "max", "min", "equal", "and", "or")
# The second input that leaves the first as it is.
NEUTRAL = {"add": 0, "mul": 1, "and": True, "or": False}
# A division by less stays a division, since the inverse could overflow.
LEAST_DIVISOR = 1e-30


@dataclass(eq=False, repr=False)
class Node:
    """One tensor, and the operation that makes it.

    Attributes:
        op: the method of `Graph` that made it, as in `getattr(graph, op)(*inputs, **settings)`.
        value: a constant's array, and None for any other node. It is an array of Python objects if
            it holds a `Size`, as the result of `tf.shape` does.
        number: counts the nodes as they are made, so a node's inputs have lower ones.
    """

    op: str
    inputs: tuple[Node, ...]
    shape: Dims
    dtype: str
    settings: dict[str, Any] = field(default_factory=dict)
    value: np.ndarray | None = None
    number: int = 0

    @property
    def size(self) -> Dim:
        return size_of(self.shape)

    @property
    def rank(self) -> int:
        return len(self.shape)

    @property
    def kind(self) -> str:
        """The function of a map or a reduction, and otherwise the operation."""
        prefix = "reduce_" if self.op == "reduce" else ""
        return prefix + self.settings.get("function", self.op)

    @property
    def is_constant(self) -> bool:
        """Whether it depends on no event's values. It may depend on the number of objects."""
        return self.value is not None

    @property
    def is_known(self) -> bool:
        """Whether it is a constant of plain numbers."""
        return self.value is not None and self.value.dtype != object

    @property
    def array(self) -> np.ndarray:
        """The value of a node that must be a constant."""
        if self.value is None:
            raise Unsupported("a shape that depends on an event's values")
        return self.value


class Graph:
    """Makes nodes, and never the same one twice. Axes count from 0.

    A method may return a simpler node than it was asked for, with the same shape and values.
    """

    def __init__(self) -> None:
        self._nodes: dict[Hashable, Node] = {}

    def input(self, name: str, shape: Dims, dtype: str) -> Node:
        return self._node("input", (), shape, dtype, name=name)

    def constant(self, value: ArrayLike | Size, dtype: str) -> Node:
        array = np.asarray(value)
        has_sizes = array.dtype == object and any(isinstance(x, Size) for x in array.flat)
        if not has_sizes:
            array = array.astype(dtype)
        content = tuple(array.flat) if has_sizes else array.tobytes()
        node = self._node("constant", (), array.shape, dtype, content=content)
        node.value = array
        return node

    def range(self, length: Dim) -> Node:
        if isinstance(length, Size):
            return self._node("range", (), (length,), INT, length=length)
        return self.constant(np.arange(length), INT)

    def map(self, *inputs: Node, function: str, dtype: str | None = None) -> Node:
        """Apply one of `FUNCTIONS` to each element, with NumPy's broadcasting."""
        shape = broadcast_shape(*(x.shape for x in inputs))
        if dtype is None:
            dtype = BOOL if function in COMPARISONS else inputs[-1].dtype
        # The function is applied to as few elements as possible, and its result is broadcast.
        inputs = tuple(before_broadcast(x) for x in inputs)
        if function in COMMUTING:  # so that a + b is b + a, and a constant comes last
            inputs = tuple(sorted(inputs, key=lambda x: (x.is_constant, x.number)))
        node = self._evaluated(function, inputs, dtype) or self._simplified(function, inputs, dtype)
        if node is None:
            least_shape = broadcast_shape(*(x.shape for x in inputs))
            node = self._node("map", inputs, least_shape, dtype, function=function)
        return self.broadcast(node, shape=shape)

    def broadcast(self, x: Node, *, shape: Dims) -> Node:
        x = before_broadcast(x)
        if x.size == size_of(shape):
            return self.reshape(x, shape=shape)
        return self._node("broadcast", (x,), shape, x.dtype, shape=shape)

    def reshape(self, x: Node, *, shape: Dims) -> Node:
        x = before_reshape(x)
        if x.shape == shape:
            return x
        if x.is_constant:
            return self.constant(x.array.reshape([fixed(length) for length in shape]), x.dtype)
        if x.op == "broadcast" and x.inputs[0].size == 1:
            scalar = self.reshape(x.inputs[0], shape=())
            return self.broadcast(scalar, shape=shape)
        return self._node("reshape", (x,), shape, x.dtype, shape=shape)

    def transpose(self, x: Node, *, order: tuple[int, ...]) -> Node:
        if x.op == "transpose":
            order = tuple(x.settings["order"][axis] for axis in order)
            x = x.inputs[0]
        shape = tuple(x.shape[axis] for axis in order)
        long_axes = [axis for axis in order if x.shape[axis] != 1]
        if long_axes == sorted(long_axes):  # no element moves
            return self.reshape(x, shape=shape)
        if x.is_constant:
            return self.constant(x.array.transpose(order), x.dtype)
        return self._node("transpose", (x,), shape, x.dtype, order=order)

    def slice(self, x: Node, *, axis: int, start: Dim, length: Dim) -> Node:
        shape = replaced(x.shape, axis, length)
        if shape == x.shape:
            return x
        stop = start + length
        require_length(start, 0, "a slice")
        require_length(x.shape[axis], stop, "a slice")
        if x.is_constant:
            return self.constant(x.array.take(range(fixed(start), fixed(stop)), axis), x.dtype)
        if x.op == "reshape":
            source_axis = same_axis(x.shape, axis, x.inputs[0].shape)
            if source_axis is not None:
                part = self.slice(x.inputs[0], axis=source_axis, start=start, length=length)
                return self.reshape(part, shape=shape)
        if x.op == "slice" and x.settings["axis"] == axis:
            start += x.settings["start"]
            return self.slice(x.inputs[0], axis=axis, start=start, length=length)
        if x.op == "concat" and x.settings["axis"] == axis:
            for part, offset in zip(x.inputs, offsets(x.inputs, axis), strict=True):
                if at_least(start, offset) and at_least(offset + part.shape[axis], stop):
                    return self.slice(part, axis=axis, start=start - offset, length=length)
        return self._node("slice", (x,), shape, x.dtype, axis=axis, start=start, length=length)

    def concat(self, *parts: Node, axis: int) -> Node:
        nonempty = tuple(x for x in parts if x.shape[axis] != 0)
        if not nonempty:
            return parts[0]
        first = nonempty[0]
        if len(nonempty) == 1:
            return first
        if all(x.is_constant for x in nonempty):
            return self.constant(np.concatenate([x.array for x in nonempty], axis), first.dtype)
        shape = replaced(first.shape, axis, sum(x.shape[axis] for x in nonempty))
        return self._node("concat", nonempty, shape, first.dtype, axis=axis)

    def gather(self, table: Node, indices: Node, *, axis: int) -> Node:
        """As `np.take`."""
        if table.is_constant and indices.is_known:
            return self.constant(table.array.take(indices.array, axis), table.dtype)
        highest = int(indices.array.max(initial=0)) if indices.is_known else 0
        require_length(table.shape[axis], highest + 1, "a gather")
        shape = replaced(table.shape, axis, *indices.shape)
        return self._node("gather", (table, indices), shape, table.dtype, axis=axis)

    def reduce(self, x: Node, *, function: str, axis: int) -> Node:
        """The `sum`, `mean`, `max`, `min` or `argmax` along an axis, which stays with length 1."""
        dtype = INT if function == "argmax" else x.dtype
        if x.is_known:
            return self.constant(getattr(np, function)(x.array, axis, keepdims=True), dtype)
        if function == "argmax":
            require_length(x.shape[axis], 1, "an argmax")
        elif x.shape[axis] == 1:
            return x
        shape = replaced(x.shape, axis, 1)
        return self._node("reduce", (x,), shape, dtype, function=function, axis=axis)

    def matmul(self, left: Node, right: Node) -> Node:
        """`left @ right`, on the last two axes."""
        if left.dtype != FLOAT:
            raise Unsupported("a product of integer matrices")
        if right.is_known and right.rank == 2:
            no_bias = self.constant(np.zeros(fixed(right.shape[1])), FLOAT)
            return self.dense(left, right, no_bias)
        batch = broadcast_shape(left.shape[:-2], right.shape[:-2])
        return self._node("matmul", (left, right), (*batch, left.shape[-2], right.shape[-1]), FLOAT)

    def dense(self, x: Node, kernel: Node, bias: Node) -> Node:
        """`x @ kernel + bias` on the last axis, with constant weights."""
        shape = (*x.shape[:-1], kernel.shape[1])
        if x.is_known:
            return self.constant(x.array.astype(float) @ kernel.array + bias.array, FLOAT)
        if x.op == "reshape" and x.inputs[0].shape[-1:] == x.shape[-1:]:
            return self.reshape(self.dense(x.inputs[0], kernel, bias), shape=shape)
        return self._node("dense", (x, kernel, bias), shape, FLOAT)

    def rowwise(self, x: Node, *, function: str, epsilon: float = 0.0) -> Node:
        """The `softmax`, `log_softmax` or `norm` of the last axis. Only `norm` has an epsilon."""
        return self._node("rowwise", (x,), x.shape, FLOAT, function=function, epsilon=epsilon)

    def top_k_indices(self, x: Node, *, count: int) -> Node:
        """Where the highest values of the last axis are. Of equal ones, the first comes first."""
        require_length(x.shape[-1], count, "a top_k")
        return self._node("top_k_indices", (x,), (*x.shape[:-1], count), INT, count=count)

    def top_k_values(self, indices: Node) -> Node:
        """The values that a `top_k_indices` node has found."""
        return self._node("top_k_values", (indices,), indices.shape, FLOAT)

    def with_inputs(self, node: Node, inputs: Sequence[Node]) -> Node:
        """The same operation as `node`, on other inputs."""
        if tuple(inputs) == node.inputs:
            return node
        if node.op == "map":
            return self.map(*inputs, **node.settings, dtype=node.dtype)
        return getattr(self, node.op)(*inputs, **node.settings)

    def _node(
        self, op: str, inputs: tuple[Node, ...], shape: Dims, dtype: str, /, **settings: Any
    ) -> Node:
        key = (op, inputs, shape, dtype, *settings.values())
        if key not in self._nodes:
            for length in shape:
                require_length(length, 0, "a shape")
            self._nodes[key] = Node(op, inputs, shape, dtype, settings, number=len(self._nodes))
        return self._nodes[key]

    def _evaluated(self, function: str, inputs: tuple[Node, ...], dtype: str) -> Node | None:
        """The result of a map of constants, if it can be worked out now."""
        if not all(x.is_constant for x in inputs):
            return None
        if all(x.is_known for x in inputs):
            with np.errstate(all="ignore"):
                return self.constant(FUNCTIONS[function](*(x.array for x in inputs)), dtype)
        # What is left is arithmetic on sizes.
        if function in ("add", "sub", "mul", "cast") and dtype in (INT, LONG):
            sizes = [x.array.astype(object) for x in inputs]
            return self.constant(FUNCTIONS[function](*sizes), dtype)
        if function in ("max", "min") and all(x.rank == 0 for x in inputs):
            for high, low in (inputs, inputs[::-1]):
                if at_least(high.array.item(), low.array.item()):
                    return high if function == "max" else low
        return None

    def _simplified(self, function: str, inputs: tuple[Node, ...], dtype: str) -> Node | None:
        """A simpler node for a map with a constant, if there is one.

        Subtracting and dividing become adding and multiplying, whose constants can be combined.
        """
        if function == "cast" and inputs[0].dtype == dtype:
            return inputs[0]
        if len(inputs) != 2 or not inputs[1].is_known:
            return None
        x, constant = inputs
        if function == "sub":
            return self.map(x, self.constant(-constant.array, dtype), function="add")
        if function == "div" and np.all(np.abs(constant.array) > LEAST_DIVISOR):
            return self.map(x, self.constant(1 / constant.array, dtype), function="mul")
        if function in NEUTRAL and np.all(constant.array == NEUTRAL[function]):
            return x
        if function in ("add", "mul") and x.kind == function and x.inputs[1].is_known:
            combined = self.map(x.inputs[1], constant, function=function)
            return self.map(x.inputs[0], combined, function=function)
        return None


def in_order(outputs: Iterable[Node]) -> list[Node]:
    """All the nodes that the outputs need, each after its inputs."""
    needed = set()
    waiting = list(outputs)
    while waiting:
        node = waiting.pop()
        if node not in needed:
            needed.add(node)
            waiting += node.inputs
    return sorted(needed, key=lambda node: node.number)


def users_of(outputs: Iterable[Node]) -> dict[Node, list[Node]]:
    """For each node in order, the nodes that read it. An output counts as a user of itself."""
    outputs = list(outputs)
    users: dict[Node, list[Node]] = {}
    for node in in_order(outputs):
        users[node] = [node] * outputs.count(node)
        for source in set(node.inputs):
            users[source].append(node)
    return users


def before_reshape(node: Node) -> Node:
    return node.inputs[0] if node.op == "reshape" else node


def before_broadcast(node: Node) -> Node:
    return node.inputs[0] if node.op == "broadcast" else node


def offsets(parts: Sequence[Node], axis: int) -> list[Dim]:
    """Where each part of a concatenation starts."""
    starts: list[Dim] = [0]
    for part in parts[:-1]:
        starts.append(starts[-1] + part.shape[axis])
    return starts
