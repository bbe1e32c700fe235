"""How many tops an event has."""

import numpy as np
import tensorflow as tf

from cpt_tf.layers.basic import MLP, as_float
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.base import Columns, Scene, StandardTask
from cpt_tf.tasks.comparison import Comparison, Figures
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.records import COUNT, MOMENTA, Counts
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth


class Count(StandardTask):
    """Classifies the pooled event by its number of tops, from one to `num_tops`.

    The loss is the cross-entropy. Of the decoder's tops, the first that many are written.
    """

    term = "count"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(COUNT)
        self.counter = MLP(config.width, config.num_tops, starts_at_zero=True, name="counter")

    def call(self, scene: Scene) -> Counts:
        return Counts(as_float(self.counter(scene.outputs[MOMENTA].pooled)))

    def loss(self, output: Counts, truth: Truth) -> Tensor:
        index = tf.cast(truth.count, tf.int32) - 1
        return tf.nn.sparse_softmax_cross_entropy_with_logits(index, output.count_logits)

    def columns(self, output: Counts, outputs: Outputs) -> Columns:
        return {"num_tops": tf.reduce_sum(tf.cast(outputs.present, tf.int32), 1)}

    def measure(self, comparison: Comparison) -> Figures:
        """The share of events whose count is right, unless the count never varies."""
        predicted = comparison.predicted_count
        true = comparison.true_count
        has_truth = true > 0
        if len(np.union1d(predicted[has_truth], true[has_truth])) <= 1:
            return {}
        return {"count_accuracy": comparison.mean(predicted == true, has_truth)}
