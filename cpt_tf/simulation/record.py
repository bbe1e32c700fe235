"""A batch of generator event records as flat arrays, with the walks along their family trees."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import awkward as ak
import numpy as np

from cpt_tf.events.kinematics import from_cartesian


@dataclass(frozen=True)
class Record:
    """The particles of `size` events. Each array has one entry for each particle, in event order.

    Attributes:
        event: the index of its event.
        pdg: its PDG code.
        final: whether it is in the final state.
        mother: its mother's index in these arrays, or -1.
        momentum: px, py, pz and E.
    """

    size: int
    event: np.ndarray
    pdg: np.ndarray
    final: np.ndarray
    mother: np.ndarray
    momentum: tuple[np.ndarray, ...]

    @classmethod
    def concatenate(cls, records: Sequence["Record"]) -> "Record":
        columns = []
        events = 0
        particles = 0
        for record in records:
            event = record.event + events
            mother = np.where(record.mother >= 0, record.mother + particles, -1)
            columns.append((event, record.pdg, record.final, mother, *record.momentum))
            events += record.size
            particles += len(record.pdg)
        event, pdg, final, mother, *momentum = map(np.concatenate, zip(*columns, strict=True))
        return cls(events, event, pdg, final, mother, tuple(momentum))

    @cached_property
    def species(self) -> np.ndarray:
        """The PDG codes without their signs."""
        return np.abs(self.pdg)

    @cached_property
    def is_last_copy(self) -> np.ndarray:
        """Whether each particle has no child with its own code."""
        is_copy = (self.mother >= 0) & (self.pdg[self.mother] == self.pdg)
        is_last = np.ones(len(self.pdg), bool)
        is_last[self.mother[is_copy]] = False
        return is_last

    def ancestor(self, index: np.ndarray, through: tuple[int, ...] = ()) -> np.ndarray:
        """The nearest ancestor that is neither a copy nor of a species in `through`, or -1."""
        ancestor = self.mother[index]
        pdg = self.pdg[index]
        while True:
            is_skipped = (self.pdg[ancestor] == pdg) | np.isin(self.species[ancestor], through)
            is_skipped &= ancestor >= 0
            if not is_skipped.any():
                return ancestor
            ancestor = np.where(is_skipped, self.mother[ancestor], ancestor)

    def cartesian(self, index: np.ndarray) -> tuple[np.ndarray, ...]:
        """The px, py, pz and E of the particles at `index`."""
        return tuple(component[index] for component in self.momentum)

    def transverse(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their px and py."""
        px, py, _, _ = self.momentum
        return px[index], py[index]

    def pt(self, index: np.ndarray) -> np.ndarray:
        return np.hypot(*self.transverse(index))

    def particles(self, index: np.ndarray, **fields: np.ndarray) -> ak.Array:
        """The particles at `index`, which is in event order, by event and in (pt, y, phi, mass)."""
        coordinates = from_cartesian(*self.cartesian(index))
        return self.by_event(index, ak.zip(coordinates | fields))

    def by_event(self, index: np.ndarray, values: ak.Array) -> ak.Array:
        """Split values, one for each particle at `index`, into a list for each event."""
        return ak.unflatten(values, np.bincount(self.event[index], minlength=self.size))
