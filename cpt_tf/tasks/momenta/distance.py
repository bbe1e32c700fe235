"""How far each predicted momentum is from each true one."""

from typing import NamedTuple

import tensorflow as tf

from cpt_tf.layers.geometry import length
from cpt_tf.layers.packing import Tensor
from cpt_tf.layers.scaling import PT_OFFSET
from cpt_tf.tasks.settings import LossConfig

# The paper's units, in GeV.
PT_UNIT = 100
MASS_UNIT = 5
DIMENSIONS = 3  # ln pT, y and φ
# Only shifts the loss, to keep it positive.
SMALL_SCALE = 0.02


class Errors(NamedTuple):
    """Predicted minus true, for each way to pair: `[events, blocks, predicted, true]`."""

    pt: Tensor
    true_pt: Tensor
    cos_delta_phi: Tensor
    sin_delta_phi: Tensor
    delta_y: Tensor
    delta_phi: Tensor
    delta_mass: Tensor

    @classmethod
    def of(cls, momenta: Tensor, true: Tensor) -> "Errors":
        """From `[events, blocks, predicted, 5]`, and pT, y, φ and mass in `[events, true, 4]`."""
        pt, y, cos, sin, mass = tf.unstack(momenta[:, :, :, None], 5, axis=-1)
        true_pt, true_y, true_phi, true_mass = tf.unstack(true[:, None, None], 4, axis=-1)
        true_cos = tf.cos(true_phi)
        true_sin = tf.sin(true_phi)
        cos_delta_phi = cos * true_cos + sin * true_sin
        sin_delta_phi = sin * true_cos - cos * true_sin
        return cls(
            pt=pt,
            true_pt=true_pt,
            cos_delta_phi=cos_delta_phi,
            sin_delta_phi=sin_delta_phi,
            delta_y=y - true_y,
            delta_phi=tf.atan2(sin_delta_phi, cos_delta_phi),
            delta_mass=mass - true_mass,
        )

    @property
    def angle(self) -> Tensor:
        """ΔR."""
        return length(self.delta_y, self.delta_phi)

    def distance(self, config: LossConfig, scales: Tensor | None) -> Tensor:
        """What each error costs. `scales`, `[events, predicted, 3]`, are from `Uncertainties`."""
        mass_error = config.mass * self.delta_mass / MASS_UNIT
        if config.distance == "euclidean":
            return self._euclidean(config, mass_error)
        return self._student(config, mass_error, scales)

    def _euclidean(self, config: LossConfig, mass_error: Tensor) -> Tensor:
        """The paper's ‖(Δpx / 100, Δpy / 100, Δy, Δm / 5)‖, with x along the true top."""
        delta_px = self.pt * self.cos_delta_phi - self.true_pt
        delta_py = self.pt * self.sin_delta_phi
        return length(
            delta_px / PT_UNIT, delta_py / PT_UNIT, config.rapidity * self.delta_y, mass_error
        )

    def _student(self, config: LossConfig, mass_error: Tensor, scales: Tensor | None) -> Tensor:
        """-ln of Student's t in three dimensions, up to a factor, and the mass's absolute error.

        With the pulls z = (Δ ln pT, Δy, Δφ) / s and ν degrees of freedom, the first is
        `ln(1 + ‖z‖²) / 4 + Σ ln s / (2 (ν + 3))`.
        """
        delta_log_pt = tf.math.log((self.pt + PT_OFFSET) / (self.true_pt + PT_OFFSET))
        errors = tf.stack([delta_log_pt, config.rapidity * self.delta_y, self.delta_phi], -1)
        pulls = errors / config.scale
        cost = length(mass_error) / 2
        if scales is not None:
            scales = scales[:, None, :, None]
            pulls /= scales
            log_volume = tf.reduce_sum(tf.math.log(scales * config.scale / SMALL_SCALE), -1)
            cost += log_volume / (2 * (config.freedom + DIMENSIONS))
        return cost + tf.math.log(1 + tf.reduce_sum(tf.square(pulls), -1)) / 4
