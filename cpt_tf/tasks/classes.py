"""Which class of process an event belongs to."""

from collections.abc import Mapping

import numpy as np
import tensorflow as tf

from cpt_tf.events.classes import CLASS, area_under_curve, equalised
from cpt_tf.events.columns import Column, Per
from cpt_tf.layers.basic import MLP, Linear, Norm, activation, as_float, joined, split_by
from cpt_tf.layers.packing import Tensor
from cpt_tf.layers.scaling import soft
from cpt_tf.tasks.assignment.task import ASSIGNMENT
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.boson import boson_outputs
from cpt_tf.tasks.comparison import Figures, Predictions
from cpt_tf.tasks.momenta.coordinates import MASS, PT
from cpt_tf.tasks.observables import OBSERVABLES, PAIR_WIDTHS
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

CLASSIFIER = "classes"


class Classifier(Task):
    """Tells classes of events apart by what the reconstruction has found.

    It pools the features of the objects, of their pairs and of the tops, and adds the few numbers
    that an analysis would start from. An MLP turns those into logits, `[events, classes]`. The loss
    is their cross-entropy, and sends no gradient back into the reconstruction.
    """

    labels = (CLASS,)

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(CLASSIFIER)
        self.names = config.classes
        width = config.class_width
        self.norm = Norm(name="norm")
        self.of_object = Linear(width, name="of_object")
        self.of_top = Linear(width, name="of_top")
        self.of_pair = None if config.features == "paper" else Linear(width, name="of_pair")
        self.head = MLP(2 * width, len(self.names), starts_at_zero=True, name="head")

    def call(self, scene: Scene) -> Tensor:
        is_real = as_float(scene.objects.mask)[..., None]
        top_pt = _scaled_log(scene.momenta[..., PT : PT + 1])
        objects = as_float(self.of_object(tf.stop_gradient(scene.features)))
        tops = self.of_top(tf.stop_gradient(joined(self.norm(scene.tops), 3 * top_pt)))
        pooled = [
            tf.reduce_sum(is_real * activation(objects), 1) / 4,
            tf.reduce_mean(activation(tops), 1),
        ]
        if self.of_pair is not None and scene.pairs is not None:
            pairs = as_float(self.of_pair(tf.stop_gradient(scene.pairs)))
            pairs = activation(pairs + objects[:, None] + objects[:, :, None])
            both_real = is_real[:, None] * is_real[:, :, None]
            pooled.append(tf.reduce_sum(both_real * pairs, [1, 2]) / 50)
        summary = map(tf.stop_gradient, self._summary(scene.outputs))
        return as_float(self.head(joined(*pooled, *summary)))

    def loss(self, output: Tensor, truth: Truth) -> Tensor:
        label = tf.cast(truth.labels[CLASS], tf.int32)
        return tf.nn.sparse_softmax_cross_entropy_with_logits(label, output)

    def columns(self, output: Tensor, outputs: Outputs) -> Columns:
        probabilities = tf.unstack(tf.nn.softmax(output), axis=-1)
        return {
            f"class_probability_{name}": probability
            for name, probability in zip(self.names, probabilities, strict=True)
        }

    def declare_column(self, name: str, per: Per, dtype: str) -> Column:
        """A probability has no unit, even that of a class named `mass`."""
        return Column(name, per, dtype)

    def measure(self, comparison: Predictions) -> Mapping[str, Figures]:
        """The AUC of each class against the rest, and how often it is taken for each class."""
        label = comparison.labels[CLASS]
        scores = np.array([comparison.columns[f"class_probability_{name}"] for name in self.names])
        likeliest = scores.argmax(0)

        def auc(index: int) -> Figures:
            is_of_class = label == index

            def statistic(weight: np.ndarray) -> float:
                return area_under_curve(scores[index], is_of_class, equalised(weight, label))

            return comparison.figure(statistic, int(is_of_class.sum()))

        def confusion(true_index: int) -> Figures:
            return {
                name: comparison.mean(likeliest == index, label == true_index)
                for index, name in enumerate(self.names)
            }

        return {
            "auc": {name: auc(index) for index, name in enumerate(self.names)},
            "confusion": {name: confusion(index) for index, name in enumerate(self.names)},
        }

    def _summary(self, outputs: Outputs) -> list[Tensor]:
        """The few numbers that an analysis would start from, each `[events, n]`."""
        summary = []
        if ASSIGNMENT in outputs:
            probability = outputs[ASSIGNMENT].guide.probability
            summary.append(2 * tf.reduce_mean(probability, 1, keepdims=True))
        if OBSERVABLES in outputs:
            pair = split_by(PAIR_WIDTHS, outputs[OBSERVABLES].of_pair)
            threshold = tf.reduce_sum(outputs.momenta[..., MASS], 1, keepdims=True)
            above_threshold = tf.maximum(pair["mass"] - threshold, 0.0)
            summary += [
                3 * _scaled_log(above_threshold),
                _scaled_log(pair["pt"]),
                3 * pair["cosines"],
            ]
        for boson in boson_outputs(outputs).values():
            summary += [
                6 * boson.probability,
                soft(boson.members_mass / 20 - 5),
                _scaled_log(boson.momenta[:, -1, :, PT]),
                2 * boson.widths[..., PT],
                tf.reduce_mean(self.norm(boson.features), 1) / 2,
            ]
        return summary


def _scaled_log(momentum: Tensor) -> Tensor:
    """Zero at about 80 GeV."""
    return tf.math.log(momentum + 10) - 4.5
