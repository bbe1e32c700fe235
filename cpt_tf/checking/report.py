"""The stacked plots of a check, and one HTML page that holds them and the ranking."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cpt_tf.checking import tables
from cpt_tf.checking.ranking import Finding, is_tested
from cpt_tf.evaluation import page

CAPTIONS = {
    "inputs": "The model's inputs, the most discrepant first",
    "outputs": "The model's outputs, the most discrepant first",
}
METHOD = (
    "Each σ is from a χ² test of the shapes, with the statistical errors of both sides. The "
    "outermost bins include the underflow and the overflow. The hatched band is the simulation's "
    "statistical error, and an arrowhead marks a ratio that is off the scale."
)
COLUMNS = 4
LEGEND_COLUMNS = 5
# In inches.
WIDTH = 15
ROW_HEIGHT = 4.0
LEGEND_ROW_HEIGHT = 0.3
TOP_MARGIN = 0.55
BOTTOM_MARGIN = 0.65

RATIO_RANGE = (0.5, 1.5)
# How far inside that range an arrowhead is drawn.
ARROWHEAD_INSET = 0.06
ALERT_COLOUR = "C3"
# Matplotlib's keywords for the simulation's error, and for the data.
BAND: dict[str, Any] = {"fill": False, "hatch": "////", "edgecolor": "0.35", "linewidth": 0}
POINTS: dict[str, Any] = {"fmt": "o", "color": "black", "markersize": 3.5, "elinewidth": 1}


class Spectrum(NamedTuple):
    """The content of each bin, and its statistical error."""

    values: np.ndarray
    errors: np.ndarray


def write_report(folder: Path, result: tables.CheckResult) -> None:
    """Write report.html, inputs.png and outputs.png."""
    ranking = result["ranking"]
    parts = [
        page.element("p", tables.introduction(result)),
        page.table(tables.samples_table(result)),
        page.element("h2", "Disagreements"),
        page.element("p", tables.verdict(ranking)),
        page.bullet_list(tables.explanations(ranking)),
        page.table(tables.ranking_table(ranking)),
        page.element("p", METHOD),
    ]
    with_histograms = [finding for finding in ranking if "histograms" in finding]
    by_figure = {
        "inputs": [finding for finding in with_histograms if finding["is_input"]],
        "outputs": [finding for finding in with_histograms if not finding["is_input"]],
    }
    with matplotlib.style.context(page.STYLE):
        for name, findings in by_figure.items():
            if findings:
                path = folder / f"{name}.png"
                parts.append(page.saved_image(_figure(findings), path, CAPTIONS[name]))
    parts.append(page.element("h2", "Files"))
    for name, sample in tables.named_samples(result):
        parts.append(page.element("p", f"{name}: {', '.join(sample['files'])}"))
    page.write_page(folder, "cpt-tf check", parts)


def _figure(findings: list[Finding]) -> Figure:
    """A plot for each finding. The margins are fixed, as fitting so many axes takes seconds."""
    rows = math.ceil(len(findings) / COLUMNS)
    samples = findings[0]["histograms"]["simulation"]
    legend_entries = len(samples) + 2  # with the error band and the data
    above = TOP_MARGIN + LEGEND_ROW_HEIGHT * math.ceil(legend_entries / LEGEND_COLUMNS)
    height = rows * ROW_HEIGHT + above
    figure = Figure((WIDTH, height))
    grid = figure.add_gridspec(
        rows,
        COLUMNS,
        left=0.06,
        right=0.985,
        top=1 - above / height,
        bottom=BOTTOM_MARGIN / height,
        wspace=0.33,
        hspace=0.33,
    )
    for index, finding in enumerate(findings):
        panels = grid[index].subgridspec(2, 1, height_ratios=[2.6, 1], hspace=0.07)
        ax = figure.add_subplot(panels[0])
        ax.tick_params(labelbottom=False)
        ratio_ax = figure.add_subplot(panels[1], sharex=ax)
        _plot_finding(finding, ax, ratio_ax)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="upper center", ncols=LEGEND_COLUMNS, fontsize=14)
    return figure


def _plot_finding(finding: Finding, ax: Axes, ratio_ax: Axes) -> None:
    """The data over the stacked simulation, and their ratio below."""
    histograms = finding["histograms"]
    edges = np.array(histograms["edges"])
    data = histograms["data"]
    observed = Spectrum(np.array(data["values"]), np.sqrt(data["variances"]))
    expected = _plot_stack(histograms["simulation"], edges, ax)
    ax.errorbar(_centres(edges), observed.values, observed.errors, label="data", **POINTS)
    top = 1.1 * ax.dataLim.ymax
    ax.set(ylabel="events", xlim=(edges[0], edges[-1]), ylim=(0, top or 1))
    ax.ticklabel_format(axis="y", scilimits=(-2, 4))
    title = f"{finding['significance']:.1f}σ" if is_tested(finding) else "not tested"
    ax.set_title(title, loc="right", size=14, color=ALERT_COLOUR if finding["flagged"] else "0.35")

    _plot_ratio(observed, expected, edges, ratio_ax)
    ratio_ax.set_xlabel(tables.label_with_unit(finding))
    ax.minorticks_off()
    ratio_ax.minorticks_off()


def _plot_stack(
    samples: Mapping[str, Mapping[str, list[float]]], edges: np.ndarray, ax: Axes
) -> Spectrum:
    """Stack the samples with the first on top, hatch the error of their sum, and return the sum."""
    contents = np.array([sample["values"] for sample in samples.values()])
    upper_edges = np.cumsum(contents[::-1], axis=0)[::-1]
    for index, name in enumerate(samples):
        ax.stairs(
            upper_edges[index],
            edges,
            baseline=upper_edges[index] - contents[index],
            fill=True,
            color=f"C{index}",
            alpha=0.6,
            linewidth=0,
            label=page.literal(name),
        )
    total = upper_edges[0]
    errors = np.sqrt(np.sum([sample["variances"] for sample in samples.values()], axis=0))
    ax.stairs(total + errors, edges, baseline=total - errors, label="statistical error", **BAND)
    return Spectrum(total, errors)


def _plot_ratio(observed: Spectrum, expected: Spectrum, edges: np.ndarray, ax: Axes) -> None:
    centres = _centres(edges)
    divisor = np.where(expected.values > 0, expected.values, np.nan)
    ratio = observed.values / divisor
    relative_error = np.nan_to_num(expected.errors / divisor)
    ax.stairs(1 + relative_error, edges, baseline=1 - relative_error, **BAND)
    ax.axhline(1, color="0.5", linewidth=1)
    ax.errorbar(centres, ratio, observed.errors / divisor, **POINTS)

    low, high = RATIO_RANGE
    _plot_arrowheads(centres[ratio < low], low + ARROWHEAD_INSET, "v", ax)
    _plot_arrowheads(centres[ratio > high], high - ARROWHEAD_INSET, "^", ax)
    ax.set(ylabel="ratio", ylim=RATIO_RANGE)
    ax.set_yticks([0.75, 1, 1.25])
    is_count = np.all(np.diff(edges) == 1)
    if is_count:
        ax.xaxis.set_major_locator(MaxNLocator(nbins=7, integer=True, min_n_ticks=1))


def _plot_arrowheads(x: np.ndarray, y: float, marker: str, ax: Axes) -> None:
    ax.plot(x, np.full(len(x), y), marker, color=ALERT_COLOUR, markersize=4)


def _centres(edges: np.ndarray) -> np.ndarray:
    return (edges[:-1] + edges[1:]) / 2
