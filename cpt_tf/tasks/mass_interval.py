"""The 68% interval of a pair's mass."""

from typing import NamedTuple

import tensorflow as tf

from cpt_tf.layers.basic import MLP, Linear, activation, as_float, joined
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.daughters import Decayed
from cpt_tf.tasks.observables import Observed
from cpt_tf.tasks.outputs import Outputs, Widths
from cpt_tf.tasks.pair import pair_momentum
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth
from cpt_tf.tasks.uncertainties import quantile_cost

USUAL_RESOLUTION = 0.1


class PairWidth(NamedTuple):
    sigma: Tensor  # [events], in GeV


class MassInterval(Task):
    """Reads both tops and their intervals, and sends no gradient back into them."""

    record = PairWidth
    term = "uncertainty"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        self.interval_of_top = Linear(config.width, name="interval_of_top")
        self.interval_of_pair = MLP(config.width, 1, starts_at_zero=True, name="interval_of_pair")

    def call(self, scene: Scene) -> PairWidth:
        outputs = scene.outputs
        tops = tf.stop_gradient(scene.momenta)
        mass = tf.stop_gradient(outputs[Observed].of_pair[:, :1])
        widths: Tensor = outputs[Widths].widths
        of_top = joined(
            outputs[Decayed].features,
            2 * tf.math.log(widths / 0.2),
            2 * tf.math.log(tops[..., :1] / 150 + 0.1),
        )
        both = tf.reduce_mean(activation(self.interval_of_top(tf.stop_gradient(of_top))), 1)
        above_threshold = tf.maximum(mass - tf.reduce_sum(tops[..., 4:], 1), 0.0)
        rapidity_gap = tf.abs(tops[:, 0, 1:2] - tops[:, 1, 1:2])
        x = joined(both, tf.math.log(above_threshold / 150 + 0.05), rapidity_gap - 1)
        log_width = tf.clip_by_value(as_float(self.interval_of_pair(x)), -5.0, 5.0)
        return PairWidth((USUAL_RESOLUTION * mass * tf.exp(log_width))[:, 0])

    @staticmethod
    def loss(output: PairWidth, truth: Truth) -> Tensor:
        miss = truth.outputs[Observed].of_pair[:, 0] - pair_momentum(truth.tops)[0]
        return quantile_cost(miss, output.sigma)

    @staticmethod
    def columns(output: PairWidth, outputs: Outputs) -> Columns:
        return {"ttbar_mass_sigma": output.sigma}
