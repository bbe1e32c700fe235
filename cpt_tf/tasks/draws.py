"""Joint draws from the posterior, made from noise in one pass."""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.events.assignments import DOWN, B
from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.layers.basic import joined, split_by
from cpt_tf.layers.geometry import last_axis_length, length, moved
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.base import Columns, Scene, StandardTask
from cpt_tf.tasks.corrections import SPREADS, corrected_columns, correction
from cpt_tf.tasks.daughters import DAUGHTER_MOMENTA, daughter_columns
from cpt_tf.tasks.energy_score import (
    each_top_score,
    joint_mass_score,
    pair_score,
    sum_of_tops_score,
)
from cpt_tf.tasks.momenta.coordinates import DIRECTION, MASS, PT, Y, coordinates
from cpt_tf.tasks.names import TaskName, standard_name
from cpt_tf.tasks.observables import (
    ANGLES,
    OBSERVABLES,
    exact_observables,
    expected_sign,
    observable_columns,
)
from cpt_tf.tasks.on_shell import MOVE_WIDTHS, Moves, on_shell
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.pair import laboratory_angles, own_angles, pair_momentum, to_pair_axes
from cpt_tf.tasks.posterior import NETWORK_NOISE, OF_TOP, Posterior, Steps
from cpt_tf.tasks.records import FREE_MASS, ROLES
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

# After the network's noise, one number draws the W's mass, if the model does, and one the sign.
W_NOISE = NETWORK_NOISE
SIGN_NOISE = -1
TRAINING_DRAWS = 4
TRAINING_NOISES = 8192
PRIME = 2**31 - 1
# The size of a usual step: in GeV, in rapidity, and in radians within the top's rest frame.
PT_STEP = 30.0
RAPIDITY_STEP = 0.25
ANGLE_STEP = 0.3
# The same for the top's mass, as a share of it, if the model knows the mass and if it measures it.
KNOWN_MASS_STEP = 0.01
FREE_MASS_STEP = 0.05
LEAST_SHARE_OF_MASS = 0.01
# The W's width over its mass, and how many of those its Breit-Wigner reaches to either side.
W_WIDTH = 0.026
W_REACH = 7


class DrawnEvents(NamedTuple):
    tops: Tensor  # [events, draws, tops, 5]: pT, y, cos φ, sin φ, mass
    angles: Tensor  # [events, draws, tops, 3]: for a pair, unit vectors as in `own_angles`
    daughters: tuple[Tensor, ...] = ()  # with `whole_draws`: b, down and up, each as `tops`


DRAWS: TaskName[DrawnEvents] = standard_name("draws")


class Draws(StandardTask):
    """Draws events that could lie behind the measured one, as often as each is likely.

    `Posterior` turns standard normal noise into steps away from the estimates. Those move each top.
    With `whole_draws` they also turn its daughters, which `on_shell` then makes a physical decay,
    with the W's mass drawn from its Breit-Wigner.

    The loss is a sum of energy scores (`energy_score.py`): of each top and its daughters, and of a
    pair's observables or else of the sum of the tops. No gradient reaches the estimates.
    """

    term = "draws"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(DRAWS)
        self.config = config
        self.posterior = Posterior(config.width, moves_b=config.whole_draws, name="posterior")

    def call(self, scene: Scene) -> DrawnEvents:
        outputs = scene.outputs
        is_pair = OBSERVABLES in outputs
        noise = outputs.noise
        if noise is None:
            noise = training_noise(scene.objects, outputs.num_tops, noise_width(self.config))
        estimates = tf.stop_gradient(scene.momenta)
        if is_pair:  # the draws' n axis is each top's own, whatever its sign
            factors = to_pair_axes(expected_sign(outputs))
            angles = tf.stop_gradient(outputs[OBSERVABLES].angles * factors)
        else:
            angles = tf.zeros_like(estimates[..., : len(ANGLES)])
        decay = outputs[DAUGHTER_MOMENTA]
        steps = self.posterior(decay.features, estimates, angles, noise[..., :NETWORK_NOISE])
        tops = self._moved_tops(estimates, steps.top * _calibrated_spread(outputs))

        # The estimated daughters, for each draw: [events, draws, tops, daughters, 5].
        daughters = tf.stop_gradient(decay.momenta)[:, None] + tf.zeros_like(tops[..., None, :])
        if not self.config.whole_draws:
            return DrawnEvents(tops, _angles_alone(tops, daughters, steps, is_pair=is_pair))
        top = self.config.topology.tops
        daughters = on_shell(
            tops,
            daughters,
            has_lepton=outputs[ROLES].has_lepton[:, None],
            w_mass=_breit_wigner(top.inner_mass, noise[..., W_NOISE, None]),
            b_mass=top.daughters[B].mass,
            moves=Moves(**split_by(MOVE_WIDTHS, ANGLE_STEP * joined(steps.down, steps.b))),
        )
        b, down, up = tf.unstack(daughters, len(DAUGHTERS), axis=-2)
        angles = laboratory_angles(tops, down) if is_pair else tf.zeros_like(steps.down)
        return DrawnEvents(tops, angles, (b, down, up))

    def loss(self, output: DrawnEvents, truth: Truth) -> Tensor:
        cost = each_top_score(output.tops, output.daughters, truth)
        if FREE_MASS in truth.outputs:
            cost += joint_mass_score(output.tops, truth)
        if OBSERVABLES in truth.outputs:
            return cost + pair_score(output.tops, output.angles, truth)
        return cost + sum_of_tops_score(output.tops, truth)

    def columns(self, output: DrawnEvents, outputs: Outputs) -> Columns:
        """`[events, draws]`, or `[events, draws, tops]`. Each draw has its own signs."""
        if outputs.noise is None:
            return {}
        is_top = _uniform(outputs.noise[..., SIGN_NOISE]) < _chance_of_top(outputs)[:, None]
        sign = tf.where(is_top, 1, -1)
        columns = {}
        if OBSERVABLES in outputs:
            is_top_first = is_top[..., 0]
            output = tf.nest.map_structure(lambda part: _top_first(part, is_top_first), output)
            sign = tf.ones_like(sign) * [1, -1]
            observables = exact_observables(output.tops, output.angles, tf.cast(sign, tf.float32))
            columns = observable_columns(observables)
        columns |= {f"top_{name}": values for name, values in coordinates(output.tops).items()}
        columns["top_sign"] = sign
        if output.daughters:
            columns |= daughter_columns(tf.stack(output.daughters, -2))
        return {f"sample_{name}": values for name, values in columns.items()}

    def _moved_tops(self, estimates: Tensor, steps: Tensor) -> Tensor:
        """Take the steps `[events, draws, tops, 4]`, each in the frame of its estimated top."""
        along, across, boost, growth = tf.unstack(steps, OF_TOP, axis=-1)
        estimates = estimates[:, None]
        px = estimates[..., PT] + PT_STEP * along
        py = PT_STEP * across
        directions = moved(estimates[..., DIRECTION], RAPIDITY_STEP * boost, px, py)
        mass_step = FREE_MASS_STEP if self.config.mass_range else KNOWN_MASS_STEP
        mass = estimates[..., MASS] * tf.maximum(1 + mass_step * growth, LEAST_SHARE_OF_MASS)
        return joined(length(px, py)[..., None], directions, mass[..., None])


