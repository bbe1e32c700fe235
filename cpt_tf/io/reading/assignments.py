"""Parents and roles from files that say which jets belong to each top, as SPANet's do."""

import re
from collections.abc import Collection as Names
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.columns import RESONANCE_FIELDS
from cpt_tf.events.generators import MIN_EVENTS
from cpt_tf.events.kinds import JETS, LEPTONS, NO_PARENT, NO_ROLE, UNKNOWN_PARENT
from cpt_tf.events.topology import DAUGHTERS, TWO_BODY
from cpt_tf.io.layouts.expressions import Expression, Read, branches_of, first_present, required
from cpt_tf.io.layouts.layout import JetIndices
from cpt_tf.io.reading.collections import applies, prefixes
from cpt_tf.support.errors import InputError

_ROLES = {name: role for role, name in enumerate(DAUGHTERS)} | {"lepton": DAUGHTERS.index("down")}
_MASK = re.compile(r"(?i)mask")
_OF_LEPTONIC_TOP = re.compile(
    r"(?i)(l|lep|lepton|e|el|electron|mu|muon|n|nu|neutrino|v|met)(\d|_.*)?"
)
# Two real tops share their b jet in a few percent of the events.
_MOSTLY = 0.5


@dataclass(frozen=True)
class Assignment:
    """The daughters of one top, or of one other resonance.

    Attributes:
        pdg_id: the resonance's code, or 0 for a top.
        indices: for each daughter, the index of its object in that object's collection.
    """

    pdg_id: int
    indices: dict[str, Expression]

    def __str__(self) -> str:
        shown = ", ".join(f"{daughter}: {index}" for daughter, index in self.indices.items())
        return shown if self.is_top else f"pdg_id: {self.pdg_id}, {shown}"

    @property
    def is_top(self) -> bool:
        return not self.pdg_id


def bind_assignments(specs: tuple[JetIndices, ...], names: Names[str]) -> list[Assignment]:
    """One assignment for each prefix under which the file has the first daughter."""
    assignments: list[Assignment] = []
    taken: set[str] = set()
    for spec in specs:
        by_prefix = _bind_each_prefix(spec, names)
        if spec.pdg_id and spec.optional:
            by_prefix = {prefix: one for prefix, one in by_prefix.items() if prefix not in taken}
        taken.update(prefix for prefix in by_prefix if prefix)
        has_resolved_tops = any("down" in one.indices for one in by_prefix.values())
        for prefix, assignment in by_prefix.items():
            may_be_a_second_view = has_resolved_tops and prefix not in spec.prefix
            if not (may_be_a_second_view and _is_merged(prefix, assignment, names)):
                assignments.append(assignment)
    return assignments


def unread_targets(
    specs: tuple[JetIndices, ...], assignments: list[Assignment], names: Names[str]
) -> list[str]:
    """The branches under a wildcard prefix that give no daughter."""
    with_wildcards = (spec for spec in specs if "*" in "".join(spec.prefix))
    targets = {prefix for spec in with_wildcards for prefix in prefixes(spec, names)}
    return sorted(
        prefix + key for prefix in targets for key in _unread_keys(prefix, assignments, names)
    )


def repeated_tops(assignments: list[Assignment], read: Read) -> list[str]:
    """Warnings of two targets that mostly name one b jet."""
    b_jets = [assignment.indices["b"] for assignment in assignments if assignment.is_top]
    warnings = []
    for one, other in combinations(b_jets, 2):
        first: ak.Array = one.evaluate(read)
        second: ak.Array = other.evaluate(read)
        is_same = (first == second)[(first >= 0) & (second >= 0)]
        if len(is_same) >= MIN_EVENTS and ak.mean(is_same) > _MOSTLY:
            warnings.append(
                f"{one} and {other} mostly name the same jet, so they look like one top, which is "
                "counted twice. List each top once in the 'assignments' of a --layout."
            )
    return warnings


