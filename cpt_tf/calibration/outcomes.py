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
DRAWS = 24
LOW_DRAW = 3
HIGH_DRAW = 20
# Keeps a factor finite where the draws do not reach towards the truth at all.
LEAST_REACH = 1e-6


def outcomes_of(events: Events, columns: Mapping[str, Any], config: ModelConfig) -> Arrays:
    """Compare the predictions with the truth, for each column that can be calibrated.

    An outcome has the shape of its column, and is NaN where the truth is not known. For a width,
    it is the factor on that width with which the interval would just reach the truth. For a
    probability, it is 1 if the statement was right and 0 if not.
    """
    outcomes = {}
    roles = None
    if "top_assignment_probability" in columns and events.has_roles:
        roles = Assignments.of(events, columns)
        has_roles = np.any(roles.true >= 0, axis=(1, 2))
        is_right = np.any(roles.agree(), axis=2)
        outcomes["top_assignment_probability"] = np.where(has_roles[:, None], is_right, np.nan)
    if events.truth is not None:
        outcomes |= _of_tops(events, columns, roles)
    for boson in config.resonances:
        comparison = ResonanceComparison.of(boson, events, columns)
        outcomes[f"{boson.name}_assignment_probability"] = comparison.right
        partners = _partners(boson.name, comparison.true, columns)
        outcomes |= _sigma_factors(boson.name, partners, columns)
    return outcomes


def _of_tops(events: Events, columns: Mapping[str, Any], roles: Assignments | None) -> Arrays:
    """The outcomes that need the true tops: of the sigmas, the draws and the signs."""
    assert events.truth is not None
    num_tops = columns["top_pt"].shape[1]
    fields = [name for name in (*COORDINATES, "sign") if name in events.truth.fields]
    # Times 1.0, since the sign is an integer, which could not be padded with NaN.
    true = np.stack([padded(events.truth[name] * 1.0, num_tops, np.nan) for name in fields], -1)
    true[~events.labelled] = np.nan
    partners = _partners("top", true, columns)
    outcomes = _sigma_factors("top", partners, columns)
    if "sample_top_pt" in columns:
        outcomes |= _spread_factors(partners, columns)
    if "ttbar_mass_sigma" in columns:
        miss = columns["ttbar_mass"] - pair_observables(events)["ttbar_mass"]
        factor = np.abs(miss) / columns["ttbar_mass_sigma"]
        outcomes["ttbar_mass_sigma"] = np.where(events.labelled, factor, np.nan)
    if "top_sign" in columns and "sign" in fields:
        sign_index = fields.index("sign")
        sign = _true_signs(true[..., sign_index], partners[..., sign_index], roles)
        is_right = sign == columns["top_sign"]
        outcomes["top_sign_probability"] = np.where(np.abs(sign) == 1, is_right, np.nan)
    return outcomes


def _partners(particle: str, true: np.ndarray, columns: Mapping[str, Any]) -> np.ndarray:
    """Put the true particles in the order of the predicted ones, paired by ΔR as in `evaluate`.

    `true` is `[events, particles, fields]`, and its first fields are the `COORDINATES`.
    """
    predicted = np.stack([columns[f"{particle}_{field}"] for field in COORDINATES], axis=-1)
    rows, true_index, predicted_index = pair_by_delta_r(predicted, true[..., : len(COORDINATES)])
    partners = np.full_like(true, np.nan)
    partners[rows, predicted_index] = true[rows, true_index]
    return partners


def _sigma_factors(particle: str, partners: np.ndarray, columns: Mapping[str, Any]) -> Arrays:
    """Return |estimate - truth| / σ, for each coordinate that has a sigma."""
    factors = {}
    for index, field in enumerate(COORDINATES):
        sigma_name = f"{particle}_{field}_sigma"
        if sigma_name not in columns:
            continue
        miss = columns[f"{particle}_{field}"] - partners[..., index]
        if field == "phi":
            miss = wrap(miss)
        factors[sigma_name] = np.abs(miss) / columns[sigma_name]
    return factors


def _spread_factors(partners: np.ndarray, columns: Mapping[str, Any]) -> Arrays:
    """Return the factors by which the draws would have to move away from the estimate."""

    def offsets(pt: np.ndarray, y: np.ndarray, phi: np.ndarray) -> np.ndarray:
        """Along the estimate, in rapidity, and across it: `[events, draws, tops, 3]`."""
        delta_phi = phi - columns["top_phi"][:, None]
        along = pt * np.cos(delta_phi) - columns["top_pt"][:, None]
        delta_y = y - columns["top_y"][:, None]
        across = pt * np.sin(delta_phi)
        return np.stack([along, delta_y, across], axis=-1)

    drawn = offsets(columns["sample_top_pt"], columns["sample_top_y"], columns["sample_top_phi"])
    drawn = np.sort(drawn, axis=1)
    true_pt, true_y, true_phi, *_ = np.moveaxis(partners[:, None], -1, 0)  # as a single draw
    true = offsets(true_pt, true_y, true_phi).squeeze(axis=1)
    reach = np.where(true > 0, drawn[:, HIGH_DRAW], -drawn[:, LOW_DRAW])
    # If nearly all draws lie on the other side of the estimate, no factor reaches the truth.
    factors = np.abs(true) / np.maximum(reach, LEAST_REACH)
    return dict(zip(SPREADS, np.moveaxis(factors, -1, 0), strict=True))


def _true_signs(signs: np.ndarray, by_angle: np.ndarray, roles: Assignments | None) -> np.ndarray:
    """Return the true sign of each predicted top, `[events, tops]`.

    As in training, a top that holds a lepton is that lepton's top, wherever it points.

    Args:
        signs: those of the true tops, in their own order.
        by_angle: that of the true top which each predicted one is paired with by ΔR.
    """
    if roles is None:
        return by_angle
    # `[events, predicted, true]`
    same_down = roles.predicted[:, :, None, DOWN] == roles.true[:, None, :, DOWN]
    holds_its_lepton = same_down & roles.has_lepton[:, None]
    by_lepton = np.sum(holds_its_lepton * np.nan_to_num(signs)[:, None], axis=-1)
    if signs.shape[1] == 2:  # in a pair, one top's lepton also says which the other top is
        relative_sign = np.prod(signs, axis=1, keepdims=True)
        of_other_top = by_lepton[:, ::-1]
        by_lepton = np.where(by_lepton != 0, by_lepton, of_other_top * relative_sign)
    return np.where(np.abs(by_lepton) == 1, by_lepton, by_angle)
