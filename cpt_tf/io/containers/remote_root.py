"""What uproot needs to read a remote file, with all of a branch's baskets asked for at once."""

from queue import Queue
from typing import Any

from uproot.source.chunk import Chunk, Source
from uproot.source.futures import TrivialFuture

from cpt_tf.io.containers.remote import Address


class RemoteSource(Source):
    def __init__(self, file_path: str, **options: Any) -> None:
        super().__init__()
        self.remote = Address(file_path).open()
        self._file_path = self.remote.name
        self._num_bytes = self.remote.size

    def __enter__(self) -> "RemoteSource":
        return self

    def __exit__(self, *exception: object) -> None:
        self.remote.close()

    @property
    def closed(self) -> bool:
        return self.remote.closed

    def chunk(self, start: int, stop: int) -> Chunk:
        [chunk] = self.chunks([(start, stop)], Queue())
        return chunk

    def chunks(self, ranges: list[tuple[int, int]], notifications: Queue) -> list[Chunk]:
        chunks = []
        for (start, stop), data in zip(ranges, self.remote.fetch(ranges), strict=True):
            chunk = Chunk(self, start, stop, TrivialFuture(data))
            chunks.append(chunk)
            notifications.put(chunk)
        return chunks
