"""Each observable of a pair as its own best estimate."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.events.kinds import Kind
from cpt_tf.layers.basic import MLP, Composite, as_float, joined, serializable
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.daughters import Decayed
from cpt_tf.tasks.outputs import Labelled, Outputs
from cpt_tf.tasks.pair import opening_cosines, other, own_angles, pair_momentum, sign_free
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

# The order of `Observed.of_pair`.
PAIR_OBSERVABLES = ("ttbar_mass", "ttbar_pt", "ttbar_y", "delta_abs_y", "cos_phi", "cos_han")
IS_DELTA = np.array([name == "delta_abs_y" for name in PAIR_OBSERVABLES], np.float32)
# The usual size of each one's gain and offset, and then of the three angles'.
GAINS = np.array([0, 0.25, 0, 0.25, 0.25, 0.25, 0.25, 0.25, 0.25], np.float32)
UNITS = np.array([0.05, 10, 0.05, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1], np.float32)
# About the usual errors of ln m, pT, y, Δ|y|, cos φ and cos φ of Han, and of the three angles.
PAIR_ERRORS = np.array([0.1, 40, 0.3, 0.35, 0.3, 0.3], np.float32)
ANGLE_ERROR = 0.3


class Observed(NamedTuple):
    of_pair: Tensor  # [events, 6]
    angles: Tensor  # [events, 2, 3]: cos θk, cos θr, cos θn


class Observables(Task):
    record, term = Observed, "observables"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        self.observables = ObservableReadout(config.width, name="observables")

    def call(self, scene: Scene) -> Observed:
        decayed, sign = scene.outputs[Decayed], expected_sign(scene.outputs)
        tops, downs = map(tf.stop_gradient, (scene.momenta, decayed.momenta[:, :, 1]))
        return self.observables(decayed.features, tops, downs, sign, scene.objects)

    @staticmethod
    def loss(output: Observed, truth: Truth) -> Tensor:
        """The mean absolute error."""
        true, has_angles = sign_free(truth.tops, truth.angles), truth.has_angles[:, None]
        distance = tf.abs(truth.tops[..., 1])
        asymmetry = tf.reduce_mean(truth.sign * (distance - other(distance)), 1, keepdims=True)
        has_signs = tf.reduce_min(tf.abs(truth.sign), 1, keepdims=True)
        true = tf.concat([true[:, :3], asymmetry, true[:, 3:]], -1)
        known = tf.concat([tf.ones_like(true[:, :3]), has_signs, has_angles, has_angles], -1)
        found = tf.concat([tf.math.log(output.of_pair[:, :1]), output.of_pair[:, 1:]], -1)
        cost = tf.reduce_sum(known * tf.abs(found - true) / PAIR_ERRORS, -1)

        turn = turned(truth.sign)
        errors = tf.abs(turn) * tf.abs(output.angles - turn * truth.angles) / ANGLE_ERROR
        return (cost + truth.has_angles * tf.reduce_sum(errors, [1, 2]) / 2) / 9

    @staticmethod
    def columns(output: Observed, outputs: Outputs) -> Columns:
        return observable_columns(output)


def observable_columns(observed: Observed) -> Columns:
    columns = dict(zip(PAIR_OBSERVABLES, tf.unstack(observed.of_pair, axis=-1), strict=True))
    columns |= {k: tf.clip_by_value(columns[k], -1.0, 1.0) for k in ("cos_phi", "cos_han")}
    angles = tf.unstack(tf.clip_by_value(observed.angles, -1.0, 1.0), axis=-1)
    return columns | {f"cos_theta_{axis}": x for axis, x in zip("krn", angles, strict=True)}


def observed_exactly(tops: Tensor, angles: Tensor, sign: Tensor) -> Observed:
    """The observables of these very momenta.

    `tops` is `[..., 2, 5]`, `angles` is from `own_angles`, and `sign`, `[..., 2]`, is 1 or -1.
    """
    delta_abs_y = tf.reduce_sum(sign * tf.abs(tops[..., 1]), -1)
    of_pair = tf.stack([*pair_momentum(tops), delta_abs_y, *opening_cosines(angles)], -1)
    return Observed(of_pair, angles * turned(sign))


@serializable
class ObservableReadout(Composite):
    """The values that the predicted tops and daughters give, each with a learned gain and offset.

    A function of the best momenta is not the best value of that function. Trained on the absolute
    error, each of these approaches the median of its own posterior.
    """

    def __init__(self, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.corrections = MLP(2 * width, 2 * (len(PAIR_OBSERVABLES) + 3), True, name="corrections")

    def call(
        self, features: Tensor, tops: Tensor, downs: Tensor, sign: Tensor, objects: Objects
    ) -> Observed:
        """`sign`, `[events, 2]`, is each top's expected sign, between -1 and 1."""
        mass, pt, y = pair_momentum(tops)
        angles = own_angles(tops, downs, y)
        cos_phi, cos_han = opening_cosines(angles)
        # Missing momentum marks the detector's centre, and moves with it under a boost.
        missing = objects.of_kind(Kind.MET)
        has_centre = tf.reduce_max(missing, 1)
        centre = tf.reduce_sum(missing * objects.directions[..., 0], 1)
        centre /= tf.maximum(tf.reduce_sum(missing, 1), 1.0)
        distance = tf.abs(tops[..., 1] - centre[:, None])

        log_mass, log_pt = tf.math.log(mass / 500), tf.math.log(pt + 10) - 4
        shared = tf.stack([3 * log_mass, log_pt, has_centre * (y - centre), cos_phi, cos_han], -1)
        shared = shared[:, None] + tf.zeros_like(sign)[..., None]
        own = joined(features, 2 * angles, tf.stack([tf.abs(sign), tops[..., 1] - y[:, None]], -1))
        gains, offsets = tf.split(
            as_float(self.corrections(joined(own, other(own), shared))), 2, -1
        )

        delta, zero = (distance - other(distance))[..., None] * IS_DELTA, tf.zeros_like(pt)
        plain = tf.stack([zero, pt, y, zero, cos_phi, cos_han], -1)[:, None] + delta
        # Each top makes its own estimate.
        estimates = joined(plain, angles) * (1 + gains * GAINS) + offsets * UNITS
        growth, pt, y, delta, cosines, k_and_r, n = tf.split(estimates, [1, 1, 1, 1, 2, 2, 1], -1)
        mass, sign = mass[:, None, None] * tf.exp(tf.tanh(growth)), sign[..., None]
        of_pair = joined(mass, tf.abs(pt), y, sign * delta, cosines)
        return Observed(tf.reduce_mean(of_pair, 1), joined(k_and_r, sign * n))


def expected_sign(outputs: Outputs) -> Tensor:
    return tf.stop_gradient(tf.tanh(outputs[Labelled].sign_logits / 2))


def turned(sign: Tensor) -> Tensor:
    """The factors between the angles on a top's own axes and those on the pair's."""
    return tf.stack([tf.ones_like(sign), tf.ones_like(sign), sign], -1)
