"""How closely the estimates follow the true values: the slope, and the correlation."""

import numpy as np

from cpt_tf.evaluation.bootstrap import Measurement, as_measurement, resampled_mean
from cpt_tf.evaluation.decays import DecayComparison, within_events

# Two points always lie on a line.
LEAST_ENTRIES = 3
# A variance below this fraction of the mean square is mere rounding.
ROUNDING = 1e-12


def measure_linearity(
    decays: DecayComparison, rows: np.ndarray
) -> dict[str, dict[str, Measurement]]:
    """The `linearity` and the `correlation` of each observable and of the top pT, in `rows`.

    The linearity is the weighted slope of the estimate against the true value,
    cov(true, estimate) / var(true). If the events are reweighted linearly in the true value, the
    estimates' mean moves by that fraction of the change in the true mean.
    """
    slopes = {}
    correlations = {}
    for name, true in decays.true.items():
        known = known_entries(decays, name, rows)
        if name == "neutrino_pz" or known.sum() < LEAST_ENTRIES or np.ptp(true[known]) == 0:
            continue
        slope, correlation = _regression(decays, true, decays.predicted[name], known)
        slopes[name] = as_measurement(slope, known.sum())
        correlations[name] = as_measurement(correlation, known.sum())
    return {"linearity": slopes, "correlation": correlations}


def known_entries(decays: DecayComparison, name: str, rows: np.ndarray) -> np.ndarray:
    """A mask of the events in `rows`, or of their tops, that have a true value and an estimate."""
    is_known = np.isfinite(decays.true[name]) & np.isfinite(decays.predicted[name])
    return within_events(is_known, rows)


def _regression(
    decays: DecayComparison, true: np.ndarray, estimate: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slope and the correlation, each as a resampled result."""
    x = true.astype(float)
    y = estimate.astype(float)
    products = np.stack([x, y, x * x, y * y, x * y], axis=-1)
    moments = resampled_mean(decays, products, known, decays.replicas)
    mean_x, mean_y, mean_xx, mean_yy, mean_xy = moments.T
    covariance = mean_xy - mean_x * mean_y
    variance_x = _variance(mean_x, mean_xx)
    variance_y = _variance(mean_y, mean_yy)
    return covariance / variance_x, covariance / np.sqrt(variance_x * variance_y)


def _variance(mean: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
    """NaN if it is mere rounding, or if negative weights have made it negative."""
    variance = mean_square - mean**2
    return np.where(variance > ROUNDING * np.abs(mean_square), variance, np.nan)
