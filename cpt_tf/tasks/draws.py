"""Joint draws from the posterior, made from noise in one pass."""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.layers.basic import joined
from cpt_tf.layers.geometry import length, moved
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.corrections import SPREADS, corrected_columns, correction
from cpt_tf.tasks.daughters import Decayed, daughter_columns, in_units_of_errors
from cpt_tf.tasks.momenta.coordinates import coordinates, size
from cpt_tf.tasks.observables import (
    ANGLE_ERROR,
    PAIR_ERRORS,
    PAIR_OBSERVABLES,
    Observed,
    expected_sign,
    observable_columns,
    observed_exactly,
    turned,
)
from cpt_tf.tasks.on_shell import Moves, on_shell
from cpt_tf.tasks.outputs import Labelled, Masses, Outputs
from cpt_tf.tasks.pair import laboratory_angles, own_angles, pair_momentum, sign_free
from cpt_tf.tasks.posterior import NETWORK_NOISE, Posterior, Steps
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

# After the network's noise, one number draws the W's mass, if the model does, and one the sign.
W_NOISE = NETWORK_NOISE
SIGN_NOISE = -1
TRAINING_DRAWS, TRAINING_NOISES = 4, 8192
PRIME = 2**31 - 1
# The size of a usual step: in GeV, in rapidity, and in radians within the top's rest frame.
PT_STEP = 30.0
RAPIDITY_STEP = 0.25
ANGLE_STEP = 0.3
# The W's width over its mass, and how many of those its Breit-Wigner reaches to either side.
W_WIDTH = 0.026
W_REACH = 7


class Drawn(NamedTuple):
    tops: Tensor  # [events, draws, tops, 5]: pT, y, cos φ, sin φ, mass
    angles: Tensor  # [events, draws, tops, 3]: for a pair, unit vectors as in `own_angles`
    daughters: tuple[Tensor, ...] = ()  # with `whole_draws`: b, down and up, each as `tops`


