"""The chunks of an output's tables: the nominal tops, and those of each variation."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.container import Events
from cpt_tf.io.reading.event_file import Source
from cpt_tf.io.reading.variations import Variations
from cpt_tf.prediction.reuse import Columns, Predicted, Reused, Spool, completed
from cpt_tf.support.errors import InputError, suggest

NOMINAL = "tops"
# So few are done sooner than a graph is traced and optimised.
FEW_EVENTS = 3_000


@dataclass
class Summary:
    """Rows written, how many of them are invalid, and input files skipped as finished.

    `varied` counts the rows of all variations, and `unchanged` those not predicted again.
    """

    events: int = 0
    invalid: int = 0
    skipped: int = 0
    varied: int = 0
    unchanged: int = 0

    def add(self, other: "Summary") -> None:
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)


@dataclass
class Tables:
    """Predicts one input after another for one output. `folder` has room for temporary files."""

    model: Any
    keep: Sequence[str]
    wanted: Sequence[str]
    draws: dict[str, int]
    is_one_file: bool
    folder: Path
    summary: Summary = field(default_factory=Summary)
    # The variations that the first input had, and the types of the branches that it gave to keep.
    names: list[str] | None = None
    types: dict[str, Any] = field(default_factory=dict)

    def chunks(self, source: Source, label: str, is_last: bool) -> Iterator[tuple[str, Columns]]:
        """Each with its table's name. Only one variation's chunk is in memory at a time."""
        variations = Variations(source, search=bool(self.wanted))
        # An empty file may lack the branches to keep, so it counts only if all are empty.
        if variations.is_empty and (self.names is not None or not is_last):
            return
        if variations.is_empty:
            self.keep = [name for name in self.keep if name in source.table.columns]
        names = self._same_as_before(variations.chosen(self.wanted), source)
        is_small = self.is_one_file and len(source) * (1 + len(names)) <= FEW_EVENTS
        predict = partial(self._predicted, label=label, eager=is_small)
        trees = [name for name in names if name in variations.in_trees]
        nominal, varied = variations.sharing(name for name in names if name not in trees)
        with ExitStack() as stack:
            if trees:
                spool = Spool(stack.enter_context(tempfile.TemporaryFile(dir=self.folder)))
            for entries in source.ranges():
                events = nominal.read(*entries)
                if entries[0] == 0:
                    self.model.warn_if_unlike(events, label)
                known = Predicted(events, predict(events))
                self.summary.events += len(events)
                self.summary.invalid += int(np.sum(~known.columns["valid"]))
                yield NOMINAL, self._with_kept(known.columns, nominal, entries)
                for name, other in varied.items():
                    events = other.read(*entries)
                    reused = [known.unchanged_in(events, np.arange(len(events)))]
                    columns = self._varied(events, reused, predict)
                    yield f"{NOMINAL}_{name}", self._with_kept(columns, other, entries)
                if trees:
                    spool.add(known)
            for name in trees:
                other = variations.tree(name)
                for entries in other.ranges():
                    events = other.read(*entries)
                    columns = self._varied(events, spool.unchanged_in(events), predict)
                    yield f"{NOMINAL}_{name}", self._with_kept(columns, other, entries)

    def _predicted(self, events: Events, label: str, eager: bool) -> Columns:
        """In a file, an event's draws of a column are one list, with a draw's tops side by side."""
        try:
            columns: Columns = self.model.predict_columns(events, eager=eager, **self.draws)
        except InputError as error:
            raise InputError(f"{label}: {error}") from error
        for name in [name for name in columns if name.startswith("sample_")]:
            columns[name] = columns[name].reshape(len(events), math.prod(columns[name].shape[1:]))
        return columns

    def _varied(self, events: Events, reused: list[Reused], predict: Any) -> Columns:
        self.summary.varied += len(events)
        self.summary.unchanged += sum(len(places) for places, _ in reused)
        return completed(events, reused, predict)

    def _same_as_before(self, names: list[str], source: Source) -> list[str]:
        """Or a variation's rows would not line up with the inputs."""
        if self.names is not None and (odd := sorted({*names} ^ {*self.names})):
            raise InputError(
                f"{source.path} differs from an earlier file in its variations, such as {odd[0]}. "
                "Name those that all have, or predict them apart, with --output 'tops/{}.root'."
            )
        self.names = names
        return names

    def _with_kept(self, columns: Columns, source: Source, entries: tuple[int, int]) -> Columns:
        names = (name for name in self.keep if name != "event_number")
        return columns | {
            name: _kept(source, name, *entries, columns, self.types) for name in names
        }


def _kept(
    source: Source, name: str, start: int, stop: int, taken: dict[str, Any], types: dict[str, Any]
) -> ak.Array:
    if name not in source.table.columns:
        hint = suggest(name, source.table.columns)
        raise InputError(f"{source.path} has no branch '{name}' to keep. {hint}")
    if name in taken:
        raise InputError(f"{source.path}: the output has its own '{name}'. Drop it from --keep.")
    column = source.column(name, start, stop)
    is_text = "string" in str(column.type)
    column = ak.without_parameters(column)
    kind = column.type.content
    if is_text or column.fields or (column.ndim > 2 and "var" in str(kind)):
        raise InputError(f"{source.path}: --keep takes numbers or lists of them, not {name}.")
    if types.setdefault(name, kind) != kind:
        raise InputError(
            f"{source.path}: {name} is {kind}, but {types[name]} in an earlier file. "
            "Predict them apart, with --output 'tops/{}.root'."
        )
    return column
