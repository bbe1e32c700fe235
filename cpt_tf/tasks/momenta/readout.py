"""From a decoder block's tops to four-momenta."""

from typing import Any, NamedTuple

import tensorflow as tf

from cpt_tf.events.kinds import LEPTONS, Kind
from cpt_tf.layers.basic import (
    MLP,
    Layer,
    Linear,
    Norm,
    Shape,
    activation,
    as_float,
    built,
    serializable,
)
from cpt_tf.layers.features import transposed
from cpt_tf.layers.geometry import DIRECTION_WIDTH, length, moved, relative
from cpt_tf.layers.heads import shared_product, small_products, split_last
from cpt_tf.layers.kinematics import MomentumSum, smooth_mass, summed
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor, packed_to_padded
from cpt_tf.layers.scaling import peak, scaled_mass, soft

PT_SCALE = 100.0
# The paper's 5 GeV in 173, as a share, so that it suits any resonance.
MASS_SPREAD = 0.029
# The size of a usual correction to a sum: in GeV, and in rapidity.
PT_STEP = 30
RAPIDITY_STEP = 0.3
PAIR_WIDTH = 16
COUNTED_KINDS = ([Kind.JET], [Kind.BJET], LEPTONS, [Kind.MET])
# The parts of `SumReadout._summary`.
SUMMARY_WIDTHS = {"transverse": 4, "y_and_mass": 4, "counts": len(COUNTED_KINDS), "doubtful_pt": 1}
CORRECTIONS = ("along", "across", "boost", "scale", "mass")


class Reading(NamedTuple):
    """The tops after a read-out, `[events, tops, ...]`."""

    features: Tensor
    directions: Tensor
    pt: Tensor
    mass: Tensor
    membership: Tensor | None  # log-probabilities, [events, objects, tops + 1]; the last is none

    @property
    def momenta(self) -> Tensor:
        """`[events, tops, 5]`."""
        return tf.concat([self.pt[..., None], self.directions, self.mass[..., None]], -1)


@serializable
class LinearReadout(Layer):
    """The paper's read-out: pT and mass come from the features, and the directions stay.

    With `(a, b) = Linear(x)`, pT is `100 softplus(a + 1)` GeV, which keeps it positive, and the
    mass is `mass (1 + 0.029 b)`. It is called as `SumReadout` is.
    """

    def __init__(self, mass: float, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.mass = mass

    def build(self, features_shape: Shape) -> None:
        self.linear = built(Linear(2, constant=0.0, name="linear"), features_shape[-1])

    def call(
        self, features: Tensor, directions: Tensor, context: Tensor, objects: Objects
    ) -> Reading:
        pt, mass = tf.unstack(as_float(self.linear(features)), 2, axis=-1)
        pt = PT_SCALE * tf.nn.softplus(pt + 1)
        return Reading(features, directions, pt, mass_near(self.mass, mass), membership=None)


@serializable
class SumReadout(Layer):
    """Gives each top i a gated sum of the objects' momenta, plus a learned correction.

        p_i = Σ_j g_ij p_j + correction(x_i)        g_ij = σ(a_ij + c_ij - 1)

    The sum is taken in the top's own frame. The logits a_ij also give each object's membership, as
    a softmax over the tops and "none". With the second logits c_ij, the sum can commit where those
    probabilities must hedge. What the sum gave (its pT, its mass, what it leaves unbalanced)
    returns to the features x_i before the correction is read from them.

    Args:
        mass: the usual one, in GeV. The predicted mass stays near it.
        num_hints: how many hints its call gets.

    Call arguments:
        features, directions: of the tops, `[events, tops, width]` and `[events, tops, 3]`.
        context: the objects' features, `[events, objects, width]`.
        hints: further invariants of each top and object, `[events, tops, objects, num_hints]`.
        members: `[events, tops, objects]`: 1 for the objects that the sum should start from.
    """

    def __init__(self, mass: float, num_hints: int = 0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.mass = mass
        self.num_hints = num_hints
        self.norm = Norm(name="norm")

    def build(self, features_shape: Shape) -> None:
        width = features_shape[-1] or 0
        summary_width = sum(SUMMARY_WIDTHS.values())
        self.pair = built(Linear(PAIR_WIDTH, name="pair"), DIRECTION_WIDTH + self.num_hints)
        self.query = built(Linear(2 * (width + PAIR_WIDTH), constant=0.0, name="query"), width)
        self.digest = built(MLP(2 * width, width, name="digest"), width + summary_width)
        self.correction = built(Linear(len(CORRECTIONS), constant=0.0, name="correction"), width)

    def call(
        self,
        features: Tensor,
        directions: Tensor,
        context: Tensor,
        objects: Objects,
        hints: Tensor | None = None,
        members: Tensor | None = None,
    ) -> Reading:
        normalised = self.norm(features)
        omega = relative(directions, objects.directions)
        pairs = omega if hints is None else tf.concat([omega, hints], -1)
        context = packed_to_padded(self.norm(context), objects.mask)
        belongs, commits = self._logits(normalised, context, pairs)
        if members is not None:
            belongs += 2 * members - 0.5
        with_none = tf.pad(transposed(belongs), [[0, 0], [0, 0], [0, 1]])  # its logit is 0
        membership = tf.nn.log_softmax(with_none)
        probability = transposed(tf.exp(membership[..., :-1]))
        gates = tf.sigmoid(belongs + commits - 1)

        top = summed(objects, gates, omega)
        summary = self._summary(top, gates, probability, omega, objects)
        features += self.digest(tf.concat([normalised, *map(self.cast, summary)], -1))

        correction = as_float(self.correction(self.norm(features)))
        along, across, boost, scale, mass = tf.unstack(correction, len(CORRECTIONS), axis=-1)
        scale = 1 + scale / 10
        px = top.px * scale + PT_STEP * along
        py = top.py * scale + PT_STEP * across
        directions = moved(directions, top.y + RAPIDITY_STEP * boost, px, py)
        return Reading(features, directions, length(px, py), mass_near(self.mass, mass), membership)

    def _logits(self, tops: Tensor, context: Tensor, pairs: Tensor) -> list[Tensor]:
        """a_ij and c_ij, each `[events, tops, objects]`."""
        width = context.shape[-1]
        query = split_last(self.query(tops), 2) * width**-0.5
        to_object, to_pair = tf.split(query, [width, PAIR_WIDTH], -1)
        logits = shared_product(to_object, context, transpose=True)
        logits += small_products(to_pair, activation(self.pair(pairs)), transpose=True)
        return tf.unstack(as_float(logits), 2, axis=2)

    def _summary(
        self, top: MomentumSum, gates: Tensor, probability: Tensor, omega: Tensor, objects: Objects
    ) -> list[Tensor]:
        """What the sum gave, beside the whole event in the same frame. See `SUMMARY_WIDTHS`."""
        event = summed(objects, tf.ones_like(gates[:, :1]), omega)
        mass = scaled_mass(smooth_mass(top.squared_mass), self.mass)
        return [
            soft(tf.stack([top.px, top.py, event.px, event.py], -1) / 50),
            tf.stack([top.y, event.y, mass, 2 * peak(top.squared_mass, self.mass)], -1),
            gates @ tf.stack([objects.of_kind(*kinds) for kinds in COUNTED_KINDS], -1),
            (probability * (1 - probability)) @ (objects.pt[..., None] / 50),
        ]


def mass_near(mass: float, deviation: Tensor) -> Tensor:
    """The usual mass, changed by a deviation in units of its usual spread. It is not negative."""
    return mass * tf.maximum(1 + MASS_SPREAD * deviation, 0.0)
