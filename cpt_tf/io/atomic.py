"""Outputs appear whole or not at all, and replace nothing unasked."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cpt_tf.errors import InputError

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, overwrite: bool) -> None:
    """Fail now, not after the work, if `path` cannot or may not be written."""
    path = Path(path)
    is_empty_folder = path.is_dir() and not any(path.iterdir())
    if path.exists() and not overwrite and not is_empty_folder:
        raise InputError(f"{path} already exists. Choose another name, or pass --overwrite.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise _unwritable(path, error) from error


@contextmanager
def atomic_output(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path for a file or folder that becomes `path` on success.

    Overwriting a folder replaces the entries written anew and keeps all others.
    """
    path = Path(path)
    check_output(path, overwrite)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".cpt-tf-") as folder:
        draft = Path(folder) / (path.name or "output")
        try:
            yield draft
            if draft.is_dir() and path.is_dir():
                for entry in draft.iterdir():
                    if entry.is_dir():
                        shutil.rmtree(path / entry.name, ignore_errors=True)
                    entry.replace(path / entry.name)
            else:
                draft.replace(path)
        except OSError as error:
            raise _unwritable(path, error) from error


def write_text(path: PathLike, text: str) -> None:
    """Replace one of our own small files."""
    with atomic_output(path, overwrite=True) as draft:
        draft.write_text(text, encoding="utf-8")


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path} cannot be written ({error.strerror or error}). "
        "Choose a place that has room and that you may write to."
    )
