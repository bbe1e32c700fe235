"""Named columns that are read a range of events at a time, whatever the format."""

import re
from collections.abc import Mapping
from typing import Generic, TypeVar

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import without_options
from cpt_tf.events.columns import EVENT_COLUMNS, Column, Per
from cpt_tf.support.errors import InputError, first_line

# Whatever a format needs to find one column, such as a branch or a dataset.
Handle = TypeVar("Handle")


class Table(Generic[Handle]):
    """The columns of one tree or file. Each format has a subclass that implements `_read`.

    Attributes:
        name: the tree's name, or "" in a format without trees.
        size: the number of events.
        names: each column once. Nested names are joined by dots.
        aliases: further names, each with the one in `names` that it stands for.
        columns: the handle of each name and each alias.
    """

    # Whether people type its names, so that a layout may spell them in other letter case.
    ignores_case = False

    def __init__(
        self,
        name: str,
        size: int,
        columns: Mapping[str, Handle],
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        self.name = name
        self.size = size
        self.names = list(columns)
        aliases = aliases or {}
        self.aliases = {alias: full for alias, full in aliases.items() if alias not in columns}
        self.columns = dict(columns)
        self.columns |= {alias: columns[full] for alias, full in self.aliases.items()}

    def read(self, column: str, start: int, stop: int) -> ak.Array:
        """One column in a range of events. A missing list is empty, and a missing number NaN."""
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
        """The warnings that matter only if the true tops are read."""
        return []

    def _read(self, column: Handle, start: int, stop: int) -> ak.Array:
        raise NotImplementedError


class EmptyTable(Table[Column]):
    """The plain layout without events. It stands in for a skim that was left without branches."""

    def __init__(self, name: str) -> None:
        columns = {
            column.name: column
            for column in EVENT_COLUMNS.values()
            if not re.search("truth|resonance", column.name)
        }
        super().__init__(name, 0, columns)

    def _read(self, column: Column, start: int, stop: int) -> ak.Array:
        shape = (0,) if column.per is Per.EVENT else (0, 1)
        return ak.Array(np.zeros(shape, column.dtype))


def flat_aliases(names: list[str]) -> dict[str, str]:
    """`Jet_pt` for `Jet.pt`, so that a flat layout fits the same events stored as records."""
    return {name.replace(".", "_"): name for name in names if name.count(".") == 1}
