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
from cpt_tf.io.containers.remote import Address, PathOrAddress, expand_address, is_address
from cpt_tf.io.layouts.recognise import UnknownLayoutError
from cpt_tf.io.reading.event_file import ReadOptions, Source, open_source, source_in
from cpt_tf.io.reading.lists import is_list, listed
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError

Files = PathLike | Sequence[PathLike]
Arrays: TypeAlias = Events | Mapping[str, Any] | ak.Array


class Location(NamedTuple):
    """A file, and the tree in it if the user named one."""

    path: PathOrAddress
    tree: str | None

    def __str__(self) -> str:
        return f"{self.path}:{self.tree}" if self.tree else str(self.path)


class _Match(NamedTuple):
    location: Location
    is_from_glob: bool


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
            A file that several globs match is read once. In a list, blank lines and lines that
            start with `#` are skipped, relative paths start from the working directory, and
            `files.txt:tree` names the tree for all. A `root://` address may have a `*`. Over
            HTTPS, `SSL_CERT_FILE` or `SSL_CERT_DIR` names the certificate authorities to trust.
        layout: a YAML file or a built-in layout's name. By default it is recognised.
        units: overrides the layout's.
        btag, btag_threshold: the branch that tags jets, and the score to exceed.
        selection: cuts on objects. By default none for the plain layout, else the paper's.
            Large-radius jets are then read only if it has `large_jet_pt`.
        era: whose b-tag thresholds to take in CMS's files, such as `2018` or `2023BPix`.
        jet_inputs: with False, the jets' charm scores, quark scores and charges are not read.
    """
    options = ReadOptions(
        layout=layout,
        units=units,
        btag=btag,
        btag_threshold=btag_threshold,
        selection=selection,
        era=era,
        jet_inputs=jet_inputs,
    )
    return Events.concatenate(list(iterate_events(files, options)))


def as_events(arrays: Arrays, selection: Selection | None) -> Events:
    """Arrays as events for a model, whose selection may keep objects that the default one cuts."""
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
    """Open each file in turn. It is closed when the next one is asked for."""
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
    # For each file and tree so far, whether a glob found it.
    seen: dict[Location, bool] = {}
    for name in _names(files):
        for location, is_from_glob in _with_lists_read(name):
            resolved = Location(location.path.resolve(), location.tree)
            if resolved not in seen or not (is_from_glob or seen[resolved]):
                locations.append(location)
                seen[resolved] = is_from_glob
    if not locations:
        raise InputError("No file was given.")
    return locations


def _source_of(arrays: Arrays, options: ReadOptions) -> Source:
    if not isinstance(arrays, Events) and options.layout is None and not holds_collections(arrays):
        arrays = Events.from_arrays(arrays)
    table = MemoryTable(arrays.to_arrays() if isinstance(arrays, Events) else arrays)
    file = File("The input", [""], lambda name: table)
    file.stamp["flips_with"] = arrays.flips_with if isinstance(arrays, Events) else {}
    try:
        return source_in(file, None, options)
    except UnknownLayoutError as error:
        raise InputError(
            "These arrays are in no layout that cpt-tf knows. Give the columns pt, eta, phi, mass "
            "and kind; or collections named Jet, Electron, Muon and MET; or pass a layout to "
            f"read_events. They have: {', '.join(table.names[:12]) or 'no named fields'}."
        ) from error


def _names(files: Files | Arrays) -> Iterator[str]:
    if hasattr(files, "compute"):
        raise InputError("A Dask array holds no events yet. Pass its compute().")
    given = [files]
    if isinstance(files, Iterable) and not isinstance(files, str | os.PathLike):
        given = list(files)
    for file in given:
        if not isinstance(file, str | os.PathLike):
            raise InputError(f"Give the names of files, not {type(file).__name__}.")
        yield os.fspath(file)


def _with_lists_read(name: str) -> Iterator[_Match]:
    for match in _matches(name):
        if is_list(match.location.path):
            yield from _matches_in_list(*match.location)
        else:
            yield match


def _matches_in_list(path: PathOrAddress, tree: str | None) -> Iterator[_Match]:
    """`tree` is for the lines that name none."""
    lines = list(listed(path))
    if not lines:
        raise InputError(f"{path} lists no files. Write one name on each line.")
    for number, line in lines:
        try:
            matches = _matches(line)
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from error
        for location, is_from_glob in matches:
            yield _Match(Location(location.path, location.tree or tree), is_from_glob)


def _matches(name: str) -> list[_Match]:
    """The files that one path, glob or address stands for."""
    if is_address(name):
        matches = _remote_matches(name)
        name = str(Address(name))  # without its token
    else:
        matches = _local_matches(name)
    if not matches:
        raise InputError(f"{name} does not exist. Check the name.")
    return matches


def _remote_matches(name: str) -> list[_Match]:
    addresses, tree = expand_address(name)
    is_glob = "*" in str(Address(name))
    return [_Match(Location(address, tree), is_glob) for address in addresses]


def _local_matches(name: str) -> list[_Match]:
    matches = _expand(name, tree=None)
    path, _, tree = name.rpartition(":")
    if not matches and path:
        return _expand(path, tree)
    return matches


def _expand(name: str, tree: str | None) -> list[_Match]:
    name = os.path.expanduser(name)
    if os.path.exists(name):
        return [_Match(Location(Path(name), tree), is_from_glob=False)]
    paths = sorted(glob.glob(name, recursive=True))
    return [_Match(Location(Path(path), tree), is_from_glob=True) for path in paths]
