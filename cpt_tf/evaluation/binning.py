"""Bins that follow a sample, with round edges."""

import numpy as np

# Finer towards the ends, where a model is likeliest to fail.
QUANTILES = (0.002, 0.05, 0.2, 0.4, 0.6, 0.8, 0.93, 0.98, 0.998)
# A bin with fewer entries is neither measured nor drawn.
MIN_IN_BIN = 20


def following_edges(values: np.ndarray, least_width: float = 0.08) -> np.ndarray:
    """Bin edges at round numbers near the `QUANTILES` of positive values.

    Args:
        values: of any shape. Those that are not finite are ignored.
        least_width: of each bin, as a fraction of its lower edge.
    """
    quantiles = np.quantile(values[np.isfinite(values)], QUANTILES)
    steps = _rounding_steps(quantiles, least_width)
    # The outer edges are rounded outwards, so that they still hold their quantiles.
    first = np.floor(quantiles[0] / steps[0]) * steps[0]
    inner = np.round(quantiles[1:-1] / steps[1:-1]) * steps[1:-1]
    last = (np.floor(quantiles[-1] / steps[-1]) + 1) * steps[-1]

    edges = [first]
    for edge in inner:
        if edge > edges[-1] * (1 + least_width):
            edges.append(edge)
    if len(edges) > 1 and last <= edges[-1] * (1 + least_width):
        edges.pop()
    return np.array([*edges, last])


def number_of_bins(entries: int, most: int) -> int:
    """For a histogram with equal bins: the square root of its entries, from 5 to `most`."""
    return int(np.clip(np.sqrt(entries), 5, most))


def _rounding_steps(edges: np.ndarray, least_width: float) -> np.ndarray:
    """For each edge, the one of 0.5, 5, 50 and so on that suits the narrowest bin there."""
    narrowest = np.maximum(edges, 1 / least_width) * least_width
    # The step grows tenfold where that width passes 2, 20, 200: log10(2) is about 0.3.
    return 5 * 10 ** np.floor(np.log10(narrowest) - 0.3)
