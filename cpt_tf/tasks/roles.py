"""Each top's sign and channel, and which object is its b, its down and its up."""

from typing import Any

import numpy as np
import tensorflow as tf

from cpt_tf.events.kinds import JETS, LEPTONS, PADDING, Kind
from cpt_tf.events.topology import DAUGHTERS, Resonance
from cpt_tf.layers.basic import (
    MLP,
    Composite,
    Linear,
    Norm,
    activation,
    as_float,
    joined,
    serializable,
)
from cpt_tf.layers.geometry import relative
from cpt_tf.layers.heads import shared_product, small_products, split_last
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor, lengths_of
from cpt_tf.tasks.assignment.candidates import IMPOSSIBLE, is_possible, one_hot, place_of
from cpt_tf.tasks.assignment.guide import Guide
from cpt_tf.tasks.assignment.task import Assigned
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.outputs import Labelled, Outputs
from cpt_tf.tasks.pair import other
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

PAIR_WIDTH = 16
# More than any log-probability that matters, so that the joint assignment's objects come first.
PRIORITY = 100.0
IS_B, IS_DOWN, IS_UP = np.eye(len(DAUGHTERS), dtype=np.float32)[..., None]


class Roles(Task):
    record, term = Labelled, "labels"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        self.is_pair = config.is_pair
        self.norm = Norm(name="norm")
        self.sign_and_channel = MLP(config.width, 2, name="labels")
        self.roles = RoleReadout(config.topology.tops, config.width, name="roles")

    def call(self, scene: Scene) -> Labelled:
        objects, assigned = scene.objects, scene.outputs[Assigned]
        guide, free = assigned.guide, objects
        for other_guide in assigned.boson_guides:
            is_taken = tf.reduce_sum(other_guide.w, 1) > 0
            free = free._replace(kind=tf.where(is_taken, PADDING, free.kind))
        # Each estimate answers to its own loss, and does not bend the ones that it starts from.
        seen = relative(tf.stop_gradient(scene.momenta[..., 1:4]), objects.directions)
        own = self.norm(scene.tops)
        sign, leptonic = tf.unstack(as_float(self.sign_and_channel(own)), 2, axis=-1)
        roles = self.roles(own, scene.features, seen, guide.hints, objects)
        filled = tf.stop_gradient(fill_roles(roles, leptonic > 0, guide, free))
        left_out = tf.reduce_sum((guide.b + guide.w) * (1 - tf.reduce_sum(filled, 2)), -1)
        probability = tf.where(left_out < 0.5, guide.probability, 0.0)
        sign = sign - other(sign) if self.is_pair else sign
        leptons = filled[:, :, 1] * objects.of_kind(*LEPTONS)[:, None]
        return Labelled(sign, leptonic, roles, filled, leptons, probability, seen)

    @staticmethod
    def loss(output: Labelled, truth: Truth) -> Tensor:
        entropy = tf.nn.sigmoid_cross_entropy_with_logits
        cost = tf.abs(truth.sign) * entropy((truth.sign + 1) / 2, output.sign_logits)
        cost += truth.has_channel * entropy(truth.is_leptonic, output.leptonic_logits)
        filled = tf.where(is_possible(output.roles[..., :-1]), truth.in_order(truth.filled), 0.0)
        labels = tf.concat([filled, 1 - tf.reduce_max(filled, -1, keepdims=True)], -1)
        known = truth.has_roles[:, None] * truth.present
        return truth.mean(cost - known * tf.reduce_sum(labels * output.roles, [2, 3]))

    @staticmethod
    def columns(output: Labelled, outputs: Outputs) -> Columns:
        filled = output.filled * outputs.assignable[:, :, None]
        by_object = tf.transpose(filled, [0, 3, 1, 2])
        indices = zip(DAUGHTERS, tf.unstack(place_of(filled), axis=-1), strict=True)
        return {
            "top_sign": tf.where(output.sign_logits >= 0, 1, -1),
            "top_sign_probability": tf.sigmoid(tf.abs(output.sign_logits)),
            "top_leptonic_probability": tf.sigmoid(output.leptonic_logits),
            "top_assignment_probability": tf.minimum(output.probability, 1.0),
            "object_top": place_of(tf.reduce_sum(by_object, 3)),
            "object_role": place_of(tf.reduce_sum(by_object, 2)),
            **{f"{name}_index": index for name, index in indices},
        }


