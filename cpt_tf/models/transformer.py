"""The Covariant Particle Transformer."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, ClassVar, Literal

import keras

from cpt_tf.events.selection import Selection
from cpt_tf.layers.basic import serializable
from cpt_tf.layers.packing import Tensor
from cpt_tf.models.base import TopModel
from cpt_tf.models.stored_layers import Untracked, adopt_layers
from cpt_tf.models.trunk import Trunk
from cpt_tf.models.weights import transfer_weights, unfrozen_config
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, warn
from cpt_tf.tasks.base import Scene, Task, run_task
from cpt_tf.tasks.classes import CLASSIFIER
from cpt_tf.tasks.model_dict import ModelDict
from cpt_tf.tasks.names import STANDARD_PREFIX, is_standard
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.standard import named_tasks, standard_tasks

# The settings that a new model has by default, and whose weights release 3 did not store.
NEWER_HEADS = ("whole_draws", "ttbar_mass_sigma")


@serializable
class CovariantParticleTransformer(TopModel):
    """Predicts an event's tops from its objects (arXiv:2203.05687), by default with their decays.

    Args:
        num_tops: how many tops to predict.
        preset: `compact` or `paper`.
        selection: the cuts that it applies to objects. By default, none.
        tasks: `Task` objects of your own. They run after the standard ones.

    The other arguments change the preset, as in `width=96`. They are the `model` settings.

    Example:
        >>> model = CovariantParticleTransformer(num_tops=2)
        >>> model.compile(optimizer=LAMB(1e-3), loss=MatchedLoss())
        >>> model.fit(train.to_dataset(256), epochs=10)
        >>> model.reconstruct(test).pt
    """

    architecture: ClassVar[str] = "transformer"

    def __init__(
        self,
        num_tops: int = 2,
        preset: str = "compact",
        *,
        selection: Selection | None = None,
        tasks: Sequence[Task] = (),
        decays: bool | None = None,
        opposite_signs: bool | None = None,
        inputs: Sequence[str] | None = None,
        count_tops: bool | None = None,
        uncertainties: bool | None = None,
        width: int | None = None,
        heads: int | None = None,
        encoder_blocks: int | None = None,
        decoder_blocks: int | None = None,
        pair_width: int | None = None,
        expansion: int | None = None,
        features: Literal["paper", "physics"] | None = None,
        readout: Literal["linear", "sum"] | None = None,
        attention: Literal["covariant", "uniform", "absolute"] | None = None,
        mass: float | None = None,
        daughter_mass: float | None = None,
        mass_range: Sequence[float] | None = None,
        kinds: Sequence[str] | None = None,
        optional_inputs: Sequence[str] | None = None,
        resonances: Sequence[Mapping[str, Any]] | None = None,
        classes: Sequence[str] | None = None,
        **kwargs: Any,
    ) -> None:
        settings = {field.name for field in fields(ModelConfig)}
        changes = {
            name: value
            for name, value in locals().items()
            if name in settings and value is not None
        }
        super().__init__(preset=preset, selection=selection, **changes, **kwargs)
        _check_own_tasks(tasks, self.config)
        # The model stores the layers of these, and not the trunk and the tasks themselves.
        self._trunk = Untracked(Trunk(self.config))
        self._standard_tasks = Untracked(standard_tasks(self.config))
        adopt_layers(self, [self._trunk.value, *self.standard_tasks])
        self.named_tasks = named_tasks(self.config)
        self.own_tasks = list(tasks)

    @property
    def predicts_decays(self) -> bool:
        return self.config.has_decays

    @property
    def standard_tasks(self) -> list[Task]:
        return self._standard_tasks.value

    @property
    def added_tasks(self) -> list[Task]:
        return [*self.named_tasks, *self.own_tasks]

    def all_tasks(self) -> list[Task]:
        return [*self.standard_tasks, *self.added_tasks]

    def call(self, inputs: Mapping[str, Tensor]) -> ModelDict:
        return self.scene(inputs).outputs.tensors

    def scene(self, inputs: Mapping[str, Tensor]) -> Scene:
        """Run the trunk and then each task, and return the scene with all their outputs."""
        scene = self._trunk.value(inputs)
        scene.outputs.calibration = self.calibration
        for task in self.all_tasks():
            run_task(task, scene)
        return scene

    def load_weights(self, filepath: PathLike, *args: Any, **kwargs: Any) -> None:
        """Keras's `load_weights`, also for a checkpoint that lacks the heads of later releases."""
        try:
            super().load_weights(filepath, *args, **kwargs)
        except ValueError as error:
            has_newer_heads = any(getattr(self.config, name) for name in NEWER_HEADS)
            if not (self.config.has_decays and has_newer_heads):
                raise
            older = self.from_config(unfrozen_config(self) | dict.fromkeys(NEWER_HEADS, False))
            try:
                older.load_weights(filepath, *args, **kwargs)
            except ValueError:
                raise error from None
            transfer_weights(older, self)
            self.calibration = older.calibration
            warn(
                f"{filepath} is older than ttbar_mass_sigma and the drawn daughters, so those are "
                "untrained. Train on, or build the model with whole_draws=False and "
                "ttbar_mass_sigma=False."
            )

    def with_tasks(self, *tasks: Task) -> "CovariantParticleTransformer":
        """A copy with these tasks too, which starts from the same weights. It is not compiled."""
        return self._changed(tasks=[*self.get_config().get("tasks", []), *tasks])

    def with_classes(self, *names: str) -> "CovariantParticleTransformer":
        """A copy with a classifier for these classes, in which all else is frozen."""
        model = self._changed(classes=names)
        model.freeze_reconstruction()
        return model

    def freeze_reconstruction(self) -> None:
        """Freeze every layer but the classifier."""
        for layer in self.layers:
            layer.trainable = layer.name == CLASSIFIER

    def _changed(self, **changes: Any) -> "CovariantParticleTransformer":
        model = self.from_config(unfrozen_config(self) | changes)
        transfer_weights(self, model)
        return model

    def get_config(self) -> dict[str, Any]:
        config = super().get_config()
        if self.own_tasks:
            config["tasks"] = [keras.saving.serialize_keras_object(task) for task in self.own_tasks]
        return config

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "CovariantParticleTransformer":
        if "tasks" in config:
            config = config | {"tasks": [restored_task(task) for task in config["tasks"]]}
        return super().from_config(config)


def _check_own_tasks(tasks: Sequence[Task], config: ModelConfig) -> None:
    names = [task.name if isinstance(task, Task) else None for task in tasks]
    names += [CLASSIFIER, *(boson.name for boson in config.resonances)]
    if None in names or len(set(names)) < len(names):
        raise InputError(f"tasks must be cpt_tf.Tasks with distinct names. Received: {tasks}")
    for task in tasks:
        if is_standard(task.name):
            raise InputError(
                f"Names that begin with {STANDARD_PREFIX} are those of the standard tasks. Give "
                f"the task {task.name} another."
            )


def restored_task(stored: Task | Mapping[str, Any]) -> Task:
    """Make a task from its config. Keras's own way would make any class that a file names."""
    if isinstance(stored, Task):
        return stored
    task_class = keras.saving.get_registered_object(stored["registered_name"])
    if not (isinstance(task_class, type) and issubclass(task_class, Task)):
        raise InputError(
            f"its task {stored['class_name']} is not registered. Load it from Python, after "
            "defining the class with keras.saving.register_keras_serializable."
        )
    config = dict(stored["config"])
    config.pop("dtype", None)  # the model decides the precision
    return task_class.from_config(config)
