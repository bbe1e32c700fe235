"""Events that are spread over several trees: row by row, or joined by event number."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.io.containers.table import Table
from cpt_tf.support.errors import InputError

EVENT_NUMBER = re.compile(r"(?i)(event|evt)_?(number|num|nr|no|id)?")


class SideBySide(Table):
    """Trees that each have one row for each event, such as one for each collection.

    A branch is also `tree.branch`. Of trees that all call a pT alike, that is its only name.
    """

    def __init__(self, tables: Sequence[Table]) -> None:
        uses = Counter(name for table in tables for name in table.names)
        columns: dict[str, Any] = {}
        aliases = {}
        for table in tables:
            if table.size != tables[0].size:
                raise InputError(
                    f"the tree '{table.name}' has {table.size:,} entries, and '{tables[0].name}' "
                    f"{tables[0].size:,}. Each of 'friends' needs one for each event."
                )
            is_vague = any(uses[name] > 1 and name.lower() in ("pt", "px") for name in table.names)
            for name in table.columns:
                own, full = (name, f"{table.name}.{name}")
                if is_vague and not EVENT_NUMBER.fullmatch(name):
                    own = full
                if name in table.aliases:
                    aliases[own] = own.removesuffix(name) + table.aliases[name]
                else:
                    known_as = full if own in columns else own
                    columns[known_as], aliases[full] = (table, name), known_as
        super().__init__(tables[0].name, tables[0].size, columns, aliases)
        self.tables = tables
        self.keys = [name for name, n in uses.items() if n > 1 and EVENT_NUMBER.fullmatch(name)]
        self.checked = (0, 0)

    def _read(self, column: Any, start: int, stop: int) -> ak.Array:
        for key in self.keys if self.checked != (start, stop) else ():
            first, *others = (t.read(key, start, stop) for t in self.tables if key in t.columns)
            if not all(ak.all(first == other) for other in others):
                raise InputError(
                    f"its trees differ in '{key}', so their rows are not the same events. Leave "
                    "one out of 'friends', or make it the 'truth_tree'."
                )
        self.checked = (start, stop)
        table, name = column
        return table.read(name, start, stop)


class JoinedTable(Table):
    """`main`, with the branches that only `friend` has, as ATLAS's top frameworks keep truth.

    They are NaN for an event that `friend` lacks, or whose number is not unique in either tree.
    """

    def __init__(self, main: Table, friend: Table, key: str) -> None:
        super().__init__(main.name, main.size, {n: n for n in (*main.columns, *friend.columns)})
        self.names, self.aliases = main.names, main.aliases
        self.main, self.friend, self.key = main, friend, key
        self.joined: dict[str, ak.Array] = {}

    def truth_warnings(self) -> list[str]:
        if not (lost := np.sum(self._places[1])):
            return []
        return [
            f"{lost:,} events share their {self.key} with another, so their truth in the tree "
            f"'{self.friend.name}' cannot be told apart and is left out."
        ]

    def _read(self, column: Any, start: int, stop: int) -> ak.Array:
        if column in self.main.columns:
            return self.main.read(column, start, stop)
        if column not in self.joined:
            rows = self._places[0]
            whole = self.friend.read(column, 0, self.friend.size)
            self.joined[column] = ak.to_packed(whole[ak.mask(rows, rows >= 0)])
        return self.joined[column][start:stop]

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """Each event's row in `friend` or -1, and whether a repeated number is to blame."""
        wanted, offered = (
            ak.to_numpy(table.read(self.key, 0, table.size)).astype(np.int64)
            for table in (self.main, self.friend)
        )
        numbers, rows, copies = np.unique(offered, return_index=True, return_counts=True)
        _, inverse, uses = np.unique(wanted, return_inverse=True, return_counts=True)
        places, found = np.searchsorted(numbers, wanted), np.isin(wanted, numbers)
        repeated = found & ((np.append(copies, 0)[places] > 1) | (uses[inverse] > 1))
        return np.where(found & ~repeated, np.append(rows, -1)[places], -1), repeated
