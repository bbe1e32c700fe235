"""Keras callbacks: validation resolutions, checkpoints and progress."""

import math
import time
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from tqdm import tqdm

from cpt_tf.events.classes import CLASS, area_under_curve
from cpt_tf.events.columns import LABEL
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.resolution import VARIABLES, errors, pair_by_delta_r, resolution
from cpt_tf.models.shipped import BEST, LAST
from cpt_tf.models.storage import save_model
from cpt_tf.support.errors import InputError
from cpt_tf.training.folder import Row, RunFolder


class ValidationResolution(keras.callbacks.Callback):
    """Logs `val_sigma_pt`, `val_sigma_y`, `val_sigma_phi`, and their mean as `val_resolution`.

    A model with classes also gets `val_auc`: the mean over the classes, each against the rest.
    List it before the callbacks that read these.
    """

    def __init__(self, dataset: tf.data.Dataset) -> None:
        super().__init__()
        self.dataset = dataset

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        misses, weights, classified = [], [], []
        names = [f"class_probability_{name}" for name in self.model.config.classes]
        for inputs, truth, weight in self.dataset:
            columns, true = self.model.serve(inputs), truth["tops"].numpy()
            if names:
                classified.append([weight, truth[LABEL + CLASS], *(columns[k] for k in names)])
            predicted = np.stack([columns[f"top_{name}"] for name in COORDINATES], -1)
            events, tops, partners = pair_by_delta_r(predicted, true)
            misses.append(errors(predicted[events, partners], true[events, tops]))
            weights.append(weight.numpy()[events])
        miss, weight = np.concatenate(misses), np.concatenate(weights)
        widths = [resolution(column, weight) for column in miss.T]
        logs |= {f"val_sigma_{name}": width for name, width in zip(VARIABLES, widths, strict=True)}
        logs["val_resolution"] = float(np.mean(widths))
        if names:
            weight, label, *scores = np.nan_to_num(np.concatenate(classified, 1))
            areas = [area_under_curve(x, label == place, weight) for place, x in enumerate(scores)]
            logs["val_auc"] = float(np.mean(areas))


class Checkpoints(keras.callbacks.Callback):
    """Keeps the history, the best model without its optimiser, and the last one with it."""

    def __init__(self, folder: RunFolder, history: list[Row], twin: Any) -> None:
        super().__init__()
        self.folder, self.history, self.twin = folder, history, twin

    def on_epoch_begin(self, epoch: int, logs: Any = None) -> None:
        self.began = time.perf_counter()

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        if not math.isfinite(logs["loss"] + logs["val_loss"]):
            raise InputError(
                f"{self.folder.path}: the loss became NaN in epoch {epoch + 1}. The models of "
                "earlier epochs are kept. Start a new run with a lower --learning-rate."
            )
        is_best = all(logs["val_loss"] < row["val_loss"] for row in self.history)
        seconds = round(time.perf_counter() - self.began, 1)
        self.history.append({"epoch": epoch + 1, **logs, "seconds": seconds})
        # last.keras goes last: it says how far the run is, so a kill only repeats an epoch.
        if is_best:
            self.twin.set_weights(self.model.get_weights())
            save_model(self.twin, self.folder.path / BEST)
        self.folder.write_history(self.history)
        self.model.provenance = self.twin.provenance  # `fit` takes its events for unnoted ones
        save_model(self.model, self.folder.path / LAST)


class Progress(keras.callbacks.Callback):
    """A bar on a terminal, and one line an epoch."""

    def on_epoch_begin(self, epoch: int, logs: Any = None) -> None:
        self.bar = tqdm(total=self.params["steps"], unit=" batches", leave=False, disable=None)
        self.began = time.perf_counter()

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        self.bar.update()

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        self.bar.close()
        widths = " ".join(f"{logs[f'val_sigma_{name}']:.3f}" for name in VARIABLES)
        widths += f"  AUC {logs['val_auc']:.4f}" if "val_auc" in logs else ""
        print(
            f"epoch {epoch + 1}/{self.params['epochs']}  loss {logs['loss']:.4f}  "
            f"validation {logs['val_loss']:.4f}  σ(pT, y, φ) {widths}  "
            f"{time.perf_counter() - self.began:.0f} s",
            flush=True,
        )
