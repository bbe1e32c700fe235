"""The loss between predicted and true tops, whichever way round they come."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import keras
import tensorflow as tf

from cpt_tf.events.kinds import NO_PARENT, NO_ROLE, UNKNOWN, UNKNOWN_PARENT
from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.layers.basic import serializable
from cpt_tf.layers.geometry import length
from cpt_tf.layers.packing import Tensor
from cpt_tf.training.config import LossConfig
from cpt_tf.training.losses.anchored import drift
from cpt_tf.training.losses.assignment import TrueRoles, assignment_loss
from cpt_tf.training.losses.decays import (
    TrueDecays,
    daughter_costs,
    draw_costs,
    label_costs,
    observable_costs,
)
from cpt_tf.training.losses.pairing import best_pairing
from cpt_tf.training.losses.triplets import link_loss, true_triplet_loss

ONE_SIGMA = 0.6827
# A model cannot always tell whether it has all of a top's jets, so plain 68% intervals cover 78% of
# the tops that do and 64% of the rest. Fitting these quantiles instead brings both near 68%.
QUANTILE_IF_COMPLETE, QUANTILE_IF_NOT = 0.55, 0.72
# Only shifts the loss, to keep it positive.
SMALL_SCALE = 0.02
# What an assigned object is worth in the pairing. Without it, a top's momentum could learn to be
# that of the other top's jets. For the decay, a lepton outweighs any distance.
OBJECT_BOND, LEPTON_BOND = 0.1, 10.0


class Errors(NamedTuple):
    """Every prediction against every true top: `[events, blocks, predicted, true]`."""

    pt: Tensor
    true_pt: Tensor
    along: Tensor  # cos Δφ
    across: Tensor  # sin Δφ
    y: Tensor
    phi: Tensor
    mass: Tensor


@serializable
class MatchedLoss(keras.losses.Loss):
    """Final + intermediate + unit-norm loss, after pairing each block's tops with the true ones.

    A model with memberships, uncertainties or a count of tops gets a term for each. The
    baselines that choose jets learn from the objects' parents alone.

    Args:
        preset: `paper` is the paper's loss, with ΔR matching. By default, `compact`.
        **kwargs: any field of `LossConfig`, such as `assignment=0.5`.
    """

    def __init__(self, preset: str = "compact", **kwargs: Any) -> None:
        name = kwargs.pop("name", "matched_loss")
        super().__init__(name, kwargs.pop("reduction", "sum_over_batch_size"), dtype="float32")
        self.config = LossConfig.from_preset(preset, **kwargs)

    def call(self, y_true: Mapping[str, Tensor], y_pred: Mapping[str, Tensor]) -> Tensor:
        """The loss of each event.

        `y_true` has `tops`, `[events, tops, 4]`, with NaN for absent ones, and `parent`,
        `[events, objects]`. `y_pred` is described in `TopModel`.
        """
        config, momenta = self.config, y_pred["momenta"]
        if "links" in y_pred:
            return link_loss(y_pred["links"], y_pred["candidates"], y_true["parent"])
        if "anchors" in y_true:
            roles = TrueRoles.of(y_true, momenta.shape[2], tf.shape(y_pred["filled"])[3])
            return config.joint * assignment_loss(y_pred, roles) + drift(y_pred, y_true["anchors"])
        if "triplet_costs" in y_pred:
            return true_triplet_loss(y_pred["triplet_costs"], y_true["parent"], momenta.shape[2])
        truth, present = _true_tops(y_true["tops"], momenta.shape[2], "count_logits" in y_pred)
        count = tf.maximum(tf.reduce_sum(tf.cast(present, tf.float32), -1), 1.0)
        errors = _errors(momenta, truth)

        cost, unpaired = self._distance(errors, y_pred.get("scales")), 0.0
        if "membership" in y_pred and config.assignment:
            claimed, unclaimed = _assignment_costs(y_pred["membership"], y_true["parent"])
            cost += config.assignment * claimed
            unpaired = config.assignment * unclaimed
        by_angle = length(errors.y, errors.phi)
        bound = cost - OBJECT_BOND * _shared_objects(y_pred, y_true["parent"])
        pairing = best_pairing(by_angle if config.matching == "delta_r" else bound, present)
        blocks = (tf.reduce_sum(pairing * cost, [2, 3]) + unpaired) / count[:, None]

        loss = blocks[:, -1]
        if momenta.shape[1] > 1:
            loss += config.intermediate * tf.reduce_mean(blocks[:, :-1], 1)
        if "stretch" in y_pred:
            loss += config.unit_norm * y_pred["stretch"]
        if "widths" in y_pred:
            # Paired by ΔR, as resolutions are, so that the intervals cover what is measured.
            last = best_pairing(by_angle[:, -1:], present)[:, 0]
            misses = _interval_costs(errors, y_pred["widths"], y_true["parent"])
            loss += config.uncertainty * tf.reduce_sum(last * misses, [1, 2]) / count
        if "count_logits" in y_pred:
            loss += config.count * tf.nn.sparse_softmax_cross_entropy_with_logits(
                tf.cast(count, tf.int32) - 1, y_pred["count_logits"]
            )
        if "daughters" in y_pred:
            labels = _without_decays(y_true) | dict(y_true)
            loss += self._decay_loss(labels, y_pred, truth, present, bound[:, -1])
        return loss

    def get_config(self) -> dict[str, Any]:
        return {"name": self.name, "reduction": self.reduction, **asdict(self.config)}

    def _decay_loss(
        self,
        y_true: Mapping[str, Tensor],
        y_pred: Mapping[str, Tensor],
        truth: Tensor,
        present: Tensor,
        cost: Tensor,
    ) -> Tensor:
        config, filled = self.config, y_pred["filled"]
        roles = TrueRoles.of(y_true, filled.shape[1], tf.shape(filled)[3])
        # A top that holds a lepton is that lepton's top, wherever its momentum points. Pairing by
        # the predicted sign instead would teach a model to be sure of signs that it cannot know.
        lepton = filled[:, :, 1] * y_pred["leptons"][:, None]
        cost -= LEPTON_BOND * tf.matmul(lepton, roles.filled[:, :, 1], transpose_b=True)
        true = TrueDecays.of(y_true, truth, roles, best_pairing(cost[:, None], present)[:, 0])

        each = config.labels * label_costs(y_pred, true)
        each += config.daughters * daughter_costs(y_pred, true)
        count = tf.maximum(tf.reduce_sum(true.present, 1), 1.0)
        loss = (tf.reduce_sum(each, 1) + 2 * config.joint * assignment_loss(y_pred, roles)) / count
        if "observables" in y_pred:
            loss += config.observables * observable_costs(y_pred, true)
        return loss + config.draws * draw_costs(y_pred, true)

    def _distance(self, errors: Errors, scales: Tensor | None) -> Tensor:
        config = self.config
        mass = config.mass * errors.mass / 5
        if config.distance == "euclidean":
            px, py = errors.pt * errors.along - errors.true_pt, errors.pt * errors.across
            return length(px / 100, py / 100, config.rapidity * errors.y, mass)
        pt = tf.math.log((errors.pt + 5) / (errors.true_pt + 5))
        parts = tf.stack([pt, config.rapidity * errors.y, errors.phi], -1) / config.scale
        cost = length(mass) / 2
        if scales is not None:  # Student's t in three dimensions, up to a factor
            parts /= (scales := scales[:, None, :, None])
            volume = tf.reduce_sum(tf.math.log(scales * config.scale / SMALL_SCALE), -1)
            cost += volume / (2 * (config.freedom + 3))
        return cost + tf.math.log(1 + tf.reduce_sum(tf.square(parts), -1)) / 4


def _shared_objects(y_pred: Mapping[str, Tensor], parent: Tensor) -> Tensor:
    """How many of each prediction's objects are each true top's, `[events, 1, predicted, true]`."""
    if "filled" not in y_pred:
        return 0.0
    assigned = tf.reduce_sum(y_pred["filled"], 2)
    parent = tf.cast(parent[:, : tf.shape(assigned)[2]], tf.int32)
    return (assigned @ tf.one_hot(parent, assigned.shape[1]))[:, None]


def _without_decays(y_true: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """For a user's own dataset, which may have only `tops` and `parent`."""
    tops = y_true["tops"]
    return {
        "parent": y_true["parent"],
        "role": tf.zeros_like(y_true["parent"]) + NO_ROLE,
        "daughters": tf.stack([tops * math.nan] * len(DAUGHTERS), 2),
        "sign": tf.zeros_like(tops[..., 0]),
        "decay": tf.zeros_like(tops[..., 0]) + UNKNOWN,
    }


