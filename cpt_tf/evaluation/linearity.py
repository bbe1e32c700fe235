"""How closely the estimates follow the true values: the slope, and the correlation."""

import numpy as np

from cpt_tf.evaluation.bootstrap import Figure, as_figure, resampled_mean
from cpt_tf.evaluation.decays import DecayComparison

# Two points always lie on a line.
LEAST_ENTRIES = 3


def measure_linearity(decays: DecayComparison, rows: np.ndarray) -> dict[str, dict[str, Figure]]:
    """The `linearity` and the `correlation` of each observable and of the top pT, in `rows`.

    The linearity is the weighted slope of the estimate against the true value. If the events are
    reweighted linearly in the true value, the estimates' mean moves by that fraction of the change
    in the true mean.
    """
    found: dict[str, dict[str, Figure]] = {"linearity": {}, "correlation": {}}
    for name, true in decays.true.items():
        known = known_entries(decays, name, rows)
        if name == "neutrino_pz" or known.sum() < LEAST_ENTRIES or np.ptp(true[known]) == 0:
            continue
        slope, correlation = _regression(decays, true, decays.predicted[name], known)
        found["linearity"][name] = as_figure(slope, known.sum())
        found["correlation"][name] = as_figure(correlation, known.sum())
    return found


def known_entries(decays: DecayComparison, name: str, rows: np.ndarray) -> np.ndarray:
    """A mask of the events in `rows`, or of their tops, that have a true value and an estimate."""
    is_known = np.isfinite(decays.true[name]) & np.isfinite(decays.predicted[name])
    return (is_known.T & rows).T


def _regression(
    decays: DecayComparison, true: np.ndarray, estimate: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slope and the correlation: measured, and then in each replica."""
    x = true.astype(float)
    y = estimate.astype(float)
    moments = np.stack([x, y, x * x, y * y, x * y], axis=-1)
    mean_x, mean_y, mean_xx, mean_yy, mean_xy = resampled_mean(
        decays, moments, known, decays.replicas
    ).T
    covariance = mean_xy - mean_x * mean_y
    variance_x = _if_positive(mean_xx - mean_x**2, mean_xx)
    variance_y = _if_positive(mean_yy - mean_y**2, mean_yy)
    return covariance / variance_x, covariance / np.sqrt(variance_x * variance_y)


def _if_positive(variance: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
    """NaN for a variance that is mere rounding, or that negative weights have made negative."""
    return np.where(variance > 1e-12 * np.abs(mean_square), variance, np.nan)
