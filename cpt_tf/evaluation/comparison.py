"""Predicted tops beside the true ones that they are paired with."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import awkward as ak
import numpy as np

from cpt_tf.evaluation.bootstrap import Weighted
from cpt_tf.evaluation.decays import DecayComparison
from cpt_tf.events.arrays import padded
from cpt_tf.events.classes import CLASS
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import Kind
from cpt_tf.events.kinematics import COORDINATES, total
from cpt_tf.events.resonances import Paired, ResonanceComparison, by_partner, pair
from cpt_tf.support.errors import InputError, warn
from cpt_tf.training.topologies import described, true_counts, usual_topology

# Enough for a central 68% interval.
DRAWS = 30


@dataclass(frozen=True)
class Predictions(Weighted):
    """`columns` are those of `predict_columns` but the draws, and `labels` those of the events."""

    columns: dict[str, Any]
    labels: dict[str, np.ndarray]


@dataclass(frozen=True)
class Comparison(Paired, Predictions):
    """One row for each event and true top: `[events, tops, ...]`, with NaN where there is none.

    Attributes:
        partner: the index of the predicted top that each true one is paired with.
        matched: 1 for a truth-matched top and 0 for another; NaN if the file does not say.
        triplet: the summed momentum of a truth-matched top's own jets.
        assigned: for a truth-matched top, 1 if the model assigns it exactly its own jets.
        has_truth, jets, predicted_count: `[events]`. Only an event with a class may lack truth.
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
        return np.isfinite(self.true[..., 0]).sum(1)

    @property
    def true_ttbar_mass(self) -> np.ndarray:
        return _pair_mass(self.true)

    @property
    def groups(self) -> dict[str, np.ndarray]:
        """Masks of tops, if any. `confident` is the quarter with the smallest uncertainties."""
        doubt = np.prod(self.sigma, -1) / np.maximum(self.predicted[..., 0], 1e-6)
        known = doubt[np.isfinite(doubt)]
        groups = {
            "all": self.paired,
            "matched": self.paired & (self.matched == 1),
            "unmatched": self.paired & (self.matched == 0),
            "confident": doubt <= (np.quantile(known, 0.25) if len(known) else 0),
            "intrinsic": np.isfinite(self.triplet[..., 0]),
        }
        return {name: group for name, group in groups.items() if group.any()}

    def per_top(self, values: np.ndarray) -> np.ndarray:
        """An event's value, repeated for its tops."""
        return np.broadcast_to(values[:, None], self.matched.shape)

    def in_true_order(self, name: str) -> np.ndarray | None:
        """A predicted column that has a value for each top, or None if the model lacks it."""
        if name not in self.columns:
            return None
        return by_partner(self.columns[name][..., None].astype(float), self.partner)[..., 0]

    def subset(self, rows: np.ndarray) -> Self:
        """The events in a mask, of a comparison that is not concatenated."""
        chosen = Weighted.subset(replace(self, decays=None), rows)
        if self.decays is None or not chosen.has_truth.any():
            return chosen
        return replace(chosen, decays=self.decays.subset(rows[self.has_truth]))


def is_scorable(model: Any, events: Events) -> np.ndarray:
    """Whether each event is valid, and has a class or the truth to compare with."""
    if has_classes(model, events):
        return events.valid & np.isfinite(events.weight)
    return has_truth(model, events)


def has_classes(model: Any, events: Events) -> bool:
    return bool(model.config.classes) and CLASS in events.labels


def has_truth(model: Any, events: Events) -> np.ndarray:
    """Whether each event is valid, and has true tops or, in a file without those, roles."""
    if events.truth is not None or not events.has_roles:
        return events.labelled
    is_named = events.objects["role"] >= 0
    if model.config.resonances and "resonance" in events.objects.fields:
        is_named = is_named | (events.objects["resonance"] >= 0)
    return events.valid & ak.to_numpy(ak.any(is_named, axis=1)) & np.isfinite(events.weight)


def has_other_count(model: Any, events: Events) -> np.ndarray:
    """Whether each event has a number of true tops that the model cannot predict."""
    counts, size = true_counts(events), model.config.num_tops
    return counts > size if model.config.count_tops or events.truth is None else counts != size


