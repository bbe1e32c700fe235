"""The figures of an evaluation as PNG files, and one HTML page that holds them all."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from cpt_tf.evaluation import page, plots, tables
from cpt_tf.evaluation.backgrounds import signal_entries
from cpt_tf.evaluation.comparison import Comparison
from cpt_tf.evaluation.decay_plots import decay_figures
from cpt_tf.evaluation.drawing import new_figure
from cpt_tf.evaluation.interval_plots import intervals_figure
from cpt_tf.evaluation.metrics import Metrics
from cpt_tf.evaluation.page import STYLE
from cpt_tf.evaluation.sample_text import describe_sample
from cpt_tf.evaluation.scoring import DISPLAYED_EVENTS, Scoring
from cpt_tf.evaluation.task_plots import backgrounds_figure, classes_figure, resonances_figure
from cpt_tf.events.resolution import VARIABLES

CAPTIONS = {
    "classes": "The first model's classification, and how a cut on its score sculpts the masses",
    "backgrounds": "The signal and the backgrounds, as the first model reconstructs them",
    "resonances": "The other resonances, as the first model reconstructs them",
    "distributions": "True and predicted tops",
    "errors": "Prediction minus truth",
    "against_pt": "Resolution and bias against the true pT",
    "against_jets": "Resolution and bias against the number of jets",
    "response": "Response and resolution, in bins of the true value",
    "calibration": "Are the predicted uncertainties right?",
    "intervals": "Are they still right after a cut on the predictions?",
    "assignment_calibration": "Is the first model's assignment probability right?",
    "linearity": "The mean estimate against the true value, with its slope, for the first model",
    "spectra": "True spectra, and those of the first model's estimates and draws",
    "migration": "The first model's migration matrices, in per cent of each true bin",
    "events": "The first events, with each object coloured and labelled by the first model",
}
INTRODUCTION = (
    "Predicted and true tops are paired by ΔR. A resolution is half the central 68% range of the "
    "errors. The linearity is the slope of the estimate against the true value. Uncertainties are "
    "from the bootstrap."
)
ROW_HEIGHT = 3.8  # in inches
NamedFigures = Iterator[tuple[str, Figure]]


def write_report(folder: Path, scorings: Mapping[str, Scoring], metrics: list[Metrics]) -> None:
    """Write report.html and the plots. `scorings` and `metrics` have an entry for each model."""
    parts = [page.element("p", ", ".join(metrics[0]["files"])), page.element("p", INTRODUCTION)]
    for of_model in metrics:
        parts.append(page.element("h2", of_model["model"]))
        parts.append(page.element("p", f"{describe_sample(of_model)}."))
        parts += [page.table(table) for table in tables.tables(of_model)]
        parts += [page.element("p", line) for line in tables.closing_lines(of_model)]
    with matplotlib.style.context(STYLE):
        for name, figure in _figures(scorings, metrics):
            parts.append(page.saved_image(figure, folder / f"{name}.png", CAPTIONS[name]))
    page.write_page(folder, "cpt-tf evaluation", parts)


def _figures(scorings: Mapping[str, Scoring], metrics: list[Metrics]) -> NamedFigures:
    """Those that have something to show. Some overlay all the models, and some show the first."""
    first = next(iter(scorings.values()))
    first_metrics = metrics[0]
    yield from _task_figures(first, first_metrics)
    if first.comparison.paired.any():
        yield from _momentum_figures({name: one.comparison for name, one in scorings.items()})
    intervals = {one["model"]: one["intervals"] for one in metrics if "intervals" in one}
    if intervals:
        yield "intervals", intervals_figure(intervals)
    if "response" in first_metrics:
        yield "response", _response_figure(metrics)
    if first.comparison.decays is not None:
        yield from decay_figures(first.comparison.decays, first_metrics["decays"])
    yield "events", _events_figure(first)


def _task_figures(scoring: Scoring, metrics: Metrics) -> NamedFigures:
    comparison = scoring.comparison
    by_task = metrics.get("tasks", {})
    if scoring.classes:
        figure = classes_figure(comparison, scoring.training, scoring.classes, by_task["classes"])
        yield "classes", figure
    if scoring.backgrounds and metrics["signal"]["mean"]:
        yield "backgrounds", backgrounds_figure(signal_entries(comparison), scoring.backgrounds)
    if comparison.resonances:
        yield "resonances", resonances_figure(comparison, scoring.model.config.resonances, by_task)


def _momentum_figures(comparisons: Mapping[str, Comparison]) -> NamedFigures:
    yield "distributions", distributions_figure(comparisons)
    yield "errors", grid_figure(partial(plots.plot_errors, comparisons))
    for against in ("pt", "jets"):
        plot_resolution = partial(plots.plot_profile, comparisons, against=against)
        plot_bias = partial(plot_resolution, quantity="bias")
        yield f"against_{against}", grid_figure(plot_resolution, plot_bias)
    if any(np.isfinite(comparison.sigma).any() for comparison in comparisons.values()):
        yield "calibration", grid_figure(partial(plots.plot_calibration, comparisons))


def _response_figure(metrics: list[Metrics]) -> Figure:
    by_model = {one["model"]: one.get("response", {}) for one in metrics}
    names = list(metrics[0]["response"])
    figure = new_figure(height=2 * ROW_HEIGHT)
    axes = figure.subplots(2, len(names), squeeze=False)
    for name, (upper, lower) in zip(names, axes.T, strict=True):
        plots.plot_response(by_model, name, "median", upper)
        plots.plot_response(by_model, name, "resolution", lower)
    return figure


def _events_figure(scoring: Scoring) -> Figure:
    figure = new_figure(height=5.4)
    events = scoring.displayed_events
    if events is not None:
        for index in range(len(events)):
            ax = figure.add_subplot(1, DISPLAYED_EVENTS, index + 1)
            plots.plot_event(scoring.model, events[index], ax)
    return figure


def distributions_figure(comparisons: Mapping[str, Comparison]) -> Figure:
    """The true and predicted pT, y and φ, each above their ratio."""
    figure = new_figure(height=5)
    axes = figure.subplots(2, len(VARIABLES), sharex="col", height_ratios=[3, 1])
    for variable, (ax, ratio_ax) in zip(VARIABLES, axes.T, strict=True):
        plots.plot_distribution(comparisons, variable, ax, ratio_ax)
    return figure


def grid_figure(*plot_functions: Callable[..., object]) -> Figure:
    """A row for each function, which is called as `plot(variable, ax=ax)` for pT, y and φ."""
    figure = new_figure(height=ROW_HEIGHT * len(plot_functions))
    rows = figure.subplots(len(plot_functions), len(VARIABLES), squeeze=False)
    for plot, axes in zip(plot_functions, rows, strict=True):
        for variable, ax in zip(VARIABLES, axes, strict=True):
            plot(variable, ax=ax)
    return figure
