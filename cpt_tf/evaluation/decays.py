"""Predicted decays beside the true ones."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cpt_tf.evaluation.bootstrap import Weighted
from cpt_tf.evaluation.coordinates import PT
from cpt_tf.events.arrays import lengths, padded
from cpt_tf.events.assignments import Assignments
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import HADRONIC, TAU, UNKNOWN
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.observables import pair_observables
from cpt_tf.events.resolution import pair_by_delta_r
from cpt_tf.events.resonances import pair
from cpt_tf.prediction.columns import DRAW_PREFIX, Columns, stacked_momenta

# The index of each of the first three is its number of leptons.
CHANNELS = (
    "all-hadronic",
    "lepton + jets",
    "dilepton",
    "same-sign dilepton",
    "multilepton",
    "with taus",
    "unknown channel",
)
# The observables whose draws are kept.
DRAWN = ("ttbar_mass", "delta_abs_y", "cos_phi")
Observables = dict[str, np.ndarray]


@dataclass(frozen=True)
class DecayComparison(Weighted):
    """How each event's jets and leptons were assigned, and its true and predicted observables.

    Arrays are `[events, true tops]` unless another shape is given.

    Attributes:
        channel: `[events]`: an index in `CHANNELS`.
        complete: each of the top's visible daughters has an object.
        found: a predicted top has just those objects in their roles, a swap of the W's jets aside.
        grouped: a predicted top has just those objects, in any roles.
        hadronic: the top is complete, and its W gave two jets whose roles are known.
        ordered: the top was found, with the W's jets not swapped.
        probability: `[events, predicted tops]`: the stated assignment probability.
        right: `[events, predicted tops]`: whether that assignment is right.
        sign: 1 if the top paired by ΔR has the true sign, 0 if not, and NaN if that is unknown.
        true, predicted: `top_pt` and a pair's observables by name, `[events]` or for each true top.
        draws: `[events, draws]`, for each of `DRAWN`.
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
    true: Observables
    predicted: Observables
    draws: Observables

    @classmethod
    def of(cls, events: Events, columns: Columns) -> Self:
        """From events with true roles, and a model's predictions for them."""
        roles = Assignments.of(events, columns)
        has_roles = np.any(roles.true >= 0, axis=(1, 2))
        agree = roles.agree()  # [events, predicted tops, true tops]
        true, predicted = _observables(events, columns)
        if events.truth is not None:
            true_tops = _true_tops(events, columns)
            predicted_tops, _, _ = pair(true_tops, columns, "top")
            true["top_pt"] = true_tops[..., PT]
            predicted["top_pt"] = predicted_tops[..., PT]
        drawn = [name for name in DRAWN if DRAW_PREFIX + name in columns]
        return cls(
            event_number=events.event_number,
            weight=events.weight,
            channel=_channels(events),
            complete=roles.is_complete,
            found=np.any(agree, axis=1),
            grouped=np.any(roles.share_objects(), axis=1),
            # Without the daughters, a file's two jets of a W are in no order.
            hadronic=roles.is_complete & ~roles.has_lepton & (events.truth is not None),
            ordered=np.any(roles.agree(swaps=False), axis=1),
            probability=np.where(has_roles[:, None], columns["top_assignment_probability"], np.nan),
            right=np.any(agree, axis=2),
            sign=_right_signs(events, columns),
            true=true,
            predicted=predicted,
            draws={name: columns[DRAW_PREFIX + name] for name in drawn},
        )

    def channels(self) -> dict[str, np.ndarray]:
        """A mask of the events of each channel that has any."""
        return {CHANNELS[index]: self.channel == index for index in np.unique(self.channel)}


def within_events(entries: np.ndarray, events: np.ndarray) -> np.ndarray:
    """Keep of a mask, `[events]` or `[events, tops]`, what lies in a mask of events."""
    if entries.ndim == 1:
        return entries & events
    return entries & events[:, None]


def _truth_field(events: Events, field: str, *, tops: int, absent: float) -> np.ndarray:
    """`[events, tops]`, with `absent` where there is no top, or the file lacks the field."""
    if events.truth is None or field not in events.truth.fields:
        return np.full((len(events), tops), absent)
    return padded(events.truth[field], tops, absent)


def _channels(events: Events) -> np.ndarray:
    if events.truth is None or "decay" not in events.truth.fields:
        return np.full(len(events), CHANNELS.index("unknown channel"))
    tops = lengths(events.truth).max(initial=1)
    decay = _truth_field(events, "decay", tops=tops, absent=HADRONIC)
    sign = _truth_field(events, "sign", tops=tops, absent=0)
    is_leptonic = decay > HADRONIC
    leptons = is_leptonic.sum(axis=1)
    charge = (sign * is_leptonic).sum(axis=1)
    # The first rule that holds decides. If none does, the number of leptons does.
    rules = {
        "unknown channel": (decay == UNKNOWN).any(axis=1),
        "with taus": (decay == TAU).any(axis=1),
        "multilepton": leptons > 2,
        "same-sign dilepton": np.abs(charge) == 2,
    }
    indices = [CHANNELS.index(name) for name in rules]
    return np.select(list(rules.values()), indices, default=leptons)


def _true_tops(events: Events, columns: Columns) -> np.ndarray:
    """`[events, tops, 4]`, with room for as many tops as are predicted."""
    tops = columns["top_pt"].shape[1]
    momenta = [_truth_field(events, name, tops=tops, absent=np.nan) for name in COORDINATES]
    return np.stack(momenta, axis=-1)


def _right_signs(events: Events, columns: Columns) -> np.ndarray:
    tops = columns["top_pt"].shape[1]
    true_sign = _truth_field(events, "sign", tops=tops, absent=0)
    event, true_top, predicted_top = pair_by_delta_r(
        stacked_momenta(columns, "top"), _true_tops(events, columns)
    )
    right = np.full(true_sign.shape, np.nan)
    right[event, true_top] = columns["top_sign"][event, predicted_top] == true_sign[event, true_top]
    return np.where(true_sign == 0, np.nan, right)


def _observables(events: Events, columns: Columns) -> tuple[Observables, Observables]:
    """The true and the predicted observables of a pair of tops, if both exist."""
    if events.truth is None or "ttbar_mass" not in columns:
        return {}, {}
    true = pair_observables(events)
    predicted = {name: columns[name] for name in true}

    # In a leptonic decay, the W's up-type daughter is the neutrino.
    is_leptonic = _truth_field(events, "decay", tops=2, absent=HADRONIC) > HADRONIC
    up_pt = _truth_field(events, "up_pt", tops=2, absent=np.nan)
    up_y = _truth_field(events, "up_y", tops=2, absent=np.nan)
    true["neutrino_pz"] = np.where(is_leptonic, up_pt * np.sinh(up_y), np.nan)
    predicted["neutrino_pz"] = columns["up_pt"] * np.sinh(columns["up_y"])

    true_sign = _truth_field(events, "sign", tops=2, absent=0)
    for name, values in predicted.items():
        if values.ndim == 2:
            predicted[name] = _in_true_order(values, true_sign)
    return true, predicted


def _in_true_order(values: np.ndarray, true_sign: np.ndarray) -> np.ndarray:
    """Reorder `[events, 2]`, in which the predicted top comes before the antitop."""
    of_top, of_antitop = np.split(values, 2, axis=1)
    return np.select([true_sign == 1, true_sign == -1], [of_top, of_antitop], default=np.nan)