def misfit(model: Any, events: Events) -> str | None:
    """What most events have and what the model predicts, if those differ."""
    species = [boson.pdg_id for boson in model.config.resonances for _ in range(boson.count)]
    theirs, ours = usual_topology(events), described(model.config.num_tops, species)
    return None if theirs == ours else f"events have {theirs}, and the model predicts {ours}"


def refusal(model: Any, events: Events) -> str:
    return (
        f"The {misfit(model, events)}. Choose a model for these events, and give the last copy of "
        "each top only."
    )


def compare(model: Any, events: Events, *, eager: bool = False) -> Comparison:
    """Predict, and pair with the truth by ΔR. `eager` is as in `predict_columns`.

    Invalid events are left out. So are those without truth or with another number of tops,
    unless they have a class.
    """
    require_comparable(model, events)
    has_class = has_classes(model, events)
    events = model.select(events)
    events = events[is_scorable(model, events)]
    if not has_class and (is_other := has_other_count(model, events)).any():
        if is_other.all():
            raise InputError(refusal(model, events))
        warn(f"{is_other.sum():,} events have another number of true tops, and are left out.")
        events = events[~is_other]
    draws = wanted_draws(model, events)
    columns = model.predict_columns(events, eager=eager, samples=draws, warn=False)
    return paired_with_truth(model, events, columns)


def require_comparable(model: Any, events: Events) -> None:
    has_decays = model.predicts_decays and events.has_roles
    if events.truth is None and not has_decays and not has_classes(model, events):
        raise InputError(
            "These events have no true tops to compare with. Jet indices alone score only a model "
            "with decays."
        )


def wanted_draws(model: Any, events: Events) -> int:
    """How many to ask for: none, unless the model has them and these events can score them."""
    can_draw = model.predicts_decays and getattr(model, "has_draws", True)
    return DRAWS if can_draw and model.config.is_pair and events.has_roles else 0


def paired_with_truth(model: Any, events: Events, columns: Mapping[str, Any]) -> Comparison:
    """Of scorable events as the model sees them, and its predictions for them."""
    known = has_truth(model, events) & ~has_other_count(model, events)
    size = model.config.num_tops
    truth = events.objects[list(COORDINATES)][:, :0] if events.truth is None else events.truth
    truth = truth[ak.broadcast_arrays(known, truth["pt"])[0]]
    true = np.stack([padded(truth[name], size, np.nan) for name in COORDINATES], -1)
    paired, sigma, partner = pair(true, columns, "top")
    matched = np.full(true.shape[:2], np.nan, np.float32)
    if "matched" in truth.fields:
        matched = padded(ak.values_astype(truth["matched"], np.float32), size, np.nan)
    triplet, assigned = _triplets(events, matched == 1, columns.get("object_top"), partner)
    decays = None
    if model.predicts_decays and events.has_roles and known.any():
        decays = DecayComparison.of(events[known], {k: x[known] for k, x in columns.items()})
    return Comparison(
        event_number=events.event_number,
        weight=events.weight,
        columns={name: x for name, x in columns.items() if not name.startswith("sample_")},
        labels=dict(events.labels),
        true=true,
        predicted=paired,
        sigma=sigma,
        partner=partner,
        matched=matched,
        triplet=triplet,
        assigned=assigned,
        has_truth=known,
        jets=events.count(Kind.JET, Kind.BJET),
        predicted_count=np.isfinite(columns["top_pt"]).sum(1),
        ttbar_mass=predicted_ttbar_mass(columns),
        resonances={
            boson.name: ResonanceComparison.of(boson, events, columns)
            for boson in model.config.resonances
        },
        decays=decays,
    )


def predicted_ttbar_mass(columns: Mapping[str, Any]) -> np.ndarray:
    """The model's own estimate, or else the mass of its two tops."""
    if "ttbar_mass" in columns:
        return np.asarray(columns["ttbar_mass"])
    return _pair_mass(np.stack([columns[f"top_{name}"] for name in COORDINATES], -1))


def _pair_mass(tops: np.ndarray) -> np.ndarray:
    """Of `[events, tops, 4]`, and NaN unless those are two tops."""
    momenta = {name: np.nan_to_num(tops[..., index]) for index, name in enumerate(COORDINATES)}
    return np.where(np.isfinite(tops[..., 0]).sum(1) == 2, total(momenta)["mass"], np.nan)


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
