"""A batch of generator event records as flat arrays, with the walks along their family trees."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import awkward as ak
import numpy as np

from cpt_tf.events.kinematics import from_cartesian

TOP, TAU, PHOTON = 6, 15, 22
BOSONS = (23, 24, 25)
NEUTRINOS = (12, 14, 16)


@dataclass(frozen=True)
class Record:
    """Particles of `size` events, in event order. `mother` is a flat index, or -1."""

    size: int
    event: np.ndarray
    pdg: np.ndarray
    final: np.ndarray
    mother: np.ndarray
    momentum: tuple[np.ndarray, ...]  # px, py, pz, E

    @classmethod
    def concatenate(cls, records: Sequence["Record"]) -> "Record":
        columns, events, particles = [], 0, 0
        for own in records:
            mother = np.where(own.mother >= 0, own.mother + particles, -1)
            columns.append((own.event + events, own.pdg, own.final, mother, *own.momentum))
            events, particles = events + own.size, particles + len(own.pdg)
        event, pdg, final, mother, *momentum = map(np.concatenate, zip(*columns, strict=True))
        return cls(events, event, pdg, final, mother, tuple(momentum))

    @cached_property
    def species(self) -> np.ndarray:
        return np.abs(self.pdg)

    @cached_property
    def is_last_copy(self) -> np.ndarray:
        copied = self.mother[(self.mother >= 0) & (self.pdg[self.mother] == self.pdg)]
        last = np.ones(len(self.pdg), bool)
        last[copied] = False
        return last

    def ancestor(self, index: np.ndarray, through: tuple[int, ...] = ()) -> np.ndarray:
        """The nearest ancestor that is neither a copy nor of a species in `through`, or -1."""
        found, pdg = self.mother[index], self.pdg[index]
        while True:
            passing = (self.pdg[found] == pdg) | np.isin(self.species[found], through)
            passing &= found >= 0
            if not passing.any():
                return found
            found = np.where(passing, self.mother[found], found)

    def particles(self, index: np.ndarray, **fields: np.ndarray) -> ak.Array:
        """The particles at `index`, which is in event order, by event and in (pt, y, phi, mass)."""
        coordinates = from_cartesian(*(part[index] for part in self.momentum))
        return self.by_event(index, ak.zip(coordinates | fields))

    def by_event(self, index: np.ndarray, values: ak.Array) -> ak.Array:
        return ak.unflatten(values, np.bincount(self.event[index], minlength=self.size))
