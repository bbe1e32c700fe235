"""Joint draws from the posterior, made from noise in one pass."""

import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.layers.basic import MLP, Composite, Linear, activation, as_float, joined, serializable
from cpt_tf.layers.geometry import length, moved
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.daughters import Decayed
from cpt_tf.tasks.momenta.coordinates import coordinates, size
from cpt_tf.tasks.observables import (
    ANGLE_ERROR,
    PAIR_ERRORS,
    Observables,
    Observed,
    expected_sign,
    turned,
)
from cpt_tf.tasks.outputs import Labelled, Masses, Outputs
from cpt_tf.tasks.pair import opening_cosines, own_angles, pair_momentum, sign_free
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

# Standard normal numbers for each top of a draw. The last one draws the sign.
NOISE = 10
# px, py, y and mass of the top, and the direction of `down`.
DRAWN = 7
TRAINING_DRAWS, TRAINING_NOISES = 4, 8192
PRIME = 2**31 - 1


class Drawn(NamedTuple):
    tops: Tensor  # [events, draws, tops, 5]: pT, y, cos φ, sin φ, mass
    angles: Tensor  # [events, draws, tops, 3], unit vectors as in `own_angles`


class Draws(Task):
    record, term = Drawn, "draws"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        self.posterior = Posterior(
            config.width, 0.05 if config.mass_range else 0.01, name="posterior"
        )

    def call(self, scene: Scene) -> Drawn:
        outputs, tops = scene.outputs, tf.stop_gradient(scene.momenta)
        decayed, noise = outputs[Decayed], outputs.noise
        if noise is None:
            noise = training_noise(scene.objects, outputs.num_tops)
        if (observed := outputs.get(Observed)) is None:
            return self.posterior(decayed.features, tops, None, tf.zeros_like(tops[..., :3]), noise)
        # The draws' n axis is each top's own, whatever its sign.
        angles = observed.angles * turned(expected_sign(outputs))
        downs, angles = map(tf.stop_gradient, (decayed.momenta[:, :, 1], angles))
        return self.posterior(decayed.features, tops, downs, angles, noise)

    @staticmethod
    def loss(output: Drawn, truth: Truth) -> Tensor:
        """Energy scores: of each top, and of all together or of each observable of a pair."""
        tops, present = output.tops, truth.present
        each = energy_score(_scaled(tops), _scaled(truth.tops))
        each += energy_score(tops[..., 4:] / 10, truth.tops[..., 4:] / 10)
        cost = truth.mean(present * each)
        if truth.outputs.get(Masses) is not None:
            cost += _joint_mass_score(tops[..., 4], truth)
        if truth.outputs.get(Observed) is None:
            drawn = tf.reduce_sum(_scaled(tops) * present[:, None, :, None], 2)
            true = tf.reduce_sum(_scaled(truth.tops) * present[..., None], 1)
            return cost + energy_score(drawn, true) / truth.count

        units = np.delete(PAIR_ERRORS, 3)
        drawn, true = sign_free(tops, output.angles), sign_free(truth.tops, truth.angles)
        scores = energy_score((drawn / units)[..., None], (true / units)[..., None])
        gaps = (tf.abs(x[..., :1, 1]) - tf.abs(x[..., 1:, 1]) for x in (tops, truth.tops))
        cost += scores[:, 0] + tf.reduce_sum(scores[:, 1:3], -1) / 2
        cost += energy_score(*gaps) / PAIR_ERRORS[3] / 2
        directions = tf.reduce_mean(energy_score(output.angles, truth.angles), 1) / ANGLE_ERROR
        return cost + truth.has_angles * (tf.reduce_sum(scores[:, 3:], -1) + directions) / 2

    @staticmethod
    def columns(output: Drawn, outputs: Outputs) -> Columns:
        """`[events, draws]`, or `[events, draws, tops]`."""
        if outputs.noise is None:
            return {}
        (tops, angles), columns = output, {}
        chance = (1 + tf.math.erf(outputs.noise[..., -1] / math.sqrt(2))) / 2
        is_top = chance < tf.sigmoid(outputs[Labelled].sign_logits)[:, None]
        if outputs.get(Observed) is not None:
            keeps = is_top[:, :, :1, None]
            tops, angles = (tf.where(keeps, x, x[:, :, ::-1]) for x in (tops, angles))
            is_top, distance = tf.zeros_like(is_top) | [True, False], tf.abs(tops[..., 1])
            values = [*pair_momentum(tops), distance[..., 0] - distance[..., 1]]
            of_pair = tf.stack([*values, *opening_cosines(angles)], -1)
            columns = Observables.columns(
                Observed(of_pair, angles * [[1, 1, 1], [1, 1, -1]]), outputs
            )
        columns |= {f"top_{name}": values for name, values in coordinates(tops).items()}
        columns["top_sign"] = tf.where(is_top, 1, -1)
        return {f"sample_{name}": values for name, values in columns.items()}