def noise_width(config: ModelConfig) -> int:
    """How many standard normal numbers each top of a draw takes."""
    return NETWORK_NOISE + (2 if config.whole_draws else 1)


def training_noise(objects: Objects, num_tops: int, width: int) -> Tensor:
    """Noise `[events, draws, tops, width]` from a fixed table, so that a run repeats exactly.

    The event itself chooses the rows, by the digits of its highest pT. Each top of each draw
    chooses on its own. If the same noises always came together, the network would learn to set them
    apart, which the score rewards, and fresh draws would spread too far.
    """
    rng = np.random.default_rng(0)
    table = rng.standard_normal((TRAINING_NOISES, width), np.float32)
    factors = rng.integers(1, PRIME, (TRAINING_DRAWS, num_tops))
    highest_pt = tf.minimum(tf.reduce_max(objects.pt, 1), 1e4)  # so that the product fits int64
    digits = tf.cast(highest_pt * 1e5, tf.int64)
    return tf.gather(table, digits[:, None, None] * factors % PRIME % TRAINING_NOISES)


def _calibrated_spread(outputs: Outputs) -> Tensor | float:
    """A calibration's factors on the top's steps, `[events, 1, tops, 4]`."""
    calibration = outputs.calibration
    if calibration is None or SPREADS[0] not in calibration.coefficients:
        return 1.0
    roles = outputs[ROLES]
    columns = {
        "top_pt": outputs.momenta[..., PT],
        "top_y": outputs.momenta[..., Y],
        "top_leptonic_probability": tf.sigmoid(roles.leptonic_logits),
        "top_assignment_probability": roles.probability,
    }
    along, boost, across = (correction(name, columns, calibration) for name in SPREADS)
    of_mass = tf.zeros_like(along)
    return tf.exp(tf.stack([along, across, boost, of_mass], -1))[:, None]


def _chance_of_top(outputs: Outputs) -> Tensor:
    """That each is a top and not an antitop, after any calibration: `[events, tops]`."""
    logits = outputs[ROLES].sign_logits
    if outputs.calibration is None:
        return tf.sigmoid(logits)
    stated = {"top_sign_probability": tf.sigmoid(tf.abs(logits))}
    of_likelier = corrected_columns(stated, outputs.calibration)["top_sign_probability"]
    return tf.where(logits >= 0, of_likelier, 1 - of_likelier)


def _angles_alone(tops: Tensor, daughters: Tensor, steps: Steps, *, is_pair: bool) -> Tensor:
    """Without `whole_draws`, only the direction of `down` is drawn of each decay."""
    direction = ANGLE_STEP * steps.down
    if is_pair:  # a lepton is well measured, so its angles follow from the drawn tops alone
        angles = own_angles(tops, daughters[..., DOWN, :], pair_momentum(tops).y)
        direction += tf.stop_gradient(angles)
    return direction / last_axis_length(direction)[..., None]


def _top_first(values: Tensor, is_top_first: Tensor) -> Tensor:
    """Exchange the tops of `[events, draws, 2, n]` in the draws whose first is the antitop."""
    return tf.where(is_top_first[..., None, None], values, values[:, :, ::-1])


def _uniform(normal: Tensor) -> Tensor:
    """Turn standard normal numbers into uniform ones between 0 and 1."""
    return (1 + tf.math.erf(normal / math.sqrt(2))) / 2


def _breit_wigner(mass: float, normal: Tensor) -> Tensor:
    """Turn standard normal numbers into masses of a W with this pole."""
    angle = (2 * _uniform(normal) - 1) * math.atan(2 * W_REACH)
    return mass * (1 + W_WIDTH / 2 * tf.tan(angle))
