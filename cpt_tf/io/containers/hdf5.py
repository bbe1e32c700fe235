"""An HDF5 group as a table."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.io.containers.counters import find_offsets
from cpt_tf.io.containers.table import Table, flat_aliases
from cpt_tf.support.errors import InputError

if TYPE_CHECKING:
    import h5py


class Hdf5Column(NamedTuple):
    """A dataset, or one field of a dataset of records."""

    dataset: h5py.Dataset
    field: str | None = None

    def rows(self, start: int, stop: int) -> ak.Array:
        stored = self.dataset.fields(self.field) if self.field else self.dataset
        rows = stored[start:stop]
        if rows.dtype != object:
            return ak.Array(np.ascontiguousarray(rows, rows.dtype.newbyteorder("=")))
        # Rows of variable length. The empty array gives the type if there are none.
        values = np.concatenate([np.zeros(0, self.dataset.dtype.metadata["vlen"]), *rows])
        return ak.unflatten(values, np.fromiter(map(len, rows), np.int64, len(rows)))


class Hdf5Table(Table[Hdf5Column]):
    """A dataset has one row for each event, or one for each object and a counter beside it."""

    def __init__(self, name: str, group: h5py.Group) -> None:
        columns = _columns(group)
        datasets = [column.dataset for column in columns.values()]
        self.offsets = find_offsets({dataset.name: dataset for dataset in datasets})
        sizes = Counter(self._events_in(dataset) for dataset in datasets)
        commonest_size = max(sizes, key=sizes.__getitem__, default=0)
        super().__init__(name, commonest_size, columns, flat_aliases(list(columns)))

    def _events_in(self, dataset: h5py.Dataset) -> int:
        if dataset.name in self.offsets:
            return len(self.offsets[dataset.name]) - 1
        return len(dataset)

    def _read(self, column: Hdf5Column, start: int, stop: int) -> ak.Array:
        dataset = column.dataset
        if self._events_in(dataset) != self.size:
            raise InputError(
                f"{_path_of(dataset)} has {len(dataset)} rows where other columns have "
                f"{self.size}. Each needs one row per event, or a counter such as njets that adds "
                "up to its rows."
            )
        if dataset.name not in self.offsets:
            return column.rows(start, stop)
        offsets = self.offsets[dataset.name][start : stop + 1]
        return ak.unflatten(column.rows(offsets[0], offsets[-1]), np.diff(offsets))


def _columns(group: h5py.Group) -> dict[str, Hdf5Column]:
    columns = {}

    def visit(path: str, item: h5py.Dataset | h5py.Group) -> None:
        _refuse_pandas(item)
        if not getattr(item, "shape", None):  # a group, or a single number
            return
        name = path.replace("/", ".")
        if not item.dtype.names:
            columns[name] = Hdf5Column(item)
        for field in item.dtype.names or ():
            columns[f"{name}.{field}"] = Hdf5Column(item, field)

    _refuse_pandas(group)
    group.visititems(visit)
    return columns


def _path_of(item: h5py.Dataset | h5py.Group) -> str:
    return item.name.removeprefix("/")


def _refuse_pandas(item: h5py.Dataset | h5py.Group) -> None:
    """The names of its columns may be pickled, and loading a pickle runs code."""
    if "pandas_type" in item.attrs:
        file = item.file.filename
        raise InputError(
            f"{file} is in pandas's own format, which only pandas reads. Convert it: "
            f"pandas.read_hdf({file!r}, {_path_of(item)!r}).to_parquet('events.parquet')"
        )
