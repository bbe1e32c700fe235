"""A layout's true tops, with their signs, decays and daughters where the file has them."""

from collections.abc import Collection as Names

import awkward as ak
import numpy as np

from cpt_tf.events.columns import TRUTH_FIELDS
from cpt_tf.events.container import is_physical
from cpt_tf.events.kinds import HADRONIC, UNKNOWN
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.io.layouts.expressions import Expression, first_present
from cpt_tf.io.layouts.layout import Tops
from cpt_tf.io.reading.collections import (
    BoundCollection,
    Entries,
    Fields,
    Read,
    bind_collection,
    required,
)
from cpt_tf.io.reading.records import NOWHERE, TOP, LinkedParticles
from cpt_tf.support.errors import InputError

_LINKS = ("mother", "first_daughter", "last_daughter")


class BoundParticles:
    """A collection of true particles, with the codes and links that the file has for it."""

    def __init__(self, collection: BoundCollection, names: Names[str], strict: bool) -> None:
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

    def whole(self, entries: Entries, key: str, absent: int = 0) -> np.ndarray:
        if key not in self.keys:
            return np.full(entries.counts.sum(), absent, np.int32)
        return np.nan_to_num(entries.column(self.keys[key]), nan=absent).astype(np.int32)

    def record(self, entries: Entries) -> LinkedParticles:
        links = {key: self.whole(entries, key, NOWHERE) for key in _LINKS if key in self.keys}
        return LinkedParticles.linked(self.whole(entries, "pdg_id"), entries.counts, links)

    def describe(self, label: str) -> list[tuple[str, str]]:
        (label, values), *cuts = self.collection.describe(label)
        return [(label, ", ".join([values, *(f"{k}: {e}" for k, e in self.keys.items())])), *cuts]


