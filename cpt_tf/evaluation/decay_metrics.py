"""Measure the decays in each channel: assignments, widths, linearity, draws and migrations."""

from typing import Any

import numpy as np

from cpt_tf.evaluation.binning import following_edges
from cpt_tf.evaluation.bootstrap import Measurement
from cpt_tf.evaluation.decays import DRAWN, DecayComparison, within_events
from cpt_tf.evaluation.linearity import measure_linearity

# The bins of migration matrices and spectra. Those of m(tt) follow the sample.
EDGES = {"delta_abs_y": np.linspace(-2, 2, 9), "cos_phi": np.linspace(-1, 1, 7)}


def measure_decays(decays: DecayComparison) -> dict[str, dict[str, Any]]:
    """The `decays` of metrics.json: what `measure_channel` gives for each channel."""
    return {name: measure_channel(decays, rows) for name, rows in decays.channels().items()}


def measure_channel(decays: DecayComparison, rows: np.ndarray) -> dict[str, Any]:
    """Measure the events in the mask `rows`. What they cannot give is left out."""
    widths = {
        name: _width(decays, decays.predicted[name] - true, rows)
        for name, true in decays.true.items()
    }
    draws = {}
    migration = {}
    for name in DRAWN:
        if name not in decays.true:
            continue
        is_known = rows & np.isfinite(decays.true[name])
        if not is_known.any():
            continue
        migration[name] = _migration(decays, name, is_known)
        if name in decays.draws:
            draws[name] = _draws(decays, name, is_known)
    probability = np.where(rows[:, None], decays.probability, np.nan)
    return {
        "events": int(rows.sum()),
        "shares": _without_empty(_fractions_right(decays, rows)),
        "widths": _without_empty(widths),
        **measure_linearity(decays, rows),
        "draws": draws,
        "migration": migration,
        "calibration": decays.calibration(probability, decays.right),
    }


def _without_empty(measurements: dict[str, Measurement]) -> dict[str, Measurement]:
    return {name: measurement for name, measurement in measurements.items() if measurement}


def _fractions_right(decays: DecayComparison, rows: np.ndarray) -> dict[str, Measurement]:
    """Each is a fraction of the events, or of the tops, in which the model could be right."""
    complete_events = rows & decays.complete.all(axis=1)
    tops = rows[:, None]
    return {
        "all_groups_right": decays.mean(np.all(decays.grouped, axis=1), complete_events),
        "all_tops_right": decays.mean(np.all(decays.found, axis=1), complete_events),
        "tops_right": decays.mean(decays.found, tops & decays.complete),
        "down_type_right": decays.mean(decays.ordered, tops & decays.found & decays.hadronic),
        "signs_right": decays.mean(decays.sign, tops & np.isfinite(decays.sign)),
    }


def _width(decays: DecayComparison, misses: np.ndarray, rows: np.ndarray) -> Measurement:
    return decays.width(misses, within_events(np.isfinite(misses), rows))


def _draws(decays: DecayComparison, name: str, rows: np.ndarray) -> dict[str, Measurement | float]:
    """How well the draws of one observable describe its true value, and its true spectrum."""
    draws = decays.draws[name]
    true = decays.true[name]
    estimates = decays.predicted[name][:, None]
    weight = decays.weight[rows]
    # By this rule, one more draw falls below the quantile q with the probability q.
    low, high = np.quantile(draws, [0.16, 0.84], axis=1, method="weibull")
    first_draw = draws[:, 0]
    return {
        "coverage": decays.mean((low <= true) & (true <= high), rows),
        "width": _width(decays, first_draw - true, rows),
        "spectrum_gap": _spectrum_gap(draws[rows], true[rows], weight),
        "estimates_spectrum_gap": _spectrum_gap(estimates[rows], true[rows], weight),
    }


def _spectrum_gap(values: np.ndarray, true: np.ndarray, weight: np.ndarray) -> float:
    """The Kolmogorov distance between the spectrum of `[events, n]` values and the true one."""
    per_event = values.shape[1]
    # In ascending order, each value steps the difference up, and each true one steps it down.
    steps = np.concatenate([np.repeat(weight / per_event, per_event), -weight])
    steps = steps / (weight.sum() or 1)
    order = np.argsort(np.concatenate([values.ravel(), true]))
    return float(np.abs(np.cumsum(steps[order])).max())


def _migration(decays: DecayComparison, name: str, rows: np.ndarray) -> dict[str, list]:
    """Sums of weights, with a row for each true bin and a column for each predicted one.

    Values beyond the edges count in the outermost bins.
    """
    values = np.stack([decays.true[name][rows], decays.predicted[name][rows]])
    edges = EDGES[name] if name in EDGES else following_edges(values)
    bins = len(edges) - 1
    true_bin, predicted_bin = np.digitize(values, edges[1:-1])
    matrix = np.zeros((bins, bins))
    np.add.at(matrix, (true_bin, predicted_bin), decays.weight[rows])
    return {"edges": edges.tolist(), "matrix": matrix.tolist()}
