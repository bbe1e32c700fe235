"""A file for HDF5 to write to. HDF5 crashes the process when it closes a file that has failed."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from cpt_tf.support.interruptions import uninterrupted

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer


class Sink(io.FileIO):
    """Keeps in memory what the disk refuses, and raises the error once HDF5 has returned."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._error: OSError | None = None
        self._refused: list[tuple[int, bytes]] = []  # each with its offset in the file

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Around calls into HDF5, which an exception from Ctrl-C would break in the same way."""
        with uninterrupted():
            yield
        if self._error is not None:
            raise self._error

    def write(self, buffer: ReadableBuffer) -> int:
        start = self.tell()
        data = bytes(buffer)
        written = 0
        try:
            while self._error is None and written < len(data):
                written += super().write(data[written:])
        except OSError as error:
            self._error = error
        if self._error is not None:
            self._refused.append((start, data))
            self.seek(start + len(data))
        return len(data)

    def readinto(self, buffer: WriteableBuffer) -> int:
        """Read as if the disk had taken everything."""
        if self._error is None:
            return super().readinto(buffer) or 0
        view = memoryview(buffer).cast("B")
        start = self.tell()
        size = len(view)
        view[:] = super().read(size).ljust(size, b"\0")
        for offset, data in self._refused:
            low = max(offset, start)
            high = min(offset + len(data), start + size)
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return size or 0
