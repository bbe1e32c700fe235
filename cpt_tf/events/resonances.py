"""Predicted resonances beside the true ones."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import padded
from cpt_tf.events.assignments import NONE, is_lepton, object_id
from cpt_tf.events.container import Events
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.resolution import PT, VARIABLES, errors, pair_by_delta_r
from cpt_tf.events.topology import Boson


@dataclass(frozen=True)
class PairedParticles:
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
        """Whether each true particle has a predicted partner."""
        return np.isfinite(self.predicted[..., PT])

    @property
    def misses(self) -> np.ndarray:
        """|ΔpT| in GeV, |Δy| and |Δφ|, as `sigma` has them."""
        misses = np.abs(self.errors)
        misses[..., PT] *= self.true[..., PT]
        return misses

    @property
    def covered(self) -> np.ndarray:
        """Whether each true pT, y and φ lies within the predicted 1σ."""
        return self.misses <= self.sigma


def pair(true: np.ndarray, columns: Mapping[str, Any], name: str) -> tuple[np.ndarray, ...]:
    """Pair true particles, `[events, particles, 4]`, with the predicted ones of a name, by ΔR.

    Returns:
        For each true particle, its partner's momentum, uncertainties and index.
    """
    predicted = np.stack([columns[f"{name}_{field}"] for field in COORDINATES], axis=-1)
    events, particles = true.shape[:2]
    unknown = np.full((events, particles), np.nan, np.float32)
    sigmas = [columns.get(f"{name}_{field}_sigma", unknown) for field in VARIABLES]
    rows, true_indices, predicted_indices = pair_by_delta_r(predicted, true)
    partner = np.full((events, particles), particles)  # one past the last is a particle of NaN
    partner[rows, true_indices] = predicted_indices
    return by_partner(predicted, partner), by_partner(np.stack(sigmas, axis=-1), partner), partner


def by_partner(values: np.ndarray, partner: np.ndarray) -> np.ndarray:
    """Predicted `[events, particles, n]` in the true order, with NaN where there is no partner."""
    values = np.pad(values, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    return np.take_along_axis(values, partner[..., None], axis=1)


@dataclass(frozen=True)
class ResonanceComparison(PairedParticles):
    """The predicted bosons of one species beside the true ones.

    An event counts as having true ones only if it has as many as the model predicts.

    Attributes:
        present: `[events]`: whether it has them.
        found: `[events, true]`: 1 if a predicted boson has just this one's objects, and 0 if none
            has. NaN unless each of its visible daughters has an object.
        right: `[events, predicted]`: 1 if it has just a true boson's objects, and 0 if not. NaN in
            an event without true ones.
    """

    present: np.ndarray
    found: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, boson: Boson, events: Events, columns: Mapping[str, Any]) -> "ResonanceComparison":
        """From the events' truth and a model's columns, which may have different cuts."""
        present = has_bosons(events, (boson,))
        shape = (len(events), boson.count)
        true = np.full((*shape, len(COORDINATES)), np.nan)
        found = np.full(shape, np.nan)
        right = np.full(shape, np.nan)
        if events.resonances is not None and present.any():
            records = events.resonances[present]
            objects = events.indexed().objects[present]
            is_of_species = abs(records["pdg_id"]) == boson.pdg_id
            bosons = records[is_of_species]
            true[present] = np.stack([bosons[name].to_numpy() for name in COORDINATES], axis=-1)
            if "resonance" in objects.fields:
                true_objects = _objects_of_bosons(
                    bosons=ak.local_index(records)[is_of_species].to_numpy().T,
                    parent=objects["resonance"],
                    ids=object_id(objects["index"], objects["kind"]),
                )
                predicted_objects = _objects_of_bosons(
                    bosons=range(boson.count),
                    parent=columns[f"object_{boson.name}"][present],
                    ids=object_id(columns["object_index"], columns["object_kind"])[present],
                )
                # [events, predicted, true]
                is_same = (predicted_objects[:, :, None] == true_objects[:, None]).all(axis=-1)
                is_complete = _is_complete(boson, true_objects)
                found[present] = np.where(is_complete, is_same.any(axis=1), np.nan)
                right[present] = (is_same & is_complete[:, None]).any(axis=2)
        predicted, sigma, _ = pair(true, columns, boson.name)
        return cls(true, predicted, sigma, present, found, right)


def has_bosons(events: Events, bosons: tuple[Boson, ...]) -> np.ndarray:
    """Whether each event has just `count` true bosons of each of these species."""
    fits = np.ones(len(events), bool)
    for boson in bosons:
        fits &= ak.to_numpy(ak.sum(true_species(events) == boson.pdg_id, axis=1)) == boson.count
    return fits


def true_species(events: Events) -> ak.Array:
    """The PDG codes, without signs, of each event's true resonances."""
    if events.resonances is None or "pdg_id" not in events.resonances.fields:
        return events.objects["kind"][:, :0]  # an empty list for each event
    return abs(events.resonances["pdg_id"])


def _objects_of_bosons(
    bosons: Iterable[int | np.ndarray], parent: ak.Array, ids: ak.Array
) -> np.ndarray:
    """`[events, bosons, 2]`: the `object_id` of each boson's objects, sorted, so `NONE` is first.

    Args:
        bosons: each boson's index, either for all events or for each.
        parent, ids: `[events, objects]`: the index of each object's boson, and its `object_id`.
    """
    pairs = [padded(ids[parent == index][:, :2], width=2, fill=NONE) for index in bosons]
    return np.sort(np.stack(pairs, axis=1))


def _is_complete(boson: Boson, objects: np.ndarray) -> np.ndarray:
    """Whether each true boson has two objects, or the one lepton of a decay with a neutrino."""
    first, second = np.moveaxis(objects, -1, 0)
    return (first != NONE) | (is_lepton(second) & ("lepton" in boson.decays))
