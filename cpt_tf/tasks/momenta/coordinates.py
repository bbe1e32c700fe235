"""Between pT, y, φ and mass, and the model's pT, y, cos φ, sin φ and mass, on the last axis."""

import math

import tensorflow as tf

from cpt_tf.layers.geometry import length
from cpt_tf.layers.packing import Tensor


def coordinates(momenta: Tensor) -> dict[str, Tensor]:
    pt, y, cos, sin, mass = tf.unstack(momenta, 5, axis=-1)
    return {"pt": pt, "y": y, "phi": azimuth(cos, sin), "mass": mass}


def as_predicted(momenta: Tensor) -> Tensor:
    pt, y, phi, mass = tf.unstack(momenta, 4, axis=-1)
    return tf.stack([pt, y, tf.cos(phi), tf.sin(phi), mass], -1)


def azimuth(cos: Tensor, sin: Tensor) -> Tensor:
    """atan2 of a unit vector, by the half angle: ONNX has only atan."""
    half = 2 * tf.atan(sin / (1 + tf.abs(cos)))
    return tf.where(cos >= 0, half, tf.where(sin >= 0, math.pi, -math.pi) - half)


def size(vectors: Tensor) -> Tensor:
    return length(*tf.unstack(vectors, axis=-1))
