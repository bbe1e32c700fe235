"""Open a ROOT, HDF5, Parquet or CSV file as tables of named columns."""

import gzip
import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from cpt_tf.io.containers.hdf5 import Hdf5Table
from cpt_tf.io.containers.parquet import ParquetTable
from cpt_tf.io.containers.remote import Address, Place
from cpt_tf.io.containers.root import RNTupleTable, TreeTable
from cpt_tf.io.containers.table import Table
from cpt_tf.io.containers.text import SUFFIXES, TextTable
from cpt_tf.io.writing.writers import FORMAT_VERSION, STAMP
from cpt_tf.support.errors import InputError, first_line, require, suggest
from cpt_tf.support.schema import check_version

_MAGIC = {"root": b"root", "hdf5": b"\x89HDF", "parquet": b"PAR1"}


class File:
    """An open file's tables: a ROOT file's trees, or the one table of another format."""

    def __init__(self, path: Place | str, names: Sequence[str], load: Any, stamp: Any) -> None:
        self.path, self.names, self._load = path, list(names), load
        self.stamp = {} if stamp is None else json.loads(stamp)
        check_version(str(path), self.stamp.get("format_version", FORMAT_VERSION), FORMAT_VERSION)

    def table(self, name: str) -> Table:
        if name not in self.names:
            hint = suggest(name, self.names) if any(self.names) else "Only ROOT files have trees."
            raise InputError(f"{self.path} has no tree '{name}'. {hint}")
        with _opening(self.path):
            return self._load(name)


@contextmanager
def open_file(path: Place) -> Iterator[File]:
    """Open a file by what it holds, whatever it is named."""
    kind = _sniff(path)
    with ExitStack() as stack:
        with _opening(path):
            if kind == "root":
                file = _root_file(path, stack)
            elif kind == "text":
                table = TextTable(path)
                file = File(path, [""], lambda name: table, None)
            else:
                stream = stack.enter_context(path.open()) if isinstance(path, Address) else path
                file = (_hdf5_file if kind == "hdf5" else _parquet_file)(path, stream, stack)
        yield file


def read_head(path: Place, size: int = 4096) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size) or b""
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the name.") from error


def container_of(head: bytes) -> str | None:
    return next((kind for kind, magic in _MAGIC.items() if head.startswith(magic)), None)


def _root_file(path: Place, stack: ExitStack) -> File:
    import uproot

    from cpt_tf.io.containers.remote_root import RemoteSource

    name = path.url if isinstance(path, Address) else path.resolve()
    handler = RemoteSource if isinstance(path, Address) else uproot.MultithreadedFileSource
    # A file may have hundreds of trees, which a cache would keep in memory.
    handle = stack.enter_context(uproot.open({name: None}, object_cache=None, handler=handler))
    classes = handle.classnames(cycle=False)
    trees = [name for name, cls in classes.items() if cls.endswith(("TTree", "RNTuple"))]
    stamp = str(handle[STAMP]) if STAMP in classes else None
    return File(path, trees, lambda name: _root_table(name, handle[name]), stamp)


def _hdf5_file(path: Place, stream: Any, stack: ExitStack) -> File:
    import h5py

    handle = stack.enter_context(h5py.File(stream, "r"))
    group = handle["events"] if isinstance(handle.get("events"), h5py.Group) else handle
    return File(path, [""], lambda name: Hdf5Table(name, group), handle.attrs.get(STAMP))


def _parquet_file(path: Place, stream: Any, stack: ExitStack) -> File:
    parquet = require("pyarrow.parquet", "parquet")
    handle = stack.enter_context(parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False))
    stamp = (handle.schema_arrow.metadata or {}).get(STAMP.encode())
    return File(path, [""], lambda name: ParquetTable(handle), stamp)


def _root_table(name: str, stored: Any) -> Table:
    return TreeTable(name, stored) if hasattr(stored, "branches") else RNTupleTable(name, stored)


@contextmanager
def _opening(path: Place | str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each format's library has its own many errors
        raise InputError(
            f"{path} cannot be opened ({first_line(error)}). It may be damaged or cut short: "
            "copy it again."
        ) from error


def _sniff(path: Place) -> str:
    if not (head := read_head(path)):
        raise InputError(f"{path} is empty. Write or copy it again.")
    if kind := container_of(head):
        return kind
    if str(path).lower().endswith(SUFFIXES):
        return "text"
    with suppress(OSError, EOFError), path.open("rb") as file, gzip.open(file) as packed:
        head = packed.read(4096)
    if b"LesHouchesEvents" in head or b"HepMC" in head:
        raise InputError(
            f"{path} is an LHE or HepMC file, which has particles but no jets yet. Make objects "
            f"from it first: cpt-tf simulate {path} --output events.root"
        )
    raise InputError(
        f"{path} is not a ROOT, HDF5 or Parquet file. Give one of those, a table in a .csv, or a "
        ".txt that lists them."
    )
