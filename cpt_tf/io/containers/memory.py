"""Awkward records in memory as a table, such as coffea's NanoEvents."""

from collections.abc import Iterator, Mapping
from typing import Any

import awkward as ak

from cpt_tf.events.given import as_array, named_columns
from cpt_tf.io.containers.table import Table, flat_aliases
from cpt_tf.support.errors import InputError


class MemoryTable(Table[ak.Array]):
    """Only the columns that are read are touched, so a lazy array loads no others."""

    def __init__(self, arrays: Mapping[str, Any] | ak.Array) -> None:
        columns = dict(_leaves(named_columns(arrays), ""))
        sizes = {len(array): name for name, array in columns.items()}
        if len(sizes) > 1:
            lengths = " and ".join(f"{name} has {size:,}" for size, name in sizes.items())
            raise InputError(f"Each array needs one entry for each event, but {lengths}.")
        super().__init__("", max(sizes, default=0), columns, flat_aliases(list(columns)))

    def _read(self, column: ak.Array, start: int, stop: int) -> ak.Array:
        return ak.without_parameters(ak.Array(ak.to_packed(column[start:stop]).layout))


def _leaves(arrays: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, ak.Array]]:
    """Each array that is no record, under a name that joins those of its records with dots."""
    for name, values in arrays.items():
        full_name = f"{prefix}{name}"
        array = as_array(full_name, values)
        if array.fields:
            yield from _leaves(named_columns(array), f"{full_name}.")
        else:
            yield full_name, array
