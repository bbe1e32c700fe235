"""Predicted tops beside the true ones that they are paired with."""

from dataclasses import dataclass, replace
from typing import Self

import awkward as ak
import numpy as np

from cpt_tf.evaluation.bootstrap import Weighted
from cpt_tf.evaluation.coordinates import PT
from cpt_tf.evaluation.decays import DecayComparison
from cpt_tf.evaluation.scorable import (
    has_classes,
    has_comparable_tops,
    has_other_count,
    is_scorable,
    other_count_message,
    require_comparable,
)
from cpt_tf.events.arrays import padded
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import Kind
from cpt_tf.events.kinematics import COORDINATES, total
from cpt_tf.events.resonances import PairedParticles, ResonanceComparison, by_partner, pair
from cpt_tf.models.interface import Predictor
from cpt_tf.prediction.columns import DRAW_PREFIX, Columns, rows_of, stacked_momenta
from cpt_tf.support.errors import InputError, warn

# Enough for a central 68% interval.
DRAWS = 30
# The fraction of the tops that the group `confident` holds.
CONFIDENT_FRACTION = 0.25
LEAST_PT = 1e-6  # in GeV, to divide by


@dataclass(frozen=True)
class Predictions(Weighted):
    """Weighted events with a model's predictions.

    Attributes:
        columns: those of `predict_columns`, without the draws.
        labels: the events' own, by name.
    """

    columns: Columns
    labels: dict[str, np.ndarray]


@dataclass(frozen=True)
class Comparison(PairedParticles, Predictions):
    """The true tops of each event, each with the predicted top that it is paired with.

    Arrays are `[events, tops, ...]` in the true order, with NaN where there is no top.

    Attributes:
        partner: the index of the predicted top that each true one is paired with.
        matched: 1 for a truth-matched top and 0 for another; NaN if the file does not say.
        triplet: the summed momentum of a truth-matched top's own jets.
        assigned: for a truth-matched top, 1 if the model assigns it exactly its own jets.
        has_truth: `[events]`. Only an event with a class may lack true tops.
        jets: `[events]`: the number of jets.
        predicted_count: `[events]`: the number of predicted tops.
        ttbar_mass: `[events]`: the predicted mass of a pair of tops, or NaN.
        resonances: those beside the tops, by name.
        decays: for a model with decays, on the events that have roles.
    """

    partner: np.ndarray
    matched: np.ndarray
    triplet: np.ndarray
    assigned: np.ndarray
    has_truth: np.ndarray
    jets: np.ndarray
    predicted_count: np.ndarray
    ttbar_mass: np.ndarray
    resonances: dict[str, ResonanceComparison]
    decays: DecayComparison | None = None

    @property
    def true_count(self) -> np.ndarray:
        return _count(self.true)

    @property
    def true_ttbar_mass(self) -> np.ndarray:
        return _pair_mass(self.true)

    @property
    def groups(self) -> dict[str, np.ndarray]:
        """Masks of tops by name, for the groups that are not empty.

        `confident` is the quarter with the smallest σ(pT)/pT × σ(y) × σ(φ).
        """
        uncertainty = np.prod(self.sigma, axis=-1) / np.maximum(self.predicted[..., PT], LEAST_PT)
        known = uncertainty[np.isfinite(uncertainty)]
        confident_up_to = np.quantile(known, CONFIDENT_FRACTION) if len(known) else 0
        groups = {
            "all": self.paired,
            "matched": self.paired & (self.matched == 1),
            "unmatched": self.paired & (self.matched == 0),
            "confident": uncertainty <= confident_up_to,
            "intrinsic": np.isfinite(self.triplet[..., PT]),
        }
        return {name: group for name, group in groups.items() if group.any()}

    def per_top(self, values: np.ndarray) -> np.ndarray:
        """Repeat each event's value for its tops."""
        return np.broadcast_to(values[:, None], self.matched.shape)

    def in_true_order(self, name: str) -> np.ndarray | None:
        """A predicted column that has a value for each top, or None if the model lacks it."""
        if name not in self.columns:
            return None
        values = self.columns[name].astype(float)
        return by_partner(values[..., None], self.partner).squeeze(axis=-1)

    def subset(self, rows: np.ndarray) -> Self:
        """The events in a mask. A concatenated comparison cannot be divided again."""
        chosen = Weighted.subset(replace(self, decays=None), rows)
        if self.decays is None or not chosen.has_truth.any():
            return chosen
        # The decays have rows only for the events with truth.
        return replace(chosen, decays=self.decays.subset(rows[self.has_truth]))


