"""Parents and roles from files that say which jets belong to each top, as SPANet's do."""

from collections.abc import Collection as Names

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.kinds import NO_PARENT, NO_ROLE, UNKNOWN_PARENT, Kind
from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.io.layouts.expressions import Expression, first_present
from cpt_tf.io.layouts.layout import JetIndices
from cpt_tf.io.reading.collections import Read, applies, prefixes, required
from cpt_tf.support.errors import InputError

# For each of a top's daughters, the place of its object in that object's collection.
Places = dict[str, Expression]
_ROLES = {name: role for role, name in enumerate(DAUGHTERS)} | {"lepton": DAUGHTERS.index("down")}


def bind_assignments(specs: tuple[JetIndices, ...], names: Names[str]) -> list[Places]:
    """One entry for each top: for each prefix under which the file has a `b`."""
    tops = []
    for spec in specs:
        if not spec.b:
            raise InputError("each of 'assignments' needs 'b'. Add it to the layout.")
        if not applies(spec, names):
            continue
        find = first_present if spec.optional else required
        for prefix in prefixes(spec, names):
            given = {key: getattr(spec, key) for key in _ROLES if getattr(spec, key)}
            found = {key: find(choices, names, prefix) for key, choices in given.items()}
            if found["b"]:
                tops.append({key: place for key, place in found.items() if place})
    return tops


def assigned_columns(
    tops: list[Places], read: Read, kinds: ak.Array, indices: ak.Array
) -> dict[str, ak.Array]:
    """An object that is named twice belongs to the first top that names it, and has no role."""
    counts, kind, index = lengths(kinds), flat(kinds), flat(indices)
    event = np.repeat(np.arange(len(counts)), counts)
    is_jet, is_lepton = kind <= Kind.BJET, np.isin(kind, (Kind.ELECTRON, Kind.MUON))
    parent = np.where(is_lepton, UNKNOWN_PARENT, NO_PARENT)
    role, claims = np.full(len(kind), NO_ROLE), np.zeros(len(kind), int)
    for top, places in reversed(list(enumerate(tops))):
        for key, expression in places.items():
            place = expression.evaluate(read)
            if getattr(place, "ndim", 0) != 1:
                raise InputError(f"{expression} must hold one index for each event.")
            named = (index == ak.to_numpy(place)[event]) & (
                is_lepton if key == "lepton" else is_jet
            )
            # An electron and a muon from two collections may both be at that place.
            named &= np.bincount(event[named], minlength=len(counts))[event] == 1
            parent[named], role[named] = top, _ROLES[key]
            claims += named
    role[claims > 1] = NO_ROLE
    return {
        "object_parent": ak.unflatten(parent, counts),
        "object_role": ak.unflatten(role, counts),
    }
