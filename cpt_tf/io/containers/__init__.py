"""Open a ROOT, HDF5, Parquet or CSV file as tables of named columns."""

from __future__ import annotations

import gzip
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cpt_tf.io.containers.hdf5 import Hdf5Table
from cpt_tf.io.containers.parquet import ParquetTable
from cpt_tf.io.containers.remote import Address, PathOrAddress, RemoteFile
from cpt_tf.io.containers.root import RNTupleTable, TreeTable
from cpt_tf.io.containers.table import Table
from cpt_tf.io.containers.text import SUFFIXES, TextTable
from cpt_tf.io.writing.writers import FORMAT_VERSION, STAMP
from cpt_tf.support.errors import InputError, first_line, require, suggest
from cpt_tf.support.schema import check_version

if TYPE_CHECKING:
    from uproot import TTree
    from uproot.behaviors.RNTuple import RNTuple

# The bytes with which each kind of container starts.
_MAGIC = {"root": b"root", "hdf5": b"\x89HDF", "parquet": b"PAR1"}
_HEAD_BYTES = 4096
_PARQUET_BUFFER_BYTES = 1 << 20


class File:
    """An open file's tables: a ROOT file's trees, or the one table of another format.

    Args:
        names: those of the tables. A format without trees has one, called "".
        load: opens the table of that name.
        stamp: the JSON that cpt-tf writes into its own files, if this is one.
    """

    def __init__(
        self,
        path: PathOrAddress | str,
        names: Sequence[str],
        load: Callable[[str], Table],
        stamp: str | bytes | None = None,
    ) -> None:
        self.path = path
        self.names = list(names)
        self._load = load
        self.stamp: dict[str, Any] = {} if stamp is None else json.loads(stamp)
        check_version(str(path), self.stamp.get("format_version", FORMAT_VERSION), FORMAT_VERSION)

    def table(self, name: str) -> Table:
        if name not in self.names:
            hint = suggest(name, self.names) if any(self.names) else "Only ROOT files have trees."
            raise InputError(f"{self.path} has no tree '{name}'. {hint}")
        with _opening(self.path):
            return self._load(name)


@contextmanager
def open_file(path: PathOrAddress) -> Iterator[File]:
    """Open a file by what it holds, whatever it is named."""
    container = _recognised_container(path)
    with ExitStack() as stack:
        with _opening(path):
            file = _OPENERS[container](path, stack)
        yield file


def read_head(path: PathOrAddress, size: int = _HEAD_BYTES) -> bytes:
    """The first bytes of a file."""
    try:
        with path.open("rb") as file:
            return file.read(size) or b""
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the name.") from error


def container_of(head: bytes) -> str | None:
    """`root`, `hdf5` or `parquet`, if a file that starts with these bytes is one of those."""
    for container, magic in _MAGIC.items():
        if head.startswith(magic):
            return container
    return None


def _root_file(path: PathOrAddress, stack: ExitStack) -> File:
    import uproot

    from cpt_tf.io.containers.remote_root import RemoteSource

    name = path.url if isinstance(path, Address) else path.resolve()
    handler = RemoteSource if isinstance(path, Address) else uproot.MultithreadedFileSource
    # A file may have hundreds of trees, which a cache would keep in memory.
    handle = stack.enter_context(uproot.open({name: None}, object_cache=None, handler=handler))
    classes = handle.classnames(cycle=False)
    trees = [name for name in classes if classes[name].endswith(("TTree", "RNTuple"))]
    stamp = str(handle[STAMP]) if STAMP in classes else None
    return File(path, trees, lambda name: _root_table(name, handle[name]), stamp)


def _root_table(name: str, stored: TTree | RNTuple) -> Table:
    if hasattr(stored, "branches"):
        return TreeTable(name, stored)
    return RNTupleTable(name, stored)


def _hdf5_file(path: PathOrAddress, stack: ExitStack) -> File:
    import h5py

    handle = stack.enter_context(h5py.File(_path_or_stream(path, stack), "r"))
    group = handle["events"] if isinstance(handle.get("events"), h5py.Group) else handle
    return File(path, [""], lambda name: Hdf5Table(name, group), handle.attrs.get(STAMP))


def _parquet_file(path: PathOrAddress, stack: ExitStack) -> File:
    parquet = require("pyarrow.parquet", "parquet")
    stream = _path_or_stream(path, stack)
    handle = parquet.ParquetFile(stream, buffer_size=_PARQUET_BUFFER_BYTES, pre_buffer=False)
    stack.enter_context(handle)
    metadata = handle.schema_arrow.metadata or {}
    return File(path, [""], lambda name: ParquetTable(handle), metadata.get(STAMP.encode()))


def _text_file(path: PathOrAddress, stack: ExitStack) -> File:
    table = TextTable(path)
    return File(path, [""], lambda name: table)


def _path_or_stream(path: PathOrAddress, stack: ExitStack) -> Path | RemoteFile:
    return stack.enter_context(path.open()) if isinstance(path, Address) else path


_OPENERS = {"root": _root_file, "hdf5": _hdf5_file, "parquet": _parquet_file, "text": _text_file}


@contextmanager
def _opening(path: PathOrAddress | str) -> Iterator[None]:
    """Turn whatever goes wrong into an `InputError` that names the file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each format's library has its own many errors
        raise InputError(
            f"{path} cannot be opened ({first_line(error)}). It may be damaged or cut short: "
            "copy it again."
        ) from error


def _recognised_container(path: PathOrAddress) -> str:
    head = read_head(path)
    if not head:
        raise InputError(f"{path} is empty. Write or copy it again.")
    container = container_of(head)
    if container:
        return container
    if str(path).lower().endswith(SUFFIXES):
        return "text"
    with suppress(OSError, EOFError), path.open("rb") as file, gzip.open(file) as packed:
        head = packed.read(_HEAD_BYTES)
    if b"LesHouchesEvents" in head or b"HepMC" in head:
        raise InputError(
            f"{path} is an LHE or HepMC file, which has particles but no jets yet. Make objects "
            f"from it first: cpt-tf simulate {path} --output events.root"
        )
    raise InputError(
        f"{path} is not a ROOT, HDF5 or Parquet file. Give one of those, a table in a .csv, or a "
        ".txt that lists them."
    )
