"""The lengths of axes, as polynomials in the numbers of events and objects, both at least 1."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

Powers = tuple[int, int]  # of the events and of the objects
Dim = Any  # an int, or a Size
Dims = tuple[Dim, ...]


class Unsupported(Exception):
    """The graph does something that cannot be translated."""


@dataclass(frozen=True)
class Size:
    """Arithmetic gives a plain int wherever the result is constant."""

    terms: tuple[tuple[Powers, int], ...]  # highest first

    def __add__(self, other: Dim) -> Dim:
        total = Counter(terms_of(self))
        total.update(terms_of(other))
        return _size(total)

    def __mul__(self, other: Dim) -> Dim:
        total: Counter[Powers] = Counter()
        for (a, b), first in self.terms:
            for (c, d), second in terms_of(other).items():
                total[a + c, b + d] += first * second
        return _size(total)

    def __sub__(self, other: Dim) -> Dim:
        return self + other * -1

    def __rsub__(self, other: Dim) -> Dim:
        return self * -1 + other

    __radd__, __rmul__ = __add__, __mul__


EVENTS, OBJECTS = Size((((1, 0), 1),)), Size((((0, 1), 1),))


def terms_of(size: Dim) -> dict[Powers, int]:
    return dict(size.terms) if isinstance(size, Size) else {(0, 0): int(size)} if size else {}


def value_of(size: Dim, objects: Dim, events: Dim = 1) -> Dim:
    terms = terms_of(size).items()
    return sum(math.prod([factor, *[events] * a, *[objects] * b]) for (a, b), factor in terms)


def at_least(size: Dim, other: Dim) -> bool:
    """Whether that is sure for any numbers of events and objects."""
    gap = size - other
    if isinstance(gap, Size):
        # Counted from 1, both numbers are 0 or more. So is then a sum without a negative factor.
        gap = value_of(gap, OBJECTS + 1, EVENTS + 1)
    return all(factor > 0 for factor in terms_of(gap).values())


def require_length(length: Dim, least: Dim, what: str) -> None:
    """Refuse what would reach beyond an axis in an event with few objects."""
    if not at_least(length, least):
        raise Unsupported(f"{what} that needs a least number of objects (pad its input first)")


def quotient(size: Dim, divisor: Dim) -> Dim:
    """By long division, which must leave nothing."""
    (c, d), leading = max(terms_of(divisor).items())
    result = 0
    while size != 0:
        (a, b), factor = max(terms_of(size).items())
        if a < c or b < d or factor % leading:
            raise Unsupported("a size that does not divide evenly")
        term = _size({(a - c, b - d): factor // leading})
        result, size = result + term, size - term * divisor
    return result


def _size(terms: Mapping[Powers, int]) -> Dim:
    kept = {powers: factor for powers, factor in terms.items() if factor}
    if kept.keys() <= {(0, 0)}:
        return kept.get((0, 0), 0)
    return Size(tuple(sorted(kept.items(), reverse=True)))
