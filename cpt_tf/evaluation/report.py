"""The figures of an evaluation as PNG files, and one HTML page that holds them all."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from cpt_tf.evaluation import page, plots, tables
from cpt_tf.evaluation.backgrounds import signal_entries
from cpt_tf.evaluation.comparison import Comparison
from cpt_tf.evaluation.decay_plots import decay_figures
from cpt_tf.evaluation.interval_plots import intervals_figure
from cpt_tf.evaluation.page import STYLE
from cpt_tf.evaluation.scoring import Scoring
from cpt_tf.evaluation.task_plots import backgrounds_figure, classes_figure, resonances_figure
from cpt_tf.events.resolution import VARIABLES

CAPTIONS = {
    "classes": "The first model's classes, and how a cut on its score shapes the backgrounds",
    "backgrounds": "Where the backgrounds fall beside the signal, for the first model",
    "resonances": "The first model's resonances beside the tops",
    "distributions": "True and predicted tops",
    "errors": "Prediction minus truth",
    "against_pt": "Resolution and bias against the true pT",
    "against_jets": "Resolution and bias against the number of jets",
    "response": "Response and resolution, in bins of the true value",
    "calibration": "Are the predicted uncertainties right?",
    "intervals": "Do they hold in the groups that can be selected by the predictions?",
    "assignment_calibration": "Is the first model's assignment probability right?",
    "linearity": "The mean estimate against the true value, with its slope, for the first model",
    "spectra": "True spectra, and those of the first model's estimates and draws",
    "migration": "Where the events of each true bin go, in per cent, for the first model",
    "events": "The first events, with the first model's resonances in colour, and its roles",
}
INTRODUCTION = (
    "Predicted and true tops are paired by ΔR. A resolution is half the central 68% range of the "
    "errors. The linearity is the slope of the estimate against the true value. Uncertainties are "
    "from the bootstrap."
)
Named = Mapping[str, Comparison]


def write_report(
    folder: Path, scorings: Mapping[str, Scoring], metrics: list[dict[str, Any]]
) -> None:
    parts = [page.element("p", ", ".join(metrics[0]["files"])), page.element("p", INTRODUCTION)]
    for one in metrics:
        parts += [page.element("h2", one["model"]), page.element("p", f"{tables.sample(one)}.")]
        parts += [page.table(table) for table in tables.tables(one)]
        parts += [page.element("p", line) for line in tables.figures(one)]
    with matplotlib.style.context(STYLE):
        for name, figure in _figures(scorings, metrics):
            parts.append(page.saved_image(figure, folder / f"{name}.png", CAPTIONS[name]))
    page.write_page(folder, "cpt-tf evaluation", parts)


def _figures(
    scorings: Mapping[str, Scoring], metrics: list[dict[str, Any]]
) -> Iterator[tuple[str, Figure]]:
    comparisons = {name: scoring.comparison for name, scoring in scorings.items()}
    scoring, tasks = next(iter(scorings.values())), metrics[0].get("tasks", {})
    first, model, shown = scoring.comparison, scoring.model, scoring.shown or ()
    if scoring.classes:
        yield "classes", classes_figure(first, scoring.training, scoring.classes, tasks["classes"])
    if scoring.backgrounds and metrics[0]["signal"]["mean"]:
        yield "backgrounds", backgrounds_figure(signal_entries(first), scoring.backgrounds)
    if first.resonances:
        yield "resonances", resonances_figure(first, model.config.resonances, tasks)
    if first.paired.any():
        yield from _momentum_figures(comparisons)
    intervals = {one["model"]: one["intervals"] for one in metrics if "intervals" in one}
    if intervals:
        yield "intervals", intervals_figure(intervals)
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
