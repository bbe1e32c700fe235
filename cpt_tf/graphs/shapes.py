"""Arithmetic on shapes whose lengths may vary with the numbers of events and objects."""

import math
from collections.abc import Iterable
from itertools import zip_longest

from cpt_tf.graphs.sizes import Dim, Dims, Unsupported


def size_of(shape: Iterable[Dim]) -> Dim:
    """The number of elements."""
    return math.prod(shape)


def broadcast_shape(*shapes: Dims) -> Dims:
    """The shape that NumPy's broadcasting would give."""
    from_last_axis = []
    for lengths in zip_longest(*map(reversed, shapes), fillvalue=1):
        distinct = set(lengths) - {1}
        if len(distinct) > 1:
            raise Unsupported("shapes that fit only for some numbers of objects")
        from_last_axis.append(distinct.pop() if distinct else 1)
    return tuple(reversed(from_last_axis))


def with_rank(shape: Dims, rank: int) -> Dims:
    """The shape with leading axes of length 1, as broadcasting adds them."""
    return (1,) * (rank - len(shape)) + shape


def replaced(shape: Dims, axis: int, *lengths: Dim) -> Dims:
    """The shape with one axis replaced by axes of these lengths."""
    return (*shape[:axis], *lengths, *shape[axis + 1 :])


def without_axis(shape: Dims, axis: int) -> Dims:
    return (*shape[:axis], *shape[axis + 1 :])


def same_axis(shape: Dims, axis: int, other: Dims) -> int | None:
    """The axis that a reshape to `other` makes of this one, or None if it is split or merged."""
    size_before = size_of(shape[:axis])
    for candidate in reversed(range(len(other))):
        if other[candidate] == shape[axis] and size_of(other[:candidate]) == size_before:
            return candidate
    return None
