"""Run the epochs that one model has still to do."""

import zlib
from contextlib import nullcontext
from dataclasses import dataclass, replace

import keras
import numpy as np
import tensorflow as tf

from cpt_tf.batches.dataset import make_dataset
from cpt_tf.models.base import TopModel
from cpt_tf.support.errors import InputError, first_line
from cpt_tf.support.runtime import without_graph_optimiser
from cpt_tf.training.building import batching, validation_batching
from cpt_tf.training.callbacks import Progress, Validate
from cpt_tf.training.checkpoints import Checkpoints
from cpt_tf.training.config import RunConfig
from cpt_tf.training.distribution import check_agreement, describe_devices
from cpt_tf.training.folder import LOGS, RunFolder
from cpt_tf.training.history import describe_epoch, verdict
from cpt_tf.training.sample import Sample
from cpt_tf.training.validation import Validation

# TensorFlow takes over 10 s to optimise the graph of a step, and a CPU then runs that step only a
# few percent faster. That pays after about this many steps.
SHORT_RUN = 1000


@dataclass(frozen=True)
class Setup:
    """A compiled model, and all that it is trained with.

    Attributes:
        start: the model that gave it its weights, or None if they are new.
        epochs_done: by a run that is resumed.
    """

    config: RunConfig
    sample: Sample
    model: TopModel
    start: TopModel | None
    epochs_done: int = 0


def fit(setup: Setup, folder: RunFolder, *, tensorboard: bool) -> None:
    """Train the model, and keep its history and its best and last weights in `folder`."""
    _check_workers_agree(setup)
    _announce(setup)
    with nullcontext() if _repays_optimising(setup) else without_graph_optimiser():
        _fit(setup, folder, tensorboard=tensorboard)


def _repays_optimising(setup: Setup) -> bool:
    """Only short runs on one CPU are known not to."""
    steps = setup.config.training.epochs * batching(setup.config).steps(setup.sample.training)
    is_distributed = setup.model.distribute_strategy.num_replicas_in_sync > 1
    return steps > SHORT_RUN or is_distributed or bool(tf.config.get_visible_devices("GPU"))


def _fit(setup: Setup, folder: RunFolder, *, tensorboard: bool) -> None:
    settings = setup.config.training
    history = []
    if setup.epochs_done:
        history = [row for row in folder.history() if row["epoch"] <= setup.epochs_done]
    checkpoints = Checkpoints(setup.model, folder, history, settings.patience)
    validation = Validation(setup.model, _validation_batches(setup))
    callbacks = [Validate(validation), Progress(), checkpoints]
    if tensorboard:
        callbacks.append(keras.callbacks.TensorBoard(folder.path / LOGS, write_graph=False))

    if settings.keep_start and setup.epochs_done:
        validation.start_losses = folder.start_losses()
    elif settings.keep_start and setup.start is not None:
        figures = validation.measure(is_start=True)
        print(f"epoch 0, the start  {describe_epoch(figures)}", flush=True)
        folder.write_start_losses(np.asarray(validation.start_losses))
        checkpoints.keep_start(setup.start, figures)

    if setup.epochs_done < settings.epochs and not checkpoints.has_stalled:
        _run_epochs(setup, folder, callbacks)
    if checkpoints.has_stalled:
        print(f"Training has stopped, after {settings.patience} epochs without a gain.")
    if settings.keep_start:
        print(verdict(checkpoints.history))


def _check_workers_agree(setup: Setup) -> None:
    checksum = zlib.crc32(repr((setup.config, setup.sample.notes)).encode())
    strategy = setup.model.distribute_strategy
    check_agreement(strategy, setup.epochs_done, checksum, len(setup.sample.validation))


def _announce(setup: Setup) -> None:
    """Print what is about to be trained."""
    config = setup.config
    sample = setup.sample
    model = setup.model
    print(
        f"{len(sample.training):,} training and {len(sample.validation):,} validation events; "
        f"{config.model.num_tops} tops; {model.count_params():,} parameters; "
        f"{setup.epochs_done} of {config.training.epochs} epochs done\n"
        f"objects: {config.selection}\n"
        f"device: {describe_devices(model.distribute_strategy)}",
        flush=True,
    )


def _validation_batches(setup: Setup) -> tf.data.Dataset:
    dataset = make_dataset(setup.sample.validation, validation_batching(setup.config))
    anchor = setup.sample.anchor
    if anchor is None:
        return dataset
    # The start has not drifted from itself, so counting the drift would favour it.
    return anchor.attached(dataset, count_drift=not setup.config.training.keep_start)


def _run_epochs(setup: Setup, folder: RunFolder, callbacks: list[keras.callbacks.Callback]) -> None:
    batches = replace(batching(setup.config), first_epoch=setup.epochs_done)
    dataset = make_dataset(setup.sample.training, batches)
    if setup.sample.anchor is not None:
        dataset = setup.sample.anchor.attached(dataset)
    try:
        setup.model.fit(
            dataset,
            initial_epoch=setup.epochs_done,
            epochs=setup.config.training.epochs,
            callbacks=callbacks,
            shuffle=False,
            verbose=0,
        )
    except tf.errors.ResourceExhaustedError as error:
        raise InputError(
            f"{folder.path}: the disk or the memory is full ({first_line(error)}). Make room "
            "and pass --resume, or start anew with a smaller --batch-size."
        ) from error
