"""The paper's measure, on NumPy arrays whose last axis is pT, y, φ, mass."""

import itertools
from collections.abc import Sequence

import numpy as np

from cpt_tf.events.kinematics import wrap

VARIABLES = ("pt", "y", "phi")
ONE_SIGMA = 0.6827
CENTRAL_68 = (0.16, 0.5, 0.84)
# Indices on the last axis.
PT, Y, PHI = range(len(VARIABLES))
# More than any ΔR, so that as many tops as possible are paired with real ones.
ABSENT_COST = 1e6
LEAST_PT = 1e-6  # GeV, to divide by


def pair_by_delta_r(predicted: np.ndarray, true: np.ndarray) -> tuple[np.ndarray, ...]:
    """Pair each event's tops, `[events, tops, 4]` with NaN where absent, for the least ΣΔR.

    Returns each pair's event, true top and predicted top. Spare tops of either kind are left out.
    """
    most_true = true.shape[1]
    most_predicted = predicted.shape[1]
    size = max(most_predicted, most_true)
    gaps = true[:, :, None] - predicted[:, None]
    distance = np.full((len(true), size, size), np.nan)  # [events, true, predicted]
    distance[:, :most_true, :most_predicted] = np.hypot(gaps[..., Y], wrap(gaps[..., PHI]))
    cost = np.nan_to_num(distance, nan=ABSENT_COST)
    orders = np.array(list(itertools.permutations(range(size))))
    total_costs = sum(cost[:, top, orders[:, top]] for top in range(size))
    partners = orders[np.argmin(total_costs, axis=1)]
    distance_to_partner = np.take_along_axis(distance, partners[..., None], axis=2)[..., 0]
    events, tops = np.nonzero(np.isfinite(distance_to_partner))
    return events, tops, partners[events, tops]


def errors(predicted: np.ndarray, true: np.ndarray) -> np.ndarray:
    """ΔpT / true pT, Δy and Δφ, on the last axis."""
    gaps = predicted - true
    relative_pt = gaps[..., PT] / np.maximum(true[..., PT], LEAST_PT)
    return np.stack([relative_pt, gaps[..., Y], wrap(gaps[..., PHI])], axis=-1)


def sorted_quantiles(
    values: np.ndarray, weights: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Weighted quantiles of values in ascending order, or NaN without a positive total weight.

    With negative weights, the first crossing of a level counts.
    """
    total = weights.sum()
    if not total > 0:
        return np.full(len(levels), np.nan)
    share = np.maximum.accumulate(np.cumsum(weights) - weights / 2) / total
    return np.interp(levels, share, values)


def width_and_median(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Half the central 68% range, and the median, of values in ascending order."""
    low, median, high = sorted_quantiles(values, weights, CENTRAL_68)
    return float(high - low) / 2, float(median)


def resolution(values: np.ndarray, weights: np.ndarray) -> float:
    """Half the central 68% range of weighted values, in any order."""
    order = np.argsort(values)
    width, _ = width_and_median(values[order], weights[order])
    return width
