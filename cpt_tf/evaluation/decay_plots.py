"""The report's figures of decays. Each shows the channels apart."""

import math
from collections.abc import Iterable, Iterator, Mapping

import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpt_tf.evaluation.binning import MIN_IN_BIN
from cpt_tf.evaluation.decay_metrics import EDGES
from cpt_tf.evaluation.decays import DRAWN, DecayComparison
from cpt_tf.evaluation.drawing import (
    AXIS_LABELS,
    GUIDE_COLOUR,
    TRUTH_COLOUR,
    leave_room_above,
    mean_and_error,
    new_figure,
    plot_assignment_calibration,
    plot_row_percentages,
)
from cpt_tf.evaluation.linearity import known_entries
from cpt_tf.evaluation.metrics import Metrics

LINEARITY_COLUMNS = 4
LINEARITY_BINS = 10
# In inches.
PANEL_WIDTH = 3.9
PANEL_HEIGHT = 3.5
LEAST_FIGURE_WIDTH = 5


def decay_figures(
    decays: DecayComparison, by_channel: Mapping[str, Metrics]
) -> Iterator[tuple[str, Figure]]:
    """Each figure that has something to show, with its name.

    `by_channel` is what `measure_decays` gave for these decays.
    """
    if any(measured["calibration"] for measured in by_channel.values()):
        yield "assignment_calibration", _calibration_figure(by_channel)
    with_linearity = _measured_in_any_channel(AXIS_LABELS, by_channel, "linearity")
    if with_linearity:
        yield "linearity", _linearity_figure(decays, by_channel, with_linearity)
    with_migration = _measured_in_any_channel(DRAWN, by_channel, "migration")
    if with_migration:
        spectra, migrations = _spectra_and_migrations(decays, by_channel, with_migration)
        yield "spectra", spectra
        yield "migration", migrations


def _measured_in_any_channel(
    names: Iterable[str], by_channel: Mapping[str, Metrics], key: str
) -> list[str]:
    measured = {name for channel in by_channel.values() for name in channel[key]}
    return [name for name in names if name in measured]


def _grid(*, rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    width = max(PANEL_WIDTH * columns, LEAST_FIGURE_WIDTH)
    figure = new_figure(width=width, height=PANEL_HEIGHT * rows)
    return figure, figure.subplots(rows, columns, squeeze=False)


def _calibration_figure(by_channel: Mapping[str, Metrics]) -> Figure:
    figure = new_figure(width=6, height=5)
    calibrations = {channel: measured["calibration"] for channel, measured in by_channel.items()}
    plot_assignment_calibration(calibrations, "top", figure.subplots())
    return figure


def _linearity_figure(
    decays: DecayComparison, by_channel: Mapping[str, Metrics], names: list[str]
) -> Figure:
    """A panel for each observable, with the mean estimate against the true value."""
    columns = min(len(names), LINEARITY_COLUMNS)
    figure, axes = _grid(rows=math.ceil(len(names) / columns), columns=columns)
    handles = {}
    for name, ax in zip(names, axes.flat, strict=False):
        for index, (channel, rows) in enumerate(decays.channels().items()):
            slope = by_channel[channel]["linearity"].get(name, {}).get("value")
            if slope is None:
                continue
            true, estimate, error = _profile(decays, name, known_entries(decays, name, rows))
            handles[channel] = ax.errorbar(
                true,
                estimate,
                error,
                fmt="o-",
                markersize=4,
                linewidth=1,
                color=f"C{index}",
                label=f"{slope:.2f}",
            )
        limits = [*ax.get_xlim(), *ax.get_ylim()]
        span = (min(limits), max(limits))
        ax.plot(span, span, color=GUIDE_COLOUR, linewidth=1)
        ax.set(xlabel=f"true {AXIS_LABELS[name]}", ylabel="mean estimate", xlim=span, ylim=span)
        ax.legend(title="slope", loc="upper left", title_fontsize=11)
    for unused in axes.flat[len(names) :]:
        unused.set_axis_off()
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=columns)
    return figure


