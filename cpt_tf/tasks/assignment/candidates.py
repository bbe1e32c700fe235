"""The likeliest whole decays of one top: a b jet, with two jets or a lepton for the W."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import tensorflow as tf

from cpt_tf.events.kinds import JETS, Kind
from cpt_tf.events.topology import DECAYS, Resonance
from cpt_tf.layers.basic import (
    MLP,
    Composite,
    Linear,
    activation,
    as_float,
    joined,
    serializable,
    split_by,
)
from cpt_tf.layers.features import stacked
from cpt_tf.layers.kinematics import LEAST_MASS, smooth_mass
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.layers.scaling import peak, scaled_mass, soft
from cpt_tf.tasks.assignment.choosing import IMPOSSIBLE, BestCells, best_cells, cells_at

PAIR_WIDTH = 16
TRIPLET_WIDTH = 32
# What each object adds to the hidden layers: of a pair, and of a triplet in either role.
OBJECT_WIDTHS = {"in_pair": PAIR_WIDTH, "as_w": TRIPLET_WIDTH, "as_b": TRIPLET_WIDTH}
# For each top: W candidates, and whole decays.
PAIRS_KEPT = 6
DECAYS_KEPT = 9
# Few candidates are true, so they start at odds of 1 in 20.
STARTING_LOGIT = -3


class Candidates(NamedTuple):
    """The decays kept, best first. One that does not exist has no objects."""

    b: Tensor  # [events, candidates, objects], 1 for its b jet
    w: Tensor  # the same, 1 for its W's two jets or lepton
    features: Tensor  # [events, candidates, width]
    scores: Tensor  # [events, candidates]
    # The two stages of the choice, which the loss teaches to keep the true decays.
    pair_logits: Tensor  # [events, objects, objects]; a lepton is on the diagonal
    pairs: Tensor  # [events, pairs kept, objects]
    triplet_logits: Tensor  # [events, pairs kept, objects]

    @property
    def members(self) -> Tensor:
        """`[events, candidates, objects]`: 1 for each of its objects."""
        return self.b + self.w


@serializable
class CandidateDecays(Composite):
    """Scores every pair as a W, joins the best with every jet as the b, and keeps the best again.

    So the cost grows as the square of the number of objects, not as the number of decays. Each
    score comes from a network with one hidden layer. A lepton counts as a pair with itself.

    Call arguments:
        features: `[events, objects, width]`, normalised.
        pairs: `[events, i, j, pair width]`.
        products: `2 p_i · p_j`, `[events, i, j]`.
    """

    def __init__(self, resonance: Resonance, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.pairs_kept = PAIRS_KEPT * resonance.count
        self.decays_kept = DECAYS_KEPT * resonance.count
        self.top_mass = resonance.mass
        self.w_mass = resonance.inner_mass
        self.of_object = Linear(sum(OBJECT_WIDTHS.values()), name="of_object")
        self.of_pair = Linear(PAIR_WIDTH, use_bias=False, name="of_pair")
        self.pair_score = Linear(1, name="pair_score")
        self.of_w = Linear(TRIPLET_WIDTH, use_bias=False, name="of_w")
        self.of_triplet = Linear(TRIPLET_WIDTH, use_bias=False, name="of_triplet")
        self.triplet_score = Linear(1, name="triplet_score")
        self.describe = MLP(width, width, name="describe")

    def call(
        self, features: Tensor, pairs: Tensor, products: Tensor, objects: Objects
    ) -> Candidates:
        features = as_float(features)
        of_object = split_by(OBJECT_WIDTHS, as_float(self.of_object(features)))

        # The first stage keeps the pairs that are likeliest to be a W.
        of_pair = as_float(self.of_pair(pairs)) + of_object["in_pair"][:, None]
        pair_hidden = activation(symmetrised(of_pair))
        can_be_w = possible_pairs(objects, [DECAYS["jets"], DECAYS["lepton"]])
        pair_logits = where_possible(self.pair_score(pair_hidden), can_be_w)
        best_pairs = best_cells(pair_logits, self.pairs_kept)
        w = tf.maximum(best_pairs.rows, best_pairs.columns)  # [events, pairs kept, objects]

        # The second scores each of those with each other jet as the b.
        of_w = w @ of_object["as_w"]
        of_w += as_float(self.of_w(cells_at(pair_hidden, best_pairs.indices)))
        masses = self._mass_features(best_pairs, w, products, objects)
        of_triplet = as_float(self.of_triplet(joined(_summed_rows(as_float(pairs), w), masses)))
        triplet_hidden = activation(of_triplet + of_w[:, :, None] + of_object["as_b"][:, None])
        w_exists = tf.reduce_max(w, -1, keepdims=True)
        can_be_b = objects.of_kind(*JETS)[:, None] * (w_exists - w)
        triplet_logits = where_possible(self.triplet_score(triplet_hidden), can_be_b)
        best = best_cells(triplet_logits, self.decays_kept)

        best_b = best.columns
        best_w = best.rows @ w
        parts = [best_b @ features, best_w @ features, cells_at(triplet_hidden, best.indices)]
        return Candidates(
            b=best_b,
            w=best_w,
            features=self.describe(joined(*parts)),
            scores=best.scores,
            pair_logits=pair_logits,
            pairs=w,
            triplet_logits=triplet_logits,
        )

    def _mass_features(
        self, pairs: BestCells, w: Tensor, products: Tensor, objects: Objects
    ) -> Tensor:
        """How each W and each jet fit a top's decay: `[events, pairs kept, objects, 6]`."""
        # 2 p · p of each of the W's two objects with every object.
        with_first = pairs.rows @ products
        with_second = pairs.columns @ products
        object_squared = tf.square(objects.mass)[:, None]
        has_two = tf.maximum(tf.reduce_sum(w, -1, keepdims=True) - 1, 0.0)  # 0 for a lepton
        w_terms = w * object_squared + has_two * with_first * pairs.columns
        w_squared = tf.reduce_sum(w_terms, -1, keepdims=True)
        with_w = with_first + has_two * with_second
        top_squared = w_squared + object_squared + with_w
        top_mass = smooth_mass(top_squared)
        w_mass = smooth_mass(w_squared)

        usual_gap = self.top_mass - self.w_mass
        if abs(usual_gap) <= 1e-3:  # as for a model that is tuned on W bosons
            usual_gap = self.top_mass
        features = [
            scaled_mass(top_mass, self.top_mass),
            2 * peak(top_squared, self.top_mass),
            tf.tanh((top_mass - has_two * w_mass - usual_gap) * (3 / usual_gap)),
            # The ratio of the two masses does not care about the jets' energy scale.
            2 * peak(w_squared / (top_squared + LEAST_MASS**2), self.w_mass / self.top_mass),
            soft((top_mass / self.top_mass - 0.95) * 8),
            tf.abs(with_first - with_second) / (with_w + 100),  # the W's decay angle
        ]
        return stacked(features)


