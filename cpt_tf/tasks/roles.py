"""Each top's sign and channel, and which object is its b, its down and its up."""

from typing import Any

import numpy as np
import tensorflow as tf

from cpt_tf.events.assignments import DOWN
from cpt_tf.events.kinds import JETS, LEPTONS, PADDING, Kind
from cpt_tf.events.topology import DAUGHTERS, Resonance
from cpt_tf.layers.basic import (
    MLP,
    Composite,
    Linear,
    Norm,
    activation,
    as_float,
    joined,
    serializable,
    split_by,
)
from cpt_tf.layers.features import transposed
from cpt_tf.layers.geometry import relative
from cpt_tf.layers.heads import shared_product, small_products, split_last
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor, lengths_of
from cpt_tf.tasks.assignment.choosing import IMPOSSIBLE, index_of, is_possible, one_hot
from cpt_tf.tasks.assignment.guide import Guide
from cpt_tf.tasks.assignment.task import ASSIGNMENT
from cpt_tf.tasks.base import Columns, Scene, StandardTask
from cpt_tf.tasks.charge_evidence import ChargeEvidence
from cpt_tf.tasks.momenta.coordinates import DIRECTION
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.pair import exchanged
from cpt_tf.tasks.records import ROLES, TopRoles
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

PAIR_WIDTH = 16
# More than any log-probability that matters, so that the joint assignment's objects come first.
PRIORITY = 100.0
# A role's log-probability is raised to this, so that an unlikely object still beats none.
LEAST_SCORE = 1 - PRIORITY / 2
# Differences of log-probabilities are squeezed on this scale, to stay far below `PRIORITY`.
PREFERENCE_SCALE = 10
# Each is [daughters, 1], and marks one role.
IS_B, IS_DOWN, IS_UP = np.eye(len(DAUGHTERS), dtype=np.float32)[..., None]


