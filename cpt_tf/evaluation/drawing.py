"""Labels and small plots that several of the report's figures share."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpt_tf.evaluation.bootstrap import Measurement

FULL_WIDTH = 14  # of a figure that spans the page, in inches
TRUTH_COLOUR = "0.85"
# Of a line that shows where a perfect model would lie.
GUIDE_COLOUR = "0.5"
AXIS_LABELS = {
    "ttbar_mass": r"$m(t\bar{t})$ [GeV]",
    "delta_abs_y": r"$\Delta|y|$",
    "cos_phi": r"$\cos\varphi$",
    "top_pt": r"top $p_\mathrm{T}$ [GeV]",
    "ttbar_pt": r"$p_\mathrm{T}(t\bar{t})$ [GeV]",
    "ttbar_y": r"$y(t\bar{t})$",
    "cos_han": r"$c_\mathrm{han}$",
    "cos_theta_k": r"$\cos\theta_k$",
    "cos_theta_r": r"$\cos\theta_r$",
    "cos_theta_n": r"$\cos\theta_n$",
    "top_mass": "top mass [GeV]",
}
# In per cent. A smaller cell of a matrix gets no number, and a darker one gets a white number.
LEAST_SHOWN = 0.5
DARK_FROM = 55


def new_figure(*, height: float, width: float = FULL_WIDTH) -> Figure:
    """In inches. It is not known to pyplot, so it is never shown and needs no closing."""
    return Figure((width, height), layout="constrained")


def leave_room_above(ax: Axes, factor: float) -> None:
    """Start the y axis at 0, and stretch it so that a legend fits above the data."""
    _, top = ax.get_ylim()
    ax.set_ylim(0, factor * top)


def distinct_legend_entries(ax: Axes) -> dict[str, Artist]:
    """One handle for each label, however many things were drawn with that label."""
    handles, labels = ax.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def mean_and_error(values: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """The weighted mean and its standard error, for a point of a plot. NaN without any weight."""
    share = weight / (weight.sum() or np.nan)
    mean = share @ values
    return float(mean), float(np.linalg.norm(share * (values - mean)))


def plot_assignment_calibration(
    calibrations: Mapping[str, list[Measurement]], particle: str, ax: Axes
) -> None:
    """The fraction of right assignments against their stated probability.

    Args:
        calibrations: by label, what `Weighted.calibration` gave.
        particle: `top`, or the name of a resonance.
    """
    ax.plot([0, 1], [0, 1], color=GUIDE_COLOUR, linewidth=1)
    for label, fifths in calibrations.items():
        stated = np.array([fifth["stated"] for fifth in fifths], float)
        right = np.array([fifth["value"] for fifth in fifths], float)
        error = np.array([fifth["error"] for fifth in fifths], float)
        ax.errorbar(stated, right, error, fmt="o", label=label)
    ax.set(xlabel=f"{particle}_assignment_probability", ylabel="fraction right")
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
    ax.legend()


def plot_row_percentages(matrix: np.ndarray, ax: Axes, *, font_size: int = 9) -> None:
    """A matrix in which each cell shows its share of its row, in per cent."""
    totals = matrix.sum(axis=1, keepdims=True)
    percentages = 100 * matrix / np.where(totals > 0, totals, np.nan)
    ax.pcolormesh(percentages, cmap="Blues", vmin=0, vmax=100)
    for (row, column), percentage in np.ndenumerate(percentages):
        if percentage >= LEAST_SHOWN:
            ax.text(
                column + 0.5,
                row + 0.5,
                f"{percentage:.0f}",
                color="white" if percentage > DARK_FROM else "black",
                size=font_size,
                ha="center",
                va="center",
            )
    ax.tick_params(which="both", length=0)
