"""The figures of an evaluation as PNG files, and one HTML page that holds them all."""

import base64
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import matplotlib.style
import mplhep
import numpy as np
from matplotlib.figure import Figure

from cpt_tf.evaluation import plots, tables
from cpt_tf.evaluation.comparison import Comparison
from cpt_tf.evaluation.decay_plots import decay_figures
from cpt_tf.evaluation.scoring import Scoring
from cpt_tf.evaluation.task_plots import classes_figure, resonances_figure
from cpt_tf.events.resolution import VARIABLES

STYLE = [
    mplhep.style.ROOT,
    {"font.size": 13, "axes.labelsize": 14, "legend.fontsize": 11, "axes.linewidth": 1.2},
    {f"{a}tick.{k}": v for a in "xy" for k, v in (("major.size", 7), ("minor.size", 3.5))},
    {"xtick.labelsize": 12, "ytick.labelsize": 12},
    {"axes.prop_cycle": matplotlib.rcParamsDefault["axes.prop_cycle"]},
]
CAPTIONS = {
    "classes": "The first model's classes, and how a cut on its score shapes the backgrounds",
    "resonances": "The first model's resonances beside the tops",
    "distributions": "True and predicted tops",
    "errors": "Prediction minus truth",
    "against_pt": "Resolution and bias against the true pT",
    "against_jets": "Resolution and bias against the number of jets",
    "response": "Response and resolution, in bins of the true value",
    "calibration": "Are the predicted uncertainties right?",
    "assignment_calibration": "Is the first model's assignment probability right?",
    "spectra": "True spectra, and those of the first model's estimates and draws",
    "migration": "Where the events of each true bin go, in per cent, for the first model",
    "events": "The first events, with the first model's resonances in colour, and its roles",
}
PAGE = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><title>cpt-tf evaluation</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body {{ font: 16px/1.5 sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }}
img {{ max-width: 100%; }}
table {{ border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; }}
th {{ border-bottom: 1px solid; }}
th, td {{ padding: .1rem .9rem; text-align: right; white-space: pre; }}
tr > :first-child {{ text-align: left; padding-left: 0; width: 13rem; }}
</style>
<h1>cpt-tf evaluation</h1>
<p>{files}</p>
<p>Predicted and true tops are paired by ΔR. A resolution is half the central 68% range of the
errors. Uncertainties are from the bootstrap.</p>
{body}
</html>
"""
Named = Mapping[str, Comparison]


def write_report(
    folder: Path, scorings: Mapping[str, Scoring], metrics: list[dict[str, Any]]
) -> None:
    parts = [_summary(one) for one in metrics]
    with matplotlib.style.context(STYLE):
        for name, figure in _figures(scorings, metrics):
            figure.savefig(path := folder / f"{name}.png", dpi=90)
            data = base64.b64encode(path.read_bytes()).decode()
            caption = CAPTIONS[name]
            parts.append(
                f'<h2>{caption}</h2><img alt="{caption}" src="data:image/png;base64,{data}">'
            )
    page = PAGE.format(files=escape(", ".join(metrics[0]["files"])), body="\n".join(parts))
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")


def _summary(metrics: dict[str, Any]) -> str:
    parts = [f"<h2>{escape(metrics['model'])}</h2>", f"<p>{escape(tables.sample(metrics))}.</p>"]
    for headings, *rows in tables.tables(metrics):
        parts += ["<table>", _row("th", headings), *(_row("td", row) for row in rows), "</table>"]
    return "\n".join([*parts, *(f"<p>{escape(line)}</p>" for line in tables.figures(metrics))])


def _row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _figures(
    scorings: Mapping[str, Scoring], metrics: list[dict[str, Any]]
) -> Iterator[tuple[str, Figure]]:
    comparisons = {name: scoring.comparison for name, scoring in scorings.items()}
    scoring, tasks = next(iter(scorings.values())), metrics[0].get("tasks", {})
    first, model, shown = scoring.comparison, scoring.model, scoring.shown or ()
    if scoring.classes:
        yield "classes", classes_figure(first, scoring.training, scoring.classes, tasks["classes"])
    if first.resonances:
        yield "resonances", resonances_figure(first, model.config.resonances, tasks)
    if first.paired.any():
        yield from _momentum_figures(comparisons)
    if "response" in metrics[0]:
        yield "response", _response_figure(metrics)
    if first.decays is not None:
        yield from decay_figures(first.decays, metrics[0]["decays"])
    figure = _figure(5.4)
    for row in range(len(shown)):
        plots.plot_event(model, shown[row], figure.add_subplot(1, 3, row + 1))
    yield "events", figure


def _momentum_figures(comparisons: Named) -> Iterator[tuple[str, Figure]]:
    yield "distributions", distributions_figure(comparisons)
    yield "errors", grid_figure(partial(plots.plot_errors, comparisons))
    for against in ("pt", "jets"):
        profile = partial(plots.plot_profile, comparisons, against=against)
        yield f"against_{against}", grid_figure(profile, partial(profile, quantity="bias"))
    if any(np.isfinite(comparison.sigma).any() for comparison in comparisons.values()):
        yield "calibration", grid_figure(partial(plots.plot_calibration, comparisons))


def _response_figure(metrics: list[dict[str, Any]]) -> Figure:
    responses = {one["model"]: one.get("response", {}) for one in metrics}
    figure, names = _figure(7.6), metrics[0]["response"]
    axes = figure.subplots(2, len(names), squeeze=False)
    for name, (above, below) in zip(names, axes.T, strict=True):
        plots.plot_response(responses, name, "median", above)
        plots.plot_response(responses, name, "resolution", below)
    return figure


def distributions_figure(comparisons: Named) -> Figure:
    figure = _figure(5)
    axes = figure.subplots(2, 3, sharex="col", height_ratios=[3, 1])
    for variable, (ax, ratio_ax) in zip(VARIABLES, axes.T, strict=True):
        plots.plot_distribution(comparisons, variable, ax, ratio_ax)
    return figure


def grid_figure(*rows: Callable[..., Any]) -> Figure:
    """A row for each plot and a column for each variable."""
    figure = _figure(3.8 * len(rows))
    for plot, axes in zip(rows, figure.subplots(len(rows), 3, squeeze=False), strict=True):
        for variable, ax in zip(VARIABLES, axes, strict=True):
            plot(variable, ax=ax)
    return figure


def _figure(height: float) -> Figure:
    return Figure((14, height), layout="constrained")
