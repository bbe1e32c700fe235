"""From a detector's overlapping collections to the objects that a model expects."""

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import MAX_OBJECTS, NO_PARENT, NO_ROLE, OVERLAPPING, Kind
from cpt_tf.events.kinematics import delta_r
from cpt_tf.support.errors import warn

# A lepton and its double in another collection point the same way; real neighbours rarely do.
SAME_PARTICLE = 0.1


def overlapping(objects: ak.Array, jet_distance: float) -> ak.Array:
    """Which objects repeat a better one: muons go before electrons, photons, and then jets."""
    counts = lengths(objects)
    kind = flat(objects["kind"])
    directions = {name: flat(objects[name]) for name in ("y", "phi")}
    is_kept = kind == Kind.MUON
    is_dropped = np.zeros(len(kind), bool)
    for is_candidate, distance in (
        (kind == Kind.ELECTRON, SAME_PARTICLE),
        (kind == Kind.PHOTON, SAME_PARTICLE),
        (kind <= Kind.BJET, jet_distance),
    ):
        own, other = _pairs(is_candidate, is_kept, counts)
        ends = ({name: x[rows] for name, x in directions.items()} for rows in (own, other))
        with np.errstate(invalid="ignore"):
            is_dropped[own[delta_r(*ends) < min(distance, jet_distance)]] = True
        is_kept |= is_candidate & ~is_dropped
    return ak.unflatten(is_dropped, counts)


def _pairs(
    is_first: np.ndarray, is_second: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of each such pair of objects in one event."""
    event = np.repeat(np.arange(len(counts)), counts)
    firsts, seconds = np.flatnonzero(is_first), np.flatnonzero(is_second)
    per_event = np.bincount(event[seconds], minlength=len(counts))
    partners = per_event[event[firsts]]
    rank = np.arange(partners.sum()) - np.repeat(np.cumsum(partners) - partners, partners)
    firsts = np.repeat(firsts, partners)
    return firsts, seconds[(np.cumsum(per_event) - per_event)[event[firsts]] + rank]


def with_balancing_met(
    objects: ak.Array, soft: ak.Array | None = None, inputs: Mapping[str, Any] | None = None
) -> ak.Array:
    """Add the missing momentum that balances the objects, plus any `soft` missing momentum.

    `inputs` has its values of the user's own inputs, by field. Those left out are 0.
    """
    counted = ak.unflatten(~np.isin(flat(objects["kind"]), OVERLAPPING), ak.num(objects))
    missing = -_transverse_sum(objects[counted]) + (0 if soft is None else _transverse_sum(soft))
    values = {"pt": np.abs(missing), "phi": np.angle(missing), "kind": int(Kind.MET)}
    values |= {"parent": NO_PARENT, "role": NO_ROLE, "resonance": NO_PARENT, **(inputs or {})}
    met = {
        name: np.broadcast_to(values.get(name, 0), len(objects)).astype(flat(objects[name]).dtype)
        for name in objects.fields
    }
    return ak.concatenate([objects, ak.unflatten(ak.zip(met), np.ones(len(objects), int))], axis=1)


def without_crowds(events: Events, limit: int = MAX_OBJECTS, where: str = "") -> Events:
    """Events beyond the limit lose their objects, which makes them invalid, and are named."""
    is_crowded = events.counts > limit
    if not is_crowded.any():
        return events
    numbers = [str(number) for number in events.event_number[is_crowded]]
    named = ", ".join(numbers[:5]) + (f" and {len(numbers) - 5:,} more" if numbers[5:] else "")
    warn(
        f"{where}event {named}: invalid, with up to {events.counts.max():,} objects where the "
        f"limit is {MAX_OBJECTS}. Give jets, leptons and photons, not their constituents, or "
        "tighten the cuts."
    )
    return events.keep_objects(ak.unflatten(np.repeat(~is_crowded, events.counts), events.counts))


def _transverse_sum(objects: ak.Array) -> np.ndarray:
    pt, phi = (ak.values_astype(objects[name], np.float64) for name in ("pt", "phi"))
    with np.errstate(invalid="ignore"):
        px, py = (ak.to_numpy(ak.sum(pt * part(phi), axis=1)) for part in (np.cos, np.sin))
        return px + 1j * py
