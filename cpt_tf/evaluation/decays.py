"""Predicted decays beside the true ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpt_tf.evaluation.bootstrap import Weighted
from cpt_tf.events.arrays import lengths, padded
from cpt_tf.events.assignments import Assignments
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import HADRONIC, TAU, UNKNOWN
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.observables import pair_observables
from cpt_tf.events.resolution import pair_by_delta_r
from cpt_tf.events.resonances import pair

CHANNELS = (
    "all-hadronic", "lepton + jets", "dilepton", "same-sign dilepton", "multilepton", "with taus",
    "unknown channel",
)  # fmt: skip
# The observables whose draws are kept.
DRAWN = ("ttbar_mass", "delta_abs_y", "cos_phi")
Values = dict[str, np.ndarray]


@dataclass(frozen=True)
class DecayComparison(Weighted):
    """One row for each event.

    Attributes:
        channel: its place in `CHANNELS`.
        complete, found: `[events, true tops]`. All the top's visible daughters have their objects;
            a predicted top has just those, a swap of the W's jets aside.
        grouped: the same shape. A predicted top has just those objects, in any roles.
        hadronic, ordered: the same shape. The W gave two jets; they were found, and not swapped.
        probability, right: `[events, predicted tops]`: the stated probability, and the outcome.
        sign: `[events, true tops]`: 1 if the top paired by ΔR has its sign, 0 if not, or NaN.
        true, predicted, draws: `top_pt` and a pair's observables, by name. Those of tops are in the
            true order.
    """

    replicas = 60
    channel: np.ndarray
    complete: np.ndarray
    found: np.ndarray
    grouped: np.ndarray
    hadronic: np.ndarray
    ordered: np.ndarray
    probability: np.ndarray
    right: np.ndarray
    sign: np.ndarray
    true: Values
    predicted: Values
    draws: Values

    @classmethod
    def of(cls, events: Events, columns: Mapping[str, Any]) -> "DecayComparison":
        roles = Assignments.of(events, columns)
        has_roles = np.any(roles.true >= 0, axis=(1, 2))
        true, predicted = _observables(events, columns)
        if events.truth is not None:
            true_tops = _true_tops(events, columns)
            true["top_pt"] = true_tops[..., 0]
            predicted["top_pt"] = pair(true_tops, columns, "top")[0][..., 0]
        return cls(
            events.event_number,
            events.weight,
            _channels(events),
            roles.is_complete,
            np.any(roles.agree(), axis=1),
            np.any(roles.share_objects(), axis=1),
            # Without the daughters, a file's two jets of a W are in no order.
            roles.is_complete & ~roles.has_lepton & (events.truth is not None),
            np.any(roles.agree(swaps=False), axis=1),
            np.where(has_roles[:, None], columns["top_assignment_probability"], np.nan),
            np.any(roles.agree(), axis=2),
            _right_signs(events, columns),
            true,
            predicted,
            {name: columns[f"sample_{name}"] for name in DRAWN if f"sample_{name}" in columns},
        )

    def channels(self) -> dict[str, np.ndarray]:
        """The events of each channel that has any."""
        return {CHANNELS[code]: self.channel == code for code in np.unique(self.channel)}


def _truth(events: Events, field: str, absent: float, tops: int) -> np.ndarray:
    if events.truth is None or field not in events.truth.fields:
        return np.full((len(events), tops), absent)
    return padded(events.truth[field], tops, absent)


def _channels(events: Events) -> np.ndarray:
    if events.truth is None or "decay" not in events.truth.fields:
        return np.full(len(events), CHANNELS.index("unknown channel"))
    tops = lengths(events.truth).max(initial=1)
    decay, sign = _truth(events, "decay", HADRONIC, tops), _truth(events, "sign", 0, tops)
    leptons, charge = (decay > 0).sum(1), (sign * (decay > 0)).sum(1)
    rules = {
        "unknown channel": (decay == UNKNOWN).any(1),
        "with taus": (decay == TAU).any(1),
        "multilepton": leptons > 2,
        "same-sign dilepton": np.abs(charge) == 2,
    }
    return np.select(list(rules.values()), [CHANNELS.index(name) for name in rules], leptons)


def _true_tops(events: Events, columns: Mapping[str, Any]) -> np.ndarray:
    tops = columns["top_pt"].shape[1]
    return np.stack([_truth(events, name, np.nan, tops) for name in COORDINATES], -1)


def _right_signs(events: Events, columns: Mapping[str, Any]) -> np.ndarray:
    tops = columns["top_pt"].shape[1]
    true = _true_tops(events, columns)
    predicted = np.stack([columns[f"top_{name}"] for name in COORDINATES], -1)
    rows, places, partners = pair_by_delta_r(predicted, true)
    sign, right = _truth(events, "sign", 0, tops), np.full(true.shape[:2], np.nan)
    right[rows, places] = columns["top_sign"][rows, partners] == sign[rows, places]
    return np.where(sign == 0, np.nan, right)


def _observables(events: Events, columns: Mapping[str, Any]) -> tuple[Values, Values]:
    if events.truth is None or "ttbar_mass" not in columns:
        return {}, {}
    true = pair_observables(events)
    predicted = {name: columns[name] for name in true}
    sign, decay = _truth(events, "sign", 0, 2), _truth(events, "decay", HADRONIC, 2)
    pt, y = (_truth(events, f"up_{name}", np.nan, 2) for name in ("pt", "y"))
    true["neutrino_pz"] = np.where(decay > 0, pt * np.sinh(y), np.nan)
    predicted["neutrino_pz"] = columns["up_pt"] * np.sinh(columns["up_y"])
    for name, values in predicted.items():
        if values.ndim == 2:  # the predicted top comes first
            predicted[name] = np.select(
                [sign == 1, sign == -1], [values[:, :1], values[:, 1:]], np.nan
            )
    return true, predicted
