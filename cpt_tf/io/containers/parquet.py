"""A Parquet file as a table."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import awkward as ak

from cpt_tf.io.containers.table import Table, flat_aliases

if TYPE_CHECKING:
    import pyarrow
    import pyarrow.parquet

BATCH_ROWS = 8192
# The names that lead to a column through nested records, such as ("Jet", "pt").
FieldPath = tuple[str, ...]


class _Cursor(NamedTuple):
    """How far a column has been read."""

    row: int  # the first that has not been asked for yet
    read_ahead: ak.Array  # from that row on
    batches: Iterator[pyarrow.RecordBatch]  # those that follow


class ParquetTable(Table[FieldPath]):
    """Parquet can only be read forwards, so each column keeps its position between reads."""

    def __init__(self, file: pyarrow.parquet.ParquetFile) -> None:
        self.file = file
        self._no_rows = ak.from_arrow(file.read_row_groups([]))
        self._cursors: dict[FieldPath, _Cursor] = {}
        columns = {".".join(path): path for path in _field_paths(self._no_rows)}
        super().__init__("", file.metadata.num_rows, columns, flat_aliases(list(columns)))

    def _read(self, column: FieldPath, start: int, stop: int) -> ak.Array:
        cursor = self._cursors.get(column)
        if cursor is None or cursor.row > start:
            cursor = self._rewound(column)
        pieces = [cursor.read_ahead]
        end = cursor.row + len(cursor.read_ahead)
        while end < stop:
            pieces.append(ak.from_arrow(next(cursor.batches))[column])
            end += len(pieces[-1])
        rows = ak.concatenate([piece for piece in pieces if len(piece)] or pieces)
        # A copy, which does not keep the rows before it in memory.
        read_ahead = ak.copy(ak.to_packed(rows[stop - cursor.row :]))
        self._cursors[column] = _Cursor(stop, read_ahead, cursor.batches)
        return rows[start - cursor.row : stop - cursor.row]

    def _rewound(self, column: FieldPath) -> _Cursor:
        outermost = column[0]
        batches = self.file.iter_batches(BATCH_ROWS, columns=[outermost], use_threads=False)
        return _Cursor(0, self._no_rows[column], batches)


def _field_paths(array: ak.Array) -> list[FieldPath]:
    paths: list[FieldPath] = []
    for field in array.fields:
        if array[field].fields:
            paths += [(field, *inner) for inner in _field_paths(array[field])]
        else:
            paths.append((field,))
    return paths