class Draws(Task):
    """Moves the predicted tops at random, and with `whole_draws` decays each of them.

    The loss is a proper scoring rule, which is least when the draws are distributed as the truth.
    """

    record = Drawn
    term = "draws"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        self.config = config
        self.posterior = Posterior(config.width, config.whole_draws, name="posterior")

    def call(self, scene: Scene) -> Drawn:
        outputs = scene.outputs
        noise = outputs.noise
        if noise is None:
            noise = training_noise(scene.objects, outputs.num_tops, noise_width(self.config))
        estimates = tf.stop_gradient(scene.momenta)
        observed = outputs.get(Observed)
        angles = tf.zeros_like(estimates[..., :3])
        if observed is not None:  # the draws' n axis is each top's own, whatever its sign
            angles = tf.stop_gradient(observed.angles * turned(expected_sign(outputs)))
        decayed = outputs[Decayed]
        steps = self.posterior(decayed.features, estimates, angles, noise[..., :NETWORK_NOISE])
        tops = self._moved_tops(estimates, steps.top * _spread(outputs))

        daughters = tf.stop_gradient(decayed.momenta)[:, None] + tf.zeros_like(tops[..., None, :])
        if not self.config.whole_draws:
            return Drawn(tops, _angles_alone(tops, daughters, steps, is_pair=observed is not None))
        top = self.config.topology.tops
        daughters = on_shell(
            tops,
            daughters,
            outputs[Labelled].has_lepton[:, None],
            _breit_wigner(top.inner_mass, noise[..., W_NOISE, None]),
            top.daughters[0].mass,
            Moves(*tf.split(ANGLE_STEP * joined(steps.down, steps.b), [3, 1, 1], -1)),
        )
        b, down, up = tf.unstack(daughters, len(DAUGHTERS), axis=-2)
        angles = tf.zeros_like(steps.down) if observed is None else laboratory_angles(tops, down)
        return Drawn(tops, angles, (b, down, up))

    def _moved_tops(self, estimates: Tensor, steps: Tensor) -> Tensor:
        along, across, boost, growth = tf.unstack(steps, 4, axis=-1)
        estimates = estimates[:, None]
        px = estimates[..., 0] + PT_STEP * along
        py = PT_STEP * across
        directions = moved(estimates[..., 1:4], RAPIDITY_STEP * boost, px, py)
        mass_step = 0.05 if self.config.mass_range else 0.01
        mass = estimates[..., 4] * tf.maximum(1 + mass_step * growth, 0.01)
        return joined(length(px, py)[..., None], directions, mass[..., None])

    @staticmethod
    def loss(output: Drawn, truth: Truth) -> Tensor:
        """Energy scores: of each top, and of all together or of each observable of a pair."""
        tops = output.tops
        each = energy_score(_scaled(tops), _scaled(truth.tops))
        each += energy_score(tops[..., 4:] / 10, truth.tops[..., 4:] / 10)
        if output.daughters:
            drawn = in_units_of_errors(tf.stack(output.daughters, -2))
            scores = energy_score(drawn, in_units_of_errors(truth.daughters))
            each += tf.reduce_sum(truth.has_daughter * scores, -1) / len(DAUGHTERS)
        cost = truth.mean(truth.present * each)
        if truth.outputs.get(Masses) is not None:
            cost += _joint_mass_score(tops[..., 4], truth)
        if truth.outputs.get(Observed) is not None:
            return cost + _pair_score(output, truth)
        drawn = tf.reduce_sum(_scaled(tops) * truth.present[:, None, :, None], 2)
        true = tf.reduce_sum(_scaled(truth.tops) * truth.present[..., None], 1)
        return cost + energy_score(drawn, true) / truth.count

    @staticmethod
    def columns(output: Drawn, outputs: Outputs) -> Columns:
        """`[events, draws]`, or `[events, draws, tops]`."""
        if outputs.noise is None:
            return {}
        is_top = _uniform(outputs.noise[..., SIGN_NOISE]) < _chance_of_top(outputs)[:, None]
        sign = tf.where(is_top, 1, -1)
        columns = {}
        if outputs.get(Observed) is not None:
            output = tf.nest.map_structure(lambda x: _top_first(x, is_top[..., 0]), output)
            sign = tf.ones_like(sign) * [1, -1]
            observed = observed_exactly(output.tops, output.angles, tf.cast(sign, tf.float32))
            columns = observable_columns(observed)
        columns |= {f"top_{name}": values for name, values in coordinates(output.tops).items()}
        columns["top_sign"] = sign
        if output.daughters:
            columns |= daughter_columns(tf.stack(output.daughters, -2))
        return {f"sample_{name}": values for name, values in columns.items()}


def noise_width(config: ModelConfig) -> int:
    """How many standard normal numbers each top of a draw takes."""
    return NETWORK_NOISE + (2 if config.whole_draws else 1)


def energy_score(draws: Tensor, truth: Tensor) -> Tensor:
    """E‖X - truth‖ - ½ E‖X - X′‖ (Gneiting and Raftery, 2007), over axis 1 and the last."""
    count = draws.shape[1]
    apart = tf.reduce_sum(size(draws[:, None] - draws[:, :, None]), [1, 2])
    return tf.reduce_mean(size(draws - truth[:, None]), 1) - apart / (2 * count * (count - 1))


def training_noise(objects: Objects, num_tops: int, width: int) -> Tensor:
    """Fixed noises, chosen by the event itself, so that a run repeats exactly.

    Each top of each draw chooses on its own. If the same noises always came together, the network
    would learn to set them apart, which the score rewards, and fresh draws would spread too far.
    """
    rng = np.random.default_rng(0)
    noises = rng.standard_normal((TRAINING_NOISES, width), np.float32)
    factors = rng.integers(1, PRIME, (TRAINING_DRAWS, num_tops))
    digits = tf.cast(tf.minimum(tf.reduce_max(objects.pt, 1), 1e4) * 1e5, tf.int64)
    return tf.gather(noises, digits[:, None, None] * factors % PRIME % TRAINING_NOISES)


