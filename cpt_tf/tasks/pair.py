"""The observables of a pair of tops, in the graph. `cpt_tf.pair_observables` defines them.

Momenta are `[..., 2, 5]`: pT, y, cos φ, sin φ and mass of the two tops, in either order.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.layers.basic import split_by
from cpt_tf.layers.geometry import inner, length
from cpt_tf.layers.kinematics import clipped_gap
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.momenta.coordinates import Y

# With each top's own direction as its k, the other top's k and r are reversed, and its n is not.
FOR_COS_PHI = np.array([-1, -1, 1], np.float32)
FOR_COS_HAN = np.array([1, -1, 1], np.float32)
MOMENTUM_WIDTHS = {"pt": 1, "y": 1, "cos_and_sin": 2, "mass": 1}


class PairMomentum(NamedTuple):
    mass: Tensor
    pt: Tensor
    y: Tensor


class FourVectors(NamedTuple):
    momentum: Tensor  # [..., particles, 3]: px, py, pz
    energy: Tensor  # [..., particles, 1]

    def halves(self) -> tuple["FourVectors", "FourVectors"]:
        """The first half of the particles, and the second."""
        momenta = tf.split(self.momentum, 2, -2)
        energies = tf.split(self.energy, 2, -2)
        return FourVectors(momenta[0], energies[0]), FourVectors(momenta[1], energies[1])

    def in_rest_frame_of(self, frame: "FourVectors") -> "FourVectors":
        squared = tf.square(frame.energy) - inner(frame.momentum, frame.momentum)
        mass = tf.sqrt(tf.maximum(squared, 1.0))
        energy = (frame.energy * self.energy - inner(frame.momentum, self.momentum)) / mass
        shift = frame.momentum * ((self.energy + energy) / (frame.energy + mass))
        return FourVectors(self.momentum - shift, energy)


def pair_momentum(tops: Tensor) -> PairMomentum:
    """The sum of the two tops."""
    middle = tf.reduce_mean(tops[..., Y], -1)  # in this frame, rounding does the least harm
    vectors = _four_vectors(tops, middle)
    px, py, pz = tf.unstack(tf.reduce_sum(vectors.momentum, -2), 3, axis=-1)
    energy = tf.reduce_sum(vectors.energy, [-2, -1])
    # Light-cone momenta, kept positive.
    plus = energy + pz + 1e-3
    minus = energy - pz + 1e-3
    pt = length(px, py)
    mass = tf.sqrt(tf.maximum(plus * minus - tf.square(pt), 1.0))
    return PairMomentum(mass, pt, y=middle + tf.math.log(tf.maximum(plus / minus, 1e-12)) / 2)


def own_angles(tops: Tensor, downs: Tensor, frame_y: Tensor) -> Tensor:
    """cos θk, cos θr and cos θn, `[..., 2, 3]`, as if each of the two were the top.

    They are the direction of `down` in its top's rest frame, reached through the pair's. The axis k
    is that top's direction in the pair's frame, r lies in its plane with the beam, and n is normal
    to that plane. For the antitop, the usual cos θn is the negative of this one.

    Args:
        frame_y: the rapidity of the frame to start from.
    """
    vectors = _four_vectors(tf.concat([tops, downs], -2), frame_y)
    pair = FourVectors(*(tf.reduce_sum(part[..., :2, :], -2, keepdims=True) for part in vectors))
    top, down = vectors.in_rest_frame_of(pair).halves()
    kx, ky, kz = tf.unstack(_direction(top), 3, axis=-1)
    x, y, z = tf.unstack(_direction(down.in_rest_frame_of(top)), 3, axis=-1)
    cos_k = x * kx + y * ky + z * kz
    # sign(cos Θ) / sin Θ, for the top's angle Θ to the beam.
    factor = tf.where(kz < 0, -1.0, 1.0) / (length(kx, ky) + 1e-6)
    cosines = tf.stack([cos_k, factor * (z - kz * cos_k), factor * (y * kx - x * ky)], -1)
    return tf.clip_by_value(cosines, -1.0, 1.0)  # tops at rest in their pair have no axes


def laboratory_angles(tops: Tensor, downs: Tensor) -> Tensor:
    """`own_angles` as they are defined, from the laboratory. A boost turns their r and n axes."""
    return own_angles(tops, downs, tf.zeros_like(tops[..., 0, Y]))


def to_pair_axes(sign: Tensor) -> Tensor:
    """The factors (1, 1, sign) between a top's `own_angles` and those on the pair's axes."""
    return tf.stack([tf.ones_like(sign), tf.ones_like(sign), sign], -1)


def opening_cosines(angles: Tensor) -> tuple[Tensor, Tensor]:
    """`cos_phi` and `cos_han`, from `own_angles`.

    The first is the cosine between the two `down`, and the second the same with one's k reversed.
    """
    product = angles[..., 0, :] * angles[..., 1, :]
    return tf.reduce_sum(product * FOR_COS_PHI, -1), tf.reduce_sum(product * FOR_COS_HAN, -1)


def sign_free_observables(tops: Tensor, angles: Tensor) -> dict[str, Tensor]:
    """Those that need no signs, by their columns' names. The mass is given as its logarithm."""
    pair = pair_momentum(tops)
    log_mass = tf.math.log(pair.mass)
    cos_phi, cos_han = opening_cosines(angles)
    return {
        "ttbar_mass": log_mass,
        "ttbar_pt": pair.pt,
        "ttbar_y": pair.y,
        "cos_phi": cos_phi,
        "cos_han": cos_han,
    }


def exchanged(values: Tensor, axis: int = 1) -> Tensor:
    """The values with the two tops on this axis exchanged."""
    return tf.gather(values, [1, 0], axis=axis)


def _four_vectors(momenta: Tensor, frame_y: Tensor) -> FourVectors:
    """Cartesian ones, in the frame that is boosted along the beam to this rapidity."""
    parts = split_by(MOMENTUM_WIDTHS, momenta)
    boost = tf.exp(clipped_gap(parts["y"] - frame_y[..., None, None]))
    half_mt = length(parts["pt"], parts["mass"]) / 2
    plus = half_mt * boost
    minus = half_mt / boost
    momentum = tf.concat([parts["pt"] * parts["cos_and_sin"], plus - minus], -1)
    return FourVectors(momentum, energy=plus + minus)


def _direction(vectors: FourVectors) -> Tensor:
    return vectors.momentum / tf.sqrt(inner(vectors.momentum, vectors.momentum) + 1e-6)
