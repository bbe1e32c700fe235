"""The transformer as a KerasTuner `HyperModel`."""

from typing import TYPE_CHECKING, Any

from cpt_tf.models.base import TopModel
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import require
from cpt_tf.training.callbacks import ValidationResolution
from cpt_tf.training.config import RunConfig
from cpt_tf.training.optimizers.schedule import make_optimizer
from cpt_tf.training.run import compiled_model
from cpt_tf.tuning.space import Space, load_space, with_values

if TYPE_CHECKING:
    import keras_tuner
else:
    keras_tuner = require("keras_tuner", "tune")


class HyperModel(keras_tuner.HyperModel):
    """Searches width, depth, heads, learning rate and loss weights, or any other `space`.

    Losses with different weights cannot be compared, so the objective is the mean of the three
    validation resolutions.

    Args:
        space: a YAML file or a dict. Its keys are settings; its values are lists of choices, or
            ranges such as `{"min": 1e-3, "max": 1e-2, "log": True}`.
        preset, num_tops: what all trials share.

    Example:
        >>> tuner = keras_tuner.RandomSearch(HyperModel(), HyperModel.objective, max_trials=10)
        >>> tuner.search(train.to_dataset(), validation_data=validation.to_dataset(), epochs=3)
    """

    objective = keras_tuner.Objective("val_resolution", "min")

    def __init__(
        self, space: Space | PathLike | None = None, *, num_tops: int = 2, preset: str = "compact"
    ) -> None:
        super().__init__()
        self.base = RunConfig.from_preset(preset, {"model": {"num_tops": num_tops}})
        self.space = load_space(space, self.base)

    def config(self, hp: Any) -> RunConfig:
        values = {}
        for key, entry in self.space.items():
            if isinstance(entry, list):
                values[key] = hp.Choice(key, entry)
            else:
                sampling = "log" if entry.get("log") else "linear"
                values[key] = hp.Float(key, entry["min"], entry["max"], sampling=sampling)
        return with_values(self.base, values)

    def build(self, hp: Any) -> TopModel:
        return compiled_model(self.config(hp), steps_per_epoch=1)

    def fit(self, hp: Any, model: TopModel, x: Any, validation_data: Any, **kwargs: Any) -> Any:
        """The schedule spans this trial's epochs, so that short trials also end annealed."""
        epochs = kwargs.setdefault("epochs", self.base.training.epochs)
        steps = (kwargs.get("steps_per_epoch") or len(x)) * (
            epochs - kwargs.get("initial_epoch", 0)
        )
        optimizer = make_optimizer(self.config(hp).training, steps)
        model.compile(optimizer, model.loss, jit_compile=model.jit_compile)
        callbacks = [ValidationResolution(validation_data), *kwargs.pop("callbacks", [])]
        return model.fit(x, callbacks=callbacks, **{"shuffle": False, **kwargs})
