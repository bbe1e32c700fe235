"""From a detector's overlapping collections to the objects that a model expects."""

from collections.abc import Mapping

import awkward as ak
import numpy as np
from numpy.typing import ArrayLike

from cpt_tf.events.arrays import event_indices, flat, lengths, pairs_in_events
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import MAX_OBJECTS, NO_PARENT, NO_ROLE, OVERLAPPING, Kind
from cpt_tf.events.kinematics import delta_r
from cpt_tf.support.errors import warn

# A lepton and its double in another collection point the same way; real neighbours rarely do.
SAME_PARTICLE = 0.1
MOST_EVENTS_NAMED = 5  # in a warning


def overlapping(objects: ak.Array, jet_distance: float) -> ak.Array:
    """Which objects repeat a better one: muons go before electrons, photons, and then jets.

    A jet does so within ΔR < `jet_distance` of a lepton or photon that is kept.
    """
    counts = lengths(objects)
    event = event_indices(counts)
    kind = flat(objects["kind"])
    y = flat(objects["y"])
    phi = flat(objects["phi"])

    def directions_of(indices: np.ndarray) -> dict[str, np.ndarray]:
        return {"y": y[indices], "phi": phi[indices]}

    is_kept = kind == Kind.MUON
    is_dropped = np.zeros(len(kind), bool)
    for is_candidate, distance in (
        (kind == Kind.ELECTRON, SAME_PARTICLE),
        (kind == Kind.PHOTON, SAME_PARTICLE),
        (kind <= Kind.BJET, jet_distance),
    ):
        candidates, kept = pairs_in_events(event, is_candidate, is_kept)
        with np.errstate(invalid="ignore"):
            gaps = delta_r(directions_of(candidates), directions_of(kept))
        is_dropped[candidates[gaps < min(distance, jet_distance)]] = True
        is_kept |= is_candidate & ~is_dropped
    return ak.unflatten(is_dropped, counts)


def with_balancing_met(
    objects: ak.Array, soft: ak.Array | None = None, inputs: Mapping[str, ArrayLike] | None = None
) -> ak.Array:
    """Add the missing momentum that balances the objects, plus any `soft` missing momentum.

    `inputs` has its values of the user's own inputs, by field. Those left out are 0.
    """
    is_summed = ak.unflatten(~np.isin(flat(objects["kind"]), OVERLAPPING), ak.num(objects))
    soft_missing = 0 if soft is None else _transverse_sum(soft)
    missing = -_transverse_sum(objects[is_summed]) + soft_missing
    values = {"pt": np.abs(missing), "phi": np.angle(missing), "kind": int(Kind.MET)}
    values |= {"parent": NO_PARENT, "role": NO_ROLE, "resonance": NO_PARENT, **(inputs or {})}
    met = {
        name: np.broadcast_to(values.get(name, 0), len(objects)).astype(flat(objects[name]).dtype)
        for name in objects.fields
    }
    return ak.concatenate([objects, ak.unflatten(ak.zip(met), np.ones(len(objects), int))], axis=1)


def without_crowds(events: Events, limit: int = MAX_OBJECTS, where: str = "") -> Events:
    """Empty each event that has more objects than the limit, which makes it invalid.

    A warning, which begins with `where`, names those events.
    """
    is_crowded = events.counts > limit
    if not is_crowded.any():
        return events
    numbers = [str(number) for number in events.event_number[is_crowded]]
    named = ", ".join(numbers[:MOST_EVENTS_NAMED])
    if len(numbers) > MOST_EVENTS_NAMED:
        named += f" and {len(numbers) - MOST_EVENTS_NAMED:,} more"
    warn(
        f"{where}event {named}: invalid, with up to {events.counts.max():,} objects where the "
        f"limit is {MAX_OBJECTS}. Give jets, leptons and photons, not their constituents, or "
        "tighten the cuts."
    )
    return events.keep_objects(ak.unflatten(np.repeat(~is_crowded, events.counts), events.counts))


def _transverse_sum(objects: ak.Array) -> np.ndarray:
    """Each event's px + i py."""
    pt = ak.values_astype(objects["pt"], np.float64)
    phi = ak.values_astype(objects["phi"], np.float64)
    with np.errstate(invalid="ignore"):
        px = ak.to_numpy(ak.sum(pt * np.cos(phi), axis=1))
        py = ak.to_numpy(ak.sum(pt * np.sin(phi), axis=1))
        return px + 1j * py