def _profile(decays: DecayComparison, name: str, known: np.ndarray) -> np.ndarray:
    """`[3, bins]`: the mean true value, the mean estimate and its error, in equally full bins."""
    true = decays.true[name][known]
    estimate = decays.predicted[name][known]
    event_of_entry = np.nonzero(known)[0]
    weight = decays.weight[event_of_entry]
    bins = np.clip(len(true) // MIN_IN_BIN, 1, LINEARITY_BINS)
    points = []
    for in_bin in np.array_split(np.argsort(true), bins):
        mean_true, _ = mean_and_error(true[in_bin], weight[in_bin])
        mean_estimate, error = mean_and_error(estimate[in_bin], weight[in_bin])
        points.append((mean_true, mean_estimate, error))
    return np.transpose(points)


def _spectra_and_migrations(
    decays: DecayComparison, by_channel: Mapping[str, Metrics], names: list[str]
) -> tuple[Figure, Figure]:
    """Two figures, each with a row for each observable and a column for each channel."""
    spectra, spectrum_axes = _grid(rows=len(names), columns=len(by_channel))
    migrations, migration_axes = _grid(rows=len(names), columns=len(by_channel))
    for column, (channel, in_channel) in enumerate(decays.channels().items()):
        spectrum_axes[0, column].set_title(channel)
        migration_axes[0, column].set_title(channel)
        for row, name in enumerate(names):
            migration = by_channel[channel]["migration"].get(name)
            if migration is None:
                continue
            edges = np.array(migration["edges"])
            is_known = in_channel & np.isfinite(decays.true[name])
            _plot_spectra(decays, name, edges, is_known, spectrum_axes[row, column])
            _plot_migration(name, edges, np.array(migration["matrix"]), migration_axes[row, column])
    return spectra, migrations


def _plot_spectra(
    decays: DecayComparison, name: str, edges: np.ndarray, rows: np.ndarray, ax: Axes
) -> None:
    """The spectra of one observable's true values, estimates and draws."""
    weight = decays.weight[rows]
    if name not in EDGES:  # finer than the migration's bins, to show a peak
        number_of_edges = int(np.clip(len(weight) ** 0.5, 8, 40))
        edges = np.linspace(edges[0], 1.1 * edges[-1], number_of_edges)
    # Each is [events, values of an event].
    curves = {
        "truth": decays.true[name][rows, None],
        "estimates": decays.predicted[name][rows, None],
    }
    if name in decays.draws:
        curves["draws"] = decays.draws[name][rows]
    for label, values in curves.items():
        per_event = values.shape[1]
        weights = np.repeat(weight / per_event, per_event)
        sums, _ = np.histogram(values.ravel(), edges, weights=weights)
        density = sums / np.diff(edges) / (weight.sum() or 1)
        style = {"histtype": "fill", "color": TRUTH_COLOUR} if label == "truth" else {}
        mplhep.histplot(density, edges, ax=ax, label=label, flow="none", **style)
    ax.set(xlabel=AXIS_LABELS[name], ylabel="density", xlim=(edges[0], edges[-1]))
    leave_room_above(ax, 1.3)
    ax.legend(ncols=1 if name == "ttbar_mass" else 3, columnspacing=0.6, handlelength=0.9)


def _plot_migration(name: str, edges: np.ndarray, matrix: np.ndarray, ax: Axes) -> None:
    plot_row_percentages(matrix, ax)
    labels = [f"{edge:.2g}" if abs(edge) < 10 else f"{edge:.0f}" for edge in edges]
    is_mass = name == "ttbar_mass"
    if name != "cos_phi":  # the outermost bins hold all that lies beyond
        labels[0] = "0" if is_mass else "−∞"
        labels[-1] = "∞"
    ax.set_xticks(range(len(labels)), labels, size=9, rotation=45 if is_mass else 0)
    ax.set_yticks(range(len(labels)), labels, size=9)
    ax.set(xlabel=f"predicted {AXIS_LABELS[name]}", ylabel=f"true {AXIS_LABELS[name]}")
