"""What a task is, and what it gets to see."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from math import nan
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

from cpt_tf.events.columns import Column, Per, unit_of
from cpt_tf.events.kinds import UNKNOWN
from cpt_tf.layers.basic import Composite
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.comparison import Comparison
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.records import MOMENTA
from cpt_tf.tasks.too_few_objects import running

if TYPE_CHECKING:
    from cpt_tf.tasks.truth import Truth

Columns = dict[str, Tensor]


@dataclass(frozen=True)
class Scene:
    """A batch of events as the trunk and the earlier tasks have understood it.

    Features are invariant under boosts and rotations, so whatever is made from them alone is too.

    Attributes:
        objects: the inputs, padded to the batch's longest event, which may have just one object.
            Large jets have no momentum here, so that sums are right; `outputs.objects` has it.
        features: of each object, `[events, objects, width]`, normalised.
        event: their sum, `[events, width]`.
        outputs: what the earlier tasks gave, by their names, as in `outputs["recoil"]`.
        encoded: `features` before their normalisation.
        pairs, products: of each two objects, their embedding and `2 p_i · p_j`. Only with the
            `physics` features.
        jet_charges: `[events, objects]`, 0 where unknown. Only if the model takes that input.
    """

    objects: Objects
    features: Tensor
    event: Tensor
    outputs: Outputs
    encoded: Tensor
    pairs: Tensor | None
    products: Tensor | None
    jet_charges: Tensor | None = None

    @property
    def tops(self) -> Tensor:
        """The features of each top, `[events, tops, width]`.

        They are not normalised, so pass them through a `LayerNormalization` before a head.
        """
        return self.outputs[MOMENTA].features

    @property
    def momenta(self) -> Tensor:
        """pT, y, cos φ, sin φ and mass of each top, `[events, tops, 5]`."""
        return self.outputs.momenta


class Task(Composite):
    """One thing that a model predicts: its layers, labels, loss, columns and metrics.

    A model runs its tasks in turn. One of your own is trained by `fit`, saved with the model,
    written by `predict` and exported. It is a Keras layer, so register it to load it again.

    Attributes:
        labels: the names of the `Events.labels` that its loss needs.
        column_shapes: what each column has a value for: `event`, `top` or `object`, as in
            `{"score": "top"}`. One that is not listed is per object if it has the objects' axis,
            per top if it has the tops' axis and begins with `top_`, and otherwise per event.
        index_columns: those that hold indices on the objects' axis, or -1. They are written as
            indices in the input's collection. By default, the integer columns that end in
            `_index`.

    Example:
        >>> @keras.saving.register_keras_serializable()
        ... class Recoil(cpt_tf.Task):
        ...     labels = ("recoil",)
        ...
        ...     def __init__(self, **kwargs):
        ...         super().__init__(**kwargs)
        ...         self.head = cpt_tf.layers.MLP(32, 1)
        ...
        ...     def call(self, scene):
        ...         return 100 * self.head(scene.event)[:, 0]
        ...
        ...     def loss(self, output, truth):
        ...         return abs(output - truth.labels["recoil"]) / 100
        >>> model = cpt_tf.load_model("ttbar-detector").with_tasks(Recoil())
    """

    labels: tuple[str, ...] = ()
    column_shapes: Mapping[str, str] = MappingProxyType({})
    index_columns: tuple[str, ...] | None = None

    def __init__(self, name: str | None = None, **kwargs: Any) -> None:
        super().__init__(name=name or type(self).__name__.lower(), **kwargs)

    def call(self, scene: Scene) -> Any:
        """Predict a tensor, or a named tuple of them, with the events on the first axis."""
        raise NotImplementedError(f"{type(self).__name__} needs call(self, scene).")

    def loss(self, output: Any, truth: Truth) -> Tensor:
        """What `output` costs in each event, `[events]`."""
        raise NotImplementedError(f"{type(self).__name__} needs loss(self, output, truth).")

    def weight_in_loss(self, truth: Truth) -> Tensor | float:
        """The factor on its loss, which `MatchedLoss(tasks={name: weight})` sets."""
        return truth.config.tasks.get(self.name, 1.0)

    def columns(self, output: Any, outputs: Outputs) -> Columns:
        """What is written, by name. By default that is `output`, under the task's name.

        A named tuple gives a column for each field. A column that is per top is put in the order
        of the standard ones.
        """
        if hasattr(output, "_asdict"):
            return dict(output._asdict())
        return {self.name: output}

    def declare_column(self, name: str, per: Per, dtype: str) -> Column:
        """Describe one of its columns to the writers and the exports."""
        is_integer = "int" in dtype
        if self.index_columns is None:
            is_index = is_integer and name.endswith("_index")
        else:
            is_index = name in self.index_columns
        absent = nan
        if dtype == "bool" or dtype.startswith("uint"):
            absent = False
        elif is_integer:
            absent = UNKNOWN
        return Column(name, per, dtype, unit_of(name), absent, is_index)

    def measure(self, comparison: Comparison) -> Mapping[str, Any]:
        """Figures for the metrics.json of `cpt_tf.evaluate`, from what `cpt_tf.compare` gives."""
        return {}


class StandardTask(Task):
    """A task of the package's own about the tops. Its name comes from `names.standard_name`.

    Its `loss`, `columns` and `measure` also serve models that make such an output in another way
    (`standard.stand_in_tasks`). So they must use neither its layers nor the model's settings.

    Attributes:
        term: the field of `LossConfig` that weighs its loss. Without one, the weight is 1.
    """

    term: ClassVar[str | None] = None

    def __init__(self, name: str) -> None:
        super().__init__(str(name))  # HDF5 stores no subclass of str

    def weight_in_loss(self, truth: Truth) -> Tensor:
        """An event without true tops teaches it nothing."""
        weight = 1.0 if self.term is None else float(getattr(truth.config, self.term))
        return weight * truth.has_tops


def run_task(task: Task, scene: Scene) -> Any:
    """Call a task, add its output to the scene for the tasks that follow, and return it."""
    # Keras takes what is no tensor only as a keyword, and `call` may name its argument freely.
    argument = next(iter(inspect.signature(task.call).parameters))
    with running(task.name):
        output = task(**{argument: scene})
    scene.outputs[task.name] = output
    return output
