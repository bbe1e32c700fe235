"""Where each buffer lies, so that the memory used grows with the event and not with the limit.

A buffer of about c nᵈ words lies in area d, whose places count in units of nᵈ words.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from cpt_tf.graphs.c.views import Buffer
from cpt_tf.graphs.sizes import terms_of

ALIGNMENT = 8  # words; one AVX vector


class Workspace(NamedTuple):
    places: dict[Buffer, tuple[int, int]]  # the area, and the place in it
    areas: list[int]  # their lengths


def plan(steps: Sequence[Iterable[Buffer]]) -> Workspace:
    """From the buffers that each step touches. A place is free again after its buffer's last."""
    lives: dict[Buffer, tuple[int, int]] = {}
    for step, buffers in enumerate(steps):
        for buffer in buffers:
            if buffer.address is None:
                lives[buffer] = lives.get(buffer, (step,))[0], step
    taken: dict[int, list[tuple[int, int, int, int]]] = defaultdict(list)
    places = {}
    for buffer in sorted(lives, key=lambda buffer: -_extent(buffer)[1]):
        (first, last), (area, length) = lives[buffer], _extent(buffer)
        place = 0
        for start, stop in sorted(x[:2] for x in taken[area] if x[2] <= last and first <= x[3]):
            if place + length <= start:
                break
            place = max(place, stop if length % ALIGNMENT else _aligned(stop))
        taken[area].append((place, place + length, first, last))
        places[buffer] = area, place
    ends = [max((x[1] for x in taken[area]), default=0) for area in range(max(taken) + 1)]
    return Workspace(places, [*map(_aligned, ends[:-1]), ends[-1]])


def bytes_for(areas: Sequence[int], objects: int) -> int:
    """With room to align the whole, and for the one object that stands in for none."""
    words = sum(length * objects**power for power, length in enumerate(areas))
    return 64 + 4 * (words + sum(areas[1:]))


def _extent(buffer: Buffer) -> tuple[int, int]:
    terms = terms_of(buffer.size) or {(0, 0): 1}
    length = sum(max(factor, 0) for factor in terms.values())
    return max(terms)[1], _aligned(2 * length) if buffer.dtype == "int64" else length


def _aligned(words: int) -> int:
    return -(-words // ALIGNMENT) * ALIGNMENT
