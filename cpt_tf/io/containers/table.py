"""Named columns that are read a range of events at a time, whatever the format."""

import re
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import without_options
from cpt_tf.events.columns import EVENT_COLUMNS
from cpt_tf.support.errors import InputError, first_line


class Table:
    """Columns of `size` events. Nested names are joined by dots.

    `names` has each column once, and `columns` has its `aliases` too.
    """

    # Whether people type its names, so that a layout may spell them in other letter case.
    ignores_case = False

    def __init__(
        self, name: str, size: int, columns: dict[str, Any], aliases: dict[str, str] | None = None
    ) -> None:
        self.name, self.size, self.names = name, size, list(columns)
        self.aliases = {a: full for a, full in (aliases or {}).items() if a not in columns}
        self.columns = columns | {alias: columns[full] for alias, full in self.aliases.items()}

    def read(self, column: str, start: int, stop: int) -> ak.Array:
        try:
            array = self._read(self.columns[column], start, stop)
        except InputError:
            raise
        except Exception as error:  # each format's library has its own many errors
            raise InputError(
                f"{column} cannot be read ({first_line(error)}). The file may be damaged or cut "
                "short: copy it again."
            ) from error
        if len(array) != stop - start:
            raise InputError(f"{column} is shorter than the other columns. Write the file again.")
        return without_options(array)

    def truth_warnings(self) -> list[str]:
        return []

    def _read(self, column: Any, start: int, stop: int) -> ak.Array:
        raise NotImplementedError


class EmptyTable(Table):
    """The plain layout without events. It stands in for a skim that was left without branches."""

    def __init__(self, name: str) -> None:
        columns = {n: c for n, c in EVENT_COLUMNS.items() if not re.search("truth|resonance", n)}
        super().__init__(name, 0, columns)

    def _read(self, column: Any, start: int, stop: int) -> ak.Array:
        return ak.Array(np.zeros((0, 1) if column.per.value else 0, column.dtype))


def flat_aliases(names: list[str]) -> dict[str, str]:
    """`Jet_pt` for `Jet.pt`, so that a flat layout fits the same events stored as records."""
    return {name.replace(".", "_"): name for name in names if name.count(".") == 1}
