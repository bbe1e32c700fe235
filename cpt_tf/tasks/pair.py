"""The observables of a pair, in the graph. `cpt_tf.pair_observables` defines them.

Momenta are `[..., 2, 5]`: pT, y, cos φ, sin φ and mass of the two tops, in either order.
"""

import numpy as np
import tensorflow as tf

from cpt_tf.layers.geometry import length
from cpt_tf.layers.packing import Tensor

# With each top's own direction as its k, the other top's k and r are reversed, and its n is not.
FOR_COS_PHI = np.array([-1, -1, 1], np.float32)
FOR_COS_HAN = np.array([1, -1, 1], np.float32)


def pair_momentum(tops: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Mass, pT and y."""
    middle = tf.reduce_mean(tops[..., 1], -1)
    momentum, energy = _cartesian(tops, middle)
    px, py, pz = tf.unstack(tf.reduce_sum(momentum, -2), 3, axis=-1)
    energy = tf.reduce_sum(energy, [-2, -1])
    plus, minus, pt = energy + pz + 1e-3, energy - pz + 1e-3, length(px, py)
    mass = tf.sqrt(tf.maximum(plus * minus - tf.square(pt), 1.0))
    return mass, pt, middle + tf.math.log(tf.maximum(plus / minus, 1e-12)) / 2


def own_angles(tops: Tensor, downs: Tensor, centre: Tensor) -> Tensor:
    """`[..., 2, 3]`: cos θk, cos θr and cos θn, as if each of the two were the top.

    For the antitop, cos θn is the negative. `centre` is the rapidity of the frame to start from.
    """
    momentum, energy = _cartesian(tf.concat([tops, downs], -2), centre)
    pair = tuple(tf.reduce_sum(part[..., :2, :], -2, keepdims=True) for part in (momentum, energy))
    top, down = zip(
        *(tf.split(x, 2, -2) for x in _seen_from(pair, (momentum, energy))), strict=True
    )
    kx, ky, kz = tf.unstack(_unit(top[0]), 3, axis=-1)
    x, y, z = tf.unstack(_unit(_seen_from(top, down)[0]), 3, axis=-1)
    along = x * kx + y * ky + z * kz
    across = tf.where(kz < 0, -1.0, 1.0) / (length(kx, ky) + 1e-6)
    cosines = tf.stack([along, across * (z - kz * along), across * (y * kx - x * ky)], -1)
    return tf.clip_by_value(cosines, -1.0, 1.0)  # tops at rest in their pair have no axes


def laboratory_angles(tops: Tensor, downs: Tensor) -> Tensor:
    """`own_angles` as they are defined, from the laboratory. A boost turns their r and n axes."""
    return own_angles(tops, downs, tf.zeros_like(tops[..., 0, 1]))


def opening_cosines(angles: Tensor) -> tuple[Tensor, Tensor]:
    """cos φ and cos φ of Han, from `own_angles`."""
    product = angles[..., 0, :] * angles[..., 1, :]
    return tf.reduce_sum(product * FOR_COS_PHI, -1), tf.reduce_sum(product * FOR_COS_HAN, -1)


def sign_free(tops: Tensor, angles: Tensor) -> Tensor:
    """ln m, pT, y, cos φ and cos φ of Han, on the last axis."""
    mass, pt, y = pair_momentum(tops)
    return tf.stack([tf.math.log(mass), pt, y, *opening_cosines(angles)], -1)


def other(values: Tensor) -> Tensor:
    """The two tops of `[events, 2, ...]`, exchanged."""
    return tf.gather(values, [1, 0], axis=1)


def _cartesian(momenta: Tensor, centre: Tensor) -> tuple[Tensor, Tensor]:
    pt, y, azimuth, mass = tf.split(momenta, [1, 1, 2, 1], -1)
    boost = tf.exp(tf.clip_by_value(y - centre[..., None, None], -10.0, 10.0))
    half = length(pt, mass) / 2
    plus, minus = half * boost, half / boost
    return tf.concat([pt * azimuth, plus - minus], -1), plus + minus


def _seen_from(frame: tuple[Tensor, ...], seen: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
    (frame_p, frame_energy), (p, energy) = frame, seen
    mass = tf.sqrt(tf.maximum(tf.square(frame_energy) - _dot(frame_p, frame_p), 1.0))
    new_energy = (frame_energy * energy - _dot(frame_p, p)) / mass
    return p - frame_p * ((energy + new_energy) / (frame_energy + mass)), new_energy


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return tf.reduce_sum(a * b, -1, keepdims=True)


def _unit(p: Tensor) -> Tensor:
    return p / tf.sqrt(_dot(p, p) + 1e-6)
