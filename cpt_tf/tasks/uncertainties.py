"""The 68% interval of each top's pT, y and φ."""

from typing import Any

import numpy as np
import tensorflow as tf

from cpt_tf.events.resolution import ONE_SIGMA, VARIABLES
from cpt_tf.layers.basic import MLP, Norm, as_float, joined
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.momenta.distance import Errors
from cpt_tf.tasks.outputs import Outputs, Widths
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth


class Uncertainties(Task):
    record, term = Widths, "uncertainty"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        self.norm = Norm(name="norm")
        self.widths = MLP(config.width, 3, True, name="widths")
        self.scales = MLP(config.width, 3, True, name="scales")

    def call(self, scene: Scene) -> Widths:
        return self.of(scene.tops, scene.momenta)

    def of(self, features: Tensor, momenta: Tensor) -> Widths:
        x = joined(self.norm(features), tf.math.log(tf.stop_gradient(momenta[..., :1]) + 5) - 5)
        widths, scales = (
            tf.exp(tf.clip_by_value(as_float(head(x)), -5.0, 5.0))
            for head in (self.widths, self.scales)
        )
        return Widths(0.2 * widths, scales)

    @staticmethod
    def loss(output: Widths, truth: Truth) -> Tensor:
        if output.widths is None:
            return tf.zeros_like(truth.count)
        costs = interval_costs(truth.pairing.errors, output.widths)
        # Paired by ΔR, as resolutions are, so that the intervals cover what is measured.
        return truth.mean(tf.reduce_sum(truth.pairing.by_angle * costs, 2))

    @staticmethod
    def columns(output: Widths, outputs: Outputs) -> Columns:
        return {} if output.widths is None else sigmas("top", output.widths, outputs.momenta)

    @staticmethod
    def measure(comparison: Any) -> dict[str, Any]:
        found = {
            name: coverage(comparison, comparison.covered, group)
            for name, group in comparison.groups.items()
            if name not in ("confident", "intrinsic") and np.isfinite(comparison.sigma[group]).all()
        }
        return {"coverage": found}


def coverage(comparison: Any, covered: np.ndarray, where: np.ndarray) -> dict[str, Any]:
    return {name: comparison.mean(covered[..., i], where) for i, name in enumerate(VARIABLES)}


def sigmas(name: str, widths: Tensor, momenta: Tensor) -> Columns:
    pt, y, phi = tf.unstack(widths, 3, axis=-1)
    values = {"pt": pt * momenta[..., 0], "y": y, "phi": phi}
    return {f"{name}_{coordinate}_sigma": x for coordinate, x in values.items()}


def interval_costs(errors: Errors, widths: Tensor) -> Tensor:
    """`[events, predicted, true]`."""
    return tf.reduce_mean(quantile_cost(relative_misses(errors), widths[:, :, None]), -1)


def relative_misses(errors: Errors) -> Tensor:
    """What the widths are the 68% quantiles of: `[events, predicted, true, 3]`."""
    return tf.stack([1 - errors.true_pt / (errors.pt + 1e-3), errors.y, errors.phi], -1)[:, -1]


def quantile_cost(miss: Tensor, width: Tensor) -> Tensor:
    """The pinball loss in ln |miss|, least where the width is the 68% quantile of the miss."""
    excess = tf.math.log((tf.stop_gradient(tf.abs(miss)) + 1e-6) / width)
    return tf.maximum(ONE_SIGMA * excess, (ONE_SIGMA - 1) * excess)