def _true_tops(tops: Tensor, predicted: int, counted: bool) -> tuple[Tensor, Tensor]:
    found = tops.shape[1]
    if found > predicted or (found < predicted and not counted):
        raise ValueError(
            f"The model predicts {predicted} tops: set num_tops to suit the events, or count_tops "
            f"if their number varies. Received: events with {found}"
        )
    spare = [[0, 0], [0, predicted - found]]
    present = tf.pad(tf.reduce_all(tf.math.is_finite(tops), -1), spare)
    return tf.where(present[..., None], tf.pad(tops, [*spare, [0, 0]]), 1.0), present


def _errors(momenta: Tensor, truth: Tensor) -> Errors:
    pt, y, cos, sin, mass = tf.unstack(momenta[:, :, :, None], 5, axis=-1)
    true_pt, true_y, true_phi, true_mass = tf.unstack(truth[:, None, None], 4, axis=-1)
    true_cos, true_sin = tf.cos(true_phi), tf.sin(true_phi)
    along, across = cos * true_cos + sin * true_sin, sin * true_cos - cos * true_sin
    return Errors(pt, true_pt, along, across, y - true_y, tf.atan2(across, along), mass - true_mass)


def _assignment_costs(membership: Tensor, parent: Tensor) -> tuple[Tensor, Tensor]:
    """Cross-entropy of each prediction with each true top's objects, and of the objects of none."""
    tops = membership.shape[-1] - 1
    parent = tf.cast(parent[:, : tf.shape(membership)[2]], tf.int32)  # a shard may be narrower
    claimed = -tf.einsum("ebjp,ejt->ebpt", membership[..., :-1], tf.one_hot(parent, tops))
    orphan = tf.cast(tf.equal(parent, NO_PARENT), tf.float32)
    return claimed, -tf.reduce_sum(membership[..., -1] * orphan[:, None], -1)


def _interval_costs(errors: Errors, widths: Tensor, parent: Tensor) -> Tensor:
    """The pinball loss in ln |error|, least where a width is the error's 68% quantile."""
    sizes = tf.stack([1 - errors.true_pt / (errors.pt + 1e-3), errors.y, errors.phi], -1)[:, -1]
    excess = tf.math.log((tf.stop_gradient(tf.abs(sizes)) + 1e-6) / widths[:, :, None])
    complete = tf.reduce_sum(tf.one_hot(tf.cast(parent, tf.int32), widths.shape[1]), 1) >= 3
    level = tf.where(complete, QUANTILE_IF_COMPLETE, QUANTILE_IF_NOT)
    labelled = tf.reduce_any(parent != UNKNOWN_PARENT, 1, keepdims=True)
    level = tf.where(labelled, level, ONE_SIGMA)[:, None, :, None]
    return tf.reduce_mean(tf.maximum(level * excess, (level - 1) * excess), -1)
