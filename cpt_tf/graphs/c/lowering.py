"""From nodes to a list of calls.

Arithmetic on elements stays a formula until a second user or a kernel needs it in memory, so a
chain of it becomes one loop. Reshapes, transposes and slices only change how memory is viewed.
"""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from cpt_tf.graphs.c.loops import FLOAT_FUNCTIONS, FUNCTIONS, literal, loop_function
from cpt_tf.graphs.c.views import (
    COUNTING,
    TYPES,
    Buffer,
    Formula,
    Value,
    View,
    broadcast_strides,
    dense_strides,
    dense_view,
    fewest_loops,
    reshaped,
    size_in_c,
    views_in,
    with_views,
)
from cpt_tf.graphs.c.workspace import WORD_BYTES
from cpt_tf.graphs.nodes import BOOL, FLOAT, INT, LONG, Node, offsets, users_of
from cpt_tf.graphs.shapes import replaced, size_of
from cpt_tf.graphs.sizes import Dim, Dims, Unsupported

PANEL = 16  # columns, as in kernels.h
# A pointer, a size, or any other C expression.
Argument = View | Dim | str


class Call(NamedTuple):
    """A call of a kernel or of a loop function.

    Attributes:
        function: its name, without the prefix.
        repeats: the lengths of the loops around the call. A view's strides are its steps in them.
    """

    function: str
    arguments: tuple[Argument, ...]
    repeats: Dims = ()


