"""How `predict` reads. Each step passes chunks on, so only a few are ever in memory."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import awkward as ak

from cpt_tf.events.container import Events
from cpt_tf.io.reading.event_file import ReadOptions, Source, open_source
from cpt_tf.io.reading.inputs import Arrays, Location, iterate_sources
from cpt_tf.io.reading.variations import Variations
from cpt_tf.support.errors import InputError, suggest

NOMINAL = "tops"
# So few are done sooner than a graph is traced and optimised.
FEW_EVENTS = 3_000
# From so many on, compiling the model as C saves more time than it takes.
MANY_EVENTS = 150_000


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
    kept: Mapping[str, ak.Array] = {}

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


def with_kept(chunks: Iterable[Chunk], keep: Sequence[str]) -> Iterator[Chunk]:
    """Read the branches that are to be copied from the input."""
    types: dict[str, Any] = {}
    for chunk in chunks:
        names = [name for name in keep if name != "event_number"]
        if chunk.origin.variations.is_empty:
            names = [name for name in names if name in chunk.source.table.columns]
        yield chunk._replace(kept={name: _kept(chunk, name, types) for name in names})


def _sources(
    inputs: list[Location] | Arrays, options: ReadOptions
) -> Iterator[tuple[str, Source, bool]]:
    if not isinstance(inputs, list):
        yield "The input", next(iterate_sources(inputs, options)), True
        return
    for location in inputs:
        with open_source(location.path, location.tree, options) as source:
            yield str(location), source, location is inputs[-1]


def _kept(chunk: Chunk, name: str, types: dict[str, Any]) -> ak.Array:
    source = chunk.source
    if name not in source.table.columns:
        hint = suggest(name, source.table.columns)
        raise InputError(f"{source.path} has no branch '{name}' to keep. {hint}")
    column = source.column(name, *chunk.entries)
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
