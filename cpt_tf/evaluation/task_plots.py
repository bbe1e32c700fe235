"""The report's figures of the resonances beside the tops, the classes and the backgrounds."""

from collections.abc import Mapping, Sequence
from typing import Any

import hist
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpt_tf.evaluation.binning import number_of_bins
from cpt_tf.evaluation.bootstrap import Measurement
from cpt_tf.evaluation.comparison import Comparison, Predictions
from cpt_tf.evaluation.coordinates import PT
from cpt_tf.evaluation.drawing import (
    AXIS_LABELS,
    GUIDE_COLOUR,
    TRUTH_COLOUR,
    leave_room_above,
    new_figure,
    plot_assignment_calibration,
    plot_row_percentages,
)
from cpt_tf.evaluation.metrics import Metrics
from cpt_tf.evaluation.page import literal
from cpt_tf.evaluation.samples import Entries, Sample
from cpt_tf.evaluation.tables import format_measurement
from cpt_tf.events.classes import CLASS, equalised
from cpt_tf.events.topology import Boson

Span = tuple[float, float]

ROW_HEIGHT = 4.2  # in inches
PROBABILITY_SPAN = (0, 1 + 1e-6)  # a histogram's last bin does not hold its upper edge
# The range of a resonance's mass peak, in units of its mass.
PEAK_SPAN = (0.2, 1.8)
# A spectrum of masses ends at this quantile, which cuts off its long tail.
LAST_QUANTILE = 0.97
# The fractions of a background that the cuts on the score keep.
KEPT_FRACTIONS = (1.0, 0.5, 0.2)
BACKGROUND_LABELS = {
    "ttbar_mass": AXIS_LABELS["ttbar_mass"],
    "cos_phi": AXIS_LABELS["cos_phi"],
    "assignment_probability": "lowest top_assignment_probability",
    "signal_probability": "signal_probability",
}
# That of m(tt) follows the samples.
BACKGROUND_SPANS: dict[str, Span] = {
    "cos_phi": (-1, 1),
    "assignment_probability": PROBABILITY_SPAN,
    "signal_probability": PROBABILITY_SPAN,
}


def resonances_figure(
    comparison: Comparison, bosons: Sequence[Boson], by_task: Mapping[str, Metrics]
) -> Figure:
    """A row for each boson: its mass peak, its assignment probability and its pT response."""
    figure = new_figure(height=ROW_HEIGHT * len(bosons))
    axes = figure.subplots(len(bosons), 3, squeeze=False)
    for boson, (peak_ax, calibration_ax, response_ax) in zip(bosons, axes, strict=True):
        resonances = comparison.resonances[boson.name]
        weight = np.broadcast_to(comparison.weight[:, None], resonances.right.shape)
        mass = comparison.columns[f"{boson.name}_daughters_mass"]
        _plot_mass_peak(boson, mass, resonances.right, weight, peak_ax)

        fifths = by_task[boson.name].get("calibration")
        if fifths:
            label = f"events with a true {boson.name}"
            plot_assignment_calibration({label: fifths}, boson.name, calibration_ax)
        else:
            calibration_ax.set_visible(False)

        paired = resonances.paired
        if paired.any():
            response = 1 + resonances.errors[..., PT][paired]
            bins = number_of_bins(len(response), most=40)
            _plot_density(response, weight[paired], response_ax, span=(0, 3), bins=bins)
            response_ax.axvline(1, color=GUIDE_COLOUR, linewidth=1)
            response_ax.set_xlabel(rf"{boson.name}: predicted / true $p_\mathrm{{T}}$")
        else:
            response_ax.set_visible(False)
    return figure


def _plot_mass_peak(
    boson: Boson, mass: np.ndarray, right: np.ndarray, weight: np.ndarray, ax: Axes
) -> None:
    """The mass of the assigned objects. `right` is as in `ResonanceComparison`."""
    edges = np.linspace(*PEAK_SPAN, number_of_bins(mass.size, most=40) + 1) * boson.mass

    def spectrum(mask: np.ndarray) -> np.ndarray:
        sums, _ = np.histogram(mass[mask], edges, weights=weight[mask])
        return sums

    has_true_boson = np.isfinite(right)
    if has_true_boson.any():
        mplhep.histplot(
            [spectrum(right == 1), spectrum(right == 0)],
            edges,
            ax=ax,
            label=["right", "wrong"],
            color=["C0", "0.8"],
            stack=True,
            histtype="fill",
        )
    if not has_true_boson.all():
        mplhep.histplot(spectrum(~has_true_boson), edges, ax=ax, color="C1", label="no true one")
    ax.axvline(boson.mass, color="0.3", linewidth=1)
    ax.set(xlabel=_mass_label(boson.name), ylabel="sum of weights", xlim=(edges[0], edges[-1]))
    ax.legend()