class Lowering:
    """Turns each node into a value, by the method that has its operation's name.

    That method takes the node and its inputs, and adds whatever calls it needs.

    Args:
        inputs, outputs: where each of those nodes lies in memory.

    Attributes:
        calls: in order.
        loops: the name of each generated function, by its text. Like layers share theirs.
        tables: the constants.
    """

    def __init__(self, inputs: Mapping[Node, View], outputs: list[tuple[Node, View]]) -> None:
        self.calls: list[Call] = []
        self.loops: dict[str, str] = {}
        self.tables: dict[Buffer, np.ndarray] = {}
        self._values: dict[Node, Value] = dict(inputs)
        self._table_buffers: dict[Hashable, Buffer] = {}
        for node, users in users_of(node for node, _ in outputs).items():
            if node.op not in ("input", "constant"):
                self._values[node] = getattr(self, node.op)(node, *node.inputs)
                if len(users) > 1 and _needs_arithmetic(self._values[node]):
                    self._in_memory(node)
        for node, target in outputs:
            self._store(target, self._value(node), node.shape)

    # The operations

    def range(self, node: Node) -> Value:
        return View(COUNTING, offset=0, strides=(1,))

    def map(self, node: Node, *inputs: Node) -> Value:
        if node.kind == "cast":
            text = _cast(inputs[0].dtype, node.dtype)
        elif node.dtype == FLOAT:
            text = FLOAT_FUNCTIONS[node.kind]
        else:
            text = FUNCTIONS[node.kind]
        return Formula(text, node.dtype, tuple(self.broadcast(node, x) for x in inputs))

    def broadcast(self, node: Node, x: Node) -> Value:
        """A formula is stored first, or it would be worked out again for each copy."""
        value = self._value(x)
        if x.size != node.size and _needs_arithmetic(value):
            value = self._in_memory(x)
        new_axes = (0,) * (node.rank - x.rank)
        return with_views(value, lambda view: view._replace(strides=new_axes + view.strides))

    def reshape(self, node: Node, x: Node) -> Value:
        value = self._value(x)
        new_views = {}
        for view in views_in(value):
            strides = reshaped(view.strides, x.shape, node.shape)
            if strides is None:
                return self._in_memory(x, node.shape)
            new_views[view] = view._replace(strides=strides)
        return with_views(value, lambda view: new_views[view])

    def transpose(self, node: Node, x: Node) -> Value:
        order = node.settings["order"]

        def transposed(view: View) -> View:
            return view._replace(strides=tuple(view.strides[axis] for axis in order))

        return with_views(self._value(x), transposed)

    def slice(self, node: Node, x: Node) -> Value:
        return with_views(self._value(x), lambda view: _sliced(view, **node.settings))

    def concat(self, node: Node, *parts: Node) -> Value:
        target = dense_view(node.shape, node.dtype)
        axis = node.settings["axis"]
        for x, start in zip(parts, offsets(parts, axis), strict=True):
            self._store(_sliced(target, axis, start, x.shape[axis]), self._value(x), x.shape)
        return target

    def gather(self, node: Node, table: Node, indices: Node) -> Value:
        target = dense_view(node.shape, node.dtype)
        int32_indices = dense_view(indices.shape, INT)
        self._store(int32_indices, self._value(indices), indices.shape)
        outer, length, inner = _around_axis(table.shape, node.settings["axis"])
        row_bytes = inner * WORD_BYTES * (2 if node.dtype == LONG else 1)
        source = self._in_memory(table, dense=True)
        self._call("gather", target, source, int32_indices, outer, length, row_bytes, indices.size)
        return target

    def reduce(self, node: Node, x: Node) -> Value:
        target = dense_view(node.shape, node.dtype)
        function = node.settings["function"]
        axis = node.settings["axis"]
        if function == "argmax":
            source = self._in_memory(x, dense=True)
            self._call("argmax", target, source, *_around_axis(x.shape, axis))
            return target
        if function == "mean":
            self._store(target, self._value(x), x.shape, reduction="sum")
            count = f"({TYPES[x.dtype]})({size_in_c(x.shape[axis])})"
            return Formula("{0} / " + count, x.dtype, (target,))
        self._store(target, self._value(x), x.shape, reduction=function)
        return target

    def dense(self, node: Node, x: Node, kernel: Node, bias: Node) -> Value:
        target = dense_view(node.shape, FLOAT)
        rows = size_of(x.shape[:-1])
        depth, columns = kernel.shape
        source = self._in_memory(x, (rows, depth))
        panels, spans = _panels(kernel.array, bias.array)
        tables = [self._table(panels, FLOAT), self._table(spans, INT)]
        self._call("dense", target, source, *source.strides, *tables, rows, columns)
        return target

    def matmul(self, node: Node, left: Node, right: Node) -> Value:
        """The kernel multiplies two matrices, and is called in loops over the other axes."""
        target = dense_view(node.shape, FLOAT)
        left_view = self._in_memory(left)
        right_view = self._in_memory(right)
        views = [target, left_view, right_view]
        batch_strides = [broadcast_strides(view.strides, node.rank)[:-2] for view in views]
        loops = fewest_loops(node.shape[:-2], batch_strides)
        target_matrix, left_matrix, right_matrix = (
            view._replace(strides=tuple(loop.steps[index] for loop in loops))
            for index, view in enumerate(views)
        )
        rows, columns = node.shape[-2:]
        depth = left.shape[-1]
        spare_panel = dense_view((depth, PANEL), FLOAT)._replace(strides=())
        self._call(
            "product",
            target_matrix,
            left_matrix,
            *left_view.strides[-2:],
            right_matrix,
            *right_view.strides[-2:],
            rows,
            depth,
            columns,
            spare_panel,
            repeats=tuple(loop.length for loop in loops),
        )
        return target

    def rowwise(self, node: Node, x: Node) -> Value:
        target = dense_view(node.shape, FLOAT)
        arguments: list[Argument] = [self._in_memory(x, dense=True), *_rows_and_width(x.shape)]
        if node.kind == "norm":
            arguments.append(literal(node.settings["epsilon"], FLOAT))
        self._call(node.kind, target, *arguments)
        return target

    def top_k_indices(self, node: Node, x: Node) -> Value:
        target = dense_view(node.shape, INT)
        source = self._in_memory(x, dense=True)
        self._call("top_places", target, source, *_rows_and_width(x.shape), node.shape[-1])
        return target

    def top_k_values(self, node: Node, indices: Node) -> Value:
        target = dense_view(node.shape, FLOAT)
        x = indices.inputs[0]
        sources = [self._in_memory(x, dense=True), self._in_memory(indices, dense=True)]
        self._call("top_values", target, *sources, *_rows_and_width(x.shape), node.shape[-1])
        return target

    # What they share

    def _value(self, node: Node) -> Value:
        if not node.is_constant:
            return self._values[node]
        if node.size == 1:
            number = node.array.item()
            text = literal(number, node.dtype) if node.is_known else size_in_c(number)
            return Formula(text, node.dtype)
        if not node.is_known:
            raise Unsupported("arithmetic on a whole shape")
        return self._table(node.array, node.dtype)

    def _table(self, array: np.ndarray, dtype: str) -> View:
        """A constant array. Equal ones are stored once."""
        key = (dtype, array.tobytes())
        if key not in self._table_buffers:
            buffer = Buffer(dtype, array.size, address=f"tops_table{len(self.tables)}")
            self.tables[buffer] = array
            self._table_buffers[key] = buffer
        return View(self._table_buffers[key], offset=0, strides=dense_strides(array.shape))

    def _in_memory(self, node: Node, shape: Dims | None = None, *, dense: bool = False) -> View:
        """A view of the node in this shape, by default its own. It is copied only if it must be.

        With `dense`, its elements must lie in order and without gaps.
        """
        if shape is None:
            shape = node.shape
        value = self._value(node)
        if isinstance(value, View) and value.buffer is not COUNTING:
            strides = reshaped(value.strides, node.shape, shape)
            if strides is not None and (not dense or strides == dense_strides(shape)):
                return value._replace(strides=strides)
        copy = dense_view(node.shape, node.dtype)
        self._store(copy, value, node.shape)
        self._values[node] = copy
        return copy._replace(strides=dense_strides(shape))

    def _store(self, target: View, value: Value, shape: Dims, reduction: str | None = None) -> None:
        function = loop_function(target, value, shape, reduction)
        name = self.loops.setdefault(function.text, f"loop{len(self.loops)}")
        self._call(name, "n", *function.arguments)

    def _call(self, function: str, *arguments: Argument, repeats: Dims = ()) -> None:
        self.calls.append(Call(function, arguments, repeats))


