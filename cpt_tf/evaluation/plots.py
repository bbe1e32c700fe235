"""Plots of a `Comparison` (from `cpt_tf.compare`). Each draws on `ax`, or on the current axes.

`variable` is `pt`, `y` or `phi`. `comparisons` is one comparison, or several by name.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, Literal

import hist
import matplotlib.pyplot as plt
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Ellipse

from cpt_tf.evaluation.binning import following_edges
from cpt_tf.evaluation.bootstrap import REPLICAS_IN_BINS, resampled_width, spread
from cpt_tf.evaluation.comparison import Comparison
from cpt_tf.evaluation.page import literal
from cpt_tf.evaluation.response import MIN_IN_BIN
from cpt_tf.evaluation.tables import LABELS
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import Kind
from cpt_tf.events.resolution import ONE_SIGMA, VARIABLES
from cpt_tf.events.topology import DAUGHTERS

__all__ = ["plot_calibration", "plot_distribution", "plot_errors", "plot_event", "plot_profile"]

Comparisons = Comparison | Mapping[str, Comparison]
AXES = {
    "pt": (r"top $p_\mathrm{T}$ [GeV]", 0.0, np.inf),
    "y": ("top $y$", -3.0, 3.0),
    "phi": (r"top $\phi$", -np.pi, np.pi),
}
ERRORS = {"pt": r"\Delta p_\mathrm{T} / p_\mathrm{T}", "y": r"\Delta y", "phi": r"\Delta\phi"}
MARKERS = {
    Kind.JET: ("o", "jet"),
    Kind.BJET: ("s", "b-tagged jet"),
    Kind.PHOTON: ("D", "photon"),
    Kind.ELECTRON: ("^", "electron"),
    Kind.MUON: ("v", "muon"),
}
RESPONSES = {
    "ttbar_mass": r"$m(t\bar{t})$",
    "top_pt": r"top $p_\mathrm{T}$",
    "top_mass": "top mass",
}
LARGE_JET_RADIUS = 0.8


def plot_distribution(
    comparisons: Comparisons, variable: str, ax: Axes | None = None, ratio_ax: Axes | None = None
) -> Axes:
    """True and predicted values, and on `ratio_ax` their ratio."""
    ax, named, column = ax or plt.gca(), _named(comparisons), _column(variable)
    label, low, high = AXES[variable]
    first = next(iter(named.values()))
    if variable == "pt":
        high = following_edges(first.true[..., 0])[-1]
    axis = hist.axis.Regular(_bins(first, 24), low, high)
    truth = _histogram(axis, first, first.true[..., column], first.paired)
    mplhep.histplot(
        truth, ax=ax, w2method="sqrt", histtype="fill", color="0.85", label="truth", flow="none"
    )
    for place, (name, comparison) in enumerate(named.items()):
        found = _histogram(axis, comparison, comparison.predicted[..., column], comparison.paired)
        spread = np.sqrt(found.variances())  # older mplhep asks for SciPy despite w2method
        mplhep.histplot(
            found.values(), axis.edges, yerr=spread, ax=ax, color=f"C{place}", label=literal(name)
        )
        if ratio_ax is not None:
            expected = np.where(truth.values() > 0, truth.values(), np.nan)
            ratio, error = found.values() / expected, spread / expected
            ratio_ax.errorbar(axis.centers, ratio, error, fmt=".", color=f"C{place}")
    ax.set(xlabel="" if ratio_ax else label, ylabel="tops", xlim=(low, high))
    ax.set_ylim(0, 1.35 * ax.get_ylim()[1])
    ax.legend(ncols=2)
    if ratio_ax is not None:
        ratio_ax.axhline(1, color="0.5", linewidth=1)
        ratio_ax.set(xlabel=label, ylabel="/ truth", xlim=(low, high), ylim=(0.45, 1.55))
    return ax


def plot_errors(comparisons: Comparisons, variable: str, ax: Axes | None = None) -> Axes:
    """Prediction minus truth: for one model by truth-matching, for several by model."""
    ax, named = ax or plt.gca(), _named(comparisons)
    for name, comparison in named.items():
        axis = hist.axis.Regular(_bins(comparison, 50), -1, 1)
        groups = _groups(comparison) if len(named) == 1 else {literal(name): comparison.paired}
        for label, group in groups.items():
            misses = comparison.errors[..., _column(variable)]
            found = _histogram(axis, comparison, misses, group)
            found /= found.sum(flow=True).value * axis.widths[0] or 1
            mplhep.histplot(found.values(), axis.edges, ax=ax, label=label, flow="none")
    ax.set(xlabel=f"${ERRORS[variable]}$", ylabel="density", xlim=(-1, 1))
    ax.legend(loc="upper right")
    return ax


def plot_profile(
    comparisons: Comparisons,
    variable: str,
    against: Literal["pt", "jets"] = "pt",
    quantity: Literal["resolution", "bias"] = "resolution",
    ax: Axes | None = None,
) -> Axes:
    """Resolution or median error, in bins of the true pT or of the number of jets."""
    if against not in ("pt", "jets") or quantity not in ("resolution", "bias"):
        raise ValueError(
            "against must be pt or jets, and quantity resolution or bias. "
            f"Received: against={against!r}, quantity={quantity!r}"
        )
    ax, row = ax or plt.gca(), ("resolution", "bias").index(quantity)
    named = _named(comparisons)
    true_pt = next(iter(named.values())).true[..., 0]
    edges = following_edges(true_pt) if against == "pt" else np.arange(-0.5, 16)
    for name, comparison in named.items():
        values = comparison.true[..., 0] if against == "pt" else comparison.per_top(comparison.jets)
        misses, points = comparison.errors[..., _column(variable)], []
        for low, high in pairwise(edges):
            group = comparison.paired & (values >= low) & (values < high)
            if group.sum() >= MIN_IN_BIN:
                replicas = resampled_width(comparison, misses, group, REPLICAS_IN_BINS)[:, row]
                points.append(((low + high) / 2, replicas[0], spread(replicas), (high - low) / 2))
        x, y, y_error, x_error = np.reshape(points, (-1, 4)).T
        ax.errorbar(x, y, y_error, x_error, fmt="o", label=literal(name))
    ax.set_xlabel(r"true top $p_\mathrm{T}$ [GeV]" if against == "pt" else "jets")
    if quantity == "bias":
        ax.axhline(0, color="0.5", linewidth=1)
        ax.set_ylabel(f"median ${ERRORS[variable]}$")
    else:
        ax.set(ylabel=rf"$\sigma({ERRORS[variable]})$", ylim=(0, None))
    ax.legend()
    return ax


def plot_response(
    responses: Mapping[str, Any], name: str, quantity: Literal["median", "resolution"], ax: Axes
) -> None:
    """`responses` has, for each model by name, what `measure_response` gave."""
    for place, (model, response) in enumerate(responses.items()):
        points = [
            (one["low"], one["high"], one[quantity]["value"], one[quantity]["error"])
            for one in response.get(name, [])
        ]
        low, high, y, error = np.array(points, float).reshape(-1, 4).T
        style: dict[str, Any] = {"fmt": "o", "color": f"C{place}", "label": literal(model)}
        ax.errorbar((low + high) / 2, y, error, (high - low) / 2, **style)
    if quantity == "median":
        ax.axhline(1, color="0.5", linewidth=1)
    else:
        ax.set_ylim(0, 1.25 * ax.get_ylim()[1])
    label = "median" if quantity == "median" else "resolution of"
    ax.set(xlabel=f"true {RESPONSES[name]} [GeV]", ylabel=f"{label} predicted / true")
    ax.legend()


def plot_calibration(comparisons: Comparisons, variable: str, ax: Axes | None = None) -> Axes:
    """The share of tops within the predicted 1σ, in bins of that σ."""
    ax, column = ax or plt.gca(), _column(variable)
    for name, comparison in _named(comparisons, "observed").items():
        sigma = comparison.sigma[..., column]
        if variable == "pt":
            sigma = sigma / comparison.predicted[..., 0]
        if not (known := np.isfinite(sigma)).any():
            continue
        sigma, inside = sigma[known], comparison.covered[..., column][known]
        weight, points = comparison.per_top(comparison.weight)[known], []
        for rows in np.array_split(np.argsort(sigma), np.clip(len(sigma) // 100, 1, 10)):
            w = weight[rows] / (weight[rows].sum() or np.nan)
            share = w @ inside[rows]
            points.append(
                (np.median(sigma[rows]), share, np.linalg.norm(w * (inside[rows] - share)))
            )
        x, y, y_error = np.transpose(points)
        ax.errorbar(x, y, y_error, fmt="o", label=literal(name))
    ax.axhline(ONE_SIGMA, color="0.5", linewidth=1, label="68%")
    ax.set(xlabel=rf"predicted $\sigma({ERRORS[variable]})$", ylabel=r"fraction within $1\sigma$")
    ax.set(xlim=(0, None), ylim=(0.3, 1))
    ax.legend()
    return ax


def plot_event(model: Any, event: Events, ax: Axes | None = None) -> Axes:
    """The first event in the y-φ plane. Objects take the colour of their top or other resonance,
    their pT as area, and their role as a label."""
    ax, event = ax or plt.gca(), model.select(event[:1])
    columns = model.predict_columns(event, eager=True, warn=False)
    objects = event.objects[0].to_list()
    row = {name: values[0] for name, values in columns.items()}
    species = ["top", *(boson.name for boson in model.config.resonances)]
    particles = [(name, place) for name in species for place in range(len(row[f"{name}_y"]))]
    owners: dict[int, tuple[str, str]] = {}
    for number, (name, place) in enumerate(particles):
        colour, centre = f"C{number}", (row[f"{name}_y"][place], row[f"{name}_phi"][place])
        ax.plot(*centre, "+", color=colour, markersize=20, markeredgewidth=1.5, zorder=3)
        for item in np.flatnonzero(np.asarray(row.get(f"object_{name}", [])) == place).tolist():
            has_role = name == "top" and "object_role" in row
            owners[item] = colour, DAUGHTERS[row["object_role"][item]] if has_role else ""
        text = "" if name == "top" else name
        if name == "top" and "top_sign" in row:
            text = "$t$" if row["top_sign"][place] > 0 else r"$\bar{t}$"
        ax.annotate(text, centre, (-6, -16), textcoords="offset points", color=colour, ha="right")
        if f"{name}_y_sigma" in row:
            sizes = (2 * row[f"{name}_{field}_sigma"][place] for field in ("y", "phi"))
            ax.add_patch(Ellipse(centre, *sizes, fill=False, color=colour))
    for number, item in enumerate(objects):
        centre, (colour, text) = (item["y"], item["phi"]), owners.get(number, ("0.7", ""))
        if item["kind"] == Kind.MET:
            ax.axhline(item["phi"], color="0.6", linestyle=":", label="missing momentum")
        elif item["kind"] == Kind.LARGE_JET:
            outline: dict[str, Any] = {"fill": False, "color": "0.6", "linestyle": "--"}
            ax.add_patch(Circle(centre, LARGE_JET_RADIUS, label="large jet", **outline))
        else:
            marker, label = MARKERS[item["kind"]]
            ax.scatter(*centre, 30 + 1.5 * min(item["pt"], 400), colour, marker=marker)
            ax.annotate(text, centre, (9, 6), textcoords="offset points", color=colour)
            ax.scatter([], [], 50, "0.7", marker=marker, label=label)
    ax.plot([], [], "+", color="0.4", markersize=12, label=r"predicted, $1\sigma$")
    truths = ("top", event.truth, "full"), ("resonance", event.resonances, "none")
    for name, true, fill in truths:
        if true is not None and np.isfinite(y := np.asarray(true["y"][0])).any():
            ax.plot(y, true["phi"][0], "k*", markersize=11, fillstyle=fill, label=f"true {name}")
    reach = max(3.2, *(abs(item["y"]) + 0.5 for item in objects), 0)
    ax.set(xlabel="$y$", ylabel=r"$\phi$", xlim=(-reach, reach), ylim=(-3.3, 3.3))
    handles = dict(zip(*reversed(ax.get_legend_handles_labels()), strict=True))
    ax.legend(handles.values(), handles, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def _column(variable: str) -> int:
    if variable not in VARIABLES:
        raise ValueError(f"variable must be one of {', '.join(VARIABLES)}. Received: {variable!r}")
    return VARIABLES.index(variable)


def _named(comparisons: Comparisons, alone: str = "predicted") -> Mapping[str, Comparison]:
    return {alone: comparisons} if isinstance(comparisons, Comparison) else comparisons


def _groups(comparison: Comparison) -> dict[str, np.ndarray]:
    groups = comparison.groups
    return {LABELS[k]: groups[k] for k in ("all", "matched", "unmatched") if k in groups}


def _bins(comparison: Comparison, most: int) -> int:
    return int(np.clip(np.sqrt(comparison.paired.sum()), 5, most))


def _histogram(axis: Any, comparison: Comparison, values: np.ndarray, group: np.ndarray) -> Any:
    empty = hist.Hist(axis, storage=hist.storage.Weight())
    return empty.fill(values[group], weight=comparison.per_top(comparison.weight)[group])
