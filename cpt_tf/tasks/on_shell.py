"""A top's decay that could have happened: its daughters add up to it, and the W has its mass.

In the top's rest frame the masses fix the b's energy. Two directions then fix the rest: that of
`down`, and that of the b. So any two directions give a physical decay, and nothing is iterated.
"""

from typing import NamedTuple

import tensorflow as tf

from cpt_tf.layers.basic import joined
from cpt_tf.layers.geometry import inner, length, moved
from cpt_tf.layers.kinematics import clipped_gap
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.momenta.coordinates import DIRECTION, MASS, PT

# A top that is too light for its daughters gives them these shares of its mass.
MOST_FOR_W = 0.9
MOST_FOR_B = 0.05
# Keeps the gradient of the sine finite.
MAX_COS = 0.9999
# In GeV. It gives a direction to a daughter at rest, and a plane to two that are parallel.
NUDGE = (1e-4, 2e-4, 3e-4)


class Moves(NamedTuple):
    """How a drawn decay differs from the estimated one, in the top's rest frame."""

    down: Tensor  # [..., 3]: added to its direction: along it, towards the b, and out of that plane
    opening: Tensor  # [..., 1], in radians: added to the angle between `down` and the b
    turn: Tensor  # [..., 1], in radians: of the b around `down`


MOVE_WIDTHS = {"down": 3, "opening": 1, "turn": 1}


def on_shell(
    tops: Tensor,
    daughters: Tensor,
    has_lepton: Tensor,
    w_mass: Tensor | float,
    b_mass: float,
    moves: Moves | None = None,
) -> Tensor:
    """The physical decay of each top that is closest to the estimated daughters.

    A lepton keeps its direction and, if the decay allows it, its energy; the b gives way. Without
    a lepton the b keeps its direction, and the W's two daughters keep the axis between them.

    Args:
        tops: `[..., 5]`: pT, y, cos φ, sin φ and mass.
        daughters: `[..., 3, 5]`: the estimates of b, down and up.
        has_lepton: `[..., 1]`: 1 where `down` is a measured lepton.
        w_mass: one number, or `[..., 1]`.
        moves: for a draw, how it departs from that closest decay.

    Returns:
        `[..., 3, 5]`, as `daughters`.
    """
    mass = tops[..., MASS:]
    w_mass = tf.minimum(w_mass, MOST_FOR_W * mass)
    b_mass = tf.minimum(b_mass, MOST_FOR_B * mass)
    w_energy = (mass**2 + w_mass**2 - b_mass**2) / (2 * mass)
    b_momentum = tf.sqrt(w_energy**2 - w_mass**2)

    b, down, up = tf.unstack(_in_rest_frame(tops, daughters), 3, axis=-2)
    down_quark = _on_axis(down - up + NUDGE, -_unit(b), w_mass, w_energy)
    down = tf.where(has_lepton > 0, down, down_quark)
    # Unit vectors along `down`, and across it towards the b.
    along = _unit(down)
    if moves is not None:
        across = _perpendicular(b, along)
        axes = tf.stack([along, across, tf.linalg.cross(along, across)], -2)
        along = _unit(along + tf.reduce_sum(moves.down[..., None] * axes, -2))
    across = _perpendicular(b, along)

    # The angle between `down` and the b decides the energy of `down`, and the other way round.
    cos_by_energy = (w_mass**2 / (2 * _size(down)) - w_energy) / b_momentum
    cos = tf.where(has_lepton > 0, cos_by_energy, inner(_unit(b), along))
    cos = tf.clip_by_value(cos, -MAX_COS, MAX_COS)
    sin = tf.sqrt(1 - cos**2)
    if moves is not None:
        cos, sin = _with_angle_added(cos, sin, moves.opening)
        across = across * tf.cos(moves.turn) + tf.linalg.cross(along, across) * tf.sin(moves.turn)

    b = b_momentum * (cos * along + sin * across)
    down = along * w_mass**2 / (2 * (w_energy + b_momentum * cos))
    masses = tf.stack([b_mass, tf.zeros_like(mass), tf.zeros_like(mass)], -2)
    return _in_laboratory(tops, tf.stack([b, down, -b - down], -2), masses)


