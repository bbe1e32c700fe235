"""The momenta of each top's three daughters, seen or not."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.events.assignments import DOWN
from cpt_tf.events.kinds import Kind
from cpt_tf.events.topology import DAUGHTERS, Resonance
from cpt_tf.layers.basic import (
    MLP,
    Composite,
    Linear,
    Norm,
    as_float,
    joined,
    serializable,
    split_by,
)
from cpt_tf.layers.geometry import last_axis_length, length, moved
from cpt_tf.layers.heads import merge_last, split_last
from cpt_tf.layers.kinematics import clipped_gap, neutrino_gap
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.layers.scaling import scaled_top_pt, soft
from cpt_tf.tasks.base import Columns, Scene, StandardTask
from cpt_tf.tasks.momenta.coordinates import DIRECTION, MASS, PT, coordinates
from cpt_tf.tasks.names import TaskName, standard_name
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.records import ROLES
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

# "The top's frame" is not its rest frame here. It is boosted along the beam to the top's rapidity,
# and rotated to its φ. A guess is (px, py, Δy) in it. These are its parts, and their usual sizes.
PX_PY = slice(0, 2)
DELTA_Y = 2
GUESS_UNITS = np.array([50, 50, 1], np.float32)
# The size of a usual offset to px and py, in GeV.
PT_STEP = 15
# About the usual error of a daughter. The first is that of px, py and the mass, in GeV.
MOMENTUM_ERROR = 50
RAPIDITY_ERROR = 0.7
PZ_ERROR = 120
MAX_RAPIDITY = 6.0
# The network's outputs are of size 1, and the changes that they should make are smaller.
WEIGHT_STEP = 0.25
MASS_STEP = 0.5  # GeV


class Guesses(NamedTuple):
    """Four guesses at each daughter: `[events, tops, daughters or 1, 3]`."""

    assigned: Tensor  # the object in its role, or zeros
    mean: Tensor  # all objects, each weighted by its probability in that role
    remainder: Tensor  # the top, less its assigned objects
    neutrino: Tensor  # the missing momentum, with the |Δy| from `down` that gives the W's mass


# What the network gives for each daughter.
MIXTURE_WIDTHS = {
    "transverse": len(Guesses._fields),  # changes to the guesses' weights in px and py
    "longitudinal": len(Guesses._fields),  # and in Δy
    "offset": 3,  # to px, py and Δy
    "of_down": 1,  # y(ν) = y(lepton) ± gap. This weighs y(lepton); `neutrino`'s weight is the ±.
    "mass": 1,
}


class DaughterMomenta(NamedTuple):
    momenta: Tensor  # [events, tops, daughters, 5]
    features: Tensor  # [events, tops, width]: the tops', normalised, now that they know these


DAUGHTER_MOMENTA: TaskName[DaughterMomenta] = standard_name("daughters")


class Daughters(StandardTask):
    """Estimates the momenta of each top's b, down and up, also of those that left no object.

    `DaughterReadout` makes them from the tops and their roles, and sends no gradient into those
    estimates. Each is its own best estimate, so they need not add up to their top.

    The loss of a daughter is `2 ln(1 + d / 2) + |Δm| / 50 GeV`. Here d is the distance from the
    true one in (px, py, y, pz), each in units of its usual error. The logarithm keeps a wrong jet
    from outweighing the right ones.
    """

    term = "daughters"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(DAUGHTER_MOMENTA)
        self.daughters = DaughterReadout(config.topology.tops, config.width, name="daughters")

    def call(self, scene: Scene) -> DaughterMomenta:
        roles = scene.outputs[ROLES]
        tops = tf.stop_gradient(scene.momenta)
        probabilities = tf.stop_gradient(tf.exp(roles.log_probabilities[..., :-1]))
        return self.daughters(
            scene.tops, tops, roles.omega, roles.filled, probabilities, scene.objects
        )

    def loss(self, output: DaughterMomenta, truth: Truth) -> Tensor:
        errors = in_units_of_errors(output.momenta) - in_units_of_errors(truth.daughters)
        distance = last_axis_length(errors)
        mass_error = tf.abs(output.momenta[..., MASS] - truth.daughters[..., MASS]) / MOMENTUM_ERROR
        costs = truth.has_daughter * (2 * tf.math.log1p(distance / 2) + mass_error)
        return truth.mean(tf.reduce_sum(costs, -1))

    def columns(self, output: DaughterMomenta, outputs: Outputs) -> Columns:
        return daughter_columns(output.momenta)


@serializable
class DaughterReadout(Composite):
    """Gives each daughter as a learned mixture of four `Guesses`, all in its top's frame.

        (px, py, Δy) = Σ_g w_g guess_g + offset

    The top's features first take in the guesses, and then give the weights w and the offset. The
    rapidity has weights of its own. Before training, a daughter is its assigned object or, if it
    has none, what the assigned objects leave of the top.

    Call arguments:
        features, tops: `[events, tops, width]`, and their momenta, `[events, tops, 5]`.
        omega: each object's direction in each top's frame, `[events, tops, objects, 3]`.
        filled, probabilities: whether each object was chosen for each role, and how likely it is
            there: `[events, tops, daughters, objects]`.
    """

    def __init__(self, resonance: Resonance, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        daughters = resonance.daughters
        self.w_mass = resonance.inner_mass
        self.usual_masses = np.array([daughter.mass for daughter in daughters], np.float32)
        self.norm = Norm(name="norm")
        self.digest = MLP(2 * width, width, name="digest")
        mixture_width = len(daughters) * sum(MIXTURE_WIDTHS.values())
        self.mixture = Linear(mixture_width, constant=0.0, name="mixture")

    def call(
        self,
        features: Tensor,
        tops: Tensor,
        omega: Tensor,
        filled: Tensor,
        probabilities: Tensor,
        objects: Objects,
    ) -> DaughterMomenta:
        guesses = self._guesses(tops, omega, filled, probabilities, objects)
        has_object = tf.reduce_sum(filled, -1, keepdims=True)
        its_probability = tf.reduce_sum(filled * probabilities, -1, keepdims=True)
        # Each input of the network is scaled to a size of about 1.
        scaled_guesses = soft(tf.concat(list(guesses), 2) / GUESS_UNITS)
        top_pt = scaled_top_pt(tops[..., PT : PT + 1])
        of_daughters = map(merge_last, (scaled_guesses, has_object, 2 * its_probability))
        features += self.digest(joined(self.norm(features), top_pt, *of_daughters))

        by_daughter = split_last(
            as_float(self.mixture(self.norm(features))), len(self.usual_masses)
        )
        mixture = split_by(MIXTURE_WIDTHS, by_daughter)
        px, py, delta_y = _mixed(guesses, has_object, mixture)
        directions = moved(tops[:, :, None, DIRECTION], delta_y, px, py)
        mass = tf.abs(self.usual_masses[:, None] + MASS_STEP * mixture["mass"])
        momenta = joined(length(px, py)[..., None], directions, mass)
        return DaughterMomenta(momenta, self.norm(features))

    def _guesses(
        self, tops: Tensor, omega: Tensor, filled: Tensor, probabilities: Tensor, objects: Objects
    ) -> Guesses:
        delta_y, cos, sin = tf.unstack(omega, 3, axis=-1)
        pt = objects.pt[:, None]
        in_top_frame = tf.stack([pt * cos, pt * sin, clipped_gap(delta_y)], -1)
        assigned = filled @ in_top_frame

        lepton = assigned[:, :, DOWN : DOWN + 1, PX_PY]
        missing = objects.of_kind(Kind.MET)[:, None, None] @ in_top_frame[..., PX_PY]
        pt_dot = tf.reduce_sum(lepton * missing, -1, keepdims=True)
        pt_product = (last_axis_length(lepton) * last_axis_length(missing))[..., None]
        return Guesses(
            assigned=assigned,
            mean=probabilities @ in_top_frame,
            remainder=_remainder(tops[..., PT], assigned),
            neutrino=joined(missing, neutrino_gap(self.w_mass, pt_dot, pt_product)),
        )


def _remainder(top_pt: Tensor, assigned: Tensor) -> Tensor:
    """The top less its assigned objects, all taken as massless: `[events, tops, 1, 3]`."""
    px, py, delta_y = tf.unstack(assigned, 3, axis=-1)
    boost = tf.exp(delta_y)
    # In its own frame the top has no py and no pz, and an object has pz = pT sinh Δy.
    pz = -tf.reduce_sum(length(px, py) * (boost - 1 / boost) / 2, -1)
    px = top_pt - tf.reduce_sum(px, -1)
    py = -tf.reduce_sum(py, -1)
    sinh = pz / (length(px, py) + 20)  # the 20 GeV keep a soft remainder away from the beam
    # Not every export format has tf.asinh.
    arcsinh = tf.sign(sinh) * tf.math.log(tf.abs(sinh) + tf.sqrt(tf.square(sinh) + 1))
    return tf.stack([px, py, arcsinh], -1)[:, :, None]


def _mixed(
    guesses: Guesses, has_object: Tensor, mixture: dict[str, Tensor]
) -> tuple[Tensor, Tensor, Tensor]:
    """px, py and Δy of the daughters, each `[events, tops, daughters]`."""
    # Two of the guesses are the same for all three daughters, and are repeated for each.
    zeros = tf.zeros_like(guesses.assigned)
    for_each = guesses._replace(
        remainder=guesses.remainder + zeros, neutrino=guesses.neutrino + zeros
    )
    table = tf.stack(list(for_each), -1)  # [events, tops, daughters, 3, guesses]
    unused = 0 * has_object
    initial = Guesses(assigned=has_object, mean=unused, remainder=1 - has_object, neutrino=unused)
    initial_weights = joined(*initial)
    offset = mixture["offset"]

    weights = (initial_weights + WEIGHT_STEP * mixture["transverse"])[..., None, :]
    transverse = tf.reduce_sum(table[..., PX_PY, :] * weights, -1) + PT_STEP * offset[..., PX_PY]
    px, py = tf.unstack(transverse, 2, axis=-1)

    weights = initial_weights + WEIGHT_STEP * mixture["longitudinal"]
    delta_y = tf.reduce_sum(table[..., DELTA_Y, :] * weights, -1)
    of_down = guesses.assigned[:, :, DOWN : DOWN + 1, DELTA_Y]
    delta_y += WEIGHT_STEP * (offset[..., DELTA_Y] + mixture["of_down"][..., 0] * of_down)
    return px, py, delta_y


def daughter_columns(momenta: Tensor) -> Columns:
    """`b_pt`, `down_pt` and so on, from `[..., daughters, 5]`."""
    return {
        f"{daughter}_{name}": column
        for name, values in coordinates(momenta).items()
        for daughter, column in zip(DAUGHTERS, tf.unstack(values, axis=-1), strict=True)
    }


def in_units_of_errors(momenta: Tensor) -> Tensor:
    """px, py, y and pz of daughters, each over about its usual error."""
    pt, y, cos, sin, _ = tf.unstack(momenta, 5, axis=-1)
    pz = pt * tf.sinh(tf.clip_by_value(y, -MAX_RAPIDITY, MAX_RAPIDITY))
    scaled = [
        pt * cos / MOMENTUM_ERROR,
        pt * sin / MOMENTUM_ERROR,
        y / RAPIDITY_ERROR,
        pz / PZ_ERROR,
    ]
    return tf.stack(scaled, -1)
