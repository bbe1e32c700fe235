"""One probability distribution over an event's assignments as a whole."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.events.kinds import Kind
from cpt_tf.events.topology import MAX_TOPS
from cpt_tf.layers.basic import MLP, Composite, Linear, activation, as_float, serializable
from cpt_tf.layers.features import soft
from cpt_tf.layers.geometry import length
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.candidates import (
    IMPOSSIBLE,
    Candidates,
    best_cells,
    is_possible,
    one_hot,
)

COUPLING_WIDTH = 16
# The sets of each size that are kept, for each top.
BEAM = 8
# In the choice of one set, having every top right is worth as much as this many single tops.
ALL_RIGHT = 10.0
# What having a boson is worth beside its probability. Users would rather have a guess than none.
ANY_BOSON = 0.5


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
    """A softmax over the sets of candidates that share no object.

        score(S) = Σ_c single_c + Σ_{c<d} coupling_cd + by_size_|tops in S|

    A set claims that its candidates are true and that no other is, so an event whose tops lack
    decay products has its answer in the smaller sets, or the empty one. A beam keeps the best sets
    of each size, which bounds the cost for any number of tops.
    """

    def __init__(self, counts: Sequence[int], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.counts = counts  # of the tops, and of each other resonance
        self.of_candidate = Linear(1 + COUPLING_WIDTH, name="of_candidate")
        self.of_geometry = Linear(COUPLING_WIDTH, use_bias=False, name="of_geometry")
        self.coupling = Linear(1, use_bias=False, name="coupling")
        self.by_size = MLP(COUPLING_WIDTH, MAX_TOPS + 1, True, name="by_size")

    def call(self, groups: Sequence[Candidates], pooled: Tensor, objects: Objects) -> Sets:
        members = tf.concat([group.b + group.w for group in groups], 1)
        own = as_float(self.of_candidate(activation(tf.concat([g.features for g in groups], 1))))
        singles, own = tf.concat([group.scores for group in groups], 1) + own[..., 0], own[..., 1:]
        group_of = np.repeat(np.arange(len(groups)), [group.scores.shape[1] for group in groups])
        count = len(group_of)
        # Members join a set in their order, so that each set is found once.
        is_later = np.triu(np.ones((count, count), bool), 1)
        first, second = (np.eye(count, dtype=np.float32)[places] for places in is_later.nonzero())
        geometry = as_float(self.of_geometry(_geometry(members, first, second, objects)))
        couplings = as_float(self.coupling(activation(geometry + tf.matmul(first + second, own))))
        places = np.maximum(is_later.cumsum(dtype=np.int32) - 1, 0).reshape(count, count)
        couplings = tf.gather(tf.squeeze(couplings, -1), places, axis=1)
        is_disjoint = tf.matmul(members, members, transpose_b=True) < 0.5
        couplings = tf.where(is_disjoint & is_later, couplings, IMPOSSIBLE)
        by_size = as_float(self.by_size(pooled))[:, : self.counts[0] + 1]

        sets, scores = self._search(singles, couplings, by_size, group_of)
        weights = tf.stop_gradient(tf.nn.softmax(scores))
        probabilities = tf.reduce_sum(weights[..., None] * sets, 1)
        chosen = self._choice(sets, scores, weights, probabilities, group_of)
        return Sets(chosen, probabilities, singles, couplings, by_size, sets, scores)

    def _search(
        self, singles: Tensor, couplings: Tensor, by_size: Tensor, group_of: np.ndarray
    ) -> tuple[Tensor, Tensor]:
        """Sets of tops grow first. All of those may then gain each other resonance in turn."""

        def grown(members: Tensor, score: Tensor, group: int, beam: int) -> tuple[Tensor, Tensor]:
            table = (
                score[..., None]
                + _within(singles, group_of == group)[:, None]
                + members @ couplings
            )
            score, row, newcomer, _ = best_cells(table, beam)
            return row @ members + newcomer, score

        own = np.sum(group_of == 0)
        score = singles[:, :own]
        members = tf.zeros_like(score)[..., None] + np.eye(own, len(group_of), dtype=np.float32)
        sets = [tf.zeros_like(singles)[:, None], members]
        scores = [by_size[:, :1], score + by_size[:, 1:2]]
        for size in range(2, self.counts[0] + 1):
            members, score = grown(members, score, 0, BEAM * self.counts[0])
            sets.append(members)
            scores.append(score + by_size[:, size : size + 1])
        for group, count in enumerate(self.counts[1:], 1):
            members, score = tf.concat(sets, 1), tf.concat(scores, 1)
            for _ in range(count):
                members, score = grown(members, score, group, 2 * BEAM * sum(self.counts))
                sets.append(members)
                scores.append(score)
        return tf.concat(sets, 1), tf.concat(scores, 1)

    def _choice(
        self,
        sets: Tensor,
        scores: Tensor,
        weights: Tensor,
        probabilities: Tensor,
        group_of: np.ndarray,
    ) -> Tensor:
        """The set that promises the most right members."""
        is_full = tf.cast(tf.reduce_sum(sets, -1) > sum(self.counts) - 0.5, tf.float32)
        # The constant makes a set better than its subsets, however unlikely the rest of it is.
        bonus = np.where(group_of == 0, 1e-3, ANY_BOSON).astype(np.float32)
        worth = tf.reduce_sum(sets * (probabilities + bonus)[:, None], -1)
        worth = tf.where(is_possible(scores), worth + ALL_RIGHT * is_full * weights, -1.0)
        return (one_hot(tf.argmax(worth, -1, tf.int32), sets.shape[1])[:, None] @ sets)[:, 0]


def _within(singles: Tensor, is_allowed: np.ndarray) -> Tensor:
    return singles if is_allowed.all() else tf.where(is_allowed, singles, IMPOSSIBLE)


def _geometry(members: Tensor, first: np.ndarray, second: np.ndarray, objects: Objects) -> Tensor:
    """How two candidates lie to each other: `[events, couples, 5]`.

    `first` and `second` are one-hot, `[couples, candidates]`.
    """
    y, cos, sin = tf.unstack(objects.directions, 3, axis=-1)
    pt, mt = objects.pt, objects.transverse_mass
    parts = tf.stack([pt * cos, pt * sin, mt * y, mt], -1)
    px, py, moment, mt = tf.unstack(members @ parts, 4, axis=-1)
    missing = tf.reduce_sum(objects.of_kind(Kind.MET)[..., None] * parts, 1)
    y, size = moment / (mt + 1e-6), length(px, py) + 5
    x_sum, y_sum, mt_sum = (x @ (first + second).T for x in (px, py, mt))
    cos, sin = px / size, py / size
    features = [
        tf.math.log(length(x_sum, y_sum) + 10) - 4,
        tf.math.log(length(x_sum + missing[:, :1], y_sum + missing[:, 1:2]) + 10) - 4,
        tf.abs(y @ (first - second).T),
        (cos @ first.T) * (cos @ second.T) + (sin @ first.T) * (sin @ second.T),
        soft((tf.reduce_sum(pt, 1, keepdims=True) - mt_sum) / 100),
    ]
    return tf.transpose(tf.stack(features, 1), [0, 2, 1])