def _spread(outputs: Outputs) -> Tensor | float:
    """A calibration's factors on the top's steps, `[events, 1, tops, 4]`."""
    calibration = outputs.calibration
    if calibration is None or SPREADS[0] not in calibration.coefficients:
        return 1.0
    labelled = outputs[Labelled]
    columns = {
        "top_pt": outputs.momenta[..., 0],
        "top_y": outputs.momenta[..., 1],
        "top_leptonic_probability": tf.sigmoid(labelled.leptonic_logits),
        "top_assignment_probability": labelled.probability,
    }
    along, boost, across = (correction(name, columns, calibration) for name in SPREADS)
    return tf.exp(tf.stack([along, across, boost, tf.zeros_like(along)], -1))[:, None]


def _chance_of_top(outputs: Outputs) -> Tensor:
    logits = outputs[Labelled].sign_logits
    if outputs.calibration is None:
        return tf.sigmoid(logits)
    stated = {"top_sign_probability": tf.sigmoid(tf.abs(logits))}
    sureness = corrected_columns(stated, outputs.calibration)["top_sign_probability"]
    return tf.where(logits >= 0, sureness, 1 - sureness)


def _angles_alone(tops: Tensor, daughters: Tensor, steps: Steps, is_pair: bool) -> Tensor:
    """Without `whole_draws`, only the direction of `down` is drawn of each decay."""
    down = ANGLE_STEP * steps.down
    if is_pair:  # a lepton is well measured, so its angles follow from the drawn tops alone
        down += tf.stop_gradient(own_angles(tops, daughters[..., 1, :], pair_momentum(tops)[2]))
    return down / size(down)[..., None]


def _top_first(values: Tensor, is_top_first: Tensor) -> Tensor:
    """Of `[events, draws, 2, n]`."""
    return tf.where(is_top_first[..., None, None], values, values[:, :, ::-1])


def _uniform(normal: Tensor) -> Tensor:
    return (1 + tf.math.erf(normal / math.sqrt(2))) / 2


def _breit_wigner(mass: float, normal: Tensor) -> Tensor:
    angle = (2 * _uniform(normal) - 1) * math.atan(2 * W_REACH)
    return mass * (1 + W_WIDTH / 2 * tf.tan(angle))


def _pair_score(output: Drawn, truth: Truth) -> Tensor:
    """Of each observable of a pair, and of the directions of `down`."""
    of_gap = PAIR_OBSERVABLES.index("delta_abs_y")
    gap_error = PAIR_ERRORS[of_gap]
    units = np.delete(PAIR_ERRORS, of_gap)  # `sign_free` has all the others
    drawn = sign_free(output.tops, output.angles) / units
    true = sign_free(truth.tops, truth.angles) / units
    scores = energy_score(drawn[..., None], true[..., None])
    mass, pt, y, cos_phi, cos_han = tf.unstack(scores, 5, axis=-1)
    gap = energy_score(_rapidity_gap(output.tops), _rapidity_gap(truth.tops)) / gap_error
    directions = tf.reduce_mean(energy_score(output.angles, truth.angles), 1) / ANGLE_ERROR
    return mass + (pt + y + gap + truth.has_angles * (cos_phi + cos_han + directions)) / 2


def _rapidity_gap(tops: Tensor) -> Tensor:
    return tf.abs(tops[..., :1, 1]) - tf.abs(tops[..., 1:, 1])


def _joint_mass_score(masses: Tensor, truth: Truth) -> Tensor:
    """Of the tops' mean mass, and of their distances from it.

    Scored one by one, the tops would not learn that they share a pole mass.
    """

    def apart(masses: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        mean = tf.math.divide_no_nan(
            tf.reduce_sum(masses * present, -1, True), tf.reduce_sum(present, -1, True)
        )
        return mean / 10, (masses - mean) * present / 10

    drawn = apart(masses, truth.present[:, None])
    true = apart(truth.tops[..., 4], truth.present)
    return energy_score(drawn[0], true[0]) + energy_score(drawn[1], true[1])


def _scaled(tops: Tensor) -> Tensor:
    pt, y, cos, sin, _ = tf.unstack(tops, 5, axis=-1)
    return tf.stack([pt * cos / 50, pt * sin / 50, y / 0.35], -1)
