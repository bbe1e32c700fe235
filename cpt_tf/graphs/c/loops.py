"""One nest of loops that stores a formula, as the text of a function."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cpt_tf.graphs.c.views import (
    COUNTING,
    TYPES,
    Formula,
    Value,
    View,
    fewest_loops,
    size_in_c,
    views_in,
)
from cpt_tf.graphs.nodes import FLOAT, INT, LONG
from cpt_tf.graphs.sizes import Dim, Dims

# `nodes.FUNCTIONS` in C, for results that are integers or flags.
FUNCTIONS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "mod": "tops_modulo({0}, {1})",
    "floordiv": "{1} ? ({0} - tops_modulo({0}, {1})) / {1} : 0",
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "equal": "{0} == {1}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "not": "!{0}",
    "sign": "({0} > 0) - ({0} < 0)",
    "max": "{0} > {1} ? {0} : {1}",
    "min": "{0} < {1} ? {0} : {1}",
    "abs": "{0} < 0 ? -{0} : {0}",
    "where": "{0} ? {1} : {2}",
}
# For floats. `tops_pick` chooses without a branch, or compilers would not vectorise the loop.
FLOAT_FUNCTIONS = FUNCTIONS | {
    "abs": "fabsf({0})",
    "floor": "floorf({0})",
    "sqrt": "sqrtf({0})",
    "pow": "powf({0}, {1})",
    "log": "logf({0})",
    "sin": "sinf({0})",
    "cos": "cosf({0})",
    "atan": "atanf({0})",
    "erf": "erff({0})",
    "exp": "tops_exp({0})",
    "tanh": "tops_tanh({0})",
    "sigmoid": "tops_sigmoid({0})",
    "softplus": "tops_softplus({0})",
    "where": "tops_pick({0}, {1}, {2})",
    "max": "tops_pick({0} < {1}, {1}, {0})",
    "min": "tops_pick({1} < {0}, {1}, {0})",
    "leaky": "tops_pick({0} > 0, {0}, {0} * {1})",
}
# How each reduction starts and goes on. Integers start from the ends of their range.
REDUCTIONS = {
    "sum": (0, FUNCTIONS["add"]),
    "max": (-np.inf, FUNCTIONS["max"]),
    "min": (np.inf, FUNCTIONS["min"]),
}
LARGEST_INTEGER = {INT: 2**31 - 1, LONG: 2**63 - 1}


class LoopFunction(NamedTuple):
    """A C function's text from its parameters on, and the views to call it with, after `n`."""

    text: str
    arguments: list[View]


def literal(value: float, dtype: str) -> str:
    """A number in C. An integer is clipped to its type's range."""
    if dtype != FLOAT:
        largest = LARGEST_INTEGER.get(dtype, LARGEST_INTEGER[INT])
        return str(int(max(-largest, min(value, largest))))
    if np.isfinite(value):
        return f"{np.float32(value)!s}f"
    if np.isnan(value):
        return "NAN"
    return "INFINITY" if value > 0 else "-INFINITY"


def loop_heads(lengths: Iterable[Dim]) -> list[str]:
    """The `for (...)` of nested loops, whose counters are `i0`, `i1` and so on."""
    return [
        f"for (long i{depth} = 0; i{depth} < {size_in_c(length)}; i{depth}++)"
        for depth, length in enumerate(lengths)
    ]


def loop_function(target: View, value: Value, shape: Dims, reduction: str | None) -> LoopFunction:
    """Write the function that stores a value of this shape in `target`.

    A reduction's target is a whole buffer, with a stride of 0 on the axis that it reduces.
    """
    body = _LoopBody(target, value, shape)
    result = body.variable(value)
    lines = []
    if reduction:
        start, update = REDUCTIONS[reduction]
        size = size_in_c(target.buffer.size)
        first_value = literal(start, target.buffer.dtype)
        lines.append(f"for (long i = 0; i < {size}; i++) a0[i] = {first_value};")
        result = update.format(body.element(target), result)
    lines.append(" ".join([*loop_heads(loop.length for loop in body.loops), "{"]))
    lines += body.definitions
    lines.append(f"  {body.element(target)} = {result};")
    lines.append("}")

    parameters = ["long n"]
    for index, view in enumerate(body.arguments):
        qualifier = "" if view == target else "const "
        parameters.append(f"{qualifier}{TYPES[view.buffer.dtype]} *__restrict a{index}")
    text = f"({', '.join(parameters)}) {{\n{indented(lines)}\n}}\n"
    return LoopFunction(text, body.arguments)


def indented(lines: Iterable[str]) -> str:
    return "\n".join(f"  {line}" for line in lines)


class _LoopBody:
    """The inside of the loops. Its arguments are `a0`, `a1`, ..., of which the target is first."""

    def __init__(self, target: View, value: Value, shape: Dims) -> None:
        self.views = list(dict.fromkeys([target, *views_in(value)]))
        self.arguments = [view for view in self.views if view.buffer is not COUNTING]
        self.loops = fewest_loops(shape, [view.strides for view in self.views])
        self.definitions: list[str] = []
        self._variables: dict[Value, str] = {}

    def element(self, view: View) -> str:
        """The view's element in the current turn of the loops."""
        view_index = self.views.index(view)
        terms = []
        for depth, loop in enumerate(self.loops):
            step = loop.steps[view_index]
            if step == 1:
                terms.append(f"i{depth}")
            elif step != 0:
                terms.append(f"i{depth} * {size_in_c(step)}")
        if view.buffer is COUNTING:
            return f"(int32_t)({' + '.join([*terms, size_in_c(view.offset)])})"
        position = " + ".join(terms) if terms else "0"
        return f"a{self.arguments.index(view)}[{position}]"

    def variable(self, value: Value) -> str:
        """The name of a variable with this value, which is defined the first time."""
        if value not in self._variables:
            if isinstance(value, Formula):
                dtype = value.dtype
                expression = value.text.format(*(self.variable(term) for term in value.terms))
            else:
                dtype = value.buffer.dtype
                expression = self.element(value)
            name = f"x{len(self._variables)}"
            self._variables[value] = name
            self.definitions.append(f"  const {TYPES[dtype]} {name} = {expression};")
        return self._variables[value]
