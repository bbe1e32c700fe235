"""The stacked plots of a check, and one HTML page that holds them and the ranking."""

import math
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cpt_tf.checking import tables
from cpt_tf.checking.ranking import Finding
from cpt_tf.evaluation import page

CAPTIONS = {
    "inputs": "The model's inputs, the most discrepant first",
    "outputs": "The model's outputs, the most discrepant first",
}
METHOD = (
    "Each σ is from a χ² test of the shapes, with the statistical errors of both sides. The "
    "outermost bins hold all that lies beyond them. The hatched band is the simulation's "
    "statistical error, and an arrowhead is a ratio beyond the panel."
)
COLUMNS = 4
LEGEND_COLUMNS = 5
# In inches.
WIDTH, ROW_HEIGHT, LEGEND_ROW_HEIGHT = 15, 4.0, 0.3
RATIO_RANGE = (0.5, 1.5)
BAND: dict[str, Any] = {"fill": False, "hatch": "////", "edgecolor": "0.35", "linewidth": 0}
POINTS: dict[str, Any] = {"fmt": "o", "color": "black", "markersize": 3.5, "elinewidth": 1}


def write_report(folder: Path, result: dict[str, Any]) -> None:
    ranking = result["ranking"]
    samples = [("data", result["data"]), *result["simulation"].items()]
    parts = [
        page.element("p", tables.setup(result)),
        page.table(tables.samples_table(result)),
        page.element("h2", "Disagreements"),
        page.element("p", tables.verdict(ranking)),
        *("<ul>", *(page.element("li", line) for line in tables.explanations(ranking)), "</ul>"),
        page.table(tables.ranking_table(ranking)),
        page.element("p", METHOD),
    ]
    shapes = [finding for finding in ranking if "histograms" in finding]
    with matplotlib.style.context(page.STYLE):
        for name, caption in CAPTIONS.items():
            if findings := [x for x in shapes if x["is_input"] == (name == "inputs")]:
                parts.append(page.saved_image(_figure(findings), folder / f"{name}.png", caption))
    parts.append(page.element("h2", "Files"))
    parts += [page.element("p", f"{name}: {', '.join(x['files'])}") for name, x in samples]
    page.write_page(folder, "cpt-tf check", parts)


def _figure(findings: list[Finding]) -> Figure:
    """The margins are fixed, since fitting them to so many axes takes seconds."""
    rows = math.ceil(len(findings) / COLUMNS)
    legend_rows = math.ceil((len(findings[0]["histograms"]["simulation"]) + 2) / LEGEND_COLUMNS)
    above = 0.55 + LEGEND_ROW_HEIGHT * legend_rows
    height = rows * ROW_HEIGHT + above
    figure = Figure((WIDTH, height))
    margins: dict[str, Any] = {"top": 1 - above / height, "bottom": 0.65 / height}
    grid = figure.add_gridspec(
        rows, COLUMNS, left=0.06, right=0.985, wspace=0.33, hspace=0.33, **margins
    )
    for index, finding in enumerate(findings):
        panels = grid[index].subgridspec(2, 1, height_ratios=[2.6, 1], hspace=0.07)
        ax = figure.add_subplot(panels[0])
        ax.tick_params(labelbottom=False)
        _plot_comparison(finding, ax, figure.add_subplot(panels[1], sharex=ax))
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="upper center", ncols=LEGEND_COLUMNS, fontsize=14)
    return figure


def _plot_comparison(finding: Finding, ax: Axes, ratio_ax: Axes) -> None:
    histograms = finding["histograms"]
    edges = np.array(histograms["edges"])
    centres = (edges[:-1] + edges[1:]) / 2
    observed = np.array(histograms["data"]["values"])
    observed_error = np.sqrt(histograms["data"]["variances"])
    expected = _plot_stack(histograms["simulation"], edges, ax)
    error = np.sqrt(np.sum([x["variances"] for x in histograms["simulation"].values()], axis=0))
    ax.stairs(expected + error, edges, baseline=expected - error, label="statistical error", **BAND)
    ax.errorbar(centres, observed, observed_error, label="data", **POINTS)
    ax.set(ylabel="events", xlim=edges[[0, -1]], ylim=(0, 1.1 * ax.dataLim.ymax or 1))
    ax.ticklabel_format(axis="y", scilimits=(-2, 4))
    title = "not tested" if finding["chi2"] is None else f"{finding['significance']:.1f}σ"
    ax.set_title(title, loc="right", size=14, color="C3" if finding["flagged"] else "0.35")

    divisor = np.where(expected > 0, expected, np.nan)
    ratio = observed / divisor
    relative = np.nan_to_num(error / divisor)
    ratio_ax.stairs(1 + relative, edges, baseline=1 - relative, **BAND)
    ratio_ax.axhline(1, color="0.5", linewidth=1)
    ratio_ax.errorbar(centres, ratio, observed_error / divisor, **POINTS)
    low, high = RATIO_RANGE
    for beyond, height, marker in (
        (ratio < low, low + 0.06, "v"),
        (ratio > high, high - 0.06, "^"),
    ):
        ratio_ax.plot(centres[beyond], np.full(beyond.sum(), height), marker, color="C3", ms=4)
    ratio_ax.set(xlabel=tables.with_unit(finding), ylabel="ratio", ylim=RATIO_RANGE)
    ratio_ax.set_yticks([0.75, 1, 1.25])
    if np.all(np.diff(edges) == 1):
        ratio_ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    for panel in (ax, ratio_ax):
        panel.minorticks_off()


def _plot_stack(samples: dict[str, Any], edges: np.ndarray, ax: Axes) -> np.ndarray:
    """The first sample lies on top. Returns the sum."""
    values = np.array([sample["values"] for sample in samples.values()])
    tops = np.cumsum(values[::-1], axis=0)[::-1]
    for index, name in enumerate(samples):
        style: dict[str, Any] = {
            "fill": True,
            "color": f"C{index}",
            "alpha": 0.6,
            "label": page.literal(name),
        }
        ax.stairs(tops[index], edges, baseline=tops[index] - values[index], linewidth=0, **style)
    return tops[0]