class Roles(StandardTask):
    """Predicts each top's sign and channel, and gives an object to each of its daughters.

    An MLP reads two logits from a top's features: that it is a top and not an antitop, and that it
    is leptonic. Jet charges add their `ChargeEvidence` to the first. In a pair, each sign logit
    then becomes its difference from the other, so the signs are opposite. `RoleReadout` gives the
    probability of each object in each role, and `fill_roles` makes one choice from those and from
    the joint assignment.

    The loss is the sum of the cross-entropies of the sign, the channel and the three roles.
    """

    term = "labels"  # its weight in `LossConfig`, and no relation to `Task.labels`

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(ROLES)
        self.is_pair = config.is_pair
        self.norm = Norm(name="norm")
        self.sign_and_channel = MLP(config.width, 2, name="labels")
        self.roles = RoleReadout(config.topology.tops, config.width, name="roles")
        self.charge_evidence = None
        if config.has_jet_charges:
            self.charge_evidence = ChargeEvidence(name="charge_evidence")

    def call(self, scene: Scene) -> TopRoles:
        objects = scene.objects
        assigned = scene.outputs[ASSIGNMENT]
        guide = assigned.guide
        # Each estimate answers to its own loss, and does not bend the ones that it starts from.
        omega = relative(tf.stop_gradient(scene.momenta[..., DIRECTION]), objects.directions)
        features = self.norm(scene.tops)
        logits = as_float(self.sign_and_channel(features))
        sign_logits, leptonic_logits = tf.unstack(logits, 2, axis=-1)
        hints = guide.hints
        log_probabilities = self.roles(features, scene.features, omega, hints.stacked(), objects)
        if self.charge_evidence is not None:
            sign_logits += self.charge_evidence(
                scene.jet_charges, log_probabilities, hints, objects
            )
        if self.is_pair:
            sign_logits -= exchanged(sign_logits)

        free_objects = _without_bosons(objects, assigned.boson_guides)
        is_leptonic = leptonic_logits > 0
        filled = tf.stop_gradient(fill_roles(log_probabilities, is_leptonic, guide, free_objects))
        # The candidate's probability holds only if each of its objects has found a role.
        num_left_out = tf.reduce_sum(guide.members * (1 - tf.reduce_sum(filled, 2)), -1)
        return TopRoles(
            sign_logits=sign_logits,
            leptonic_logits=leptonic_logits,
            log_probabilities=log_probabilities,
            filled=filled,
            leptons=filled[:, :, DOWN] * objects.of_kind(*LEPTONS)[:, None],
            probability=tf.where(num_left_out < 0.5, guide.probability, 0.0),
            omega=omega,
        )

    def loss(self, output: TopRoles, truth: Truth) -> Tensor:
        entropy = tf.nn.sigmoid_cross_entropy_with_logits
        has_sign = tf.abs(truth.sign)
        cost = has_sign * entropy((truth.sign + 1) / 2, output.sign_logits)
        cost += truth.has_channel * entropy(truth.is_leptonic, output.leptonic_logits)

        # If the true object is of a kind that cannot have the role, the answer is "none".
        is_allowed = is_possible(output.log_probabilities[..., :-1])
        true_objects = tf.where(is_allowed, truth.in_order(truth.filled), 0.0)
        is_none = 1 - tf.reduce_max(true_objects, -1, keepdims=True)
        labels = tf.concat([true_objects, is_none], -1)
        has_roles = truth.has_roles[:, None] * truth.present
        cost -= has_roles * tf.reduce_sum(labels * output.log_probabilities, [2, 3])
        return truth.mean(cost)

    def columns(self, output: TopRoles, outputs: Outputs) -> Columns:
        filled = output.filled * outputs.assignable[:, :, None]
        by_object = tf.transpose(filled, [0, 3, 1, 2])  # [events, objects, tops, daughters]
        indices = tf.unstack(index_of(filled), axis=-1)
        return {
            "top_sign": tf.where(output.sign_logits >= 0, 1, -1),
            "top_sign_probability": tf.sigmoid(tf.abs(output.sign_logits)),
            "top_leptonic_probability": tf.sigmoid(output.leptonic_logits),
            "top_assignment_probability": tf.minimum(output.probability, 1.0),
            "object_top": index_of(tf.reduce_sum(by_object, 3)),
            "object_role": index_of(tf.reduce_sum(by_object, 2)),
            **{f"{name}_index": index for name, index in zip(DAUGHTERS, indices, strict=True)},
        }


