"""Tensors in C: strided views of buffers, and formulas of such views that are yet to be run."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cpt_tf.graphs.sizes import Dim, Dims, Size, terms_of

TYPES = {"float32": "float", "int32": "int32_t", "bool": "int32_t", "int64": "int64_t"}


@dataclass(eq=False)
class Buffer:
    """With no `address`, it gets a place in the workspace."""

    dtype: str
    size: Dim
    address: str | None = None


# Holds at each place that place's number, so it needs no memory.
COUNTING = Buffer("int32", 0, "")


class View(NamedTuple):
    buffer: Buffer
    offset: Dim
    strides: Dims


class Formula(NamedTuple):
    """A C expression, with `{0}` and so on for terms that are views or other formulas."""

    text: str
    dtype: str
    terms: tuple["View | Formula", ...] = ()


Value = View | Formula


def views_in(value: Value) -> Iterator[View]:
    if isinstance(value, View):
        yield value
    else:
        for term in value.terms:
            yield from views_in(term)


def with_views(value: Value, change: Callable[[View], View]) -> Value:
    if isinstance(value, View):
        return change(value)
    return value._replace(terms=tuple(with_views(term, change) for term in value.terms))


def dense_strides(shape: Dims) -> Dims:
    return tuple(0 if n == 1 else math.prod(shape[axis + 1 :]) for axis, n in enumerate(shape))


def reshaped(strides: Dims, shape: Dims, target: Dims) -> Dims | None:
    """The strides that show the same elements in the shape `target`, if any do."""
    runs = [(length, steps[0]) for length, steps in merged_axes(shape, [strides])]
    found, covered = [], 1
    for length in reversed(target):
        found.append(0 if length == 1 or not runs else runs[-1][1] * covered)
        covered *= length
        if runs and covered == runs[-1][0]:
            runs, covered = runs[:-1], 1
    return None if runs else tuple(reversed(found))


def merged_axes(shape: Dims, strides: Sequence[Dims]) -> list[tuple[Dim, list[Dim]]]:
    """The fewest loops that cover `shape`: each one's length, and its step in each view."""
    loops: list[tuple[Dim, list[Dim]]] = []
    for axis, length in enumerate(shape):
        steps = [own[axis] for own in strides]
        if loops and length != 1 and loops[-1][1] == [step * length for step in steps]:
            loops[-1] = loops[-1][0] * length, steps
        elif length != 1:
            loops.append((length, steps))
    return loops


def spelt(size: Dim) -> str:
    """In C, where `n` is the number of objects."""
    if not isinstance(size, Size):
        return str(size)
    terms = [
        " * ".join([str(factor)] * (factor != 1 or not power) + ["n"] * power)
        for (_, power), factor in terms_of(size).items()
    ]
    return terms[0] if len(terms) == 1 else f"({' + '.join(terms)})"
