"""How `predict` reads. Each step passes chunks on, so only a few are ever in memory."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import awkward as ak

from cpt_tf.events.container import Events
from cpt_tf.io.reading.event_file import ReadOptions, Source, open_source
from cpt_tf.io.reading.inputs import Arrays, Location, iterate_sources
from cpt_tf.io.reading.variations import Variations
from cpt_tf.support.errors import InputError, suggest

NOMINAL_TABLE = "tops"
# Up to so many events, predicting eagerly is quicker than tracing and optimising a graph.
FEW_EVENTS = 3_000
# From so many on, compiling the model as C saves more time than it takes.
MANY_EVENTS = 150_000


class OpenInput(NamedTuple):
    """One input file, or the events in memory.

    Attributes:
        label: what a message calls it.
        variations: all that it stores.
        variation_names: those that are to be predicted.
        is_small: it is the only input, and has at most `FEW_EVENTS` rows to predict.
        is_large: with the files before it, it has at least `MANY_EVENTS`.
    """

    label: str
    source: Source
    variations: Variations
    variation_names: list[str]
    is_small: bool
    is_large: bool

    @property
    def variations_in_trees(self) -> list[str]:
        """The names of the wanted variations that have a tree of their own."""
        return [name for name in self.variation_names if name in self.variations.in_trees]

    @property
    def variations_in_branches(self) -> list[str]:
        """The names of the others, which are branches beside the nominal ones."""
        return [name for name in self.variation_names if name not in self.variations.in_trees]


class Chunk(NamedTuple):
    """The events in a range of entries, nominal or in one variation.

    Attributes:
        variation: None for the nominal events.
        source: reads that variation's branches.
        kept: the branches to copy to the output.
    """

    file: OpenInput
    variation: str | None
    source: Source
    entries: tuple[int, int]
    events: Events
    kept: Mapping[str, ak.Array] = {}

    @property
    def is_first(self) -> bool:
        """Whether it is the first chunk of its file."""
        start, _ = self.entries
        return self.variation is None and start == 0

    @property
    def table(self) -> str:
        """The name of the output's tree that it goes to."""
        return NOMINAL_TABLE if self.variation is None else f"{NOMINAL_TABLE}_{self.variation}"


def open_inputs(
    inputs: list[Location] | Arrays,
    options: ReadOptions,
    wanted_variations: Sequence[str],
    *,
    is_one_file: bool,
) -> Iterator[OpenInput]:
    """Open each input in turn, and close it when the next is asked for.

    Args:
        wanted_variations: names, patterns or `all`.
        is_one_file: the whole job has no other input.
    """
    earlier_names: list[str] | None = None
    rows_so_far = 0
    for label, source, is_last in _sources(inputs, options):
        variations = Variations(source, search=bool(wanted_variations))
        # An empty file may lack the branches to keep, so it counts only if all are empty.
        all_are_empty = is_last and earlier_names is None
        if variations.is_empty and not all_are_empty:
            continue
        names = variations.chosen(wanted_variations)
        if earlier_names is not None:
            _require_same_variations(source, names, earlier_names)
        earlier_names = names
        rows_so_far += len(source) * (1 + len(names))
        yield OpenInput(
            label=label,
            source=source,
            variations=variations,
            variation_names=names,
            is_small=is_one_file and rows_so_far <= FEW_EVENTS,
            is_large=rows_so_far >= MANY_EVENTS,
        )


def read_chunks(files: Iterable[OpenInput]) -> Iterator[Chunk]:
    """The events of each file, with the cuts on their objects applied.

    A nominal chunk is followed by its variations in branches. Those in trees end the file.
    """
    for file in files:
        nominal, varied = file.variations.sharing(file.variations_in_branches)
        for entries in file.source.ranges():
            yield Chunk(file, None, nominal, entries, nominal.read(*entries))
            for name, source in varied.items():
                yield Chunk(file, name, source, entries, source.read(*entries))
        for name in file.variations_in_trees:
            source = file.variations.tree(name)
            for entries in source.ranges():
                yield Chunk(file, name, source, entries, source.read(*entries))


def with_kept_branches(chunks: Iterable[Chunk], keep: Sequence[str]) -> Iterator[Chunk]:
    """Read the branches that are to be copied from the input."""
    keep = [name for name in keep if name != "event_number"]  # which is always written
    first_types: dict[str, ak.types.Type] = {}
    for chunk in chunks:
        source = chunk.source
        kept = {}
        for name in keep:
            if chunk.file.variations.is_empty and name not in source.table.columns:
                continue
            kept[name] = _read_kept_branch(chunk, name)
            branch_type = kept[name].type.content
            first_type = first_types.setdefault(name, branch_type)
            if first_type != branch_type:
                raise InputError(
                    f"{source.path}: {name} is {branch_type}, but {first_type} in an earlier file. "
                    "Predict them apart, with --output 'tops/{}.root'."
                )
        yield chunk._replace(kept=kept)


def _sources(
    inputs: list[Location] | Arrays, options: ReadOptions
) -> Iterator[tuple[str, Source, bool]]:
    """For each input: its label, its open source, and whether it is the last."""
    if not isinstance(inputs, list):
        yield "The input", next(iterate_sources(inputs, options)), True
        return
    for location in inputs:
        with open_source(location.path, location.tree, options) as source:
            yield str(location), source, location is inputs[-1]


def _require_same_variations(source: Source, names: list[str], earlier_names: list[str]) -> None:
    """Or a variation's rows would not line up with the inputs."""
    unshared = set(names) ^ set(earlier_names)
    if unshared:
        raise InputError(
            f"{source.path} differs from an earlier file in its variations, such as "
            f"{min(unshared)}. Name those that all have, or predict them apart, with "
            "--output 'tops/{}.root'."
        )


def _read_kept_branch(chunk: Chunk, name: str) -> ak.Array:
    source = chunk.source
    if name not in source.table.columns:
        hint = suggest(name, source.table.columns)
        raise InputError(f"{source.path} has no branch '{name}' to keep. {hint}")
    branch = source.column(name, *chunk.entries)
    is_text = "string" in str(branch.type)
    branch = ak.without_parameters(branch)
    is_record = bool(branch.fields)
    has_nested_lists = branch.ndim > 2 and "var" in str(branch.type.content)
    if is_text or is_record or has_nested_lists:
        raise InputError(f"{source.path}: --keep takes numbers or lists of them, not {name}.")
    return branch