def classes_figure(
    comparison: Comparison, training: Predictions | None, given: Sequence[str], metrics: Metrics
) -> Figure:
    """The ROC curves, the scores and the confusion matrix, and a row of masses for each background.

    Args:
        training: events that the classes were learnt from, to overlay on the scores.
        given: the names of the classes in the user's order, in which the signal comes first.
        metrics: what the task `classes` measured.
    """
    classes = list(metrics["auc"])  # in the model's order, which the labels follow
    signal, *backgrounds = given
    masses = _masses(comparison)
    rows = len(classes) if masses else 1
    figure = new_figure(height=ROW_HEIGHT * rows)
    first_row, *mass_rows = figure.subfigures(rows, squeeze=False)[:, 0]

    roc_ax, score_ax, confusion_ax = first_row.subplots(1, 3)
    _plot_roc_curves(comparison, metrics["auc"], roc_ax)
    _plot_scores(comparison, training, classes, signal, score_ax)
    _plot_confusion(metrics["confusion"], classes, confusion_ax)

    for background, row in zip(backgrounds, mass_rows, strict=False):
        in_class = comparison.labels[CLASS] == classes.index(background)
        score = comparison.columns[f"class_probability_{signal}"][in_class]
        axes = row.subplots(1, max(len(masses), 3))
        for ax, (label, mass) in zip(axes, masses.items(), strict=False):
            _plot_sculpting(mass[in_class], score, comparison.weight[in_class], ax)
            ax.set_xlabel(label)
            leave_room_above(ax, 1.4)
            ax.legend(title=f"{background}, by its {signal} score", loc="upper right")
        for unused in axes[len(masses) :]:
            unused.set_axis_off()
    return figure


def _masses(comparison: Comparison) -> dict[str, np.ndarray]:
    """By its label, each predicted mass that some event has: `[events, particles]`."""
    masses = {AXIS_LABELS["ttbar_mass"]: comparison.ttbar_mass[:, None]}
    for name in comparison.resonances:
        masses[_mass_label(name)] = comparison.columns[f"{name}_daughters_mass"]
    return {label: mass for label, mass in masses.items() if np.isfinite(mass).any()}


def _plot_roc_curves(comparison: Comparison, areas: Mapping[str, Measurement], ax: Axes) -> None:
    """Each class against all the others, which have equal total weights."""
    true_class = comparison.labels[CLASS]
    weight = equalised(comparison.weight, true_class)
    for index, (name, area) in enumerate(areas.items()):
        descending = np.argsort(-comparison.columns[f"class_probability_{name}"])
        in_class = true_class[descending] == index
        of_class = _efficiencies(weight[descending] * in_class)
        of_others = _efficiencies(weight[descending] * ~in_class)
        ax.plot(of_others, of_class, label=f"{name}: {format_measurement(area)}")
    ax.plot([0, 1], [0, 1], color=GUIDE_COLOUR, linewidth=1)
    ax.set(xlabel="efficiency for the other classes", ylabel="efficiency", xlim=(0, 1), ylim=(0, 1))
    ax.legend(title="AUC", loc="lower right")


def _efficiencies(weight: np.ndarray) -> np.ndarray:
    """The fraction of the weight in the first 0, 1, 2 and more events."""
    kept = np.concatenate([[0], np.cumsum(weight)])
    return kept / kept[-1]


