"""One nest of loops that stores a formula, as the text of a function."""

import numpy as np

from cpt_tf.graphs.c.views import (
    COUNTING,
    TYPES,
    Formula,
    Value,
    View,
    merged_axes,
    spelt,
    views_in,
)
from cpt_tf.graphs.sizes import Dims

# Choices are made without branches, or compilers would not vectorise their loops.
FUNCTIONS = {
    "add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}", "div": "{0} / {1}",
    "less": "{0} < {1}", "less_equal": "{0} <= {1}", "equal": "{0} == {1}",
    "and": "{0} & {1}", "or": "{0} | {1}", "not": "!{0}", "sign": "({0} > 0) - ({0} < 0)",
    "max": "{0} > {1} ? {0} : {1}", "min": "{0} < {1} ? {0} : {1}", "abs": "{0} < 0 ? -{0} : {0}",
    "where": "{0} ? {1} : {2}", "mod": "tops_modulo({0}, {1})",
    "floordiv": "{1} ? ({0} - tops_modulo({0}, {1})) / {1} : 0",
}  # fmt: skip
FLOAT_FUNCTIONS = FUNCTIONS | {
    **{name: name + "f({0})" for name in ("floor", "sqrt", "log", "sin", "cos", "atan", "erf")},
    **{name: f"tops_{name}({{0}})" for name in ("exp", "tanh", "sigmoid", "softplus")},
    "abs": "fabsf({0})", "pow": "powf({0}, {1})", "where": "tops_pick({0}, {1}, {2})",
    "max": "tops_pick({0} < {1}, {1}, {0})", "min": "tops_pick({1} < {0}, {1}, {0})",
    "leaky": "tops_pick({0} > 0, {0}, {0} * {1})",
}  # fmt: skip
# How each reduction starts and goes on. Integers start from the ends of their range.
REDUCTIONS = {
    "sum": (0, "{0} + {1}"),
    "max": (-np.inf, FUNCTIONS["max"]),
    "min": (np.inf, FUNCTIONS["min"]),
}


def literal(value: float, dtype: str) -> str:
    if dtype != "float32":
        most = 2**63 - 1 if dtype == "int64" else 2**31 - 1
        return str(int(max(-most, min(value, most))))
    if np.isfinite(value):
        return f"{np.float32(value)!s}f"
    return "NAN" if np.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def loop(target: View, value: Value, shape: Dims, reduction: str | None) -> tuple[str, list[View]]:
    """The function from its parameters on, and the views to call it with, after `n`.

    A reduction's target is a whole buffer, with a stride of 0 on the axis that it reduces.
    """
    views = list(dict.fromkeys([target, *views_in(value)]))
    loops = merged_axes(shape, [view.strides for view in views])
    arguments = [view for view in views if view.buffer is not COUNTING]
    names: dict[Value, str] = {}
    lines: list[str] = []

    def element(view: View) -> str:
        steps = [steps[views.index(view)] for _, steps in loops]
        terms = [f"i{i}" if s == 1 else f"i{i} * {spelt(s)}" for i, s in enumerate(steps) if s != 0]
        if view.buffer is COUNTING:
            return f"(int32_t)({' + '.join([*terms, spelt(view.offset)])})"
        return f"a{arguments.index(view)}[{' + '.join(terms) or 0}]"

    def named(value: Value) -> str:
        if value not in names:
            if isinstance(value, Formula):
                dtype, text = value.dtype, value.text.format(*map(named, value.terms))
            else:
                dtype, text = value.buffer.dtype, element(value)
            names[value] = f"x{len(names)}"
            lines.append(f"  const {TYPES[dtype]} {names[value]} = {text};")
        return names[value]

    result, opening = named(value), []
    if reduction:
        start, text = REDUCTIONS[reduction]
        result, size = text.format(element(target), result), spelt(target.buffer.size)
        opening = [
            f"for (long i = 0; i < {size}; i++) a0[i] = {literal(start, target.buffer.dtype)};"
        ]
    heads = [f"for (long i{i} = 0; i{i} < {spelt(n)}; i{i}++)" for i, (n, _) in enumerate(loops)]
    body = [*opening, " ".join([*heads, "{"]), *lines, f"  {element(target)} = {result};", "}"]
    parameters = "".join(
        f", {'const ' * bool(i)}{TYPES[view.buffer.dtype]} *__restrict a{i}"
        for i, view in enumerate(arguments)
    )
    return f"(long n{parameters}) {{\n  " + "\n  ".join(body) + "\n}\n", arguments
