"""From a decoder block's tops to four-momenta."""

from typing import Any, NamedTuple

import tensorflow as tf

from cpt_tf.events.kinds import LEPTONS, Kind
from cpt_tf.layers.basic import MLP, Layer, Linear, Norm, Shape, activation, built, serializable
from cpt_tf.layers.features import peak, soft, summed
from cpt_tf.layers.geometry import length, moved, relative
from cpt_tf.layers.heads import shared_product, small_products, split_last
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor, spread

PT_SCALE = 100.0
# The paper's 5 GeV in 173, as a share, so that it suits any resonance.
MASS_SPREAD = 0.029
COUNTED_KINDS = ([Kind.JET], [Kind.BJET], LEPTONS, [Kind.MET])


class Reading(NamedTuple):
    """The tops after a read-out, `[events, tops, ...]`."""

    features: Tensor
    directions: Tensor
    pt: Tensor
    mass: Tensor
    membership: Tensor | None  # log-probabilities, [events, objects, tops + 1]; the last is none


@serializable
class LinearReadout(Layer):
    """The paper's: pT and mass from the features, with pT kept positive by a softplus."""

    def __init__(self, mass: float, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.mass = mass

    def build(self, features_shape: Shape) -> None:
        self.linear = built(Linear(2, constant=0.0, name="linear"), features_shape[-1])

    def call(
        self, features: Tensor, directions: Tensor, context: Tensor, objects: Objects
    ) -> Reading:
        pt, mass = tf.unstack(tf.cast(self.linear(features), tf.float32), 2, axis=-1)
        pt = PT_SCALE * tf.nn.softplus(pt + 1)
        return Reading(features, directions, pt, mass_near(self.mass, mass), None)


@serializable
class SumReadout(Layer):
    """A gated sum of the objects' momenta in the top's own frame, plus a learned correction.

    Each object's membership is a softmax over the tops and "none". Its gate in the sum has a
    second logit on top of that, so that the sum can commit where the probabilities must hedge.
    What the sum gave (its pT, its mass, what it leaves unbalanced) returns to the features.

    Its call may get this many `hints`: further invariants of each top and object. The first
    two mark the objects that the sum should start from.
    """

    PAIR_WIDTH = 16
    SUMMARY_WIDTH = 13

    def __init__(self, mass: float, hints: int = 0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.mass, self.hints = mass, hints
        self.norm = Norm(name="norm")

    def build(self, features_shape: Shape) -> None:
        width = features_shape[-1] or 0
        self.pair = built(Linear(self.PAIR_WIDTH, name="pair"), 3 + self.hints)
        self.query = built(Linear(2 * (width + self.PAIR_WIDTH), constant=0.0, name="query"), width)
        self.digest = built(MLP(2 * width, width, name="digest"), width + self.SUMMARY_WIDTH)
        self.correction = built(Linear(5, constant=0.0, name="correction"), width)

    def call(
        self,
        features: Tensor,
        directions: Tensor,
        context: Tensor,
        objects: Objects,
        hints: Tensor | None = None,
    ) -> Reading:
        own, seen = self.norm(features), relative(directions, objects.directions)
        pairs = seen if hints is None else tf.concat([seen, hints], -1)
        belongs, commits = self._logits(own, spread(self.norm(context), objects.mask), pairs)
        if hints is not None:
            belongs += 2 * (hints[..., 0] + hints[..., 1]) - 0.5
        with_none = tf.pad(tf.transpose(belongs, [0, 2, 1]), [[0, 0], [0, 0], [0, 1]])
        membership = tf.nn.log_softmax(with_none)
        probability = tf.transpose(tf.exp(membership[..., :-1]), [0, 2, 1])
        gates = tf.sigmoid(belongs + commits - 1)

        px, py, y, squared = summed(objects, gates, seen)
        rest = 1 - tf.reduce_sum(gates, 1, keepdims=True)
        all_x, all_y, all_rapidity, _ = summed(objects, tf.ones_like(rest), seen)
        top_mass = tf.minimum(tf.sqrt(squared + 25) / self.mass, 2.0) * 4 - 3
        summary = [
            soft(tf.stack([px, py, all_x, all_y], -1) / 50),
            tf.stack([y, all_rapidity, top_mass, 2 * peak(squared, self.mass)], -1),
            gates @ tf.stack([objects.of_kind(*kinds) for kinds in COUNTED_KINDS], -1),
            (probability * (1 - probability)) @ (objects.pt[..., None] / 50),
        ]
        features += self.digest(tf.concat([own, *map(self.cast, summary)], -1))

        correction = tf.cast(self.correction(self.norm(features)), tf.float32)
        along, across, boost, scale, mass = tf.unstack(correction, 5, axis=-1)
        scale = 1 + scale / 10
        px, py = px * scale + 30 * along, py * scale + 30 * across
        directions = moved(directions, y + 0.3 * boost, px, py)
        return Reading(features, directions, length(px, py), mass_near(self.mass, mass), membership)

    def _logits(self, tops: Tensor, objects: Tensor, seen: Tensor) -> list[Tensor]:
        """Two logits for each top and object, `[events, tops, objects]`."""
        width = objects.shape[-1]
        query = split_last(self.query(tops), 2) * width**-0.5
        to_object, to_pair = tf.split(query, [width, self.PAIR_WIDTH], -1)
        logits = shared_product(to_object, objects, transpose=True)
        logits += small_products(to_pair, activation(self.pair(seen)), transpose=True)
        return tf.unstack(tf.cast(logits, tf.float32), 2, axis=2)


def mass_near(mass: float, deviation: Tensor) -> Tensor:
    return mass * tf.maximum(1 + MASS_SPREAD * deviation, 0.0)
