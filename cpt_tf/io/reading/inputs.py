"""Events from many files, or from arrays in memory, whole or in chunks."""

import glob
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import awkward as ak

from cpt_tf.events.container import Events
from cpt_tf.events.given import holds_collections
from cpt_tf.events.selection import Selection
from cpt_tf.io.containers import File
from cpt_tf.io.containers.memory import MemoryTable
from cpt_tf.io.containers.remote import Address, Place, expand_address, is_address
from cpt_tf.io.layouts.recognise import UnknownLayoutError
from cpt_tf.io.reading.event_file import ReadOptions, Source, open_source, source_in
from cpt_tf.io.reading.lists import is_list, listed
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError

Files = PathLike | Sequence[PathLike]
Arrays: TypeAlias = Events | Mapping[str, Any] | ak.Array


class Location(NamedTuple):
    path: Place
    tree: str | None

    def __str__(self) -> str:
        return f"{self.path}:{self.tree}" if self.tree else str(self.path)


def read_events(
    files: Files | Arrays,
    *,
    layout: PathLike | None = None,
    units: Literal["GeV", "MeV"] | None = None,
    btag: str | None = None,
    btag_threshold: float | None = None,
    selection: Selection | None = None,
    era: str | None = None,
    jet_inputs: bool = True,
) -> Events:
    """Read ROOT, HDF5, Parquet or CSV files into memory, one event for each entry.

    Args:
        files: one or more paths, globs, `root://` or `https://` addresses, `file.root:tree`, or
            `.txt` files that list them. Or Awkward arrays instead, such as coffea's NanoEvents.
        layout: a YAML file or a built-in layout's name. By default it is recognised.
        units: overrides the layout's.
        btag, btag_threshold: the branch that tags jets, and the score to exceed.
        selection: cuts on objects. By default none for the plain layout, else the paper's.
            Large-radius jets are then read only if it has `large_jet_pt`.
        era: whose b-tag thresholds to take in CMS's files, such as `2018` or `2023BPix`.
        jet_inputs: with False, the jets' charm scores, quark scores and charges are not read.
    """
    options = ReadOptions(
        layout, units, btag, btag_threshold, selection, era=era, jet_inputs=jet_inputs
    )
    return Events.concatenate(list(iterate_events(files, options)))


def as_events(arrays: Arrays, selection: Selection | None) -> Events:
    """For a model with this selection, which may keep objects that the default one cuts."""
    if isinstance(arrays, Events):
        return arrays
    if not holds_collections(arrays):
        return Events.from_arrays(arrays)
    options = ReadOptions(selection=selection, truth=False)
    return Events.concatenate(list(iterate_events(arrays, options)))


def iterate_events(files: Files | Arrays, options: ReadOptions | None = None) -> Iterator[Events]:
    for source in iterate_sources(files, options or ReadOptions()):
        yield from source.chunks()


def iterate_sources(files: Files | Arrays, options: ReadOptions) -> Iterator[Source]:
    if is_in_memory(files):
        yield _source_of(files, options)
        return
    for location in locate(files):
        with open_source(*location, options) as source:
            yield source


def is_in_memory(files: Files | Arrays) -> bool:
    return isinstance(files, Events | Mapping | ak.Array)


def locate(files: Files | Arrays) -> list[Location]:
    """Expand globs and lists, and split off tree names. A name that exists is taken as it is.

    A glob never repeats a file. Only one that is spelt out twice is read twice.
    """
    locations = []
    from_glob: dict[tuple[Place, str | None], bool] = {}
    for name in _names(files):
        for location, is_glob in _with_lists_read(name):
            place = (location.path.resolve(), location.tree)
            if place not in from_glob or not (is_glob or from_glob[place]):
                locations.append(location)
                from_glob[place] = is_glob
    if not locations:
        raise InputError("No file was given.")
    return locations


def _source_of(arrays: Arrays, options: ReadOptions) -> Source:
    if not isinstance(arrays, Events) and options.layout is None and not holds_collections(arrays):
        arrays = Events.from_arrays(arrays)
    table = MemoryTable(arrays.to_arrays() if isinstance(arrays, Events) else arrays)
    file = File("The input", [""], lambda name: table, None)
    file.stamp["flips_with"] = arrays.flips_with if isinstance(arrays, Events) else {}
    try:
        return source_in(file, None, options)
    except UnknownLayoutError as error:
        raise InputError(
            "These arrays are in no layout that cpt-tf knows. Give the columns pt, eta, phi, mass "
            "and kind; or collections named Jet, Electron, Muon and MET; or pass a layout to "
            f"read_events. They have: {', '.join(table.names[:12]) or 'no named fields'}."
        ) from error


def _names(files: Any) -> Iterator[str]:
    if hasattr(files, "compute"):
        raise InputError("A Dask array holds no events yet. Pass its compute().")
    is_many = isinstance(files, Iterable) and not isinstance(files, str | os.PathLike)
    for file in files if is_many else [files]:
        if not isinstance(file, str | os.PathLike):
            raise InputError(f"Give the names of files, not {type(file).__name__}.")
        yield os.fspath(file)


def _with_lists_read(name: str) -> Iterator[tuple[Location, bool]]:
    for (path, tree), is_glob in _matches(name):
        if not is_list(path):
            yield Location(path, tree), is_glob
            continue
        if not (lines := list(listed(path))):
            raise InputError(f"{path} lists no files. Write one name on each line.")
        for number, line in lines:
            try:
                for entry, is_glob in _matches(line):
                    yield Location(entry.path, entry.tree or tree), is_glob
            except InputError as error:
                raise InputError(f"{path}, line {number}: {error}") from error


def _matches(given: str) -> list[tuple[Location, bool]]:
    """Each with whether a glob found it."""
    name, tree = given, None
    paths: Sequence[Place]
    if is_address(name):
        paths, tree = expand_address(name)
        given, is_glob = str(Address(name)), "*" in str(Address(name))
    else:
        if not (paths := _expand(name)) and ":" in name[1:]:
            name, _, tree = name.rpartition(":")
            paths = _expand(name)
        is_glob = not os.path.exists(os.path.expanduser(name))
    if not paths:
        raise InputError(f"{given} does not exist. Check the name.")
    return [(Location(path, tree), is_glob) for path in paths]


def _expand(name: str) -> list[Path]:
    name = os.path.expanduser(name)
    matches = [name] if os.path.exists(name) else sorted(glob.glob(name, recursive=True))
    return [Path(match) for match in matches]
