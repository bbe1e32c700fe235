"""Train on files that say which jet is which, but give no true momenta.

Such files teach only the assignment. Every other output is held to the predictions of a model
that is already trained, which is called the anchor.
"""

from dataclasses import dataclass, replace
from typing import cast

import awkward as ak
import numpy as np
import tensorflow as tf

from cpt_tf.events.container import Events
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.layers.packing import Tensor
from cpt_tf.models.base import TopModel
from cpt_tf.models.storage import load_model
from cpt_tf.support.errors import InputError
from cpt_tf.tasks.anchors import anchors_of
from cpt_tf.tasks.outputs import Outputs

# The shipped model for each number of tops.
DEFAULT_ANCHORS = {2: "ttbar-detector", 4: "tttt"}
Tensors = dict[str, Tensor]


@dataclass(frozen=True)
class Anchor:
    """The model whose predictions stand in for the true momenta."""

    model: TopModel

    @classmethod
    def choose(cls, start: TopModel | None, events: Events, path: str) -> "Anchor":
        """Take the starting model, or else the shipped one for these events' number of tops."""
        tops = int(ak.max(events.objects["parent"])) + 1
        if start is not None:
            name = "the starting model"
            model = start
        elif tops in DEFAULT_ANCHORS:
            name = f"the shipped {DEFAULT_ANCHORS[tops]}"
            model = cast(TopModel, load_model(DEFAULT_ANCHORS[tops]))  # it is not in folds
        else:
            raise InputError(
                f"{path} has jet indices for {tops} tops, but no true momenta. Pass --init with a "
                "model for that many tops."
            )
        if not model.predicts_decays or model.config.num_tops < tops:
            raise InputError(
                f"{path} has only jet indices, for {tops} tops, and the starting model does not "
                "assign that many whole decays. Start from a shipped model that does."
            )
        print(
            f"{path} has jet indices but no true momenta. The assignment is trained, and all else "
            f"is held to {name}; the validation resolutions say how far the tops have moved."
        )
        return cls(model)

    def with_tops(self, events: Events) -> Events:
        """Return the events that have roles, with the anchor's tops as their truth.

        Only the validation's resolutions use those tops. The loss ignores them.
        """
        columns = self.model.predict_columns(events, warn=False)
        momenta = {name: ak.Array(columns[f"top_{name}"]) for name in COORDINATES}
        tops = ak.from_regular(ak.zip(momenta))
        has_roles = ak.to_numpy(ak.any(events.objects["role"] >= 0, axis=1))
        return replace(events, truth=tops[np.isfinite(tops["pt"])])[has_roles]

    def attached(self, dataset: tf.data.Dataset, *, count_drift: bool = True) -> tf.data.Dataset:
        """Add the anchor's predictions to the truth of each batch.

        The loss is then that of the assignment and, with `count_drift`, of the distance from
        those predictions.
        """

        def add(inputs: Tensors, truth: Tensors, weight: Tensor) -> tuple[Tensors, Tensors, Tensor]:
            anchors = anchors_of(Outputs(self.model(inputs))) if count_drift else {}
            return inputs, truth | {"anchors": anchors}, weight

        return dataset.map(tf.autograph.experimental.do_not_convert(add))
