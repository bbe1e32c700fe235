"""Quantities of the two tops together, true and predicted."""

from collections.abc import Callable
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.evaluation.bootstrap import replica_weights, spread
from cpt_tf.evaluation.comparison import Comparison
from cpt_tf.events.container import Events
from cpt_tf.events.kinematics import COORDINATES, total
from cpt_tf.events.resolution import VARIABLES

SIDES = ("true", "predicted")
# Indices along the last axis of the tops' momenta.
PT = COORDINATES.index("pt")
Y = COORDINATES.index("y")
# A value and its statistical error, as results.json has them.
Measurement = list[float]


def correlations(comparison: Comparison) -> dict[str, dict[str, Measurement]]:
    """Measure Pearson's correlation between the two tops, in truth and in the predictions.

    It is given for pT, y and φ. `ordered_pt` is that between the harder top and the softer one.
    """

    def pearson(pair: np.ndarray) -> Measurement:
        def correlation(weight: np.ndarray) -> float:
            centred = pair - weight @ pair / weight.sum()
            covariance = weight @ centred.prod(axis=1)
            variances = weight @ centred**2
            return float(covariance / np.sqrt(variances.prod()))

        return _with_error(_replicas(comparison, correlation))

    by_side = {}
    for side in SIDES:
        tops = getattr(comparison, side)
        by_side[side] = {name: pearson(tops[..., index]) for index, name in enumerate(VARIABLES)}
        by_side[side]["ordered_pt"] = pearson(np.sort(tops[..., PT], axis=1))
    return by_side


def rapidity_gap_shift(even: Comparison, odd: Comparison) -> dict[str, Measurement]:
    """Measure by how much the mean |Δy| of CP-odd events exceeds that of CP-even ones.

    It is given in truth and in the predictions, and `kept` is the ratio of the two.
    """

    def mean_gap(comparison: Comparison, side: str) -> np.ndarray:
        gap = _rapidity_gap(getattr(comparison, side))
        return _replicas(comparison, lambda weight: weight @ gap / weight.sum())

    # The two files number their events alike, so one's replicas are shifted against the other's.
    shifts = {side: _rotated(mean_gap(odd, side)) - mean_gap(even, side) for side in SIDES}
    shifts["kept"] = shifts["predicted"] / shifts["true"]
    return {name: _with_error(replicas) for name, replicas in shifts.items()}


def system(comparison: Comparison, higgs: Events) -> dict[str, Any]:
    """Return the events' `weight`, and for each of `SIDES` their `gap` and `mass`.

    Those are the tops' |Δy|, and m(ttH) with the true Higgs boson. `higgs` holds the same events,
    with that boson as their truth.
    """
    higgs = higgs[higgs.valid]
    if higgs.truth is None or not np.array_equal(higgs.event_number, comparison.event_number):
        raise ValueError("The Higgs bosons are not those of the compared events.")
    boson = np.stack([ak.to_numpy(higgs.truth[name]) for name in COORDINATES], axis=-1)
    quantities: dict[str, Any] = {"weight": comparison.weight}
    for side in SIDES:
        tops = getattr(comparison, side)
        particles = np.concatenate([tops, boson], axis=1, dtype=float)
        quantities[side] = {"gap": _rapidity_gap(tops), "mass": _total_mass(particles)}
    return quantities


def _total_mass(particles: np.ndarray) -> np.ndarray:
    """From `[events, particles, 4]` to each event's invariant mass."""
    momenta = dict(zip(COORDINATES, np.moveaxis(particles, -1, 0), strict=True))
    return total(momenta)["mass"]


def _rapidity_gap(tops: np.ndarray) -> np.ndarray:
    first, second = tops[..., Y].T
    return np.abs(first - second)


def _replicas(comparison: Comparison, statistic: Callable[[np.ndarray], float]) -> np.ndarray:
    """Evaluate a function of the weights: first on the events' own, then on each replica."""
    weights = replica_weights(comparison, np.arange(len(comparison)))
    return np.array([statistic(weight) for weight in weights])


def _rotated(replicas: np.ndarray) -> np.ndarray:
    """Move each replica on by one. The measurement stays first."""
    return np.concatenate([replicas[:1], np.roll(replicas[1:], 1)])


def _with_error(replicas: np.ndarray) -> Measurement:
    return [float(replicas[0]), float(spread(replicas))]
