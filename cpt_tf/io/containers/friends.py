"""Events that are spread over several trees: row by row, or joined by event number."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.io.containers.table import Table
from cpt_tf.support.errors import InputError

EVENT_NUMBER = re.compile(r"(?i)(event|evt)_?(number|num|nr|no|id)?")
NO_ROW = -1


class SideBySide(Table[tuple[Table, str]]):
    """Trees that each have one row for each event, such as one tree for each collection.

    A branch can also be named as `tree.branch`. If several trees have a branch called `pt` or
    `px`, then that is the only name of their branches.
    """

    def __init__(self, tables: Sequence[Table]) -> None:
        first = tables[0]
        uses = Counter(name for table in tables for name in table.names)
        columns: dict[str, tuple[Table, str]] = {}
        aliases = {}
        for table in tables:
            if table.size != first.size:
                raise InputError(
                    f"the tree '{table.name}' has {table.size:,} entries, and '{first.name}' "
                    f"{first.size:,}. Each of 'friends' needs one for each event."
                )
            is_vague = any(uses[name] > 1 and name.lower() in ("pt", "px") for name in table.names)
            for name in table.columns:
                needs_tree = is_vague and not EVENT_NUMBER.fullmatch(name)
                prefix = f"{table.name}." if needs_tree else ""
                if name in table.aliases:
                    aliases[prefix + name] = prefix + table.aliases[name]
                    continue
                with_tree = f"{table.name}.{name}"
                known_as = with_tree if prefix + name in columns else prefix + name
                columns[known_as] = (table, name)
                aliases[with_tree] = known_as
        super().__init__(first.name, first.size, columns, aliases)
        self.tables = tables
        self._shared_numbers = [
            name for name, count in uses.items() if count > 1 and EVENT_NUMBER.fullmatch(name)
        ]
        self._checked_range = (0, 0)

    def _read(self, column: tuple[Table, str], start: int, stop: int) -> ak.Array:
        if self._checked_range != (start, stop):
            self._check_same_events(start, stop)
            self._checked_range = (start, stop)
        table, name = column
        return table.read(name, start, stop)

    def _check_same_events(self, start: int, stop: int) -> None:
        for name in self._shared_numbers:
            tables = [table for table in self.tables if name in table.columns]
            first, *others = (table.read(name, start, stop) for table in tables)
            if not all(ak.all(first == other) for other in others):
                raise InputError(
                    f"its trees differ in '{name}', so their rows are not the same events. Leave "
                    "one out of 'friends', or make it the 'truth_tree'."
                )


class _Join(NamedTuple):
    """For each event of the main tree."""

    rows: np.ndarray  # its row in the friend, or NO_ROW
    is_ambiguous: np.ndarray  # whether it has none because its number is repeated


class JoinedTable(Table[str]):
    """`main`, with the branches that only `friend` has, as ATLAS's top frameworks keep truth.

    The two are joined by the event number in the branch `key`. The friend's branches are NaN for
    an event that it lacks, or whose number is not unique in either tree.
    """

    def __init__(self, main: Table, friend: Table, key: str) -> None:
        columns = {name: name for name in (*main.columns, *friend.columns)}
        super().__init__(main.name, main.size, columns)
        self.names = main.names
        self.aliases = main.aliases
        self.main = main
        self.friend = friend
        self.key = key
        self._joined_columns: dict[str, ak.Array] = {}

    def truth_warnings(self) -> list[str]:
        lost = np.sum(self._join.is_ambiguous)
        if not lost:
            return []
        return [
            f"{lost:,} events share their {self.key} with another, so their truth in the tree "
            f"'{self.friend.name}' cannot be told apart and is left out."
        ]

    def _read(self, column: str, start: int, stop: int) -> ak.Array:
        if column in self.main.columns:
            return self.main.read(column, start, stop)
        if column not in self._joined_columns:
            rows = self._join.rows
            whole = self.friend.read(column, 0, self.friend.size)
            self._joined_columns[column] = ak.to_packed(whole[ak.mask(rows, rows != NO_ROW)])
        return self._joined_columns[column][start:stop]

    @cached_property
    def _join(self) -> _Join:
        wanted = self._event_numbers(self.main)
        offered = self._event_numbers(self.friend)
        numbers, rows, in_friend = np.unique(offered, return_index=True, return_counts=True)
        _, inverse, in_main = np.unique(wanted, return_inverse=True, return_counts=True)
        # The index of a number above all of the friend's is one past the end.
        index = np.searchsorted(numbers, wanted)
        rows = np.append(rows, NO_ROW)[index]
        is_repeated = (np.append(in_friend, 0)[index] > 1) | (in_main[inverse] > 1)
        is_offered = np.isin(wanted, numbers)
        return _Join(np.where(is_offered & ~is_repeated, rows, NO_ROW), is_offered & is_repeated)

    def _event_numbers(self, table: Table) -> np.ndarray:
        return ak.to_numpy(table.read(self.key, 0, table.size)).astype(np.int64)
