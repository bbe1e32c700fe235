"""The true values of what a model predicts, in the shapes of its columns."""

from collections.abc import Iterable, Mapping
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import lengths, padded
from cpt_tf.events.container import Events, is_physical
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.observables import pair_observables
from cpt_tf.events.resolution import pair_by_delta_r
from cpt_tf.events.topology import DAUGHTERS, MAX_TOPS, Boson

PREFIX = "true_"
Values = dict[str, np.ndarray]


def true_columns(
    events: Events,
    num_tops: int,
    bosons: Iterable[Boson],
    predicted: Mapping[str, Any] | None = None,
) -> Values:
    """`true_NAME` for each momentum, sign and observable: NaN if unknown, or 0 for a sign.

    Each true particle stands where its partner in ΔR does among the `predicted` columns. Without
    a prediction, tops come before antitops.
    """
    tops = _usable(events.truth, events)
    if "sign" in tops.fields:
        tops = tops[ak.argsort(-tops["sign"], stable=True)]
    order = _order(tops, num_tops, "top", predicted)
    columns = {f"top_{name}": _taken(tops, name, order) for name in (*COORDINATES, "sign")}
    for daughter in DAUGHTERS:
        names = [f"{daughter}_{name}" for name in COORDINATES]
        columns |= {name: _taken(tops, name, order) for name in names}
    if num_tops == 2:
        is_pair = lengths(tops) == 2
        for name, values in pair_observables(columns).items():
            columns[name] = np.where(is_pair, values.T, np.nan).T.astype(np.float32)
    columns["top_sign"] = np.nan_to_num(columns["top_sign"]).astype(np.int32)
    columns["num_tops"] = lengths(tops).astype(np.int32)

    for boson in bosons:
        own = events.resonances
        if own is not None:
            own = own[abs(own["pdg_id"]) == boson.pdg_id]
        own = _usable(own, events)
        order = _order(own, boson.count, boson.name, predicted)
        columns |= {f"{boson.name}_{name}": _taken(own, name, order) for name in COORDINATES}
    return {PREFIX + name: values for name, values in columns.items()}


def _usable(particles: ak.Array | None, events: Events) -> ak.Array:
    """An event has none if any is broken or all zeros, or if there are too many to pair."""
    if particles is None:
        return events.objects[list(COORDINATES)][:, :0]
    is_real = is_physical(particles) & ((particles["pt"] > 0) | (particles["mass"] > 0))
    is_usable = ak.all(is_real, axis=1) & (ak.num(particles) <= MAX_TOPS)
    return particles[ak.broadcast_arrays(is_usable, particles["pt"])[0]]


def _order(
    particles: ak.Array, count: int, name: str, predicted: Mapping[str, Any] | None
) -> np.ndarray:
    """`[events, count]`: the index of the true particle that belongs in each place, or -1."""
    counts = lengths(particles)
    order = np.where(np.arange(count) < counts[:, None], np.arange(count), -1)
    if predicted is None or not counts.any():
        return order
    true = np.stack([_padded(particles, field) for field in COORDINATES], -1)
    found = np.stack([predicted[f"{name}_{field}"] for field in COORDINATES], -1)
    rows, indices, places = pair_by_delta_r(found, true[:, :-1])
    order[rows] = -1
    order[rows, places] = indices
    return order


def _taken(particles: ak.Array, field: str, order: np.ndarray) -> np.ndarray:
    if field not in particles.fields:
        return np.full(order.shape, np.nan, np.float32)
    return np.take_along_axis(_padded(particles, field), order, axis=1)


def _padded(particles: ak.Array, field: str) -> np.ndarray:
    """Each row ends in NaN, which the index -1 finds."""
    width = lengths(particles).max(initial=0) + 1
    return padded(ak.values_astype(particles[field], np.float32), width, np.nan)
