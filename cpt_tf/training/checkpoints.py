"""What a run keeps after each epoch, and how it goes on from there."""

import json
import math
import time
import zipfile
from functools import cached_property

import keras

from cpt_tf.events.provenance import Provenance
from cpt_tf.models.base import TopModel
from cpt_tf.models.shipped import BEST, LAST
from cpt_tf.models.storage import save_model
from cpt_tf.models.weights import unfrozen_config
from cpt_tf.support.atomic import atomic_output
from cpt_tf.support.errors import InputError
from cpt_tf.support.interruptions import uninterrupted
from cpt_tf.tasks.calibration import Calibration
from cpt_tf.training.distribution import decision_of_chief
from cpt_tf.training.folder import RunFolder
from cpt_tf.training.history import Row, best_epoch, has_stalled


class Checkpoints(keras.callbacks.Callback):
    """Keeps the history, the best model without its optimiser, and the last one with it.

    It stops the training once the least validation loss is `patience` epochs old.
    """

    def __init__(
        self, model: TopModel, folder: RunFolder, history: list[Row], patience: int
    ) -> None:
        super().__init__()
        self.set_model(model)
        self.folder = folder
        self.history = history
        self.patience = patience
        # `fit` marks the model's provenance as incomplete, since it does not know the events.
        self.provenance = model.provenance

    @property
    def has_stalled(self) -> bool:
        """Whether training should stop. All workers give the same answer."""
        if not self.patience:
            return False
        decision = has_stalled(self.history, self.patience)
        return decision_of_chief(self.model.distribute_strategy, decision)

    def keep_start(self, start: TopModel, figures: Row) -> None:
        """Record the starting model as epoch 0, and save it as the best so far."""
        self.history.append({"epoch": 0, "loss": math.nan, **figures, "seconds": 0})
        self._save_best(start.provenance, start.calibration)
        self.folder.write_history(self.history)

    def on_epoch_begin(self, epoch: int, logs: Row | None = None) -> None:
        self.began = time.perf_counter()

    def on_epoch_end(self, epoch: int, logs: Row) -> None:
        if not math.isfinite(logs["loss"] + logs["val_loss"]):
            raise InputError(
                f"{self.folder.path}: the loss became NaN in epoch {epoch + 1}. The models of "
                "earlier epochs are kept. Start a new run with a lower --learning-rate."
            )
        seconds = round(time.perf_counter() - self.began, 1)
        self.history.append({"epoch": epoch + 1, **logs, "seconds": seconds})
        if best_epoch(self.history) is self.history[-1]:
            self._save_best(self.provenance, self.model.calibration)
        self.folder.write_history(self.history)
        # This goes last: it says how far the run is, so a kill only repeats an epoch.
        self._save_last(epochs=epoch + 1)
        self.model.stop_training = self.has_stalled

    @cached_property
    def _uncompiled(self) -> TopModel:
        """A copy of the model without an optimiser, so that best.keras stays small."""
        return type(self.model).from_config(unfrozen_config(self.model))

    def _save_best(self, provenance: Provenance | None, calibration: Calibration | None) -> None:
        self._uncompiled.set_weights(self.model.get_weights())
        self._uncompiled.provenance = provenance
        self._uncompiled.calibration = calibration
        save_model(self._uncompiled, self.folder.path / BEST)

    def _save_last(self, epochs: int) -> None:
        """Save the model with its optimiser, and the number of epochs as the archive's comment.

        The optimiser's steps cannot give that number, since it does not count skipped ones.
        """
        self.model.provenance = self.provenance
        with atomic_output(self.folder.path / LAST, overwrite=True) as draft, uninterrupted():
            self.model.save(draft)
            with zipfile.ZipFile(draft, "a") as archive:
                archive.comment = json.dumps({"epochs": epochs}).encode()


def restore_last(model: TopModel, folder: RunFolder, steps_per_epoch: int) -> int:
    """Load the weights and the optimiser's state, and return how many epochs they have had."""
    with model.distribute_strategy.scope():
        model.optimizer.build(model.trainable_variables)
    model.load_weights(folder.path / LAST)
    with zipfile.ZipFile(folder.path / LAST) as archive:
        if archive.comment:
            return int(json.loads(archive.comment)["epochs"])
    # Up to release 3 there was no comment. Whole epochs of steps mean that none was skipped.
    steps = int(model.optimizer.iterations.numpy())
    epochs, spare_steps = divmod(steps, steps_per_epoch)
    if not spare_steps:
        return epochs
    return max(epochs, len(folder.history()))
