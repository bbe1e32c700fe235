"""The likeliest decays of a resonance into two objects, or into a lepton and a neutrino."""

from typing import Any

import tensorflow as tf

from cpt_tf.events.topology import DECAYS, Boson
from cpt_tf.layers.basic import MLP, Composite, Linear, activation, as_float, joined, serializable
from cpt_tf.layers.kinematics import smooth_mass
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.layers.scaling import peak, soft
from cpt_tf.tasks.assignment.candidates import (
    Candidates,
    possible_pairs,
    symmetrised,
    where_possible,
)
from cpt_tf.tasks.assignment.choosing import best_cells, cells_at

HIDDEN = 32
# For each boson.
PAIRS_KEPT = 8


@serializable
class CandidatePairs(Composite):
    """Scores every pair that the boson's decays allow, and keeps the best.

    A score comes from the features of the pair and of its two objects, and from how well their mass
    fits. It is called as `CandidateDecays` is. Its candidates have their objects in `w`, and no b.
    """

    def __init__(self, boson: Boson, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.boson = boson
        self.of_object = Linear(HIDDEN, name="of_object")
        self.of_pair = Linear(HIDDEN, use_bias=False, name="of_pair")
        self.score = MLP(HIDDEN, 1, name="score")
        self.describe = MLP(width, width, name="describe")

    def call(
        self, features: Tensor, pairs: Tensor, products: Tensor, objects: Objects
    ) -> Candidates:
        features = as_float(features)
        of_pair = as_float(self.of_pair(joined(pairs, self._mass_features(products, objects))))
        of_object = as_float(self.of_object(features))
        hidden = activation(symmetrised(of_pair + of_object[:, None]))
        possible = possible_pairs(objects, [DECAYS[name] for name in self.boson.decays])
        logits = where_possible(self.score(hidden), possible)
        best = best_cells(logits, PAIRS_KEPT * self.boson.count)
        members = tf.maximum(best.rows, best.columns)
        return Candidates(
            b=0 * members,
            w=members,
            features=self.describe(joined(members @ features, cells_at(hidden, best.indices))),
            scores=best.scores,
            pair_logits=logits,
            pairs=members,
            triplet_logits=logits[:, :0],  # there is no second stage
        )

    def _mass_features(self, products: Tensor, objects: Objects) -> Tensor:
        """How each pair's mass fits the boson's: `[events, i, j, 2]`."""
        mass = self.boson.mass
        object_squared = tf.square(objects.mass)
        squared = products + object_squared[:, None] + object_squared[:, :, None]
        offset = soft((smooth_mass(squared) / mass - 0.9) * 8)
        return tf.stack([offset, 3 * peak(squared, mass)], -1)
