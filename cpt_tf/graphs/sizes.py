"""The lengths of axes, as polynomials in the numbers of events and objects, both at least 1."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple


class Unsupported(Exception):
    """The graph does something that cannot be translated."""


class Powers(NamedTuple):
    """The exponents of one term of a polynomial."""

    events: int
    objects: int


CONSTANT_TERM = Powers(events=0, objects=0)


@dataclass(frozen=True)
class Size:
    """A length that varies, such as `EVENTS * (OBJECTS + 1)`.

    Arithmetic gives a plain int wherever the result is constant.

    Attributes:
        terms: the powers and the factor of each term, with the highest powers first.
    """

    terms: tuple[tuple[Powers, int], ...]

    def __add__(self, other: Dim) -> Dim:
        total = Counter(terms_of(self))
        total.update(terms_of(other))
        return _from_terms(total)

    def __mul__(self, other: Dim) -> Dim:
        total: Counter[Powers] = Counter()
        for left, left_factor in self.terms:
            for right, right_factor in terms_of(other).items():
                powers = Powers(left.events + right.events, left.objects + right.objects)
                total[powers] += left_factor * right_factor
        return _from_terms(total)

    def __sub__(self, other: Dim) -> Dim:
        return self + other * -1

    def __rsub__(self, other: Dim) -> Dim:
        return self * -1 + other

    __radd__ = __add__
    __rmul__ = __mul__


# The length of one axis, and those of a tensor's axes.
Dim = int | Size
Dims = tuple[Dim, ...]

EVENTS = Size(((Powers(events=1, objects=0), 1),))
OBJECTS = Size(((Powers(events=0, objects=1), 1),))


def terms_of(size: Dim) -> dict[Powers, int]:
    """The factor of each term. Zero has no terms."""
    if isinstance(size, Size):
        return dict(size.terms)
    return {CONSTANT_TERM: int(size)} if size else {}


def fixed(size: Dim) -> int:
    """A length that must be the same in every event."""
    if isinstance(size, Size):
        raise Unsupported("a constant whose length varies between events")
    return size


def value_of(size: Dim, objects: int, events: int = 1) -> int:
    """The length for these numbers of objects and events."""
    return fixed(_substituted(size, objects=objects, events=events))


def at_least(size: Dim, other: Dim) -> bool:
    """Whether `size >= other` is sure for any numbers of events and objects."""
    gap = size - other
    if isinstance(gap, Size):
        # Counted from 1, both numbers are 0 or more. So is then a sum without a negative factor.
        gap = _substituted(gap, objects=OBJECTS + 1, events=EVENTS + 1)
    return all(factor > 0 for factor in terms_of(gap).values())


def require_length(length: Dim, least: Dim, what: str) -> None:
    """Refuse what would reach beyond an axis in an event with few objects."""
    if not at_least(length, least):
        raise Unsupported(f"{what} that needs a least number of objects (pad its input first)")


def quotient(size: Dim, divisor: Dim) -> Dim:
    """Divide by long division, which must leave no remainder."""
    divisor_powers, divisor_factor = max(terms_of(divisor).items())
    result: Dim = 0
    remainder = size
    while remainder != 0:
        highest, factor = max(terms_of(remainder).items())
        powers = Powers(
            highest.events - divisor_powers.events, highest.objects - divisor_powers.objects
        )
        if min(powers) < 0 or factor % divisor_factor:
            raise Unsupported("a size that does not divide evenly")
        term = _from_terms({powers: factor // divisor_factor})
        result = result + term
        remainder = remainder - term * divisor
    return result


def _substituted(size: Dim, *, objects: Dim, events: Dim) -> Dim:
    total: Dim = 0
    for powers, factor in terms_of(size).items():
        variables = [events] * powers.events + [objects] * powers.objects
        total = total + factor * math.prod(variables)
    return total


def _from_terms(terms: Mapping[Powers, int]) -> Dim:
    nonzero = {powers: factor for powers, factor in terms.items() if factor}
    if nonzero.keys() <= {CONSTANT_TERM}:
        return nonzero.get(CONSTANT_TERM, 0)
    return Size(tuple(sorted(nonzero.items(), reverse=True)))
