"""The joint assignment, and the two stages that choose its candidates."""

from typing import NamedTuple

import tensorflow as tf

from cpt_tf.events.assignments import DOWN, UP, B
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.candidates import CandidateDecays, Candidates
from cpt_tf.tasks.assignment.choosing import IMPOSSIBLE, is_possible
from cpt_tf.tasks.assignment.guide import Guide
from cpt_tf.tasks.assignment.joint import TOPS, JointAssignment, Sets
from cpt_tf.tasks.assignment.two_body import CandidatePairs
from cpt_tf.tasks.base import Columns, Scene, StandardTask
from cpt_tf.tasks.names import TaskName, standard_name
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

# The stages only have to keep the true decays, which is easier than to single them out.
STAGE_WEIGHT = 0.3


class AssignedDecays(NamedTuple):
    candidates: Candidates  # of the tops
    sets: Sets
    guide: Guide
    # The same for each other resonance.
    boson_candidates: tuple[Candidates, ...] = ()
    boson_guides: tuple[Guide, ...] = ()
    boson_pdg_ids: tuple[Tensor, ...] = ()


ASSIGNMENT: TaskName[AssignedDecays] = standard_name("assignment")


class Assignment(StandardTask):
    """Decides which objects come from the same top, or from the same other resonance.

    `CandidateDecays` keeps a few likely decays of one top, and `CandidatePairs` those of each other
    resonance. `JointAssignment` chooses a set of them that share no object. That set guides the
    decoder.

    The loss is -ln P of the true set, plus `STAGE_WEIGHT` times the binary cross-entropy of each
    pair and triplet that was scored on the way.
    """

    term = "joint"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(ASSIGNMENT)
        self.candidates = CandidateDecays(config.topology.tops, config.width, name="candidates")
        self.boson_candidates = [
            CandidatePairs(boson, config.width, name=f"{boson.name}_candidates")
            for boson in config.resonances
        ]
        self.counts = [config.num_tops, *(boson.count for boson in config.resonances)]
        self.assignment = JointAssignment(self.counts, name="assignment")

    def call(self, scene: Scene) -> AssignedDecays:
        by_species = [
            layer(scene.features, scene.pairs, scene.products, scene.objects)
            for layer in (self.candidates, *self.boson_candidates)
        ]
        sets = self.assignment(by_species, scene.event, scene.objects)
        sizes = [candidates.scores.shape[1] for candidates in by_species]
        is_chosen = tf.split(sets.chosen, sizes, 1)
        probabilities = tf.split(sets.probabilities, sizes, 1)
        guide, *boson_guides = (
            Guide.of(
                by_species[index], is_chosen[index], probabilities[index], count, scene.products
            )
            for index, count in enumerate(self.counts)
        )
        candidates, *boson_candidates = by_species
        pdg_ids = [layer.boson.pdg_id for layer in self.boson_candidates]
        return AssignedDecays(
            candidates,
            sets,
            guide,
            boson_candidates=tuple(boson_candidates),
            boson_guides=tuple(of_boson.beside(guide) for of_boson in boson_guides),
            boson_pdg_ids=tuple(tf.constant(float(pdg_id)) for pdg_id in pdg_ids),
        )

    def loss(self, output: AssignedDecays, truth: Truth) -> Tensor:
        candidates = output.candidates
        true_b = truth.filled[:, :, B]  # [events, true tops, objects]
        true_w = truth.filled[:, :, DOWN] + truth.filled[:, :, UP]
        stages = _stage_entropy(_are_together(true_w), candidates.pair_logits)
        b_of_pairs = _lie_within(candidates.pairs, true_w) @ true_b
        stages += _stage_entropy(b_of_pairs, candidates.triplet_logits)
        b_of_candidates = _lie_within(candidates.w, true_w) @ true_b
        matches = [tf.reduce_sum(b_of_candidates * candidates.b, -1)]  # for each species

        for pairs, pdg_id in zip(output.boson_candidates, output.boson_pdg_ids, strict=True):
            true_members = truth.members_of(pdg_id)
            stages += _stage_entropy(_are_together(true_members), pairs.pair_logits)
            matches.append(tf.reduce_sum(_lie_within(pairs.w, true_members), -1))

        is_true = [tf.minimum(count, 1.0) for count in matches]
        cost = STAGE_WEIGHT * stages + _set_entropy(is_true, output.sets)
        return truth.has_roles * 2 * cost / truth.count  # for two tops, however many there are

    def columns(self, output: AssignedDecays, outputs: Outputs) -> Columns:
        """None: `Roles` completes the assignment, and writes it."""
        return {}


def _are_together(members: Tensor) -> Tensor:
    """`[events, i, j]`: 1 for two objects of one of the groups in `[events, groups, objects]`."""
    return tf.matmul(members, members, transpose_a=True)


def _lie_within(pairs: Tensor, true_pairs: Tensor) -> Tensor:
    """`[events, pairs, true pairs]`: 1 if all of a pair's objects are in that true one."""
    num_shared = tf.matmul(pairs, true_pairs, transpose_b=True)
    size = tf.reduce_sum(pairs, -1, keepdims=True)
    return tf.cast((num_shared > size - 0.5) & (size > 0), tf.float32)


def _stage_entropy(labels: Tensor, logits: Tensor) -> Tensor:
    """The binary cross-entropy, summed over the possible cells of each event's table."""
    entropy = tf.nn.sigmoid_cross_entropy_with_logits(labels, logits)
    return tf.reduce_sum(tf.where(is_possible(logits), entropy, 0.0), [1, 2])


def _set_entropy(is_true_by_species: list[Tensor], sets: Sets) -> Tensor:
    """-ln of the true set's probability. Its rivals are the other sets of the beam.

    The beam may have lost the true set, so its score is summed here.
    """
    couplings = tf.where(is_possible(sets.couplings), sets.couplings, 0.0)
    is_true = tf.concat(is_true_by_species, 1)
    num_true_tops = tf.cast(tf.reduce_sum(is_true_by_species[TOPS], -1), tf.int32)
    size = tf.one_hot(num_true_tops, sets.by_size.shape[1])
    score = tf.reduce_sum(is_true * sets.singles, -1) + tf.reduce_sum(size * sets.by_size, -1)
    score += tf.reduce_sum(is_true[:, None] * is_true[:, :, None] * couplings, [1, 2])
    is_rival = tf.reduce_sum(tf.abs(sets.members - is_true[:, None]), -1) > 0.5
    rivals = tf.where(is_rival, sets.scores, IMPOSSIBLE)
    return tf.reduce_logsumexp(tf.concat([score[:, None], rivals], -1), -1) - score
