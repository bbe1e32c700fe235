"""The losses of the baselines that choose jets. `parent` is `[events, objects]`."""

from typing import NamedTuple

import tensorflow as tf

from cpt_tf.events.kinds import UNKNOWN_PARENT
from cpt_tf.layers.packing import Tensor

EXCLUDED = 1e6
# A jet that holds only part of a quark lies far out. Beyond this, about 3σ, it pulls no more.
OUTLIER_COST = 6.0


class Links(NamedTuple):
    logits: Tensor  # [events, i, j]
    candidates: Tensor  # the same shape, 1 for two jets


class Triplets(NamedTuple):
    costs: Tensor  # [events, i, j, k]


def link_loss(output: Links, parent: Tensor) -> Tensor:
    """Cross-entropy, over pairs of jets, that both come from one top."""
    links, candidates = output
    parent = parent[:, : tf.shape(links)[1]]
    linked = tf.equal(parent[:, :, None], parent[:, None]) & (parent[:, None] >= 0)
    counted = candidates * tf.cast(parent[:, None] != UNKNOWN_PARENT, tf.float32)
    entropy = tf.nn.sigmoid_cross_entropy_with_logits(tf.cast(linked, tf.float32), links)
    return tf.reduce_sum(entropy * counted, [1, 2]) / (tf.reduce_sum(counted, [1, 2]) + 1)


def true_triplet_loss(costs: Tensor, parent: Tensor, num_tops: int) -> Tensor:
    """The negative log-likelihood of each top's own three jets, in their best order."""
    own = tf.equal(parent[:, None, : tf.shape(costs)[1]], tf.range(num_tops, dtype=float)[:, None])
    triplet = own[..., None, None] & own[:, :, None, :, None] & own[:, :, None, None]
    best = tf.reduce_min(tf.where(triplet, costs[:, None], EXCLUDED), [2, 3, 4])
    return tf.reduce_sum(tf.where(best < EXCLUDED, tf.minimum(best, OUTLIER_COST), 0.0), 1)
