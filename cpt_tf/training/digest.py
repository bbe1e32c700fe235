"""Digests of a run's events, so that it resumes only on the same ones."""

import hashlib
from collections import defaultdict

import numpy as np

from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.container import Events

# Spelt out, since a stored digest must not change when `events/columns.py` gains a column.
JET_COLUMNS = (
    "object_charm_score",
    "object_quark_score",
    "object_jet_charge",
    "object_plain_charge",
    "object_hard_charge",
)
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
# The lengths of a collection's lists are digested under this prefix and the name of its pT.
LENGTHS = "n_"


class EventsDigest:
    """Digests each column on its own, so that files' names, formats and chunks do not matter."""

    def __init__(self) -> None:
        self._columns: dict[str, hashlib._Hash] = defaultdict(hashlib.sha256)
        self._flips: set[str] = set()
        self._events = 0

    def add(self, events: Events) -> None:
        self._events += len(events)
        self._flips |= {f"{name} {sorted(flips)}" for name, flips in events.flips_with.items()}
        for name, column in events.to_arrays().items():
            if name.endswith("_pt"):
                self._columns[LENGTHS + name].update(lengths(column).astype(np.int64).tobytes())
            if name != "object_index":  # it changes when a file is converted
                values = column if isinstance(column, np.ndarray) else flat(column)
                self._columns[name].update(values.tobytes())

    def end_file(self, purpose: str) -> None:
        """Note where a file ends. That matters, since weights are rescaled file by file."""
        self._columns["files"].update(f"{purpose} {self._events};".encode())

    def hexdigests(self) -> dict[str, str]:
        """Return each of `DIGESTS`, for the events so far."""
        parts = {name: digest.hexdigest() for name, digest in self._columns.items()}
        parts["flips_with"] = repr(sorted(self._flips))
        return {key: _combined(parts, left_out) for key, left_out in DIGESTS.items()}


def _combined(parts: dict[str, str], left_out: tuple[str, ...]) -> str:
    kept = [
        (name, part)
        for name, part in sorted(parts.items())
        if not name.removeprefix(LENGTHS).startswith(left_out)
    ]
    return hashlib.sha256(repr(kept).encode()).hexdigest()
