"""An HDF5 group as a table."""

from collections import Counter
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.io.containers.counters import find_offsets
from cpt_tf.io.containers.table import Table, flat_aliases
from cpt_tf.support.errors import InputError


class Hdf5Table(Table):
    """A dataset has one row for each event, or one for each object and a counter beside it."""

    def __init__(self, name: str, group: Any) -> None:
        columns: dict[str, Any] = {}

        def visit(path: str, item: Any) -> None:
            _refuse_pandas(item)
            if getattr(item, "shape", None):
                for field in item.dtype.names or [None]:
                    parts = [*path.split("/"), field] if field else path.split("/")
                    columns[".".join(parts)] = (item, field)

        _refuse_pandas(group)
        group.visititems(visit)
        self.offsets = find_offsets({item.name: item for item, _ in columns.values()})
        sizes = Counter(self._events_in(item) for item, _ in columns.values())
        size = sizes.most_common(1)[0][0] if sizes else 0
        super().__init__(name, size, columns, flat_aliases(list(columns)))

    def _events_in(self, item: Any) -> int:
        return len(self.offsets[item.name]) - 1 if item.name in self.offsets else len(item)

    def _read(self, column: Any, start: int, stop: int) -> ak.Array:
        item, field = column
        if self._events_in(item) != self.size:
            raise InputError(
                f"{item.name[1:]} has {len(item)} rows where other columns have {self.size}. "
                "Each needs one row per event, or a counter such as njets that adds up to its rows."
            )
        if item.name not in self.offsets:
            return self._rows(item, field, start, stop)
        offsets = self.offsets[item.name][start : stop + 1]
        return ak.unflatten(self._rows(item, field, offsets[0], offsets[-1]), np.diff(offsets))

    def _rows(self, item: Any, field: str | None, start: int, stop: int) -> ak.Array:
        rows = (item.fields(field) if field else item)[start:stop]
        if rows.dtype != object:
            return ak.Array(np.ascontiguousarray(rows, rows.dtype.newbyteorder("=")))
        values = np.concatenate([np.zeros(0, item.dtype.metadata["vlen"]), *rows])
        return ak.unflatten(values, np.fromiter(map(len, rows), np.int64, len(rows)))


def _refuse_pandas(item: Any) -> None:
    """The names of its columns may be pickled, and loading a pickle runs code."""
    if "pandas_type" in item.attrs:
        file = item.file.filename
        raise InputError(
            f"{file} is in pandas's own format, which only pandas reads. Convert it: "
            f"pandas.read_hdf({file!r}, {item.name[1:]!r}).to_parquet('events.parquet')"
        )
