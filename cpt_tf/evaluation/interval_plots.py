"""The report's figure of how the intervals hold in each group."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpt_tf.evaluation.drawing import distinct_legend_entries, new_figure
from cpt_tf.evaluation.intervals import GAUSSIAN, ByGroup
from cpt_tf.evaluation.page import literal

LABELS_AND_MARKERS = {
    "pt": (r"$p_\mathrm{T}$", "o"),
    "y": ("$y$", "s"),
    "phi": (r"$\phi$", "^"),
    "ttbar_mass": (r"$m(t\bar{t})$", "D"),
}
OUTCOME_LABELS = {
    "coverage": r"within $1\sigma$ [%]",
    "beyond_2_sigma": r"beyond $2\sigma$ [%]",
    "beyond_3_sigma": r"beyond $3\sigma$ [%]",
}
# Between the markers of one group, in units of the distance between groups.
MARKER_STEP = 0.18
# In inches: what a model's title and axis take, and what each of its groups adds.
MARGIN_HEIGHT = 1.5
GROUP_HEIGHT = 0.33


def intervals_figure(by_model: Mapping[str, Mapping[str, ByGroup]]) -> Figure:
    """A row for each model, from what `measure_intervals` gave, and a column for each outcome."""
    heights = [MARGIN_HEIGHT + GROUP_HEIGHT * len(_groups(one)) for one in by_model.values()]
    figure = new_figure(height=sum(heights))
    rows = figure.subplots(
        len(by_model),
        len(OUTCOME_LABELS),
        sharex="col",
        sharey="row",
        squeeze=False,
        height_ratios=heights,
    )
    for (model, intervals), axes in zip(by_model.items(), rows, strict=True):
        groups = _groups(intervals)
        for outcome, ax in zip(OUTCOME_LABELS, axes, strict=True):
            _plot_outcome(intervals, groups, outcome, ax)
        leftmost = axes[0]
        leftmost.set_yticks(range(len(groups)), groups)
        leftmost.set_ylim(len(groups) - 0.5, -0.5)  # the first group is at the top
        leftmost.set_title(literal(model))
    handles = distinct_legend_entries(rows[0, 0])
    figure.legend(handles.values(), handles, loc="outside upper right", ncols=len(handles))
    return figure


def _groups(intervals: Mapping[str, ByGroup]) -> list[str]:
    """The labels of the first quantity's groups, which include those of the others."""
    return list(next(iter(intervals.values())))


def _plot_outcome(
    intervals: Mapping[str, ByGroup], groups: list[str], outcome: str, ax: Axes
) -> None:
    for index, (name, by_group) in enumerate(intervals.items()):
        offset = MARKER_STEP * (index - (len(intervals) - 1) / 2)
        rows = [groups.index(group) + offset for group in by_group]
        measurements = [outcomes[outcome] for outcomes in by_group.values()]
        fractions = np.array([measurement["value"] for measurement in measurements], float)
        errors = np.array([measurement["error"] for measurement in measurements], float)
        label, marker = LABELS_AND_MARKERS[name]
        ax.errorbar(
            100 * fractions, rows, xerr=100 * errors, fmt=marker, markersize=4.5, label=label
        )
    for shaded in range(0, len(groups), 2):
        ax.axhspan(shaded - 0.5, shaded + 0.5, color="0.95", zorder=0)
    ax.axvline(100 * GAUSSIAN[outcome], color="0.4", linewidth=1, label="Gaussian")
    ax.tick_params(axis="y", which="both", length=0)
    ax.tick_params(axis="x", labelbottom=True)
    ax.set_xlabel(OUTCOME_LABELS[outcome])
