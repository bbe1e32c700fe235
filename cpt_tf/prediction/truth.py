"""The true values of what a model predicts, in the shapes of its columns."""

from collections.abc import Iterable

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import lengths, padded
from cpt_tf.events.container import Events, is_physical
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.observables import pair_observables
from cpt_tf.events.resolution import pair_by_delta_r
from cpt_tf.events.topology import DAUGHTERS, MAX_TOPS, Boson
from cpt_tf.prediction.columns import Columns, stacked_momenta

TRUE_PREFIX = "true_"
# In an order of particles, it marks a predicted one that has no true partner.
NO_PARTNER = -1


def true_columns(
    events: Events, num_tops: int, bosons: Iterable[Boson], predicted: Columns | None = None
) -> Columns:
    """`true_NAME` for each momentum, sign and observable: NaN if unknown, or 0 for a sign.

    Args:
        num_tops, bosons: what the model predicts.
        predicted: its columns. Each true particle then has the index of its partner in ΔR. Without
            them, tops come before antitops.
    """
    columns = _top_columns(events, num_tops, predicted)
    for boson in bosons:
        columns |= _boson_columns(events, boson, predicted)
    return {TRUE_PREFIX + name: values for name, values in columns.items()}


def _top_columns(events: Events, num_tops: int, predicted: Columns | None) -> Columns:
    tops = _usable(events.truth, events)
    if "sign" in tops.fields:
        tops = tops[ak.argsort(-tops["sign"], stable=True)]
    order = _order(tops, num_tops, "top", predicted)
    columns = {f"top_{name}": _in_order(tops, name, order) for name in (*COORDINATES, "sign")}
    for daughter in DAUGHTERS:
        names = [f"{daughter}_{name}" for name in COORDINATES]
        columns |= {name: _in_order(tops, name, order) for name in names}
    if num_tops == 2:
        is_pair = lengths(tops) == 2
        for name, values in pair_observables(columns).items():
            columns[name] = np.array(values, np.float32)
            columns[name][~is_pair] = np.nan
    columns["top_sign"] = np.nan_to_num(columns["top_sign"]).astype(np.int32)
    columns["num_tops"] = lengths(tops).astype(np.int32)
    return columns


def _boson_columns(events: Events, boson: Boson, predicted: Columns | None) -> Columns:
    particles = events.resonances
    if particles is not None:
        particles = particles[abs(particles["pdg_id"]) == boson.pdg_id]
    particles = _usable(particles, events)
    order = _order(particles, boson.count, boson.name, predicted)
    return {f"{boson.name}_{name}": _in_order(particles, name, order) for name in COORDINATES}


def _usable(particles: ak.Array | None, events: Events) -> ak.Array:
    """An event keeps none if any is broken or all zeros, or if there are too many to pair."""
    if particles is None:
        return events.objects[list(COORDINATES)][:, :0]
    is_real = is_physical(particles) & ((particles["pt"] > 0) | (particles["mass"] > 0))
    is_usable_event = ak.all(is_real, axis=1) & (ak.num(particles) <= MAX_TOPS)
    is_kept, _ = ak.broadcast_arrays(is_usable_event, particles["pt"])
    return particles[is_kept]


def _order(particles: ak.Array, count: int, name: str, predicted: Columns | None) -> np.ndarray:
    """`[events, count]`: for each predicted particle, the index of its true one, or `NO_PARTNER`.

    An event without a prediction keeps its true particles in their own order.
    """
    true_counts = lengths(particles)
    indices = np.arange(count)
    order = np.where(indices < true_counts[:, None], indices, NO_PARTNER)
    if predicted is None or not true_counts.any():
        return order
    width = true_counts.max()
    true = np.stack([_padded(particles, field, width) for field in COORDINATES], axis=-1)
    event, true_index, predicted_index = pair_by_delta_r(stacked_momenta(predicted, name), true)
    order[event] = NO_PARTNER
    order[event, predicted_index] = true_index
    return order


def _in_order(particles: ak.Array, field: str, order: np.ndarray) -> np.ndarray:
    """One field of the true particles, in the shape of `order`, with NaN where there is none."""
    if field not in particles.fields:
        return np.full(order.shape, np.nan, np.float32)
    # With one spare column, each row ends in NaN. That is where the index `NO_PARTNER` points.
    width = lengths(particles).max(initial=0) + 1
    return np.take_along_axis(_padded(particles, field, width), order, axis=1)


def _padded(particles: ak.Array, field: str, width: int) -> np.ndarray:
    return padded(ak.values_astype(particles[field], np.float32), width, np.nan)
