"""A layout's true tops and bosons, with their decays and daughters where the file has them."""

from collections.abc import Collection as Names
from collections.abc import Mapping, Sequence

import awkward as ak
import numpy as np

from cpt_tf.events.columns import RESONANCE_FIELDS, TRUTH_FIELDS, Column
from cpt_tf.events.container import is_physical
from cpt_tf.events.kinds import HADRONIC, UNKNOWN
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.topology import DAUGHTERS, TWO_BODY
from cpt_tf.io.layouts.expressions import Expression, first_present
from cpt_tf.io.layouts.layout import Layout, Tops
from cpt_tf.io.reading.collections import (
    BoundCollection,
    Entries,
    Fields,
    Read,
    bind_collection,
    joined,
    required,
    with_spares,
)
from cpt_tf.io.reading.records import NOWHERE, TOP, W_BOSON, LinkedParticles, Lookup
from cpt_tf.support.errors import InputError

_LINKS = ("mother", "first_daughter", "last_daughter")


class Truth:
    """All the true particles of a layout that a file has. It is false if there are no tops."""

    def __init__(self, layout: Layout, names: Names[str]) -> None:
        tops = (
            BoundTops(spec, bound, names, layout.insists_on("truth"))
            for spec in layout.truth
            if (bound := bind_collection(spec, names))
        )
        self.tops = [one for one in tops if one.can_find_last_copies]
        self.bosons = [
            BoundBosons(bound, names, layout.insists_on("resonances"))
            for spec in layout.resonances
            if (bound := bind_collection(spec, names))
        ]
        # Jet indices name the tops by their places, so none may be dropped.
        self.keeps_places = bool(layout.assignments)

    def __bool__(self) -> bool:
        return bool(self.tops)

    def columns(self, read: Read, scale: float) -> dict[str, ak.Array]:
        pieces = [one.read(read, scale) for one in self.tops]
        columns = _joined([tops for tops, _ in pieces], TRUTH_FIELDS)
        if not self.keeps_places:
            # Frameworks fill in a top that they did not find with negative numbers, or zeros.
            pt, mass = columns["truth_pt"], columns["truth_mass"]
            is_absent = (pt < 0) | ((pt == 0) & (mass == 0) & ak.any(pt > 0, axis=1))
            if ak.any(is_absent):
                columns = {name: column[~is_absent] for name, column in columns.items()}
        named = [one.read(read, scale) for one in self.bosons]
        linked = [bosons for _, bosons in pieces if bosons is not None]
        return columns | _joined(named or linked[:1], RESONANCE_FIELDS)

    def describe(self) -> list[tuple[str, str]]:
        rows = [row for tops in self.tops for row in tops.describe("truth")]
        return rows + [row for bosons in self.bosons for row in bosons.describe("resonance")]


class BoundParticles:
    """A collection of true particles, with the codes, links and daughters that the file has.

    With `strict`, the file must have every branch that the layout names.
    """

    def __init__(self, collection: BoundCollection, names: Names[str], strict: bool) -> None:
        if getattr(collection.spec, "first_filled", False):
            collection = with_spares(collection, names)
        self.collection = collection
        self.keys: dict[str, Expression] = {}
        for key in ("pdg_id", "sign", *_LINKS):
            if choices := getattr(collection.spec, key, ()):
                find = required if strict else first_present
                if found := find(choices, names, collection.prefix):
                    self.keys[key] = found
        has_links = "mother" in self.keys or "first_daughter" in self.keys
        self.is_record = has_links and "pdg_id" in self.keys
        if strict and self.keys.keys() & set(_LINKS) and not self.is_record:
            raise InputError(
                "a record needs 'pdg_id', and 'mother' or 'first_daughter'. Add them to the layout."
            )
        self.named = {
            name: BoundParticles(bound, names, strict)
            for name in (*DAUGHTERS, *TWO_BODY)
            if (daughter := getattr(collection.spec, name, None))
            and (bound := bind_collection(daughter, names))
        }

    def whole(self, entries: Entries, key: str, absent: int = 0) -> np.ndarray:
        if key not in self.keys:
            return np.full(entries.counts.sum(), absent, np.int32)
        return np.nan_to_num(entries.column(self.keys[key]), nan=absent).astype(np.int32)

    def record(self, entries: Entries) -> LinkedParticles:
        links = {key: self.whole(entries, key, NOWHERE) for key in _LINKS if key in self.keys}
        return LinkedParticles.linked(self.whole(entries, "pdg_id"), entries.counts, links)

    def lookup(self, entries: Entries, scale: float) -> Lookup:
        codes = self.whole(entries, "pdg_id")
        return lambda rows: entries.momenta(rows, scale) | {"pdg_id": codes[rows]}

    def named_daughters(
        self, wanted: Sequence[str], parents: Entries, rows: np.ndarray, scale: float
    ) -> dict[str, Fields]:
        nothing = _at(self.lookup(parents, scale), np.full(len(rows), NOWHERE))
        daughters = dict.fromkeys(wanted, nothing)
        for name, particles in self.named.items():
            entries = Entries(particles.collection, parents.read)
            if not np.array_equal(entries.counts, parents.counts):
                raise InputError(
                    f"{particles.collection.anchor} and {self.collection.anchor} differ in length. "
                    "Each top or boson needs one daughter in each role."
                )
            lookup = particles.lookup(entries, scale)
            # Frameworks fill a daughter that they did not find with zeros or negative numbers.
            real = _is_real(lookup(rows)) & np.isin(rows, entries.passing())
            daughters[name] = _at(lookup, np.where(real, rows, NOWHERE))
        return daughters

    def describe(self, label: str) -> list[tuple[str, str]]:
        (label, values), *cuts = self.collection.describe(label)
        own = ", ".join([values, *(f"{key}: {e}" for key, e in self.keys.items())])
        daughters = [row for name, part in self.named.items() for row in part.describe(f"  {name}")]
        return [(label, own), *cuts, *daughters]


