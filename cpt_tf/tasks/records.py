"""The outputs of those standard tasks that `Outputs` and `Truth` need. Others are with their task.

Each record is followed by the name of the task that gives it.
"""

from typing import NamedTuple

import tensorflow as tf

from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.names import TaskName, standard_name


class Tops(NamedTuple):
    """The tops after each block of the decoder. The last block's are the prediction."""

    momenta: Tensor  # [events, blocks, tops, 5]: pT, y, cos φ, sin φ, mass
    stretch: Tensor | None = None  # [events]: the unit-norm term
    # [events, blocks, objects, tops + 1]: ln P that an object is from each top or, last, from none
    membership: Tensor | None = None
    features: Tensor | None = None  # [events, tops, width]
    pooled: Tensor | None = None  # [events, width]: the event, as the decoder saw it


MOMENTA: TaskName[Tops] = standard_name("momenta")


class Widths(NamedTuple):
    widths: Tensor | None = None  # [events, tops, 3]: σ(pT) / pT, σ(y), σ(φ)
    scales: Tensor | None = None  # the same shape: factors on the width of the momenta's loss


UNCERTAINTIES: TaskName[Widths] = standard_name("uncertainties")


class Counts(NamedTuple):
    count_logits: Tensor  # [events, tops]: for one top, two tops and so on


COUNT: TaskName[Counts] = standard_name("count")


class Masses(NamedTuple):
    mass: Tensor  # [events, tops], in GeV
    sigma: Tensor  # the same shape: the half-width of its 68% interval


FREE_MASS: TaskName[Masses] = standard_name("mass")


class TopRoles(NamedTuple):
    """Each top's sign and channel, and the objects that are its daughters."""

    sign_logits: Tensor  # [events, tops]: positive for a top, and negative for an antitop
    leptonic_logits: Tensor  # [events, tops]
    # [events, tops, daughters, objects + 1]: ln P that each object or, last, none has that role
    log_probabilities: Tensor
    filled: Tensor  # [events, tops, daughters, objects]: 1 for the object chosen, if any
    leptons: Tensor  # [events, tops, objects]: of those, the leptons
    probability: Tensor  # [events, tops]: that those are its objects
    omega: Tensor  # [events, tops, objects, 3]: each object's direction in each top's frame

    @property
    def has_lepton(self) -> Tensor:
        """`[events, tops, 1]`: 1 where `down` is a measured lepton."""
        return tf.reduce_sum(self.leptons, -1, keepdims=True)


ROLES: TaskName[TopRoles] = standard_name("roles")
