"""Which object is each top's b, down and up."""

from typing import Any

import numpy as np
import tensorflow as tf

from cpt_tf.events.kinds import Kind
from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.layers.basic import Composite, Linear, activation, as_float, joined, serializable
from cpt_tf.layers.decay.candidates import IMPOSSIBLE, is_possible
from cpt_tf.layers.decay.guided import Guide
from cpt_tf.layers.heads import shared_product, small_products, split_last
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor

PAIR_WIDTH = 16
# More than any log-probability that matters, so that the joint assignment's objects come first.
PRIORITY = 100.0
IS_B, IS_DOWN, IS_UP = np.eye(len(DAUGHTERS), dtype=np.float32)[..., None]


@serializable
class RoleReadout(Composite):
    """For each top and role, log-probabilities of the objects and, last, of none of them:
    `[events, tops, 3, objects + 1]`."""

    def __init__(self, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.width = width
        self.pair = Linear(PAIR_WIDTH, name="pair")
        self.query = Linear(len(DAUGHTERS) * (width + PAIR_WIDTH + 1), name="query")

    def call(
        self, features: Tensor, context: Tensor, seen: Tensor, hints: Tensor, objects: Objects
    ) -> Tensor:
        query = split_last(self.query(features), len(DAUGHTERS))
        to_object, to_pair, none = tf.split(query, [self.width, PAIR_WIDTH, 1], -1)
        logits = shared_product(to_object, context, transpose=True) * self.width**-0.5
        logits += small_products(
            to_pair, activation(self.pair(joined(seen, hints))), transpose=True
        )
        jet, lepton = _jets_and_leptons(objects)
        logits = tf.where(jet + IS_DOWN * lepton > 0, as_float(logits), IMPOSSIBLE)
        return tf.nn.log_softmax(joined(logits, none))


def fill_roles(roles: Tensor, is_leptonic: Tensor, guide: Guide, objects: Objects) -> Tensor:
    """`[events, tops, 3, objects]`, one-hot: the guide's objects, then the likeliest free ones.

    A top with a lepton has no jet for its W, and an object fills one role at most.
    """
    jet, lepton = _jets_and_leptons(objects)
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

    events, size = tf.shape(scores)[0], tf.shape(scores)[3]
    slots = scores.shape[1] * len(DAUGHTERS)
    scores = tf.reshape(tf.where(possible > 0, scores, IMPOSSIBLE), [events, slots, size])
    filled, cells = tf.zeros_like(scores), tf.reshape(tf.range(slots * size), [slots, size])
    for _ in range(slots):
        best = tf.argmax(tf.reshape(scores, [events, slots * size]), -1, tf.int32)
        cell = as_float(tf.equal(cells, best[:, None, None]) & is_possible(scores))
        filled += cell
        scores += IMPOSSIBLE * (tf.reduce_sum(cell, 1, True) + tf.reduce_sum(cell, 2, True))
    return tf.reshape(filled, [events, roles.shape[1], len(DAUGHTERS), size])


def _jets_and_leptons(objects: Objects) -> tuple[Tensor, Tensor]:
    jet, lepton = objects.of_kind(Kind.JET, Kind.BJET), objects.of_kind(Kind.ELECTRON, Kind.MUON)
    return jet[:, None, None], lepton[:, None, None]
