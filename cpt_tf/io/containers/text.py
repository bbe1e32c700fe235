"""A CSV file as a table, as pandas and spreadsheets save it: one row for each event.

The cells may be parted by commas, semicolons, tabs or `|`, and numbers may have a decimal point or
a decimal comma. A title above the header and lines that start with `#` are skipped. `True` and
`False` are 1 and 0, and an empty cell, `NA` or `#N/A` is NaN.
"""

import csv
import gzip
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.io.containers.remote import PathOrAddress
from cpt_tf.io.containers.table import Table
from cpt_tf.support.errors import InputError
from cpt_tf.support.yaml_files import decode_text

SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz")
_GZIP_MAGIC = b"\x1f\x8b"
_DELIMITERS = "\t;,|"
_FIRST_ROWS = 200  # decide the delimiter, the header and the decimal mark
_ROWS_AT_ONCE = 10_000
_BLANKS = " \u00a0\x1a"  # with the no-break space, and DOS's end of file
_MISSING = ("", "na", "n/a", "#n/a", "<na>", "null", "none")
_WORDS = dict.fromkeys(_MISSING, "nan") | {"true": "1", "false": "0"}
_LIKE_A_NUMBER = re.compile(r"\s*[-+−]?\d[\d.,eE+\s'’-]*")
# A number in which this mark cannot be one that groups thousands.
_WITH_DECIMALS = (
    r"(^|[^\d.,])0{mark}\d|\d{mark}(\d\d?|\d{{4,}})(?![\d.,])|\d{{4}}{mark}\d"
    r"|[.,]\d{{3}}{mark}\d+$"
)
_WITH_THOUSANDS = r"[-+]?[1-9]\d{{0,2}}([{mark} \u00a0\u202f'’]\d{{3}})+(\D.*)?"
# A column's numbers, or the message that says why it has none.
NumbersOrFault = np.ndarray | str


class Row(NamedTuple):
    line: int
    cells: list[str]


class TextTable(Table[NumbersOrFault]):
    """The whole file is held in memory. A column with text in it is refused only if it is read."""

    ignores_case = True

    def __init__(self, path: PathOrAddress) -> None:
        text = _text_of(path)
        delimiter = max(_DELIMITERS, key=lambda mark: _most_names(_first_rows(text, mark)))
        first_rows = _first_rows(text, delimiter)
        header = _header(first_rows, path)
        self.decimal_mark = _decimal_mark([r for r in first_rows if r.line > header.line], path)

        rows = (row for row in _rows(text, delimiter) if row.line > header.line)
        pieces: dict[str, list[NumbersOrFault]] = {name: [] for name in header.cells if name}
        size = 0
        while block := list(islice(rows, _ROWS_AT_ONCE)):
            _check_lengths(block, len(header.cells), path)
            for index, name in enumerate(header.cells):
                if name:
                    pieces[name].append(self._numbers(name, index, block))
            size += len(block)
        super().__init__("", size, {name: _joined(column) for name, column in pieces.items()})

    def _read(self, column: NumbersOrFault, start: int, stop: int) -> ak.Array:
        if isinstance(column, str):
            raise InputError(column)
        return ak.Array(column[start:stop])

    def _numbers(self, name: str, index: int, block: list[Row]) -> NumbersOrFault:
        """Integers are tried first, since event numbers need all of their 64 bits."""
        cells = [row.cells[index] for row in block]
        quick_types = (np.int64, np.float64) if self.decimal_mark == "." else (np.int64,)
        for dtype in quick_types:
            with suppress(ValueError, OverflowError):
                return np.array(cells, dtype)
        values = []
        for row, cell in zip(block, cells, strict=True):
            try:
                values.append(self._number(cell))
            except ValueError:
                return (
                    f"line {row.line}: {name} holds '{cell[:40]}', which is no number. Give each "
                    "object columns of its own, with one number in each cell."
                )
        return np.array(values, np.float64)

    def _number(self, cell: str) -> float:
        cell = cell.strip().lower().replace("−", "-")
        thousands_mark = "," if self.decimal_mark == "." else "."
        if re.fullmatch(_WITH_THOUSANDS.format(mark=thousands_mark), cell):
            cell = re.sub(rf"[{thousands_mark}\s'’]", "", cell)
        if thousands_mark in cell:
            raise ValueError
        return float(_WORDS.get(cell, cell).replace(",", "."))


def _text_of(path: PathOrAddress) -> str:
    with path.open("rb") as file:
        data = file.read() or b""
    return decode_text(gzip.decompress(data) if data.startswith(_GZIP_MAGIC) else data)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are neither empty nor a comment."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if "".join(cells).strip(_BLANKS) and not _starts_a_comment(cells[0]):
            yield Row(reader.line_num, cells)


def _starts_a_comment(cell: str) -> bool:
    """`#N/A` is a missing number, and `#` alone is the heading of the rows' numbers."""
    return cell.startswith("#") and cell.lower() not in (*_MISSING, "#")


def _first_rows(text: str, delimiter: str) -> list[Row]:
    return list(islice(_rows(text, delimiter), _FIRST_ROWS))


def _most_names(rows: list[Row]) -> int:
    """The most names that any row has. If they were split at the wrong mark, none has many."""
    return max(map(_count_names, rows), default=0)


def _count_names(row: Row) -> int:
    words = (cell.strip().lower() for cell in row.cells)
    return sum(word[:1].isalpha() and word not in (*_WORDS, "nan", "inf") for word in words)


def _header(rows: list[Row], path: PathOrAddress) -> Row:
    """The first row with the most names, which passes over titles."""
    if _most_names(rows) < 2:
        raise InputError(f"{path} has no header. Name the columns in its first row, as in jet1_pt.")
    line, cells = max(rows, key=_count_names)
    names = [cell.strip() for cell in cells]
    while not names[-1]:
        names.pop()
    twice = [name for name, count in Counter(names).items() if name and count > 1]
    if twice:
        raise InputError(f"{path}, line {line}: two columns are called '{twice[0]}'. Rename one.")
    return Row(line, names)


def _check_lengths(rows: list[Row], length: int, path: PathOrAddress) -> None:
    for line, cells in rows:
        if len(cells) < length or any(cell.strip() for cell in cells[length:]):
            raise InputError(
                f"{path}, line {line}: it has {len(cells)} cells, and the header {length}. Give "
                "each event one whole row."
            )


def _decimal_mark(rows: list[Row], path: PathOrAddress) -> str:
    """The mark that more of the numbers can only have as a decimal one. By default, the point."""
    numbers = [cell.strip() for row in rows for cell in row.cells if _LIKE_A_NUMBER.fullmatch(cell)]

    def votes_for(mark: str) -> int:
        pattern = re.compile(_WITH_DECIMALS.format(mark=re.escape(mark)))
        return sum(pattern.search(number) is not None for number in numbers)

    points = votes_for(".")
    commas = votes_for(",")
    with_comma = [number for number in numbers if "," in number]
    if with_comma and not points and not commas:
        raise InputError(
            f"{path}: {with_comma[0]} may have decimals or thousands. Save it with a decimal point."
        )
    return "," if commas > points else "."


def _joined(pieces: list[NumbersOrFault]) -> NumbersOrFault:
    for piece in pieces:
        if isinstance(piece, str):
            return piece
    return np.concatenate(pieces) if pieces else np.zeros(0)
