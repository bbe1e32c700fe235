"""The joint assignment, and the two stages that choose its candidates."""

from typing import NamedTuple

import tensorflow as tf

from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.candidates import IMPOSSIBLE, CandidateDecays, Candidates, is_possible
from cpt_tf.tasks.assignment.guide import Guide
from cpt_tf.tasks.assignment.joint import JointAssignment, Sets
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

# The stages only have to keep the true decays, which is easier than to single them out.
STAGE_WEIGHT = 0.3


class Assigned(NamedTuple):
    candidates: Candidates
    sets: Sets
    guide: Guide


class Assignment(Task):
    record, term = Assigned, "joint"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        self.candidates = CandidateDecays(config.topology.tops, config.width, name="candidates")
        self.assignment = JointAssignment(config.num_tops, name="assignment")

    def call(self, scene: Scene) -> Assigned:
        candidates = self.candidates(scene.features, scene.pairs, scene.products, scene.objects)
        sets = self.assignment(candidates, scene.event, scene.objects)
        return Assigned(candidates, sets, Guide.of(candidates, sets, scene.products))

    @staticmethod
    def loss(output: Assigned, truth: Truth) -> Tensor:
        candidates = output.candidates
        b, w = truth.filled[:, :, 0], truth.filled[:, :, 1] + truth.filled[:, :, 2]
        stages = _entropy(tf.matmul(w, w, transpose_a=True), candidates.pair_logits)
        stages += _entropy(_owners(candidates.pairs, w) @ b, candidates.triplet_logits)
        is_true = tf.reduce_sum((_owners(candidates.w, w) @ b) * candidates.b, -1)
        cost = STAGE_WEIGHT * stages + _set_entropy(tf.minimum(is_true, 1.0), output.sets)
        return truth.has_roles * 2 * cost / truth.count

    @staticmethod
    def columns(output: Assigned, outputs: Outputs) -> Columns:
        """`Roles` completes the assignment, and writes it."""
        return {}


def _owners(pairs: Tensor, true_pairs: Tensor) -> Tensor:
    """`[events, pairs, true pairs]`: 1 if all of a pair's objects are in that true one."""
    inside, size = tf.matmul(pairs, true_pairs, transpose_b=True), tf.reduce_sum(pairs, -1, True)
    return tf.cast((inside > size - 0.5) & (size > 0), tf.float32)


def _entropy(labels: Tensor, logits: Tensor) -> Tensor:
    entropy = tf.nn.sigmoid_cross_entropy_with_logits(labels, logits)
    return tf.reduce_sum(tf.where(is_possible(logits), entropy, 0.0), [1, 2])


def _set_entropy(is_true: Tensor, sets: Sets) -> Tensor:
    """-ln of the true set's probability. Its rivals are the other sets of the beam."""
    couplings = tf.where(is_possible(sets.couplings), sets.couplings, 0.0)
    size = tf.one_hot(tf.cast(tf.reduce_sum(is_true, -1), tf.int32), sets.by_size.shape[1])
    score = tf.reduce_sum(is_true * sets.singles, -1) + tf.reduce_sum(size * sets.by_size, -1)
    score += tf.reduce_sum(is_true[:, None] * is_true[:, :, None] * couplings, [1, 2])
    is_rival = tf.reduce_sum(tf.abs(sets.members - is_true[:, None]), -1) > 0.5
    rivals = tf.where(is_rival, sets.scores, IMPOSSIBLE)
    return tf.reduce_logsumexp(tf.concat([score[:, None], rivals], -1), -1) - score
