"""The report's figure of how the intervals hold in each group."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpt_tf.evaluation.intervals import GAUSSIAN, ByGroup
from cpt_tf.evaluation.page import literal

QUANTITIES = {
    "pt": (r"$p_\mathrm{T}$", "o"),
    "y": ("$y$", "s"),
    "phi": (r"$\phi$", "^"),
    "ttbar_mass": (r"$m(t\bar{t})$", "D"),
}
AXES = {
    "coverage": r"within $1\sigma$ [%]",
    "beyond_2_sigma": r"beyond $2\sigma$ [%]",
    "beyond_3_sigma": r"beyond $3\sigma$ [%]",
}
# Between the markers of one group, in units of the distance between groups.
MARKER_STEP = 0.18


def intervals_figure(models: Mapping[str, Mapping[str, ByGroup]]) -> Figure:
    """A row for each model, from what `measure_intervals` gave for it."""
    labels = {model: list(next(iter(found.values()))) for model, found in models.items()}
    heights = [1.5 + 0.33 * len(groups) for groups in labels.values()]
    figure = Figure((14, sum(heights)), layout="constrained")
    rows = figure.subplots(
        len(models), len(AXES), sharex="col", sharey="row", squeeze=False, height_ratios=heights
    )
    for (model, intervals), axes in zip(models.items(), rows, strict=True):
        groups = labels[model]
        for outcome, ax in zip(AXES, axes, strict=True):
            _plot_outcome(intervals, groups, outcome, ax)
        axes[0].set_yticks(range(len(groups)), groups)
        axes[0].set_ylim(len(groups) - 0.5, -0.5)
        axes[0].set_title(literal(model))
    legends = dict(zip(*reversed(rows[0, 0].get_legend_handles_labels()), strict=True))
    figure.legend(legends.values(), legends, loc="outside upper right", ncols=len(legends))
    return figure


def _plot_outcome(
    intervals: Mapping[str, ByGroup], groups: list[str], outcome: str, ax: Axes
) -> None:
    for index, (name, by_group) in enumerate(intervals.items()):
        offset = MARKER_STEP * (index - (len(intervals) - 1) / 2)
        points = [
            (groups.index(group) + offset, figures[outcome]["value"], figures[outcome]["error"])
            for group, figures in by_group.items()
        ]
        row, share, error = np.array(points, float).T
        label, marker = QUANTITIES[name]
        style: dict[str, Any] = {"fmt": marker, "markersize": 4.5, "label": label}
        ax.errorbar(100 * share, row, xerr=100 * error, **style)
    for shaded in range(0, len(groups), 2):
        ax.axhspan(shaded - 0.5, shaded + 0.5, color="0.95", zorder=0)
    ax.axvline(100 * GAUSSIAN[outcome], color="0.4", linewidth=1, label="Gaussian")
    ax.tick_params(axis="y", which="both", length=0)
    ax.tick_params(axis="x", labelbottom=True)
    ax.set_xlabel(AXES[outcome])
