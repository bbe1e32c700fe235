"""Pair each predicted top with a true one. The order in which a model gives them means nothing."""

import itertools
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.events.kinds import NO_PARENT
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.momenta.distance import Errors
from cpt_tf.tasks.records import Tops
from cpt_tf.tasks.settings import LossConfig

# What an assigned object is worth in the pairing. Without it, a top's momentum could learn to be
# that of the other top's jets.
OBJECT_BOND = 0.1
# For the decay, a lepton outweighs any distance.
LEPTON_BOND = 10.0
FORBIDDEN = 1e6


class SharedObjects(NamedTuple):
    """How many each predicted top has in common with each true one: `[events, predicted, true]`."""

    objects: Tensor
    leptons: Tensor


class Pairing(NamedTuple):
    errors: Errors
    block_costs: Tensor  # [events, blocks]: of all tops, with each block paired on its own
    # Two pairings of the last block. Each is [events, predicted, true], with 1 for partners.
    by_angle: Tensor  # by ΔR, as resolutions are measured
    by_decay: Tensor  # by the loss and by the objects in common

    @classmethod
    def of(
        cls,
        tops: Tops,
        *,
        true: Tensor,
        parent: Tensor,
        config: LossConfig,
        scales: Tensor | None,
        shared: SharedObjects | None,
    ) -> "Pairing":
        """Try every order of the tops, and take the one that costs least.

        Args:
            true: `[events, true, 4]`: pT, y, φ and mass, and NaN for an absent top.
            parent: `[events, objects]`: the index of each object's true top.
            scales: the model's factors on the width of the loss, if it has any.
            shared: for a model that assigns objects to its tops.
        """
        is_present = tf.reduce_all(tf.math.is_finite(true), -1)
        errors = Errors.of(tops.momenta, tf.where(is_present[..., None], true, 1.0))
        cost = errors.distance(config, scales)  # [events, blocks, predicted, true]
        cost_of_others = 0.0
        if tops.membership is not None and config.assignment:
            of_tops, of_others = _membership_costs(tops.membership, parent)
            cost = cost + config.assignment * of_tops
            cost_of_others = config.assignment * of_others

        bonded = cost
        if shared is not None:
            bonded = cost - OBJECT_BOND * shared.objects[:, None]
        by_block = best_pairing(
            errors.angle if config.matching == "delta_r" else bonded, is_present
        )
        if shared is None:
            by_decay = by_block[:, -1:]
        else:
            # A top that holds a lepton is that lepton's top, wherever its momentum points. Pairing
            # by the predicted sign instead would teach a model to be sure of signs it cannot know.
            by_lepton = bonded[:, -1:] - LEPTON_BOND * shared.leptons[:, None]
            by_decay = best_pairing(by_lepton, is_present)
        block_costs = tf.reduce_sum(by_block * cost, [2, 3]) + cost_of_others
        by_angle = best_pairing(errors.angle[:, -1:], is_present)
        return cls(errors, block_costs, by_angle[:, 0], by_decay[:, 0])

    def cost(self, config: LossConfig) -> Tensor:
        """The last block's cost, and the weighted mean of the earlier ones': `[events]`."""
        last = self.block_costs[:, -1]
        earlier = self.block_costs[:, :-1]
        if earlier.shape[1] == 0:
            return last
        return last + config.intermediate * tf.reduce_mean(earlier, 1)


def best_pairing(cost: Tensor, is_present: Tensor) -> Tensor:
    """The cheapest pairing for the costs `[events, blocks, predicted, true]`, with 1 for partners.

    `is_present`, `[events, true]`, marks an event's n true tops, which come first. They are paired
    with the first n predictions, and the other entries are zero.
    """
    size = cost.shape[-1]
    orders = np.array(list(itertools.permutations(range(size))))
    pairings = tf.constant(np.eye(size, dtype=np.float32)[orders].reshape(len(orders), -1))
    both_present = (is_present[:, :, None] & is_present[:, None])[:, None]
    one_present = tf.not_equal(is_present[:, :, None], is_present[:, None])[:, None]
    cost = tf.where(both_present, tf.stop_gradient(cost), tf.where(one_present, FORBIDDEN, 0.0))
    totals = tf.matmul(tf.reshape(cost, [-1, size * size]), pairings, transpose_b=True)
    best = tf.reshape(tf.gather(pairings, tf.argmin(totals, -1)), tf.shape(cost))
    return best * tf.cast(both_present, tf.float32)


def _membership_costs(membership: Tensor, parent: Tensor) -> tuple[Tensor, Tensor]:
    """The cross-entropy of the objects' parents, in two parts.

    Returns:
        That of each true top's objects if it is paired with each predicted one,
        `[events, blocks, predicted, true]`. And that of the objects of no top, `[events, blocks]`.
    """
    num_tops = membership.shape[-1] - 1
    of_tops = -tf.einsum("ebjp,ejt->ebpt", membership[..., :-1], tf.one_hot(parent, num_tops))
    has_no_parent = tf.cast(tf.equal(parent, NO_PARENT), tf.float32)
    of_others = -tf.reduce_sum(membership[..., -1] * has_no_parent[:, None], -1)
    return of_tops, of_others
