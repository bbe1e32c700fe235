"""One probability distribution over an event's assignments as a whole."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.events.kinds import Kind
from cpt_tf.events.topology import MAX_TOPS
from cpt_tf.layers.basic import MLP, Composite, Linear, activation, as_float, serializable
from cpt_tf.layers.features import transposed
from cpt_tf.layers.geometry import length
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.layers.scaling import soft
from cpt_tf.tasks.assignment.candidates import Candidates
from cpt_tf.tasks.assignment.choosing import IMPOSSIBLE, best_cells, is_possible, one_hot

COUPLING_WIDTH = 16
# The sets of each size that are kept, for each top.
BEAM = 8
# In the choice of one set, having every top right is worth as much as this many single tops.
ALL_RIGHT = 10.0
# What a member is worth beside its probability. It makes a set better than its subsets, however
# unlikely the rest of it is. Of a boson, users would rather have a guess than none.
ANY_TOP = 1e-3
ANY_BOSON = 0.5
# The tops' index among the species. Each other resonance follows.
TOPS = 0


class Sets(NamedTuple):
    """The candidates of the tops come first, and then those of each other resonance."""

    chosen: Tensor  # [events, candidates], 1 for a member of the chosen set
    probabilities: Tensor  # [events, candidates]: that each is true
    # For the loss: the terms of a set's score, and the sets that were searched.
    singles: Tensor  # [events, candidates]
    couplings: Tensor  # [events, candidates, candidates], above the diagonal
    by_size: Tensor  # [events, tops + 1]
    members: Tensor  # [events, sets, candidates], 1 for a member
    scores: Tensor  # [events, sets]


@serializable
class JointAssignment(Composite):
    """Gives a probability to each set of candidates that share no object, and chooses one set.

    The probabilities are a softmax of

        score(S) = Σ_c single_c + Σ_{c<d} coupling_cd + by_size_|tops in S|

    A set claims that its candidates are true and that no other is, so an event whose tops lack
    decay products has its answer in the smaller sets, or the empty one. A beam keeps the best sets
    of each size, which bounds the cost for any number of tops.

    Args:
        counts: how many tops there are, and how many of each other resonance.

    Call arguments:
        by_species: the candidates of the tops, and of each other resonance.
        pooled: the event's features, `[events, width]`.
    """

    def __init__(self, counts: Sequence[int], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.counts = counts
        self.of_candidate = Linear(1 + COUPLING_WIDTH, name="of_candidate")
        self.of_geometry = Linear(COUPLING_WIDTH, use_bias=False, name="of_geometry")
        self.coupling = Linear(1, use_bias=False, name="coupling")
        self.by_size = MLP(COUPLING_WIDTH, MAX_TOPS + 1, starts_at_zero=True, name="by_size")

    def call(self, by_species: Sequence[Candidates], pooled: Tensor, objects: Objects) -> Sets:
        sizes = [candidates.scores.shape[1] for candidates in by_species]
        species_of = np.repeat(np.arange(len(by_species)), sizes)  # of each candidate
        objects_of = tf.concat([candidates.members for candidates in by_species], 1)
        features = tf.concat([candidates.features for candidates in by_species], 1)
        stage_scores = tf.concat([candidates.scores for candidates in by_species], 1)

        # Its first number corrects the candidate's score, and the others go into the couplings.
        of_candidate = as_float(self.of_candidate(activation(features)))
        singles = stage_scores + of_candidate[..., 0]
        couplings = self._couplings(of_candidate[..., 1:], objects_of, objects, sum(sizes))
        by_size = as_float(self.by_size(pooled))[:, : self.counts[TOPS] + 1]

        sets, scores = self._search(singles, couplings, by_size, species_of)
        set_probabilities = tf.stop_gradient(tf.nn.softmax(scores))
        probabilities = tf.reduce_sum(set_probabilities[..., None] * sets, 1)
        chosen = self._choice(sets, scores, set_probabilities, probabilities, species_of)
        return Sets(chosen, probabilities, singles, couplings, by_size, sets, scores)

    def _couplings(
        self, features: Tensor, objects_of: Tensor, objects: Objects, count: int
    ) -> Tensor:
        """How well two of the `count` candidates go together: `[events, count, count]`.

        Members join a set in their order, so that each set is found once. So only the cells above
        the diagonal are possible, and only those couples are computed.
        """
        is_couple = np.triu(np.ones((count, count), bool), 1)
        rows, columns = is_couple.nonzero()
        first = np.eye(count, dtype=np.float32)[rows]
        second = np.eye(count, dtype=np.float32)[columns]
        geometry = as_float(self.of_geometry(_geometry(objects_of, first, second, objects)))
        hidden = activation(geometry + tf.matmul(first + second, features))
        of_couples = tf.squeeze(as_float(self.coupling(hidden)), -1)

        couple_in_cell = np.maximum(is_couple.cumsum(dtype=np.int32) - 1, 0).reshape(count, count)
        table = tf.gather(of_couples, couple_in_cell, axis=1)
        is_disjoint = tf.matmul(objects_of, objects_of, transpose_b=True) < 0.5
        return tf.where(is_disjoint & is_couple, table, IMPOSSIBLE)

    def _search(
        self, singles: Tensor, couplings: Tensor, by_size: Tensor, species_of: np.ndarray
    ) -> tuple[Tensor, Tensor]:
        """The best sets, `[events, sets, candidates]`, and their scores, `[events, sets]`.

        Sets of tops grow first. All of those may then gain each other resonance in turn.
        """

        def grown(sets: Tensor, scores: Tensor, species: int, beam: int) -> tuple[Tensor, Tensor]:
            """The best of all ways to add a candidate of this species to one of the sets."""
            newcomers = _only(singles, species_of == species)
            best = best_cells(scores[..., None] + newcomers[:, None] + sets @ couplings, beam)
            return best.rows @ sets + best.columns, best.scores

        # The empty set, and each top's candidate alone.
        num_of_tops = np.sum(species_of == TOPS)
        scores = singles[:, :num_of_tops]
        alone = np.eye(num_of_tops, len(species_of), dtype=np.float32)
        sets = tf.zeros_like(scores)[..., None] + alone
        all_sets = [tf.zeros_like(singles)[:, None], sets]
        all_scores = [by_size[:, :1], scores + by_size[:, 1:2]]

        for size in range(2, self.counts[TOPS] + 1):
            sets, scores = grown(sets, scores, TOPS, beam=BEAM * self.counts[TOPS])
            all_sets.append(sets)
            all_scores.append(scores + by_size[:, size : size + 1])
        for species in range(TOPS + 1, len(self.counts)):
            sets = tf.concat(all_sets, 1)
            scores = tf.concat(all_scores, 1)
            for _ in range(self.counts[species]):
                sets, scores = grown(sets, scores, species, beam=2 * BEAM * sum(self.counts))
                all_sets.append(sets)
                all_scores.append(scores)
        return tf.concat(all_sets, 1), tf.concat(all_scores, 1)

    def _choice(
        self,
        sets: Tensor,
        scores: Tensor,
        set_probabilities: Tensor,
        probabilities: Tensor,
        species_of: np.ndarray,
    ) -> Tensor:
        """The set that promises the most right members, `[events, candidates]`."""
        is_full = as_float(tf.reduce_sum(sets, -1) > sum(self.counts) - 0.5)
        bonus = np.where(species_of == TOPS, ANY_TOP, ANY_BOSON).astype(np.float32)
        worth = tf.reduce_sum(sets * (probabilities + bonus)[:, None], -1)
        worth += ALL_RIGHT * is_full * set_probabilities
        best = tf.argmax(tf.where(is_possible(scores), worth, -1.0), -1, tf.int32)
        return (one_hot(best, sets.shape[1])[:, None] @ sets)[:, 0]


def _only(singles: Tensor, is_allowed: np.ndarray) -> Tensor:
    return singles if is_allowed.all() else tf.where(is_allowed, singles, IMPOSSIBLE)


def _geometry(
    objects_of: Tensor, first: np.ndarray, second: np.ndarray, objects: Objects
) -> Tensor:
    """How the two candidates of each couple lie to each other: `[events, couples, 5]`.

    Args:
        objects_of: `[events, candidates, objects]`: 1 for a candidate's objects.
        first, second: `[couples, candidates]`, one-hot.
    """
    object_y, object_cos, object_sin = tf.unstack(objects.directions, 3, axis=-1)
    object_mt = objects.transverse_mass
    terms = [objects.pt * object_cos, objects.pt * object_sin, object_mt * object_y, object_mt]
    terms = tf.stack(terms, -1)
    missing = tf.reduce_sum(objects.of_kind(Kind.MET)[..., None] * terms, 1)
    missing_px = missing[:, :1]
    missing_py = missing[:, 1:2]

    # Of each candidate. Its rapidity is the mT-weighted mean of its objects'.
    px, py, mt_times_y, mt = tf.unstack(objects_of @ terms, 4, axis=-1)
    y = mt_times_y / (mt + 1e-6)
    pt = length(px, py) + 5
    cos = px / pt
    sin = py / pt

    both = (first + second).T
    couple_px = px @ both
    couple_py = py @ both
    scalar_sum = tf.reduce_sum(objects.pt, 1, keepdims=True)
    features = [
        tf.math.log(length(couple_px, couple_py) + 10) - 4,
        tf.math.log(length(couple_px + missing_px, couple_py + missing_py) + 10) - 4,
        tf.abs(y @ (first - second).T),
        (cos @ first.T) * (cos @ second.T) + (sin @ first.T) * (sin @ second.T),  # cos Δφ
        soft((scalar_sum - mt @ both) / 100),  # what the couple leaves of the event
    ]
    return transposed(tf.stack(features, 1))