def _plot_scores(
    scored: Predictions, training: Predictions | None, classes: list[str], signal: str, ax: Axes
) -> None:
    """Each class's probability to be the signal. Overtraining sets the training events apart."""
    column = f"class_probability_{signal}"
    bins = number_of_bins(len(scored), most=20)
    for part, predictions, style in (
        ("training", training, {"histtype": "fill", "alpha": 0.3}),
        ("scored", scored, {"histtype": "errorbar"}),
    ):
        if predictions is None:
            continue
        for index, name in enumerate(classes):
            in_class = predictions.labels[CLASS] == index
            _plot_density(
                predictions.columns[column][in_class],
                predictions.weight[in_class],
                ax,
                span=PROBABILITY_SPAN,
                bins=bins,
                color=f"C{index}",
                label=f"{name}, {part}",
                **style,
            )
    ax.set_xlabel(column)
    leave_room_above(ax, 1.35)
    ax.legend(ncols=2, loc="upper center", columnspacing=0.6, handlelength=1, fontsize=10)


def _plot_confusion(
    confusion: Mapping[str, Mapping[str, Measurement]], classes: list[str], ax: Axes
) -> None:
    matrix = [[cell.get("value") for cell in row.values()] for row in confusion.values()]
    plot_row_percentages(np.array(matrix, float), ax, font_size=14)
    centres = np.arange(len(classes)) + 0.5
    ax.set_xticks(centres, classes)
    ax.set_yticks(centres, classes)
    ax.set(xlabel="likeliest class, in per cent", ylabel="true class")


def _plot_sculpting(mass: np.ndarray, score: np.ndarray, weight: np.ndarray, ax: Axes) -> None:
    """A background's spectrum of `[events, particles]` masses, after cuts on the events' score."""
    if not np.isfinite(mass).any():
        return
    low, high = np.nanquantile(mass, [0.002, LAST_QUANTILE])
    bins = number_of_bins(mass.size, most=20)
    weights = np.broadcast_to(weight[:, None], mass.shape)
    for fraction in KEPT_FRACTIONS:
        cut = np.quantile(score, 1 - fraction, weights=np.abs(weight), method="inverted_cdf")
        passes = (score >= cut)[:, None] & np.isfinite(mass)
        label = "all" if fraction == 1 else f"from {cut:.2f}, keeps {fraction:.0%}"
        span = (low, high + 1)  # 1 GeV more, so that it is never empty
        _plot_density(mass[passes], weights[passes], ax, span=span, bins=bins, label=label)


def backgrounds_figure(signal: Entries, backgrounds: Mapping[str, Sample]) -> Figure:
    """A panel for each compared quantity, in which each sample is normalised to one."""
    names = [name for name, values in signal.values.items() if np.isfinite(values).any()]
    samples = [signal]
    styles = [{"label": "signal", "histtype": "fill", "color": TRUTH_COLOUR}]
    for index, (name, background) in enumerate(backgrounds.items()):
        samples.append(background.entries)
        styles.append({"label": literal(name), "color": f"C{index}"})
    bins = number_of_bins(min(map(len, samples)), most=25)

    figure = new_figure(width=max(3.7 * len(names), 6), height=ROW_HEIGHT)
    [axes] = figure.subplots(1, len(names), squeeze=False)
    for name, ax in zip(names, axes, strict=True):
        span = BACKGROUND_SPANS.get(name) or _span_of_masses(samples, name)
        for sample, style in zip(samples, styles, strict=True):
            is_known = np.isfinite(sample.values[name])
            values = sample.values[name][is_known]
            _plot_density(values, sample.weight[is_known], ax, span=span, bins=bins, **style)
        ax.set(xlabel=BACKGROUND_LABELS[name], ylim=(0, 1.1 * ax.dataLim.ymax))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _span_of_masses(samples: Sequence[Entries], name: str) -> Span:
    """With 1 GeV more on each side, so that it is never empty."""
    masses = np.concatenate([sample.values[name] for sample in samples])
    return np.nanmin(masses) - 1, np.nanquantile(masses, LAST_QUANTILE) + 1


def _plot_density(
    values: np.ndarray, weight: np.ndarray, ax: Axes, *, span: Span, bins: int, **style: Any
) -> None:
    """A histogram whose area, with all that lies outside the span, is one."""
    axis = hist.axis.Regular(bins, *span)
    density = hist.Hist(axis, storage=hist.storage.Weight()).fill(values, weight=weight)
    area = weight.sum() * axis.widths[0]
    density /= area or 1
    if style.get("histtype") != "fill":
        style["yerr"] = np.sqrt(density.variances())
    mplhep.histplot(density.values(), axis.edges, ax=ax, **style)
    ax.set(ylabel="density", xlim=span)


def _mass_label(name: str) -> str:
    return f"{name}: mass of its objects [GeV]"