def towards_measured(tops: Tensor, estimated: Tensor, fitted: Tensor, weights: Tensor) -> Tensor:
    """The tops, moved so that their `fitted` daughters come nearer to the `estimated` ones.

    `weights`, `[..., 3, 1]`, is the share of each daughter's gap that its top takes up.
    """
    gaps = _in_rest_frame(tops, estimated) - _in_rest_frame(tops, fitted)
    step = tf.reduce_sum(weights * gaps, -2, keepdims=True)
    return _in_laboratory(tops, step, tops[..., None, MASS:])[..., 0, :]


def _with_angle_added(cos: Tensor, sin: Tensor, angle: Tensor) -> tuple[Tensor, Tensor]:
    new_cos = cos * tf.cos(angle) - sin * tf.sin(angle)
    new_sin = sin * tf.cos(angle) + cos * tf.sin(angle)
    return new_cos, new_sin


def _on_axis(axis: Tensor, w_direction: Tensor, w_mass: Tensor, w_energy: Tensor) -> Tensor:
    """The momentum of `down` for which down - up is parallel to `axis`."""
    along = inner(axis, w_direction) * w_direction
    across = axis - along
    size = _size(along / w_energy + across / w_mass)  # in the W's rest frame, both have unit size
    return (tf.sqrt(w_energy**2 - w_mass**2) * w_direction + axis / size) / 2


def _in_rest_frame(tops: Tensor, momenta: Tensor) -> Tensor:
    """The three-momenta `[..., n, 3]` of `[..., n, 5]`, after boosts along the beam and the top."""
    top_pt, top_y, top_cos, top_sin, top_mass = tf.unstack(tops[..., None, :], 5, axis=-1)
    pt, y, cos, sin, mass = tf.unstack(momenta, 5, axis=-1)
    boost = tf.exp(clipped_gap(y - top_y))
    half_mt = length(pt, mass) / 2
    energy = half_mt * (boost + 1 / boost)
    px = pt * (cos * top_cos + sin * top_sin)
    py = pt * (sin * top_cos - cos * top_sin)
    px = (length(top_pt, top_mass) * px - top_pt * energy) / top_mass
    return tf.stack([px, py, half_mt * (boost - 1 / boost)], -1) + NUDGE


def _in_laboratory(tops: Tensor, vectors: Tensor, masses: Tensor) -> Tensor:
    """The inverse of `_in_rest_frame`, for `[..., n, 3]` with the masses `[..., n, 1]`."""
    tops = tops[..., None, :]
    top_pt = tops[..., PT]
    top_mass = tops[..., MASS]
    px, py, pz = tf.unstack(vectors, 3, axis=-1)
    mass = masses[..., 0]
    px = (length(top_pt, top_mass) * px + top_pt * length(px, py, pz, mass)) / top_mass
    transverse_mass = length(px, py, mass)
    # Written so that nothing cancels for a daughter near the beam.
    gap = tf.math.log((length(transverse_mass, pz) + tf.abs(pz)) / transverse_mass) * tf.sign(pz)
    return joined(length(px, py)[..., None], moved(tops[..., DIRECTION], gap, px, py), masses)


def _perpendicular(vector: Tensor, axis: Tensor) -> Tensor:
    """The direction of a vector's part that is at right angles to a unit axis."""
    part = _unit(vector - axis * inner(vector, axis))
    return _unit(part - axis * inner(part, axis))  # again, for vectors that were nearly parallel


def _size(vector: Tensor) -> Tensor:
    return tf.sqrt(inner(vector, vector) + 1e-20)


def _unit(vector: Tensor) -> Tensor:
    return vector / _size(vector)
