"""A file's systematic variations: other branches beside the nominal ones, or a tree each."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

import awkward as ak
import numpy as np

from cpt_tf.io.containers.table import Table
from cpt_tf.io.layouts.expressions import branches_of
from cpt_tf.io.layouts.variation_names import varied_trees
from cpt_tf.io.reading.event_file import Source
from cpt_tf.io.reading.layout_decoder import LayoutDecoder
from cpt_tf.io.reading.unused import first_few
from cpt_tf.support.errors import InputError, suggest, warn

ALL = "all"


class Variations:
    """The variations that can change the objects that `source` reads. One of weights alone cannot.

    Args:
        search: without it there are none, and no other tree is opened.

    Attributes:
        in_branches: the names of those that have branches in the nominal tree.
        in_trees: for the name of each other one, its tree.
    """

    def __init__(self, source: Source, search: bool = True) -> None:
        self.source = source
        self.in_branches: list[str] = []
        self.in_trees: dict[str, str] = {}
        if not search or not isinstance(source.decoder, LayoutDecoder):
            return
        self.decoder = source.decoder
        self.in_branches = self.decoder.variations.names
        trees = varied_trees(self.decoder.rules, source.table.name, source.file.names)
        for name, tree in sorted(trees.items()):
            if self.decoder.branches <= source.file.table(tree).columns.keys():
                self.in_trees[name] = tree

    @property
    def names(self) -> list[str]:
        return sorted({*self.in_branches, *self.in_trees})

    @property
    def is_empty(self) -> bool:
        """A variation's own tree may have events though the nominal one has none."""
        return not len(self.source) and not self.in_trees

    def chosen(self, wanted: Sequence[str]) -> list[str]:
        """The variations that `all`, names or patterns such as `JET_*` ask for."""
        chosen = {name for pattern in wanted for name in self._matching(pattern)}
        lopsided = [
            name for name in self.in_branches if name in chosen and self._leaves_met_behind(name)
        ]
        if lopsided:
            warn(
                f"{self.source.path}: These variations move the jets but not the missing momentum: "
                f"{first_few(lopsided)}. Store it for each of them, and say where with "
                "'variations' in a --layout (docs/layouts.md)."
            )
        return sorted(chosen)

    def sharing(self, names: Iterable[str]) -> tuple[Source, dict[str, Source]]:
        """The nominal source and these variations of branches, which read what they share once.

        That holds while all are asked for one range of entries before any is asked for the next.
        """
        nominal = _CachedTable(self.source.table)
        tables = {name: _VariedTable(nominal, self.decoder, name) for name in names}
        varied = {name: self.source.over(table) for name, table in tables.items()}
        return self.source.over(nominal), varied

    def tree(self, name: str) -> Source:
        """The source of a variation that has a tree of its own."""
        nominal = self.source
        source = Source(nominal.file, self.in_trees[name], nominal.layout, nominal.options)
        for warning in source.warnings:
            if warning not in nominal.warnings:
                warn(f"{source.path}:{source.table.name}: {warning}")
        return source

    def _matching(self, pattern: str) -> list[str]:
        names = self.names
        matches = [name for name in names if pattern in (ALL, name) or fnmatchcase(name, pattern)]
        if matches or self.is_empty:
            return matches
        if pattern == ALL:
            warn(f"{self.source.path}: It has no variations that its layout knows of.")
            return []
        hint = suggest(pattern, names) if names else "It has none that its layout knows of."
        raise InputError(f"{self.source.path} has no variation '{pattern}'. {hint}")

    def _leaves_met_behind(self, name: str) -> bool:
        varied = self.decoder.variations

        def moves(section: str) -> bool:
            anchors = (collection.anchor for collection in self.decoder.sections[section])
            return any(varied.column(branch, name) for branch in branches_of(anchors))

        return self.source.has_met and moves("jets") and not (moves("met") or name in varied.shifts)


class _CachedTable(Table[str]):
    """Keeps what it has read of the latest range of entries."""

    def __init__(self, table: Table) -> None:
        super().__init__(table.name, table.size, {name: name for name in table.columns})
        self.uncached = table
        self._range = (0, 0)
        self._arrays: dict[str, ak.Array] = {}

    def _read(self, column: str, start: int, stop: int) -> ak.Array:
        if self._range != (start, stop):
            self._range = (start, stop)
            self._arrays = {}
        if column not in self._arrays:
            self._arrays[column] = self.uncached.read(column, start, stop)
        return self._arrays[column]


class _VariedTable(Table[str]):
    """A variation's branches under the nominal names, and the nominal ones where it has none."""

    def __init__(self, nominal: _CachedTable, decoder: LayoutDecoder, variation: str) -> None:
        super().__init__(nominal.name, nominal.size, {})
        self.columns = nominal.columns  # not a copy, since a file may have hundreds of variations
        self.nominal = nominal
        self.variation = variation
        self.varied = decoder.variations
        self.met = decoder.met_branches

    def _read(self, column: str, start: int, stop: int) -> ak.Array:
        def read(name: str) -> ak.Array:
            return self.nominal.read(name, start, stop)

        shift = self.varied.shifts.get(self.variation)
        if shift and column in self.met:
            pt = read(self.met.pt)
            phi = read(self.met.phi)
            px = pt * np.cos(phi) + shift.px.evaluate(read)
            py = pt * np.sin(phi) + shift.py.evaluate(read)
            return np.hypot(px, py) if column == self.met.pt else np.arctan2(py, px)
        varied = self.varied.column(column, self.variation)
        return self.nominal.uncached.read(varied, start, stop) if varied else read(column)
