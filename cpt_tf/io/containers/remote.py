"""Files on an XRootD or HTTP server, of which only the bytes that are asked for are fetched.

A request that fails or times out is tried again after each of `PAUSES`. A file that is missing or
forbidden is reported at once.
"""

from __future__ import annotations

import ctypes
import io
import re
import ssl
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, TypeVar

from cpt_tf.support.errors import InputError, first_line, require

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer
    from fsspec import AbstractFileSystem

PAUSES = (1, 3, 9)  # seconds before each retry
TIMEOUT = 60  # seconds for the answer to a request
PARALLEL_REQUESTS = 8
# HDF5 makes many small reads, each of which would otherwise be a request.
BLOCK_BYTES = 1 << 15
KEPT_BLOCKS = 512
# XRootD's codes for a request that is not allowed, a file that is not there, and a folder.
_XROOTD_REFUSALS = re.compile(r"\[(3010|3011|3016)\]|Auth failed")
_WORTH_A_RETRY = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_WITH_TREE = re.compile(r"(?P<file>[^?]*/[^?]*\.root[.\d]*):(?P<tree>[\w./-]+)(?P<query>\?.*)?")
Result = TypeVar("Result")


class RemoteError(InputError):
    """A server did not give what was asked of it. The message has the address."""


@dataclass(frozen=True)
class Address:
    """A remote file, with those methods of `Path` that reading needs."""

    url: str

    def __str__(self) -> str:
        """Without the password or token that it may hold."""
        without_query, _, _ = self.url.partition("?")
        return re.sub(r"(?<=://)[^/]*@", "", without_query)

    @property
    def stem(self) -> str:
        return PurePosixPath(str(self)).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(str(self)).suffix

    def resolve(self) -> Address:
        return self

    absolute = resolve

    def open(self, mode: str = "rb") -> RemoteFile:
        return RemoteFile(self)


# Where a file is: on a disk, or on a server.
PathOrAddress = Path | Address


def is_address(name: str) -> bool:
    return re.match(r"[A-Za-z]\w+://", name) is not None


def expand_address(name: str) -> tuple[list[Address], str | None]:
    """The files, of which XRootD can list those that match a `*`, and any tree's name."""
    tree = None
    parts = _WITH_TREE.fullmatch(name)
    if parts:
        name = parts["file"] + (parts["query"] or "")
        tree = parts["tree"]
    address = Address(name)
    if not name.startswith(("root://", "https://", "http://")):
        raise InputError(f"{address} cannot be read. Give a root://, https:// or http:// address.")
    if "*" not in str(address):
        return [address], tree
    if not name.startswith("root://"):
        raise InputError(f"{address}: HTTP cannot list files. Name each, or list them in a .txt.")
    base, mark, query = name.partition("?")
    server = _Server(Address(base))
    paths = server.ask(lambda: server.files.glob(server.path))
    urls = (server.files.unstrip_protocol(path) for path in sorted(paths))
    return [Address(url + mark + query) for url in urls], tree


