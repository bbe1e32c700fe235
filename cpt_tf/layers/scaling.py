"""Turn momenta and masses in GeV into numbers of about size 1, which a network learns best from.

Such scales and offsets also stand wherever a layer lists its inputs. None of them is a physical
constant, but stored weights have learnt them, so they must stay.
"""

import tensorflow as tf

from cpt_tf.layers.packing import Tensor

# In GeV. It is added to a pT before the logarithm is taken, which keeps that finite.
PT_OFFSET = 5
# Jets lose some energy, so they put a resonance's m² at about this share of the true one.
PEAK_POSITION = 0.96


def log_pt(pt: Tensor) -> Tensor:
    return tf.math.log(pt + PT_OFFSET)


def scaled_object_pt(pt: Tensor) -> Tensor:
    """Logarithmic, and zero at about 50 GeV."""
    return log_pt(pt) - 4


def scaled_top_pt(pt: Tensor) -> Tensor:
    """Logarithmic, and zero at about 140 GeV."""
    return log_pt(pt) - 5


def scaled_mass(mass: Tensor, expected: float) -> Tensor:
    """1 at the expected mass, and linear up to twice that."""
    return tf.minimum(mass / expected, 2.0) * 4 - 3


def peak(squared: Tensor, mass: float) -> Tensor:
    """How well an m² fits a resonance: 1 at just under its mass, and ½ about 12% off."""
    half_width = mass**2 / 4
    return half_width**2 / (tf.square(squared - PEAK_POSITION * mass**2) + half_width**2)


def soft(x: Tensor) -> Tensor:
    """Linear near zero and a square root far from it, to tame the tails."""
    return x / tf.sqrt(1 + tf.abs(x))
