"""A two-body resonance beside the tops: its momentum, its objects, and how sure those are."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.events.topology import Boson
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.candidates import one_hot, place_of, squared_mass
from cpt_tf.tasks.assignment.task import Assigned
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.momenta.coordinates import coordinates
from cpt_tf.tasks.momenta.task import Momenta
from cpt_tf.tasks.outputs import Outputs, Tops
from cpt_tf.tasks.pairing import Pairing
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth
from cpt_tf.tasks.uncertainties import Uncertainties, coverage, interval_costs, sigmas


class Found(NamedTuple):
    """`[events, count, ...]`, but the first two have the blocks as `Tops` has."""

    momenta: Tensor
    membership: Tensor
    features: Tensor
    widths: Tensor
    scales: Tensor
    members: Tensor  # 1 for its objects
    members_mass: Tensor
    probability: Tensor


class BosonTask(Task):
    """It has a decoder of its own, like the tops', which starts from the joint assignment."""

    def __init__(self, config: ModelConfig, boson: Boson) -> None:
        super().__init__(boson.name)
        self.boson, self.place = boson, config.resonances.index(boson)
        own = replace(config, mass=boson.mass, mass_range=(), resonances=(), kinds=())
        self.momenta, self.uncertainties = Momenta(own), Uncertainties(own)
        for part in (self.momenta, self.uncertainties):
            part.build()

    def call(self, scene: Scene) -> Found:
        guide = scene.outputs[Assigned].boson_guides[self.place]
        found = self.momenta.guided(scene, guide)
        widths = self.uncertainties.of(found.features, found.momenta[:, -1])
        mass = tf.sqrt(squared_mass(guide.w, scene.products))
        return Found(
            found.momenta,
            found.membership,
            found.features,
            *widths,
            guide.w,
            mass,
            guide.probability,
        )

    def loss(self, output: Found, truth: Truth) -> Tensor:
        true, parent = truth.of_boson(self.boson)
        shared = output.members @ tf.one_hot(parent, self.boson.count)
        found = Tops(output.momenta, membership=output.membership)
        pairing = Pairing.of(found, output.scales, true, parent, (shared, shared), truth.config)
        intervals = pairing.by_angle * interval_costs(pairing.errors, output.widths)
        cost = pairing.cost(truth.config) + truth.config.uncertainty * tf.reduce_sum(
            intervals, [1, 2]
        )
        return tf.reduce_max(pairing.by_angle, [1, 2]) * cost / self.boson.count

    def columns(self, output: Found, outputs: Outputs) -> Columns:
        momenta, members = output.momenta[:, -1], output.members
        hardest = tf.argmax(members * (outputs.objects.pt[:, None] + 1), -1, tf.int32)
        first = members * one_hot(hardest, tf.shape(members)[2])
        indices = place_of(tf.stack([first, members - first], 2))
        is_assigned = tf.reduce_sum(members, -1) > 0
        columns = coordinates(momenta) | {
            "index": tf.reshape(indices, [-1, 2 * self.boson.count]),
            "daughters_mass": tf.where(is_assigned, output.members_mass, float("nan")),
            "assignment_probability": tf.minimum(output.probability, 1.0),
        }
        columns = {f"{self.name}_{name}": values for name, values in columns.items()}
        # The indices alone do not tell jets from leptons.
        columns[f"object_{self.name}"] = place_of(
            tf.transpose(members * outputs.assignable[:, :1], [0, 2, 1])
        )
        return columns | sigmas(self.name, output.widths, momenta)

    def measure(self, comparison: Any) -> dict[str, Any]:
        own, columns = comparison.resonances[self.name], comparison.columns
        stated = np.where(
            np.isnan(own.right), np.nan, columns[f"{self.name}_assignment_probability"]
        )
        found = {
            "daughters_right": comparison.mean(own.found),
            "pt_width": comparison.width(own.errors[..., 0]),
            "calibration": comparison.calibration(stated, own.right),
        }
        if own.paired.any():
            found |= comparison.precision(own.errors, own.paired)
            found["coverage"] = coverage(comparison, own.covered, own.paired)
        return {"events": own.present.sum()} | {name: x for name, x in found.items() if x}
