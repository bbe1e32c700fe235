"""The terms of the draws' loss. Each is least when the draws are distributed as the truth is."""

import numpy as np
import tensorflow as tf

from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.layers.geometry import last_axis_length
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.daughters import in_units_of_errors
from cpt_tf.tasks.momenta.coordinates import MASS, Y
from cpt_tf.tasks.observables import OF_ANGLE, OF_PAIR
from cpt_tf.tasks.pair import sign_free_observables
from cpt_tf.tasks.truth import Truth

# About the usual errors of a top: of px and py in GeV, of y, and of the mass in GeV.
MOMENTUM_ERROR = 50
RAPIDITY_ERROR = 0.35
MASS_ERROR = 10


def energy_score(draws: Tensor, truth: Tensor) -> Tensor:
    """`E‖X - truth‖ - ½ E‖X - X′‖` (Gneiting and Raftery, 2007), for two different draws X, X′.

    The first term pulls the draws towards the truth, and the second pushes them apart.
    From `[events, draws, ..., n]` and `[events, ..., n]`, it gives `[events, ...]`.
    """
    count = draws.shape[1]
    apart = tf.reduce_sum(last_axis_length(draws[:, None] - draws[:, :, None]), [1, 2])
    from_truth = tf.reduce_mean(last_axis_length(draws - truth[:, None]), 1)
    return from_truth - apart / (2 * count * (count - 1))


def each_top_score(tops: Tensor, daughters: tuple[Tensor, ...], truth: Truth) -> Tensor:
    """Of each top's momentum, of its mass and of its daughters, if those are drawn."""
    scores = energy_score(_scaled(tops), _scaled(truth.tops))
    scores += energy_score(tops[..., MASS:] / MASS_ERROR, truth.tops[..., MASS:] / MASS_ERROR)
    if daughters:
        drawn = in_units_of_errors(tf.stack(daughters, -2))
        of_daughters = energy_score(drawn, in_units_of_errors(truth.daughters))
        scores += tf.reduce_sum(truth.has_daughter * of_daughters, -1) / len(DAUGHTERS)
    return truth.mean(truth.present * scores)


def sum_of_tops_score(tops: Tensor, truth: Truth) -> Tensor:
    """Of the tops' summed px, py and y, which teaches how their errors go together."""
    drawn = tf.reduce_sum(_scaled(tops) * truth.present[:, None, :, None], 2)
    true = tf.reduce_sum(_scaled(truth.tops) * truth.present[..., None], 1)
    return energy_score(drawn, true) / truth.count


def pair_score(tops: Tensor, angles: Tensor, truth: Truth) -> Tensor:
    """Of each observable of a pair, and of the directions of `down`. The mass counts double."""
    drawn = sign_free_observables(tops, angles)
    true = sign_free_observables(truth.tops, truth.angles)
    units = np.array([OF_PAIR[name].error for name in drawn], np.float32)

    def scaled(observables: dict[str, Tensor]) -> Tensor:
        return (tf.stack(list(observables.values()), -1) / units)[..., None]

    scores = energy_score(scaled(drawn), scaled(true))
    mass, pt, y, cos_phi, cos_han = tf.unstack(scores, len(units), axis=-1)
    gap = energy_score(_rapidity_gap(tops), _rapidity_gap(truth.tops))
    gap /= OF_PAIR["delta_abs_y"].error
    directions = tf.reduce_mean(energy_score(angles, truth.angles), 1) / OF_ANGLE.error
    return mass + (pt + y + gap + truth.has_angles * (cos_phi + cos_han + directions)) / 2


def joint_mass_score(tops: Tensor, truth: Truth) -> Tensor:
    """Of the tops' mean mass, and of their distances from it.

    Scored one by one, the tops would not learn that they share a pole mass.
    """

    def mean_and_distances(masses: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        total = tf.reduce_sum(masses * present, -1, keepdims=True)
        mean = tf.math.divide_no_nan(total, tf.reduce_sum(present, -1, keepdims=True))
        return mean / MASS_ERROR, (masses - mean) * present / MASS_ERROR

    drawn_mean, drawn_distances = mean_and_distances(tops[..., MASS], truth.present[:, None])
    true_mean, true_distances = mean_and_distances(truth.tops[..., MASS], truth.present)
    return energy_score(drawn_mean, true_mean) + energy_score(drawn_distances, true_distances)


def _rapidity_gap(tops: Tensor) -> Tensor:
    """The first top's |y| less the second's, as `[..., 1]`."""
    return tf.abs(tops[..., :1, Y]) - tf.abs(tops[..., 1:, Y])


def _scaled(tops: Tensor) -> Tensor:
    """px, py and y, each over its usual error."""
    pt, y, cos, sin, _ = tf.unstack(tops, 5, axis=-1)
    return tf.stack([pt * cos / MOMENTUM_ERROR, pt * sin / MOMENTUM_ERROR, y / RAPIDITY_ERROR], -1)
