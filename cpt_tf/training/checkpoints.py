"""What a run keeps after each epoch, and how it goes on from there."""

import json
import math
import time
import zipfile
from functools import cached_property
from typing import Any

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
from cpt_tf.training.distribution import as_the_chief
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
        self.provenance = model.provenance  # `fit` takes its events for unnoted ones

    @property
    def has_stalled(self) -> bool:
        if not self.patience:
            return False
        is_over = has_stalled(self.history, self.patience)
        return as_the_chief(self.model.distribute_strategy, is_over)

    def keep_start(self, start: TopModel, figures: Row) -> None:
        self.history.append({"epoch": 0, "loss": math.nan, **figures, "seconds": 0})
        self._save_best(start.provenance, start.calibration)
        self.folder.write_history(self.history)

    def on_epoch_begin(self, epoch: int, logs: Any = None) -> None:
        self.began = time.perf_counter()

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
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
        return type(self.model).from_config(unfrozen_config(self.model))

    def _save_best(self, provenance: Provenance | None, calibration: Calibration | None) -> None:
        self._uncompiled.set_weights(self.model.get_weights())
        self._uncompiled.provenance = provenance
        self._uncompiled.calibration = calibration
        save_model(self._uncompiled, self.folder.path / BEST)

    def _save_last(self, epochs: int) -> None:
        """The epochs go into the archive's comment. The optimiser does not count skipped steps."""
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
    epochs, spare_steps = divmod(int(model.optimizer.iterations.numpy()), steps_per_epoch)
    return max(epochs, len(folder.history())) if spare_steps else epochs
