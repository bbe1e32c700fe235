"""A file for HDF5 to write to. HDF5 crashes the process when it closes a file that has failed."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cpt_tf.support.interruptions import uninterrupted


class Sink(io.FileIO):
    """Keeps in memory what the disk refuses, and raises the error once HDF5 has returned."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._error: OSError | None = None
        self._refused: list[tuple[int, bytes]] = []

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Around calls into HDF5, which an exception from Ctrl-C would break in the same way."""
        with uninterrupted():
            yield
        if self._error is not None:
            raise self._error

    def write(self, data: Any) -> int:
        start, data, done = self.tell(), bytes(data), 0
        try:
            while self._error is None and done < len(data):
                done += super().write(data[done:])
        except OSError as error:
            self._error = error
        if self._error is not None:
            self._refused.append((start, data))
            self.seek(start + len(data))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        if self._error is None:
            return super().readinto(buffer) or 0
        start, size = self.tell(), len(buffer)
        content = bytearray(super().read(size).ljust(size, b"\0"))
        for place, data in self._refused:
            low, high = max(place, start), min(place + len(data), start + size)
            if low < high:
                content[low - start : high - start] = data[low - place : high - place]
        memoryview(buffer).cast("B")[:] = content
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return size or 0
