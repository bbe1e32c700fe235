"""Assignment shares, widths, migrations and calibration, by channel."""

from typing import Any

import numpy as np

from cpt_tf.evaluation.binning import following_edges
from cpt_tf.evaluation.bootstrap import as_figure, resampled_mean, resampled_width
from cpt_tf.evaluation.decays import DRAWN, DecayComparison

REPLICAS = 60
# The bins of migration matrices and spectra. Those of m(tt) follow the sample.
EDGES = {"delta_abs_y": np.linspace(-2, 2, 9), "cos_phi": np.linspace(-1, 1, 7)}
Figure = dict[str, Any]


def measure_decays(decays: DecayComparison) -> dict[str, Any]:
    """The figures of each channel. One that its events cannot give is left out."""
    return {name: measure_channel(decays, rows) for name, rows in decays.channels().items()}


def measure_channel(decays: DecayComparison, rows: np.ndarray) -> dict[str, Any]:
    tops, whole = rows[:, None], rows & decays.complete.all(1)
    shares = {
        "all_groups_right": _share(decays, np.all(decays.grouped, axis=1), whole),
        "all_tops_right": _share(decays, np.all(decays.found, axis=1), whole),
        "tops_right": _share(decays, decays.found, tops & decays.complete),
        "down_type_right": _share(decays, decays.ordered, tops & decays.found & decays.hadronic),
        "signs_right": _share(decays, decays.sign, tops & np.isfinite(decays.sign)),
    }
    known = {name: rows & np.isfinite(decays.true[name]) for name in DRAWN if name in decays.true}
    known = {name: group for name, group in known.items() if group.any()}
    figures = {
        "shares": shares,
        "widths": {
            name: _width(decays, decays.predicted[name] - true, rows)
            for name, true in decays.true.items()
        },
        "draws": {
            name: _draws(decays, name, known[name]) for name in decays.draws if name in known
        },
        "migration": {name: _migration(decays, name, group) for name, group in known.items()},
    }
    figures = {key: {k: v for k, v in found.items() if v} for key, found in figures.items()}
    return {"events": int(rows.sum()), **figures, "calibration": _calibration(decays, rows)}


def _share(decays: DecayComparison, flags: np.ndarray, group: np.ndarray) -> Figure:
    if not group.any():
        return {}
    return as_figure(resampled_mean(decays, flags, group, REPLICAS), group.sum())


def _width(decays: DecayComparison, misses: np.ndarray, rows: np.ndarray) -> Figure:
    """The full range from 16 to 84%, as it is quoted for these observables."""
    group = (np.isfinite(misses).T & rows).T
    if not group.any():
        return {}
    return as_figure(2 * resampled_width(decays, misses, group, REPLICAS)[:, 0], group.sum())


def _draws(decays: DecayComparison, name: str, rows: np.ndarray) -> Figure:
    draws, true = decays.draws[name], decays.true[name]
    # By this rule, one more draw falls below the quantile q with the probability q.
    low, high = np.quantile(draws, [0.16, 0.84], axis=1, method="weibull")
    weight = decays.weight[rows]
    return {
        "coverage": _share(decays, (low <= true) & (true <= high), rows),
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


def _calibration(decays: DecayComparison, rows: np.ndarray) -> list[Figure]:
    """In each fifth of the tops by their assignment probability: that, and the share right."""
    places = np.flatnonzero(rows[:, None] & np.isfinite(decays.probability))
    places = places[np.argsort(decays.probability.flat[places], stable=True)]
    fifths = []
    for part in filter(len, np.array_split(places, 5)):
        group = np.zeros(decays.right.shape, bool)
        group.flat[part] = True
        stated = as_figure(resampled_mean(decays, decays.probability, group, 0), len(part))["value"]
        fifths.append({"stated": stated, **_share(decays, decays.right, group)})
    return fifths
