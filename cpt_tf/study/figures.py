"""The paper's figures, from our results."""

from functools import partial
from pathlib import Path
from typing import Any

import hist
import matplotlib.style
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpt_tf.evaluation import plots
from cpt_tf.evaluation.comparison import Comparison
from cpt_tf.evaluation.report import STYLE, distributions_figure, grid_figure
from cpt_tf.support.atomic import atomic_output

SYSTEM_AXES = {
    "gap": hist.axis.Regular(16, 0, 4, label=r"$|\Delta y|$ of the tops"),
    "mass": hist.axis.Regular(16, 450, 2050, label=r"$m(t\bar{t}H)$ [GeV]"),
}


def write_figures(
    folder: Path, results: dict[str, Any], comparison: Comparison, systems: dict[str, Any]
) -> None:
    """Write the study's four figures.

    Args:
        results: as results.json has them.
        comparison: of the ttH test events.
        systems: `observables.system` of the CP-even and of the CP-odd events.
    """
    with matplotlib.style.context(STYLE):
        figures = {
            "distributions": distributions_figure({"predicted": comparison}),
            "errors": grid_figure(partial(plots.plot_errors, comparison)),
            "covariance": grid_figure(partial(_plot_sizes, results["sizes"])),
            "cp": _cp_figure(systems),
        }
        for name, figure in figures.items():
            with atomic_output(folder / f"{name}.png", overwrite=True) as draft:
                figure.savefig(draft, dpi=80)


def _plot_sizes(sizes: dict[str, Any], variable: str, ax: Axes) -> None:
    """Plot a resolution against the number of training events, with and without covariance."""
    for runs, label in zip(sizes.values(), ("covariant", "not covariant"), strict=True):
        events = [run["training_events"] for run in runs]
        widths = [run["resolution"]["all"][variable] for run in runs]
        errors = [run["resolution_error"]["all"][variable] for run in runs]
        ax.errorbar(events, widths, errors, fmt="o-", label=label)
    ax.set(xscale="log", xlabel="training events", ylabel=rf"$\sigma({plots.ERRORS[variable]})$")
    ax.legend()


def _cp_figure(systems: dict[str, Any]) -> Figure:
    """Plot |Δy| and m(ttH) of both CP states: the truth as lines, and predictions as points."""
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    for ax, (key, axis) in zip(figure.subplots(1, 2), SYSTEM_AXES.items(), strict=True):
        for colour, (name, system) in zip(("C1", "C0"), systems.items(), strict=True):
            weight = system["weight"] / np.sum(system["weight"])
            for side, style in (("true", "step"), ("predicted", "errorbar")):
                histogram = hist.Hist(axis, storage=hist.storage.Weight())
                histogram.fill(system[side][key], weight=weight)
                options: dict[str, Any] = {
                    "color": colour,
                    "label": f"{name}, {side}",
                    "histtype": style,
                }
                if side == "predicted":  # mplhep's own errors need SciPy
                    options["yerr"] = np.sqrt(histogram.variances())
                mplhep.histplot(histogram.values(), axis.edges, ax=ax, **options)
        ax.set(xlabel=axis.label, ylabel="share of events")
        ax.set(xlim=(axis.edges[0], axis.edges[-1]), ylim=(0, None))
        ax.legend()
    return figure
