"""Directions (y, cos φ, sin φ) on the last axis, always in float32."""

from functools import reduce

import tensorflow as tf

from cpt_tf.layers.packing import Tensor

# Keeps the gradient of a length finite at zero.
EPSILON = 1e-12


def directions_of(y: Tensor, phi: Tensor) -> Tensor:
    """(y, cos φ, sin φ) from ragged or padded rapidities and azimuths."""
    if isinstance(y, tf.RaggedTensor):
        return y.with_flat_values(directions_of(y.flat_values, phi.flat_values))
    return tf.stack([y, tf.cos(phi), tf.sin(phi)], -1)


def length(*components: Tensor) -> Tensor:
    return tf.sqrt(reduce(tf.add, map(tf.square, components)) + EPSILON)


def unit(cos: Tensor, sin: Tensor) -> tuple[Tensor, Tensor]:
    """Normalise. A null vector, as between two opposite objects, becomes (1, 0)."""
    squared = tf.square(cos) + tf.square(sin)
    is_null = tf.cast(squared < EPSILON, tf.float32)
    size = tf.sqrt(squared + is_null)
    return (cos + is_null) / size, sin / size


def relative(frames: Tensor, others: Tensor) -> Tensor:
    """ω_ij, the direction of each of `others` seen from each frame: `[events, i, j, 3]`."""
    y, cos, sin = tf.unstack(frames[:, :, None], 3, axis=-1)
    other_y, other_cos, other_sin = tf.unstack(others[:, None], 3, axis=-1)
    parts = [other_y - y, other_cos * cos + other_sin * sin, other_sin * cos - other_cos * sin]
    return tf.stack(parts, -1)


def moved(directions: Tensor, boost: Tensor, along: Tensor, across: Tensor) -> Tensor:
    """Boost, and turn by the angle of the vector (along, across)."""
    y, cos, sin = tf.unstack(directions, 3, axis=-1)
    along, across = unit(along, across)
    return tf.stack([y + boost, cos * along - sin * across, sin * along + cos * across], -1)


def mean_direction(weights: Tensor, directions: Tensor) -> Tensor:
    """`[events, i, 3]` from weights `[events, i, j]` that sum to one over j."""
    y, cos, sin = tf.unstack(tf.matmul(weights, directions), 3, axis=-1)
    return tf.stack([y, *unit(cos, sin)], -1)
