"""From a run's settings to its compiled model and its batches."""

from collections import Counter
from collections.abc import Collection
from dataclasses import asdict

import keras

from cpt_tf.batches.dataset import Batching
from cpt_tf.models.architectures import ARCHITECTURES
from cpt_tf.models.base import TopModel
from cpt_tf.models.transformer import restored_task
from cpt_tf.models.weights import transfer_weights
from cpt_tf.support.errors import InputError
from cpt_tf.tasks.base import Task
from cpt_tf.tasks.loss import MatchedLoss
from cpt_tf.training.config import RunConfig
from cpt_tf.training.optimizers.schedule import make_optimizer


def compiled_model(
    config: RunConfig, steps_per_epoch: int, tasks: Collection[Task] = ()
) -> TopModel:
    """Build and compile a model with new weights. It gets fresh copies of `tasks`."""
    training = config.training
    former_policy = keras.config.dtype_policy()
    keras.config.set_dtype_policy(training.precision)
    try:
        arguments = asdict(config.model)
        if tasks:  # only the transformer has this argument
            stored_tasks = [keras.saving.serialize_keras_object(task) for task in tasks]
            arguments["tasks"] = [restored_task(stored) for stored in stored_tasks]
        model_class = ARCHITECTURES[config.model.architecture]
        model = model_class(selection=config.selection, **arguments)
        model.build()
    finally:
        keras.config.set_dtype_policy(former_policy)
    optimizer = make_optimizer(training, training.epochs * steps_per_epoch)
    model.compile(optimizer, MatchedLoss(**asdict(config.loss)), jit_compile=training.xla)
    return model


def start_from(start: TopModel, model: TopModel) -> None:
    """Give `model` the weights of `start`, and say which of its own are new."""
    fresh = transfer_weights(start, model)
    if len(fresh) > len(model.weights) / 2:
        raise InputError("The model to start from has another architecture. Drop model's settings.")
    if fresh:
        layers = Counter(name.partition("/")[0] for name in fresh)
        listed = ", ".join(f"{layer} ({count})" for layer, count in layers.items())
        print(
            f"{len(fresh)} of {len(model.weights)} weights are new or have another shape, and "
            f"start afresh: {listed}"
        )


def keep_reconstruction(start: TopModel, model: TopModel) -> None:
    """Give `model` the reconstruction of `start`, frozen, so that only its classifier learns."""
    fresh = transfer_weights(start, model)
    if not all(name.startswith("classes/") for name in fresh):
        raise InputError(
            "With --init only the classes are learnt, so all else stays as in that model. Change "
            "the model in a run without --class first."
        )
    model.freeze_reconstruction()
    model.calibration = start.calibration


def batching(config: RunConfig) -> Batching:
    """How the training events are drawn."""
    training = config.training
    return Batching(
        training.batch_size,
        shuffle=True,
        sort=True,
        augment=training.augment,
        retag=training.retag,
        ragged=not training.xla,
        seed=training.seed,
        vary_acceptance=training.vary_acceptance,
    )


def validation_batching(config: RunConfig) -> Batching:
    """How the validation events are drawn: unchanged, and in the same order in each epoch."""
    return Batching(config.training.batch_size, sort=True)
