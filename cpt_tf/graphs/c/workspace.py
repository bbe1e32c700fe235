"""Where each buffer lies, so that the memory used grows with the event and not with the limit.

With n objects, a buffer of about c nᵈ words lies in area d, where offsets and lengths count in
units of nᵈ words.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from cpt_tf.graphs.c.views import Buffer
from cpt_tf.graphs.nodes import LONG
from cpt_tf.graphs.sizes import CONSTANT_TERM, terms_of

WORD_BYTES = 4
ALIGNMENT = 8  # words; one AVX vector
CACHE_LINE_BYTES = 64  # the whole workspace starts on one


class Location(NamedTuple):
    area: int
    offset: int


class Workspace(NamedTuple):
    locations: dict[Buffer, Location]
    areas: list[int]  # their lengths


class _Lifetime(NamedTuple):
    """The first and the last step that touch a buffer."""

    first: int
    last: int

    def overlaps(self, other: "_Lifetime") -> bool:
        return self.first <= other.last and other.first <= self.last


class _Block(NamedTuple):
    """The part of an area that one buffer takes."""

    start: int
    stop: int
    lifetime: _Lifetime


def plan(steps: Sequence[Iterable[Buffer]]) -> Workspace:
    """Give each buffer a location, which is free again after the last step that touches it.

    Args:
        steps: the buffers that each step touches.
    """
    lifetimes = _lifetimes(steps)
    blocks: dict[int, list[_Block]] = defaultdict(list)
    locations = {}
    for buffer in sorted(lifetimes, key=_length, reverse=True):
        area = _area(buffer)
        length = _length(buffer)
        lifetime = lifetimes[buffer]
        in_use = [block for block in blocks[area] if block.lifetime.overlaps(lifetime)]
        offset = _first_gap(in_use, length)
        blocks[area].append(_Block(offset, offset + length, lifetime))
        locations[buffer] = Location(area, offset)
    *ends, last_end = (
        max((block.stop for block in blocks[area]), default=0) for area in range(max(blocks) + 1)
    )
    return Workspace(locations, [*map(_aligned, ends), last_end])


def bytes_for(areas: Sequence[int], objects: int) -> int:
    """With room to align the whole, and for the one object that stands in for none."""
    words = sum(length * objects**power for power, length in enumerate(areas))
    words_for_one_object = sum(areas[1:])
    return CACHE_LINE_BYTES + WORD_BYTES * (words + words_for_one_object)


def _lifetimes(steps: Sequence[Iterable[Buffer]]) -> dict[Buffer, _Lifetime]:
    """Of the buffers that lie in the workspace."""
    lifetimes: dict[Buffer, _Lifetime] = {}
    for step, buffers in enumerate(steps):
        for buffer in buffers:
            if buffer.address is None:
                first = lifetimes[buffer].first if buffer in lifetimes else step
                lifetimes[buffer] = _Lifetime(first, last=step)
    return lifetimes


def _first_gap(in_use: list[_Block], length: int) -> int:
    """The lowest offset with room for this length. Whole vectors are aligned."""
    is_whole_vectors = length % ALIGNMENT == 0
    offset = 0
    for block in sorted(in_use):
        if offset + length <= block.start:
            break
        offset = max(offset, _aligned(block.stop) if is_whole_vectors else block.stop)
    return offset


def _area(buffer: Buffer) -> int:
    """The highest power of the number of objects in its size."""
    return max(terms_of(buffer.size), default=CONSTANT_TERM).objects


def _length(buffer: Buffer) -> int:
    """In its area's units, and enough for any number of objects."""
    factors = terms_of(buffer.size).values()
    length = sum(max(factor, 0) for factor in factors) if factors else 1
    return _aligned(2 * length) if buffer.dtype == LONG else length


def _aligned(words: int) -> int:
    return math.ceil(words / ALIGNMENT) * ALIGNMENT
