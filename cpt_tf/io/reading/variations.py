"""A file's systematic variations: other branches beside the nominal ones, or a tree each."""

import re
from collections.abc import Collection as Names
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any

import awkward as ak

from cpt_tf.io.containers.table import Table
from cpt_tf.io.layouts.layout import VariationRules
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
        self.rules = source.layout.variations if source.layout else VariationRules()
        self.in_branches: list[str] = []
        self.in_trees: dict[str, str] = {}
        if search and isinstance(source.decoder, LayoutDecoder):
            found = {n for b in source.decoder.object_branches for n in self._beside(b)}
            self.in_branches = sorted(filter(self._counts, found))
            self.in_trees = dict(sorted(self._trees(source.decoder.branches)))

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
        return sorted(chosen)

    def sharing(self, names: Iterable[str]) -> tuple[Source, dict[str, Source]]:
        """The nominal source and these variations of branches, which read what they share once.

        That holds while all are asked for one range of entries before any is asked for the next.
        """
        shared = _Holding(self.source.table)
        varied = {name: self.source.over(_Varied(shared, self.rules, name)) for name in names}
        return self.source.over(shared), varied

    def tree(self, name: str) -> Source:
        nominal = self.source
        source = Source(nominal.file, self.in_trees[name], nominal.layout, nominal.options)
        for warning in source.warnings:
            if warning not in nominal.warnings:
                warn(f"{source.path}:{source.table.name}: {warning}")
        return source

    def _counts(self, name: str) -> bool:
        is_named = any(fnmatchcase(name, pattern) for pattern in self.rules.names)
        return is_named and not any(fnmatchcase(name, pattern) for pattern in self.rules.ignore)

    def _beside(self, branch: str) -> list[str]:
        if (pattern := _varied_pattern(self.rules, branch)) is None:
            return []
        found = _matching(pattern, self.source.table.columns)
        # Where nominal names have a mark, jet_pt_raw_NOSYS shows that jet_pt_raw_UP is no jet_pt.
        marked = [n for n, varied in self.rules.branches.items() if _stem(n, varied) is None]
        for other in [c for c in found if any(_stem(nominal, c) is not None for nominal in marked)]:
            found.pop(other, None)
            if other != branch:
                for column in _matching(_varied_pattern(self.rules, other) or "", list(found)):
                    del found[column]
        return list(found.values())

    def _trees(self, needed: set[str]) -> Iterator[tuple[str, str]]:
        file, patterns = self.source.file, self.rules.trees
        if (own := patterns.get(self.source.table.name)) is None:
            return
        # X_Loose belongs to nominal_Loose, though it also fits the pattern of nominal.
        narrower = [pattern for pattern in patterns.values() if len(pattern) > len(own)]
        taken = {*patterns, *(tree for p in narrower for tree in _matching(p, file.names))}
        for tree, name in _matching(own, file.names).items():
            is_candidate = tree not in taken and self._counts(name)
            if is_candidate and needed <= file.table(tree).columns.keys():
                yield name, tree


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

    def __init__(self, shared: _Holding, rules: VariationRules, variation: str) -> None:
        super().__init__(shared.name, shared.size, {})
        self.columns = shared.columns
        self.shared, self.rules, self.variation = shared, rules, variation

    def _read(self, column: Any, start: int, stop: int) -> ak.Array:
        varied = (_varied_pattern(self.rules, column) or "").replace("{}", self.variation)
        if varied in self.columns:
            return self.shared.table.read(varied, start, stop)
        return self.shared.read(column, start, stop)


def _stem(nominal: str, branch: str) -> str | None:
    """What the pattern's `*` stands for in this branch's name, if it fits."""
    match = re.fullmatch("(.*)".join(map(re.escape, nominal.split("*"))), branch)
    return match and "".join(match.groups())


def _varied_pattern(rules: VariationRules, branch: str) -> str | None:
    """The name of this branch's variations, with `{}` for theirs."""
    for nominal, varied in rules.branches.items():
        if (stem := _stem(nominal, branch)) is not None:
            return varied.replace("*", stem)
    return None


def _matching(pattern: str, names: Names[str]) -> dict[str, str]:
    """The names that fit, each with what stands for `{}` in it."""
    regex = re.compile("([^/;]+)".join(map(re.escape, pattern.split("{}", 1))))
    return {name: match[1] for name in names if (match := regex.fullmatch(name))}
