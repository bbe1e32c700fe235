"""The losses of the baselines that choose jets. `parent` is `[events, objects]`."""

from typing import NamedTuple

import tensorflow as tf

from cpt_tf.events.kinds import UNKNOWN_PARENT
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.names import TaskName, standard_name

# The cost of three objects that cannot be a top.
EXCLUDED = 1e6
# A jet that holds only part of a quark lies far out. Beyond this, about 3σ, it pulls no more.
OUTLIER_COST = 6.0


class Links(NamedTuple):
    logits: Tensor  # [events, i, j]: that both come from one top
    are_jets: Tensor  # the same shape, 1 for two jets


LINKS: TaskName[Links] = standard_name("links")
TRIPLET_COSTS: TaskName[Tensor] = standard_name("triplet_costs")  # [events, i, j, k]


def link_loss(links: Links, parent: Tensor) -> Tensor:
    """The cross-entropy that two jets come from one top, averaged over each event's pairs."""
    parent = parent[:, : tf.shape(links.logits)[1]]
    are_linked = tf.equal(parent[:, :, None], parent[:, None]) & (parent[:, None] >= 0)
    counted = links.are_jets * tf.cast(parent[:, None] != UNKNOWN_PARENT, tf.float32)
    entropy = tf.nn.sigmoid_cross_entropy_with_logits(tf.cast(are_linked, tf.float32), links.logits)
    return tf.reduce_sum(entropy * counted, [1, 2]) / (tf.reduce_sum(counted, [1, 2]) + 1)


def true_triplet_loss(costs: Tensor, parent: Tensor, num_tops: int) -> Tensor:
    """The negative log-likelihood of each top's own three jets, in their best order."""
    tops = tf.range(num_tops, dtype=float)[:, None]
    is_its = tf.equal(parent[:, None, : tf.shape(costs)[1]], tops)  # [events, tops, objects]
    all_are_its = is_its[..., None, None] & is_its[:, :, None, :, None] & is_its[:, :, None, None]
    best = tf.reduce_min(tf.where(all_are_its, costs[:, None], EXCLUDED), [2, 3, 4])
    return tf.reduce_sum(tf.where(best < EXCLUDED, tf.minimum(best, OUTLIER_COST), 0.0), 1)