@serializable
class Posterior(Composite):
    """Moves the predicted tops by a learned function of the event and of noise.

    Each top sees the others' hidden state, so their moves are correlated. The loss is a proper
    scoring rule, which is least when the draws are distributed as the truth is.
    """

    def __init__(self, width: int, mass_unit: float, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.mass_unit = mass_unit
        self.of_event = MLP(2 * width, 2 * width + DRAWN, name="of_event")
        self.of_noise = Linear(width, use_bias=False, name="of_noise")
        self.among_tops = Linear(width, use_bias=False, name="among_tops")
        self.moves = MLP(width, DRAWN, True, name="moves")

    def call(
        self, features: Tensor, tops: Tensor, downs: Tensor | None, angles: Tensor, noise: Tensor
    ) -> Drawn:
        """`noise` is `[events, draws, tops, NOISE]`.

        `downs` and `angles` are a pair's estimates. Otherwise they are None and zeros.
        """
        log_pt = tf.math.log(tops[..., :1] + 5) - 5
        event = as_float(self.of_event(joined(features, log_pt, 2 * angles)))[:, None]
        width = self.of_noise.units
        first, second, log_scale = tf.split(event, [width, width, DRAWN], -1)
        hidden = activation(first + as_float(self.of_noise(noise[..., :-1])))
        others = tf.reduce_sum(hidden, 2, keepdims=True) - hidden
        hidden += activation(second + as_float(self.among_tops(joined(hidden, others))))
        moves = noise[..., :DRAWN] + as_float(self.moves(hidden))
        moves *= tf.exp(3 * tf.tanh(log_scale / 3))

        tops = tops[:, None]
        px, py = tops[..., 0] + 30 * moves[..., 0], 30 * moves[..., 1]
        directions = moved(tops[..., 1:4], 0.25 * moves[..., 2], px, py)
        mass = tops[..., 4:] * tf.maximum(1 + self.mass_unit * moves[..., 3:4], 0.0)
        drawn, down = joined(length(px, py)[..., None], directions, mass), 0.3 * moves[..., 4:]
        if downs is not None:
            # A lepton is well measured, so its angles follow from the drawn tops alone.
            downs = downs[:, None] + tf.zeros_like(drawn)
            down += tf.stop_gradient(own_angles(drawn, downs, pair_momentum(drawn)[2]))
        return Drawn(drawn, down / length(*tf.unstack(down, 3, axis=-1))[..., None])


def energy_score(draws: Tensor, truth: Tensor) -> Tensor:
    """E‖X - truth‖ - ½ E‖X - X′‖ (Gneiting and Raftery, 2007), over axis 1 and the last."""
    count = draws.shape[1]
    apart = tf.reduce_sum(size(draws[:, None] - draws[:, :, None]), [1, 2])
    return tf.reduce_mean(size(draws - truth[:, None]), 1) - apart / (2 * count * (count - 1))


def _joint_mass_score(masses: Tensor, truth: Truth) -> Tensor:
    """Of the tops' mean mass, and of their distances from it.

    Scored one by one, the tops would not learn that they share a pole mass.
    """

    def apart(masses: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        mean = tf.math.divide_no_nan(
            tf.reduce_sum(masses * present, -1, True), tf.reduce_sum(present, -1, True)
        )
        return mean / 10, (masses - mean) * present / 10

    drawn, true = apart(masses, truth.present[:, None]), apart(truth.tops[..., 4], truth.present)
    return energy_score(drawn[0], true[0]) + energy_score(drawn[1], true[1])


def _scaled(tops: Tensor) -> Tensor:
    pt, y, cos, sin, _ = tf.unstack(tops, 5, axis=-1)
    return tf.stack([pt * cos / 50, pt * sin / 50, y / 0.35], -1)


def training_noise(objects: Objects, num_tops: int) -> Tensor:
    """Fixed noises, chosen by the event itself, so that a run repeats exactly.

    Each top of each draw chooses on its own. If the same noises always came together, the network
    would learn to set them apart, which the score rewards, and fresh draws would spread too far.
    """
    rng = np.random.default_rng(0)
    noises = rng.standard_normal((TRAINING_NOISES, NOISE), np.float32)
    factors = rng.integers(1, PRIME, (TRAINING_DRAWS, num_tops))
    digits = tf.cast(tf.minimum(tf.reduce_max(objects.pt, 1), 1e4) * 1e5, tf.int64)
    return tf.gather(noises, digits[:, None, None] * factors % PRIME % TRAINING_NOISES)
