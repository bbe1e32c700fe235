"""The likeliest decays of a resonance into two objects, or into a lepton and a neutrino."""

from typing import Any

import tensorflow as tf

from cpt_tf.events.topology import DECAYS, Boson
from cpt_tf.layers.basic import MLP, Composite, Linear, activation, as_float, joined, serializable
from cpt_tf.layers.features import peak, soft
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.candidates import (
    TRIPLET_WIDTH,
    Candidates,
    best_cells,
    cells_at,
    possible_pairs,
    where_possible,
)

PAIRS_KEPT = 8


@serializable
class CandidatePairs(Composite):
    """Scores every pair that the decay allows, and keeps the best. Called as `CandidateDecays`."""

    def __init__(self, boson: Boson, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.boson = boson
        self.of_object = Linear(TRIPLET_WIDTH, name="of_object")
        self.of_pair = Linear(TRIPLET_WIDTH, use_bias=False, name="of_pair")
        self.score = MLP(TRIPLET_WIDTH, 1, name="score")
        self.describe = MLP(width, width, name="describe")

    def call(
        self, features: Tensor, pairs: Tensor, products: Tensor, objects: Objects
    ) -> Candidates:
        features, own, mass = as_float(features), tf.square(objects.mass), self.boson.mass
        squared = products + own[:, None] + own[:, :, None]
        fit = tf.stack(
            [soft((tf.sqrt(squared + 25) / mass - 0.9) * 8), 3 * peak(squared, mass)], -1
        )
        half = (
            as_float(self.of_pair(joined(pairs, fit))) + as_float(self.of_object(features))[:, None]
        )
        hidden = activation(half + tf.transpose(half, [0, 2, 1, 3]))
        possible = possible_pairs(objects, [DECAYS[name] for name in self.boson.decays])
        logits = where_possible(self.score(hidden), possible)
        scores, first, second, places = best_cells(logits, PAIRS_KEPT * self.boson.count)
        members = tf.maximum(first, second)
        described = self.describe(joined(members @ features, cells_at(hidden, places)))
        return Candidates(0 * members, members, described, scores, logits, members, logits[:, :0])
