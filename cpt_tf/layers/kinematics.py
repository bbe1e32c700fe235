"""Sums and masses of the objects' four-momenta, in GeV.

`omega` is ω_ij from `geometry.relative`: each object's direction in the frame of each particle i.
"""

from typing import NamedTuple

import tensorflow as tf

from cpt_tf.events.kinds import Kind
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor

# e^Δy stays far inside float32, and no detector is this long.
MAX_RAPIDITY_GAP = 10.0
LEAST_MASS = 5


class MomentumSum(NamedTuple):
    """A sum of four-momenta in the frame of each particle i. Each field is `[events, i]`."""

    px: Tensor
    py: Tensor
    y: Tensor
    squared_mass: Tensor


def summed(objects: Objects, weights: Tensor, omega: Tensor) -> MomentumSum:
    """Σ_j w_ij p_j in the frame of each i, for the weights `[events, i, objects]`.

    Missing momentum has no rapidity of its own, so it adds to px, py and the mass only.
    """
    delta_y, cos, sin = tf.unstack(omega, 3, axis=-1)
    is_missing = objects.of_kind(Kind.MET)[:, None]
    pt = weights * objects.pt[:, None]
    mt = weights * objects.transverse_mass[:, None]
    px = tf.reduce_sum(pt * cos, -1)
    py = tf.reduce_sum(pt * sin, -1)
    boost = tf.exp(clipped_gap(delta_y))
    visible_mt = mt * (1 - is_missing)
    # Light-cone momenta E ± pz; the added GeV keeps an empty sum at rest.
    plus = tf.reduce_sum(visible_mt * boost, -1) + 1
    minus = tf.reduce_sum(visible_mt / boost, -1) + 1
    total_mt = tf.sqrt(plus * minus) + tf.reduce_sum(mt * is_missing, -1)
    squared = tf.square(total_mt) - tf.square(px) - tf.square(py)
    return MomentumSum(px, py, tf.math.log(plus / minus) / 2, tf.maximum(squared, 0.0))


def pair_products(objects: Objects, omega: Tensor) -> Tensor:
    """`2 p_i · p_j = 2 (mT_i mT_j cosh Δy - pT_i pT_j cos Δφ)`, as `[events, i, j]`."""
    delta_y, cos, _ = tf.unstack(omega, 3, axis=-1)
    has_rapidity = 1 - objects.of_kind(Kind.MET)
    # With no rapidity gap, the mass of a pair with missing momentum is its transverse mass.
    energies = outer(objects.transverse_mass) * cosh(delta_y * outer(has_rapidity))
    return 2 * tf.maximum(energies - outer(objects.pt) * cos, 0.0)


def squared_mass_of(members: Tensor, products: Tensor) -> Tensor:
    """m² of each group of objects that `members`, `[events, groups, objects]`, marks with 1.

    `products` is from `pair_products`, in which an object's product with itself is 2 m².
    """
    return tf.maximum(tf.reduce_sum((members @ products) * members, -1) / 2, 0.0)


def smooth_mass(squared: Tensor) -> Tensor:
    """The root of m², rounded off at `LEAST_MASS`, since its slope is infinite at zero."""
    return tf.sqrt(squared + LEAST_MASS**2)


def neutrino_gap(w_mass: float, pt_dot: Tensor, pt_product: Tensor) -> Tensor:
    """The |Δy| between a lepton and a neutrino for which the two have the W's mass.

        cosh Δy = (m_W² / 2 + pT(l) · pT(ν)) / (|pT(l)| |pT(ν)|)

    Where their transverse mass is above the W's there is no solution, and the gap is about 0.

    Args:
        pt_dot: the scalar product of their transverse momenta.
        pt_product: the product of the sizes of those.
    """
    cosh_gap = (w_mass**2 / 2 + pt_dot) / (pt_product + 100)  # finite also if one is absent
    excess = tf.maximum(cosh_gap - 1, 0.0)
    # This is arccosh, with an offset that rounds off its infinite slope at 1.
    return tf.math.log(1 + excess + tf.sqrt(excess * (excess + 2) + 0.01))


def outer(values: Tensor) -> Tensor:
    """Each event's products of two values: from `[events, i]` to `[events, i, j]`."""
    return values[:, :, None] * values[:, None]


def clipped_gap(delta_y: Tensor) -> Tensor:
    return tf.clip_by_value(delta_y, -MAX_RAPIDITY_GAP, MAX_RAPIDITY_GAP)


def cosh(delta_y: Tensor) -> Tensor:
    boost = tf.exp(clipped_gap(delta_y))
    return (boost + 1 / boost) / 2
