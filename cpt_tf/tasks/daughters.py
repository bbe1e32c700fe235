"""The momenta of each top's three daughters, seen or not."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.events.kinds import Kind
from cpt_tf.events.topology import DAUGHTERS, Resonance
from cpt_tf.layers.basic import MLP, Composite, Linear, Norm, as_float, joined, serializable
from cpt_tf.layers.features import MAX_RAPIDITY_GAP, soft
from cpt_tf.layers.geometry import length, moved
from cpt_tf.layers.heads import merge_last, split_last
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.momenta.coordinates import coordinates, size
from cpt_tf.tasks.outputs import Labelled, Outputs
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

# Of px, py and the rapidity in the top's frame.
UNITS = np.array([50, 50, 1], np.float32)


class Decayed(NamedTuple):
    momenta: Tensor  # [events, tops, daughters, 5]
    features: Tensor  # [events, tops, width]: the tops', normalised, now that they know these


class Daughters(Task):
    record, term = Decayed, "daughters"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        self.daughters = DaughterReadout(config.topology.tops, config.width, name="daughters")

    def call(self, scene: Scene) -> Decayed:
        roles = scene.outputs[Labelled]
        tops, likely = map(tf.stop_gradient, (scene.momenta, tf.exp(roles.roles[..., :-1])))
        return self.daughters(scene.tops, tops, roles.seen, roles.filled, likely, scene.objects)

    @staticmethod
    def loss(output: Decayed, truth: Truth) -> Tensor:
        distance = size(in_units_of_errors(output.momenta) - in_units_of_errors(truth.daughters))
        mass = tf.abs(output.momenta[..., 4] - truth.daughters[..., 4]) / 50
        costs = truth.has_daughter * (2 * tf.math.log1p(distance / 2) + mass)
        return truth.mean(tf.reduce_sum(costs, -1))

    @staticmethod
    def columns(output: Decayed, outputs: Outputs) -> Columns:
        return daughter_columns(output.momenta)


def daughter_columns(momenta: Tensor) -> Columns:
    """From `[..., daughters, 5]`."""
    return {
        f"{daughter}_{name}": column
        for name, values in coordinates(momenta).items()
        for daughter, column in zip(DAUGHTERS, tf.unstack(values, axis=-1), strict=True)
    }


@serializable
class DaughterReadout(Composite):
    """Each daughter as a learned mixture of guesses, all in its top's frame.

    The guesses are its assigned object, the probability-weighted mean of all objects, what the
    assigned objects leave of the top, and the missing momentum. They also return to the features.
    """

    def __init__(self, resonance: Resonance, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.daughter_mass = resonance.inner_mass
        self.usual_masses = np.array([d.mass for d in resonance.daughters], np.float32)
        self.norm = Norm(name="norm")
        self.digest = MLP(2 * width, width, name="digest")
        self.mixture = Linear(len(resonance.daughters) * 13, constant=0.0, name="mixture")

    def call(
        self,
        features: Tensor,
        tops: Tensor,
        seen: Tensor,
        filled: Tensor,
        likely: Tensor,
        objects: Objects,
    ) -> Decayed:
        """`tops` is `[events, tops, 5]`; `filled` and `likely` are `[events, tops, 3, objects]`."""
        gap, cos, sin = tf.unstack(seen, 3, axis=-1)
        gap = tf.clip_by_value(gap, -MAX_RAPIDITY_GAP, MAX_RAPIDITY_GAP)
        pt = objects.pt[:, None]
        parts = tf.stack([pt * cos, pt * sin, gap], -1)
        own, mean = filled @ parts, likely @ parts
        missing = objects.of_kind(Kind.MET)[:, None, None] @ parts[..., :2]
        is_filled = tf.reduce_sum(filled, -1, keepdims=True)
        rest = _rest(tops[..., 0], own)
        neutrino = joined(missing, self._neutrino_gap(own[:, :, 1:2, :2], missing))
        guesses = [own, mean, rest + tf.zeros_like(own), neutrino + tf.zeros_like(own)]

        trust = tf.reduce_sum(filled * likely, -1, keepdims=True)
        summary = [soft(tf.concat([own, mean, rest, neutrino], 2) / UNITS), is_filled, 2 * trust]
        log_pt = tf.math.log(tops[..., :1] + 5) - 5
        features += self.digest(joined(self.norm(features), log_pt, *map(merge_last, summary)))

        mixture = split_last(as_float(self.mixture(self.norm(features))), len(self.usual_masses))
        transverse, longitudinal, offset, of_down, mass = tf.split(mixture, [4, 4, 3, 1, 1], -1)
        start = joined(is_filled, 0 * is_filled, 1 - is_filled, 0 * is_filled)
        guesses = tf.stack(guesses, -1)
        px, py = tf.unstack(
            tf.reduce_sum(guesses[..., :2, :] * (start + transverse / 4)[..., None, :], -1)
            + 15 * offset[..., :2], 2, axis=-1
        )  # fmt: skip
        y = tf.reduce_sum(guesses[..., 2, :] * (start + longitudinal / 4), -1)
        y += (offset[..., 2] + of_down[..., 0] * own[:, :, 1:2, 2]) / 4
        directions = moved(tops[:, :, None, 1:4], y, px, py)
        mass = tf.abs(self.usual_masses[:, None] + mass / 2)
        return Decayed(joined(length(px, py)[..., None], directions, mass), self.norm(features))

    def _neutrino_gap(self, lepton: Tensor, missing: Tensor) -> Tensor:
        """The rapidity between a lepton and the missing momentum that gives the W's mass."""
        sizes = [length(*tf.unstack(p, 2, axis=-1))[..., None] for p in (lepton, missing)]
        product = tf.reduce_sum(lepton * missing, -1, keepdims=True)
        cosh = (self.daughter_mass**2 / 2 + product) / (sizes[0] * sizes[1] + 100)
        excess = tf.maximum(cosh - 1, 0.0)
        return tf.math.log(1 + excess + tf.sqrt(excess * (excess + 2) + 0.01))


def in_units_of_errors(momenta: Tensor) -> Tensor:
    """px, py, y and pz of daughters, each over about its usual error."""
    pt, y, cos, sin, _ = tf.unstack(momenta, 5, axis=-1)
    pz = pt * tf.sinh(tf.clip_by_value(y, -6.0, 6.0))
    return tf.stack([pt * cos / 50, pt * sin / 50, y / 0.7, pz / 120], -1)


def _rest(top_pt: Tensor, own: Tensor) -> Tensor:
    """The top minus its assigned objects, as px, py and y: `[events, tops, 1, 3]`."""
    px, py, gap = tf.unstack(own, 3, axis=-1)
    boost = tf.exp(gap)
    pz = -tf.reduce_sum(length(px, py) * (boost - 1 / boost) / 2, -1)
    px, py = top_pt - tf.reduce_sum(px, -1), -tf.reduce_sum(py, -1)
    sinh = pz / (length(px, py) + 20)
    y = tf.sign(sinh) * tf.math.log(tf.abs(sinh) + tf.sqrt(tf.square(sinh) + 1))
    return tf.stack([px, py, y], -1)[:, :, None]
