"""The few operations that a model is reduced to. Each simplifies itself as it is made.

So shapes, products of weights and all else that no event changes are worked out here, once.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, zip_longest
from typing import Any

import numpy as np

from cpt_tf.graphs.sizes import Dim, Dims, Size, Unsupported, at_least, require_length

FLOAT, INT, BOOL = "float32", "int32", "bool"
# What `Graph.map` can apply to each element.
FUNCTIONS: dict[str, Any] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "pow": np.power,
    "floordiv": np.floor_divide, "mod": np.mod, "max": np.maximum, "min": np.minimum,
    "abs": np.abs, "sign": np.sign, "floor": np.floor, "sqrt": np.sqrt, "exp": np.exp,
    "log": np.log, "sin": np.sin, "cos": np.cos, "atan": np.arctan, "tanh": np.tanh,
    "erf": np.vectorize(math.erf), "sigmoid": lambda x: 1 / (1 + np.exp(-x)),
    "softplus": lambda x: np.logaddexp(x, 0), "leaky": lambda x, a: np.where(x > 0, x, a * x),
    "less": np.less, "less_equal": np.less_equal, "equal": np.equal, "and": np.logical_and,
    "or": np.logical_or, "not": np.logical_not, "where": np.where, "cast": lambda x: x,
}  # fmt: skip
COMPARISONS = ("less", "less_equal", "equal")
COMMUTING = ("add", "mul", "max", "min", "equal", "and", "or")
NEUTRAL = {"add": 0, "mul": 1, "and": True, "or": False}


@dataclass(eq=False, repr=False)
class Node:
    """`getattr(graph, op)(*inputs, **settings)` makes it."""

    op: str
    inputs: tuple["Node", ...]
    shape: Dims
    dtype: str
    settings: dict[str, Any] = field(default_factory=dict)
    value: Any = None  # a constant's array, of objects if it holds a `Size`
    number: int = 0  # inputs have lower ones

    @property
    def size(self) -> Dim:
        return math.prod(self.shape)

    @property
    def kind(self) -> str:
        """The function of a map or a reduction, and otherwise the operation."""
        prefix = "reduce_" if self.op == "reduce" else ""
        return prefix + self.settings.get("function", self.op)

    @property
    def is_known(self) -> bool:
        return self.value is not None and self.value.dtype != object


class Graph:
    """Makes nodes, and never the same one twice. Axes count from 0."""

    def __init__(self) -> None:
        self._nodes: dict[Any, Node] = {}

    def input(self, name: str, shape: Dims, dtype: str) -> Node:
        return self._node("input", (), shape, dtype, name=name)

    def constant(self, value: Any, dtype: str) -> Node:
        value = np.asarray(value)
        if value.dtype != object or not any(isinstance(x, Size) for x in value.flat):
            value = value.astype(dtype)
        content = tuple(value.flat) if value.dtype == object else value.tobytes()
        node = self._node("constant", (), value.shape, dtype, content=content)
        node.value = value
        return node

    def range(self, length: Dim) -> Node:
        if isinstance(length, Size):
            return self._node("range", (), (length,), INT, length=length)
        return self.constant(np.arange(length), INT)

    def map(self, *inputs: Node, function: str, dtype: str | None = None) -> Node:
        """One of `FUNCTIONS`, with NumPy's broadcasting."""
        shape = broadcast_shape(*(x.shape for x in inputs))
        dtype = dtype or (BOOL if function in COMPARISONS else inputs[-1].dtype)
        inputs = tuple(x.inputs[0] if x.op == "broadcast" else x for x in inputs)
        if function in COMMUTING:
            inputs = tuple(sorted(inputs, key=lambda x: (x.value is not None, x.number)))
        node = self._folded(function, inputs, dtype) or self._shortened(function, inputs, dtype)
        if node is None:
            own = broadcast_shape(*(x.shape for x in inputs))
            node = self._node("map", inputs, own, dtype, function=function)
        return self.broadcast(node, shape=shape)

    def broadcast(self, x: Node, *, shape: Dims) -> Node:
        x = x.inputs[0] if x.op == "broadcast" else x
        if x.size == math.prod(shape):
            return self.reshape(x, shape=shape)
        return self._node("broadcast", (x,), shape, x.dtype, shape=shape)

    def reshape(self, x: Node, *, shape: Dims) -> Node:
        x = x.inputs[0] if x.op == "reshape" else x
        if x.shape == shape:
            return x
        if x.value is not None:
            return self.constant(x.value.reshape(shape), x.dtype)
        if x.op == "broadcast" and x.inputs[0].size == 1:
            return self.broadcast(self.reshape(x.inputs[0], shape=()), shape=shape)
        return self._node("reshape", (x,), shape, x.dtype, shape=shape)

    def transpose(self, x: Node, *, order: tuple[int, ...]) -> Node:
        if x.op == "transpose":
            order, x = tuple(x.settings["order"][axis] for axis in order), x.inputs[0]
        shape = tuple(x.shape[axis] for axis in order)
        moved = [axis for axis in order if x.shape[axis] != 1]
        if moved == sorted(moved):
            return self.reshape(x, shape=shape)
        if x.value is not None:
            return self.constant(x.value.transpose(order), x.dtype)
        return self._node("transpose", (x,), shape, x.dtype, order=order)

    def slice(self, x: Node, *, axis: int, start: Dim, length: Dim) -> Node:
        shape = replaced(x.shape, axis, length)
        if shape == x.shape:
            return x
        require_length(start, 0, "a slice")
        require_length(x.shape[axis], start + length, "a slice")
        if x.value is not None:
            return self.constant(x.value.take(range(start, start + length), axis), x.dtype)
        if x.op == "reshape" and (same := same_axis(x.shape, axis, x.inputs[0].shape)) is not None:
            part = self.slice(x.inputs[0], axis=same, start=start, length=length)
            return self.reshape(part, shape=shape)
        if x.op == "slice" and x.settings["axis"] == axis:
            start += x.settings["start"]
            return self.slice(x.inputs[0], axis=axis, start=start, length=length)
        if x.op == "concat" and x.settings["axis"] == axis:
            for part, first in zip(x.inputs, starts(x.inputs, axis), strict=False):
                if at_least(start, first) and at_least(first + part.shape[axis], start + length):
                    return self.slice(part, axis=axis, start=start - first, length=length)
        return self._node("slice", (x,), shape, x.dtype, axis=axis, start=start, length=length)

    def concat(self, *parts: Node, axis: int) -> Node:
        parts = tuple(x for x in parts if x.shape[axis] != 0) or parts[:1]
        if len(parts) == 1:
            return parts[0]
        if all(x.value is not None for x in parts):
            return self.constant(np.concatenate([x.value for x in parts], axis), parts[0].dtype)
        shape = replaced(parts[0].shape, axis, starts(parts, axis)[-1])
        return self._node("concat", parts, shape, parts[0].dtype, axis=axis)

    def gather(self, table: Node, places: Node, *, axis: int) -> Node:
        if table.value is not None and places.is_known:
            return self.constant(table.value.take(places.value, axis), table.dtype)
        highest = int(places.value.max(initial=0)) if places.is_known else 0
        require_length(table.shape[axis], highest + 1, "a gather")
        shape = replaced(table.shape, axis, *places.shape)
        return self._node("gather", (table, places), shape, table.dtype, axis=axis)

    def reduce(self, x: Node, *, function: str, axis: int) -> Node:
        """`sum`, `mean`, `max`, `min` or `argmax`. The axis stays, with length 1."""
        dtype = INT if function == "argmax" else x.dtype
        if x.is_known:
            return self.constant(getattr(np, function)(x.value, axis, keepdims=True), dtype)
        if x.shape[axis] == 1 and function != "argmax":
            return x
        if function == "argmax":
            require_length(x.shape[axis], 1, "an argmax")
        shape = replaced(x.shape, axis, 1)
        return self._node("reduce", (x,), shape, dtype, function=function, axis=axis)

    def matmul(self, a: Node, b: Node) -> Node:
        if a.dtype != FLOAT:
            raise Unsupported("a product of integer matrices")
        if b.is_known and len(b.shape) == 2:
            return self.dense(a, b, self.constant(np.zeros(b.shape[1]), FLOAT))
        shape = (*broadcast_shape(a.shape[:-2], b.shape[:-2]), a.shape[-2], b.shape[-1])
        return self._node("matmul", (a, b), shape, FLOAT)

    def dense(self, x: Node, kernel: Node, bias: Node) -> Node:
        """`x @ kernel + bias` on the last axis, with constant weights."""
        shape = (*x.shape[:-1], kernel.shape[1])
        if x.is_known:
            return self.constant(x.value.astype(float) @ kernel.value + bias.value, FLOAT)
        if x.op == "reshape" and x.inputs[0].shape[-1:] == x.shape[-1:]:
            return self.reshape(self.dense(x.inputs[0], kernel, bias), shape=shape)
        return self._node("dense", (x, kernel, bias), shape, FLOAT)

    def rowwise(self, x: Node, *, function: str, epsilon: float = 0.0) -> Node:
        """`softmax`, `log_softmax` or `norm`, on the last axis."""
        return self._node("rowwise", (x,), x.shape, FLOAT, function=function, epsilon=epsilon)

    def top_places(self, x: Node, *, count: int) -> Node:
        """Where the highest values of the last axis are. Of equal ones, the first comes first."""
        require_length(x.shape[-1], count, "a top_k")
        return self._node("top_places", (x,), (*x.shape[:-1], count), INT, count=count)

    def top_values(self, places: Node) -> Node:
        return self._node("top_values", (places,), places.shape, FLOAT)

    def remade(self, node: Node, inputs: Sequence[Node]) -> Node:
        """`node` with other inputs."""
        if tuple(inputs) == node.inputs:
            return node
        dtype = {"dtype": node.dtype} if node.op == "map" else {}
        return getattr(self, node.op)(*inputs, **node.settings, **dtype)

    def _node(
        self, op: str, inputs: tuple[Node, ...], shape: Dims, dtype: str, /, **settings: Any
    ) -> Node:
        key = op, inputs, shape, dtype, *settings.values()
        if key not in self._nodes:
            for length in shape:
                require_length(length, 0, "a shape")
            self._nodes[key] = Node(op, inputs, shape, dtype, settings, number=len(self._nodes))
        return self._nodes[key]

    def _folded(self, function: str, inputs: tuple[Node, ...], dtype: str) -> Node | None:
        if any(x.value is None for x in inputs):
            return None
        values = [x.value for x in inputs]
        if all(x.is_known for x in inputs):
            with np.errstate(all="ignore"):
                return self.constant(FUNCTIONS[function](*values), dtype)
        if function in ("add", "sub", "mul", "cast") and dtype.startswith("int"):
            return self.constant(FUNCTIONS[function](*(x.astype(object) for x in values)), dtype)
        if function in ("max", "min") and not any(x.shape for x in inputs):
            for high, low in (inputs, inputs[::-1]):
                if at_least(high.value.item(), low.value.item()):
                    return high if function == "max" else low
        return None

    def _shortened(self, function: str, inputs: tuple[Node, ...], dtype: str) -> Node | None:
        """Subtracting and dividing by constants become adding and multiplying, which combine."""
        x, last = inputs[0], inputs[-1]
        if function == "cast" and x.dtype == dtype:
            return x
        if len(inputs) != 2 or not last.is_known:
            return None
        if function == "sub":
            return self.map(x, self.constant(-last.value, dtype), function="add")
        if function == "div" and np.all(np.abs(last.value) > 1e-30):
            return self.map(x, self.constant(1 / last.value, dtype), function="mul")
        if function in NEUTRAL and np.all(last.value == NEUTRAL[function]):
            return x
        if function in ("add", "mul") and x.kind == function and x.inputs[1].is_known:
            both = self.map(x.inputs[1], last, function=function)
            return self.map(x.inputs[0], both, function=function)
        return None