def _needs_arithmetic(value: Value) -> bool:
    """Whether it is more than a view or a number."""
    return isinstance(value, Formula) and bool(value.terms)


def _cast(source_dtype: str, dtype: str) -> str:
    if dtype == BOOL:
        return "{0} != 0"
    operand = "tops_whole({0})" if source_dtype == FLOAT else "{0}"
    return f"({TYPES[dtype]}){operand}"


def _sliced(view: View, axis: int, start: Dim, length: Dim) -> View:
    strides = replaced(view.strides, axis, 0) if length == 1 else view.strides
    return View(view.buffer, view.offset + start * view.strides[axis], strides)


def _around_axis(shape: Dims, axis: int) -> tuple[Dim, Dim, Dim]:
    """The shape as three axes: all before this one, itself, and all after it."""
    return size_of(shape[:axis]), shape[axis], size_of(shape[axis + 1 :])


def _rows_and_width(shape: Dims) -> tuple[Dim, Dim]:
    return size_of(shape[:-1]), shape[-1]


def _panels(kernel: np.ndarray, bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights in the order of their use: for each panel of columns, the bias and then the rows.

    Rows of zeros at a panel's ends, as in attention's block matrices, are left out. The second
    array has each panel's first row and its number of rows.
    """
    missing_columns = -len(bias) % PANEL
    padded = np.pad(np.vstack([bias, kernel]), [(0, 0), (0, missing_columns)])
    parts = []
    spans = []
    for panel in np.hsplit(padded, padded.shape[1] // PANEL):
        bias_row, rows = np.vsplit(panel, [1])
        used = np.flatnonzero(rows.any(axis=1))
        first = used[0] if len(used) else 0
        stop = used[-1] + 1 if len(used) else 0
        parts += [bias_row, rows[first:stop]]
        spans.append((first, stop - first))
    return np.concatenate(parts), np.array(spans, np.int32)
