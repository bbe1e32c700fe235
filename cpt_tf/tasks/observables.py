"""Each observable of a pair of tops as its own best estimate."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.events.assignments import DOWN
from cpt_tf.events.kinds import Kind
from cpt_tf.layers.basic import MLP, Composite, as_float, joined, serializable, split_by
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.base import Columns, Scene, StandardTask
from cpt_tf.tasks.daughters import DAUGHTER_MOMENTA
from cpt_tf.tasks.momenta.coordinates import Y
from cpt_tf.tasks.names import TaskName, standard_name
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.pair import (
    exchanged,
    opening_cosines,
    own_angles,
    pair_momentum,
    sign_free_observables,
    to_pair_axes,
)
from cpt_tf.tasks.records import ROLES
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth


class Sizes(NamedTuple):
    """The usual sizes of what is learnt about one observable."""

    gain: float
    offset: float
    error: float  # its unit in the loss


# In the order of `PairObservables.of_pair`. The mass's offset and error are those of ln m.
OF_PAIR = {
    "ttbar_mass": Sizes(gain=0, offset=0.05, error=0.1),
    "ttbar_pt": Sizes(gain=0.25, offset=10, error=40),
    "ttbar_y": Sizes(gain=0, offset=0.05, error=0.3),
    "delta_abs_y": Sizes(gain=0.25, offset=0.1, error=0.35),
    "cos_phi": Sizes(gain=0.25, offset=0.1, error=0.3),
    "cos_han": Sizes(gain=0.25, offset=0.1, error=0.3),
}
OF_ANGLE = Sizes(gain=0.25, offset=0.1, error=0.3)
ANGLES = ("cos_theta_k", "cos_theta_r", "cos_theta_n")
ESTIMATED = OF_PAIR | dict.fromkeys(ANGLES, OF_ANGLE)

GAINS = np.array([sizes.gain for sizes in ESTIMATED.values()], np.float32)
OFFSETS = np.array([sizes.offset for sizes in ESTIMATED.values()], np.float32)
PAIR_ERRORS = np.array([sizes.error for sizes in OF_PAIR.values()], np.float32)
IS_DELTA_ABS_Y = np.array([name == "delta_abs_y" for name in OF_PAIR], np.float32)
# The same estimates, in the groups that are treated alike.
PAIR_WIDTHS = {"mass": 1, "pt": 1, "y": 1, "delta_abs_y": 1, "cosines": 2}
ESTIMATE_WIDTHS = PAIR_WIDTHS | {"k_and_r": 2, "n": 1}


class PairObservables(NamedTuple):
    of_pair: Tensor  # [events, 6], in the order of `OF_PAIR`
    angles: Tensor  # [events, 2, 3]: cos θk, cos θr, cos θn

    @property
    def mass(self) -> Tensor:
        """m(tt), as `[events, 1]`."""
        return self.of_pair[..., :1]


OBSERVABLES: TaskName[PairObservables] = standard_name("observables")


class Observables(StandardTask):
    """Estimates a pair's mass, pT and y, its Δ|y| and its spin angles, each on its own.

    A function of the best momenta is not the best value of that function. So `ObservableReadout`
    corrects the values that the predicted tops and daughters give, and leaves those alone.

    The loss is the mean absolute error of the nine, each in units of its usual error. So each
    estimate approaches the median of its own posterior.
    """

    term = "observables"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(OBSERVABLES)
        self.observables = ObservableReadout(config.width, name="observables")

    def call(self, scene: Scene) -> PairObservables:
        daughters = scene.outputs[DAUGHTER_MOMENTA]
        sign = expected_sign(scene.outputs)
        tops = tf.stop_gradient(scene.momenta)
        downs = tf.stop_gradient(daughters.momenta[:, :, DOWN])
        return self.observables(daughters.features, tops, downs, sign, scene.objects)

    def loss(self, output: PairObservables, truth: Truth) -> Tensor:
        true, is_known = _true_observables(truth)
        estimates = tf.concat([tf.math.log(output.mass), output.of_pair[:, 1:]], -1)
        of_pair = tf.reduce_sum(is_known * tf.abs(estimates - true) / PAIR_ERRORS, -1)

        factors = to_pair_axes(truth.sign)  # 0 for cos θn, if the sign is not known
        errors = tf.abs(factors) * tf.abs(output.angles - factors * truth.angles) / OF_ANGLE.error
        of_angles = truth.has_angles * tf.reduce_sum(errors, [1, 2]) / 2  # the mean of the two tops
        return (of_pair + of_angles) / len(ESTIMATED)

    def columns(self, output: PairObservables, outputs: Outputs) -> Columns:
        return observable_columns(output)


@serializable
class ObservableReadout(Composite):
    """Corrects each value that the predicted momenta give by a learned gain and offset.

        estimate = value (1 + gain) + offset        but m(tt) = value exp(tanh(offset))

    Each top makes its own estimates, from its features and the other's, and those of the pair are
    their mean. So the tops' order means nothing. Δ|y| and cos θn change sign between the top and
    the antitop. They are multiplied by the expected sign, and so shrink where that is in doubt.

    Call arguments:
        features: of the tops, `[events, 2, width]`.
        tops, downs: their momenta, `[events, 2, 5]`.
        sign: each top's expected sign, `[events, 2]`, between -1 and 1.
    """

    def __init__(self, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.corrections = MLP(
            2 * width, 2 * len(ESTIMATED), starts_at_zero=True, name="corrections"
        )

    def call(
        self, features: Tensor, tops: Tensor, downs: Tensor, sign: Tensor, objects: Objects
    ) -> PairObservables:
        pair = pair_momentum(tops)
        angles = own_angles(tops, downs, pair.y)
        cos_phi, cos_han = opening_cosines(angles)
        centre, has_centre = _detector_centre(objects)
        top_y = tops[..., Y]

        of_pair = [
            3 * tf.math.log(pair.mass / 500),
            tf.math.log(pair.pt + 10) - 4,
            has_centre * (pair.y - centre),
            cos_phi,
            cos_han,
        ]
        of_pair = tf.stack(of_pair, -1)[:, None] + tf.zeros_like(sign)[..., None]
        of_top = joined(features, 2 * angles, tf.stack([tf.abs(sign), top_y - pair.y[:, None]], -1))
        corrections = self.corrections(joined(of_top, exchanged(of_top), of_pair))
        gains, offsets = tf.split(as_float(corrections), 2, -1)

        # The mass is corrected by a factor, and Δ|y| differs between the tops, so both come later.
        zero = tf.zeros_like(pair.pt)
        values = tf.stack([zero, pair.pt, pair.y, zero, cos_phi, cos_han], -1)[:, None]
        abs_y = tf.abs(top_y - centre[:, None])
        values += (abs_y - exchanged(abs_y))[..., None] * IS_DELTA_ABS_Y
        corrected = joined(values, angles) * (1 + gains * GAINS) + offsets * OFFSETS
        estimates = split_by(ESTIMATE_WIDTHS, corrected)

        sign = sign[..., None]
        by_top = joined(
            pair.mass[:, None, None] * tf.exp(tf.tanh(estimates["mass"])),
            tf.abs(estimates["pt"]),
            estimates["y"],
            sign * estimates["delta_abs_y"],
            estimates["cosines"],
        )
        return PairObservables(
            of_pair=tf.reduce_mean(by_top, 1),
            angles=joined(estimates["k_and_r"], sign * estimates["n"]),
        )


def expected_sign(outputs: Outputs) -> Tensor:
    """P(top) - P(antitop) of each top, `[events, tops]`."""
    return tf.stop_gradient(tf.tanh(outputs[ROLES].sign_logits / 2))


def observable_columns(observables: PairObservables) -> Columns:
    columns = dict(zip(OF_PAIR, tf.unstack(observables.of_pair, axis=-1), strict=True))
    for name in ("cos_phi", "cos_han"):
        columns[name] = tf.clip_by_value(columns[name], -1.0, 1.0)
    angles = tf.unstack(tf.clip_by_value(observables.angles, -1.0, 1.0), axis=-1)
    return columns | dict(zip(ANGLES, angles, strict=True))


def exact_observables(tops: Tensor, angles: Tensor, sign: Tensor) -> PairObservables:
    """The observables of these very momenta, without any correction.

    `tops` is `[..., 2, 5]`, `angles` is from `own_angles`, and `sign`, `[..., 2]`, is 1 or -1.
    """
    delta_abs_y = tf.reduce_sum(sign * tf.abs(tops[..., Y]), -1)
    of_pair = tf.stack([*pair_momentum(tops), delta_abs_y, *opening_cosines(angles)], -1)
    return PairObservables(of_pair, angles * to_pair_axes(sign))


def _detector_centre(objects: Objects) -> tuple[Tensor, Tensor]:
    """Its rapidity, and 1 if it is known. Each is `[events]`.

    Missing momentum marks the detector's centre, and moves with it under a boost.
    """
    is_missing = objects.of_kind(Kind.MET)
    object_y = objects.directions[..., 0]
    centre = tf.reduce_sum(is_missing * object_y, 1)
    centre /= tf.maximum(tf.reduce_sum(is_missing, 1), 1.0)
    return centre, tf.reduce_max(is_missing, 1)


def _true_observables(truth: Truth) -> tuple[Tensor, Tensor]:
    """Those of `OF_PAIR`, with ln m for the mass, and 1 for each that is known: `[events, 6]`."""
    true = sign_free_observables(truth.tops, truth.angles)
    abs_y = tf.abs(truth.tops[..., Y])
    true["delta_abs_y"] = tf.reduce_mean(truth.sign * (abs_y - exchanged(abs_y)), 1)
    is_known = dict.fromkeys(OF_PAIR, tf.ones_like(truth.has_angles))
    is_known["delta_abs_y"] = tf.reduce_min(tf.abs(truth.sign), 1)
    is_known["cos_phi"] = truth.has_angles
    is_known["cos_han"] = truth.has_angles
    return tf.stack([true[name] for name in OF_PAIR], -1), tf.stack(list(is_known.values()), -1)
