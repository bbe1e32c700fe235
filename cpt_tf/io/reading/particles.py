"""A layout's collections of true particles, and the true bosons beside the tops."""

from collections.abc import Collection as Names
from collections.abc import Sequence

import awkward as ak
import numpy as np

from cpt_tf.events.container import is_physical
from cpt_tf.events.topology import DAUGHTERS, TWO_BODY
from cpt_tf.io.layouts.expressions import Expression, Read, first_present, required
from cpt_tf.io.reading.collections import BoundCollection, Description, bind_collection, with_spares
from cpt_tf.io.reading.entries import Entries
from cpt_tf.io.reading.momenta import Fields
from cpt_tf.io.reading.records import NOWHERE, LinkedParticles, Lookup
from cpt_tf.support.errors import InputError

_LINKS = ("mother", "first_daughter", "last_daughter")


class BoundParticles:
    """A collection of true particles, with the codes, links and daughters that the file has.

    Args:
        strict: the file must have every branch that the layout names.

    Attributes:
        keys: the `pdg_id`, the `sign` and the links, where the file has them.
        is_record: whether it has codes and links, as a generator's record does.
        daughters: those that the layout names, by their role.
    """

    def __init__(self, collection: BoundCollection, names: Names[str], *, strict: bool) -> None:
        spec = collection.spec
        if getattr(spec, "first_filled", False):
            collection = with_spares(collection, names)
        self.collection = collection

        self.keys: dict[str, Expression] = {}
        for key in ("pdg_id", "sign", *_LINKS):
            choices = getattr(spec, key, ())
            find = required if choices and strict else first_present
            expression = find(choices, names, collection.prefix)
            if expression:
                self.keys[key] = expression
        has_links = "mother" in self.keys or "first_daughter" in self.keys
        self.is_record = has_links and "pdg_id" in self.keys
        if strict and not self.is_record and any(link in self.keys for link in _LINKS):
            raise InputError(
                "a record needs 'pdg_id', and 'mother' or 'first_daughter'. Add them to the layout."
            )

        self.daughters: dict[str, BoundParticles] = {}
        for role in (*DAUGHTERS, *TWO_BODY):
            daughter = getattr(spec, role, None)
            bound = bind_collection(daughter, names) if daughter else None
            if bound:
                self.daughters[role] = BoundParticles(bound, names, strict=strict)

    def integers(self, entries: Entries, key: str, absent: int = 0) -> np.ndarray:
        """One of the `keys` in each row, with `absent` where the file does not give it."""
        if key not in self.keys:
            return np.full(entries.size, absent, np.int32)
        return np.nan_to_num(entries.column(self.keys[key]), nan=absent).astype(np.int32)

    def record(self, entries: Entries) -> LinkedParticles:
        links = {key: self.integers(entries, key, NOWHERE) for key in _LINKS if key in self.keys}
        return LinkedParticles.linked(self.integers(entries, "pdg_id"), entries.counts, links)

    def lookup(self, entries: Entries, scale: float) -> Lookup:
        codes = self.integers(entries, "pdg_id")
        return lambda rows: entries.momenta(rows, scale) | {"pdg_id": codes[rows]}

    def named_daughters(
        self, roles: Sequence[str], parents: Entries, rows: np.ndarray, scale: float
    ) -> dict[str, Fields]:
        """The momentum and the code of each role, for these rows of the parents."""
        unknown = particles_at(self.lookup(parents, scale), np.full(len(rows), NOWHERE))
        daughters = dict.fromkeys(roles, unknown)
        for role, particles in self.daughters.items():
            entries = Entries(particles.collection, parents.read)
            if not np.array_equal(entries.counts, parents.counts):
                raise InputError(
                    f"{particles.collection.anchor} and {self.collection.anchor} differ in length. "
                    "Each top or boson needs one daughter in each role."
                )
            lookup = particles.lookup(entries, scale)
            # Frameworks fill a daughter that they did not find with zeros or negative numbers.
            is_there = _is_real(lookup(rows)) & np.isin(rows, entries.passing())
            daughters[role] = particles_at(lookup, np.where(is_there, rows, NOWHERE))
        return daughters

    def describe(self, label: str) -> Description:
        (_, momentum), *cuts = self.collection.describe(label)
        keys = [f"{key}: {expression}" for key, expression in self.keys.items()]
        lines = [(label, ", ".join([momentum, *keys])), *cuts]
        for role, daughter in self.daughters.items():
            lines += daughter.describe(f"  {role}")
        return lines


class BoundBosons(BoundParticles):
    """One entry of a layout's `resonances`."""

    def read(self, read: Read, scale: float) -> ak.Array:
        if "pdg_id" not in self.keys:
            raise InputError("each of 'resonances' needs 'pdg_id', such as 25. Add it.")
        entries = Entries(self.collection, read)
        lookup = self.lookup(entries, scale)
        rows = entries.passing()
        if self.is_record:
            record = self.record(entries)
            rows = np.intersect1d(rows, record.orphan_bosons(lookup))
            return linked_bosons(record, lookup, rows, len(entries.counts))
        rows = rows[_is_real(lookup(rows))]
        daughters = self.named_daughters(TWO_BODY, entries, rows, scale)
        return entries.by_event(rows, lookup(rows) | _prefixed(daughters))


def linked_bosons(
    record: LinkedParticles, lookup: Lookup, rows: np.ndarray, events: int
) -> ak.Array:
    """The bosons in these rows of a record, with their daughters, as `[events, var]` records."""
    daughter_rows = record.two_daughters(rows)
    daughters = {role: particles_at(lookup, daughter_rows[role]) for role in TWO_BODY}
    bosons = ak.zip(lookup(rows) | _prefixed(daughters))
    order = np.argsort(record.event[rows], kind="stable")
    return ak.unflatten(bosons[order], np.bincount(record.event[rows], minlength=events))


def particles_at(lookup: Lookup, rows: np.ndarray) -> Fields:
    """The particles in these rows. One that is nowhere gets NaN, and the code 0."""
    is_there = rows != NOWHERE
    particles = {}
    for key, values in lookup(rows[is_there]).items():
        particles[key] = np.full(len(rows), 0.0 if key == "pdg_id" else np.nan)
        particles[key][is_there] = values
    return particles


def _is_real(particles: Fields) -> np.ndarray:
    return np.asarray(is_physical(particles) & (particles["pt"] > 0))


def _prefixed(daughters: dict[str, Fields]) -> Fields:
    """As `first_pt`, `second_pdg_id` and so on."""
    return {
        f"{role}_{key}": values
        for role, fields in daughters.items()
        for key, values in fields.items()
    }
