"""A two-body resonance beside the tops: its momentum, its objects, and how sure those are."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.resolution import VARIABLES
from cpt_tf.events.topology import TWO_BODY, Boson
from cpt_tf.layers.features import transposed
from cpt_tf.layers.kinematics import squared_mass_of
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.choosing import index_of, one_hot
from cpt_tf.tasks.assignment.task import ASSIGNMENT
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.comparison import Comparison, Figures
from cpt_tf.tasks.momenta.coordinates import PT, coordinates
from cpt_tf.tasks.momenta.task import Momenta
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.pairing import Pairing, SharedObjects
from cpt_tf.tasks.records import Tops
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth
from cpt_tf.tasks.uncertainties import Uncertainties, coverage, interval_costs, sigma_columns

# Each has a column for the species, as in `higgs_pt`.
QUANTITIES = (
    *COORDINATES,
    *(f"{name}_sigma" for name in VARIABLES),
    "index",
    "daughters_mass",
    "assignment_probability",
)


class BosonEstimates(NamedTuple):
    """The bosons of one species. The first five fields are as in `Tops` and `Widths`."""

    momenta: Tensor  # [events, blocks, bosons, 5]
    membership: Tensor
    features: Tensor
    widths: Tensor
    scales: Tensor
    members: Tensor  # [events, bosons, objects]: 1 for its objects
    members_mass: Tensor  # [events, bosons]: the mass of their sum
    probability: Tensor  # [events, bosons]: that those are its objects


class BosonTask(Task):
    """Reconstructs the bosons of one species, such as `higgs`, whose name is also the task's.

    The joint assignment has chosen their objects. From those, a decoder and a head for the
    uncertainties, which are like the tops' but have their own weights, give the momenta and their
    intervals. The loss is the same as for the tops, and is zero in an event without such a boson.
    """

    def __init__(self, config: ModelConfig, boson: Boson) -> None:
        super().__init__(boson.name)
        self.boson = boson
        # Two bosons, or a boson's two objects, must not be taken for a value for each top.
        self.column_shapes = {f"{boson.name}_{name}": "event" for name in QUANTITIES}
        self.index = config.resonances.index(boson)
        settings = replace(config, mass=boson.mass, mass_range=(), resonances=(), kinds=())
        self.momenta = Momenta(settings, name="momenta")
        self.uncertainties = Uncertainties(settings, name="uncertainties")
        # Keras never calls these two as layers, so it would not mark them as built.
        self.momenta.build()
        self.uncertainties.build()

    def call(self, scene: Scene) -> BosonEstimates:
        guide = scene.outputs[ASSIGNMENT].boson_guides[self.index]
        decoded = self.momenta.guided(scene, guide)
        widths = self.uncertainties.estimate(decoded.features, decoded.momenta[:, -1])
        return BosonEstimates(
            momenta=decoded.momenta,
            membership=decoded.membership,
            features=decoded.features,
            widths=widths.widths,
            scales=widths.scales,
            members=guide.w,
            members_mass=tf.sqrt(squared_mass_of(guide.w, scene.products)),
            probability=guide.probability,
        )

    def loss(self, output: BosonEstimates, truth: Truth) -> Tensor:
        true, parent = truth.of_boson(self.boson)
        num_shared = output.members @ tf.one_hot(parent, self.boson.count)
        pairing = Pairing.of(
            Tops(output.momenta, membership=output.membership),
            true=true,
            parent=parent,
            config=truth.config,
            scales=output.scales,
            shared=SharedObjects(objects=num_shared, leptons=num_shared),
        )
        intervals = pairing.by_angle * interval_costs(pairing.errors, output.widths)
        cost = pairing.cost(truth.config)
        cost += truth.config.uncertainty * tf.reduce_sum(intervals, [1, 2])
        has_boson = tf.reduce_max(pairing.by_angle, [1, 2])
        return has_boson * cost / self.boson.count

    def columns(self, output: BosonEstimates, outputs: Outputs) -> Columns:
        momenta = output.momenta[:, -1]
        has_objects = tf.reduce_sum(output.members, -1) > 0
        values = coordinates(momenta) | {
            "index": self._indices(output.members, outputs.objects.pt),
            "daughters_mass": tf.where(has_objects, output.members_mass, math.nan),
            "assignment_probability": tf.minimum(output.probability, 1.0),
        }
        columns = {f"{self.name}_{name}": column for name, column in values.items()}
        # The indices alone do not tell jets from leptons.
        members = output.members * outputs.assignable[:, :1]
        columns[f"object_{self.name}"] = index_of(transposed(members))
        return columns | sigma_columns(self.name, output.widths, momenta)

    def measure(self, comparison: Comparison) -> Figures:
        bosons = comparison.resonances[self.name]
        probability = comparison.columns[f"{self.name}_assignment_probability"]
        probability = np.where(np.isnan(bosons.right), np.nan, probability)
        figures = {
            "daughters_right": comparison.mean(bosons.found),
            "pt_width": comparison.width(bosons.errors[..., PT]),
            "calibration": comparison.calibration(probability, bosons.right),
        }
        if bosons.paired.any():
            figures |= comparison.precision(bosons.errors, bosons.paired)
            figures["coverage"] = coverage(comparison, bosons.covered, bosons.paired)
        measured = {name: figure for name, figure in figures.items() if figure}
        return {"events": bosons.present.sum(), **measured}

    def _indices(self, members: Tensor, pt: Tensor) -> Tensor:
        """Each boson's harder object and then its softer one, or -1: `[events, 2 · bosons]`."""
        harder = tf.argmax(members * (pt[:, None] + 1), -1, tf.int32)
        first = members * one_hot(harder, tf.shape(members)[2])
        indices = index_of(tf.stack([first, members - first], 2))
        return tf.reshape(indices, [-1, len(TWO_BODY) * self.boson.count])


def boson_outputs(outputs: Outputs) -> dict[str, BosonEstimates]:
    """The output of each resonance's task, by its name."""
    return {
        name: output
        for name, output in outputs.by_name.items()
        if isinstance(output, BosonEstimates)
    }
