"""Files on an XRootD or HTTP server, of which only the bytes that are asked for are fetched."""

import ctypes
import io
import re
import ssl
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from cpt_tf.support.errors import InputError, first_line, require

# Seconds: before each retry, and for the answer to a request.
PAUSES, TIMEOUT = (1, 3, 9), 60
PARALLEL_REQUESTS = 8
# HDF5 makes many small reads, each of which would otherwise be a request.
BLOCK, KEPT_BLOCKS = 1 << 15, 512
# XRootD's codes for a request that is not allowed, a file that is not there, and a folder.
_XROOTD_REFUSALS = re.compile(r"\[(3010|3011|3016)\]|Auth failed")
_WITH_TREE = re.compile(r"([^?]*/[^?]*\.root[.\d]*):([\w./-]+)(\?.*)?")
Result = TypeVar("Result")


class RemoteError(InputError):
    """A server did not give what was asked of it. The message has the address."""


@dataclass(frozen=True)
class Address:
    """A remote file, with those methods of `Path` that reading needs."""

    url: str

    def __str__(self) -> str:
        """Without the password or token that it may hold."""
        return re.sub(r"(?<=://)[^/]*@", "", self.url.partition("?")[0])

    @property
    def stem(self) -> str:
        return PurePosixPath(str(self)).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(str(self)).suffix

    def resolve(self) -> "Address":
        return self

    absolute = resolve

    def open(self, mode: str = "rb") -> "RemoteFile":
        return RemoteFile(self)


Place = Path | Address


def is_address(name: str) -> bool:
    return re.match(r"[A-Za-z]\w+://", name) is not None


def expand_address(name: str) -> tuple[list[Address], str | None]:
    """The files, of which XRootD can list those that match a `*`, and any tree's name."""
    tree = None
    if split := _WITH_TREE.fullmatch(name):
        name, tree = split[1] + (split[3] or ""), split[2]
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
    return [Address(server.files.unstrip_protocol(p) + mark + query) for p in sorted(paths)], tree


class RemoteFile(io.RawIOBase):
    """`version` changes with the file, as far as its server tells."""

    def __init__(self, address: Address) -> None:
        self.name, self.position = str(address), 0
        self.blocks: dict[int, bytes] = {}
        self.server = server = _Server(address)
        facts = server.ask(lambda: server.files.info(server.path))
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
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start, stop = self.position, self.position + len(view)
        if len(view) > BLOCK:
            [data] = self.fetch([(start, stop)])
        else:
            blocks = map(self._block, range(start // BLOCK, (stop - 1) // BLOCK + 1))
            data = b"".join(blocks)[start % BLOCK :][: len(view)]
        view[: len(data)] = data
        self.position += len(data)
        return len(data)

    def fetch(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        """The bytes from each start to its stop, or to the end of the file."""
        ranges = [(int(start), int(min(stop, self.size))) for start, stop in ranges]
        wanted = [(start, stop) for start, stop in ranges if start < stop]
        pieces = iter(self.server.ask(lambda: self._fetch_once(wanted)) if wanted else [])
        return [next(pieces) if start < stop else b"" for start, stop in ranges]

    def _block(self, number: int) -> bytes:
        if number not in self.blocks:
            if len(self.blocks) == KEPT_BLOCKS:
                del self.blocks[next(iter(self.blocks))]
            [self.blocks[number]] = self.fetch([(number * BLOCK, (number + 1) * BLOCK)])
        return self.blocks[number]

    def _fetch_once(self, ranges: list[tuple[int, int]]) -> list[bytes]:
        starts, stops = map(list, zip(*ranges, strict=True))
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
        self.files, self.path = (_xrootd if self.is_xrootd else _http)(address)

    def ask(self, request: Callable[[], Result]) -> Result:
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
        if isinstance(error, FileNotFoundError):  # fsspec's word for any failure to find the size
            error = error.__cause__ or error
        status, cause = getattr(error, "status", None), first_line(error)
        if status or isinstance(error, FileNotFoundError):  # their texts repeat any token
            status = status or 404
            cause = f"HTTP status {status}"
        cause = cause.replace(self.address.url, str(self.address))
        is_refused = status is not None and status < 500 and status not in (408, 429)
        is_refused |= isinstance(error, ssl.SSLCertVerificationError | ValueError)
        if is_refused or _XROOTD_REFUSALS.search(cause):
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


def _xrootd(address: Address) -> tuple[Any, str]:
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
    if not (url := client.URL(address.url)).is_valid():
        raise RemoteError(f"{address} is no address. Write it as root://host//path/file.root")
    return system(url.hostid, timeout=TIMEOUT, use_listings_cache=False), url.path_with_params


def _boringssl_hides_openssl() -> bool:
    """Whether a library that is loaded from now on would call it in OpenSSL's place."""
    return sys.platform == "linux" and hasattr(ctypes.CDLL(None), "BORINGSSL_self_test")


def _http(address: Address) -> tuple[Any, str]:
    from aiohttp import ClientTimeout
    from fsspec.implementations.http import HTTPFileSystem

    timeout = ClientTimeout(sock_connect=TIMEOUT, sock_read=TIMEOUT)
    # A signed address must be sent letter for letter.
    is_encoded = "%" in address.url
    options = {"timeout": timeout, "trust_env": True}
    return HTTPFileSystem(client_kwargs=options, encoded=is_encoded), address.url
