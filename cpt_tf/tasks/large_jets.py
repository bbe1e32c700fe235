"""Large-radius jets as a second measurement of a top, and the one that holds each top."""

from typing import Any, NamedTuple

import tensorflow as tf

from cpt_tf.events.kinds import Kind
from cpt_tf.layers.basic import MLP, Composite, Linear, Norm, as_float, joined, serializable
from cpt_tf.layers.geometry import moved, relative
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.layers.scaling import PT_OFFSET
from cpt_tf.tasks.assignment.choosing import index_of, one_hot
from cpt_tf.tasks.base import Columns, Scene, StandardTask
from cpt_tf.tasks.momenta.coordinates import DIRECTION, PT
from cpt_tf.tasks.momenta.readout import Reading
from cpt_tf.tasks.names import TaskName, standard_name
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

# A jet holds a top if it is this near, and has this share of its pT.
RADIUS = 0.8
LEAST_SHARE = 0.5
# The ΔR² of an object that cannot hold the top.
FAR = 100.0
# The usual share of the way to a large jet, and the usual change in the scale of pT beside it.
STEP_SIZES = {"log_pt": 0.5, "y": 0.5, "phi": 0.5, "scale": 0.02}


class HoldingJets(NamedTuple):
    jets: Tensor  # [events, tops, objects]: 1 for the large jet that holds each top, if any


LARGE_JETS: TaskName[HoldingJets] = standard_name("large_jets")


class LargeJets(StandardTask):
    """Finds the large jet that holds each predicted top. This is geometry, and learns nothing.

    That is the nearest one within ΔR < 0.8 that has more than half of the top's pT. A jet can hold
    only the top that is nearest to it.
    """

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(LARGE_JETS)

    def call(self, scene: Scene) -> HoldingJets:
        objects = scene.outputs.objects  # in which large jets have their momentum
        tops = scene.momenta
        squared = _squared_distances(relative(tops[..., DIRECTION], objects.directions), objects)
        is_hard = objects.pt[:, None] > LEAST_SHARE * tops[..., PT : PT + 1]
        squared = tf.where(is_hard, squared, FAR)
        has_nearer_top = squared > tf.reduce_min(squared, 1, keepdims=True)
        squared = tf.where(has_nearer_top, FAR, squared)
        nearest = one_hot(tf.argmax(-squared, -1, tf.int32), tf.shape(squared)[2])
        return HoldingJets(nearest * as_float(squared < RADIUS**2))

    def loss(self, output: HoldingJets, truth: Truth) -> Tensor:
        return tf.zeros_like(truth.count)

    def columns(self, output: HoldingJets, outputs: Outputs) -> Columns:
        return {"top_large_jet_index": index_of(output.jets)}


@serializable
class TowardsLargeJet(Composite):
    """Moves each top by a learned share of the way to the large jet near it. At first that is 0.

    The two measure the same momentum, so they are mixed and never added. The way is measured in
    ln pT, y and φ, and each has its own share. Which jet is near is a softmax of `8 (0.8² - ΔR²)`
    over the large jets and "none".

    Call arguments:
        reading: the tops after the decoder's last block.
        features: the objects', `[events, objects, width]`.
    """

    def __init__(self, width: int, mass: float, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.mass = mass
        self.norm = Norm(name="norm")
        self.digest = MLP(width, width, starts_at_zero=True, name="digest")
        self.shares = Linear(len(STEP_SIZES), constant=0.0, name="shares")

    def call(self, reading: Reading, features: Tensor, objects: Objects) -> Reading:
        omega = relative(reading.directions, objects.directions)
        logits = 8 * (RADIUS**2 - _squared_distances(omega, objects))
        with_none = tf.pad(logits, [[0, 0], [0, 0], [0, 1]])
        nearness = tf.nn.softmax(with_none)[..., :-1]  # [events, tops, objects]

        pt_ratio = (objects.pt[:, None] + PT_OFFSET) / (reading.pt[..., None] + PT_OFFSET)
        delta_log_pt = tf.math.log(pt_ratio)
        delta_y = omega[..., 0]
        sin_delta_phi = omega[..., 2]
        to_each = [tf.tanh(delta_log_pt), delta_y, sin_delta_phi, tf.ones_like(delta_log_pt)]
        way = tf.reduce_sum(nearness[..., None] * tf.stack(to_each, -1), 2)

        jet_mass = nearness @ tf.tanh(2 * (objects.mass / self.mass - 1))[..., None]
        jet_features = nearness @ as_float(features)
        inputs = joined(self.norm(reading.features), jet_features, 8 * way, 8 * jet_mass)
        top_features = reading.features + self.digest(inputs)

        steps = way * as_float(self.shares(self.norm(top_features))) * list(STEP_SIZES.values())
        growth, boost, turn, scale = tf.unstack(steps, len(STEP_SIZES), axis=-1)
        return reading._replace(
            features=top_features,
            directions=moved(reading.directions, boost, tf.ones_like(turn), turn),
            pt=reading.pt * tf.exp(tf.tanh(growth + scale)),
        )


def _squared_distances(omega: Tensor, objects: Objects) -> Tensor:
    """About ΔR², `[events, tops, objects]`, and `FAR` for all that is no large jet."""
    delta_y, cos, _ = tf.unstack(omega, 3, axis=-1)
    is_large = objects.of_kind(Kind.LARGE_JET)[:, None] > 0
    return tf.where(is_large, tf.square(delta_y) + 2 * (1 - cos), FAR)
