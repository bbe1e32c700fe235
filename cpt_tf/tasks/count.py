"""How many tops an event has."""

from typing import Any

import numpy as np
import tensorflow as tf

from cpt_tf.layers.basic import MLP, as_float
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.outputs import Counts, Outputs, Tops
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth


class Count(Task):
    record, term = Counts, "count"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        self.counter = MLP(config.width, config.num_tops, True, name="counter")

    def call(self, scene: Scene) -> Counts:
        return Counts(as_float(self.counter(scene.outputs[Tops].pooled)))

    @staticmethod
    def loss(output: Counts, truth: Truth) -> Tensor:
        place = tf.cast(truth.count, tf.int32) - 1
        return tf.nn.sparse_softmax_cross_entropy_with_logits(place, output.count_logits)

    @staticmethod
    def columns(output: Counts, outputs: Outputs) -> Columns:
        return {"num_tops": tf.reduce_sum(tf.cast(outputs.present, tf.int32), 1)}

    @staticmethod
    def measure(comparison: Any) -> dict[str, Any]:
        found, true = comparison.predicted_count, comparison.true_count
        varies = len(np.union1d(found[true > 0], true[true > 0])) > 1
        return {"count_accuracy": comparison.mean(found == true, true > 0)} if varies else {}
