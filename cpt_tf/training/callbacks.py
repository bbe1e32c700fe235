"""Keras callbacks: validation, keeping the best weights, and progress."""

import time

import keras
import tensorflow as tf
from tqdm import tqdm

from cpt_tf.models.base import TopModel
from cpt_tf.training.history import PATIENCE, Row, best_epoch, describe_epoch, has_stalled, verdict
from cpt_tf.training.validation import Validation


class KeepBest(keras.callbacks.Callback):
    """Makes `fit` end with the best weights, which may be those that it started with.

    The starting model is epoch 0. An epoch replaces it only if its validation loss is lower by two
    standard errors, compared event by event. Of such epochs, the one with the least loss is kept.

    Args:
        patience: stop after this many epochs without a new least loss; with 0, run them all.
        verbose: print each epoch's figures, and which one is kept.

    Attributes:
        history: a dict of figures for each epoch, from 0 on.
        best_epoch: the one whose weights are kept.

    Example:
        >>> model = cpt_tf.load_model("ttbar-detector")
        >>> model.compile(cpt_tf.Muon(1e-3), cpt_tf.MatchedLoss())
        >>> model.fit(train, validation_data=validation, epochs=10, callbacks=[KeepBest()])
    """

    def __init__(self, patience: int = PATIENCE, *, verbose: bool = True) -> None:
        super().__init__()
        if patience < 0:
            raise ValueError(f"patience cannot be negative. Received: patience={patience}")
        self.patience = patience
        self.verbose = verbose
        self.history: list[Row] = []
        self.best_epoch = 0
        self._validation: Validation | None = None

    def set_validation(self, model: TopModel, dataset: tf.data.Dataset) -> None:
        """Take the validation data from our `fit`, since Keras does not show it to a callback."""
        self._validation = Validation(model, dataset)
        self._start_calibration = model.calibration  # `fit` is about to drop it

    def on_train_begin(self, logs: Row | None = None) -> None:
        self.history = []
        self._measure(epoch=0)

    def on_epoch_end(self, epoch: int, logs: Row | None = None) -> None:
        self._measure(epoch=len(self.history))
        if has_stalled(self.history, self.patience):
            self.model.stop_training = True

    def on_train_end(self, logs: Row | None = None) -> None:
        self.model.set_weights(self._best_weights)
        if self.best_epoch == 0:
            self.model.calibration = self._start_calibration
        self._validation = None
        if self.verbose:
            print(verdict(self.history))

    def _measure(self, epoch: int) -> None:
        if self._validation is None:
            raise ValueError(
                "KeepBest needs a model of tops, and validation_data that are Events or a dataset. "
                "Received: no such validation_data"
            )
        row = {"epoch": epoch, **self._validation.measure(is_start=epoch == 0)}
        self.history.append(row)
        if best_epoch(self.history) is row:
            self.best_epoch = epoch
            self._best_weights = self.model.get_weights()
        if self.verbose:
            print(f"epoch {epoch}  {describe_epoch(row)}", flush=True)


class Validate(keras.callbacks.Callback):
    """Adds the figures of a `Validation` to the logs. List it before callbacks that read them."""

    def __init__(self, validation: Validation) -> None:
        super().__init__()
        self.validation = validation

    def on_epoch_end(self, epoch: int, logs: Row) -> None:
        logs.update(self.validation.measure())


class Progress(keras.callbacks.Callback):
    """Prints a line for each epoch. On a terminal it also shows a progress bar."""

    def on_epoch_begin(self, epoch: int, logs: Row | None = None) -> None:
        self.bar = tqdm(total=self.params["steps"], unit=" batches", leave=False, disable=None)
        self.began = time.perf_counter()

    def on_train_batch_end(self, batch: int, logs: Row | None = None) -> None:
        self.bar.update()

    def on_epoch_end(self, epoch: int, logs: Row) -> None:
        self.bar.close()
        seconds = time.perf_counter() - self.began
        print(
            f"epoch {epoch + 1}/{self.params['epochs']}  loss {logs['loss']:.4f}  "
            f"{describe_epoch(logs)}  {seconds:.0f} s",
            flush=True,
        )
