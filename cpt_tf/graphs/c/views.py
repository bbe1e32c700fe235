"""Tensors in C: strided views of buffers, and formulas of such views that are yet to be run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cpt_tf.graphs.shapes import size_of
from cpt_tf.graphs.sizes import Dim, Dims, Size, terms_of

TYPES = {"float32": "float", "int32": "int32_t", "bool": "int32_t", "int64": "int64_t"}


@dataclass(eq=False)
class Buffer:
    """Memory for `size` elements. `address` is a C expression, or None for the workspace."""

    dtype: str
    size: Dim
    address: str | None = None


# 0, 1, 2 and so on. Each element is its own index, so it needs no memory.
COUNTING = Buffer("int32", size=0, address="")


class View(NamedTuple):
    """A tensor whose element `[i, j]` is `buffer[offset + i * strides[0] + j * strides[1]]`."""

    buffer: Buffer
    offset: Dim
    strides: Dims


class Formula(NamedTuple):
    """A C expression, with `{0}` and so on for terms that are views or other formulas."""

    text: str
    dtype: str
    terms: tuple[View | Formula, ...] = ()


Value = View | Formula


class Loop(NamedTuple):
    """A `for` loop, and how far each of several views moves in one of its turns."""

    length: Dim
    steps: list[Dim]


def dense_view(shape: Dims, dtype: str, address: str | None = None) -> View:
    """The whole of a new buffer."""
    return View(Buffer(dtype, size_of(shape), address), offset=0, strides=dense_strides(shape))


def views_in(value: Value) -> Iterator[View]:
    if isinstance(value, View):
        yield value
    else:
        for term in value.terms:
            yield from views_in(term)


def with_views(value: Value, change: Callable[[View], View]) -> Value:
    """The value with each of its views changed."""
    if isinstance(value, View):
        return change(value)
    return value._replace(terms=tuple(with_views(term, change) for term in value.terms))


def dense_strides(shape: Dims) -> Dims:
    """Those of elements in order and without gaps. An axis of length 1 has the stride 0."""
    return tuple(
        0 if length == 1 else size_of(shape[axis + 1 :]) for axis, length in enumerate(shape)
    )


def broadcast_strides(strides: Dims, rank: int) -> Dims:
    """With leading axes along which the view does not move."""
    return (0,) * (rank - len(strides)) + strides


def reshaped(strides: Dims, shape: Dims, target: Dims) -> Dims | None:
    """The strides that show the same elements in the shape `target`, or None if none do."""
    # From the last axis on, the target's axes must divide up each run of evenly spaced elements.
    runs = fewest_loops(shape, [strides])
    from_last_axis: list[Dim] = []
    covered: Dim = 1
    for length in reversed(target):
        if length == 1 or not runs:
            from_last_axis.append(0)
        else:
            from_last_axis.append(runs[-1].steps[0] * covered)
        covered = covered * length
        if runs and covered == runs[-1].length:
            runs.pop()
            covered = 1
    return None if runs else tuple(reversed(from_last_axis))


def fewest_loops(shape: Dims, strides_of_views: Sequence[Dims]) -> list[Loop]:
    """Nested loops that cover a shape. Two axes share one if every view runs on evenly."""
    loops: list[Loop] = []
    for axis, length in enumerate(shape):
        if length == 1:
            continue
        steps = [strides[axis] for strides in strides_of_views]
        if loops and loops[-1].steps == [step * length for step in steps]:
            loops[-1] = Loop(loops[-1].length * length, steps)
        else:
            loops.append(Loop(length, steps))
    return loops


def size_in_c(size: Dim) -> str:
    """A C expression, in which `n` is the number of objects."""
    if not isinstance(size, Size):
        return str(size)
    terms = []
    for powers, factor in terms_of(size).items():
        factors = ["n"] * powers.objects
        if factor != 1 or not factors:
            factors.insert(0, str(factor))
        terms.append(" * ".join(factors))
    return terms[0] if len(terms) == 1 else f"({' + '.join(terms)})"
