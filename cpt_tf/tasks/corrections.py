"""Apply a `Calibration` to the sigmas, the probabilities and the spread of the draws.

Each correction is a weighted sum of a few *traits* of the uncorrected predictions. It multiplies a
width by its exponential, and is added to a probability's logit. Stored calibrations hold one
coefficient for each trait, so the traits and their order are part of the models' format.
"""

import math
from collections.abc import Mapping

import numpy as np
import tensorflow as tf

from cpt_tf.layers.basic import joined
from cpt_tf.layers.packing import Tensor
from cpt_tf.support.errors import InputError
from cpt_tf.tasks.calibration import Calibration

Columns = Mapping[str, Tensor]

# A width's correction is linear between these knots.
PROBABILITY_KNOTS = (0, 1 / 3, 2 / 3, 1)
LOG_PT_KNOTS = tuple(np.linspace(math.log(45), math.log(450), 4))
LEPTON_KNOTS = (0, 1, 2)
RAPIDITY_KNOTS = (0, 1.1, 2.2)
LOG_MASS_KNOTS = tuple(np.linspace(math.log(370), math.log(1200), 4))
# The draws are moved along the top, in rapidity and across the top. Each has a correction.
SPREADS = ("spread_pt", "spread_y", "spread_phi")
# Keeps a logit finite.
SMALLEST = 1e-6


def corrected_columns(columns: Columns, calibration: Calibration | None) -> dict[str, Tensor]:
    """The columns with their sigmas and probabilities corrected. All else stays exactly."""
    corrected = dict(columns)
    if calibration is None:
        return corrected
    for name in calibration.coefficients:
        if name not in columns:
            continue
        shift = correction(name, columns, calibration)
        if name.endswith("_sigma"):
            corrected[name] = columns[name] * tf.exp(shift)
            continue
        shifted = logit(columns[name]) + shift
        if name == "top_sign_probability":  # the sign that is written stays the likelier one
            shifted = tf.maximum(shifted, 0.0)
        # What is impossible stays so, and so does NaN.
        corrected[name] = tf.where(columns[name] > 0, tf.sigmoid(shifted), columns[name])
    return corrected


def correction(name: str, columns: Columns, calibration: Calibration) -> Tensor:
    """What is added to the logarithm of a width, or to the logit of a probability."""
    its_traits = traits(name, columns)
    coefficients = calibration.coefficients[name]
    if len(coefficients) != its_traits.shape[-1]:
        raise InputError(f"The calibration of {name} is damaged. Calibrate the model again.")
    return tf.reduce_sum(its_traits * np.array(coefficients, np.float32), -1)


def traits(name: str, columns: Columns) -> Tensor:
    """What the correction of a column may depend on, on a further axis."""
    if name == "signal_probability":
        leptonic = columns["top_leptonic_probability"]  # NaN for a top that is not predicted
        leptons = tf.reduce_sum(tf.where(leptonic > 0, leptonic, 0.0), 1)
        channels = tf.unstack(_knot_weights(leptons, LEPTON_KNOTS), axis=-1)
        return joined(*(_beta_traits(columns[name]) * share[:, None] for share in channels))
    if name == "top_mass_sigma":  # an event's tops share it
        return tf.ones_like(columns[name])[..., None]
    if name == "top_sign_probability":  # zero where both signs are equally likely
        sureness = logit(columns[name])
        return tf.stack([sureness / 2, tf.tanh(sureness / 2)], -1)
    if name == "ttbar_mass_sigma":
        return _pair_traits(columns)
    particle = "top" if name in SPREADS else name.partition("_")[0]
    if name.endswith("_probability"):
        return _in_each_channel(_beta_traits(columns[name]), particle, columns)
    return _particle_traits(particle, columns)


def logit(probability: Tensor) -> Tensor:
    return tf.math.log((probability + SMALLEST) / (1 - probability + SMALLEST))


def _beta_traits(probability: Tensor) -> Tensor:
    """The traits of a beta calibration (Kull, Silva Filho and Flach, 2017)."""
    logs = [tf.math.log(x + 0.01) for x in (probability, 1 - probability)]
    return tf.stack([tf.ones_like(probability), *logs], -1)


def _particle_traits(particle: str, columns: Columns) -> Tensor:
    """A constant, and a function each of the pT, |y| and the assignment's probability."""
    pt = columns[f"{particle}_pt"]
    parts = [
        tf.ones_like(pt)[..., None],
        _knot_weights(tf.math.log(pt + 1), LOG_PT_KNOTS),
        _knot_weights(tf.abs(columns[f"{particle}_y"]), RAPIDITY_KNOTS),
    ]
    probability = columns.get(f"{particle}_assignment_probability")
    if probability is not None:
        parts.append(
            _in_each_channel(_knot_weights(probability, PROBABILITY_KNOTS), particle, columns)
        )
    return joined(*parts)


def _pair_traits(columns: Columns) -> Tensor:
    """A constant, a function of m(tt), and the mean of the tops' traits."""
    mass = columns["ttbar_mass"]
    return joined(
        tf.ones_like(mass)[..., None],
        _knot_weights(tf.math.log(mass), LOG_MASS_KNOTS),
        # Without the constant of each top.
        tf.reduce_mean(_particle_traits("top", columns)[..., 1:], 1),
    )


def _in_each_channel(shared: Tensor, particle: str, columns: Columns) -> Tensor:
    """Leptonic and hadronic tops get a correction each."""
    leptonic = columns.get(f"{particle}_leptonic_probability")
    if leptonic is None:
        return shared
    return joined(shared * leptonic[..., None], shared * (1 - leptonic[..., None]))


def _knot_weights(values: Tensor, knots: tuple[float, ...]) -> Tensor:
    """The weight of each of some evenly spaced knots in a linear interpolation."""
    values = tf.clip_by_value(values, float(knots[0]), float(knots[-1]))
    distance = tf.abs(values[..., None] - np.array(knots, np.float32)) / float(knots[1] - knots[0])
    return tf.maximum(1 - distance, 0.0)