def in_order(outputs: Iterable[Node]) -> list[Node]:
    """All that the outputs need, each after its inputs."""
    found, waiting = set(), list(outputs)
    while waiting:
        if (node := waiting.pop()) not in found:
            found.add(node)
            waiting += node.inputs
    return sorted(found, key=lambda node: node.number)


def users_of(outputs: Iterable[Node]) -> dict[Node, list[Node]]:
    """For each node in order. An output counts as a user of itself."""
    outputs, users = list(outputs), defaultdict[Node, list[Node]](list)
    for node in in_order(outputs):
        users[node] = [node] * outputs.count(node)
        for source in dict.fromkeys(node.inputs):
            users[source].append(node)
    return dict(users)


def unshaped(node: Node) -> Node:
    return node.inputs[0] if node.op == "reshape" else node


def broadcast_shape(*shapes: Dims) -> Dims:
    axes = zip_longest(*map(reversed, shapes), fillvalue=1)
    lengths = [{length for length in axis if length != 1} or {1} for axis in axes]
    if any(len(options) > 1 for options in lengths):
        raise Unsupported("shapes that fit only for some numbers of objects")
    return tuple(options.pop() for options in reversed(lengths))


def replaced(shape: Dims, axis: int, *lengths: Dim) -> Dims:
    return (*shape[:axis], *lengths, *shape[axis + 1 :])


def starts(parts: Sequence[Node], axis: int) -> list[Dim]:
    """Where each part of a concatenation starts, and then where the last ends."""
    return list(accumulate((x.shape[axis] for x in parts), initial=0))


def same_axis(shape: Dims, axis: int, other: Dims) -> int | None:
    """The axis that a reshape to `other` makes of this one, if it leaves it whole."""
    before = math.prod(shape[:axis])
    for place in reversed(range(len(other))):
        if other[place] == shape[axis] and math.prod(other[:place]) == before:
            return place
    return None
