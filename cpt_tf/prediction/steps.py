"""The steps of `predict`. Each passes chunks on, so only a few are ever in memory."""

import math
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.events.container import Events
from cpt_tf.io.reading.event_file import ReadOptions, Source, open_source
from cpt_tf.io.reading.inputs import Arrays, Location, iterate_sources
from cpt_tf.io.reading.variations import Variations
from cpt_tf.prediction.reuse import Columns, Predicted, Spool, completed
from cpt_tf.prediction.truth import PREFIX, true_columns
from cpt_tf.support import runtime
from cpt_tf.support.errors import InputError, suggest, warn

NOMINAL = "tops"
# So few are done sooner than a graph is traced and optimised.
FEW_EVENTS = 3_000
# From so many on, compiling the model as C saves more time than it takes.
MANY_EVENTS = 150_000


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


class Opened(NamedTuple):
    """One input, with the names of the variations that are wanted of it."""

    label: str
    source: Source
    variations: Variations
    names: list[str]
    is_small: bool
    is_large: bool  # with the files before it

    @property
    def trees(self) -> list[str]:
        return [name for name in self.names if name in self.variations.in_trees]


class Chunk(NamedTuple):
    origin: Opened
    variation: str | None
    source: Source
    entries: tuple[int, int]
    events: Events

    @property
    def is_first(self) -> bool:
        """Of its file."""
        return self.variation is None and self.entries[0] == 0

    @property
    def table(self) -> str:
        return NOMINAL if self.variation is None else f"{NOMINAL}_{self.variation}"


def opened(
    inputs: list[Location] | Arrays, options: ReadOptions, wanted: Sequence[str], is_one_file: bool
) -> Iterator[Opened]:
    before, total = None, 0
    for label, source, is_last in _sources(inputs, options):
        variations = Variations(source, search=bool(wanted))
        # An empty file may lack the branches to keep, so it counts only if all are empty.
        if variations.is_empty and (before is not None or not is_last):
            continue
        names = variations.chosen(wanted)
        # Or a variation's rows would not line up with the inputs.
        if before is not None and (odd := sorted({*names} ^ {*before})):
            raise InputError(
                f"{source.path} differs from an earlier file in its variations, such as {odd[0]}. "
                "Name those that all have, or predict them apart, with --output 'tops/{}.root'."
            )
        before, total = names, total + len(source) * (1 + len(names))
        is_small = is_one_file and total <= FEW_EVENTS
        yield Opened(label, source, variations, names, is_small, total >= MANY_EVENTS)


def decoded(files: Iterable[Opened]) -> Iterator[Chunk]:
    """Selected events. A nominal chunk comes before its variations, and those in trees last."""
    for file in files:
        beside = (name for name in file.names if name not in file.trees)
        nominal, varied = file.variations.sharing(beside)
        for entries in file.source.ranges():
            for name, source in [(None, nominal), *varied.items()]:
                yield Chunk(file, name, source, entries, source.read(*entries))
        for name in file.trees:
            for entries in (source := file.variations.tree(name)).ranges():
                yield Chunk(file, name, source, entries, source.read(*entries))


def predicted(
    chunks: Iterable[Chunk], model: Any, draws: dict[str, int], folder: Path, summary: Summary
) -> Iterator[tuple[Chunk, Columns]]:
    """Events that a variation leaves unchanged are not predicted again. `folder` has room."""
    with ExitStack() as stack:
        for chunk in chunks:
            file, events = chunk.origin, chunk.events
            predict = partial(columns_of, model, file, draws)
            if chunk.variation is None:
                if chunk.is_first:
                    model.warn_if_unlike(events, file.label)
                    stack.close()
                    if file.trees:
                        spool = Spool(stack.enter_context(tempfile.TemporaryFile(dir=folder)))
                known = Predicted(events, columns := predict(events))
                if chunk.is_first:
                    model.warn_if_outside(columns, file.label)
                if file.trees:
                    spool.add(known)
                summary.add(Summary(len(events), int(np.sum(~columns["valid"]))))
            else:
                if chunk.variation in file.trees:
                    reused = spool.unchanged_in(events)
                else:
                    reused = [known.unchanged_in(events, np.arange(len(events)))]
                columns = completed(events, reused, predict)
                summary.add(Summary(varied=len(events), unchanged=sum(len(x) for x, _ in reused)))
            yield chunk, columns


def with_truth(
    results: Iterable[tuple[Chunk, Columns]], model: Any
) -> Iterator[tuple[Chunk, Columns]]:
    """Add the event's weight, and the true value of each predicted column that has one."""
    for chunk, columns in results:
        source = chunk.source
        if chunk.is_first and len(source) and not source.has_truth:
            warn(f"{chunk.origin.label}: It has no true tops, so its {PREFIX} columns are NaN.")
        true = true_columns(chunk.events, model.config.num_tops, model.config.resonances, columns)
        true = {PREFIX + name: true[PREFIX + name] for name in columns if PREFIX + name in true}
        yield chunk, columns | true | {"weight": chunk.events.weight.astype(np.float64)}


def with_kept(
    results: Iterable[tuple[Chunk, Columns]], keep: Sequence[str]
) -> Iterator[tuple[str, Columns]]:
    """Each table's name and columns, with the branches that are copied from the input."""
    types: dict[str, Any] = {}
    for chunk, columns in results:
        names = [name for name in keep if name != "event_number"]
        if chunk.origin.variations.is_empty:
            names = [name for name in names if name in chunk.source.table.columns]
        kept = {name: _kept(chunk.source, name, *chunk.entries, columns, types) for name in names}
        yield chunk.table, columns | kept


def _sources(
    inputs: list[Location] | Arrays, options: ReadOptions
) -> Iterator[tuple[str, Source, bool]]:
    if not isinstance(inputs, list):
        yield "The input", next(iterate_sources(inputs, options)), True
        return
    for location in inputs:
        with open_source(location.path, location.tree, options) as source:
            yield str(location), source, location is inputs[-1]


def columns_of(model: Any, file: Opened, draws: dict[str, int], events: Events) -> Columns:
    """In a file, an event's draws of a column are one list, with a draw's tops side by side."""
    try:
        if file.is_large and not draws:
            columns: Columns = runtime.load("prediction.compiled").predict_columns(model, events)
        else:
            columns = model.predict_columns(events, eager=file.is_small, **draws)
    except InputError as error:
        raise InputError(f"{file.label}: {error}") from error
    for name in [name for name in columns if name.startswith("sample_")]:
        columns[name] = columns[name].reshape(len(events), math.prod(columns[name].shape[1:]))
    return columns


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
