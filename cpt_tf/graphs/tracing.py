"""From a traced TensorFlow function to nodes."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.graphs.fusion import fused
from cpt_tf.graphs.nodes import BOOL, FLOAT, INT, Graph, Node, replaced
from cpt_tf.graphs.sizes import EVENTS, OBJECTS, Dim, Size, Unsupported, at_least, quotient

UNCHANGED = ("Identity", "IdentityN", "StopGradient", "PreventGradient", "EnsureShape")
MAPS = {
    "Add": "add", "AddV2": "add", "BiasAdd": "add", "Sub": "sub", "Mul": "mul", "RealDiv": "div",
    "Pow": "pow", "FloorDiv": "floordiv", "FloorMod": "mod", "Maximum": "max", "Minimum": "min",
    "Abs": "abs", "Sign": "sign", "Floor": "floor", "Sqrt": "sqrt", "Exp": "exp", "Log": "log",
    "Sin": "sin", "Cos": "cos", "Atan": "atan", "Tanh": "tanh", "Erf": "erf", "Sigmoid": "sigmoid",
    "Softplus": "softplus", "Less": "less", "LessEqual": "less_equal", "Equal": "equal",
    "LogicalAnd": "and", "LogicalOr": "or", "LogicalNot": "not", "SelectV2": "where",
}  # fmt: skip
# In terms of those. `f` applies one to nodes and numbers.
FORMULAS: dict[str, Any] = {
    "AddN": lambda f, *terms: reduce(lambda a, b: f("add", a, b), terms),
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


class Program(NamedTuple):
    inputs: dict[str, Node]
    outputs: dict[str, Node]


def translate(
    function: Any, inputs: Sequence[str], outputs: Sequence[str], events: Dim = EVENTS
) -> Program:
    """A concrete function of tensors `[events]` or `[events, objects]`, with today's weights."""
    graph, traced = Graph(), function.graph
    reader = _Reader(graph)
    values: dict[str, Any] = {inner.name: outer for outer, inner in traced.captures}
    for name, value in values.items():
        if value.dtype != tf.resource:
            values[name] = graph.constant(value.numpy(), _dtype(value))
    sources = {}
    for name, tensor in zip(inputs, traced.inputs, strict=False):
        shape = (events, OBJECTS, *tensor.shape[2:])[: tensor.shape.rank]
        values[tensor.name] = sources[name] = graph.input(name, shape, _dtype(tensor))
    for op in _needed(traced):
        if op.outputs[0].name not in values:
            results = reader.read(op, [values[tensor.name] for tensor in op.inputs])
            values |= {x.name: node for x, node in zip(op.outputs, results, strict=True)}
    found = {name: values[x.name] for name, x in zip(outputs, traced.outputs, strict=True)}
    return Program(sources, fused(graph, found))


def _needed(traced: Any) -> list[Any]:
    needed, kept = {tensor.op for tensor in traced.outputs}, []
    for op in reversed(traced.get_operations()):
        if op in needed:
            needed.update(tensor.op for tensor in op.inputs)
            kept.append(op)
    return kept[::-1]


def _dtype(tensor: Any) -> str:
    if tensor.dtype.name not in (FLOAT, INT, "int64", BOOL):
        raise Unsupported(f"the type {tensor.dtype.name}")
    return str(tensor.dtype.name)


def _known(node: Node) -> Any:
    """As a list or a number, which may hold sizes."""
    if node.value is None:
        raise Unsupported("a shape that depends on an event's values")
    return node.value.tolist()


