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
from cpt_tf.tasks.assignment.task import ASSIGNMENT
from cpt_tf.tasks.base import Task
from cpt_tf.tasks.model_dict import ModelDict
from cpt_tf.tasks.names import is_standard
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.settings import LOSS_PRESETS, from_preset
from cpt_tf.tasks.standard import stand_in_tasks
from cpt_tf.tasks.too_few_objects import running
from cpt_tf.tasks.triplets import LINKS, TRIPLET_COSTS, link_loss, true_triplet_loss
from cpt_tf.tasks.truth import Truth


@serializable
class MatchedLoss(keras.losses.Loss):
    """The weighted sum of the tasks' losses, after pairing the predicted tops with the true ones.

    The baselines that choose jets learn from the objects' parents alone.

    Args:
        preset: `paper` is the paper's loss, with ΔR matching. By default, `compact`.
        **kwargs: any of the `loss` settings, such as `assignment=0.5`, or `tasks={"recoil": 2}`.
    """

    _tasks: Sequence[Task] | None = None
    _trained: Sequence[Task] | None = None

    def __init__(self, preset: str = "compact", **kwargs: Any) -> None:
        name = kwargs.pop("name", "matched_loss")
        reduction = kwargs.pop("reduction", "sum_over_batch_size")
        super().__init__(name, reduction, dtype="float32")
        self.config = from_preset(LOSS_PRESETS, preset, kwargs)

    def for_tasks(
        self, tasks: Sequence[Task], trained: Sequence[Task] | None = None
    ) -> "MatchedLoss":
        """A copy for a model with these tasks. With `trained`, only the losses of those count."""
        added = [task.name for task in tasks if not is_standard(task.name)]
        for name in self.config.tasks:
            if name not in added:
                raise InputError(
                    f"The model has no added task '{name}' to weigh. {suggest(name, added)}"
                )
        loss = copy.copy(self)
        loss._tasks = tasks
        loss._trained = trained
        return loss

    def call(self, y_true: Mapping[str, Tensor], y_pred: ModelDict) -> Tensor:
        """The loss of each event.

        `y_true` has `tops`, `[events, tops, 4]`, with NaN for absent ones, and `parent`,
        `[events, objects]`. `y_pred` is described in `TopModel`.
        """
        outputs = Outputs(y_pred)
        if LINKS in outputs:
            return link_loss(outputs[LINKS], y_true["parent"])
        if TRIPLET_COSTS in outputs:
            return true_triplet_loss(outputs[TRIPLET_COSTS], y_true["parent"], outputs.num_tops)

        tasks = {task.name: task for task in self._tasks or stand_in_tasks()}
        if not outputs.added.keys() <= tasks.keys():
            raise ValueError(
                "The loss of a model with added tasks is model.compute_loss(x, y, y_pred). "
                f"Received: outputs of {list(outputs.added)}"
            )
        truth = Truth(y_true, outputs, self.config)
        if "anchors" in y_true:  # they stand in for the truth of all standard tasks but one
            assignment = tasks[ASSIGNMENT].loss(outputs[ASSIGNMENT], truth) * truth.count / 2
            loss = self.config.joint * assignment + drift(outputs, y_true["anchors"])
            trained = [task for name, task in tasks.items() if not is_standard(name)]
        else:
            loss = 0.0
            trained = list(self._trained or tasks.values())
        for task in trained:
            if task.name in outputs:
                with running(task.name):
                    loss += task.weight_in_loss(truth) * task.loss(outputs[task.name], truth)
        return loss

    def get_config(self) -> dict[str, Any]:
        return {"name": self.name, "reduction": self.reduction, **asdict(self.config)}