class BoundTops(BoundParticles):
    """With `strict`, the file must have every branch that the layout names."""

    def __init__(
        self, spec: Tops, collection: BoundCollection, names: Names[str], strict: bool
    ) -> None:
        super().__init__(collection, names, strict)
        self.named = {
            name: BoundParticles(bound, names, strict)
            for name in DAUGHTERS
            if (daughter := getattr(spec, name)) and (bound := bind_collection(daughter, names))
        }
        found = (bind_collection(particles, names) for particles in spec.products)
        self.products = [BoundParticles(bound, names, strict) for bound in found if bound]

    def read(self, read: Read, scale: float) -> ak.Array:
        entries = Entries(self.collection, read)
        rows = entries.passing()
        record = self.record(entries) if self.is_record else None
        if record is not None:
            if not self.collection.spec.cuts:
                rows = rows[np.abs(record.pdg[rows]) == TOP]
            rows = rows[~np.isin(record.child(rows, record.pdg[rows], (1,)), rows)]
        fields = entries.momenta(rows, scale)
        if "sign" in self.keys:
            fields["sign"] = np.sign(np.nan_to_num(entries.column(self.keys["sign"])[rows]))
        elif "pdg_id" in self.keys:
            codes = self.whole(entries, "pdg_id")[rows]
            fields["sign"] = np.sign(codes) * (np.abs(codes) == TOP)

        if self.named:
            fields |= _decay(self._named_daughters(entries, rows, scale), fields.get("sign"))
        elif record is not None:
            daughters = {}
            for name, found in record.daughters(rows).items():
                known = found[found != NOWHERE]
                values = entries.momenta(known, scale) | {"pdg": record.pdg[known]}
                daughters[name] = _spread(values, found != NOWHERE)
            fields |= _decay(daughters, fields["sign"])
        elif self.products and "sign" in fields:
            daughters = self._balancing_daughters(read, scale, fields, entries.event_of(rows))
            fields |= _decay(daughters, fields["sign"])
        return entries.by_event(rows, fields)

    def describe(self, label: str) -> list[tuple[str, str]]:
        parts = [*self.named.items(), *(("products", part) for part in self.products)]
        rows = [row for name, part in parts for row in part.describe(f"  {name}")]
        return [*super().describe(label), *rows]

    def _named_daughters(self, tops: Entries, rows: np.ndarray, scale: float) -> dict[str, Fields]:
        nothing = dict.fromkeys((*COORDINATES, "pdg"), np.zeros(0))
        daughters = dict.fromkeys(DAUGHTERS, _spread(nothing, np.zeros(len(rows), bool)))
        for name, particles in self.named.items():
            entries = Entries(particles.collection, tops.read)
            if not np.array_equal(entries.counts, tops.counts):
                raise InputError(
                    f"{particles.collection.anchor} and {self.collection.anchor} differ in length. "
                    "Each top needs one daughter in each role."
                )
            values = entries.momenta(rows, scale) | {
                "pdg": particles.whole(entries, "pdg_id")[rows]
            }
            # Frameworks fill a daughter that they did not find with zeros or negative numbers.
            real = is_physical(values) & (values["pt"] > 0) & np.isin(rows, entries.passing())
            daughters[name] = _spread({key: x[real] for key, x in values.items()}, real)
        down, up = daughters["down"], daughters["up"]
        # Up-type quarks and neutrinos have the even codes.
        swapped = ((down["pdg"] != 0) & (down["pdg"] % 2 == 0)) | (up["pdg"] % 2 == 1)
        daughters["down"] = {key: np.where(swapped, up[key], down[key]) for key in down}
        daughters["up"] = {key: np.where(swapped, down[key], up[key]) for key in down}
        return daughters

    def _balancing_daughters(
        self, read: Read, scale: float, tops: Fields, event: np.ndarray
    ) -> dict[str, Fields]:
        records, pieces = [], []
        for particles in self.products:
            entries = Entries(particles.collection, read)
            records.append(particles.record(entries))
            pieces.append(entries.momenta(np.arange(entries.counts.sum()), scale))
        record = LinkedParticles.concatenate(records)
        values = {key: np.concatenate([piece[key] for piece in pieces]) for key in COORDINATES}
        values["pdg"] = record.pdg
        return {
            name: _spread({key: x[rows[rows >= 0]] for key, x in values.items()}, rows >= 0)
            for name, rows in record.balancing_daughters(tops, event, values).items()
        }


def truth_columns(tops: list[BoundTops], read: Read, scale: float) -> dict[str, ak.Array]:
    pieces = [collection.read(read, scale) for collection in tops]
    columns = {}
    for field, column in TRUTH_FIELDS.items():
        if any(field in piece.fields for piece in pieces):
            parts = [
                piece[field] if field in piece.fields else ak.full_like(piece["pt"], column.absent)
                for piece in pieces
            ]
            columns[column.name] = ak.concatenate(parts, axis=1)
    return columns


def _spread(values: Fields, known: np.ndarray) -> Fields:
    """The values in the known places. The others get NaN, and the code 0."""
    spread = {key: np.full(len(known), 0.0 if key == "pdg" else np.nan) for key in values}
    for key, column in values.items():
        spread[key][known] = column
    return spread


def _decay(daughters: dict[str, Fields], sign: np.ndarray | None) -> Fields:
    """The fields of the daughters' momenta, and what their codes say of the top."""
    fields = {f"{name}_{key}": daughters[name][key] for name in DAUGHTERS for key in COORDINATES}
    down, up = daughters["down"]["pdg"], daughters["up"]["pdg"]
    code = np.where(down != 0, np.abs(down), np.abs(up) - 1)
    is_quark, is_lepton = np.isin(code, (1, 3, 5)), np.isin(code, (11, 13, 15))
    fields["decay"] = np.select([is_quark, is_lepton], [HADRONIC, code], UNKNOWN)
    # A single top is stored under one name, whichever its sign.
    fields["sign"] = np.where(down * up < 0, np.sign(up), 0 if sign is None else sign)
    return fields
