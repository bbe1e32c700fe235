"""A model's outputs as typed records. Keras carries them from the model to the loss in a dict.

The records here are those that the pairing or `Outputs` needs. Each other is with its task.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import tensorflow as tf

from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.calibration import Calibration

Record = TypeVar("Record")
# The key under which the outputs of added tasks stand, by the tasks' names.
ADDED = "tasks"


class Tops(NamedTuple):
    momenta: Tensor  # [events, blocks, tops, 5]: pT, y, cos φ, sin φ, mass. The last block counts.
    stretch: Tensor | None = None  # [events]: the unit-norm term
    membership: Tensor | None = None  # log-probabilities, [events, blocks, objects, tops + 1]
    features: Tensor | None = None  # [events, tops, width]
    pooled: Tensor | None = None  # [events, width]: the event, as the decoder saw it


class Widths(NamedTuple):
    widths: Tensor | None = None  # [events, tops, 3]: σ(pT) / pT, σ(y), σ(φ)
    scales: Tensor | None = None  # the same shape: factors on the width of the loss


class Counts(NamedTuple):
    count_logits: Tensor  # [events, tops]: for one top, two tops and so on


class Masses(NamedTuple):
    mass: Tensor  # [events, tops]
    sigma: Tensor


class Labelled(NamedTuple):
    sign_logits: Tensor  # [events, tops]
    leptonic_logits: Tensor  # [events, tops]
    roles: Tensor  # log-probabilities, [events, tops, daughters, objects + 1]; the last is none
    filled: Tensor  # [events, tops, daughters, objects], one-hot or zero
    leptons: Tensor  # [events, tops, objects]: of those, the leptons
    probability: Tensor  # [events, tops]: that those are its objects
    seen: Tensor  # [events, tops, objects, 3]: each object's direction in each top's frame

    @property
    def has_lepton(self) -> Tensor:
        """`[events, tops, 1]`: 1 where `down` is a measured lepton."""
        return tf.reduce_sum(self.leptons, -1, keepdims=True)


# Their fields are keys of the dict, because a subclass of `TopModel` returns them so.
FLAT: tuple[Any, ...] = (Tops, Widths, Counts)


class Outputs:
    """Look a record up by its type, as in `outputs[Tops]`.

    Attributes:
        tensors: the dict that `TopModel.call` returns.
        objects: the inputs. The loss has none.
        noise: `[events, draws, tops, numbers]`, if draws are asked for.
        calibration: the model's, which corrects the draws.
    """

    def __init__(
        self,
        tensors: Mapping[str, Any],
        objects: Any = None,
        noise: Tensor | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        self.tensors = dict(tensors)
        self.objects: Objects = objects
        self.noise = noise
        self.calibration = calibration

    def __getitem__(self, kind: type[Record]) -> Record:
        if (record := self.get(kind)) is None:
            raise KeyError(f"No earlier task gave {kind.__name__}. Received: {list(self.tensors)}")
        return record

    def get(self, kind: type[Record]) -> Record | None:
        if kind in FLAT:
            fields = {k: x for k, x in self.tensors.items() if k in kind._fields}  # type: ignore[attr-defined]
            return kind(**fields) if fields else None
        records = (*self.tensors.values(), *self.added.values())
        return next((record for record in records if isinstance(record, kind)), None)

    def add(self, name: str, output: Any, is_added: bool) -> None:
        if is_added:
            self.tensors[ADDED] = self.added | {name: output}
        elif type(output) in FLAT:
            self.tensors |= {k: x for k, x in output._asdict().items() if x is not None}
        else:
            self.tensors[name] = output

    def replacing(self, record: Any) -> "Outputs":
        """A copy, with this record in the place of the standard task's one of its type."""
        tensors = {k: record if type(x) is type(record) else x for k, x in self.tensors.items()}
        return Outputs(tensors, self.objects, self.noise, self.calibration)

    @property
    def added(self) -> dict[str, Any]:
        return dict(self.tensors.get(ADDED, {}))

    @property
    def momenta(self) -> Tensor:
        """The last block's, `[events, tops, 5]`, with the mass as measured if it is."""
        momenta = self[Tops].momenta[:, -1]
        if (masses := self.get(Masses)) is None:
            return momenta
        return tf.concat([momenta[..., :4], masses.mass[..., None]], -1)

    @property
    def num_tops(self) -> int:
        return int(self[Tops].momenta.shape[2])

    @cached_property
    def present(self) -> Tensor:
        """Which tops are predicted, `[events, tops]`. An invalid event has none."""
        count = tf.cast(self.objects.valid, tf.int32) * self.num_tops
        if (counts := self.get(Counts)) is not None:
            count = tf.minimum(count, tf.argmax(counts.count_logits, -1, tf.int32) + 1)
        return tf.range(self.num_tops) < count[:, None]

    @cached_property
    def assignable(self) -> Tensor:
        """`[events, tops, objects]`: 1 where an object may be a predicted top's."""
        return tf.cast(self.present[..., None], tf.float32) * self.objects.visible[:, None]
