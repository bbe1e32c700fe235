"""The groups of tops in which an interval must hold: those that a user can select.

They are formed from the predictions alone. An interval cannot also hold in groups that are formed
from the truth.
"""

from itertools import pairwise

import numpy as np

PROBABILITY_EDGES = (0.3, 0.7)
PT_EDGES = (75, 150, 300)
RAPIDITY_EDGES = (0.7, 1.5)


def observable_groups(
    pt: np.ndarray,
    y: np.ndarray,
    leptonic_probability: np.ndarray | None = None,
    assignment_probability: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """A mask of tops for each group, by its label. All arrays have one shape, and NaN is in none.

    A model without decays has neither of the probabilities.
    """
    groups = {}
    if leptonic_probability is not None:
        channels = {"leptonic": leptonic_probability > 0.5, "hadronic": leptonic_probability <= 0.5}
        for channel, is_in_channel in channels.items():
            groups[channel] = is_in_channel
            if assignment_probability is not None:
                ranges = _ranges("probability", assignment_probability, PROBABILITY_EDGES)
                for label, is_in_range in ranges.items():
                    groups[f"{channel}, {label}"] = is_in_channel & is_in_range
    groups |= _ranges("pT", pt, PT_EDGES, unit=" GeV")
    groups |= _ranges("|y|", np.abs(y), RAPIDITY_EDGES)
    return groups


def _ranges(
    name: str, values: np.ndarray, edges: tuple[float, ...], unit: str = ""
) -> dict[str, np.ndarray]:
    ranges = {f"{name} below {edges[0]}{unit}": values < edges[0]}
    for low, high in pairwise(edges):
        ranges[f"{name} {low} to {high}{unit}"] = (values >= low) & (values < high)
    ranges[f"{name} above {edges[-1]}{unit}"] = values >= edges[-1]
    return ranges