def symmetrised(table: Tensor) -> Tensor:
    """Add `[events, i, j, width]` to its transpose, so that the order of a pair means nothing."""
    return table + tf.transpose(table, [0, 2, 1, 3])


def possible_pairs(objects: Objects, decays: Sequence[tuple[Sequence[Kind], int]]) -> Tensor:
    """`[events, i, j]`: 1 where the objects suit one of these entries of `DECAYS`.

    Two objects are above the diagonal, and one alone is on it.
    """
    indices = tf.range(tf.shape(objects.kind)[1])
    tables = []
    for kinds, count in decays:
        fits = objects.of_kind(*kinds)
        compare = tf.less if count == 2 else tf.equal
        cells = as_float(compare(indices[:, None], indices))
        tables.append(cells * fits[:, None] * fits[:, :, None])
    return sum(tables[1:], tables[0])


def where_possible(scores: Tensor, possible: Tensor) -> Tensor:
    """Logits from a layer's scores, `[..., 1]`, and `IMPOSSIBLE` where `possible` is 0."""
    return tf.where(possible > 0, tf.squeeze(as_float(scores), -1) + STARTING_LOGIT, IMPOSSIBLE)


def _summed_rows(table: Tensor, weights: Tensor) -> Tensor:
    """Sum the rows of `[events, rows, columns, width]` with the weights `[events, sums, rows]`."""
    events, rows, columns, _ = tf.unstack(tf.shape(table), 4)
    width = table.shape[-1]
    sums = weights @ tf.reshape(table, [events, rows, columns * width])
    return tf.reshape(sums, [events, weights.shape[1], columns, width])
