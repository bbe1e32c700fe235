"""Nodes as an ONNX model, in as few of its stock operations as will do.

One event's time goes on launching operations. So a reshape is only written once an operation
cannot take a tensor in any shape that it already has.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import onnx
from onnx import helper

from cpt_tf.graphs.nodes import FLOAT, Node, replaced, same_axis, users_of
from cpt_tf.graphs.sizes import EVENTS, OBJECTS, Dim, Dims, Size, Unsupported, terms_of, value_of
from cpt_tf.graphs.tracing import Program

# ONNX Runtime has had both since 1.13.
OPSET, IR_VERSION = 17, 8
LONG = "int64"
NAMES = {
    "less_equal": "LessOrEqual", "softmax": "Softmax", "log_softmax": "LogSoftmax",
    "reduce_sum": "ReduceSum", "reduce_mean": "ReduceMean", "reduce_max": "ReduceMax",
    "reduce_min": "ReduceMin", "reduce_argmax": "ArgMax",
}  # fmt: skip
AXES = {EVENTS: "events", OBJECTS: "objects"}
# In a Reshape, "as the input's length on this axis" and "whatever is left".
SAME, REST = 0, -1


def to_onnx(program: Program, padding: int | None = None) -> onnx.ModelProto:
    """With `padding`, inputs without any object get one, which has that value throughout."""
    writer = _Writer(program, padding)
    inputs, outputs = (
        [
            helper.make_tensor_value_info(name, _type(x.dtype), [_axis(n) for n in x.shape])
            for name, x in nodes.items()
        ]
        for nodes in program
    )
    constants = [onnx.numpy_helper.from_array(x, name) for name, x in writer.numbers.items()]
    graph = helper.make_graph(writer.steps, "cpt_tf", inputs, outputs, constants)
    opsets = [helper.make_opsetid("", OPSET)]
    return helper.make_model(
        graph, opset_imports=opsets, ir_version=IR_VERSION, producer_name="cpt-tf"
    )


class _Writer:
    """The method named as an operation writes it, and returns the tensor and its shape."""

    def __init__(self, program: Program, padding: int | None) -> None:
        self.steps: list[onnx.NodeProto] = []
        self.makers: dict[str, onnx.NodeProto] = {}
        self.numbers: dict[str, np.ndarray] = {}
        self.made: dict[Any, Any] = {}
        self.forms: dict[Node, dict[Dims, str]] = {}  # each node's tensors, by shape
        self.users = users_of(program.outputs.values())
        self.example = next(name for name, x in program.inputs.items() if len(x.shape) == 2)
        self.objects = given = self.add("Shape", self.example, start=1)
        if padding is not None:
            self.objects = self.add("Max", given, self.longs(1))
        for name, node in program.inputs.items():
            if padding is not None and len(node.shape) == 2:
                spare = self.add("Sub", self.objects, given)
                shape = self.add("Concat", self.longs(node.shape[0]), spare, axis=0)
                filler = self.add("Expand", self.constant(padding, node.dtype), shape)
                name = self.add("Concat", name, filler, axis=1)
            self.forms[node] = {node.shape: name}
        for node in self.users:
            self._write(node)
        outputs = {}
        for name, node in program.outputs.items():
            tensor = self.shaped(node)
            if padding is not None and node.shape[1:2] == (OBJECTS,):
                tensor = self.add("Slice", tensor, self.longs(0), given, self.longs(1))
            outputs[name] = tensor
        self._name_outputs(outputs)
        self._drop_unused(set(outputs))

    def _write(self, node: Node) -> None:
        if node.op == "reshape":
            self.forms[node] = self.forms[node.inputs[0]]
        elif node.op == "constant":
            self.forms[node] = {}
        elif node.op != "input":
            name, shape = getattr(self, node.op)(node, *node.inputs)
            self.forms[node] = {shape: name}

    def _name_outputs(self, outputs: dict[str, str]) -> None:
        """A step's tensor takes its output's name. Any other needs a copy."""
        renamed: dict[str, str] = {}
        for name, tensor in outputs.items():
            if tensor in renamed or not tensor.startswith("/step"):
                self.steps.append(helper.make_node("Identity", [tensor], [name]))
            else:
                renamed[tensor] = name
        for step in self.steps:
            for names in (step.input, step.output):
                names[:] = [renamed.get(name, name) for name in names]

    def _drop_unused(self, needed: set[str]) -> None:
        for step in reversed(self.steps):
            if needed.intersection(step.output):
                needed.update(step.input)
        self.steps = [step for step in self.steps if needed.intersection(step.output)]
        self.numbers = {name: x for name, x in self.numbers.items() if name in needed}

    def add(self, op: str, *inputs: str, results: int = 0, **settings: Any) -> Any:
        """One step, unless it is there already. With `results`, a list of that many tensors."""
        key = op, inputs, results, str(settings)
        if key not in self.made:
            self.made[key] = names = [f"/step{len(self.steps)}.{i}" for i in range(results or 1)]
            self.steps.append(helper.make_node(op, inputs, names, **settings))
            self.makers[names[0]] = self.steps[-1]
        return self.made[key] if results else self.made[key][0]

    def constant(self, value: Any, dtype: str) -> str:
        array = np.asarray(value, dtype)
        key = dtype, array.shape, array.tobytes()
        if key not in self.made:
            self.made[key] = f"/constant{len(self.numbers)}"
            self.numbers[self.made[key]] = array
        return self.made[key]

    def longs(self, *sizes: Dim) -> str:
        if not any(isinstance(size, Size) for size in sizes):
            return self.constant(sizes, LONG)
        if len(sizes) > 1:
            return self.add("Concat", *(self.longs(size) for size in sizes), axis=0)
        total = None
        for (a, b), factor in terms_of(sizes[0]).items():
            parts = [self.add("Shape", self.example, end=1)] * a + [self.objects] * b
            term, *others = parts + [self.longs(factor)] * (factor != 1 or not parts)
            for other in others:
                term = self.add("Mul", term, other)
            total = self.add("Add", total, term) if total else term
        return str(total)

    def shaped(self, node: Node, shape: Dims | None = None) -> str:
        """The node's tensor in this shape; by default, its own."""
        shape, forms = node.shape if shape is None else shape, self.forms[node]
        if node.is_known:
            return self.constant(node.value.reshape(shape), node.dtype)
        if not forms:
            sizes = self.longs(*node.value.flat)
            forms[(node.size,)] = self.add("Cast", sizes, to=_type(node.dtype))
        if shape not in forms:
            own, name = next(iter(forms.items()))
            forms[shape] = self.reshaped(name, own, shape)
        return forms[shape]

    def reshaped(self, name: str, own: Dims, shape: Dims) -> str:
        target = [
            n if not isinstance(n, Size) else SAME if own[axis : axis + 1] == (n,) else REST
            for axis, n in enumerate(shape)
        ]
        # Without events, what is left beside their axis could be any length.
        kept = [n for n, code in zip(shape, target, strict=True) if code != REST]
        may_be_empty = value_of(math.prod(kept), objects=1, events=0) == 0
        if target.count(REST) > 1 or (REST in target and may_be_empty):
            return self.add("Reshape", name, self.longs(*shape), allowzero=1)
        return self.add("Reshape", name, self.longs(*target))

    def along(self, node: Node, axis: int) -> tuple[str, Dims, int]:
        """A tensor of the node that has this axis whole, its shape, and where the axis is."""
        for shape in sorted(self.forms[node], key=node.shape.__ne__):
            if (place := same_axis(node.shape, axis, shape)) is not None:
                return self.shaped(node, shape), shape, place
        return self.shaped(node), node.shape, axis

    def rows(self, node: Node) -> tuple[str, Dims]:
        """Likewise for the last axis, which stays last."""
        shape = next((s for s in self.forms[node] if s[-1:] == node.shape[-1:]), node.shape)
        return self.shaped(node, shape), shape

    def cost(self, inputs: Sequence[Node], shapes: Sequence[Dims]) -> int:
        """How many reshapes it would take to have the inputs in the first of these shapes."""
        pairs = set(zip(inputs, shapes, strict=False))
        return sum(not x.is_known and shape not in self.forms[x] for x, shape in pairs)

    def map(self, node: Node, *inputs: Node) -> tuple[str, Dims]:
        # Of equals, flat rows are best: the next dense layer wants them.
        options = sorted(self._layouts(node), key=lambda shapes: shapes[-1] != _flat(node.shape))
        *shapes, shape = min(options, key=partial(self.cost, inputs))
        names = list(map(self.shaped, inputs, shapes))
        if node.kind == "cast":
            return self.add("Cast", *names, to=_type(node.dtype)), shape
        if node.kind == "leaky":
            return self.add("LeakyRelu", names[0], alpha=inputs[1].value.item()), shape
        if node.kind in ("max", "min") and node.dtype == FLOAT and inputs[1].shape == ():
            return self._clip(node.kind, names[0], self.shaped(inputs[1])), shape
        if node.kind == "floordiv":  # Div rounds towards zero
            whole = self.add("Sub", names[0], self.add("Mod", *names))
            return self.add("Div", whole, names[1]), shape
        return self.add(NAMES.get(node.kind, node.kind.title()), *names), shape

    def _clip(self, kind: str, name: str, bound: str) -> str:
        """Clip is the quicker, and can do both at once."""
        maker = self.makers.get(name)
        if kind == "max" and maker and maker.op_type == "Clip" and not maker.input[1]:
            low, high = (self.numbers.get(x) for x in (bound, maker.input[2]))
            if low is not None and high is not None and low <= high:
                return self.add("Clip", maker.input[0], bound, maker.input[2])
        return self.add("Clip", name, *([bound] if kind == "max" else ["", bound]))

    def _layouts(self, node: Node) -> Iterator[list[Dims]]:
        """Shapes for the inputs and the result, in which they broadcast as in their own."""
        yield [*(x.shape for x in node.inputs), node.shape]
        whole = [shape for x in node.inputs if x.size == node.size for shape in self.forms[x]]
        for shape in [*whole, (*node.shape, 1), _flat(node.shape)]:
            shapes = [_regrouped(x.shape, node.shape, shape) for x in node.inputs]
            if None not in shapes:
                yield [*shapes, shape]  # type: ignore[list-item]

    def broadcast(self, node: Node, x: Node) -> tuple[str, Dims]:
        own = (1,) * (len(node.shape) - len(x.shape)) + x.shape
        target = [1 if n == had else n for n, had in zip(node.shape, own, strict=True)]
        return self.add("Expand", self.shaped(x), self.longs(*target)), node.shape

    def range(self, node: Node) -> tuple[str, Dims]:
        # In int64, or ONNX Runtime mixes the types up once a user has fixed the inputs' sizes.
        start, step = (self.constant(n, LONG) for n in (0, 1))
        places = self.add("Range", start, self.add("Squeeze", self.longs(node.size)), step)
        return self.add("Cast", places, to=_type(node.dtype)), node.shape

    def transpose(self, node: Node, x: Node) -> tuple[str, Dims]:
        return self.add("Transpose", self.shaped(x), perm=node.settings["order"]), node.shape

    def slice(self, node: Node, x: Node) -> tuple[str, Dims]:
        """The slices of one tensor are one Split, where they can be."""
        axis, start, length = node.settings.values()
        name, shape, place = self.along(x, axis)
        siblings = [
            (user.settings["start"], user.settings["start"] + user.settings["length"])
            for user in self.users[x]
            if user.op == "slice" and user.inputs[0] is x and user.settings["axis"] == axis
        ]
        cuts, result = {0, shape[place]}.union(*siblings), replaced(shape, place, length)
        if len(siblings) > 1 and not any(isinstance(cut, Size) for cut in cuts):
            pieces = list(pairwise(sorted(cuts)))
            if (start, start + length) in pieces:
                lengths = self.longs(*(stop - first for first, stop in pieces))
                parts = self.add("Split", name, lengths, axis=place, results=len(pieces))
                return parts[pieces.index((start, start + length))], result
        return self.add("Slice", name, *map(self.longs, (start, start + length, place))), result

    def concat(self, node: Node, *parts: Node) -> tuple[str, Dims]:
        axis = node.settings["axis"]
        frames = [(node.shape, axis)] + [
            (shape, place)
            for x in parts
            for shape in self.forms[x]
            if (place := same_axis(x.shape, axis, shape)) is not None
        ]
        options = (
            [*(replaced(shape, place, x.shape[axis]) for x in (*parts, node)), (place,)]
            for shape, place in frames
        )
        best = min(options, key=partial(self.cost, parts))
        *shapes, result, (place,) = best
        if all(x.shape[axis] == 1 for x in parts) and len(node.shape) > 1:
            # A stack can also be joined along an axis that its parts already have.
            is_last = axis == len(node.shape) - 1
            own, joint = replaced(parts[0].shape, axis), axis - is_last
            whole = replaced(own, joint, own[joint] * len(parts))
            cost = self.cost(parts, [own] * len(parts))
            if cost + 2 * is_last < self.cost(parts, best):
                name = self.add("Concat", *(self.shaped(x, own) for x in parts), axis=joint)
                if not is_last:
                    return name, whole
                name = self.reshaped(name, whole, (*own[:-1], len(parts), own[-1]))
                order = [*range(joint), axis, joint]
                return self.add("Transpose", name, perm=order), node.shape
        return self.add("Concat", *map(self.shaped, parts, shapes), axis=place), result

    def gather(self, node: Node, table: Node, places: Node) -> tuple[str, Dims]:
        names = self.shaped(table), self.shaped(places)
        return self.add("Gather", *names, axis=node.settings["axis"]), node.shape

    def reduce(self, node: Node, x: Node) -> tuple[str, Dims]:
        name, shape, place = self.along(x, node.settings["axis"])
        dropped = replaced(shape, place)
        keep = not all(user.op == "reshape" and user.shape == dropped for user in self.users[node])
        op, result = NAMES[node.kind], replaced(shape, place, 1) if keep else dropped
        if op == "ArgMax":
            places = self.add(op, name, axis=place, keepdims=keep)
            return self.add("Cast", places, to=_type(node.dtype)), result
        if op == "ReduceSum":
            return self.add(op, name, self.longs(place), keepdims=keep), result
        return self.add(op, name, axes=[place], keepdims=keep), result

    def matmul(self, node: Node, a: Node, b: Node) -> tuple[str, Dims]:
        return self.add("MatMul", self.shaped(a), self.shaped(b)), node.shape

    def dense(self, node: Node, x: Node, kernel: Node, bias: Node) -> tuple[str, Dims]:
        """Gemm adds the bias too, but takes only flat rows."""
        flat, has_bias = (math.prod(x.shape[:-1]),), bool(bias.value.any())
        shapes = [*self.forms[x], x.shape, (*flat, x.shape[-1])]

        def cost(rows: Dims) -> float:
            return self.cost([x], [(*rows, x.shape[-1])]) + 1.5 * (has_bias and rows != flat)

        rows = min((s[:-1] for s in shapes if s[-1:] == x.shape[-1:]), key=cost)
        names = self.shaped(x, (*rows, x.shape[-1])), self.shaped(kernel)
        if has_bias and rows == flat:
            return self.add("Gemm", *names, self.shaped(bias)), (*rows, node.shape[-1])
        product = self.add("MatMul", *names)
        product = self.add("Add", product, self.shaped(bias)) if has_bias else product
        return product, (*rows, node.shape[-1])

    def rowwise(self, node: Node, x: Node) -> tuple[str, Dims]:
        name, shape = self.rows(x)
        if node.kind != "norm":
            return self.add(NAMES[node.kind], name, axis=-1), shape
        if isinstance(shape[-1], Size):
            raise Unsupported("a normalisation over the objects")
        # The offset may be left out, but older runtimes then crash.
        scale, offset = (self.constant(np.full(shape[-1], x), FLOAT) for x in (1, 0))
        epsilon = node.settings["epsilon"]
        return self.add("LayerNormalization", name, scale, offset, epsilon=epsilon), shape

    def top_places(self, node: Node, x: Node) -> tuple[str, Dims]:
        return self.add("Cast", self._top(node)[1], to=_type(node.dtype)), node.shape

    def top_values(self, node: Node, places: Node) -> tuple[str, Dims]:
        return self._top(places)[0], node.shape

    def _top(self, node: Node) -> list[str]:
        return self.add("TopK", self.shaped(node.inputs[0]), self.longs(node.shape[-1]), results=2)


def _flat(shape: Dims) -> Dims:
    is_wide = len(shape) > 2 and not isinstance(shape[-1], Size) and shape[-1] >= 16
    return (math.prod(shape[:-1]), shape[-1]) if is_wide else shape


def _regrouped(own: Dims, whole: Dims, target: Dims) -> Dims | None:
    """The shape that broadcasts to `target` as `own` does to `whole`, if there is one."""
    if math.prod(own) in (1, math.prod(whole)):
        return target if math.prod(own) != 1 or math.prod(whole) == 1 else ()
    own = (1,) * (len(whole) - len(own)) + own
    axes = [(n, had != 1) for n, had in zip(whole, own, strict=True) if n != 1]
    shape = []
    for length in target:
        covered, kinds = 1, set[bool]()
        while covered != length and axes:
            n, is_present = axes.pop(0)
            covered, kinds = covered * n, kinds | {is_present}
        if covered != length or len(kinds) > 1:
            return None
        shape.append(length if True in kinds else 1)
    return tuple(shape)


def _type(dtype: str) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))


def _axis(length: Dim) -> str | int | None:
    return AXES.get(length) if isinstance(length, Size) else length
