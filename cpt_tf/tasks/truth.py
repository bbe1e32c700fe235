"""A batch's truth, in the order of the predicted tops."""

import math
from collections.abc import Mapping
from functools import cached_property

import tensorflow as tf

from cpt_tf.events.assignments import DOWN
from cpt_tf.events.columns import LABEL
from cpt_tf.events.kinds import NO_PARENT, NO_ROLE, UNKNOWN, UNKNOWN_PARENT
from cpt_tf.events.pdg import ELECTRON, MUON
from cpt_tf.events.topology import DAUGHTERS, Boson
from cpt_tf.layers.basic import as_float
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.momenta.coordinates import PT, as_predicted
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.pair import laboratory_angles
from cpt_tf.tasks.pairing import Pairing, SharedObjects
from cpt_tf.tasks.records import COUNT, MOMENTA, ROLES, UNCERTAINTIES
from cpt_tf.tasks.settings import LossConfig


class Truth:
    """What a task's loss compares with.

    Each predicted top is paired with a true one, its partner, and `tops` counts the predicted ones.
    An unknown value is a finite placeholder. So multiply your loss by its mask (`present`,
    `has_daughter` or `has_channel`, all floats), and average it over the tops with `mean`.

    Attributes:
        labels: `[events]` each: `Events.labels`.
        tops: `[events, tops, 5]`: pT, y, cos φ, sin φ and mass of each predicted top's partner.
        present: `[events, tops]`: 1 if it has one.
        daughters, has_daughter: `[events, tops, 3, 5]` and `[events, tops, 3]`: b, down and up.
        sign: `[events, tops]`: 1, -1, or 0 if unknown.
        is_leptonic, has_channel: `[events, tops]`.
        outputs, config: what all tasks predicted, and the settings of the loss.
    """

    def __init__(self, batch: Mapping[str, Tensor], outputs: Outputs, config: LossConfig) -> None:
        tops = batch["tops"]
        # A user's own dataset may have only `tops` and `parent`.
        unknown = {
            "role": tf.zeros_like(batch["parent"]) + NO_ROLE,
            "daughters": tf.stack([tops * math.nan] * len(DAUGHTERS), 2),
            "sign": tf.zeros_like(tops[..., PT]),
            "decay": tf.zeros_like(tops[..., PT]) + UNKNOWN,
        }
        self.batch = {**unknown, **batch}
        self.outputs = outputs
        self.config = config
        self.labels = {
            name.removeprefix(LABEL): values
            for name, values in batch.items()
            if name.startswith(LABEL)
        }

    def in_order(self, values: Tensor) -> Tensor:
        """Reorder `[events, true tops, ...]` as `[events, predicted tops, ...]`."""
        values = self._padded_to_num_tops(values, 0.0)
        further_axes = "abc"[: values.shape.rank - 2]
        return tf.einsum(f"ept,et{further_axes}->ep{further_axes}", self.pairing.by_decay, values)

    def mean(self, costs: Tensor) -> Tensor:
        """Average `[events, tops]` over the true tops. One without a partner must cost zero."""
        return tf.reduce_sum(costs, 1) / self.count

    def object_labels(self, name: str) -> Tensor:
        """Each object's true `parent`, `role` or `resonance`: `[events, objects]`."""
        labels = tf.cast(self.batch[name], tf.int32)
        membership = self.outputs[MOMENTA].membership
        if membership is None:
            return labels
        return labels[:, : tf.shape(membership)[2]]  # a shard may be narrower than its labels

    def members_of(self, pdg_id: Tensor | int) -> Tensor:
        """`[events, true resonances, objects]`: 1 for the objects of those of this species."""
        is_species = self._is_species(pdg_id)
        members = tf.one_hot(self.object_labels("resonance"), is_species.shape[1], axis=1)
        return is_species[..., None] * members

    def of_boson(self, boson: Boson) -> tuple[Tensor, Tensor]:
        """The true bosons of one species, in the form of a batch's `tops` and `parent`.

        Returns:
            Their pT, y, φ and mass, `[events, boson.count, 4]`, with NaN for an absent one. And for
            each object, the index of the one that it comes from, `[events, objects]`.
        """
        is_species = self._is_species(boson.pdg_id)
        resonances = self.batch["resonances"]
        # The index of each true resonance among those of this species, and -1 for any other.
        index = tf.cast(tf.cumsum(is_species, 1) * is_species, tf.int32) - 1
        pick = tf.one_hot(index, boson.count, axis=1)  # [events, boson.count, true resonances]
        is_finite = tf.math.is_finite(resonances)
        is_known = pick @ as_float(is_finite) > 0
        momenta = tf.where(is_known, pick @ tf.where(is_finite, resonances, 0.0), math.nan)

        members = pick @ self.members_of(boson.pdg_id)
        # An object of another resonance has no parent here, and an unknown parent stays unknown.
        otherwise = tf.minimum(self.object_labels("resonance"), NO_PARENT)
        otherwise = tf.maximum(otherwise, UNKNOWN_PARENT)
        is_member = tf.reduce_max(members, 1) > 0
        return momenta, tf.where(is_member, tf.argmax(members, 1, tf.int32), otherwise)

    @cached_property
    def pairing(self) -> Pairing:
        num_true = self.batch["tops"].shape[1]
        num_tops = self.outputs.num_tops
        if num_true > num_tops or (num_true < num_tops and COUNT not in self.outputs):
            raise ValueError(
                f"The model predicts {num_tops} tops: set num_tops to suit the events, or "
                f"count_tops if their number varies. Received: events with {num_true}"
            )
        parent = self.object_labels("parent")
        shared = None
        roles = self.outputs.get(ROLES)
        if roles is not None:
            shared = SharedObjects(
                objects=tf.reduce_sum(roles.filled, 2) @ tf.one_hot(parent, num_tops),
                leptons=tf.matmul(roles.leptons, self.filled[:, :, DOWN], transpose_b=True),
            )
        widths = self.outputs.get(UNCERTAINTIES)
        return Pairing.of(
            self.outputs[MOMENTA],
            true=self._padded_to_num_tops(self.batch["tops"], math.nan),
            parent=parent,
            config=self.config,
            scales=None if widths is None else widths.scales,
            shared=shared,
        )

    @cached_property
    def count(self) -> Tensor:
        """The number of true tops, `[events]`, and at least 1."""
        return tf.maximum(tf.reduce_sum(self._true_top_exists, 1), 1.0)

    @cached_property
    def has_tops(self) -> Tensor:
        """`[events]`: 1 if there is a true top. An event of a background may have none."""
        return self._true_top_exists[:, 0]

    @cached_property
    def filled(self) -> Tensor:
        """`[events, true tops, daughters, objects]`: 1 for the object in that role, if any."""
        parents = tf.one_hot(self.object_labels("parent"), self.outputs.num_tops, axis=1)
        roles = tf.one_hot(self.object_labels("role"), len(DAUGHTERS), axis=1)
        return parents[:, :, None] * roles[:, None]

    @cached_property
    def has_roles(self) -> Tensor:
        """`[events]`: 1 if the role of any object is known."""
        return tf.reduce_max(self.filled, [1, 2, 3])

    @cached_property
    def present(self) -> Tensor:
        return tf.reduce_sum(self.pairing.by_decay, -1)

    @cached_property
    def tops(self) -> Tensor:
        return self._momenta_in_order(self.batch["tops"])

    @cached_property
    def daughters(self) -> Tensor:
        return self._momenta_in_order(self.batch["daughters"])

    @cached_property
    def has_daughter(self) -> Tensor:
        return self.in_order(tf.reduce_all(tf.math.is_finite(self.batch["daughters"]), -1))

    @cached_property
    def sign(self) -> Tensor:
        return self.in_order(self.batch["sign"])

    @property
    def is_leptonic(self) -> Tensor:
        decay = self.batch["decay"]
        return self.in_order(tf.equal(decay, ELECTRON) | tf.equal(decay, MUON))

    @property
    def has_channel(self) -> Tensor:
        return self.in_order(tf.not_equal(self.batch["decay"], UNKNOWN))

    @cached_property
    def angles(self) -> Tensor:
        """A pair's spin angles, `[events, 2, 3]`, as `pair.own_angles` gives them."""
        return laboratory_angles(self.tops, self.daughters[:, :, DOWN])

    @cached_property
    def has_angles(self) -> Tensor:
        """`[events]`: 1 if both of a pair's `down` are known."""
        return tf.reduce_min(self.has_daughter[..., DOWN], 1)

    @cached_property
    def _true_top_exists(self) -> Tensor:
        """`[events, true tops]`."""
        return as_float(tf.reduce_all(tf.math.is_finite(self.batch["tops"]), -1))

    def _is_species(self, pdg_id: Tensor | int) -> Tensor:
        """`[events, true resonances]`."""
        if "resonances" not in self.batch:
            raise ValueError("This model needs the true resonances beside the tops. Received: none")
        return as_float(tf.equal(tf.abs(self.batch["species"]), pdg_id))

    def _momenta_in_order(self, momenta: Tensor) -> Tensor:
        is_known = tf.reduce_all(tf.math.is_finite(momenta), -1, keepdims=True)
        return as_predicted(self.in_order(tf.where(is_known, momenta, 1.0)))

    def _padded_to_num_tops(self, values: Tensor, absent: float) -> Tensor:
        padding = [[0, 0]] * values.shape.rank
        padding[1] = [0, self.outputs.num_tops - values.shape[1]]
        return tf.pad(as_float(values), padding, constant_values=absent)