class BoundBosons(BoundParticles):
    def read(self, read: Read, scale: float) -> ak.Array:
        if "pdg_id" not in self.keys:
            raise InputError("each of 'resonances' needs 'pdg_id', such as 25. Add it.")
        entries = Entries(self.collection, read)
        lookup, rows = self.lookup(entries, scale), entries.passing()
        if self.is_record:
            record = self.record(entries)
            rows = np.intersect1d(rows, record.orphan_bosons(lookup))
            return _linked_bosons(record, lookup, rows, len(entries.counts))
        rows = rows[_is_real(lookup(rows))]
        daughters = self.named_daughters(TWO_BODY, entries, rows, scale)
        return entries.by_event(rows, lookup(rows) | _prefixed(daughters))


class BoundTops(BoundParticles):
    def __init__(
        self, spec: Tops, collection: BoundCollection, names: Names[str], strict: bool
    ) -> None:
        super().__init__(collection, names, strict)
        found = (bind_collection(particles, names) for particles in spec.products)
        self.products = [BoundParticles(bound, names, strict) for bound in found if bound]
        find = required if strict else first_present
        self.marks = [
            e for text in spec.last_copy if (e := find((text,), names, collection.prefix))
        ]
        self.has_copies = bool(spec.last_copy)
        self.can_follow = self.is_record or bool(self.products)
        self.can_find_last_copies = not self.has_copies or self.can_follow or bool(self.marks)

    def read(self, read: Read, scale: float) -> tuple[ak.Array, ak.Array | None]:
        """The tops, and the bosons that their record has beside them."""
        entries = Entries(self.collection, read)
        rows, size = entries.passing(), len(entries.counts)
        record = self.record(entries) if self.is_record else None
        if record is not None and not self.collection.spec.cuts:
            rows = rows[np.abs(record.pdg[rows]) == TOP]
        if self.has_copies or self.is_record:
            rows = _without_spacelike(entries, rows, scale)
        rows, is_last = self._marked(entries, rows)
        if record is not None:
            rows = rows[~np.isin(record.child(rows, record.pdg[rows], (1, -1)), rows)]
        fields, event = entries.momenta(rows, scale), entries.event_of(rows)
        if "sign" in self.keys:
            fields["sign"] = np.sign(np.nan_to_num(entries.column(self.keys["sign"])[rows]))
        elif "pdg_id" in self.keys:
            codes = self.whole(entries, "pdg_id")[rows]
            fields["sign"] = np.sign(codes) * (np.abs(codes) == TOP)

        if self.named:
            daughters = _in_order(self.named_daughters(DAUGHTERS, entries, rows, scale))
            return entries.by_event(rows, fields | _decay(daughters, fields.get("sign"))), None
        if record is not None:
            lookup, found = self.lookup(entries, scale), record.daughters(rows)
            others = np.setdiff1d(record.orphan_bosons(lookup), rows)
            # A top whose daughters are lost may have had that W.
            is_theirs = np.isin(record.event[others], event[found["b"] == NOWHERE])
            others = others[~(is_theirs & (np.abs(record.pdg[others]) == W_BOSON))]
        elif self.products and "sign" in fields:
            record, lookup = self._products(read, scale)
            found = record.balancing_daughters(fields, event, lookup(np.arange(len(record.pdg))))
            keep = is_last | _is_last_copy(event * 3 + fields["sign"], found["W"] != NOWHERE)
            rows, event = rows[keep], event[keep]
            fields, found = ({key: x[keep] for key, x in part.items()} for part in (fields, found))
            others = np.setdiff1d(record.orphan_bosons(lookup), found["W"])
            others = others[~np.isin(record.event[others], event[found["W"] == NOWHERE])]
        else:
            return entries.by_event(rows, fields), None
        fields |= _decay({name: _at(lookup, found[name]) for name in DAUGHTERS}, fields["sign"])
        return entries.by_event(rows, fields), _linked_bosons(record, lookup, others, size)

    def describe(self, label: str) -> list[tuple[str, str]]:
        marks = [("  last copy", "; else ".join(map(str, self.marks)))] if self.marks else []
        products = [row for part in self.products for row in part.describe("  products")]
        return [*super().describe(label), *marks, *products]

    def _marked(self, entries: Entries, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows that may be last copies, and whether each is known to be one.

        In each event the first mark that any top has decides. Where none does, the decay must.
        """
        event, is_last = entries.event_of(rows), np.full(len(rows), not self.has_copies)
        for mark in self.marks:
            is_last |= (entries.column(mark)[rows] != 0) & ~np.isin(event, event[is_last])
        keep = is_last | (self.can_follow & ~np.isin(event, event[is_last]))
        return rows[keep], is_last[keep]

    def _products(self, read: Read, scale: float) -> tuple[LinkedParticles, Lookup]:
        records, pieces = [], []
        for particles in self.products:
            entries = Entries(particles.collection, read)
            records.append(particles.record(entries))
            pieces.append(particles.lookup(entries, scale)(np.arange(entries.counts.sum())))
        values = {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}
        record = LinkedParticles.concatenate(records)
        return record, lambda rows: {key: column[rows] for key, column in values.items()}


def _without_spacelike(entries: Entries, rows: np.ndarray, scale: float) -> np.ndarray:
    """Herwig lists the top that two gluons exchange. Its mass is negative, or set to zero."""
    momenta = entries.momenta(rows, scale)
    event = entries.event_of(rows)
    has_mass = momenta["mass"] > 0
    is_spacelike = ~has_mass & np.isfinite(momenta["pt"]) & np.isin(event, event[has_mass])
    return rows[~is_spacelike]


def _is_last_copy(group: np.ndarray, decays: np.ndarray) -> np.ndarray:
    """Those that decay. In a group where none is seen to, the last in the list."""
    is_final = np.zeros(len(group), bool)
    is_final[len(group) - 1 - np.unique(group[::-1], return_index=True)[1]] = True
    return decays | (is_final & ~np.isin(group, group[decays]))


def _linked_bosons(
    record: LinkedParticles, lookup: Lookup, rows: np.ndarray, events: int
) -> ak.Array:
    daughters = {name: _at(lookup, found) for name, found in record.two_daughters(rows).items()}
    bosons = ak.zip(lookup(rows) | _prefixed(daughters))
    order = np.argsort(record.event[rows], kind="stable")
    return ak.unflatten(bosons[order], np.bincount(record.event[rows], minlength=events))


def _joined(pieces: list[ak.Array], declared: Mapping[str, Column]) -> dict[str, ak.Array]:
    if not pieces:
        return {}
    records = joined(pieces, {field: column.absent for field, column in declared.items()})
    return {column.name: records[f] for f, column in declared.items() if f in records.fields}


def _is_real(particles: Fields) -> np.ndarray:
    return np.asarray(is_physical(particles) & (particles["pt"] > 0))


def _at(lookup: Lookup, rows: np.ndarray) -> Fields:
    """The particles in these rows. One that is nowhere gets NaN, and the code 0."""
    known, spread = rows != NOWHERE, {}
    for key, values in lookup(rows[known]).items():
        spread[key] = np.full(len(rows), 0.0 if key == "pdg_id" else np.nan)
        spread[key][known] = values
    return spread


def _prefixed(daughters: dict[str, Fields]) -> Fields:
    return {f"{name}_{key}": x for name, fields in daughters.items() for key, x in fields.items()}


def _in_order(daughters: dict[str, Fields]) -> dict[str, Fields]:
    """Up-type quarks and neutrinos have the even codes."""
    down, up = daughters["down"], daughters["up"]
    swapped = ((down["pdg_id"] != 0) & (down["pdg_id"] % 2 == 0)) | (up["pdg_id"] % 2 == 1)
    return daughters | {
        "down": {key: np.where(swapped, up[key], down[key]) for key in down},
        "up": {key: np.where(swapped, down[key], up[key]) for key in down},
    }


def _decay(daughters: dict[str, Fields], sign: np.ndarray | None) -> Fields:
    """The fields of the daughters' momenta, and what their codes say of the top."""
    fields = {f"{name}_{key}": daughters[name][key] for name in DAUGHTERS for key in COORDINATES}
    down, up = daughters["down"]["pdg_id"], daughters["up"]["pdg_id"]
    code = np.where(down != 0, np.abs(down), np.abs(up) - 1)
    is_quark, is_lepton = np.isin(code, (1, 3, 5)), np.isin(code, (11, 13, 15))
    fields["decay"] = np.select([is_quark, is_lepton], [HADRONIC, code], UNKNOWN)
    # A single top is stored under one name, whichever its sign.
    fields["sign"] = np.where(down * up < 0, np.sign(up), 0 if sign is None else sign)
    return fields
