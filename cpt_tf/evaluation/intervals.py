"""Whether the predicted intervals hold in the groups that a user can select."""

import numpy as np

from cpt_tf.evaluation.bootstrap import Figure, as_figure, resampled_mean
from cpt_tf.evaluation.comparison import Comparison
from cpt_tf.events.groups import observable_groups
from cpt_tf.events.resolution import ONE_SIGMA, VARIABLES

# What is measured of each interval, and what Gaussian errors would give.
GAUSSIAN = {"coverage": ONE_SIGMA, "beyond_2_sigma": 0.0455, "beyond_3_sigma": 0.0027}
ByGroup = dict[str, dict[str, Figure]]


def measure_intervals(comparison: Comparison) -> dict[str, ByGroup]:
    """For each quantity that has a sigma, and each group that has entries."""
    groups = {"all": comparison.paired} | observable_groups(
        comparison.predicted[..., 0],
        comparison.predicted[..., 1],
        comparison.in_true_order("top_leptonic_probability"),
        comparison.in_true_order("top_assignment_probability"),
    )
    found = {
        name: _by_group(comparison, comparison.misses[..., i], comparison.sigma[..., i], groups)
        for i, name in enumerate(VARIABLES)
    }
    if "ttbar_mass_sigma" in comparison.columns:
        misses = np.abs(comparison.ttbar_mass - comparison.true_ttbar_mass)
        sigma = comparison.columns["ttbar_mass_sigma"]
        with_such_a_top = {label: np.any(tops, axis=1) for label, tops in groups.items()}
        found["ttbar_mass"] = _by_group(comparison, misses, sigma, with_such_a_top)
    return {name: by_group for name, by_group in found.items() if by_group}


def _by_group(
    comparison: Comparison, misses: np.ndarray, sigma: np.ndarray, groups: dict[str, np.ndarray]
) -> ByGroup:
    is_known = np.isfinite(misses) & np.isfinite(sigma)
    outcomes = np.stack([misses <= sigma, misses > 2 * sigma, misses > 3 * sigma], axis=-1)
    found = {}
    for label, group in groups.items():
        if count := np.sum(group & is_known):
            shares = resampled_mean(comparison, outcomes, group & is_known).T
            found[label] = {k: as_figure(x, count) for k, x in zip(GAUSSIAN, shares, strict=True)}
    return found
