"""The joint assignment, and the two stages that choose its candidates."""

from typing import NamedTuple

import tensorflow as tf

from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.candidates import IMPOSSIBLE, CandidateDecays, Candidates, is_possible
from cpt_tf.tasks.assignment.guide import Guide
from cpt_tf.tasks.assignment.joint import JointAssignment, Sets
from cpt_tf.tasks.assignment.two_body import CandidatePairs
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
    # The same for each other resonance.
    boson_candidates: tuple[Candidates, ...] = ()
    boson_guides: tuple[Guide, ...] = ()
    species: tuple[Tensor, ...] = ()  # its PDG code


class Assignment(Task):
    record, term = Assigned, "joint"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        self.candidates = CandidateDecays(config.topology.tops, config.width, name="candidates")
        self.boson_candidates = [
            CandidatePairs(boson, config.width, name=f"{boson.name}_candidates")
            for boson in config.resonances
        ]
        self.counts = [config.num_tops, *(boson.count for boson in config.resonances)]
        self.assignment = JointAssignment(self.counts, name="assignment")

    def call(self, scene: Scene) -> Assigned:
        layers = (self.candidates, *self.boson_candidates)
        groups = [f(scene.features, scene.pairs, scene.products, scene.objects) for f in layers]
        sets = self.assignment(groups, scene.event, scene.objects)
        sizes = [group.scores.shape[1] for group in groups]
        chosen, chances = (tf.split(x, sizes, 1) for x in (sets.chosen, sets.probabilities))
        guide, *others = (
            Guide.of(group, chosen[place], chances[place], self.counts[place], scene.products)
            for place, group in enumerate(groups)
        )
        species = tuple(tf.constant(float(f.boson.pdg_id)) for f in self.boson_candidates)
        others = [other.beside(guide) for other in others]
        return Assigned(groups[0], sets, guide, tuple(groups[1:]), tuple(others), species)

    @staticmethod
    def loss(output: Assigned, truth: Truth) -> Tensor:
        candidates = output.candidates
        b, w = truth.filled[:, :, 0], truth.filled[:, :, 1] + truth.filled[:, :, 2]
        stages = _entropy(tf.matmul(w, w, transpose_a=True), candidates.pair_logits)
        stages += _entropy(_owners(candidates.pairs, w) @ b, candidates.triplet_logits)
        is_true = [tf.reduce_sum((_owners(candidates.w, w) @ b) * candidates.b, -1)]
        for pairs, pdg_id in zip(output.boson_candidates, output.species, strict=True):
            members = truth.members_of(pdg_id)
            stages += _entropy(tf.matmul(members, members, transpose_a=True), pairs.pair_logits)
            is_true.append(tf.reduce_sum(_owners(pairs.w, members), -1))
        cost = STAGE_WEIGHT * stages + _set_entropy(
            [tf.minimum(x, 1.0) for x in is_true], output.sets
        )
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


def _set_entropy(by_group: list[Tensor], sets: Sets) -> Tensor:
    """-ln of the true set's probability. Its rivals are the other sets of the beam."""
    couplings = tf.where(is_possible(sets.couplings), sets.couplings, 0.0)
    is_true = tf.concat(by_group, 1)
    size = tf.one_hot(tf.cast(tf.reduce_sum(by_group[0], -1), tf.int32), sets.by_size.shape[1])
    score = tf.reduce_sum(is_true * sets.singles, -1) + tf.reduce_sum(size * sets.by_size, -1)
    score += tf.reduce_sum(is_true[:, None] * is_true[:, :, None] * couplings, [1, 2])
    is_rival = tf.reduce_sum(tf.abs(sets.members - is_true[:, None]), -1) > 0.5
    rivals = tf.where(is_rival, sets.scores, IMPOSSIBLE)
    return tf.reduce_logsumexp(tf.concat([score[:, None], rivals], -1), -1) - score
