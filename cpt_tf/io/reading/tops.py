"""A layout's true tops, with their signs, decays and daughters where the file has them.

A top is taken at its last copy. That is the one that the generator marks. Where it marks none, as
Herwig does not, it is the one with no top among its daughters or, in a file without links, the one
that a W and a b add up to. A spacelike top, which Herwig lists between two gluons, is none. A top
that decays to anything but a W and a down-type quark has the decay -1 and no daughters.
"""

from collections.abc import Collection as Names
from typing import NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.events.kinds import HADRONIC, UNKNOWN
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.io.layouts.expressions import Read, first_present, required
from cpt_tf.io.layouts.layout import Tops
from cpt_tf.io.reading.collections import BoundCollection, Description, bind_collection
from cpt_tf.io.reading.entries import Entries
from cpt_tf.io.reading.momenta import Fields
from cpt_tf.io.reading.particles import BoundParticles, linked_bosons, particles_at
from cpt_tf.io.reading.records import NOWHERE, TOP, W_BOSON, LinkedParticles, Lookup, top_sign

_DOWN_TYPE_QUARKS = (1, 3, 5)
_CHARGED_LEPTONS = (11, 13, 15)
_SIGNS = (-1, 0, 1)


class TrueParticles(NamedTuple):
    """As `[events, var]` records."""

    tops: ak.Array
    bosons: ak.Array | None = None  # those that a record has beside the tops


