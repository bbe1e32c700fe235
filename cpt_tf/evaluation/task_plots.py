"""The report's figures of the resonances beside the tops, the classes and the backgrounds."""

from collections.abc import Mapping, Sequence
from typing import Any

import hist
import mplhep
import numpy as np
from matplotlib.figure import Figure

from cpt_tf.evaluation.comparison import Comparison, Predictions
from cpt_tf.evaluation.decay_plots import AXES, plot_fifths, plot_shares
from cpt_tf.evaluation.page import literal
from cpt_tf.evaluation.samples import Entries, Sample
from cpt_tf.evaluation.tables import decay_figure
from cpt_tf.events.classes import CLASS, equalised
from cpt_tf.events.topology import Boson

# The shares of a background that the cuts on the score keep.
KEPT = (1.0, 0.5, 0.2)
STYLES: dict[str, Any] = {
    "training": {"histtype": "fill", "alpha": 0.3},
    "scored": {"histtype": "errorbar"},
}
# The label and the range of what is shown of backgrounds. That of m(tt) follows the samples.
BACKGROUND_AXES = {
    "ttbar_mass": (AXES["ttbar_mass"], None),
    "cos_phi": (AXES["cos_phi"], (-1, 1)),
    "assignment_probability": ("least top_assignment_probability", (0, 1 + 1e-6)),
    "signal_probability": ("signal_probability", (0, 1 + 1e-6)),
}


def resonances_figure(
    comparison: Comparison, bosons: Sequence[Boson], metrics: Mapping[str, Any]
) -> Figure:
    figure = Figure((14, 4.2 * len(bosons)), layout="constrained")
    axes = figure.subplots(len(bosons), 3, squeeze=False)
    for boson, (peak, calibration, response) in zip(bosons, axes, strict=True):
        own, figures = comparison.resonances[boson.name], metrics[boson.name]
        weight = np.broadcast_to(comparison.weight[:, None], own.right.shape)
        _mass_peak(boson, comparison.columns[f"{boson.name}_daughters_mass"], own, weight, peak)
        if (rows := own.paired).any():
            _density(1 + own.errors[rows][:, 0], weight[rows], (0, 3), response)
            response.axvline(1, color="0.5", linewidth=1)
            response.set_xlabel(rf"{boson.name}: predicted / true $p_\mathrm{{T}}$")
        if fifths := figures.get("calibration"):
            plot_fifths({f"events with a true {boson.name}": fifths}, boson.name, calibration)
        response.set_visible(rows.any())
        calibration.set_visible(bool(fifths))
    return figure


def _mass_peak(boson: Boson, mass: np.ndarray, own: Any, weight: np.ndarray, ax: Any) -> None:
    edges = np.linspace(0.2, 1.8, _bins(mass, 40) + 1) * boson.mass
    right, wrong, absent = (
        np.histogram(mass[rows], edges, weights=weight[rows])[0]
        for rows in (own.right == 1, own.right == 0, np.isnan(own.right))
    )
    style: dict[str, Any] = {"stack": True, "histtype": "fill", "color": ["C0", "0.8"]}
    if np.isfinite(own.right).any():
        mplhep.histplot([right, wrong], edges, ax=ax, label=["right", "wrong"], **style)
    if np.isnan(own.right).any():
        mplhep.histplot(absent, edges, ax=ax, color="C1", label="no true one")
    ax.axvline(boson.mass, color="0.3", linewidth=1)
    ax.set(xlabel=_mass_label(boson.name), ylabel="sum of weights", xlim=edges[[0, -1]])
    ax.legend()


def classes_figure(
    comparison: Comparison, training: Predictions | None, given: Sequence[str], metrics: Any
) -> Figure:
    """The first of `given` is the signal. Each other gets a row of mass spectra."""
    names, (signal, *backgrounds) = list(metrics["auc"]), given
    masses = {AXES["ttbar_mass"]: comparison.ttbar_mass[:, None]}
    for name in comparison.resonances:
        masses[_mass_label(name)] = comparison.columns[f"{name}_daughters_mass"]
    masses = {label: x for label, x in masses.items() if np.isfinite(x).any()}
    figure = Figure((14, 4.2 * (len(names) if masses else 1)), layout="constrained")
    above, *below = figure.subfigures(len(names) if masses else 1, squeeze=False)[:, 0]
    roc, overlay, confusion = above.subplots(1, 3)
    _roc_curves(comparison, metrics["auc"], roc)
    _scores(comparison, training, names, signal, overlay)
    shares = [[x.get("value") for x in row.values()] for row in metrics["confusion"].values()]
    plot_shares(np.array(shares, float), confusion, 14)
    for set_ticks in (confusion.set_xticks, confusion.set_yticks):
        set_ticks(np.arange(len(names)) + 0.5, names)
    confusion.set(xlabel="likeliest class, in per cent", ylabel="true class")
    for name, part in zip(backgrounds, below, strict=False):
        rows = comparison.labels[CLASS] == names.index(name)
        score = comparison.columns[f"class_probability_{signal}"][rows]
        axes = part.subplots(1, max(len(masses), 3))
        for ax, (label, mass) in zip(axes, masses.items(), strict=False):
            _sculpting(mass[rows], score, comparison.weight[rows], ax)
            ax.set(xlabel=label, ylim=(0, 1.4 * ax.get_ylim()[1]))
            ax.legend(title=f"{name}, by its {signal} score", loc="upper right")
        for ax in axes[len(masses) :]:
            ax.set_axis_off()
    return figure


