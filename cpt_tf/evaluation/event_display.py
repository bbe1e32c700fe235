"""Draw one event in the y-φ plane, with its predicted and true tops."""

from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Ellipse

from cpt_tf.evaluation.drawing import distinct_legend_entries
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import Kind
from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.models.interface import Predictor
from cpt_tf.prediction.columns import Columns

MARKERS_AND_LABELS = {
    Kind.JET: ("o", "jet"),
    Kind.BJET: ("s", "b-tagged jet"),
    Kind.PHOTON: ("D", "photon"),
    Kind.ELECTRON: ("^", "electron"),
    Kind.MUON: ("v", "muon"),
}
LARGE_JET_RADIUS = 0.8
# A marker's area in points² starts from the least, and grows with the pT up to the greatest.
LEAST_AREA = 30
AREA_PER_GEV = 1.5
GREATEST_PT = 400
# Each axis reaches at least so far on both sides.
Y_REACH = 3.2
PHI_REACH = 3.3


class ObjectStyle(NamedTuple):
    """The colour of the particle that an object is assigned to, and its role there."""

    colour: str
    role: str = ""


UNASSIGNED = ObjectStyle("0.7")


def plot_event(model: Predictor, event: Events, ax: Axes | None = None) -> Axes:
    """Draw the first event in the y-φ plane.

    Each object takes the colour of the top or other resonance that it is assigned to, and is
    labelled with its role. Its area grows with its pT.
    """
    ax = ax or plt.gca()
    event = model.select(event[:1])
    columns = model.predict_columns(event, eager=True, warn=False)
    predicted = {name: values[0] for name, values in columns.items()}
    objects = event.objects[0].to_list()

    species = ["top", *(boson.name for boson in model.config.resonances)]
    particles = [(name, index) for name in species for index in range(len(predicted[f"{name}_y"]))]
    styles: dict[int, ObjectStyle] = {}
    for number, (name, index) in enumerate(particles):
        colour = f"C{number}"
        _plot_particle(predicted, name, index, colour, ax)
        styles |= _styles_of_daughters(predicted, name, index, colour)
    for index, record in enumerate(objects):
        _plot_object(record, styles.get(index, UNASSIGNED), ax)
    ax.plot(
        [], [], "+", color="0.4", markersize=12, label=r"predicted, $1\sigma$"
    )  # for the legend
    _plot_truth(event, ax)

    y_reach = max([Y_REACH, *(abs(record["y"]) + 0.5 for record in objects)])
    ax.set(xlabel="$y$", xlim=(-y_reach, y_reach))
    ax.set(ylabel=r"$\phi$", ylim=(-PHI_REACH, PHI_REACH))
    handles = distinct_legend_entries(ax)
    ax.legend(handles.values(), handles, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def _plot_particle(predicted: Columns, name: str, index: int, colour: str, ax: Axes) -> None:
    """A cross for one predicted top or resonance, with an ellipse of 1σ if the model gives that."""
    centre = (predicted[f"{name}_y"][index], predicted[f"{name}_phi"][index])
    ax.plot(*centre, "+", color=colour, markersize=20, markeredgewidth=1.5, zorder=3)
    label = _particle_label(predicted, name, index)
    ax.annotate(label, centre, (-6, -16), textcoords="offset points", color=colour, ha="right")
    if f"{name}_y_sigma" in predicted:
        width = 2 * predicted[f"{name}_y_sigma"][index]
        height = 2 * predicted[f"{name}_phi_sigma"][index]
        ax.add_patch(Ellipse(centre, width, height, fill=False, color=colour))


def _particle_label(predicted: Columns, name: str, index: int) -> str:
    if name != "top":
        return name
    if "top_sign" not in predicted:
        return ""
    return "$t$" if predicted["top_sign"][index] > 0 else r"$\bar{t}$"


def _styles_of_daughters(
    predicted: Columns, name: str, index: int, colour: str
) -> dict[int, ObjectStyle]:
    """By the index of each object that is assigned to this particle."""
    if f"object_{name}" not in predicted:
        return {}
    daughters = np.flatnonzero(np.asarray(predicted[f"object_{name}"]) == index).tolist()
    if name != "top" or "object_role" not in predicted:
        return dict.fromkeys(daughters, ObjectStyle(colour))
    roles = predicted["object_role"]
    return {daughter: ObjectStyle(colour, DAUGHTERS[roles[daughter]]) for daughter in daughters}


def _plot_object(record: dict[str, float], style: ObjectStyle, ax: Axes) -> None:
    kind = Kind(int(record["kind"]))
    y = record["y"]
    phi = record["phi"]
    if kind == Kind.MET:
        ax.axhline(phi, color="0.6", linestyle=":", label="missing momentum")
    elif kind == Kind.LARGE_JET:
        outline = Circle(
            (y, phi), LARGE_JET_RADIUS, fill=False, color="0.6", linestyle="--", label="large jet"
        )
        ax.add_patch(outline)
    else:
        marker, label = MARKERS_AND_LABELS[kind]
        area = LEAST_AREA + AREA_PER_GEV * min(record["pt"], GREATEST_PT)
        ax.scatter(y, phi, s=area, c=style.colour, marker=marker)
        ax.annotate(style.role, (y, phi), (9, 6), textcoords="offset points", color=style.colour)
        ax.scatter([], [], s=50, c=UNASSIGNED.colour, marker=marker, label=label)  # for the legend


def _plot_truth(event: Events, ax: Axes) -> None:
    """A filled star for each true top, and an open one for each other resonance."""
    for label, particles, fill in (
        ("true top", event.truth, "full"),
        ("true resonance", event.resonances, "none"),
    ):
        if particles is None:
            continue
        y = np.asarray(particles["y"][0])
        if np.isfinite(y).any():
            ax.plot(y, particles["phi"][0], "k*", markersize=11, fillstyle=fill, label=label)
