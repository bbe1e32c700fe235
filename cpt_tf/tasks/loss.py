"""The loss of all tasks together."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import keras

from cpt_tf.layers.basic import serializable
from cpt_tf.layers.packing import Tensor
from cpt_tf.support.errors import InputError, suggest
from cpt_tf.tasks.anchors import drift
from cpt_tf.tasks.assignment.task import Assigned, Assignment
from cpt_tf.tasks.base import Task
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.settings import LOSS_PRESETS, from_preset
from cpt_tf.tasks.standard import with_outputs
from cpt_tf.tasks.triplets import Links, Triplets, link_loss, true_triplet_loss
from cpt_tf.tasks.truth import Truth


@serializable
class MatchedLoss(keras.losses.Loss):
    """The weighted sum of the tasks' losses, after pairing the predicted tops with the true ones.

    The baselines that choose jets learn from the objects' parents alone.

    Args:
        preset: `paper` is the paper's loss, with ΔR matching. By default, `compact`.
        **kwargs: any of the `loss` settings, such as `assignment=0.5`, or `tasks={"recoil": 2}`.
    """

    added: Sequence[Task] = ()
    trained: Sequence[Task] | None = None

    def __init__(self, preset: str = "compact", **kwargs: Any) -> None:
        name = kwargs.pop("name", "matched_loss")
        super().__init__(name, kwargs.pop("reduction", "sum_over_batch_size"), dtype="float32")
        self.config = from_preset(LOSS_PRESETS, preset, kwargs)

    def including(
        self, added: Sequence[Task], trained: Sequence[Task] | None = None
    ) -> "MatchedLoss":
        """For a model with these added tasks. With `trained`, only those count."""
        names = [task.name for task in added]
        for name in self.config.tasks.keys() - names:
            raise InputError(
                f"The model has no added task '{name}' to weigh. {suggest(name, names)}"
            )
        loss = copy.copy(self)
        loss.added, loss.trained = added, trained
        return loss

    def call(self, y_true: Mapping[str, Tensor], y_pred: Mapping[str, Any]) -> Tensor:
        """The loss of each event.

        `y_true` has `tops`, `[events, tops, 4]`, with NaN for absent ones, and `parent`,
        `[events, objects]`. `y_pred` is described in `TopModel`.
        """
        outputs = Outputs(y_pred)
        if len(outputs.added) > len(self.added):
            raise ValueError(
                "The loss of a model with added tasks is model.compute_loss(x, y, y_pred). "
                f"Received: outputs of {list(outputs.added)}"
            )
        if (links := outputs.get(Links)) is not None:
            return link_loss(links, y_true["parent"])
        if (triplets := outputs.get(Triplets)) is not None:
            return true_triplet_loss(triplets.costs, y_true["parent"], outputs.num_tops)
        truth = Truth(y_true, outputs, self.config)
        loss, trained = 0.0, self.trained
        if "anchors" in y_true:  # they stand in for the truth of all standard tasks but one
            assignment = Assignment.loss(outputs[Assigned], truth) * truth.count / 2
            loss = self.config.joint * assignment + drift(outputs, y_true["anchors"])
            trained = self.added
        has_tops = truth.is_there[:, 0]  # an event of a background may have none
        for task, output in with_outputs(outputs, self.added):
            if trained is None or task in trained:
                weight = self._weight(task) * (1.0 if task in self.added else has_tops)
                loss += weight * task.loss(output, truth)
        return loss

    def get_config(self) -> dict[str, Any]:
        return {"name": self.name, "reduction": self.reduction, **asdict(self.config)}

    def _weight(self, task: Task) -> float:
        if task.term is not None:
            return float(getattr(self.config, task.term))
        return self.config.tasks.get(task.name, 1.0) if task in self.added else 1.0
