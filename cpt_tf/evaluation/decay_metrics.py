"""Assignment shares, widths, linearity, migrations and calibration, by channel."""

from typing import Any

import numpy as np

from cpt_tf.evaluation.binning import following_edges
from cpt_tf.evaluation.bootstrap import Figure
from cpt_tf.evaluation.decays import DRAWN, DecayComparison
from cpt_tf.evaluation.linearity import measure_linearity

# The bins of migration matrices and spectra. Those of m(tt) follow the sample.
EDGES = {"delta_abs_y": np.linspace(-2, 2, 9), "cos_phi": np.linspace(-1, 1, 7)}


def measure_decays(decays: DecayComparison) -> dict[str, Any]:
    """The figures of each channel. One that its events cannot give is left out."""
    return {name: measure_channel(decays, rows) for name, rows in decays.channels().items()}


def measure_channel(decays: DecayComparison, rows: np.ndarray) -> dict[str, Any]:
    tops, whole = rows[:, None], rows & decays.complete.all(1)
    shares = {
        "all_groups_right": decays.mean(np.all(decays.grouped, axis=1), whole),
        "all_tops_right": decays.mean(np.all(decays.found, axis=1), whole),
        "tops_right": decays.mean(decays.found, tops & decays.complete),
        "down_type_right": decays.mean(decays.ordered, tops & decays.found & decays.hadronic),
        "signs_right": decays.mean(decays.sign, tops & np.isfinite(decays.sign)),
    }
    known = {name: rows & np.isfinite(decays.true[name]) for name in DRAWN if name in decays.true}
    known = {name: group for name, group in known.items() if group.any()}
    figures = {
        "shares": shares,
        "widths": {
            name: _width(decays, decays.predicted[name] - true, rows)
            for name, true in decays.true.items()
        },
        **measure_linearity(decays, rows),
        "draws": {
            name: _draws(decays, name, known[name]) for name in decays.draws if name in known
        },
        "migration": {name: _migration(decays, name, group) for name, group in known.items()},
    }
    figures = {key: {k: v for k, v in found.items() if v} for key, found in figures.items()}
    calibration = decays.calibration(np.where(tops, decays.probability, np.nan), decays.right)
    return {"events": int(rows.sum()), **figures, "calibration": calibration}


def _width(decays: DecayComparison, misses: np.ndarray, rows: np.ndarray) -> Figure:
    return decays.width(misses, (np.isfinite(misses).T & rows).T)


def _draws(decays: DecayComparison, name: str, rows: np.ndarray) -> Figure:
    draws, true = decays.draws[name], decays.true[name]
    # By this rule, one more draw falls below the quantile q with the probability q.
    low, high = np.quantile(draws, [0.16, 0.84], axis=1, method="weibull")
    weight = decays.weight[rows]
    return {
        "coverage": decays.mean((low <= true) & (true <= high), rows),
        "width": _width(decays, draws[:, 0] - true, rows),
        "spectrum_gap": _spectrum_gap(draws[rows], true[rows], weight),
        "estimates_spectrum_gap": _spectrum_gap(
            decays.predicted[name][rows, None], true[rows], weight
        ),
    }


def _spectrum_gap(values: np.ndarray, true: np.ndarray, weight: np.ndarray) -> float:
    """The largest distance between the cumulative spectra of `[events, n]` and of the truth."""
    count = values.shape[1]
    steps = np.concatenate([np.repeat(weight / count, count), -weight]) / (weight.sum() or 1)
    return float(np.abs(np.cumsum(steps[np.argsort(np.append(values, true))])).max())


def _migration(decays: DecayComparison, name: str, rows: np.ndarray) -> Figure:
    """Sums of weights, with a row for each true bin and a column for each predicted one.

    Values beyond the edges count in the outermost bins.
    """
    values = np.stack([decays.true[name][rows], decays.predicted[name][rows]])
    edges = EDGES[name] if name in EDGES else following_edges(values)
    matrix = np.zeros((len(edges) - 1,) * 2)
    places = tuple(np.digitize(values, edges[1:-1]))
    np.add.at(matrix, places, decays.weight[rows])
    return {"edges": edges.tolist(), "matrix": matrix.tolist()}
