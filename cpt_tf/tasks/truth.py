"""A batch's truth, in the order of the predicted tops."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import tensorflow as tf

from cpt_tf.events.columns import LABEL
from cpt_tf.events.kinds import NO_PARENT, NO_ROLE, UNKNOWN, UNKNOWN_PARENT
from cpt_tf.events.topology import DAUGHTERS, Boson
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.momenta.coordinates import as_predicted
from cpt_tf.tasks.outputs import Counts, Labelled, Outputs, Tops, Widths
from cpt_tf.tasks.pair import laboratory_angles
from cpt_tf.tasks.pairing import Pairing
from cpt_tf.tasks.settings import LossConfig


class Truth:
    """What a task's loss compares with. What is not known is finite and marked, and costs nothing.

    Attributes:
        labels: `[events]` each: `Events.labels`.
        tops: `[events, tops, 5]`: pT, y, cos φ, sin φ and mass of each predicted top's partner.
        present: `[events, tops]`: 1 if it has one.
        daughters, has_daughter: `[events, tops, 3, 5]` and `[events, tops, 3]`: b, down and up.
        sign: `[events, tops]`: 1, -1, or 0 if unknown.
        is_leptonic, has_channel: `[events, tops]`.
        outputs, config: what all tasks predicted, and the settings of the loss.
    """

    def __init__(self, batch: Mapping[str, Any], outputs: Outputs, config: LossConfig) -> None:
        tops = batch["tops"]
        # A user's own dataset may have only `tops` and `parent`.
        self.batch = {
            "role": tf.zeros_like(batch["parent"]) + NO_ROLE,
            "daughters": tf.stack([tops * math.nan] * len(DAUGHTERS), 2),
            "sign": tf.zeros_like(tops[..., 0]),
            "decay": tf.zeros_like(tops[..., 0]) + UNKNOWN,
            **batch,
        }
        self.outputs, self.config = outputs, config
        self.labels = {k.removeprefix(LABEL): x for k, x in batch.items() if k.startswith(LABEL)}

    def in_order(self, values: Tensor) -> Tensor:
        """`[events, true tops, ...]` as `[events, predicted tops, ...]`."""
        values, rest = self._for_each_top(values, 0.0), "abc"[: values.shape.rank - 2]
        return tf.einsum(f"ept,et{rest}->ep{rest}", self.pairing.by_decay, values)

    def mean(self, costs: Tensor) -> Tensor:
        """Of `[events, tops]`, which must be zero for a top without a partner."""
        return tf.reduce_sum(costs, 1) / self.count

    def of_objects(self, name: str) -> Tensor:
        """`[events, objects]`. A shard of a batch may be narrower than its labels."""
        labels, membership = tf.cast(self.batch[name], tf.int32), self.outputs[Tops].membership
        return labels if membership is None else labels[:, : tf.shape(membership)[2]]

    def members_of(self, pdg_id: Tensor | int) -> Tensor:
        """`[events, true resonances, objects]`: 1 for the objects of those of this species."""
        is_own = self._is_species(pdg_id)
        return is_own[..., None] * tf.one_hot(self.of_objects("resonance"), is_own.shape[1], axis=1)

    def of_boson(self, boson: Boson) -> tuple[Tensor, Tensor]:
        """The true ones, as `tops` and `parent` are in a batch."""
        is_own, given = self._is_species(boson.pdg_id), self.batch["resonances"]
        rank = tf.cast(tf.cumsum(is_own, 1) * is_own, tf.int32) - 1
        places = tf.one_hot(rank, boson.count, axis=1)
        is_finite = tf.math.is_finite(given)
        is_known = places @ tf.cast(is_finite, tf.float32) > 0
        momenta = tf.where(is_known, places @ tf.where(is_finite, given, 0.0), math.nan)
        members = places @ self.members_of(boson.pdg_id)
        others = tf.maximum(tf.minimum(self.of_objects("resonance"), NO_PARENT), UNKNOWN_PARENT)
        return momenta, tf.where(
            tf.reduce_max(members, 1) > 0, tf.argmax(members, 1, tf.int32), others
        )

    @cached_property
    def pairing(self) -> Pairing:
        found, predicted = self.batch["tops"].shape[1], self.outputs.num_tops
        if found > predicted or (found < predicted and self.outputs.get(Counts) is None):
            raise ValueError(
                f"The model predicts {predicted} tops: set num_tops to suit the events, or "
                f"count_tops if their number varies. Received: events with {found}"
            )
        parent, shared = self.of_objects("parent"), None
        if (roles := self.outputs.get(Labelled)) is not None:
            shared = (
                tf.reduce_sum(roles.filled, 2) @ tf.one_hot(parent, predicted),
                tf.matmul(roles.leptons, self.filled[:, :, 1], transpose_b=True),
            )
        scales = (self.outputs.get(Widths) or Widths()).scales
        true = self._for_each_top(self.batch["tops"], math.nan)
        return Pairing.of(self.outputs[Tops], scales, true, parent, shared, self.config)

    @cached_property
    def count(self) -> Tensor:
        """The number of true tops, `[events]`, and at least 1."""
        return tf.maximum(tf.reduce_sum(self.is_there, 1), 1.0)

    @cached_property
    def is_there(self) -> Tensor:
        """`[events, true tops]`."""
        return tf.cast(tf.reduce_all(tf.math.is_finite(self.batch["tops"]), -1), tf.float32)

    @cached_property
    def filled(self) -> Tensor:
        """`[events, true tops, daughters, objects]`, one-hot or zero."""
        parents = tf.one_hot(self.of_objects("parent"), self.outputs.num_tops, axis=1)
        roles = tf.one_hot(self.of_objects("role"), len(DAUGHTERS), axis=1)
        return parents[:, :, None] * roles[:, None]

    @cached_property
    def has_roles(self) -> Tensor:
        return tf.reduce_max(self.filled, [1, 2, 3])

    @cached_property
    def present(self) -> Tensor:
        return tf.reduce_sum(self.pairing.by_decay, -1)

    @cached_property
    def tops(self) -> Tensor:
        return self._momenta(self.batch["tops"])

    @cached_property
    def daughters(self) -> Tensor:
        return self._momenta(self.batch["daughters"])

    @cached_property
    def has_daughter(self) -> Tensor:
        return self.in_order(tf.reduce_all(tf.math.is_finite(self.batch["daughters"]), -1))

    @cached_property
    def sign(self) -> Tensor:
        return self.in_order(self.batch["sign"])

    @property
    def is_leptonic(self) -> Tensor:
        return self.in_order(tf.equal(self.batch["decay"], 11) | tf.equal(self.batch["decay"], 13))

    @property
    def has_channel(self) -> Tensor:
        return self.in_order(tf.not_equal(self.batch["decay"], UNKNOWN))

    @cached_property
    def angles(self) -> Tensor:
        """Of a pair: the spin angles, as `own_angles` gives them."""
        return laboratory_angles(self.tops, self.daughters[:, :, 1])

    @cached_property
    def has_angles(self) -> Tensor:
        return tf.reduce_min(self.has_daughter[..., 1], 1)

    def _is_species(self, pdg_id: Tensor | int) -> Tensor:
        if "resonances" not in self.batch:
            raise ValueError("This model needs the true resonances beside the tops. Received: none")
        return tf.cast(tf.equal(tf.abs(self.batch["species"]), pdg_id), tf.float32)

    def _momenta(self, given: Tensor) -> Tensor:
        is_known = tf.reduce_all(tf.math.is_finite(given), -1, keepdims=True)
        return as_predicted(self.in_order(tf.where(is_known, given, 1.0)))

    def _for_each_top(self, values: Tensor, absent: float) -> Tensor:
        spare = [[0, 0], [0, self.outputs.num_tops - values.shape[1]]]
        spare += [[0, 0]] * (values.shape.rank - 2)
        return tf.pad(tf.cast(values, tf.float32), spare, constant_values=absent)
