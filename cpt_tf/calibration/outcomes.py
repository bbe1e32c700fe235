"""How each stated uncertainty and probability turned out, in the order of the predictions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cpt_tf.events.arrays import padded
from cpt_tf.events.assignments import DOWN, Assignments
from cpt_tf.events.container import Events
from cpt_tf.events.kinematics import COORDINATES, wrap
from cpt_tf.events.observables import pair_observables
from cpt_tf.events.resolution import pair_by_delta_r
from cpt_tf.events.resonances import ResonanceComparison
from cpt_tf.tasks.corrections import SPREADS
from cpt_tf.tasks.settings import ModelConfig

Arrays = dict[str, np.ndarray]
# With 24 draws, the truth falls between the 4th and the 21st in 17 of 25 cases, which is 68%.
DRAWS, LOW_DRAW, HIGH_DRAW = 24, 3, 20


def outcomes_of(events: Events, columns: Mapping[str, Any], config: ModelConfig) -> Arrays:
    """For each column that can be calibrated, in its shape, and NaN where the truth is not known.

    For a width, that is the factor on it with which its interval would just reach the truth. For a
    probability, it is 1 if the statement was right and 0 if not.
    """
    found = {}
    roles = None
    if "top_assignment_probability" in columns and events.has_roles:
        roles = Assignments.of(events, columns)
        has_roles = np.any(roles.true >= 0, axis=(1, 2))
        is_right = np.any(roles.agree(), axis=2)
        found["top_assignment_probability"] = np.where(has_roles[:, None], is_right, np.nan)
    if events.truth is not None:
        found |= _of_tops(events, columns, roles)
    for boson in config.resonances:
        comparison = ResonanceComparison.of(boson, events, columns)
        found[f"{boson.name}_assignment_probability"] = comparison.right
        found |= _factors(boson.name, _partners(boson.name, comparison.true, columns), columns)
    return found


def _of_tops(events: Events, columns: Mapping[str, Any], roles: Assignments | None) -> Arrays:
    tops = columns["top_pt"].shape[1]
    assert events.truth is not None
    fields = [name for name in (*COORDINATES, "sign") if name in events.truth.fields]
    true = np.stack([padded(events.truth[name] * 1.0, tops, np.nan) for name in fields], -1)
    true[~events.labelled] = np.nan
    partners = _partners("top", true, columns)
    found = _factors("top", partners, columns)
    if "sample_top_pt" in columns:
        found |= _spreads(partners, columns)
    if "ttbar_mass_sigma" in columns:
        miss = columns["ttbar_mass"] - pair_observables(events)["ttbar_mass"]
        factor = np.abs(miss) / columns["ttbar_mass_sigma"]
        found["ttbar_mass_sigma"] = np.where(events.labelled, factor, np.nan)
    if "top_sign" in columns and "sign" in fields:
        sign = _true_signs(true[..., -1], partners[..., -1], roles)
        is_right = sign == columns["top_sign"]
        found["top_sign_probability"] = np.where(np.abs(sign) == 1, is_right, np.nan)
    return found


def _partners(name: str, true: np.ndarray, columns: Mapping[str, Any]) -> np.ndarray:
    """The true particle that each predicted one is paired with by ΔR, as `evaluate` pairs them."""
    predicted = np.stack([columns[f"{name}_{field}"] for field in COORDINATES], -1)
    rows, true_places, places = pair_by_delta_r(predicted, true[..., : len(COORDINATES)])
    partners = np.full_like(true, np.nan)
    partners[rows, places] = true[rows, true_places]
    return partners


def _factors(name: str, partners: np.ndarray, columns: Mapping[str, Any]) -> Arrays:
    factors = {}
    for place, field in enumerate(COORDINATES):
        if f"{name}_{field}_sigma" in columns:
            miss = columns[f"{name}_{field}"] - partners[..., place]
            miss = wrap(miss) if field == "phi" else miss
            factors[f"{name}_{field}_sigma"] = np.abs(miss) / columns[f"{name}_{field}_sigma"]
    return factors


def _spreads(partners: np.ndarray, columns: Mapping[str, Any]) -> Arrays:
    """The factors by which the draws would have to move away from the estimate."""

    def offsets(pt: np.ndarray, y: np.ndarray, phi: np.ndarray) -> np.ndarray:
        """Along the estimate, in rapidity, and across it: `[events, draws, tops, 3]`."""
        turn = phi - columns["top_phi"][:, None]
        along = pt * np.cos(turn) - columns["top_pt"][:, None]
        return np.stack([along, y - columns["top_y"][:, None], pt * np.sin(turn)], -1)

    drawn = np.sort(offsets(*(columns[f"sample_top_{name}"] for name in ("pt", "y", "phi"))), 1)
    true = offsets(*(partners[:, None, :, place] for place in range(3)))[:, 0]
    reach = np.where(true > 0, drawn[:, HIGH_DRAW], -drawn[:, LOW_DRAW])
    # If nearly all draws lie on the other side of the estimate, no factor reaches the truth.
    factors = np.abs(true) / np.maximum(reach, 1e-6)
    return dict(zip(SPREADS, np.moveaxis(factors, -1, 0), strict=True))


def _true_signs(true: np.ndarray, by_angle: np.ndarray, roles: Assignments | None) -> np.ndarray:
    """As in training: a top that holds a lepton is that lepton's top, wherever it points."""
    if roles is None:
        return by_angle
    same_down = roles.predicted[:, :, None, DOWN] == roles.true[:, None, :, DOWN]
    by_lepton = np.sum(same_down * roles.has_lepton[:, None] * np.nan_to_num(true)[:, None], -1)
    if true.shape[1] == 2:  # the other top is then the other one
        of_other = by_lepton[:, ::-1]
        by_lepton = np.where(by_lepton != 0, by_lepton, of_other * np.prod(true, 1, keepdims=True))
    return np.where(np.abs(by_lepton) == 1, by_lepton, by_angle)