class RemoteFile(io.RawIOBase):
    """A remote file that can be read like a local one.

    Attributes:
        version: changes when the file does, as far as its server tells.
    """

    def __init__(self, address: Address) -> None:
        self.name = str(address)
        self.position = 0
        self.blocks: dict[int, bytes] = {}
        self.server = _Server(address)
        facts = self.server.ask(lambda: self.server.files.info(self.server.path))
        if facts["size"] is None or facts["type"] != "file":
            raise RemoteError(f"{address} is not a file of known size. Give a file's own address.")
        self.size: int = facts["size"]
        self.version = [facts.get(key) for key in ("size", "mtime", "ETag", "Last-Modified")]

    def close(self) -> None:
        if not self.closed and hasattr(self, "server"):
            self.server.release()
        super().close()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self.position, io.SEEK_END: self.size}
        self.position = origins[whence] + offset
        return self.position

    def readinto(self, buffer: WriteableBuffer) -> int:
        view = memoryview(buffer).cast("B")
        start = self.position
        stop = start + len(view)
        if len(view) > BLOCK_BYTES:
            [data] = self.fetch([(start, stop)])
        else:
            data = self._from_blocks(start, stop)
        view[: len(data)] = data
        self.position += len(data)
        return len(data)

    def fetch(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        """The bytes from each start to its stop, or to the end of the file."""
        ranges = [(int(start), int(min(stop, self.size))) for start, stop in ranges]
        wanted = [(start, stop) for start, stop in ranges if start < stop]
        pieces = iter(self.server.ask(lambda: self._fetch_once(wanted)) if wanted else [])
        return [next(pieces) if start < stop else b"" for start, stop in ranges]

    def _from_blocks(self, start: int, stop: int) -> bytes:
        first, offset = divmod(start, BLOCK_BYTES)
        last = (stop - 1) // BLOCK_BYTES
        data = b"".join(self._block(number) for number in range(first, last + 1))
        return data[offset : offset + stop - start]

    def _block(self, number: int) -> bytes:
        if number not in self.blocks:
            if len(self.blocks) == KEPT_BLOCKS:
                oldest = next(iter(self.blocks))
                del self.blocks[oldest]
            start = number * BLOCK_BYTES
            [self.blocks[number]] = self.fetch([(start, start + BLOCK_BYTES)])
        return self.blocks[number]

    def _fetch_once(self, ranges: list[tuple[int, int]]) -> list[bytes]:
        starts = [start for start, _ in ranges]
        stops = [stop for _, stop in ranges]
        paths = [self.server.path] * len(ranges)
        pieces = self.server.files.cat_ranges(paths, starts, stops, batch_size=PARALLEL_REQUESTS)
        for piece, (start, stop) in zip(pieces, ranges, strict=True):
            if isinstance(piece, BaseException):
                raise piece
            if len(piece) > stop - start:
                raise RemoteError(
                    f"{self.name} is on a server that sends only whole files. Download it first."
                )
            if len(piece) < stop - start:
                raise OSError("the answer was cut short")
        return list(pieces)


class _Server:
    """fsspec's file system for an address, with retries."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self.failure: str | None = None
        self.is_xrootd = address.url.startswith("root://")
        self.files, self.path = _xrootd(address) if self.is_xrootd else _http(address)

    def ask(self, request: Callable[[], Result]) -> Result:
        """Make a request, and repeat it after each pause if the connection fails."""
        # A failure is final, since a format's library may swallow it and ask for something else.
        pauses = iter(PAUSES)
        while self.failure is None:
            try:
                return request()
            except RemoteError as error:
                self.failure = str(error)
            except Exception as error:  # each protocol's library has its own many errors
                # Its frames would keep HDF5's objects alive, which then crash Python's exit.
                error.__traceback__ = None
                self.release()
                self._recover(error, next(pauses, None))
        raise RemoteError(self.failure)

    def release(self) -> None:
        """Close XRootD's handle. A broken one would be used again, and complain at exit."""
        if self.is_xrootd:
            with suppress(OSError):
                self.files.invalidate_cache(self.path)

    def _recover(self, error: BaseException, pause: float | None) -> None:
        """Wait for the next try, or set `failure` if there is to be none."""
        if isinstance(error, FileNotFoundError):  # fsspec's word for any failure to find the size
            error = error.__cause__ or error
        status = _http_status(error)
        # The text of an error with a status repeats any token.
        cause = f"HTTP status {status}" if status else first_line(error)
        cause = cause.replace(self.address.url, str(self.address))
        if _is_refusal(error) or _XROOTD_REFUSALS.search(cause):
            self.failure = (
                f"{self.address} cannot be read ({cause}). Check the address, and the "
                "certificates or token that its server needs."
            )
        elif pause is None:
            self.failure = (
                f"{self.address} cannot be read: the connection failed, and so did {len(PAUSES)} "
                f"retries ({cause}). Try again later, or copy the file."
            )
        else:
            time.sleep(pause)


def _http_status(error: BaseException) -> int | None:
    status = getattr(error, "status", None)
    if not status and isinstance(error, FileNotFoundError):
        return HTTPStatus.NOT_FOUND.value
    return status


def _is_refusal(error: BaseException) -> bool:
    """Whether asking again would only get the same answer."""
    if isinstance(error, ssl.SSLCertVerificationError | ValueError):
        return True
    status = _http_status(error)
    if status is None:
        return False
    return status < HTTPStatus.INTERNAL_SERVER_ERROR and status not in _WORTH_A_RETRY


def _xrootd(address: Address) -> tuple[AbstractFileSystem, str]:
    if "XRootD.client" not in sys.modules and _boringssl_hides_openssl():
        raise RemoteError(
            f"{address} cannot be read: XRootD crashes beside the BoringSSL that TensorFlow 2.20 "
            'and 2.21 load. For another release, run in the cpt-tf folder: pip install ".[xrootd]"'
        )
    client = require("XRootD.client", "xrootd")
    system = require("fsspec_xrootd", "xrootd").XRootDFileSystem
    # By default it tries for ten minutes, and then shuns the server for thirty. The user's XRD_
    # variables still come first.
    client.EnvPutInt("ConnectionRetry", 1)
    client.EnvPutInt("StreamErrorWindow", 0)
    url = client.URL(address.url)
    if not url.is_valid():
        raise RemoteError(f"{address} is no address. Write it as root://host//path/file.root")
    return system(url.hostid, timeout=TIMEOUT, use_listings_cache=False), url.path_with_params


def _boringssl_hides_openssl() -> bool:
    """Whether a library that is loaded from now on would call it in OpenSSL's place."""
    return sys.platform == "linux" and hasattr(ctypes.CDLL(None), "BORINGSSL_self_test")


def _http(address: Address) -> tuple[AbstractFileSystem, str]:
    from aiohttp import ClientTimeout
    from fsspec.implementations.http import HTTPFileSystem

    timeout = ClientTimeout(sock_connect=TIMEOUT, sock_read=TIMEOUT)
    # A signed address must be sent letter for letter.
    is_encoded = "%" in address.url
    options = {"timeout": timeout, "trust_env": True}
    return HTTPFileSystem(client_kwargs=options, encoded=is_encoded), address.url