class _Reader:
    """A method with the name of a TensorFlow operation takes it and its inputs."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def read(self, op: Any, inputs: list[Any]) -> Sequence[Node]:
        if op.type in UNCHANGED:
            return inputs
        if op.type in MAPS:
            return [self._map(MAPS[op.type], *inputs)]
        if op.type in FORMULAS:
            return [FORMULAS[op.type](self._map, *inputs)]
        if op.type in REDUCTIONS:
            return [self._reduced(op, *inputs)]
        if not hasattr(self, op.type):
            raise Unsupported(f"the operation {op.type}")
        results = getattr(self, op.type)(op, *inputs)
        return [results] if isinstance(results, Node) else results

    def Const(self, op: Any) -> Node:
        return self.graph.constant(tf.make_ndarray(op.get_attr("value")), _dtype(op.outputs[0]))

    def ReadVariableOp(self, op: Any, handle: Any) -> Node:
        value = tf.raw_ops.ReadVariableOp(resource=handle, dtype=op.outputs[0].dtype)
        return self.graph.constant(value.numpy(), _dtype(value))

    def Shape(self, op: Any, x: Node) -> Node:
        return self.graph.constant(np.array(x.shape, object), _dtype(op.outputs[0]))

    def Prod(self, op: Any, x: Node, axes: Node) -> Node:
        product = np.prod(np.array(_known(x), object), keepdims=op.get_attr("keep_dims"))
        if len(x.shape) != 1:
            raise Unsupported("the operation Prod")
        return self.graph.constant(product, x.dtype)

    def Cast(self, op: Any, x: Node) -> Node:
        return self._cast(x, _dtype(op.outputs[0]))

    def LeakyRelu(self, op: Any, x: Node) -> Node:
        return self._map("leaky", x, op.get_attr("alpha"))

    def Atan2(self, op: Any, y: Node, x: Node) -> Node:
        """ONNX has only atan, which is off by half a turn where x is negative."""
        f = self._map

        def is_negative(value: Node) -> Node:  # -0 too, whose inverse is -inf
            return f("less", f("add", value, f("div", 1, value)), 0)

        is_origin = f("and", f("equal", x, 0), f("equal", y, 0))
        angle = f("atan", f("where", is_origin, 0, f("div", y, x)))
        half_turn = f("where", is_negative(y), -np.pi, self.graph.constant(np.pi, FLOAT))
        return f("where", is_negative(x), f("add", angle, half_turn), angle)

    def Range(self, op: Any, start: Node, stop: Node, step: Node) -> Node:
        if start.is_known and stop.is_known and step.is_known:
            return self.graph.constant(np.arange(*map(_known, (start, stop, step))), start.dtype)
        places = self.graph.range(quotient(_known(stop) - _known(start), _known(step)))
        return self._map("add", self._map("mul", self._cast(places, start.dtype), step), start)

    def Fill(self, op: Any, shape: Node, value: Node) -> Node:
        return self.BroadcastTo(op, value, shape)

    def BroadcastTo(self, op: Any, x: Node, shape: Node) -> Node:
        return self.graph.broadcast(x, shape=tuple(_known(shape)))

    def ZerosLike(self, op: Any, x: Node) -> Node:
        return self.graph.broadcast(self.graph.constant(0, x.dtype), shape=x.shape)

    def OnesLike(self, op: Any, x: Node) -> Node:
        return self.graph.broadcast(self.graph.constant(1, x.dtype), shape=x.shape)

    def Tile(self, op: Any, x: Node, repeats: Node) -> Node:
        pairs = list(zip(_known(repeats), x.shape, strict=True))
        x = self._reshape(x, [length for _, own in pairs for length in (1, own)])
        x = self.graph.broadcast(x, shape=tuple(length for pair in pairs for length in pair))
        return self._reshape(x, map(math.prod, pairs))

    def Reshape(self, op: Any, x: Node, shape: Node) -> Node:
        lengths = _known(shape)
        rest = quotient(x.size, math.prod(length for length in lengths if length != -1) or 1)
        return self._reshape(x, [rest if length == -1 else length for length in lengths])

    def ExpandDims(self, op: Any, x: Node, axis: Node) -> Node:
        return self._expanded(x, axis.value.item() % (len(x.shape) + 1))

    def Squeeze(self, op: Any, x: Node) -> Node:
        if not (axes := op.get_attr("squeeze_dims")):
            raise Unsupported("a Squeeze without axes")
        return self._dropped(x, [axis % len(x.shape) for axis in axes])

    def Transpose(self, op: Any, x: Node, order: Node) -> Node:
        return self.graph.transpose(x, order=tuple(_known(order)))

    def ConcatV2(self, op: Any, *inputs: Node) -> Node:
        return self.graph.concat(*inputs[:-1], axis=_known(inputs[-1]) % len(inputs[0].shape))

    def Pack(self, op: Any, *parts: Node) -> Node:
        axis = op.get_attr("axis") % (len(parts[0].shape) + 1)
        return self.graph.concat(*(self._expanded(x, axis) for x in parts), axis=axis)

    def Unpack(self, op: Any, x: Node) -> list[Node]:
        axis = op.get_attr("axis") % len(x.shape)
        return [self._dropped(part, [axis]) for part in self._split(x, axis, [1] * len(op.outputs))]

    def Split(self, op: Any, axis: Node, x: Node) -> list[Node]:
        length = quotient(x.shape[_known(axis)], len(op.outputs))
        return self._split(x, _known(axis), [length] * len(op.outputs))

    def SplitV(self, op: Any, x: Node, lengths: Node, axis: Node) -> list[Node]:
        rest = x.shape[_known(axis)] - sum(_known(lengths)) - 1
        return self._split(x, _known(axis), [rest if n == -1 else n for n in _known(lengths)])

    def Pad(self, op: Any, x: Node, widths: Node, value: Node | None = None) -> Node:
        value = value or self.graph.constant(0, x.dtype)
        for axis, ends in enumerate(_known(widths)):
            shapes = (replaced(x.shape, axis, length) for length in ends)
            before, after = (self.graph.broadcast(value, shape=shape) for shape in shapes)
            x = self.graph.concat(before, x, after, axis=axis)
        return x

    PadV2 = Pad

    def StridedSlice(self, op: Any, x: Node, *bounds: Node) -> Node:
        names = ("begin", "end", "ellipsis", "new_axis", "shrink_axis")
        masks = [op.get_attr(f"{name}_mask") for name in names]
        entries, axis = list(zip(*map(_known, bounds), strict=True)), 0
        unnamed = len(x.shape) - len(entries) + masks[3].bit_count() + 1
        shape: list[Dim] = []
        for place, (start, stop, step) in enumerate(entries):
            from_first, to_last, is_rest, is_new, is_index = (mask >> place & 1 for mask in masks)
            if is_new:
                shape.append(1)
                continue
            if is_index:
                x = self._cut(x, axis, start, None if start == -1 else start + 1, 1)
            elif not is_rest:
                x = self._cut(
                    x, axis, None if from_first else start, None if to_last else stop, step
                )
            taken = unnamed if is_rest else 1
            shape += [] if is_index else x.shape[axis : axis + taken]
            axis += taken
        return self._reshape(x, [*shape, *x.shape[axis:]])

    def GatherV2(self, op: Any, table: Node, places: Node, axis: Node) -> Node:
        along, batch = _known(axis) % len(table.shape), op.get_attr("batch_dims")
        if not batch:
            return self.graph.gather(table, places, axis=along)
        if batch % len(places.shape) != along and batch != along:
            raise Unsupported("a gather with axes between its batch's and its own")
        rows = math.prod(table.shape[:along])
        first = self._map("mul", self.graph.range(rows), table.shape[along])
        first = self._reshape(first, [*table.shape[:along], *[1] * (len(places.shape) - along)])
        table = self._reshape(table, [rows * table.shape[along], *table.shape[along + 1 :]])
        return self.graph.gather(table, self._map("add", first, self._cast(places, INT)), axis=0)

    def GatherNd(self, op: Any, table: Node, places: Node) -> Node:
        depth = places.shape[-1]
        flat, *others = self._split(places, -1, [1] * depth)
        for length, place in zip(table.shape[1:], others, strict=False):
            flat = self._map("add", self._map("mul", flat, length), place)
        table = self._reshape(table, [math.prod(table.shape[:depth]), *table.shape[depth:]])
        return self.graph.gather(table, self._reshape(flat, flat.shape[:-1]), axis=0)

    def OneHot(self, op: Any, places: Node, depth: Node, on: Node, off: Node) -> Node:
        axis = op.get_attr("axis") % (len(places.shape) + 1)
        every = self._cast(self.graph.range(_known(depth)), places.dtype)
        every = self._reshape(every, [every.size, *[1] * (len(places.shape) - axis)])
        return self._map("where", self._map("equal", self._expanded(places, axis), every), on, off)

    def ArgMax(self, op: Any, x: Node, axis: Node) -> Node:
        along = _known(axis) % len(x.shape)
        places = self.graph.reduce(self._cast(x, FLOAT), function="argmax", axis=along)
        return self._cast(self._dropped(places, [along]), _dtype(op.outputs[0]))

    def ArgMin(self, op: Any, x: Node, axis: Node) -> Node:
        return self.ArgMax(op, self._map("mul", x, -1), axis)

    def TopKV2(self, op: Any, x: Node, count: Node) -> list[Node]:
        if not count.is_known or x.dtype != FLOAT:
            raise Unsupported("a top_k of integers, or of a varying number")
        places = self.graph.top_places(x, count=_known(count))
        return [self.graph.top_values(places), self._cast(places, _dtype(op.outputs[1]))]

    def Softmax(self, op: Any, x: Node) -> Node:
        return self.graph.rowwise(x, function="softmax")

    def LogSoftmax(self, op: Any, x: Node) -> Node:
        return self.graph.rowwise(x, function="log_softmax")

    def MatMul(self, op: Any, *factors: Node) -> Node:
        flags = ("transpose_a", "transpose_b") if op.type == "MatMul" else ("adj_x", "adj_y")
        pairs = zip(factors, map(op.get_attr, flags), strict=True)
        return self.graph.matmul(*(self._turned(x) if turn else x for x, turn in pairs))

    BatchMatMulV2 = BatchMatMulV3 = MatMul

    def Einsum(self, op: Any, *factors: Node) -> Node:
        equation = op.get_attr("equation").decode()
        *given, wanted = equation.replace("->", ",").split(",")
        letters = "".join(given) + wanted
        is_plain = len(given) == 2 and all(len(set(x)) == len(x) for x in given)
        if not is_plain or "." in letters or min(map(letters.count, letters)) < 2:
            raise Unsupported(f"the einsum {equation}")
        (a, b), shapes = given, factors[0].shape + factors[1].shape
        lengths = dict(zip(a + b, shapes, strict=True))
        batch, inner = (
            [x for x in a if x in b and (x in wanted) == kept] for kept in (True, False)
        )
        rows, columns = [x for x in a if x not in b], [x for x in b if x not in a]

        def grouped(x: Node, own: str, *groups: list[str]) -> Node:
            x = self.graph.transpose(
                x, order=tuple(own.index(n) for group in groups for n in group)
            )
            return self._reshape(x, [math.prod(map(lengths.__getitem__, g)) for g in groups])

        product = self.graph.matmul(
            grouped(factors[0], a, batch, rows, inner),
            grouped(factors[1], b, batch, inner, columns),
        )
        made = batch + rows + columns
        product = self._reshape(product, map(lengths.get, made))
        return self.graph.transpose(product, order=tuple(map(made.index, wanted)))

    def _map(self, function: str, *inputs: Any) -> Node:
        dtype = next(x.dtype for x in reversed(inputs) if isinstance(x, Node))
        nodes = [x if isinstance(x, Node) else self.graph.constant(x, dtype) for x in inputs]
        if function == "where" and dtype == BOOL:  # ONNX Runtime cannot select among flags
            flag, *options = nodes
            chosen = self._map("where", flag, *(self._cast(x, INT) for x in options))
            return self._cast(chosen, BOOL)
        if function in ("floordiv", "mod") and dtype == FLOAT:
            whole = self._map("floor", self._map("div", *nodes))
            rest = self._map("sub", nodes[0], self._map("mul", whole, nodes[1]))
            return rest if function == "mod" else whole
        return self.graph.map(*nodes, function=function)

    def _cast(self, x: Node, dtype: str) -> Node:
        return self.graph.map(x, function="cast", dtype=dtype)

    def _reduced(self, op: Any, x: Node, axes: Node) -> Node:
        along = sorted({axis % len(x.shape) for axis in np.ravel(_known(axes)).tolist()})
        result = self._cast(x, FLOAT) if x.dtype == BOOL else x
        for axis in reversed(along):
            result = self.graph.reduce(result, function=REDUCTIONS[op.type], axis=axis)
        result = self._cast(result, x.dtype)
        return result if op.get_attr("keep_dims") else self._dropped(result, along)

    def _reshape(self, x: Node, shape: Any) -> Node:
        return self.graph.reshape(x, shape=tuple(shape))

    def _expanded(self, x: Node, axis: int) -> Node:
        return self._reshape(x, [*x.shape[:axis], 1, *x.shape[axis:]])

    def _dropped(self, x: Node, axes: Sequence[int]) -> Node:
        return self._reshape(x, [n for axis, n in enumerate(x.shape) if axis not in axes])

    def _turned(self, x: Node) -> Node:
        *batch, rows, columns = range(len(x.shape))
        return self.graph.transpose(x, order=(*batch, columns, rows))

    def _split(self, x: Node, axis: int, lengths: Sequence[Dim]) -> list[Node]:
        return [
            self.graph.slice(x, axis=axis % len(x.shape), start=sum(lengths[:i]), length=length)
            for i, length in enumerate(lengths)
        ]

    def _cut(self, x: Node, axis: int, start: Dim, stop: Dim, step: Dim) -> Node:
        """`x[start:stop:step]` on one axis."""
        length = x.shape[axis]
        if not any(isinstance(n, Size) for n in (length, start, stop, step)):
            places = range(length)[start:stop:step]
            if step != 1:
                return self.graph.gather(x, self.graph.constant(places, INT), axis=axis)
            return self.graph.slice(x, axis=axis, start=places.start, length=len(places))
        ends = start or 0, length if stop is None else stop
        start, stop = (n if at_least(n, 0) else n + length for n in ends)
        if step != 1:
            raise Unsupported("a slice of the objects in steps")
        return self.graph.slice(x, axis=axis, start=start, length=stop - start)
