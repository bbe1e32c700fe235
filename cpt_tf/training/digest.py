"""Digests of a run's events, by which it resumes on the same ones only."""

import hashlib
from collections import defaultdict
from typing import Any

import numpy as np

from cpt_tf.batches.store import Store
from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.container import Events
from cpt_tf.events.topology import MAX_TOPS

# Columns that the readers did not yet give when the digests of stored runs were made.
LATER = ("resonance_", "object_resonance", "object_working_point")


class EventsDigest:
    """Of every column, whatever the files' names and formats, and however they are chunked."""

    def __init__(self) -> None:
        self._columns: dict[str, Any] = defaultdict(hashlib.sha256)
        self._events = 0

    def add(self, events: Events) -> None:
        self._events += len(events)
        for name, column in events.to_arrays().items():
            if name.startswith(LATER):
                continue
            if name.endswith("_pt"):
                self._columns[f"n_{name}"].update(lengths(column).astype(np.int64).tobytes())
            if name != "object_index":
                values = column if isinstance(column, np.ndarray) else flat(column)
                self._columns[name].update(values.tobytes())

    def end_file(self, purpose: str) -> None:
        """Weights are rescaled file by file, so where one ends matters."""
        self._columns["files"].update(f"{purpose} {self._events};".encode())

    def hexdigest(self) -> str:
        parts = sorted((name, digest.hexdigest()) for name, digest in self._columns.items())
        return hashlib.sha256(repr(parts).encode()).hexdigest()


def release_1_digest(training: Store) -> str:
    tops = training.batch(np.arange(min(len(training), 1000)), MAX_TOPS)["tops"]
    return hashlib.sha256(training.objects.counts.tobytes() + tops.tobytes()).hexdigest()
