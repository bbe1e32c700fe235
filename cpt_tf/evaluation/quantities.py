"""Numbers for each event, from expressions of our columns and the input's branches."""

from dataclasses import dataclass

import awkward as ak
import numpy as np

from cpt_tf.io.layouts.expressions import MissingBranchError, bind
from cpt_tf.io.reading.event_file import Source
from cpt_tf.prediction.columns import Columns
from cpt_tf.support.errors import InputError, suggest

# NumPy's kinds of dtype for booleans, signed and unsigned integers, and floats.
NUMERIC_KINDS = "biuf"


@dataclass(frozen=True)
class Quantities:
    """Evaluates a user's expressions on some events of a chunk.

    Attributes:
        entries: the chunk's range in `source`.
        rows: the indices of the events within the chunk.
        columns: of those events alone. A column hides a branch of the same name.
    """

    source: Source
    entries: tuple[int, int]
    rows: np.ndarray
    columns: Columns

    def evaluate(self, text: str, argument: str) -> np.ndarray:
        """One number for each event. Errors name `argument`, where the user wrote the text."""
        names = dict.fromkeys([*self.columns, *self.source.table.columns])
        context = f"{self.source.path}: in {argument},"
        try:
            values = bind(text, names).evaluate(self._read)
        except MissingBranchError as error:
            name = error.args[0]
            raise InputError(
                f"{context} '{name}' is neither a branch nor a column that can be used there. "
                f"{suggest(name, names)}"
            ) from error
        except InputError as error:
            raise InputError(f"{context} {error}") from error
        if isinstance(values, ak.Array) and values.ndim > 1:
            raise InputError(
                f"{context} '{text}' has several values for an event. Pick one, as in top_pt[0]."
            )
        numbers = np.asarray(values)
        if numbers.dtype.kind not in NUMERIC_KINDS:
            raise InputError(f"{context} '{text}' is not a number.")
        return np.broadcast_to(numbers.astype(float), len(self.rows))

    def holds(self, text: str, argument: str) -> np.ndarray:
        """Whether each event passes a condition."""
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