@serializable
class RoleReadout(Composite):
    """For each top and role, log-probabilities of the objects and, last, of none of them:
    `[events, tops, 3, objects + 1]`."""

    def __init__(self, resonance: Resonance, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.width, daughters = width, resonance.daughters
        # By kind, with the padding first, and by daughter.
        self.allowed = np.array(
            [[k in d.kinds for d in daughters] for k in (PADDING, *Kind)], np.float32
        )
        self.pair = Linear(PAIR_WIDTH, name="pair")
        self.query = Linear(len(daughters) * (width + PAIR_WIDTH + 1), name="query")

    def call(
        self, features: Tensor, context: Tensor, seen: Tensor, hints: Tensor, objects: Objects
    ) -> Tensor:
        query = split_last(self.query(features), self.allowed.shape[1])
        to_object, to_pair, none = tf.split(query, [self.width, PAIR_WIDTH, 1], -1)
        logits = shared_product(to_object, context, transpose=True) * self.width**-0.5
        logits += small_products(
            to_pair, activation(self.pair(joined(seen, hints))), transpose=True
        )
        allowed = tf.transpose(tf.gather(self.allowed, objects.kind - PADDING), [0, 2, 1])
        logits = tf.where(allowed[:, None] > 0, as_float(logits), IMPOSSIBLE)
        return tf.nn.log_softmax(joined(logits, none))


def fill_roles(roles: Tensor, is_leptonic: Tensor, guide: Guide, objects: Objects) -> Tensor:
    """`[events, tops, 3, objects]`, one-hot: the guide's objects, then the likeliest free ones.

    A top with a lepton has no jet for its W, and an object fills one role at most.
    """
    jet, lepton = (objects.of_kind(*kinds)[:, None, None] for kinds in (JETS, LEPTONS))
    b, w = guide.b[:, :, None], guide.w[:, :, None]
    has_lepton = tf.reduce_sum(w * lepton, -1, keepdims=True) > 0
    leptonic = tf.cast(is_leptonic[..., None, None] | has_lepton, tf.float32)
    possible = jet * (1 - leptonic * (1 - IS_B)) + lepton * leptonic * IS_DOWN
    scores = tf.maximum(roles[..., :-1], 1 - PRIORITY / 2)
    # Between a W's two jets, only which is the likelier down counts.
    _, down, up = tf.split(scores, len(DAUGHTERS), 2)
    turn = tf.tanh((down - up) / 10) * (IS_DOWN - IS_UP)
    guided = b * IS_B + w * (1 - IS_B)
    turn -= w * tf.reduce_sum(w * turn, -1, keepdims=True) / 2
    scores = tf.where(guided > 0, PRIORITY + turn, scores)

    return _greedily(tf.where(possible > 0, scores, IMPOSSIBLE))


def _greedily(scores: Tensor) -> Tensor:
    """1 for the best cell, then for the best of another role and object, and so on."""
    events, tops, roles, size = lengths_of(scores)
    slots, places = tops * roles, tf.range(size)
    same_slot = np.eye(slots, dtype=np.float32)[:, None, :, None]
    clashes = IMPOSSIBLE * (same_slot + one_hot(places, size)[:, None])
    # One more cell clashes with none, and wins once nothing else is possible.
    clashes = tf.pad(tf.reshape(clashes, [slots * size, slots * size]), [[0, 1], [0, 1]])
    cells = tf.reshape(scores, [events, slots * size])
    cells, chosen = tf.pad(cells, [[0, 0], [0, 1]], constant_values=IMPOSSIBLE / 2), []
    for _ in range(slots):
        chosen.append(tf.argmax(cells, -1, tf.int32))
        cells += tf.gather(clashes, chosen[-1])
    filled = tf.reduce_sum(one_hot(tf.stack(chosen, 1), slots * size), 1)
    return tf.reshape(filled, [events, tops, roles, size])
