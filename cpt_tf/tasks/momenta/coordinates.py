"""A model's momenta are (pT, y, cos φ, sin φ, mass) on the last axis. Files have φ itself."""

import math

import tensorflow as tf

from cpt_tf.layers.packing import Tensor

# Indices on that axis.
PT = 0
Y = 1
DIRECTION = slice(1, 4)  # y, cos φ and sin φ
MASS = 4


def coordinates(momenta: Tensor) -> dict[str, Tensor]:
    """`pt`, `y`, `phi` and `mass` of a model's momenta."""
    pt, y, cos, sin, mass = tf.unstack(momenta, 5, axis=-1)
    return {"pt": pt, "y": y, "phi": azimuth(cos, sin), "mass": mass}


def as_predicted(momenta: Tensor) -> Tensor:
    """From (pT, y, φ, mass) on the last axis to a model's momenta."""
    pt, y, phi, mass = tf.unstack(momenta, 4, axis=-1)
    return tf.stack([pt, y, tf.cos(phi), tf.sin(phi), mass], -1)


def azimuth(cos: Tensor, sin: Tensor) -> Tensor:
    """atan2 of a unit vector, by the half angle: ONNX has only atan."""
    folded = 2 * tf.atan(sin / (1 + tf.abs(cos)))  # mirrored into |φ| ≤ π / 2
    return tf.where(cos >= 0, folded, tf.where(sin >= 0, math.pi, -math.pi) - folded)
