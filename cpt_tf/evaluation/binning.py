"""Bins that follow a sample, with round edges."""

import numpy as np

# Finer towards the ends, where a model is likeliest to fail.
QUANTILES = (0.002, 0.05, 0.2, 0.4, 0.6, 0.8, 0.93, 0.98, 0.998)


def following_edges(values: np.ndarray, least_width: float = 0.08) -> np.ndarray:
    """Edges for positive `values`. A bin is at least `least_width` of its lower edge wide."""
    places = np.quantile(values[np.isfinite(values)], QUANTILES)
    step = 5 * 10 ** np.floor(np.log10(np.maximum(places, 1 / least_width) * least_width) - 0.3)
    edges = [np.floor(places[0] / step[0]) * step[0]]
    for edge in np.round(places[1:-1] / step[1:-1]) * step[1:-1]:
        if edge > edges[-1] * (1 + least_width):
            edges.append(edge)
    last = (np.floor(places[-1] / step[-1]) + 1) * step[-1]
    if len(edges) > 1 and last <= edges[-1] * (1 + least_width):
        edges.pop()
    return np.array([*edges, last])
