"""The 68% interval of each top's pT, y and φ."""

import numpy as np
import tensorflow as tf

from cpt_tf.events.resolution import ONE_SIGMA, VARIABLES
from cpt_tf.layers.basic import MLP, Norm, as_float, joined
from cpt_tf.layers.packing import Tensor
from cpt_tf.layers.scaling import scaled_top_pt
from cpt_tf.tasks.base import Columns, Scene, StandardTask
from cpt_tf.tasks.comparison import Comparison, Figures
from cpt_tf.tasks.momenta.coordinates import PT
from cpt_tf.tasks.momenta.distance import Errors
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.records import UNCERTAINTIES, Widths
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

# Of pT, as a share, and of y and φ. Each width starts here.
USUAL_WIDTH = 0.2
MAX_LOG_FACTOR = 5.0


class Uncertainties(StandardTask):
    """Predicts how far each top's pT, y and φ may be off, from that top's features and pT.

    It gives two things, each `[events, tops, 3]`:

    - `widths = 0.2 exp(MLP(x))` are the sigmas that are written. `quantile_cost` teaches them to
      be the 68% quantiles of |ΔpT| / pT, |Δy| and |Δφ|.
    - `scales = exp(MLP(x))` widen the loss of the momenta, so that a top which cannot be known
      counts for less. That loss teaches them.
    """

    term = "uncertainty"

    def __init__(self, config: ModelConfig, name: str = UNCERTAINTIES) -> None:
        super().__init__(name)
        self.norm = Norm(name="norm")
        self.widths = MLP(config.width, len(VARIABLES), starts_at_zero=True, name="widths")
        self.scales = MLP(config.width, len(VARIABLES), starts_at_zero=True, name="scales")

    def call(self, scene: Scene) -> Widths:
        return self.estimate(scene.tops, scene.momenta)

    def estimate(self, features: Tensor, momenta: Tensor) -> Widths:
        """For particles with the features `[events, n, width]` and the momenta `[events, n, 5]`."""
        pt = tf.stop_gradient(momenta[..., PT : PT + 1])
        inputs = joined(self.norm(features), scaled_top_pt(pt))
        widths = USUAL_WIDTH * bounded_exp(self.widths(inputs))
        return Widths(widths, scales=bounded_exp(self.scales(inputs)))

    def loss(self, output: Widths, truth: Truth) -> Tensor:
        if output.widths is None:
            return tf.zeros_like(truth.count)
        costs = interval_costs(truth.pairing.errors, output.widths)
        # Paired by ΔR, as resolutions are, so that the intervals cover what is measured.
        return truth.mean(tf.reduce_sum(truth.pairing.by_angle * costs, 2))

    def columns(self, output: Widths, outputs: Outputs) -> Columns:
        if output.widths is None:
            return {}
        return sigma_columns("top", output.widths, outputs.momenta)

    def measure(self, comparison: Comparison) -> Figures:
        by_group = {
            name: coverage(comparison, comparison.covered, group)
            for name, group in comparison.groups.items()
            if name not in ("confident", "intrinsic") and np.isfinite(comparison.sigma[group]).all()
        }
        return {"coverage": by_group}


def bounded_exp(log_factor: Tensor) -> Tensor:
    return tf.exp(tf.clip_by_value(as_float(log_factor), -MAX_LOG_FACTOR, MAX_LOG_FACTOR))


def coverage(comparison: Comparison, covered: np.ndarray, where: np.ndarray) -> Figures:
    """The share of the particles in the mask `where` whose true pT, y and φ lie within 1σ."""
    return {
        name: comparison.mean(covered[..., index], where) for index, name in enumerate(VARIABLES)
    }


def sigma_columns(particle: str, widths: Tensor, momenta: Tensor) -> Columns:
    """Columns such as `top_pt_sigma`, which is in GeV."""
    relative_pt, y, phi = tf.unstack(widths, len(VARIABLES), axis=-1)
    return {
        f"{particle}_pt_sigma": relative_pt * momenta[..., PT],
        f"{particle}_y_sigma": y,
        f"{particle}_phi_sigma": phi,
    }


def interval_costs(errors: Errors, widths: Tensor) -> Tensor:
    """The mean cost of the three widths, for each way to pair: `[events, predicted, true]`."""
    return tf.reduce_mean(quantile_cost(relative_misses(errors), widths[:, :, None]), -1)


def relative_misses(errors: Errors) -> Tensor:
    """The last block's ΔpT / predicted pT, Δy and Δφ: `[events, predicted, true, 3]`."""
    relative_pt = 1 - errors.true_pt / (errors.pt + 1e-3)
    return tf.stack([relative_pt, errors.delta_y, errors.delta_phi], -1)[:, -1]


def quantile_cost(miss: Tensor, width: Tensor) -> Tensor:
    """The pinball loss in ln |miss|, which is least where the width is its 68% quantile.

    With `r = ln(|miss| / width)`, it is `0.68 r` for a miss outside the width and `-0.32 r` for one
    inside. No gradient reaches the estimate that has missed.
    """
    excess = tf.math.log((tf.stop_gradient(tf.abs(miss)) + 1e-6) / width)
    return tf.maximum(ONE_SIGMA * excess, (ONE_SIGMA - 1) * excess)