@serializable
class RoleReadout(Composite):
    """Gives the probability that each object, or none, has each role in each top.

    For each role r, the top i makes a query (q, q′, q″). The logit of the object j is then

        q · x_j / √width + q′ · LeakyReLU(Linear(ω_ij, hints_ij))

    and that of "none" is q″. An object of a kind that cannot have the role is impossible.

    Call arguments:
        features: of the tops, `[events, tops, width]`, normalised.
        context: the objects' features x, `[events, objects, width]`.
        omega, hints: `[events, tops, objects, 3]` and `[events, tops, objects, hints]`.

    Returns:
        Log-probabilities, `[events, tops, daughters, objects + 1]`. The last is that of none.
    """

    def __init__(self, resonance: Resonance, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.width = width
        daughters = resonance.daughters
        # By kind, with the padding first, and by daughter.
        allowed = [[kind in one.kinds for one in daughters] for kind in (PADDING, *Kind)]
        self.allowed = np.array(allowed, np.float32)
        self.pair = Linear(PAIR_WIDTH, name="pair")
        self.query = Linear(len(daughters) * sum(_query_widths(width).values()), name="query")

    def call(
        self, features: Tensor, context: Tensor, omega: Tensor, hints: Tensor, objects: Objects
    ) -> Tensor:
        by_role = split_last(self.query(features), self.allowed.shape[1])
        query = split_by(_query_widths(self.width), by_role)
        logits = shared_product(query["to_object"], context, transpose=True) * self.width**-0.5
        pairs = activation(self.pair(joined(omega, hints)))
        logits += small_products(query["to_pair"], pairs, transpose=True)
        rows = objects.kind - PADDING  # the padding is -1, and has the first row
        allowed = transposed(tf.gather(self.allowed, rows))
        logits = tf.where(allowed[:, None] > 0, as_float(logits), IMPOSSIBLE)
        return tf.nn.log_softmax(joined(logits, query["none"]))


def _query_widths(width: int) -> dict[str, int]:
    return {"to_object": width, "to_pair": PAIR_WIDTH, "none": 1}


def fill_roles(
    log_probabilities: Tensor, is_leptonic: Tensor, guide: Guide, objects: Objects
) -> Tensor:
    """Give each role the guide's object for it, or else the likeliest one that is still free.

    A leptonic top has no jet for its W, and an object fills one role at most.

    Returns:
        `[events, tops, daughters, objects]`: 1 for the object in each role, if any.
    """
    is_jet = objects.of_kind(*JETS)[:, None, None]
    is_lepton = objects.of_kind(*LEPTONS)[:, None, None]
    b = guide.b[:, :, None]
    w = guide.w[:, :, None]
    has_lepton = tf.reduce_sum(w * is_lepton, -1, keepdims=True) > 0
    leptonic = as_float(is_leptonic[..., None, None] | has_lepton)
    takes_jet = 1 - leptonic * (1 - IS_B)
    possible = is_jet * takes_jet + is_lepton * leptonic * IS_DOWN

    scores = tf.maximum(log_probabilities[..., :-1], LEAST_SCORE)
    # The guide does not tell a W's two jets apart. There, only which is the likelier down counts.
    _, as_down, as_up = tf.split(scores, len(DAUGHTERS), 2)
    preference = tf.tanh((as_down - as_up) / PREFERENCE_SCALE) * (IS_DOWN - IS_UP)
    # Less the two jets' mean, one of them prefers `down` exactly as much as the other prefers `up`.
    preference -= w * tf.reduce_sum(w * preference, -1, keepdims=True) / 2
    is_guided = b * IS_B + w * (1 - IS_B) > 0
    scores = tf.where(is_guided, PRIORITY + preference, scores)
    return _greedy_choice(tf.where(possible > 0, scores, IMPOSSIBLE))


def _without_bosons(objects: Objects, boson_guides: tuple[Guide, ...]) -> Objects:
    """The objects, of which those that other resonances have taken are now padding."""
    kind = objects.kind
    for guide in boson_guides:
        kind = tf.where(tf.reduce_sum(guide.w, 1) > 0, PADDING, kind)
    return objects._replace(kind=kind)


def _greedy_choice(scores: Tensor) -> Tensor:
    """Mark the best cell of `[events, tops, daughters, objects]` with 1, and then the next best.

    Each cell that is chosen rules out all others of its slot (a role in a top) and of its object.
    """
    events, num_tops, num_roles, num_objects = lengths_of(scores)
    num_slots = num_tops * num_roles
    num_cells = num_slots * num_objects
    # Their sum is [slots, objects, slots, objects], which is a cell and another cell.
    same_slot = np.eye(num_slots, dtype=np.float32)[:, None, :, None]
    same_object = one_hot(tf.range(num_objects), num_objects)[:, None]
    clashes = tf.reshape(IMPOSSIBLE * (same_slot + same_object), [num_cells, num_cells])
    cells = tf.reshape(scores, [events, num_cells])
    # One more cell clashes with none, and wins once nothing else is possible.
    clashes = tf.pad(clashes, [[0, 1], [0, 1]])
    cells = tf.pad(cells, [[0, 0], [0, 1]], constant_values=IMPOSSIBLE / 2)

    chosen = []
    for _ in range(num_slots):
        best = tf.argmax(cells, -1, tf.int32)
        chosen.append(best)
        cells += tf.gather(clashes, best)
    filled = tf.reduce_sum(one_hot(tf.stack(chosen, 1), num_cells), 1)
    return tf.reshape(filled, [events, num_tops, num_roles, num_objects])
