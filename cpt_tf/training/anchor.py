"""Train on files that say which jet is which, but give no true momenta."""

from dataclasses import dataclass, replace
from typing import Any

import awkward as ak
import numpy as np
import tensorflow as tf

from cpt_tf.events.container import Events
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.models.storage import load_model
from cpt_tf.support.errors import InputError
from cpt_tf.tasks.anchors import anchors_of
from cpt_tf.tasks.outputs import Outputs

# The shipped model for each number of tops.
DEFAULT_ANCHORS = {2: "ttbar-detector", 4: "tttt"}


@dataclass(frozen=True)
class Anchor:
    """The model whose predictions stand in for the momenta."""

    model: Any

    @classmethod
    def choose(cls, start: Any, events: Events, path: str) -> "Anchor":
        tops = int(ak.max(events.objects["parent"])) + 1
        if start is None and tops not in DEFAULT_ANCHORS:
            raise InputError(
                f"{path} has jet indices for {tops} tops, but no true momenta. Pass --init with a "
                "model for that many tops."
            )
        name = "the starting model" if start else f"the shipped {DEFAULT_ANCHORS[tops]}"
        model = start or load_model(DEFAULT_ANCHORS[tops])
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
        """With the anchor's tops as their truth, for validation. The loss ignores them."""
        columns = self.model.predict_columns(events, warn=False)
        tops = ak.from_regular(
            ak.zip({name: ak.Array(columns[f"top_{name}"]) for name in COORDINATES})
        )
        has_roles = ak.to_numpy(ak.any(events.objects["role"] >= 0, axis=1))
        return replace(events, truth=tops[np.isfinite(tops["pt"])])[has_roles]

    def attached(self, dataset: tf.data.Dataset, *, count_drift: bool = True) -> tf.data.Dataset:
        """Batches whose loss is that of the assignment, and of the drift from these predictions."""

        def add(inputs: Any, truth: Any, weight: Any) -> Any:
            anchors = anchors_of(Outputs(self.model(inputs))) if count_drift else {}
            return inputs, truth | {"anchors": anchors}, weight

        return dataset.map(tf.autograph.experimental.do_not_convert(add))
