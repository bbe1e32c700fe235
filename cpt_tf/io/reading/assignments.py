"""Parents and roles from files that say which jets belong to each top, as SPANet's do."""

import re
from collections.abc import Collection as Names
from itertools import combinations

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.columns import RESONANCE_FIELDS
from cpt_tf.events.generators import MIN_EVENTS
from cpt_tf.events.kinds import JETS, LEPTONS, NO_PARENT, NO_ROLE, UNKNOWN_PARENT
from cpt_tf.events.topology import DAUGHTERS, TWO_BODY
from cpt_tf.io.layouts.expressions import Expression, first_present
from cpt_tf.io.layouts.layout import JetIndices
from cpt_tf.io.reading.collections import Read, applies, prefixes, required
from cpt_tf.support.errors import InputError

# For each daughter, the place of its object in that object's collection.
Places = dict[str, Expression]
_ROLES = {name: role for role, name in enumerate(DAUGHTERS)} | {"lepton": DAUGHTERS.index("down")}
_MASK = re.compile(r"(?i)mask")
_OF_LEPTONIC_TOP = re.compile(
    r"(?i)(l|lep|lepton|e|el|electron|mu|muon|n|nu|neutrino|v|met)(\d|_.*)?"
)
# Two real tops share their b jet in a few percent of the events.
_MOSTLY = 0.5


def bind_assignments(specs: tuple[JetIndices, ...], names: Names[str]) -> list[tuple[int, Places]]:
    """One entry for each prefix under which the file has a first daughter. A top's code is 0."""
    bound, taken = [], set[str]()
    for spec in specs:
        keys = list(TWO_BODY if spec.pdg_id else _ROLES)
        if not getattr(spec, keys[0]):
            raise InputError(
                "each of 'assignments' needs 'b', or 'pdg_id' and 'first'. Add it to the layout."
            )
        find = first_present if spec.optional else required
        targets = {}
        for prefix in prefixes(spec, names) if applies(spec, names) else ():
            found = {k: find(getattr(spec, k), names, prefix) for k in keys if getattr(spec, k)}
            is_anothers = spec.pdg_id and spec.optional and prefix in taken
            if found[keys[0]] and not is_anothers:
                targets[prefix] = {key: place for key, place in found.items() if place}
        taken |= targets.keys() - {""}
        if any("down" in places for places in targets.values()):
            views = [
                p for p in targets if p not in spec.prefix and _is_merged(p, targets[p], names)
            ]
            targets = {prefix: targets[prefix] for prefix in targets if prefix not in views}
        bound += [(spec.pdg_id, places) for places in targets.values()]
    return bound


def _is_merged(prefix: str, places: Places, names: Names[str]) -> bool:
    """Whether a target is a b and a large jet, and so another view of a resolved top."""
    others = _unread_keys(prefix, _branches([places]), names)
    return len(places) == 1 and not all(map(_OF_LEPTONIC_TOP.fullmatch, others))


def unread_targets(
    specs: tuple[JetIndices, ...], bound: list[tuple[int, Places]], names: Names[str]
) -> list[str]:
    """The branches under a wildcard prefix that give no daughter."""
    used = _branches([places for _, places in bound])
    wildcards = (spec for spec in specs if "*" in "".join(spec.prefix))
    found = {prefix for spec in wildcards for prefix in prefixes(spec, names)}
    return sorted(prefix + key for prefix in found for key in _unread_keys(prefix, used, names))


def repeated_tops(assignments: list[tuple[int, Places]], read: Read) -> list[str]:
    """Warnings of two targets that mostly name one b jet."""
    b_jets = [places["b"] for code, places in assignments if not code]
    found = []
    for one, other in combinations(b_jets, 2):
        first, second = one.evaluate(read), other.evaluate(read)
        is_same = (first == second)[(first >= 0) & (second >= 0)]
        if len(is_same) >= MIN_EVENTS and ak.mean(is_same) > _MOSTLY:
            found.append(
                f"{one} and {other} mostly name the same jet, so they look like one top, which is "
                "counted twice. List each top once in the 'assignments' of a --layout."
            )
    return found


def _branches(targets: list[Places]) -> set[str]:
    return {name for places in targets for place in places.values() for name in place.branches}


def _unread_keys(prefix: str, used: set[str], names: Names[str]) -> list[str]:
    keys = (name.removeprefix(prefix) for name in set(names) - used if name.startswith(prefix))
    return [key for key in keys if not _MASK.fullmatch(key)]


def assigned_columns(
    assignments: list[tuple[int, Places]], read: Read, kinds: ak.Array, indices: ak.Array
) -> dict[str, ak.Array]:
    """An object that two tops name belongs to the first, and has no role.

    It is another resonance's only if nothing else names it.
    """
    counts, kind, index = lengths(kinds), flat(kinds), flat(indices)
    event = np.repeat(np.arange(len(counts)), counts)
    is_jet, is_lepton = np.isin(kind, JETS), np.isin(kind, LEPTONS)

    def named_by(key: str, expression: Expression) -> np.ndarray:
        place = expression.evaluate(read)
        if getattr(place, "ndim", 0) != 1:
            raise InputError(f"{expression} must hold one index for each event.")
        named = (index == ak.to_numpy(place)[event]) & (is_lepton if key == "lepton" else is_jet)
        # An electron and a muon from two collections may both be at that place.
        return named & (np.bincount(event[named], minlength=len(counts))[event] == 1)

    parent = np.where(is_lepton, UNKNOWN_PARENT, NO_PARENT)
    role, claims = np.full(len(kind), NO_ROLE), np.zeros(len(kind), int)
    tops = [places for code, places in assignments if not code]
    for top, places in reversed(list(enumerate(tops))):
        for key, expression in places.items():
            named = named_by(key, expression)
            parent[named], role[named] = top, _ROLES[key]
            claims += named
    role[claims > 1] = NO_ROLE
    labels = {"object_parent": parent, "object_role": role} if tops else {}

    columns = {}
    if others := [(code, places) for code, places in assignments if code]:
        resonance = np.full(len(kind), NO_PARENT)
        for number, (_, places) in enumerate(others):
            for key, expression in places.items():
                resonance[named := named_by(key, expression)] = number
                claims += named
        labels["object_resonance"] = np.where(claims == 1, resonance, NO_PARENT)
        shape = (len(counts), len(others))
        values = {c.name: np.full(shape, c.absent, c.dtype) for c in RESONANCE_FIELDS.values()}
        values["resonance_pdg_id"][:] = [code for code, _ in others]
        columns = {name: ak.from_regular(column) for name, column in values.items()}
    return columns | {name: ak.unflatten(column, counts) for name, column in labels.items()}
