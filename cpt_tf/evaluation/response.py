"""Where a model holds: estimates over true values, in bins of the true ones."""

from itertools import pairwise
from typing import Any

import numpy as np

from cpt_tf.evaluation.binning import following_edges
from cpt_tf.evaluation.bootstrap import REPLICAS_IN_BINS, as_figure, resampled_width
from cpt_tf.evaluation.comparison import Comparison

MIN_IN_BIN = 20
# The narrowest bins, relative to their place.
LEAST_WIDTHS = {"ttbar_mass": 0.08, "top_pt": 0.08, "top_mass": 0.02}


def measure_response(comparison: Comparison) -> dict[str, list[dict[str, Any]]]:
    """For each quantity, its bins that have enough entries. One without any is left out."""
    values = {
        "ttbar_mass": (comparison.true_ttbar_mass, comparison.ttbar_mass),
        "top_pt": (comparison.true[..., 0], comparison.predicted[..., 0]),
        "top_mass": (comparison.true[..., 3], comparison.predicted[..., 3]),
    }
    found = {name: _bins(comparison, *both, LEAST_WIDTHS[name]) for name, both in values.items()}
    return {name: bins for name, bins in found.items() if bins}


def _bins(
    comparison: Comparison, true: np.ndarray, predicted: np.ndarray, least_width: float
) -> list[dict[str, Any]]:
    if not (known := (true > 0) & np.isfinite(predicted)).any():
        return []
    ratio, bins = predicted / np.where(known, true, 1), []
    for low, high in pairwise(following_edges(true[known], least_width).tolist()):
        if (count := (group := known & (true >= low) & (true < high)).sum()) >= MIN_IN_BIN:
            width, median = resampled_width(comparison, ratio, group, REPLICAS_IN_BINS).T
            figures = {"median": as_figure(median, count), "resolution": as_figure(width, count)}
            bins.append({"low": low, "high": high, **figures})
    return bins
