"""The likeliest whole decays of one top: a b jet, with two jets or a lepton for the W."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import tensorflow as tf

from cpt_tf.events.kinds import JETS, Kind
from cpt_tf.events.topology import DECAYS, Resonance
from cpt_tf.layers.basic import MLP, Composite, Linear, activation, as_float, joined, serializable
from cpt_tf.layers.features import peak, soft, stacked
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor

# The score of what cannot be.
IMPOSSIBLE = -1e4
PAIR_WIDTH, TRIPLET_WIDTH = 16, 32
# For each top: W candidates, and whole decays.
PAIRS_KEPT, DECAYS_KEPT = 6, 9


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


@serializable
class CandidateDecays(Composite):
    """Scores every pair as a W, joins the best with every jet, and keeps the best of those.

    So the cost grows as the square of the number of objects, not as the number of decays.

    Call arguments:
        features: `[events, objects, width]`, normalised.
        pairs: `[events, i, j, pair width]`.
        products: `2 p_i · p_j`, `[events, i, j]`.
    """

    def __init__(self, resonance: Resonance, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.pairs, self.decays = PAIRS_KEPT * resonance.count, DECAYS_KEPT * resonance.count
        self.mass, self.daughter_mass = resonance.mass, resonance.inner_mass
        self.of_object = Linear(PAIR_WIDTH + 2 * TRIPLET_WIDTH, name="of_object")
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
        jet = objects.of_kind(*JETS)
        in_pair, as_w, as_b = tf.split(
            as_float(self.of_object(features)), [PAIR_WIDTH, TRIPLET_WIDTH, TRIPLET_WIDTH], -1
        )

        half = as_float(self.of_pair(pairs)) + in_pair[:, None]
        hidden = activation(half + tf.transpose(half, [0, 2, 1, 3]))
        pair_logits = where_possible(
            self.pair_score(hidden), possible_pairs(objects, [DECAYS["jets"], DECAYS["lepton"]])
        )
        _, first, second, places = best_cells(pair_logits, self.pairs)
        w = tf.maximum(first, second)

        of_w = w @ as_w + as_float(self.of_w(cells_at(hidden, places)))
        masses = self._masses(first @ products, second @ products, second, w, objects)
        seen = joined(_rows(as_float(pairs), w), masses)
        hidden = activation(as_float(self.of_triplet(seen)) + of_w[:, :, None] + as_b[:, None])
        is_free = jet[:, None] * (tf.reduce_max(w, -1, keepdims=True) - w)
        triplet_logits = where_possible(self.triplet_score(hidden), is_free)
        scores, row, b, places = best_cells(triplet_logits, self.decays)
        own_w = row @ w

        described = self.describe(joined(b @ features, own_w @ features, cells_at(hidden, places)))
        return Candidates(b, own_w, described, scores, pair_logits, w, triplet_logits)

    def _masses(
        self, with_first: Tensor, with_second: Tensor, second: Tensor, w: Tensor, objects: Objects
    ) -> Tensor:
        """How each W and each jet fit a top's decay: `[events, pairs kept, objects, 6]`."""
        own = tf.square(objects.mass)[:, None]
        has_two = tf.maximum(tf.reduce_sum(w, -1, keepdims=True) - 1, 0.0)
        w_squared = tf.reduce_sum(w * own + has_two * with_first * second, -1, keepdims=True)
        both = with_first + has_two * with_second
        squared = w_squared + own + both
        top, daughter = tf.sqrt(squared + 25), tf.sqrt(w_squared + 25)
        gap = self.mass - self.daughter_mass
        gap = gap if abs(gap) > 1e-3 else self.mass  # as for a model that is tuned on W bosons
        features = [
            tf.minimum(top / self.mass, 2.0) * 4 - 3,
            2 * peak(squared, self.mass),
            tf.tanh((top - has_two * daughter - gap) * (3 / gap)),
            # The ratio of the two masses does not care about the jets' energy scale.
            2 * peak(w_squared / (squared + 25), self.daughter_mass / self.mass),
            soft((top / self.mass - 0.95) * 8),
            tf.abs(with_first - with_second) / (both + 100),  # the W's decay angle
        ]
        return stacked(features)


def best_cells(scores: Tensor, count: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The highest of `[events, rows, columns]`, with the row and the column of each, one-hot, and
    its place among the event's cells.

    Where fewer than `count` are possible, the rest have neither row nor column, and the place -1.
    """
    events, rows, columns = tf.unstack(tf.shape(scores), 3)
    cells = tf.reshape(scores, [events, rows * columns])
    best, places = tf.math.top_k(
        tf.pad(cells, [[0, 0], [0, count]], constant_values=IMPOSSIBLE), count
    )
    places = tf.where(is_possible(best), places, -1)
    row, column = places // columns, tf.minimum(places % columns, places)
    return best, one_hot(row, rows), one_hot(column, columns), places


def is_possible(scores: Tensor) -> Tensor:
    return scores > IMPOSSIBLE / 2


def one_hot(places: Tensor, size: Tensor) -> Tensor:
    """As `tf.one_hot`, which runtimes disagree on for a place out of range."""
    return tf.cast(tf.equal(places[..., None], tf.range(size)), tf.float32)


def place_of(one_hot: Tensor) -> Tensor:
    """Where the 1 is on the last axis, or -1."""
    numbers = tf.cast(tf.range(tf.shape(one_hot)[-1]) + 1, tf.float32)
    return tf.cast(tf.reduce_sum(one_hot * numbers, -1), tf.int32) - 1


def possible_pairs(objects: Objects, decays: Sequence[tuple[Sequence[Kind], int]]) -> Tensor:
    """`[events, i, j]`: two objects are above the diagonal, and one alone is on it."""
    places, tables = tf.range(tf.shape(objects.kind)[1]), []
    for kinds, count in decays:
        fits, compare = objects.of_kind(*kinds), tf.less if count == 2 else tf.equal
        tables.append(as_float(compare(places[:, None], places)) * fits[:, None] * fits[:, :, None])
    return sum(tables[1:], tables[0])


def squared_mass(members: Tensor, products: Tensor) -> Tensor:
    """Of the objects that `[events, k, objects]` marks. A product with itself is 2 m²."""
    return tf.maximum(tf.reduce_sum((members @ products) * members, -1) / 2, 0.0)


def where_possible(logits: Tensor, possible: Tensor) -> Tensor:
    # Few candidates are true, so they start at odds of 1 in 20.
    return tf.where(possible > 0, tf.squeeze(as_float(logits), -1) - 3, IMPOSSIBLE)


def _rows(table: Tensor, weights: Tensor) -> Tensor:
    """Sums `[events, k, columns, width]` of rows of `[events, rows, columns, width]`."""
    events, rows, columns, _ = tf.unstack(tf.shape(table), 4)
    width = table.shape[-1]
    sums = weights @ tf.reshape(table, [events, rows, columns * width])
    return tf.reshape(sums, [events, weights.shape[1], columns, width])


def cells_at(table: Tensor, places: Tensor) -> Tensor:
    """`[events, k, width]` out of `[events, rows, columns, width]`, and zeros for the place -1."""
    events, rows, columns, _ = tf.unstack(tf.shape(table), 4)
    starts = tf.range(events)[:, None] * (rows * columns)
    cells = tf.gather(tf.reshape(table, [-1, table.shape[-1]]), starts + tf.maximum(places, 0))
    return cells * as_float(places >= 0)[..., None]
