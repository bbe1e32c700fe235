"""Whether the predicted intervals hold in the groups that a user can select."""

import numpy as np

from cpt_tf.evaluation.bootstrap import Measurement, as_measurement, resampled_mean
from cpt_tf.evaluation.comparison import Comparison
from cpt_tf.evaluation.coordinates import PT, Y
from cpt_tf.events.groups import observable_groups
from cpt_tf.events.resolution import ONE_SIGMA, VARIABLES

# The outcomes whose fractions are measured, each with what Gaussian errors would give.
GAUSSIAN = {"coverage": ONE_SIGMA, "beyond_2_sigma": 0.0455, "beyond_3_sigma": 0.0027}
# For each group by its label, the fraction of each outcome.
ByGroup = dict[str, dict[str, Measurement]]


def measure_intervals(comparison: Comparison) -> dict[str, ByGroup]:
    """Measure each quantity that has a sigma, in each group that has entries.

    The groups are of tops. For m(tt), an event counts in the groups of both its tops.
    """
    groups = {"all": comparison.paired} | observable_groups(
        comparison.predicted[..., PT],
        comparison.predicted[..., Y],
        comparison.in_true_order("top_leptonic_probability"),
        comparison.in_true_order("top_assignment_probability"),
    )
    intervals = {}
    for index, name in enumerate(VARIABLES):
        misses = comparison.misses[..., index]
        sigma = comparison.sigma[..., index]
        intervals[name] = _by_group(comparison, misses, sigma, groups)
    if "ttbar_mass_sigma" in comparison.columns:
        misses = np.abs(comparison.ttbar_mass - comparison.true_ttbar_mass)
        sigma = comparison.columns["ttbar_mass_sigma"]
        event_groups = {label: np.any(tops, axis=1) for label, tops in groups.items()}
        intervals["ttbar_mass"] = _by_group(comparison, misses, sigma, event_groups)
    return {name: by_group for name, by_group in intervals.items() if by_group}


def _by_group(
    comparison: Comparison, misses: np.ndarray, sigma: np.ndarray, groups: dict[str, np.ndarray]
) -> ByGroup:
    is_known = np.isfinite(misses) & np.isfinite(sigma)
    # In the order of `GAUSSIAN`.
    outcomes = np.stack([misses <= sigma, misses > 2 * sigma, misses > 3 * sigma], axis=-1)
    by_group = {}
    for label, group in groups.items():
        entries = group & is_known
        if not entries.any():
            continue
        fractions = resampled_mean(comparison, outcomes, entries)
        by_group[label] = {
            outcome: as_measurement(fraction, entries.sum())
            for outcome, fraction in zip(GAUSSIAN, fractions.T, strict=True)
        }
    return by_group
