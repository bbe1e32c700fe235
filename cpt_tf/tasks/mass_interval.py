"""The 68% interval of a pair's mass."""

from typing import NamedTuple

import tensorflow as tf

from cpt_tf.layers.basic import MLP, Linear, activation, joined
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.base import Columns, Scene, StandardTask
from cpt_tf.tasks.daughters import DAUGHTER_MOMENTA
from cpt_tf.tasks.momenta.coordinates import MASS, PT, Y
from cpt_tf.tasks.names import TaskName, standard_name
from cpt_tf.tasks.observables import OBSERVABLES
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.pair import pair_momentum
from cpt_tf.tasks.records import UNCERTAINTIES
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth
from cpt_tf.tasks.uncertainties import USUAL_WIDTH, bounded_exp, quantile_cost

USUAL_RESOLUTION = 0.1


class PairWidth(NamedTuple):
    sigma: Tensor  # [events], in GeV


MASS_INTERVAL: TaskName[PairWidth] = standard_name("mass_interval")


class MassInterval(StandardTask):
    """Predicts the half-width of the 68% interval of m(tt), as `0.1 m(tt) exp(MLP(x))`.

    Here x holds both tops with their intervals, their rapidity gap, and how far the pair is above
    its threshold. The loss is `quantile_cost`, and sends no gradient back into any of those.
    """

    term = "uncertainty"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(MASS_INTERVAL)
        self.interval_of_top = Linear(config.width, name="interval_of_top")
        self.interval_of_pair = MLP(config.width, 1, starts_at_zero=True, name="interval_of_pair")

    def call(self, scene: Scene) -> PairWidth:
        outputs = scene.outputs
        tops = tf.stop_gradient(scene.momenta)
        mass = tf.stop_gradient(outputs[OBSERVABLES].mass)
        widths: Tensor = outputs[UNCERTAINTIES].widths
        of_top = joined(
            outputs[DAUGHTER_MOMENTA].features,
            2 * tf.math.log(widths / USUAL_WIDTH),
            2 * tf.math.log(tops[..., PT : PT + 1] / 150 + 0.1),
        )
        both = tf.reduce_mean(activation(self.interval_of_top(tf.stop_gradient(of_top))), 1)
        above_threshold = tf.maximum(mass - tf.reduce_sum(tops[..., MASS:], 1), 0.0)
        rapidity_gap = tf.abs(tops[:, 0, Y : Y + 1] - tops[:, 1, Y : Y + 1])
        inputs = joined(both, tf.math.log(above_threshold / 150 + 0.05), rapidity_gap - 1)
        sigma = USUAL_RESOLUTION * mass * bounded_exp(self.interval_of_pair(inputs))
        return PairWidth(sigma[:, 0])

    def loss(self, output: PairWidth, truth: Truth) -> Tensor:
        miss = truth.outputs[OBSERVABLES].mass[:, 0] - pair_momentum(truth.tops).mass
        return quantile_cost(miss, output.sigma)

    def columns(self, output: PairWidth, outputs: Outputs) -> Columns:
        return {"ttbar_mass_sigma": output.sigma}
