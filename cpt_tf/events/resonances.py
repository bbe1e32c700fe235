"""Predicted resonances beside the true ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import padded
from cpt_tf.events.assignments import NONE
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import LEPTONS, Kind
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.resolution import VARIABLES, errors, pair_by_delta_r
from cpt_tf.events.topology import Boson


@dataclass(frozen=True)
class Paired:
    """Particles of one species, `[events, particles, ...]`, in the true order and NaN if absent.

    Attributes:
        true, predicted: pT, y, φ and mass on the last axis.
        sigma: the predicted uncertainties of pT, y and φ.
    """

    true: np.ndarray
    predicted: np.ndarray
    sigma: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        """ΔpT / true pT, Δy and Δφ."""
        return errors(self.predicted, self.true)

    @property
    def paired(self) -> np.ndarray:
        return np.isfinite(self.predicted[..., 0])

    @property
    def misses(self) -> np.ndarray:
        """|ΔpT| in GeV, |Δy| and |Δφ|, as `sigma` has them."""
        misses = np.abs(self.errors)
        misses[..., 0] *= self.true[..., 0]
        return misses

    @property
    def covered(self) -> np.ndarray:
        """Whether each true pT, y and φ lies within the predicted 1σ."""
        return self.misses <= self.sigma


def pair(true: np.ndarray, columns: Mapping[str, Any], name: str) -> tuple[np.ndarray, ...]:
    """By ΔR: the momentum, the uncertainties and the place of each true particle's partner."""
    predicted = np.stack([columns[f"{name}_{field}"] for field in COORDINATES], -1)
    unknown = np.full(true.shape[:2], np.nan, np.float32)
    sigma = np.stack([columns.get(f"{name}_{field}_sigma", unknown) for field in VARIABLES], -1)
    rows, places, partners = pair_by_delta_r(predicted, true)
    partner = np.full(unknown.shape, true.shape[1])  # one past the last is a particle of NaN
    partner[rows, places] = partners
    return by_partner(predicted, partner), by_partner(sigma, partner), partner


def by_partner(values: np.ndarray, partner: np.ndarray) -> np.ndarray:
    """Predicted `[events, particles, n]` in the true order, with NaN where there is no partner."""
    values = np.pad(values, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    return np.take_along_axis(values, partner[..., None], 1)


@dataclass(frozen=True)
class ResonanceComparison(Paired):
    """An event has true ones only if it has as many as the model predicts.

    Attributes:
        present: `[events]`: it has.
        found: `[events, true]`: 1 if a predicted one has just its objects and 0 if none has; NaN
            unless each of its visible daughters has an object.
        right: `[events, predicted]`: 1 if it is such a one and 0 if not; NaN without true ones.
    """

    present: np.ndarray
    found: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, boson: Boson, events: Events, columns: Mapping[str, Any]) -> "ResonanceComparison":
        """The events and the columns may have different cuts: objects are known by their index."""
        present, shape = has_bosons(events, (boson,)), (len(events), boson.count)
        true, found, right = (np.full(s, np.nan) for s in ((*shape, 4), shape, shape))
        if events.resonances is not None and present.any():
            records, objects = events.resonances[present], events.indexed().objects[present]
            is_own = abs(records["pdg_id"]) == boson.pdg_id
            true[present] = np.stack([records[is_own][k].to_numpy() for k in COORDINATES], -1)
            if "resonance" in objects.fields:
                places = ak.local_index(records)[is_own].to_numpy().T
                real = _members(places, *(objects[k] for k in ("resonance", "kind", "index")))
                guess = (columns[f"object_{k}"][present] for k in (boson.name, "kind", "index"))
                same = (_members(range(boson.count), *guess)[:, :, None] == real[:, None]).all(-1)
                is_lepton = (real[..., 1] != NONE) & np.isin(real[..., 1] % len(Kind), LEPTONS)
                is_complete = (real[..., 0] != NONE) | (is_lepton & ("lepton" in boson.decays))
                found[present] = np.where(is_complete, same.any(1), np.nan)
                right[present] = (same & is_complete[:, None]).any(2)
        predicted, sigma, _ = pair(true, columns, boson.name)
        return cls(true, predicted, sigma, present, found, right)


def has_bosons(events: Events, bosons: tuple[Boson, ...]) -> np.ndarray:
    """Whether each event has just so many of each."""
    fits = np.ones(len(events), bool)
    for boson in bosons:
        fits &= ak.to_numpy(ak.sum(true_species(events) == boson.pdg_id, axis=1)) == boson.count
    return fits


def true_species(events: Events) -> ak.Array:
    if events.resonances is None or "pdg_id" not in events.resonances.fields:
        return events.objects["kind"][:, :0]
    return abs(events.resonances["pdg_id"])


def _members(places: Any, owner: ak.Array, kind: ak.Array, index: ak.Array) -> np.ndarray:
    """`[events, places, 2]`: numbers that name each one's objects, sorted, so `NONE` is first."""
    names = index * len(Kind) + kind
    return np.sort(np.stack([padded(names[owner == k][:, :2], 2, NONE) for k in places], 1))
