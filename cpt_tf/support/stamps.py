"""The small JSON files by which a folder says what it holds, and what that was made from."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cpt_tf.support.atomic import write_text
from cpt_tf.support.errors import InputError, first_line
from cpt_tf.support.schema import check_version


def read_stamp(path: Path, newest: int) -> dict[str, Any]:
    """Read a stamp, and refuse it if its format version is above `newest`."""
    try:
        stamp = dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{path} cannot be read ({first_line(error)}). Restore it, or choose another folder."
        ) from error
    check_version(path, stamp.get("format_version"), newest)
    return stamp


def write_stamp(path: Path, stamp: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(stamp, indent=2) + "\n")


def as_stored(stamp: Mapping[str, Any]) -> dict[str, Any]:
    """Return what `read_stamp` would give back, with lists for tuples."""
    return dict(json.loads(json.dumps(stamp)))


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file's contents."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the name.") from error
