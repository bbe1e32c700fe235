"""The response, which is the estimate over the true value, in bins of the true value."""

from itertools import pairwise
from typing import TypedDict

import numpy as np

from cpt_tf.evaluation.binning import MIN_IN_BIN, following_edges
from cpt_tf.evaluation.bootstrap import (
    REPLICAS_IN_BINS,
    Measurement,
    as_measurement,
    resampled_resolution,
)
from cpt_tf.evaluation.comparison import Comparison
from cpt_tf.evaluation.coordinates import MASS, PT

# The narrowest bin of each quantity, as a fraction of its lower edge.
LEAST_WIDTHS = {"ttbar_mass": 0.08, "top_pt": 0.08, "top_mass": 0.02}


class ResponseBin(TypedDict):
    """The response of the entries whose true value lies from `low` to `high`, in GeV."""

    low: float
    high: float
    median: Measurement
    resolution: Measurement


Response = dict[str, list[ResponseBin]]


def measure_response(comparison: Comparison) -> Response:
    """For each quantity, the bins that have enough entries. A quantity without any is left out."""
    true_and_predicted = {
        "ttbar_mass": (comparison.true_ttbar_mass, comparison.ttbar_mass),
        "top_pt": (comparison.true[..., PT], comparison.predicted[..., PT]),
        "top_mass": (comparison.true[..., MASS], comparison.predicted[..., MASS]),
    }
    response = {}
    for name, (true, predicted) in true_and_predicted.items():
        bins = _bins(comparison, true, predicted, LEAST_WIDTHS[name])
        if bins:
            response[name] = bins
    return response


def _bins(
    comparison: Comparison, true: np.ndarray, predicted: np.ndarray, least_width: float
) -> list[ResponseBin]:
    is_known = (true > 0) & np.isfinite(predicted)
    if not is_known.any():
        return []
    ratio = predicted / np.where(is_known, true, 1)
    edges = following_edges(true[is_known], least_width)
    bins = []
    for low, high in pairwise(edges.tolist()):
        in_bin = is_known & (true >= low) & (true < high)
        count = in_bin.sum()
        if count < MIN_IN_BIN:
            continue
        resolution, median = resampled_resolution(comparison, ratio, in_bin, REPLICAS_IN_BINS)
        bins.append(
            ResponseBin(
                low=low,
                high=high,
                median=as_measurement(median, count),
                resolution=as_measurement(resolution, count),
            )
        )
    return bins
