"""What a model's tasks have predicted for a batch of events."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, overload

import tensorflow as tf

from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.calibration import Calibration
from cpt_tf.tasks.model_dict import ModelDict, from_model_dict, to_model_dict
from cpt_tf.tasks.momenta.coordinates import MASS
from cpt_tf.tasks.names import Record, TaskName, is_standard
from cpt_tf.tasks.records import COUNT, FREE_MASS, MOMENTA


class Outputs:
    """Each task's output, found by that task's name: `outputs["recoil"]`, or `outputs[ROLES]`.

    Args:
        tensors: the dict that a model's `call` returns. It is empty before the first task.
        objects: the inputs. The loss has none.
        noise: `[events, draws, tops, numbers]`, if draws are asked for.
        calibration: the model's, which corrects the draws.
    """

    def __init__(
        self,
        tensors: Mapping[str, Any],
        objects: Objects | None = None,
        noise: Tensor | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        self.by_name = from_model_dict(tensors)
        self._objects = objects
        self.noise = noise
        self.calibration = calibration

    def __contains__(self, name: str) -> bool:
        return name in self.by_name

    @overload
    def __getitem__(self, name: TaskName[Record]) -> Record: ...
    @overload
    def __getitem__(self, name: str) -> Any: ...
    def __getitem__(self, name: str) -> Any:
        if name not in self.by_name:
            raise KeyError(f"No earlier task is named '{name}'. Received: {list(self.by_name)}")
        return self.by_name[name]

    def __setitem__(self, name: str, output: object) -> None:
        self.by_name[name] = output

    def get(self, name: TaskName[Record]) -> Record | None:
        """The output of a standard task, or None if the model lacks that task."""
        return self.by_name.get(name)

    def replacing(self, name: str, output: object) -> "Outputs":
        """A copy, in which one task has another output."""
        copy = Outputs(self.tensors, self._objects, self.noise, self.calibration)
        copy[name] = output
        return copy

    @property
    def tensors(self) -> ModelDict:
        """All outputs, as a model's `call` returns them."""
        return to_model_dict(self.by_name)

    @property
    def added(self) -> dict[str, Any]:
        """The outputs of the resonances, the classifier and the user's own tasks."""
        return {name: output for name, output in self.by_name.items() if not is_standard(name)}

    @property
    def objects(self) -> Objects:
        if self._objects is None:
            raise ValueError(
                "A loss does not see the inputs. Return what it needs from the task's call."
            )
        return self._objects

    @property
    def momenta(self) -> Tensor:
        """The predicted tops, `[events, tops, 5]`, with the mass as measured if it is."""
        momenta = self[MOMENTA].momenta[:, -1]
        masses = self.get(FREE_MASS)
        if masses is None:
            return momenta
        return tf.concat([momenta[..., :MASS], masses.mass[..., None]], -1)

    @property
    def num_tops(self) -> int:
        """The length of the tops' axis."""
        return int(self[MOMENTA].momenta.shape[2])

    @cached_property
    def present(self) -> Tensor:
        """Which tops are predicted, `[events, tops]`. An invalid event has none."""
        count = tf.cast(self.objects.valid, tf.int32) * self.num_tops
        counts = self.get(COUNT)
        if counts is not None:
            count = tf.minimum(count, tf.argmax(counts.count_logits, -1, tf.int32) + 1)
        return tf.range(self.num_tops) < count[:, None]

    @cached_property
    def assignable(self) -> Tensor:
        """`[events, tops, objects]`: 1 where an object may be a predicted top's."""
        return tf.cast(self.present[..., None], tf.float32) * self.objects.visible[:, None]
