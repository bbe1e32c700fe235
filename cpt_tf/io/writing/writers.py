"""Write columns, chunk by chunk, to ROOT, HDF5 or Parquet."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import awkward as ak
import numpy as np

from cpt_tf.events.container import Events
from cpt_tf.io.writing.sink import Sink
from cpt_tf.support.atomic import PathLike, atomic_output, check_output
from cpt_tf.support.errors import InputError, require
from cpt_tf.support.interruptions import uninterrupted

if TYPE_CHECKING:
    import h5py

FORMAT_VERSION = 1
# The name under which a file keeps the JSON that says what it holds and how it was made.
STAMP = "cpt_tf"
# Events in a ROOT basket or a Parquet row group. A reader must unpack a whole one for any event.
BLOCK = 20_000
# Some events' values, by column.
Chunk = Mapping[str, np.ndarray | ak.Array]
# Each chunk comes with the name of its table.
NamedChunks = Iterator[tuple[str, Chunk]]


def write_events(events: Events, path: PathLike, *, overwrite: bool = False) -> None:
    """Write events in the plain layout.

    The extension chooses the format: `.root`, `.h5` or `.parquet`. The events' `flips_with` is kept
    in the file's JSON, which is called `cpt_tf`.
    """
    metadata = {"flips_with": dict(events.flips_with)} if events.flips_with else {}
    write_table(path, "events", [events.to_arrays()], metadata=metadata, overwrite=overwrite)


def check_table_output(path: PathLike, overwrite: bool) -> None:
    """Refuse an output that could not be written, before any work is done."""
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"{path}: the extension names no format. Use .root, .h5 or .parquet.")
    if _WRITERS[suffix] is _write_parquet:
        require("pyarrow", "parquet")
    check_output(path, overwrite, is_folder=False)


def write_table(
    path: PathLike,
    name: str,
    chunks: Iterable[Chunk],
    *,
    metadata: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write at least one chunk of like columns, as the tree `name` if the file is ROOT."""
    named = ((name, chunk) for chunk in chunks)
    write_tables(path, name, named, metadata=metadata, overwrite=overwrite)


def write_tables(
    path: PathLike,
    name: str,
    chunks: Iterable[tuple[str, Chunk]],
    *,
    metadata: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write the chunks of the table `name`, and of others: as trees in ROOT, or groups in HDF5."""
    check_table_output(path, overwrite)
    stamp = json.dumps({"format_version": FORMAT_VERSION, "content": name, **(metadata or {})})
    with atomic_output(path, overwrite) as draft:
        write = _WRITERS[draft.suffix.lower()]
        write(draft, name, iter(chunks), stamp)


def _write_root(path: Path, name: str, chunks: NamedChunks, stamp: str) -> None:
    import uproot

    # An open file, because uproot would read a colon in the name as an object's path.
    # Zstandard is four times as quick as zlib, for the same size. ROOT reads it from 6.20 on.
    with path.open("w+b") as sink, uproot.recreate(sink, compression=uproot.ZSTD(1)) as file:
        file[STAMP] = stamp
        trees = {}
        for table, chunk in chunks:
            branches = {key: ak.Array(column) for key, column in chunk.items()}
            if table not in trees:
                # A TTree, not an RNTuple: every ROOT version can make it a friend.
                types = {key: column.type.content for key, column in branches.items()}
                trees[table] = file.mktree(
                    table, types, counter_name=lambda counted: f"n_{counted}"
                )
            events = max(map(len, branches.values()), default=0)
            for start in range(0, events, BLOCK):
                block = slice(start, start + BLOCK)
                trees[table].extend({key: column[block] for key, column in branches.items()})


def _write_hdf5(path: Path, name: str, chunks: NamedChunks, stamp: str) -> None:
    import h5py

    with Sink(path) as sink:
        with uninterrupted():
            file = h5py.File(sink, "w")
            file.attrs[STAMP] = stamp
        try:
            for table, chunk in chunks:
                columns = {key: _hdf5_rows(ak.Array(column)) for key, column in chunk.items()}
                group = "" if table == name else f"{table}/"
                for key, rows in columns.items():
                    with sink.in_use():
                        _append_rows(file, group + key, rows)
        finally:
            with sink.in_use():
                file.close()


def _append_rows(file: h5py.File, key: str, rows: np.ndarray) -> None:
    if key not in file:
        row_shape = rows.shape[1:]
        file.create_dataset(key, (0, *row_shape), rows.dtype, maxshape=(None, *row_shape))
    start = len(file[key])
    file[key].resize(start + len(rows), axis=0)
    if len(rows):
        file[key].write_direct(rows, dest_sel=np.s_[start:])


def _hdf5_rows(column: ak.Array) -> np.ndarray:
    """Regular columns as they are, jagged ones as HDF5's variable-length rows."""
    import h5py

    if not isinstance(column.type.content, ak.types.ListType):
        return np.ascontiguousarray(ak.to_numpy(column))
    values = np.ascontiguousarray(ak.to_numpy(ak.flatten(column)))
    offsets = np.append(0, np.cumsum(ak.to_numpy(ak.num(column))))
    rows = np.empty(len(column), h5py.vlen_dtype(values.dtype))
    for row, (start, stop) in enumerate(pairwise(offsets)):
        rows[row] = values[start:stop]
    return rows


def _write_parquet(path: Path, name: str, chunks: NamedChunks, stamp: str) -> None:
    parquet = require("pyarrow.parquet", "parquet")
    tables = (ak.to_arrow_table(ak.Array(dict(chunk)), extensionarray=False) for _, chunk in chunks)
    first = next(tables)
    with parquet.ParquetWriter(path, first.schema.with_metadata({STAMP: stamp})) as writer:
        writer.write_table(first, row_group_size=BLOCK)
        for table in tables:
            writer.write_table(table, row_group_size=BLOCK)


_WRITERS = {
    ".root": _write_root,
    ".h5": _write_hdf5,
    ".hdf5": _write_hdf5,
    ".parquet": _write_parquet,
}
