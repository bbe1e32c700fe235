"""How far each predicted momentum is from each true one."""

from typing import NamedTuple

import tensorflow as tf

from cpt_tf.layers.geometry import length
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.settings import LossConfig

# Only shifts the loss, to keep it positive.
SMALL_SCALE = 0.02


class Errors(NamedTuple):
    """`[events, blocks, predicted, true]`."""

    pt: Tensor
    true_pt: Tensor
    along: Tensor  # cos Δφ
    across: Tensor  # sin Δφ
    y: Tensor
    phi: Tensor
    mass: Tensor

    @classmethod
    def of(cls, momenta: Tensor, true: Tensor) -> "Errors":
        """From `[events, blocks, predicted, 5]` and `[events, true, 4]`."""
        pt, y, cos, sin, mass = tf.unstack(momenta[:, :, :, None], 5, axis=-1)
        true_pt, true_y, true_phi, true_mass = tf.unstack(true[:, None, None], 4, axis=-1)
        true_cos, true_sin = tf.cos(true_phi), tf.sin(true_phi)
        along, across = cos * true_cos + sin * true_sin, sin * true_cos - cos * true_sin
        return cls(
            pt, true_pt, along, across, y - true_y, tf.atan2(across, along), mass - true_mass
        )

    @property
    def angle(self) -> Tensor:
        return length(self.y, self.phi)

    def distance(self, config: LossConfig, scales: Tensor | None) -> Tensor:
        mass = config.mass * self.mass / 5
        if config.distance == "euclidean":
            px, py = self.pt * self.along - self.true_pt, self.pt * self.across
            return length(px / 100, py / 100, config.rapidity * self.y, mass)
        pt = tf.math.log((self.pt + 5) / (self.true_pt + 5))
        parts = tf.stack([pt, config.rapidity * self.y, self.phi], -1) / config.scale
        cost = length(mass) / 2
        if scales is not None:  # Student's t in three dimensions, up to a factor
            parts /= (scales := scales[:, None, :, None])
            volume = tf.reduce_sum(tf.math.log(scales * config.scale / SMALL_SCALE), -1)
            cost += volume / (2 * (config.freedom + 3))
        return cost + tf.math.log(1 + tf.reduce_sum(tf.square(parts), -1)) / 4