def assigned_columns(
    assignments: list[Assignment], read: Read, kinds: ak.Array, indices: ak.Array
) -> dict[str, ak.Array]:
    """Each object's parent, role and resonance, from its kind and its index in its collection.

    An object that two tops name belongs to the first, and has no role. It is another resonance's
    only if nothing else names it.
    """
    objects = _Objects(kinds, indices)
    tops = [assignment for assignment in assignments if assignment.is_top]
    bosons = [assignment for assignment in assignments if not assignment.is_top]
    claims = np.zeros(objects.size, int)
    labels = {}

    if tops:
        parent = np.where(objects.is_lepton, UNKNOWN_PARENT, NO_PARENT)
        role = np.full(objects.size, NO_ROLE)
        for number in reversed(range(len(tops))):
            for daughter, index in tops[number].indices.items():
                is_named = objects.named_by(daughter, index, read)
                parent[is_named] = number
                role[is_named] = _ROLES[daughter]
                claims += is_named
        labels["object_parent"] = parent
        labels["object_role"] = np.where(claims > 1, NO_ROLE, role)

    columns = {}
    if bosons:
        resonance = np.full(objects.size, NO_PARENT)
        for number, boson in enumerate(bosons):
            for daughter, index in boson.indices.items():
                is_named = objects.named_by(daughter, index, read)
                resonance[is_named] = number
                claims += is_named
        labels["object_resonance"] = np.where(claims == 1, resonance, NO_PARENT)
        columns = _bosons_without_momenta(bosons, len(objects.counts))
    return columns | {name: ak.unflatten(label, objects.counts) for name, label in labels.items()}


class _Objects:
    """The objects of many events, as flat arrays."""

    def __init__(self, kinds: ak.Array, indices: ak.Array) -> None:
        self.counts = lengths(kinds)
        self.index = flat(indices)
        self.size = len(self.index)
        self.event = np.repeat(np.arange(len(self.counts)), self.counts)
        self.is_jet = np.isin(flat(kinds), JETS)
        self.is_lepton = np.isin(flat(kinds), LEPTONS)

    def named_by(self, daughter: str, index: Expression, read: Read) -> np.ndarray:
        """Whether each object is the one that this daughter's index names."""
        wanted = index.evaluate(read)
        if not isinstance(wanted, ak.Array) or wanted.ndim != 1:
            raise InputError(f"{index} must hold one index for each event.")
        is_of_kind = self.is_lepton if daughter == "lepton" else self.is_jet
        is_named = is_of_kind & (self.index == ak.to_numpy(wanted)[self.event])
        # An electron and a muon from two collections may both have that index.
        named_per_event = np.bincount(self.event[is_named], minlength=len(self.counts))
        return is_named & (named_per_event[self.event] == 1)


def _bind_each_prefix(spec: JetIndices, names: Names[str]) -> dict[str, Assignment]:
    daughters = TWO_BODY if spec.pdg_id else tuple(_ROLES)
    first_daughter = daughters[0]
    if not getattr(spec, first_daughter):
        raise InputError(
            "each of 'assignments' needs 'b', or 'pdg_id' and 'first'. Add it to the layout."
        )
    if not applies(spec, names):
        return {}
    find = first_present if spec.optional else required
    given = [daughter for daughter in daughters if getattr(spec, daughter)]
    assignments = {}
    for prefix in prefixes(spec, names):
        bound = {daughter: find(getattr(spec, daughter), names, prefix) for daughter in given}
        indices = {daughter: index for daughter, index in bound.items() if index}
        if first_daughter in indices:
            assignments[prefix] = Assignment(spec.pdg_id, indices)
    return assignments


def _is_merged(prefix: str, assignment: Assignment, names: Names[str]) -> bool:
    """Whether a target is a b and a large jet, and so another view of a resolved top."""
    others = _unread_keys(prefix, [assignment], names)
    return len(assignment.indices) == 1 and not all(map(_OF_LEPTONIC_TOP.fullmatch, others))


def _unread_keys(prefix: str, assignments: Iterable[Assignment], names: Names[str]) -> list[str]:
    """What follows the prefix in each branch that these assignments do not use."""
    used = branches_of(index for one in assignments for index in one.indices.values())
    keys = (name.removeprefix(prefix) for name in set(names) - used if name.startswith(prefix))
    return [key for key in keys if not _MASK.fullmatch(key)]


def _bosons_without_momenta(bosons: list[Assignment], events: int) -> dict[str, ak.Array]:
    shape = (events, len(bosons))
    columns = {
        column.name: np.full(shape, column.absent, column.dtype)
        for column in RESONANCE_FIELDS.values()
    }
    columns["resonance_pdg_id"][:] = [boson.pdg_id for boson in bosons]
    return {name: ak.from_regular(values) for name, values in columns.items()}
