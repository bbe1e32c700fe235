"""Give the nominal prediction to the events that a variation leaves unchanged."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import IO, NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat
from cpt_tf.events.container import Events
from cpt_tf.prediction.columns import Columns, rows_of


class Reused(NamedTuple):
    """The indices of some of a variation's events, and the nominal predictions that they get."""

    indices: np.ndarray
    columns: Columns


@dataclass(frozen=True)
class PredictedEvents:
    """Nominal events as the model was given them, and its columns for them."""

    events: Events
    columns: Columns

    def __getitem__(self, rows: np.ndarray) -> "PredictedEvents":
        return PredictedEvents(self.events[rows], rows_of(self.columns, rows))

    def unchanged_in(self, varied: Events, indices: np.ndarray) -> Reused:
        """Find the events that are exactly the same in a variation.

        Args:
            varied: the variation's events.
            indices: for each of these nominal events, the index of its counterpart in `varied`.
        """
        rows = self._unchanged_rows(varied, indices)
        return Reused(indices[rows], rows_of(self.columns, rows))

    def _unchanged_rows(self, varied: Events, indices: np.ndarray) -> np.ndarray:
        fields = self.events.objects.fields
        if set(fields) != set(varied.objects.fields):
            return np.zeros(0, int)
        has_same_number = self.events.event_number == varied.event_number[indices]
        has_same_count = self.events.counts == varied.counts[indices]
        rows = np.flatnonzero(has_same_number & has_same_count)

        # Their objects now line up, and can be compared in flat arrays.
        before = self.events[rows]
        after = varied[indices[rows]]
        row_of_object = np.repeat(rows, before.counts)
        changed_rows = [
            row_of_object[flat(before.objects[name]) != flat(after.objects[name])]
            for name in fields
        ]
        return np.setdiff1d(rows, np.concatenate(changed_rows))


def predict_changed(
    events: Events, reused: Sequence[Reused], predict: Callable[[Events], Columns]
) -> Columns:
    """The columns for all of `events`, of which only those that are not reused are predicted."""
    indices = [part.indices for part in reused]
    pieces = [part.columns for part in reused]
    is_changed = np.ones(len(events), bool)
    for unchanged in indices:
        is_changed[unchanged] = False
    changed = np.flatnonzero(is_changed)
    if len(changed) or not pieces:  # even no events must give columns
        indices.append(changed)
        pieces.append(predict(events[changed]))

    order = np.argsort(np.concatenate(indices))
    columns = {}
    for name, first in pieces[0].items():
        concatenate = np.concatenate if isinstance(first, np.ndarray) else ak.concatenate
        columns[name] = concatenate([piece[name] for piece in pieces])[order]
    return columns


class Spool:
    """A file's nominal predictions, kept on disk and found again by their event numbers.

    They are needed for a variation in a tree of its own, which may have other events, in any order.
    Add all the chunks before the first search.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        # For each chunk: where it starts in the file, and its event numbers.
        self.offsets: list[int] = []
        self.event_numbers: list[np.ndarray] = []

    def add(self, chunk: PredictedEvents) -> None:
        self.offsets.append(self.file.tell())
        self.event_numbers.append(chunk.events.event_number)
        pickle.dump(chunk, self.file)  # the file has no name, and only this object reads it

    def unchanged_in(self, varied: Events) -> list[Reused]:
        """What can be reused for a variation's events, from each chunk that has any of them."""
        indices, entries = self._counterparts(varied.event_number)
        reused = []
        start = 0
        for offset, numbers in zip(self.offsets, self.event_numbers, strict=True):
            stop = start + len(numbers)
            in_chunk = (entries >= start) & (entries < stop)
            if in_chunk.any():
                self.file.seek(offset)
                chunk: PredictedEvents = pickle.load(self.file)
                nominal = chunk[entries[in_chunk] - start]
                reused.append(nominal.unchanged_in(varied, indices[in_chunk]))
            start = stop
        return reused

    def _counterparts(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The indices of those numbers that a nominal event has too, and the entry of each such."""
        sorted_numbers, first_entries = self._lookup
        positions = np.searchsorted(sorted_numbers, numbers)
        indices = np.flatnonzero(positions < len(sorted_numbers))
        indices = indices[sorted_numbers[positions[indices]] == numbers[indices]]
        return indices, first_entries[positions[indices]]

    @cached_property
    def _lookup(self) -> tuple[np.ndarray, np.ndarray]:
        """The nominal event numbers in order, and the first entry that has each."""
        return np.unique(np.concatenate(self.event_numbers), return_index=True)
