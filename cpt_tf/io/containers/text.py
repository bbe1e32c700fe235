"""A CSV file as a table, as pandas and spreadsheets save it: one row for each event."""

import csv
import gzip
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.io.containers.remote import Place
from cpt_tf.io.containers.table import Table
from cpt_tf.support.errors import InputError
from cpt_tf.support.yaml_files import decode_text

SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz")
_DELIMITERS = "\t;,|"
# Rows that decide the delimiter, the header and the decimal mark; and rows converted at once.
_HEAD, _BLOCK = 200, 10_000
_MISSING = ("", "na", "n/a", "#n/a", "<na>", "null", "none")
_WORDS = dict.fromkeys(_MISSING, "nan") | {"true": "1", "false": "0"}
# A number in which this mark cannot be one that groups thousands.
_WITH_DECIMALS = (
    r"(^|[^\d.,])0{0}\d|\d{0}(\d\d?|\d{{4,}})(?![\d.,])|\d{{4}}{0}\d|[.,]\d{{3}}{0}\d+$"
)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}([{0} \u00a0\u202f'’]\d{{3}})+(\D.*)?"
Row = tuple[int, list[str]]


class TextTable(Table):
    """It is held in memory. A column with text in it is refused only if it is read."""

    ignores_case = True

    def __init__(self, path: Place) -> None:
        with path.open("rb") as file:
            data = file.read() or b""
        text = decode_text(gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data)
        delimiter = max(_DELIMITERS, key=lambda one: _width(list(islice(_rows(text, one), _HEAD))))
        head = list(islice(_rows(text, delimiter), _HEAD))
        start, header = _header(head, path)
        self.mark = _decimal_mark(
            [cell for line, row in head if line > start for cell in row], path
        )
        rows = (row for row in _rows(text, delimiter) if row[0] > start)
        columns: dict[str, list[Any]] = {name: [] for name in header if name}
        size = 0
        while block := list(islice(rows, _BLOCK)):
            for line, row in block:
                if len(row) < len(header) or any(map(str.strip, row[len(header) :])):
                    raise InputError(
                        f"{path}, line {line}: it has {len(row)} cells, and the header "
                        f"{len(header)}. Give each event one whole row."
                    )
            for place, name in enumerate(header):
                if name:
                    columns[name].append(self._numbers(name, place, block))
            size += len(block)
        super().__init__("", size, {name: _joined(pieces) for name, pieces in columns.items()})

    def _read(self, column: Any, start: int, stop: int) -> ak.Array:
        if isinstance(column, str):
            raise InputError(column)
        return ak.Array(column[start:stop])

    def _numbers(self, name: str, place: int, block: list[Row]) -> np.ndarray | str:
        """Or what is wrong with them. Event numbers need all 64 bits of an integer."""
        cells = [row[place] for _, row in block]
        for kind in (np.int64, np.float64)[: 2 if self.mark == "." else 1]:
            with suppress(ValueError, OverflowError):
                return np.array(cells, kind)
        values = []
        for (line, _), cell in zip(block, cells, strict=True):
            try:
                values.append(self._number(cell))
            except ValueError:
                return (
                    f"line {line}: {name} holds '{cell[:40]}', which is no number. Give each "
                    "object columns of its own, with one number in each cell."
                )
        return np.array(values, np.float64)

    def _number(self, cell: str) -> float:
        cell = cell.strip().lower().replace("−", "-")
        grouping = "," if self.mark == "." else "."
        if re.fullmatch(_GROUPED.format(grouping), cell):
            cell = re.sub(rf"[{grouping}\s'’]", "", cell)
        if grouping in cell:
            raise ValueError
        return float(_WORDS.get(cell, cell).replace(",", "."))


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Those that are neither empty nor a comment, each with the number of its line."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        is_comment = row and row[0].startswith("#") and row[0].lower() not in (*_MISSING, "#")
        if not is_comment and "".join(row).strip(" \u00a0\x1a"):
            yield reader.line_num, row


def _width(rows: list[Row]) -> int:
    """The most names that a row has. Split at the wrong mark, none has many."""
    return max((sum(map(_is_name, row)) for _, row in rows), default=0)


def _is_name(cell: str) -> bool:
    word = cell.strip().lower()
    return word[:1].isalpha() and word not in (*_WORDS, "nan", "inf")


def _header(head: list[Row], path: Place) -> Row:
    """The first row with the most names, which passes over titles."""
    if (width := _width(head)) < 2:
        raise InputError(f"{path} has no header. Name the columns in its first row, as in jet1_pt.")
    line, row = next(row for row in head if _width([row]) == width)
    names = [cell.strip() for cell in row]
    while not names[-1]:
        names.pop()
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"{path}, line {line}: two columns are called '{twice[0]}'. Rename one.")
    return line, names


def _decimal_mark(cells: list[str], path: Place) -> str:
    numbers = [cell.strip() for cell in cells if re.fullmatch(r"\s*[-+−]?\d[\d.,eE+\s'’-]*", cell)]
    votes = {
        m: sum(bool(re.search(_WITH_DECIMALS.format(f"[{m}]"), n)) for n in numbers) for m in ".,"
    }
    if not any(votes.values()) and (odd := next((n for n in numbers if "," in n), None)):
        raise InputError(
            f"{path}: {odd} may have decimals or thousands. Save it with a decimal point."
        )
    return max(votes, key=votes.__getitem__)


def _joined(pieces: list[Any]) -> np.ndarray | str:
    faults = [piece for piece in pieces if isinstance(piece, str)]
    return faults[0] if faults else np.concatenate(pieces or [np.zeros(0)])
