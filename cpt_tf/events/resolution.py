"""The paper's measure, on NumPy arrays whose last axis is pT, y, φ, mass."""

import itertools
from collections.abc import Sequence

import numpy as np

from cpt_tf.events.kinematics import wrap

VARIABLES = ("pt", "y", "phi")
ONE_SIGMA = 0.6827
CENTRAL_68 = (0.16, 0.5, 0.84)


def pair_by_delta_r(predicted: np.ndarray, true: np.ndarray) -> tuple[np.ndarray, ...]:
    """Pair each event's tops, `[events, tops, 4]` with NaN where absent, for the least ΣΔR.

    Returns each pair's event, true top and predicted top. Spare tops of either kind are left out.
    """
    size = max(predicted.shape[1], true.shape[1])
    gaps = true[:, :, None] - predicted[:, None]
    distance = np.full((len(true), size, size), np.nan)
    distance[:, : true.shape[1], : predicted.shape[1]] = np.hypot(gaps[..., 1], wrap(gaps[..., 2]))
    cost = np.nan_to_num(distance, nan=1e6)
    orders = np.array(list(itertools.permutations(range(size))))
    totals = sum(cost[:, top, orders[:, top]] for top in range(size))
    partners = orders[np.argmin(totals, axis=1)]
    events, tops = np.nonzero(np.isfinite(np.take_along_axis(distance, partners[..., None], 2)))[:2]
    return events, tops, partners[events, tops]


def errors(predicted: np.ndarray, true: np.ndarray) -> np.ndarray:
    """ΔpT / true pT, Δy and Δφ, on the last axis."""
    pt, y, phi = np.moveaxis((predicted - true)[..., :3], -1, 0)
    return np.stack([pt / np.maximum(true[..., 0], 1e-6), y, wrap(phi)], -1)


def sorted_quantiles(
    values: np.ndarray, weights: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Of values in ascending order. With negative weights, the first crossing of a level counts."""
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
    order = np.argsort(values)
    return width_and_median(values[order], weights[order])[0]
