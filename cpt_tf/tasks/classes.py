"""Which class of process an event belongs to."""

from typing import Any

import numpy as np
import tensorflow as tf

from cpt_tf.events.classes import CLASS, area_under_curve, equalised
from cpt_tf.events.columns import Column, Per
from cpt_tf.layers.basic import MLP, Linear, Norm, activation, as_float, joined
from cpt_tf.layers.features import soft
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.task import Assigned
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.boson import Found
from cpt_tf.tasks.observables import Observed
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth


class Classifier(Task):
    """Reads what the reconstruction has found, and sends no gradient back into it."""

    labels = (CLASS,)

    def __init__(self, config: ModelConfig) -> None:
        super().__init__("classes")
        self.names, width = config.classes, config.class_width
        self.norm = Norm(name="norm")
        self.of_object = Linear(width, name="of_object")
        self.of_top = Linear(width, name="of_top")
        self.of_pair = None if config.features == "paper" else Linear(width, name="of_pair")
        self.head = MLP(2 * width, len(self.names), True, name="head")

    def call(self, scene: Scene) -> Tensor:
        """Logits, `[events, classes]`."""
        real, log_pt = as_float(scene.objects.mask)[..., None], _log(scene.momenta[..., :1])
        objects = as_float(self.of_object(tf.stop_gradient(scene.features)))
        tops = self.of_top(tf.stop_gradient(joined(self.norm(scene.tops), 3 * log_pt)))
        parts = [
            tf.reduce_sum(real * activation(objects), 1) / 4,
            tf.reduce_mean(activation(tops), 1),
        ]
        if self.of_pair is not None and scene.pairs is not None:
            pairs = as_float(self.of_pair(tf.stop_gradient(scene.pairs)))
            pairs = activation(pairs + objects[:, None] + objects[:, :, None])
            parts.append(tf.reduce_sum(real[:, None] * real[:, :, None] * pairs, [1, 2]) / 50)
        summary = [tf.stop_gradient(x) for x in self._summary(scene.outputs)]
        return as_float(self.head(joined(*parts, *summary)))

    def loss(self, output: Tensor, truth: Truth) -> Tensor:
        label = tf.cast(truth.labels[CLASS], tf.int32)
        return tf.nn.sparse_softmax_cross_entropy_with_logits(label, output)

    def columns(self, output: Tensor, outputs: Outputs) -> Columns:
        chances = zip(self.names, tf.unstack(tf.nn.softmax(output), axis=-1), strict=True)
        return {f"class_probability_{name}": chance for name, chance in chances}

    def declare_column(self, name: str, per: Per, dtype: str) -> Column:
        """A probability has no unit, even that of a class named `mass`."""
        return Column(name, per, dtype)

    def measure(self, comparison: Any) -> dict[str, Any]:
        """Each class against the rest, and the shares of each in which each is the likeliest."""
        label = comparison.labels[CLASS]
        scores = np.array([comparison.columns[f"class_probability_{k}"] for k in self.names])

        def auc(place: int) -> Any:
            return comparison.figure(
                lambda w: area_under_curve(scores[place], label == place, equalised(w, label)),
                np.sum(label == place),
            )

        places, likeliest = dict(enumerate(self.names)).items(), scores.argmax(0)
        confusion = {
            true: {name: comparison.mean(likeliest == j, label == i) for j, name in places}
            for i, true in places
        }
        return {"auc": {name: auc(place) for place, name in places}, "confusion": confusion}

    def _summary(self, outputs: Outputs) -> list[Tensor]:
        """The few numbers that an analysis would start from, each `[events, n]`."""
        found = []
        if (assigned := outputs.get(Assigned)) is not None:
            found.append(2 * tf.reduce_mean(assigned.guide.probability, 1, True))
        if (observed := outputs.get(Observed)) is not None:
            mass, pt, _, _, cosines = tf.split(observed.of_pair, [1, 1, 1, 1, 2], -1)
            excess = tf.maximum(mass - tf.reduce_sum(outputs.momenta[..., 4], 1, True), 0.0)
            found += [3 * _log(excess), _log(pt), 3 * cosines]
        for boson in (x for x in outputs.added.values() if isinstance(x, Found)):
            mass = soft(boson.members_mass / 20 - 5)
            found += [
                6 * boson.probability,
                mass,
                _log(boson.momenta[:, -1, :, 0]),
                2 * boson.widths[..., 0],
            ]
            found.append(tf.reduce_mean(self.norm(boson.features), 1) / 2)
        return found


def _log(momentum: Tensor) -> Tensor:
    return tf.math.log(momentum + 10) - 4.5
