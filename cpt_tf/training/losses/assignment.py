"""The loss of the joint assignment, and of the two stages that choose its candidates."""

from collections.abc import Mapping
from typing import NamedTuple

import tensorflow as tf

from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.layers.decay.candidates import IMPOSSIBLE, is_possible
from cpt_tf.layers.packing import Tensor

# The stages only have to keep the true decays, which is easier than to single them out.
STAGE_WEIGHT = 0.3


class TrueRoles(NamedTuple):
    filled: Tensor  # [events, tops, 3, objects], one-hot or zero
    known: Tensor  # [events], 1 or 0

    @classmethod
    def of(cls, truth: Mapping[str, Tensor], tops: int, objects: Tensor) -> "TrueRoles":
        # A shard of a batch may be narrower than its labels.
        parent, role = (tf.cast(truth[name][:, :objects], tf.int32) for name in ("parent", "role"))
        filled = tf.one_hot(parent, tops, axis=1)[:, :, None]
        filled *= tf.one_hot(role, len(DAUGHTERS), axis=1)[:, None]
        return cls(filled, tf.reduce_max(filled, [1, 2, 3]))


def assignment_loss(outputs: Mapping[str, Tensor], roles: TrueRoles) -> Tensor:
    b, w = roles.filled[:, :, 0], roles.filled[:, :, 1] + roles.filled[:, :, 2]

    def owners(pairs: Tensor) -> Tensor:
        """`[events, pairs, tops]`: 1 if all of a pair's objects are from that top's W."""
        inside, size = tf.matmul(pairs, w, transpose_b=True), tf.reduce_sum(pairs, -1, True)
        return tf.cast((inside > size - 0.5) & (size > 0), tf.float32)

    stages = _entropy(tf.matmul(w, w, transpose_a=True), outputs["pair_logits"])
    stages += _entropy(owners(outputs["pairs"]) @ b, outputs["triplet_logits"])
    is_true = tf.reduce_sum((owners(outputs["candidate_w"]) @ b) * outputs["candidate_b"], -1)
    return roles.known * (STAGE_WEIGHT * stages + _set_entropy(tf.minimum(is_true, 1.0), outputs))


def _entropy(labels: Tensor, logits: Tensor) -> Tensor:
    entropy = tf.nn.sigmoid_cross_entropy_with_logits(labels, logits)
    return tf.reduce_sum(tf.where(is_possible(logits), entropy, 0.0), [1, 2])


def _set_entropy(is_true: Tensor, outputs: Mapping[str, Tensor]) -> Tensor:
    """-ln of the true set's probability. Its rivals are the other sets of the beam."""
    couplings, by_size = outputs["couplings"], outputs["by_size"]
    couplings = tf.where(is_possible(couplings), couplings, 0.0)
    size = tf.one_hot(tf.cast(tf.reduce_sum(is_true, -1), tf.int32), by_size.shape[1])
    score = tf.reduce_sum(is_true * outputs["singles"], -1) + tf.reduce_sum(size * by_size, -1)
    score += tf.reduce_sum(is_true[:, None] * is_true[:, :, None] * couplings, [1, 2])
    is_rival = tf.reduce_sum(tf.abs(outputs["sets"] - is_true[:, None]), -1) > 0.5
    rivals = tf.where(is_rival, outputs["set_scores"], IMPOSSIBLE)
    return tf.reduce_logsumexp(tf.concat([score[:, None], rivals], -1), -1) - score
