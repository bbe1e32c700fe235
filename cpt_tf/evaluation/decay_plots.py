"""The report's figures of decays. Each shows the channels apart."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import mplhep
import numpy as np
from matplotlib.figure import Figure

from cpt_tf.evaluation.decay_metrics import EDGES
from cpt_tf.evaluation.decays import DecayComparison
from cpt_tf.evaluation.linearity import known_entries
from cpt_tf.evaluation.response import MIN_IN_BIN

AXES = {
    "ttbar_mass": r"$m(t\bar{t})$ [GeV]",
    "delta_abs_y": r"$\Delta|y|$",
    "cos_phi": r"$\cos\varphi$",
}
LINEARITY_AXES = AXES | {
    "top_pt": r"top $p_\mathrm{T}$ [GeV]",
    "ttbar_pt": r"$p_\mathrm{T}(t\bar{t})$ [GeV]",
    "ttbar_y": r"$y(t\bar{t})$",
    "cos_han": r"$c_\mathrm{han}$",
    **{f"cos_theta_{axis}": rf"$\cos\theta_{axis}$" for axis in "krn"},
}
LINEARITY_COLUMNS, LINEARITY_BINS = 4, 10


def decay_figures(
    decays: DecayComparison, metrics: Mapping[str, Any]
) -> Iterator[tuple[str, Figure]]:
    """`metrics` is what `measure_decays` gave for them."""
    if any(channel["calibration"] for channel in metrics.values()):
        yield "assignment_calibration", _calibration(metrics)
    if any(channel["linearity"] for channel in metrics.values()):
        yield "linearity", _linearity(decays, metrics)
    names = [name for name in AXES if any(name in c["migration"] for c in metrics.values())]
    if not names:
        return
    spectra, migrations = (_grid(len(names), len(metrics)) for _ in range(2))
    for column, (channel, rows) in enumerate(decays.channels().items()):
        for row, name in enumerate(names):
            axes = spectra[1][row, column], migrations[1][row, column]
            if name in metrics[channel]["migration"]:
                migration = metrics[channel]["migration"][name]
                edges, known = np.array(migration["edges"]), np.isfinite(decays.true[name])
                _spectrum(decays, name, edges, rows & known, axes[0])
                _migration(name, edges, np.array(migration["matrix"]), axes[1])
            for ax in axes if row == 0 else ():
                ax.set_title(channel)
    yield "spectra", spectra[0]
    yield "migration", migrations[0]


def _grid(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    figure = Figure((max(3.9 * columns, 5), 3.5 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _calibration(metrics: Mapping[str, Any]) -> Figure:
    figure = Figure((6, 5), layout="constrained")
    plot_fifths({name: x["calibration"] for name, x in metrics.items()}, "top", figure.subplots())
    return figure


def _linearity(decays: DecayComparison, metrics: Mapping[str, Any]) -> Figure:
    names = [k for k in LINEARITY_AXES if any(k in c["linearity"] for c in metrics.values())]
    columns = min(len(names), LINEARITY_COLUMNS)
    figure, axes = _grid(math.ceil(len(names) / columns), columns)
    handles = {}
    for name, ax in zip(names, axes.flat, strict=False):
        for index, (channel, rows) in enumerate(decays.channels().items()):
            slope = metrics[channel]["linearity"].get(name, {}).get("value")
            if slope is not None:
                points = _profile(decays, name, known_entries(decays, name, rows))
                style = {"fmt": "o-", "markersize": 4, "linewidth": 1, "color": f"C{index}"}
                handles[channel] = ax.errorbar(*points, label=f"{slope:.2f}", **style)
        limits = [*ax.get_xlim(), *ax.get_ylim()]
        span = (min(limits), max(limits))
        ax.plot(span, span, color="0.5", linewidth=1)
        ax.set(xlabel=f"true {LINEARITY_AXES[name]}", ylabel="mean estimate", xlim=span, ylim=span)
        ax.legend(title="slope", loc="upper left", title_fontsize=11)
    for ax in axes.flat[len(names) :]:
        ax.set_axis_off()
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=columns)
    return figure


def _profile(decays: DecayComparison, name: str, known: np.ndarray) -> np.ndarray:
    """In bins of equal counts: the mean true value, the mean estimate, and the error of that."""
    true = decays.true[name][known]
    estimate = decays.predicted[name][known]
    weight = decays.weight[np.nonzero(known)[0]]
    bins = np.clip(len(true) // MIN_IN_BIN, 1, LINEARITY_BINS)
    points = []
    for rows in np.array_split(np.argsort(true), bins):
        share = weight[rows] / (weight[rows].sum() or np.nan)
        mean = share @ estimate[rows]
        points.append((share @ true[rows], mean, np.linalg.norm(share * (estimate[rows] - mean))))
    return np.transpose(points)


def plot_fifths(calibrations: Mapping[str, Any], name: str, ax: Any) -> None:
    ax.plot([0, 1], [0, 1], color="0.5", linewidth=1)
    for label, fifths in calibrations.items():
        x, y, error = (
            np.array([f[k] for f in fifths], float) for k in ("stated", "value", "error")
        )
        ax.errorbar(x, y, error, fmt="o", label=label)
    ax.set(xlabel=f"{name}_assignment_probability", ylabel="fraction right")
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
    ax.legend()


def _spectrum(
    decays: DecayComparison, name: str, edges: np.ndarray, rows: np.ndarray, ax: Any
) -> None:
    weight = decays.weight[rows]
    if name not in EDGES:  # fine enough to show a peak
        edges = np.linspace(edges[0], 1.1 * edges[-1], int(np.clip(len(weight) ** 0.5, 8, 40)))
    curves = {
        "truth": decays.true[name][rows, None],
        "estimates": decays.predicted[name][rows, None],
    }
    if name in decays.draws:
        curves["draws"] = decays.draws[name][rows]
    for label, values in curves.items():
        weights = np.repeat(weight / values.shape[1], values.shape[1])
        sums = np.histogram(values.ravel(), edges, weights=weights)[0]
        style = {"histtype": "fill", "color": "0.85"} if label == "truth" else {}
        density = sums / np.diff(edges) / (weight.sum() or 1)
        mplhep.histplot(density, edges, ax=ax, label=label, flow="none", **style)
    ax.set(xlabel=AXES[name], ylabel="density", xlim=edges[[0, -1]])
    ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
    ax.legend(ncols=1 if name == "ttbar_mass" else 3, columnspacing=0.6, handlelength=0.9)


def plot_shares(matrix: np.ndarray, ax: Any, size: int = 9) -> None:
    """Each row in per cent of its sum."""
    totals = matrix.sum(1, keepdims=True)
    percent = 100 * matrix / np.where(totals > 0, totals, np.nan)
    ax.pcolormesh(percent, cmap="Blues", vmin=0, vmax=100)
    for (row, column), value in np.ndenumerate(percent):
        if value >= 0.5:
            style = {"color": "white" if value > 55 else "black", "size": size}
            ax.text(column + 0.5, row + 0.5, f"{value:.0f}", ha="center", va="center", **style)
    ax.tick_params(which="both", length=0)


def _migration(name: str, edges: np.ndarray, matrix: np.ndarray, ax: Any) -> None:
    plot_shares(matrix, ax)
    labels = [f"{edge:.2g}" if abs(edge) < 10 else f"{edge:.0f}" for edge in edges]
    if name != "cos_phi":  # the outermost bins hold all that lies beyond
        labels[0], labels[-1] = "0" if name == "ttbar_mass" else "−∞", "∞"
    ax.set_xticks(range(len(labels)), labels, size=9, rotation=45 * (name == "ttbar_mass"))
    ax.set_yticks(range(len(labels)), labels, size=9)
    ax.set(xlabel=f"predicted {AXES[name]}", ylabel=f"true {AXES[name]}")