class BoundTops(BoundParticles):
    """One entry of a layout's `truth`.

    Attributes:
        products: the records that hold the Ws and the b quarks without links to their tops.
        marks: the conditions that mark a last copy, where the file has their branches.
        has_copies: whether the collection may list a top several times.
        can_follow: whether a top's decay can be found, by links or by momenta.
    """

    def __init__(
        self, spec: Tops, collection: BoundCollection, names: Names[str], *, strict: bool
    ) -> None:
        super().__init__(collection, names, strict=strict)
        products = (bind_collection(particles, names) for particles in spec.products)
        self.products = [BoundParticles(bound, names, strict=strict) for bound in products if bound]
        find = required if strict else first_present
        marks = (find([text], names, collection.prefix) for text in spec.last_copy)
        self.marks = [mark for mark in marks if mark]
        self.has_copies = bool(spec.last_copy)
        self.can_follow = self.is_record or bool(self.products)

    @property
    def can_find_last_copies(self) -> bool:
        return not self.has_copies or self.can_follow or bool(self.marks)

    def read(self, read: Read, scale: float) -> TrueParticles:
        entries = Entries(self.collection, read)
        record = self.record(entries) if self.is_record else None
        rows = entries.passing()
        if record is not None and not self.collection.spec.cuts:
            rows = rows[np.abs(record.pdg[rows]) == TOP]
        if self.has_copies or self.is_record:
            rows = _without_spacelike(entries, rows, scale)
        rows, is_marked = self._possible_last_copies(entries, rows)
        if record is not None:
            next_copy = record.child(rows, factor=record.pdg[rows], codes=(1, -1))
            rows = rows[~np.isin(next_copy, rows)]

        if self.daughters:
            return self._with_named_daughters(entries, rows, scale)
        if record is not None:
            return self._with_linked_daughters(entries, rows, record, scale)
        if self.products and ("sign" in self.keys or "pdg_id" in self.keys):
            return self._with_balancing_daughters(entries, rows, is_marked, scale)
        return TrueParticles(entries.by_event(rows, self._fields(entries, rows, scale)))

    def describe(self, label: str) -> Description:
        lines = super().describe(label)
        if self.marks:
            lines.append(("  last copy", "; else ".join(map(str, self.marks))))
        for products in self.products:
            lines += products.describe("  products")
        return lines

    def _possible_last_copies(
        self, entries: Entries, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows that may be last copies, and whether each is known to be one.

        In each event the first mark that any top has decides. Where none does, the decay must.
        """
        event = entries.event_of(rows)
        is_last = np.full(len(rows), not self.has_copies)
        for mark in self.marks:
            is_undecided = ~np.isin(event, event[is_last])
            is_last |= is_undecided & (entries.column(mark)[rows] != 0)
        is_undecided = ~np.isin(event, event[is_last])
        keep = is_last | (is_undecided & self.can_follow)
        return rows[keep], is_last[keep]

    def _fields(self, entries: Entries, rows: np.ndarray, scale: float) -> Fields:
        """The tops' momenta, and their signs if the file gives those."""
        fields = entries.momenta(rows, scale)
        if "sign" in self.keys:
            fields["sign"] = np.sign(np.nan_to_num(entries.column(self.keys["sign"])[rows]))
        elif "pdg_id" in self.keys:
            fields["sign"] = top_sign(self.integers(entries, "pdg_id")[rows])
        return fields

    def _with_named_daughters(
        self, entries: Entries, rows: np.ndarray, scale: float
    ) -> TrueParticles:
        fields = self._fields(entries, rows, scale)
        daughters = _down_before_up(self.named_daughters(DAUGHTERS, entries, rows, scale))
        return TrueParticles(entries.by_event(rows, _with_decay(fields, daughters)))

    def _with_linked_daughters(
        self, entries: Entries, rows: np.ndarray, record: LinkedParticles, scale: float
    ) -> TrueParticles:
        lookup = self.lookup(entries, scale)
        daughter_rows = record.daughters(rows)
        daughters = {role: particles_at(lookup, daughter_rows[role]) for role in DAUGHTERS}
        tops = entries.by_event(rows, _with_decay(self._fields(entries, rows, scale), daughters))

        bosons = np.setdiff1d(record.orphan_bosons(lookup), rows)
        # A top whose daughters are lost may have had that W.
        doubtful_events = entries.event_of(rows[daughter_rows["b"] == NOWHERE])
        is_w = np.abs(record.pdg[bosons]) == W_BOSON
        bosons = bosons[~(is_w & np.isin(record.event[bosons], doubtful_events))]
        return TrueParticles(tops, linked_bosons(record, lookup, bosons, len(tops)))

    def _with_balancing_daughters(
        self, entries: Entries, rows: np.ndarray, is_marked: np.ndarray, scale: float
    ) -> TrueParticles:
        record, lookup = self._record_of_products(entries.read, scale)
        fields = self._fields(entries, rows, scale)
        event = entries.event_of(rows)
        momenta = lookup(np.arange(len(record.pdg)))
        daughter_rows = record.balancing_daughters(fields, event, momenta)

        event_and_sign = event * len(_SIGNS) + fields["sign"]
        keep = is_marked | _is_last_copy(event_and_sign, decays=daughter_rows["W"] != NOWHERE)
        fields = {key: values[keep] for key, values in fields.items()}
        daughters = {role: particles_at(lookup, daughter_rows[role][keep]) for role in DAUGHTERS}
        tops = entries.by_event(rows[keep], _with_decay(fields, daughters))

        ws_of_tops = daughter_rows["W"][keep]
        bosons = np.setdiff1d(record.orphan_bosons(lookup), ws_of_tops)
        doubtful_events = event[keep][ws_of_tops == NOWHERE]
        bosons = bosons[~np.isin(record.event[bosons], doubtful_events)]
        return TrueParticles(tops, linked_bosons(record, lookup, bosons, len(tops)))

    def _record_of_products(self, read: Read, scale: float) -> tuple[LinkedParticles, Lookup]:
        """All the `products` as one record."""
        records = []
        pieces = []
        for particles in self.products:
            entries = Entries(particles.collection, read)
            records.append(particles.record(entries))
            pieces.append(particles.lookup(entries, scale)(np.arange(entries.size)))
        columns = {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}

        def lookup(rows: np.ndarray) -> Fields:
            return {key: column[rows] for key, column in columns.items()}

        return LinkedParticles.concatenate(records), lookup


def _without_spacelike(entries: Entries, rows: np.ndarray, scale: float) -> np.ndarray:
    """Herwig lists the top that two gluons exchange. Its mass is negative, or set to zero."""
    momenta = entries.momenta(rows, scale)
    event = entries.event_of(rows)
    has_mass = momenta["mass"] > 0
    is_spacelike = ~has_mass & np.isfinite(momenta["pt"]) & np.isin(event, event[has_mass])
    return rows[~is_spacelike]


def _is_last_copy(group: np.ndarray, decays: np.ndarray) -> np.ndarray:
    """The tops that decay. In a group of copies where none is seen to, the last in the list."""
    _, from_the_end = np.unique(group[::-1], return_index=True)
    is_last_listed = np.zeros(len(group), bool)
    is_last_listed[len(group) - 1 - from_the_end] = True
    return decays | (is_last_listed & ~np.isin(group, group[decays]))


def _down_before_up(daughters: dict[str, Fields]) -> dict[str, Fields]:
    """Swap the W's daughters where needed. Up-type quarks and neutrinos have the even codes."""
    down = daughters["down"]
    up = daughters["up"]
    down_is_even = (down["pdg_id"] != 0) & (down["pdg_id"] % 2 == 0)
    is_swapped = down_is_even | (up["pdg_id"] % 2 == 1)
    return daughters | {
        "down": {key: np.where(is_swapped, up[key], down[key]) for key in down},
        "up": {key: np.where(is_swapped, down[key], up[key]) for key in down},
    }


def _with_decay(tops: Fields, daughters: dict[str, Fields]) -> Fields:
    """Add the daughters' momenta, and what their codes say of the top's decay and sign."""
    fields = {f"{role}_{key}": daughters[role][key] for role in DAUGHTERS for key in COORDINATES}
    down = daughters["down"]["pdg_id"]
    up = daughters["up"]["pdg_id"]
    # Without the down-type daughter, its code is one less than its partner's.
    code = np.where(down != 0, np.abs(down), np.abs(up) - 1)
    is_quark = np.isin(code, _DOWN_TYPE_QUARKS)
    is_lepton = np.isin(code, _CHARGED_LEPTONS)
    fields["decay"] = np.select([is_quark, is_lepton], [HADRONIC, code], UNKNOWN)
    # A single top is stored under one name, whichever its sign.
    fields["sign"] = np.where(down * up < 0, np.sign(up), tops.get("sign", 0))
    return tops | fields
