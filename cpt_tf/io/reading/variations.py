"""A file's systematic variations: other branches beside the nominal ones, or a tree each."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.io.containers.table import Table
from cpt_tf.io.layouts.variation_names import varied_trees
from cpt_tf.io.reading.decoders import LayoutDecoder
from cpt_tf.io.reading.event_file import Source
from cpt_tf.support.errors import InputError, suggest, warn

ALL = "all"


class Variations:
    """Those that can change what `source` reads of the objects. One of weights alone cannot.

    Without `search` there are none, and no other tree is opened.
    """

    def __init__(self, source: Source, search: bool = True) -> None:
        self.source = source
        self.in_branches: list[str] = []
        self.in_trees: dict[str, str] = {}
        if search and isinstance(source.decoder, LayoutDecoder):
            self.decoder, file = source.decoder, source.file
            self.in_branches = self.decoder.variations.names
            trees = varied_trees(self.decoder.rules, source.table.name, file.names)
            for name, tree in sorted(trees.items()):
                if self.decoder.branches <= file.table(tree).columns.keys():
                    self.in_trees[name] = tree

    @property
    def names(self) -> list[str]:
        return sorted({*self.in_branches, *self.in_trees})

    @property
    def is_empty(self) -> bool:
        """A variation's own tree may have events though the nominal one has none."""
        return not len(self.source) and not self.in_trees

    def chosen(self, wanted: Sequence[str]) -> list[str]:
        """Those that `all`, names or patterns such as `JET_*` ask for."""
        names, chosen = self.names, set()
        for pattern in wanted:
            found = [n for n in names if pattern in (ALL, n) or fnmatchcase(n, pattern)]
            if found or self.is_empty:
                chosen.update(found)
            elif pattern == ALL:
                warn(f"{self.source.path}: It has no variations that its layout knows of.")
            else:
                hint = suggest(pattern, names) if names else "It has none that its layout knows of."
                raise InputError(f"{self.source.path} has no variation '{pattern}'. {hint}")
        if lopsided := [n for n in self.in_branches if n in chosen and self._leaves_met_behind(n)]:
            more = f" and {len(lopsided) - 6} more" if lopsided[6:] else ""
            warn(
                f"{self.source.path}: These variations move the jets but not the missing momentum: "
                f"{', '.join(lopsided[:6])}{more}. Store it for each of them, and say where with "
                "'variations' in a --layout (docs/layouts.md)."
            )
        return sorted(chosen)

    def sharing(self, names: Iterable[str]) -> tuple[Source, dict[str, Source]]:
        """The nominal source and these variations of branches, which read what they share once.

        That holds while all are asked for one range of entries before any is asked for the next.
        """
        shared = _Holding(self.source.table)
        varied = {name: self.source.over(_Varied(shared, self.decoder, name)) for name in names}
        return self.source.over(shared), varied

    def tree(self, name: str) -> Source:
        nominal = self.source
        source = Source(nominal.file, self.in_trees[name], nominal.layout, nominal.options)
        for warning in source.warnings:
            if warning not in nominal.warnings:
                warn(f"{source.path}:{source.table.name}: {warning}")
        return source

    def _leaves_met_behind(self, name: str) -> bool:
        varied = self.decoder.variations

        def moves(section: str) -> bool:
            anchors = (collection.anchor for collection in self.decoder.sections[section])
            return any(varied.column(branch, name) for e in anchors for branch in e.branches)

        return self.source.has_met and moves("jets") and not (moves("met") or name in varied.shifts)


class _Holding(Table):
    """Keeps what it has read of the latest range of entries."""

    def __init__(self, table: Table) -> None:
        super().__init__(table.name, table.size, {name: name for name in table.columns})
        self.table, self.entries = table, (0, 0)
        self.held: dict[str, ak.Array] = {}

    def _read(self, column: Any, start: int, stop: int) -> ak.Array:
        if self.entries != (start, stop):
            self.entries, self.held = (start, stop), {}
        if column not in self.held:
            self.held[column] = self.table.read(column, start, stop)
        return self.held[column]


class _Varied(Table):
    """A variation's branches under the nominal names, and the shared ones where it has none."""

    def __init__(self, shared: _Holding, decoder: LayoutDecoder, variation: str) -> None:
        super().__init__(shared.name, shared.size, {})
        self.columns, self.shared, self.variation = shared.columns, shared, variation
        self.varied, self.met = decoder.variations, decoder.met_branches

    def _read(self, column: Any, start: int, stop: int) -> ak.Array:
        def read(name: str) -> ak.Array:
            return self.shared.read(name, start, stop)

        if column in self.met and (shift := self.varied.shifts.get(self.variation)):
            pt, phi = map(read, self.met)
            px, py = (
                pt * np.cos(phi) + shift[0].evaluate(read),
                pt * np.sin(phi) + shift[1].evaluate(read),
            )
            return np.hypot(px, py) if column == self.met[0] else np.arctan2(py, px)
        if varied := self.varied.column(column, self.variation):
            return self.shared.table.read(varied, start, stop)
        return read(column)
