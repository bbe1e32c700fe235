"""From nodes to a list of calls.

Arithmetic on elements stays a formula until a second user or a kernel needs it in memory, so a
chain of it becomes one loop. Reshapes, transposes and slices only change how memory is viewed.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cpt_tf.graphs.c.loops import FLOAT_FUNCTIONS, FUNCTIONS, literal, loop
from cpt_tf.graphs.c.views import (
    COUNTING,
    TYPES,
    Buffer,
    Formula,
    Value,
    View,
    dense_strides,
    merged_axes,
    reshaped,
    spelt,
    views_in,
    with_views,
)
from cpt_tf.graphs.nodes import BOOL, FLOAT, INT, Node, replaced, starts, users_of
from cpt_tf.graphs.sizes import Dim, Dims, Unsupported

PANEL = 16  # columns, as in kernels.h


class Call(NamedTuple):
    """Arguments are views, sizes or text. `repeats` are the lengths of loops around it."""

    function: str
    arguments: tuple[Any, ...]
    repeats: Dims = ()


class Lowering:
    """The method named as an operation takes its node and inputs, and returns its value.

    Attributes:
        calls: in order. A view's strides are its steps in the call's `repeats`.
        loops: the name of each generated function, by its text. Like layers share theirs.
        tables: the constants.
    """

    def __init__(self, inputs: Mapping[Node, View], outputs: list[tuple[Node, View]]) -> None:
        self.calls: list[Call] = []
        self.loops: dict[str, str] = {}
        self.tables: dict[Buffer, np.ndarray] = {}
        self.values: dict[Node, Value] = dict(inputs)
        self._tables: dict[Any, View] = {}
        for node, users in users_of(node for node, _ in outputs).items():
            if node.op not in ("input", "constant"):
                self.values[node] = value = getattr(self, node.op)(node, *node.inputs)
                if len(users) > 1 and isinstance(value, Formula) and value.terms:
                    self.view(node)
        for node, target in outputs:
            self.store(target, self.value(node), node.shape)

    def value(self, node: Node) -> Value:
        if node.value is None:
            return self.values[node]
        if node.size == 1:
            number = node.value.item()
            text = literal(number, node.dtype) if node.is_known else spelt(number)
            return Formula(text, node.dtype)
        if not node.is_known:
            raise Unsupported("arithmetic on a whole shape")
        return self.table(node.value, node.dtype)

    def table(self, array: np.ndarray, dtype: str) -> View:
        key = dtype, array.tobytes()
        if key not in self._tables:
            buffer = Buffer(dtype, array.size, f"tops_table{len(self.tables)}")
            self.tables[buffer], self._tables[key] = array, View(buffer, 0, ())
        return self._tables[key]._replace(strides=dense_strides(array.shape))

    def view(self, node: Node, shape: Dims | None = None, *, is_dense: bool = False) -> View:
        """The node in memory, in this shape. It is copied only if it must be."""
        value, shape = self.value(node), node.shape if shape is None else shape
        if isinstance(value, View) and value.buffer is not COUNTING:
            strides = reshaped(value.strides, node.shape, shape)
            if strides is not None and not (is_dense and strides != dense_strides(shape)):
                return value._replace(strides=strides)
        self.values[node] = target = _new(node.shape, node.dtype)
        self.store(target, value, node.shape)
        return target._replace(strides=dense_strides(shape))

    def store(self, target: View, value: Value, shape: Dims, reduction: str | None = None) -> None:
        text, views = loop(target, value, shape, reduction)
        self.call(self.loops.setdefault(text, f"loop{len(self.loops)}"), "n", *views)

    def call(self, function: str, *arguments: Any, repeats: Dims = ()) -> None:
        self.calls.append(Call(function, arguments, repeats))

    def spread(self, node: Node, shape: Dims) -> Value:
        """Broadcast. A formula is stored first, or it would be worked out again and again."""
        value = self.value(node)
        if node.size != math.prod(shape) and isinstance(value, Formula) and value.terms:
            value = self.view(node)
        new = (0,) * (len(shape) - len(node.shape))
        return with_views(value, lambda view: view._replace(strides=new + view.strides))

    def range(self, node: Node) -> Value:
        return View(COUNTING, 0, (1,))

    def map(self, node: Node, *inputs: Node) -> Value:
        if node.kind != "cast":
            text = (FLOAT_FUNCTIONS if node.dtype == FLOAT else FUNCTIONS)[node.kind]
        elif node.dtype == BOOL:
            text = "{0} != 0"
        else:
            whole = "tops_whole({0})" if inputs[0].dtype == FLOAT else "{0}"
            text = f"({TYPES[node.dtype]}){whole}"
        return Formula(text, node.dtype, tuple(self.spread(x, node.shape) for x in inputs))

    def broadcast(self, node: Node, x: Node) -> Value:
        return self.spread(x, node.shape)

    def reshape(self, node: Node, x: Node) -> Value:
        value = self.value(x)
        strides = {view: reshaped(view.strides, x.shape, node.shape) for view in views_in(value)}
        if None in strides.values():
            return self.view(x, node.shape)
        return with_views(value, lambda view: view._replace(strides=strides[view] or ()))

    def transpose(self, node: Node, x: Node) -> Value:
        def turned(view: View) -> View:
            return view._replace(strides=tuple(view.strides[i] for i in node.settings["order"]))

        return with_views(self.value(x), turned)

    def slice(self, node: Node, x: Node) -> Value:
        return with_views(self.value(x), lambda view: _part(view, **node.settings))

    def concat(self, node: Node, *parts: Node) -> Value:
        target, axis = _new(node.shape, node.dtype), node.settings["axis"]
        for x, start in zip(parts, starts(parts, axis), strict=False):
            self.store(_part(target, axis, start, x.shape[axis]), self.value(x), x.shape)
        return target

    def gather(self, node: Node, table: Node, places: Node) -> Value:
        target, axis = _new(node.shape, node.dtype), node.settings["axis"]
        chosen = _new(places.shape, INT)
        self.store(chosen, self.value(places), places.shape)
        outer, inner = math.prod(table.shape[:axis]), math.prod(table.shape[axis + 1 :])
        sizes = outer, table.shape[axis], inner * (8 if node.dtype == "int64" else 4), places.size
        self.call("gather", target, self.view(table, is_dense=True), chosen, *sizes)
        return target

    def reduce(self, node: Node, x: Node) -> Value:
        target, (function, axis) = _new(node.shape, node.dtype), node.settings.values()
        if function == "argmax":
            sizes = math.prod(x.shape[:axis]), x.shape[axis], math.prod(x.shape[axis + 1 :])
            self.call("argmax", target, self.view(x, is_dense=True), *sizes)
            return target
        self.store(target, self.value(x), x.shape, "sum" if function == "mean" else function)
        if function == "mean":
            return Formula(
                f"{{0}} / ({TYPES[x.dtype]})({spelt(x.shape[axis])})", x.dtype, (target,)
            )
        return target

    def dense(self, node: Node, x: Node, kernel: Node, bias: Node) -> Value:
        target, (depth, columns) = _new(node.shape, FLOAT), kernel.shape
        rows = math.prod(x.shape[:-1])
        source = self.view(x, (rows, depth))
        panels, spans = _panels(kernel.value, bias.value)
        weights = self.table(panels, FLOAT), self.table(spans, INT)
        self.call("dense", target, source, *source.strides, *weights, rows, columns)
        return target

    def matmul(self, node: Node, a: Node, b: Node) -> Value:
        *batch, rows, columns = node.shape
        views, depth = [_new(node.shape, FLOAT), self.view(a), self.view(b)], a.shape[-1]
        outer = [(0,) * (len(node.shape) - len(x.strides)) + x.strides[:-2] for x in views]
        loops = merged_axes(tuple(batch), outer)
        target, left, right = (
            view._replace(strides=tuple(steps[i] for _, steps in loops))
            for i, view in enumerate(views)
        )
        factors = left, *views[1].strides[-2:], right, *views[2].strides[-2:]
        spare = _new((depth, PANEL), FLOAT)._replace(strides=())
        repeats = tuple(length for length, _ in loops)
        self.call("product", target, *factors, rows, depth, columns, spare, repeats=repeats)
        return views[0]

    def rowwise(self, node: Node, x: Node) -> Value:
        target, sizes = _new(node.shape, FLOAT), (math.prod(x.shape[:-1]), x.shape[-1])
        epsilon = [literal(node.settings["epsilon"], FLOAT)] * (node.kind == "norm")
        self.call(node.kind, target, self.view(x, is_dense=True), *sizes, *epsilon)
        return target

    def top_places(self, node: Node, x: Node) -> Value:
        target, sizes = _new(node.shape, INT), (math.prod(x.shape[:-1]), x.shape[-1])
        self.call("top_places", target, self.view(x, is_dense=True), *sizes, node.shape[-1])
        return target

    def top_values(self, node: Node, places: Node) -> Value:
        target, x = _new(node.shape, FLOAT), places.inputs[0]
        sources = self.view(x, is_dense=True), self.view(places, is_dense=True)
        sizes = math.prod(x.shape[:-1]), x.shape[-1], node.shape[-1]
        self.call("top_values", target, *sources, *sizes)
        return target


def _new(shape: Dims, dtype: str) -> View:
    return View(Buffer(dtype, math.prod(shape)), 0, dense_strides(shape))


def _part(view: View, axis: int, start: Dim, length: Dim) -> View:
    strides = replaced(view.strides, axis, 0) if length == 1 else view.strides
    return View(view.buffer, view.offset + start * view.strides[axis], strides)


def _panels(kernel: np.ndarray, bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights in the order of their use: for each panel of columns, the bias and then the rows.

    Rows of zeros at a panel's ends, as in attention's block matrices, are left out. The second
    array has each panel's first row and its number of rows.
    """
    padded = np.pad(np.vstack([bias, kernel]), [(0, 0), (0, -len(bias) % PANEL)])
    parts, spans = [], []
    for panel in np.hsplit(padded, padded.shape[1] // PANEL):
        used = np.flatnonzero(panel[1:].any(1))
        first, stop = (used[0], used[-1] + 1) if len(used) else (0, 0)
        parts += [panel[:1], panel[1:][first:stop]]
        spans.append((first, stop - first))
    return np.concatenate(parts), np.array(spans, np.int32)
