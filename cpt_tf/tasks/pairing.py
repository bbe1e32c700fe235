"""Which predicted top answers for which true one."""

import itertools
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.events.kinds import NO_PARENT
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.momenta.distance import Errors
from cpt_tf.tasks.outputs import Tops
from cpt_tf.tasks.settings import LossConfig

# What an assigned object is worth in the pairing. Without it, a top's momentum could learn to be
# that of the other top's jets. For the decay, a lepton outweighs any distance.
OBJECT_BOND, LEPTON_BOND = 0.1, 10.0


class Pairing(NamedTuple):
    errors: Errors
    block_costs: Tensor  # [events, blocks]: of all tops, with each block paired on its own
    # One-hot, [events, predicted, true], for the last block.
    by_angle: Tensor
    by_decay: Tensor

    @classmethod
    def of(
        cls,
        tops: Tops,
        scales: Tensor | None,
        true: Tensor,
        parent: Tensor,
        shared: tuple[Tensor, Tensor] | None,
        config: LossConfig,
    ) -> "Pairing":
        """`true` is `[events, true, 4]`, and NaN for an absent top. `shared` is how many objects,
        and how many leptons, each predicted top has in common with each true one."""
        present = tf.reduce_all(tf.math.is_finite(true), -1)
        errors = Errors.of(tops.momenta, tf.where(present[..., None], true, 1.0))
        cost, unpaired = errors.distance(config, scales), 0.0
        if tops.membership is not None and config.assignment:
            claimed, unclaimed = _membership_costs(tops.membership, parent)
            cost, unpaired = cost + config.assignment * claimed, config.assignment * unclaimed
        bound = cost if shared is None else cost - OBJECT_BOND * shared[0][:, None]
        by_block = best_pairing(errors.angle if config.matching == "delta_r" else bound, present)
        by_decay = by_block[:, -1:]
        if shared is not None:
            # A top that holds a lepton is that lepton's top, wherever its momentum points. Pairing
            # by the predicted sign instead would teach a model to be sure of signs it cannot know.
            by_decay = best_pairing(bound[:, -1:] - LEPTON_BOND * shared[1][:, None], present)
        costs = tf.reduce_sum(by_block * cost, [2, 3]) + unpaired
        return cls(errors, costs, best_pairing(errors.angle[:, -1:], present)[:, 0], by_decay[:, 0])

    def cost(self, config: LossConfig) -> Tensor:
        """Of the last block and the earlier ones together, `[events]`."""
        last, earlier = self.block_costs[:, -1], self.block_costs[:, :-1]
        return last + config.intermediate * tf.reduce_mean(earlier, 1) if earlier.shape[1] else last


def best_pairing(cost: Tensor, present: Tensor) -> Tensor:
    """One-hot pairings `[events, blocks, predicted, true]`, from costs of that shape.

    `present`, `[events, true]`, marks an event's n true tops, which come first. They are paired
    with the first n predictions, and the other entries are zero.
    """
    size = cost.shape[-1]
    orders = np.array(list(itertools.permutations(range(size))))
    options = tf.constant(np.eye(size, dtype=np.float32)[orders].reshape(len(orders), -1))
    both = (present[:, :, None] & present[:, None])[:, None]
    mixed = tf.not_equal(present[:, :, None], present[:, None])[:, None]
    cost = tf.where(both, tf.stop_gradient(cost), tf.where(mixed, 1e6, 0.0))
    totals = tf.matmul(tf.reshape(cost, [-1, size * size]), options, transpose_b=True)
    pairing = tf.reshape(tf.gather(options, tf.argmin(totals, -1)), tf.shape(cost))
    return pairing * tf.cast(both, tf.float32)


def _membership_costs(membership: Tensor, parent: Tensor) -> tuple[Tensor, Tensor]:
    """Cross-entropy of each prediction with each true top's objects, and of the objects of none."""
    tops = membership.shape[-1] - 1
    claimed = -tf.einsum("ebjp,ejt->ebpt", membership[..., :-1], tf.one_hot(parent, tops))
    orphan = tf.cast(tf.equal(parent, NO_PARENT), tf.float32)
    return claimed, -tf.reduce_sum(membership[..., -1] * orphan[:, None], -1)
