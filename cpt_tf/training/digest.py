"""Digests of a run's events, by which it resumes on the same ones only."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.columns import JET_INPUTS
from cpt_tf.events.container import Events

JET_COLUMNS = tuple(f"object_{name}" for name in (*JET_INPUTS, "plain_charge", "hard_charge"))
# A stamp's digests by name, each with the starts of the names of the columns that it leaves out.
# A stored run must still resume when the readers learn a new column. So add that column to each
# of these, and add a new digest that leaves nothing out.
DIGESTS = {
    "events_sha256": (
        "resonance_",
        "object_resonance",
        "object_working_point",
        "flips_with",
        *JET_COLUMNS,
    ),
    "all_columns_sha256": JET_COLUMNS,
    "with_jet_inputs_sha256": (),
}


class EventsDigest:
    """Of every column, whatever the files' names and formats, and however they are chunked."""

    def __init__(self) -> None:
        self._columns: dict[str, Any] = defaultdict(hashlib.sha256)
        self._flips: set[str] = set()
        self._events = 0

    def add(self, events: Events) -> None:
        self._events += len(events)
        self._flips |= {f"{name} {sorted(flips)}" for name, flips in events.flips_with.items()}
        for name, column in events.to_arrays().items():
            if name.endswith("_pt"):
                self._columns[f"n_{name}"].update(lengths(column).astype(np.int64).tobytes())
            if name != "object_index":
                values = column if isinstance(column, np.ndarray) else flat(column)
                self._columns[name].update(values.tobytes())

    def end_file(self, purpose: str) -> None:
        """Weights are rescaled file by file, so where one ends matters."""
        self._columns["files"].update(f"{purpose} {self._events};".encode())

    def hexdigests(self) -> dict[str, str]:
        parts = {name: digest.hexdigest() for name, digest in self._columns.items()}
        parts["flips_with"] = repr(sorted(self._flips))
        return {
            key: _joined(
                (name, part)
                for name, part in parts.items()
                if not name.removeprefix("n_").startswith(left_out)
            )
            for key, left_out in DIGESTS.items()
        }


def _joined(parts: Iterable[tuple[str, str]]) -> str:
    return hashlib.sha256(repr(sorted(parts)).encode()).hexdigest()