def backgrounds_figure(signal: Entries, backgrounds: Mapping[str, Sample]) -> Figure:
    """Each sample is normalised to one."""
    names = [name for name, values in signal.values.items() if np.isfinite(values).any()]
    curves = [(signal, {"label": "signal", "histtype": "fill", "color": "0.85"})]
    for index, (name, sample) in enumerate(backgrounds.items()):
        curves.append((sample.entries, {"label": literal(name), "color": f"C{index}"}))
    bins = min(_bins(entries.weight, 25) for entries, _ in curves)
    figure = Figure((max(3.7 * len(names), 6), 4.2), layout="constrained")
    axes = figure.subplots(1, len(names), squeeze=False)[0]
    for name, ax in zip(names, axes, strict=True):
        label, span = BACKGROUND_AXES[name]
        if span is None:
            pooled = np.concatenate([entries.values[name] for entries, _ in curves])
            span = (np.nanmin(pooled) - 1, np.nanquantile(pooled, 0.97) + 1)
        for entries, style in curves:
            known = np.isfinite(entries.values[name])
            _density(entries.values[name][known], entries.weight[known], span, ax, bins, **style)
        ax.set(xlabel=label, ylim=(0, 1.1 * ax.dataLim.ymax))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _roc_curves(comparison: Comparison, areas: Mapping[str, Any], ax: Any) -> None:
    label = comparison.labels[CLASS]
    weight = equalised(comparison.weight, label)
    for place, (name, area) in enumerate(areas.items()):
        order = np.argsort(-comparison.columns[f"class_probability_{name}"])
        is_own = label[order] == place
        rest, own = (np.r_[0, np.cumsum(weight[order] * x)] for x in (~is_own, is_own))
        ax.plot(rest / rest[-1], own / own[-1], label=f"{name}: {decay_figure(area)}")
    ax.plot([0, 1], [0, 1], color="0.5", linewidth=1)
    ax.set(xlabel="efficiency for the other classes", ylabel="efficiency", xlim=(0, 1), ylim=(0, 1))
    ax.legend(title="AUC", loc="lower right")


def _scores(
    scored: Predictions, training: Predictions | None, names: list[str], signal: str, ax: Any
) -> None:
    column, bins = f"class_probability_{signal}", _bins(scored.weight, 20)
    for (part, style), found in zip(STYLES.items(), (training, scored), strict=True):
        if found is None:
            continue
        for place, name in enumerate(names):
            rows, own = found.labels[CLASS] == place, {"label": f"{name}, {part}", **style}
            score, weight = found.columns[column][rows], found.weight[rows]
            _density(score, weight, (0, 1 + 1e-6), ax, bins, color=f"C{place}", **own)
    ax.set(xlabel=column, ylim=(0, 1.35 * ax.get_ylim()[1]))
    ax.legend(ncols=2, loc="upper center", columnspacing=0.6, handlelength=1, fontsize=10)


def _sculpting(mass: np.ndarray, score: np.ndarray, weight: np.ndarray, ax: Any) -> None:
    if not np.isfinite(mass).any():
        return
    low, high = np.nanquantile(mass, [0.002, 0.97])
    for share in KEPT:
        cut = np.quantile(score, 1 - share, weights=np.abs(weight), method="inverted_cdf")
        rows = (score >= cut)[:, None] & np.isfinite(mass)
        label = "all" if share == 1 else f"from {cut:.2f}, keeps {share:.0%}"
        weights = np.broadcast_to(weight[:, None], mass.shape)[rows]
        _density(mass[rows], weights, (low, high + 1), ax, _bins(mass, 20), label=label)


def _density(
    values: np.ndarray, weight: np.ndarray, span: Any, ax: Any, bins: int = 0, **style: Any
) -> None:
    axis = hist.axis.Regular(bins or _bins(values, 40), *span)
    found = hist.Hist(axis, storage=hist.storage.Weight()).fill(values, weight=weight)
    found /= weight.sum() * axis.widths[0] or 1
    errors = {} if style.get("histtype") == "fill" else {"yerr": np.sqrt(found.variances())}
    mplhep.histplot(found.values(), axis.edges, ax=ax, **errors, **style)
    ax.set(ylabel="density", xlim=span)


def _bins(values: np.ndarray, most: int) -> int:
    return int(np.clip(np.sqrt(values.size), 5, most))


def _mass_label(name: str) -> str:
    return f"{name}: mass of its objects [GeV]"