def compare(model: Predictor, events: Events, *, eager: bool = False) -> Comparison:
    """Predict the tops, and pair them with the true ones by ΔR.

    Invalid events are left out. So are those without truth or with another number of tops,
    unless they have a class.

    Args:
        model: a loaded model.
        events: with their true tops.
        eager: as in `predict_columns`.
    """
    require_comparable(model, events)
    events = model.select(events)
    events = events[is_scorable(model, events)]
    if not has_classes(model, events):
        events = _without_other_counts(model, events)
    draws = number_of_draws(model, events)
    columns = model.predict_columns(events, eager=eager, samples=draws, warn=False)
    return paired_with_truth(model, events, columns)


def number_of_draws(model: Predictor, events: Events) -> int:
    """How many draws to ask for: none, unless the model has them and the events can score them."""
    can_draw = model.predicts_decays and getattr(model, "has_draws", True)
    if can_draw and model.config.is_pair and events.has_roles:
        return DRAWS
    return 0


def paired_with_truth(model: Predictor, events: Events, columns: Columns) -> Comparison:
    """Pair predictions with the truth.

    Args:
        events: scorable ones, with the objects that the model selects.
        columns: the model's predictions for them.
    """
    num_tops = model.config.num_tops
    has_truth = has_comparable_tops(model, events)
    truth = _true_tops(events, has_truth)
    true = np.stack([padded(truth[name], num_tops, np.nan) for name in COORDINATES], axis=-1)
    predicted, sigma, partner = pair(true, columns, "top")

    if "matched" in truth.fields:
        matched = padded(ak.values_astype(truth["matched"], np.float32), num_tops, np.nan)
    else:
        matched = np.full(partner.shape, np.nan, np.float32)
    triplet, assigned = _triplets(events, matched == 1, columns.get("object_top"), partner)

    decays = None
    if model.predicts_decays and events.has_roles and has_truth.any():
        decays = DecayComparison.of(events[has_truth], rows_of(columns, has_truth))
    estimates = {
        name: values for name, values in columns.items() if not name.startswith(DRAW_PREFIX)
    }
    return Comparison(
        event_number=events.event_number,
        weight=events.weight,
        columns=estimates,
        labels=dict(events.labels),
        true=true,
        predicted=predicted,
        sigma=sigma,
        partner=partner,
        matched=matched,
        triplet=triplet,
        assigned=assigned,
        has_truth=has_truth,
        jets=events.count(Kind.JET, Kind.BJET),
        predicted_count=np.isfinite(columns["top_pt"]).sum(axis=1),
        ttbar_mass=predicted_ttbar_mass(columns),
        resonances={
            boson.name: ResonanceComparison.of(boson, events, columns)
            for boson in model.config.resonances
        },
        decays=decays,
    )


def predicted_ttbar_mass(columns: Columns) -> np.ndarray:
    """The model's own estimate of m(tt), or else the mass of its two tops."""
    if "ttbar_mass" in columns:
        return np.asarray(columns["ttbar_mass"])
    return _pair_mass(stacked_momenta(columns, "top"))


def _without_other_counts(model: Predictor, events: Events) -> Events:
    is_other = has_other_count(model, events)
    if not is_other.any():
        return events
    if is_other.all():
        raise InputError(other_count_message(model, events))
    warn(f"{is_other.sum():,} events have another number of true tops, and are left out.")
    return events[~is_other]


def _true_tops(events: Events, has_truth: np.ndarray) -> ak.Array:
    """A list of tops for each event, which is empty outside the mask."""
    truth = events.truth
    if truth is None:
        truth = events.objects[list(COORDINATES)][:, :0]
    is_kept, _ = ak.broadcast_arrays(has_truth, truth["pt"])
    return truth[is_kept]


def _count(tops: np.ndarray) -> np.ndarray:
    return np.isfinite(tops[..., PT]).sum(axis=1)


def _pair_mass(tops: np.ndarray) -> np.ndarray:
    """The invariant mass of `[events, tops, 4]`, and NaN unless an event has just two tops."""
    momenta = {name: np.nan_to_num(tops[..., index]) for index, name in enumerate(COORDINATES)}
    return np.where(_count(tops) == 2, total(momenta)["mass"], np.nan)


def _triplets(
    events: Events, is_matched: np.ndarray, object_top: ak.Array | None, partner: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`Comparison.triplet` and `Comparison.assigned`."""
    triplet = np.full((*is_matched.shape, len(COORDINATES)), np.nan, np.float32)
    assigned = np.full(is_matched.shape, np.nan, np.float32)
    if "triplet" not in events.objects.fields:
        return triplet, assigned
    for top, rows in enumerate(is_matched.T):
        # An object's `triplet` has one bit for each true top.
        is_its_jet = ((events.objects["triplet"][rows] >> top) & 1) == 1
        summed = total(events.objects[rows][is_its_jet])
        triplet[rows, top] = np.stack([summed[name] for name in COORDINATES], axis=-1)
        if object_top is not None:
            is_assigned_to_it = object_top[rows] == partner[rows, top]
            assigned[rows, top] = ak.to_numpy(ak.all(is_assigned_to_it == is_its_jet, axis=1))
    return triplet, assigned
