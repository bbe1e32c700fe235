"""All the true particles that a layout names, as the plain layout's columns."""

from collections.abc import Collection as Names
from collections.abc import Mapping

import awkward as ak

from cpt_tf.events.columns import RESONANCE_FIELDS, TRUTH_FIELDS, Column
from cpt_tf.io.layouts.expressions import Read
from cpt_tf.io.layouts.layout import Layout
from cpt_tf.io.reading.collections import Description, bind_collection
from cpt_tf.io.reading.entries import joined
from cpt_tf.io.reading.particles import BoundBosons
from cpt_tf.io.reading.tops import BoundTops


class Truth:
    """The true tops and bosons of a layout that a file has. It is false if there are no tops."""

    def __init__(self, layout: Layout, names: Names[str]) -> None:
        self.tops: list[BoundTops] = []
        for spec in layout.truth:
            collection = bind_collection(spec, names)
            if collection:
                tops = BoundTops(spec, collection, names, strict=layout.insists_on("truth"))
                if tops.can_find_last_copies:
                    self.tops.append(tops)
        collections = (bind_collection(spec, names) for spec in layout.resonances)
        self.bosons = [
            BoundBosons(collection, names, strict=layout.insists_on("resonances"))
            for collection in collections
            if collection
        ]
        # Jet indices name the tops by their order, so none may be dropped.
        self._keeps_placeholders = bool(layout.assignments)

    def __bool__(self) -> bool:
        return bool(self.tops)

    def columns(self, read: Read, scale: float) -> dict[str, ak.Array]:
        pieces = [tops.read(read, scale) for tops in self.tops]
        columns = _as_columns([piece.tops for piece in pieces], TRUTH_FIELDS)
        if not self._keeps_placeholders:
            columns = _without_placeholders(columns)
        bosons = [named.read(read, scale) for named in self.bosons]
        if not bosons:
            # Each collection of tops in one record finds the same bosons, so the first suffices.
            bosons = [piece.bosons for piece in pieces if piece.bosons is not None][:1]
        return columns | _as_columns(bosons, RESONANCE_FIELDS)

    def describe(self) -> Description:
        lines = [line for tops in self.tops for line in tops.describe("truth")]
        return lines + [line for bosons in self.bosons for line in bosons.describe("resonance")]


def _as_columns(pieces: list[ak.Array], declared: Mapping[str, Column]) -> dict[str, ak.Array]:
    if not pieces:
        return {}
    records = joined(pieces, absent={field: column.absent for field, column in declared.items()})
    return {
        column.name: records[field] for field, column in declared.items() if field in records.fields
    }


def _without_placeholders(columns: dict[str, ak.Array]) -> dict[str, ak.Array]:
    """Frameworks fill in a top that they did not find with negative numbers, or with zeros."""
    pt = columns["truth_pt"]
    is_zero = (pt == 0) & (columns["truth_mass"] == 0)
    is_placeholder = (pt < 0) | (is_zero & ak.any(pt > 0, axis=1))
    if not ak.any(is_placeholder):
        return columns
    return {name: column[~is_placeholder] for name, column in columns.items()}
