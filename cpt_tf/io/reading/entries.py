"""The objects of one collection in a range of events, as flat arrays."""

from collections.abc import Mapping, Sequence

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat, lengths
from cpt_tf.io.layouts.expressions import Expression, Read
from cpt_tf.io.reading.collections import BoundCollection
from cpt_tf.io.reading.momenta import Fields, as_momenta
from cpt_tf.support.errors import InputError

# This many objects that are all alike point to an unfilled branch.
MANY_OBJECTS = 30


class Entries:
    """A collection's objects, one event after the other. A row is an index in these flat arrays.

    Attributes:
        counts: the number of objects in each event.
        starts: the row of each event's first object.
        size: the number of rows.
    """

    def __init__(self, collection: BoundCollection, read: Read) -> None:
        for spare in collection.spares:
            read = _filled_from(spare, collection.anchor_branch, read)
        self.collection = collection
        self.read = read
        anchor = collection.anchor.evaluate(read)
        if not isinstance(anchor, ak.Array):
            raise InputError("'pt' must come from a branch.")
        if anchor.ndim > 2:
            raise InputError(
                f"{collection.anchor} must hold one number, or one list of them, per event."
            )
        self.counts = np.ones(len(anchor), np.int64) if anchor.ndim == 1 else lengths(anchor)
        self.starts = np.cumsum(self.counts) - self.counts
        self.size = int(self.counts.sum())
        self._columns: dict[Expression, np.ndarray] = {}

    def column(self, expression: Expression) -> np.ndarray:
        """An expression's value in each row."""
        if expression not in self._columns:
            self._columns[expression] = self._evaluate(expression)
        return self._columns[expression]

    def floats(self, expression: Expression, rows: np.ndarray) -> np.ndarray:
        return self.column(expression)[rows].astype(np.float64)

    def passing(self) -> np.ndarray:
        """The rows that pass the cuts."""
        passes = np.ones(self.size, bool)
        for cut in self.collection.cuts:
            passes &= self.column(cut) != 0
        return np.flatnonzero(passes)

    def event_of(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, rows, side="right") - 1

    def momenta(self, rows: np.ndarray, scale: float, fixed_mass: float | None = None) -> Fields:
        """pt, y, phi and mass, in GeV."""
        values = self.collection.values
        with np.errstate(all="ignore"):
            stored = {key: self.floats(value, rows) for key, value in values.items()}
            return as_momenta(stored, scale, fixed_mass)

    def by_event(self, rows: np.ndarray, fields: Fields) -> ak.Array:
        """The fields of these rows, as `[events, var]` records."""
        counts = np.bincount(self.event_of(rows), minlength=len(self.counts))
        return ak.unflatten(ak.zip(fields), counts)

    def _evaluate(self, expression: Expression) -> np.ndarray:
        value = expression.evaluate(self.read)
        if not isinstance(value, ak.Array):
            values = np.full(self.size, value)
        elif value.ndim == 1:
            values = np.repeat(ak.to_numpy(value), self.counts)
        elif value.ndim == 2 and np.array_equal(lengths(value), self.counts):
            values = flat(value)
        else:
            raise InputError(
                f"{expression} and {self.collection.anchor} differ in length. "
                "Each needs one value per object."
            )
        if values.dtype.kind not in "biuf":
            raise InputError(f"{expression} must hold numbers, not {values.dtype}.")
        return values


def joined(pieces: Sequence[ak.Array], absent: Mapping[str, float]) -> ak.Array:
    """Each event's records from all the pieces. `absent` fills a field that only some have."""
    counts = [lengths(piece) for piece in pieces]
    tables = [ak.to_numpy(ak.flatten(piece)) for piece in pieces]
    event = np.concatenate([np.repeat(np.arange(len(sizes)), sizes) for sizes in counts])
    order = np.argsort(event, kind="stable")
    fields = {}
    for field in dict.fromkeys(field for piece in pieces for field in piece.fields):
        parts = [
            table[field] if field in table.dtype.names else np.full(len(table), absent[field])
            for table in tables
        ]
        fields[field] = np.concatenate(parts)[order]
    return ak.unflatten(ak.zip(fields), sum(counts))


def _filled_from(spare: dict[str, str], pt_branch: str, read: Read) -> Read:
    """Read the spare version in the events where a single object has no pT, and the spare has."""
    if read(pt_branch).ndim > 1:
        return read
    is_filled = ak.to_numpy(read(pt_branch)) > 0
    if is_filled.all():
        return read
    takes_spare = ~is_filled & (ak.to_numpy(read(spare[pt_branch])) > 0)

    def read_filled(name: str) -> ak.Array:
        if name not in spare:
            return read(name)
        return ak.where(takes_spare, read(spare[name]), read(name))

    return read_filled
