"""Numbers for each event, from expressions of our columns and the input's branches."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.io.layouts.expressions import MissingBranchError, bind
from cpt_tf.io.reading.event_file import Source
from cpt_tf.support.errors import InputError, suggest


@dataclass(frozen=True)
class Quantities:
    """Some `rows` of a chunk. `columns` holds those rows alone, and comes before the branches."""

    source: Source
    entries: tuple[int, int]
    rows: np.ndarray
    columns: Mapping[str, Any]

    def evaluate(self, text: str, argument: str) -> np.ndarray:
        """One number for each row. `argument` is where the user wrote the text."""
        names = dict.fromkeys([*self.columns, *self.source.table.columns])
        start = f"{self.source.path}: in {argument},"
        try:
            values = bind(text, names).evaluate(self._read)
        except MissingBranchError as error:
            name = error.args[0]
            raise InputError(
                f"{start} '{name}' is neither a branch nor a column that can be used there. "
                f"{suggest(name, names)}"
            ) from error
        except InputError as error:
            raise InputError(f"{start} {error}") from error
        if isinstance(values, ak.Array) and values.ndim > 1:
            raise InputError(
                f"{start} '{text}' has several values for an event. Pick one, as in top_pt[0]."
            )
        numbers = np.asarray(values)
        if numbers.dtype.kind not in "biuf":
            raise InputError(f"{start} '{text}' is not a number.")
        return np.broadcast_to(numbers.astype(float), len(self.rows))

    def holds(self, text: str, argument: str) -> np.ndarray:
        values = self.evaluate(text, argument)
        if not np.isin(values, (0, 1)).all():
            raise InputError(
                f"In {argument}, '{text}' is not true or false. Compare it with a number."
            )
        return values == 1

    def _read(self, name: str) -> ak.Array:
        if name in self.columns:
            values = ak.Array(self.columns[name])
        else:
            values = self.source.column(name, *self.entries)[self.rows]
        return ak.from_regular(values) if values.ndim > 1 else values
