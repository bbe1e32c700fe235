"""A particle's direction is (y, cos φ, sin φ) on the last axis, and is always in float32."""

from functools import reduce

import tensorflow as tf

from cpt_tf.layers.packing import Tensor

DIRECTION_WIDTH = 3
# Keeps the gradient of a length finite at zero.
EPSILON = 1e-12


def directions_of(y: Tensor, phi: Tensor) -> Tensor:
    """The directions (y, cos φ, sin φ), `[events, particles, 3]`, of ragged or padded y and φ."""
    if isinstance(y, tf.RaggedTensor):
        return y.with_flat_values(directions_of(y.flat_values, phi.flat_values))
    return tf.stack([y, tf.cos(phi), tf.sin(phi)], -1)


def length(*components: Tensor) -> Tensor:
    """The length of the vectors that have these components."""
    return tf.sqrt(reduce(tf.add, map(tf.square, components)) + EPSILON)


def last_axis_length(vectors: Tensor) -> Tensor:
    """The length of the vectors on the last axis."""
    return length(*tf.unstack(vectors, axis=-1))


def inner(first: Tensor, second: Tensor) -> Tensor:
    """The scalar product of the vectors on the last axis, as `[..., 1]`."""
    return tf.reduce_sum(first * second, -1, keepdims=True)


def unit(cos: Tensor, sin: Tensor) -> tuple[Tensor, Tensor]:
    """Normalise a vector. A null one, as between two opposite objects, becomes (1, 0)."""
    squared = tf.square(cos) + tf.square(sin)
    is_null = tf.cast(squared < EPSILON, tf.float32)
    size = tf.sqrt(squared + is_null)
    return (cos + is_null) / size, sin / size


def relative(frames: Tensor, others: Tensor) -> Tensor:
    """The direction ω_ij = (Δy, cos Δφ, sin Δφ) of each particle j in the frame of each i.

    A particle's frame is boosted along the beam to its rapidity, and turned to its azimuth.
    From `[events, i, 3]` and `[events, j, 3]`, it gives `[events, i, j, 3]`.
    """
    y, cos, sin = tf.unstack(frames[:, :, None], 3, axis=-1)
    other_y, other_cos, other_sin = tf.unstack(others[:, None], 3, axis=-1)
    delta_y = other_y - y
    cos_delta_phi = other_cos * cos + other_sin * sin
    sin_delta_phi = other_sin * cos - other_cos * sin
    return tf.stack([delta_y, cos_delta_phi, sin_delta_phi], -1)


def moved(directions: Tensor, boost: Tensor, along: Tensor, across: Tensor) -> Tensor:
    """Add `boost` to each rapidity, and turn by the angle of the vector (along, across)."""
    y, cos, sin = tf.unstack(directions, 3, axis=-1)
    along, across = unit(along, across)
    return tf.stack([y + boost, cos * along - sin * across, sin * along + cos * across], -1)


def mean_direction(weights: Tensor, directions: Tensor) -> Tensor:
    """Average `[events, j, 3]` with weights `[events, i, j]` that sum to one over j."""
    y, cos, sin = tf.unstack(tf.matmul(weights, directions), 3, axis=-1)
    return tf.stack([y, *unit(cos, sin)], -1)
