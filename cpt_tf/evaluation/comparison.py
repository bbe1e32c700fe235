"""Predicted tops beside the true ones that they are paired with."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.evaluation.decays import DecayComparison
from cpt_tf.events.arrays import lengths, padded
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import Kind
from cpt_tf.events.kinematics import COORDINATES, from_cartesian, to_cartesian, total
from cpt_tf.events.resolution import VARIABLES, errors, pair_by_delta_r
from cpt_tf.support.errors import InputError, warn

# Enough for a central 68% interval.
DRAWS = 30


@dataclass(frozen=True)
class Comparison:
    """One row for each event and true top: `[events, tops, ...]`, with NaN where there is none.

    Attributes:
        true, predicted: pT, y, φ and mass on the last axis.
        sigma: the predicted uncertainties of pT, y and φ.
        matched: 1 for a truth-matched top and 0 for another; NaN if the file does not say.
        triplet: the summed momentum of a truth-matched top's own jets.
        assigned: for a truth-matched top, 1 if the model assigns it exactly its own jets.
        event_number, weight, jets, predicted_count: `[events]`.
        ttbar_mass: `[events]`: the predicted mass of a pair of tops, or NaN.
        decays: for a model with decays, on events that have roles.
    """

    true: np.ndarray
    predicted: np.ndarray
    sigma: np.ndarray
    matched: np.ndarray
    triplet: np.ndarray
    assigned: np.ndarray
    event_number: np.ndarray
    weight: np.ndarray
    jets: np.ndarray
    predicted_count: np.ndarray
    ttbar_mass: np.ndarray
    decays: DecayComparison | None = None

    @classmethod
    def concatenate(cls, pieces: Sequence["Comparison"]) -> "Comparison":
        names = [field.name for field in fields(cls) if field.name != "decays"]
        joined = {name: np.concatenate([getattr(p, name) for p in pieces]) for name in names}
        decays = [piece.decays for piece in pieces if piece.decays is not None]
        return cls(**joined, decays=DecayComparison.concatenate(decays) if decays else None)

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def errors(self) -> np.ndarray:
        """ΔpT / true pT, Δy and Δφ."""
        return errors(self.predicted, self.true)

    @property
    def paired(self) -> np.ndarray:
        return np.isfinite(self.predicted[..., 0])

    @property
    def true_count(self) -> np.ndarray:
        return np.isfinite(self.true[..., 0]).sum(1)

    @property
    def true_ttbar_mass(self) -> np.ndarray:
        return _pair_mass(self.true)

    @property
    def covered(self) -> np.ndarray:
        """Whether each true pT, y and φ lies within the predicted 1σ."""
        misses = np.abs(self.errors)
        misses[..., 0] *= self.true[..., 0]
        return misses <= self.sigma

    def per_top(self, values: np.ndarray) -> np.ndarray:
        """An event's value, repeated for its tops."""
        return np.broadcast_to(values[:, None], self.matched.shape)


def is_scorable(events: Events) -> np.ndarray:
    """Whether each event is valid, and has true tops or, in a file without those, roles."""
    if events.truth is not None or not events.has_roles:
        return events.labelled
    has_role = ak.to_numpy(ak.any(events.objects["role"] >= 0, axis=1))
    return events.valid & has_role & np.isfinite(events.weight)


def true_counts(events: Events) -> np.ndarray:
    """Each event's true tops. In a file with roles alone, as many as its jets belong to."""
    if events.truth is not None:
        return lengths(events.truth)
    return ak.to_numpy(ak.max(events.objects["parent"], 1, initial=0, mask_identity=False)) + 1


def has_other_count(model: Any, events: Events) -> np.ndarray:
    """Whether each event has a number of true tops that the model cannot predict."""
    counts, size = true_counts(events), model.config.num_tops
    return counts > size if model.config.count_tops or events.truth is None else counts != size


def other_count_message(model: Any, count: int) -> str:
    return (
        f"An event has {count} true tops, and the model predicts {model.config.num_tops}. Choose a "
        "model for these events, and give the last copy of each top only."
    )


def compare(model: Any, events: Events) -> Comparison:
    """Predict, and pair with the truth by ΔR.

    Events that are invalid, without truth or with another number of tops are left out.
    """
    has_decays = model.predicts_decays and events.has_roles
    if events.truth is None and not has_decays:
        raise InputError(
            "These events have no true tops to compare with. Jet indices alone score only a model "
            "with decays."
        )
    events = model.select(events)
    events = events[is_scorable(events)]
    if (is_other := has_other_count(model, events)).any():
        if is_other.all():
            raise InputError(other_count_message(model, true_counts(events)[0]))
        warn(f"{is_other.sum():,} events have another number of true tops, and are left out.")
        events = events[~is_other]
    size, truth = model.config.num_tops, events.truth
    if truth is None:
        truth = events.objects[list(COORDINATES)][:, :0]
    draws = {"samples": DRAWS} if has_decays and model.config.is_pair else {}
    columns = model.predict_columns(events, **draws)
    true = np.stack([padded(truth[name], size, np.nan) for name in COORDINATES], -1)
    predicted = np.stack([columns[f"top_{name}"] for name in COORDINATES], -1)
    unknown = np.full(true.shape[:2], np.nan, np.float32)
    sigma = np.stack([columns.get(f"top_{name}_sigma", unknown) for name in VARIABLES], -1)
    rows, tops, partners = pair_by_delta_r(predicted, true)
    partner = np.full(unknown.shape, size)  # one past the last is a top of NaN
    partner[rows, tops] = partners

    def in_true_order(values: np.ndarray) -> np.ndarray:
        values = np.pad(values, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
        return np.take_along_axis(values, partner[..., None], 1)

    matched = unknown
    if "matched" in truth.fields:
        matched = padded(ak.values_astype(truth["matched"], np.float32), size, np.nan)
    return Comparison(
        true,
        in_true_order(predicted),
        in_true_order(sigma),
        matched,
        *_triplets(events, matched == 1, columns.get("object_top"), partner),
        events.event_number,
        events.weight,
        events.count(Kind.JET, Kind.BJET),
        np.isfinite(predicted[..., 0]).sum(1),
        columns.get("ttbar_mass", _pair_mass(predicted)),
        DecayComparison.of(events, columns) if has_decays else None,
    )


def _pair_mass(tops: np.ndarray) -> np.ndarray:
    """Of `[events, tops, 4]`, and NaN unless those are two tops."""
    parts = to_cartesian(
        dict(zip(COORDINATES, np.moveaxis(tops.astype(float), -1, 0), strict=True))
    )
    mass = from_cartesian(*(np.nansum(part, 1) for part in parts))["mass"]
    return np.where(np.isfinite(tops[..., 0]).sum(1) == 2, mass, np.nan)


def _triplets(
    events: Events, matched: np.ndarray, object_top: ak.Array | None, partner: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    triplet = np.full((*matched.shape, 4), np.nan, np.float32)
    assigned = np.full(matched.shape, np.nan, np.float32)
    if "triplet" in events.objects.fields:
        for top, rows in enumerate(matched.T):
            own = (events.objects["triplet"][rows] >> top) & 1 == 1
            summed = total(events.objects[rows][own])
            triplet[rows, top] = np.stack([summed[name] for name in COORDINATES], -1)
            if object_top is not None:
                agrees = (object_top[rows] == partner[rows, top]) == own
                assigned[rows, top] = ak.to_numpy(ak.all(agrees, axis=1))
    return triplet, assigned
