"""The transformer as a KerasTuner `HyperModel`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import keras

from cpt_tf.batches.dataset import KerasData
from cpt_tf.batches.keras_inputs import as_dataset
from cpt_tf.models.base import TopModel
from cpt_tf.models.storage import Model, as_keras_model
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, require
from cpt_tf.training.building import compiled_model, keep_reconstruction
from cpt_tf.training.callbacks import Validate
from cpt_tf.training.config import RunConfig
from cpt_tf.training.optimizers.schedule import make_optimizer
from cpt_tf.training.validation import Validation
from cpt_tf.tuning.space import CLASS_SPACE, Space, load_space, with_values

if TYPE_CHECKING:
    import keras_tuner
else:
    keras_tuner = require("keras_tuner", "tune")


class HyperModel(keras_tuner.HyperModel):
    """Searches width, depth, heads, learning rate and loss weights, or any other `space`.

    Losses with different weights cannot be compared, so the objective is the mean of the three
    validation resolutions. With classes it is their AUC: use the instance's `objective`.

    Args:
        space: a YAML file or a dict. Its keys are settings; its values are lists of choices, or
            ranges such as `{"min": 1e-3, "max": 1e-2, "log": True}`.
        preset, num_tops: what all trials share.
        classes, init: the names of classes to learn, and a model whose reconstruction they use.

    Example:
        >>> tuner = keras_tuner.RandomSearch(HyperModel(), HyperModel.objective, max_trials=10)
        >>> tuner.search(train.to_dataset(), validation_data=validation.to_dataset(), epochs=3)
    """

    objective = keras_tuner.Objective("val_resolution", "min")

    def __init__(
        self,
        space: Space | PathLike | None = None,
        *,
        num_tops: int = 2,
        preset: str = "compact",
        classes: Sequence[str] = (),
        init: Model | None = None,
    ) -> None:
        super().__init__()
        shared = {"num_tops": num_tops, "classes": classes}
        self.base = RunConfig.from_preset(preset, {"model": shared})
        self.start: TopModel | None = None
        if init is not None:
            start = as_keras_model(init)
            if not classes or not isinstance(start, TopModel):
                raise InputError(
                    "A search starts from a model only to learn classes, and not from folds."
                )
            self.start = start
            model = replace(self.start.config, classes=tuple(classes))
            selection = self.start.selection or self.base.selection
            self.base = replace(self.base, model=model, selection=selection)
        if classes:
            self.objective = keras_tuner.Objective("val_auc", "max")
        if space is None and init is not None:
            space = CLASS_SPACE
        self.space = load_space(space, self.base)

    def config(self, hp: keras_tuner.HyperParameters) -> RunConfig:
        """Return the settings of the trial with these hyperparameters."""
        values = {}
        for key, entry in self.space.items():
            if isinstance(entry, list):
                values[key] = hp.Choice(key, entry)
            else:
                sampling = "log" if entry.get("log") else "linear"
                values[key] = hp.Float(key, entry["min"], entry["max"], sampling=sampling)
        return with_values(self.base, values)

    def build(self, hp: keras_tuner.HyperParameters) -> TopModel:
        """Return a trial's compiled model. `fit` gives it its learning-rate schedule."""
        model = compiled_model(self.config(hp), steps_per_epoch=1)
        if self.start is not None:
            try:
                keep_reconstruction(self.start, model)
            except InputError as error:  # any other error would only count against this trial
                message = "The space changes the model to start from."
                raise keras_tuner.errors.FatalError(message) from error
        return model

    def fit(
        self,
        hp: keras_tuner.HyperParameters,
        model: TopModel,
        x: KerasData,
        validation_data: KerasData,
        **kwargs: Any,
    ) -> keras.callbacks.History:
        """Train a trial's model on `Events` or a dataset, and log the objective in each epoch.

        The schedule spans this trial's epochs, so that short trials also end at a low rate.
        """
        x = as_dataset(x, model, kwargs, shuffle=True)
        validation_data = as_dataset(validation_data, model, {})
        kwargs.setdefault("epochs", self.base.training.epochs)
        kwargs.setdefault("shuffle", False)  # or Keras warns that it cannot shuffle a dataset
        epochs = kwargs["epochs"] - kwargs.get("initial_epoch", 0)
        steps_per_epoch = kwargs.get("steps_per_epoch") or len(x)
        optimizer = make_optimizer(self.config(hp).training, steps_per_epoch * epochs)
        model.compile(optimizer, model.loss, jit_compile=model.jit_compile)
        callbacks = [Validate(Validation(model, validation_data)), *kwargs.pop("callbacks", [])]
        return model.fit(x, callbacks=callbacks, **kwargs)
