"""Plots of a `Comparison` (from `cpt_tf.compare`). Each draws on `ax`, or on the current axes.

`variable` is `pt`, `y` or `phi`. `comparisons` is one comparison, or several by name.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Literal

import hist
import matplotlib.pyplot as plt
import mplhep
import numpy as np
from matplotlib.axes import Axes

from cpt_tf.evaluation.binning import MIN_IN_BIN, following_edges, number_of_bins
from cpt_tf.evaluation.bootstrap import REPLICAS_IN_BINS, resampled_resolution, spread
from cpt_tf.evaluation.comparison import Comparison
from cpt_tf.evaluation.coordinates import PT
from cpt_tf.evaluation.drawing import (
    AXIS_LABELS,
    GUIDE_COLOUR,
    TRUTH_COLOUR,
    leave_room_above,
    mean_and_error,
)
from cpt_tf.evaluation.event_display import plot_event
from cpt_tf.evaluation.page import literal
from cpt_tf.evaluation.response import Response
from cpt_tf.evaluation.tables import LABELS
from cpt_tf.events.resolution import ONE_SIGMA, VARIABLES

__all__ = ["plot_calibration", "plot_distribution", "plot_errors", "plot_event", "plot_profile"]

Comparisons = Comparison | Mapping[str, Comparison]
VARIABLE_LABELS = {"pt": AXIS_LABELS["top_pt"], "y": "top $y$", "phi": r"top $\phi$"}
# The range of each variable's histogram. That of pT follows the sample.
SPANS = {"y": (-3.0, 3.0), "phi": (-np.pi, np.pi)}
# The symbol of each variable's error.
ERRORS = {"pt": r"\Delta p_\mathrm{T} / p_\mathrm{T}", "y": r"\Delta y", "phi": r"\Delta\phi"}
# One bin for each number of jets, from 0 to 15.
JET_EDGES = np.arange(-0.5, 16)
# The bins of a predicted σ hold equal numbers of tops, and at least so many.
TOPS_IN_SIGMA_BIN = 100
MOST_SIGMA_BINS = 10


def plot_distribution(
    comparisons: Comparisons, variable: str, ax: Axes | None = None, ratio_ax: Axes | None = None
) -> Axes:
    """Histogram the true and the predicted values, and draw their ratio on `ratio_ax`.

    The truth is that of the first comparison.
    """
    index = _index_of(variable)
    ax = ax or plt.gca()
    by_name = _by_name(comparisons)
    first = next(iter(by_name.values()))
    span = _span(first, variable)
    axis = hist.axis.Regular(number_of_bins(first.paired.sum(), most=24), *span)

    truth = _histogram(axis, first, first.true[..., index], first.paired)
    mplhep.histplot(
        truth,
        ax=ax,
        w2method="sqrt",
        histtype="fill",
        color=TRUTH_COLOUR,
        label="truth",
        flow="none",
    )
    expected = np.where(truth.values() > 0, truth.values(), np.nan)
    for number, (name, comparison) in enumerate(by_name.items()):
        colour = f"C{number}"
        filled = _histogram(axis, comparison, comparison.predicted[..., index], comparison.paired)
        counts = filled.values()
        errors = np.sqrt(filled.variances())  # older mplhep asks for SciPy despite w2method
        mplhep.histplot(counts, axis.edges, yerr=errors, ax=ax, color=colour, label=literal(name))
        if ratio_ax is not None:
            ratio = counts / expected
            ratio_ax.errorbar(axis.centers, ratio, errors / expected, fmt=".", color=colour)

    label = VARIABLE_LABELS[variable]
    ax.set(xlabel=label if ratio_ax is None else "", ylabel="tops", xlim=span)
    leave_room_above(ax, 1.35)
    ax.legend(ncols=2)
    if ratio_ax is not None:
        ratio_ax.axhline(1, color=GUIDE_COLOUR, linewidth=1)
        ratio_ax.set(xlabel=label, ylabel="/ truth", xlim=span, ylim=(0.45, 1.55))
    return ax


def plot_errors(comparisons: Comparisons, variable: str, ax: Axes | None = None) -> Axes:
    """Histogram the prediction minus the truth.

    One model is shown for all, truth-matched and unmatched tops. Several get one curve each.
    """
    index = _index_of(variable)
    ax = ax or plt.gca()
    by_name = _by_name(comparisons)
    for name, comparison in by_name.items():
        axis = hist.axis.Regular(number_of_bins(comparison.paired.sum(), most=50), -1, 1)
        if len(by_name) == 1:
            groups = _groups_by_matching(comparison)
        else:
            groups = {literal(name): comparison.paired}
        for label, group in groups.items():
            filled = _histogram(axis, comparison, comparison.errors[..., index], group)
            area = filled.sum(flow=True).value * axis.widths[0]
            density = filled.values() / (area or 1)
            mplhep.histplot(density, axis.edges, ax=ax, label=label, flow="none")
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
    """Draw the resolution or the median error, in bins of the true pT or of the number of jets."""
    if against not in ("pt", "jets") or quantity not in ("resolution", "bias"):
        raise ValueError(
            "against must be pt or jets, and quantity resolution or bias. "
            f"Received: against={against!r}, quantity={quantity!r}"
        )
    index = _index_of(variable)
    ax = ax or plt.gca()
    by_name = _by_name(comparisons)
    first = next(iter(by_name.values()))
    edges = following_edges(first.true[..., PT]) if against == "pt" else JET_EDGES

    for name, comparison in by_name.items():
        binned = (
            comparison.true[..., PT] if against == "pt" else comparison.per_top(comparison.jets)
        )
        misses = comparison.errors[..., index]
        points = []
        for low, high in pairwise(edges):
            in_bin = comparison.paired & (binned >= low) & (binned < high)
            if in_bin.sum() < MIN_IN_BIN:
                continue
            resolution, median = resampled_resolution(comparison, misses, in_bin, REPLICAS_IN_BINS)
            resampled = resolution if quantity == "resolution" else median
            points.append((low, high, resampled[0], spread(resampled)))
        _plot_bins(points, ax, label=literal(name))

    ax.set_xlabel(f"true {AXIS_LABELS['top_pt']}" if against == "pt" else "jets")
    if quantity == "bias":
        ax.axhline(0, color=GUIDE_COLOUR, linewidth=1)
        ax.set_ylabel(f"median ${ERRORS[variable]}$")
    else:
        ax.set(ylabel=rf"$\sigma({ERRORS[variable]})$", ylim=(0, None))
    ax.legend()
    return ax


def plot_response(
    by_model: Mapping[str, Response], name: str, quantity: Literal["median", "resolution"], ax: Axes
) -> None:
    """Draw the response in `name`, such as `ttbar_mass`, from what `measure_response` gave."""
    for number, (model, response) in enumerate(by_model.items()):
        points = []
        for response_bin in response.get(name, []):
            measurement = response_bin[quantity]
            edges = (response_bin["low"], response_bin["high"])
            points.append((*edges, measurement["value"], measurement["error"]))
        _plot_bins(points, ax, label=literal(model), colour=f"C{number}")
    if quantity == "median":
        ax.axhline(1, color=GUIDE_COLOUR, linewidth=1)
        ax.set_ylabel("median predicted / true")
    else:
        leave_room_above(ax, 1.25)
        ax.set_ylabel("resolution of predicted / true")
    ax.set_xlabel(f"true {AXIS_LABELS[name]}")
    ax.legend()


def plot_calibration(comparisons: Comparisons, variable: str, ax: Axes | None = None) -> Axes:
    """Draw the fraction of tops whose true value lies within the predicted 1σ, against that σ."""
    index = _index_of(variable)
    ax = ax or plt.gca()
    for name, comparison in _by_name(comparisons, name_if_alone="observed").items():
        sigma = comparison.sigma[..., index]
        if variable == "pt":
            sigma = sigma / comparison.predicted[..., PT]
        is_known = np.isfinite(sigma)
        if not is_known.any():
            continue
        sigma = sigma[is_known]
        is_covered = comparison.covered[..., index][is_known]
        weight = comparison.per_top(comparison.weight)[is_known]
        bins = np.clip(len(sigma) // TOPS_IN_SIGMA_BIN, 1, MOST_SIGMA_BINS)
        points = []
        for in_bin in np.array_split(np.argsort(sigma), bins):
            coverage, error = mean_and_error(is_covered[in_bin], weight[in_bin])
            points.append((np.median(sigma[in_bin]), coverage, error))
        x, y, y_error = np.transpose(points)
        ax.errorbar(x, y, y_error, fmt="o", label=literal(name))
    ax.axhline(ONE_SIGMA, color=GUIDE_COLOUR, linewidth=1, label="68%")
    ax.set(xlabel=rf"predicted $\sigma({ERRORS[variable]})$", ylabel=r"fraction within $1\sigma$")
    ax.set(xlim=(0, None), ylim=(0.3, 1))
    ax.legend()
    return ax


def _index_of(variable: str) -> int:
    if variable not in VARIABLES:
        raise ValueError(f"variable must be one of {', '.join(VARIABLES)}. Received: {variable!r}")
    return VARIABLES.index(variable)


def _by_name(
    comparisons: Comparisons, name_if_alone: str = "predicted"
) -> Mapping[str, Comparison]:
    if isinstance(comparisons, Comparison):
        return {name_if_alone: comparisons}
    return comparisons


def _span(comparison: Comparison, variable: str) -> tuple[float, float]:
    if variable in SPANS:
        return SPANS[variable]
    edges = following_edges(comparison.true[..., PT])
    return 0.0, edges[-1]


def _groups_by_matching(comparison: Comparison) -> dict[str, np.ndarray]:
    groups = comparison.groups
    names = [name for name in ("all", "matched", "unmatched") if name in groups]
    return {LABELS[name]: groups[name] for name in names}


def _histogram(
    axis: hist.axis.Regular, comparison: Comparison, values: np.ndarray, group: np.ndarray
) -> hist.Hist:
    """Of `values`, which has one for each top, with the events' weights."""
    weight = comparison.per_top(comparison.weight)
    empty = hist.Hist(axis, storage=hist.storage.Weight())
    return empty.fill(values[group], weight=weight[group])


def _plot_bins(points: list[tuple], ax: Axes, *, label: str, colour: str | None = None) -> None:
    """Each point holds a bin's lower and upper edge, and the value there with its error."""
    low, high, value, error = np.array(points, float).reshape(-1, 4).T
    centre = (low + high) / 2
    ax.errorbar(centre, value, error, xerr=(high - low) / 2, fmt="o", color=colour, label=label)
