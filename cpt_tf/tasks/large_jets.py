"""Large-radius jets as a second measurement of a top, and the one that holds each top."""

from typing import Any, NamedTuple

import tensorflow as tf

from cpt_tf.events.kinds import Kind
from cpt_tf.layers.basic import MLP, Composite, Linear, Norm, as_float, joined, serializable
from cpt_tf.layers.geometry import moved, relative
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.candidates import one_hot, place_of
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.momenta.readout import Reading
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

# A jet holds a top if it is this near, and has this share of its pT.
RADIUS, LEAST_SHARE = 0.8, 0.5
FAR = 100.0


class Held(NamedTuple):
    jets: Tensor  # [events, tops, objects], one-hot or zero


class LargeJets(Task):
    record = Held

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()

    def call(self, scene: Scene) -> Held:
        objects, tops = scene.outputs.objects, scene.momenta
        squared = _squared_distances(relative(tops[..., 1:4], objects.directions), objects)
        squared = tf.where(objects.pt[:, None] > LEAST_SHARE * tops[..., :1], squared, FAR)
        squared = tf.where(squared > tf.reduce_min(squared, 1, True), FAR, squared)  # one top each
        nearest = one_hot(tf.argmax(-squared, -1, tf.int32), tf.shape(squared)[2])
        return Held(nearest * as_float(squared < RADIUS**2))

    @staticmethod
    def loss(output: Held, truth: Truth) -> Tensor:
        return tf.zeros_like(truth.count)

    @staticmethod
    def columns(output: Held, outputs: Outputs) -> Columns:
        return {"top_large_jet_index": place_of(output.jets)}


@serializable
class TowardsLargeJet(Composite):
    """Moves each top by a learned share of the way to the large jet near it. At first that is 0.

    The two measure the same momentum, so they are mixed and never added.
    """

    def __init__(self, width: int, mass: float, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.mass = mass
        self.norm = Norm(name="norm")
        self.digest = MLP(width, width, True, name="digest")
        self.shares = Linear(4, constant=0.0, name="shares")

    def call(self, reading: Reading, features: Tensor, objects: Objects) -> Reading:
        seen = relative(reading.directions, objects.directions)
        logits = 8 * (RADIUS**2 - _squared_distances(seen, objects))
        near = tf.nn.softmax(tf.pad(logits, [[0, 0], [0, 0], [0, 1]]))[..., :-1]
        ratio = tf.math.log((objects.pt[:, None] + 5) / (reading.pt[..., None] + 5))
        ways = tf.stack([tf.tanh(ratio), seen[..., 0], seen[..., 2], tf.ones_like(ratio)], -1)
        ways = tf.reduce_sum(near[..., None] * ways, 2)
        mass = near @ tf.tanh(2 * (objects.mass / self.mass - 1))[..., None]
        x = joined(self.norm(reading.features), near @ as_float(features), 8 * ways, 8 * mass)
        features = reading.features + self.digest(x)
        steps = ways * as_float(self.shares(self.norm(features))) * [0.5, 0.5, 0.5, 0.02]
        growth, boost, turn, scale = tf.unstack(steps, 4, axis=-1)
        directions = moved(reading.directions, boost, tf.ones_like(turn), turn)
        pt = reading.pt * tf.exp(tf.tanh(growth + scale))
        return reading._replace(features=features, directions=directions, pt=pt)


def _squared_distances(seen: Tensor, objects: Objects) -> Tensor:
    """About ΔR², and `FAR` for all that is no large jet."""
    gap, cos, _ = tf.unstack(seen, 3, axis=-1)
    is_large = objects.of_kind(Kind.LARGE_JET)[:, None] > 0
    return tf.where(is_large, tf.square(gap) + 2 * (1 - cos), FAR)
