"""An HDF5 group as a table."""

from collections import Counter
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.io.containers.table import Table, flat_aliases
from cpt_tf.support.errors import InputError


class Hdf5Table(Table):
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
        sizes = Counter(len(item) for item, _ in columns.values())
        size = sizes.most_common(1)[0][0] if sizes else 0
        super().__init__(name, size, columns, flat_aliases(list(columns)))

    def _read(self, column: Any, start: int, stop: int) -> ak.Array:
        item, field = column
        if len(item) != self.size:
            raise InputError(
                f"{item.name[1:]} has {len(item)} rows where other columns have {self.size}. "
                "Each needs one row per event."
            )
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
