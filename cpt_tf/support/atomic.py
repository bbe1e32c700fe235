"""Outputs appear whole or not at all, and replace nothing unasked."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from cpt_tf.support.errors import InputError, first_line
from cpt_tf.support.interruptions import uninterrupted
from cpt_tf.support.scratch import is_vacant, scratch_in

PathLike = str | os.PathLike[str]
# Where a run or a search grows while the one that it will replace stays usable.
REPLACEMENT = "replacement.parts"


class Contents(NamedTuple):
    """What a command keeps in its folder.

    Attributes:
        stamp: the name of the file that marks the folder as the command's.
        others: regular expressions for the names of its other entries.
    """

    stamp: str
    others: Sequence[str]

    def found_in(self, folder: Path) -> list[Path]:
        """List those entries. In a folder without the stamp, like names are the user's."""
        if not (folder / self.stamp).exists():
            return []
        pattern = "|".join([re.escape(self.stamp), *self.others])
        return [entry for entry in folder.iterdir() if re.fullmatch(pattern, entry.name)]


def check_output(path: PathLike, overwrite: bool, is_folder: bool | None = None) -> None:
    """Fail now, not after the work, if `path` cannot or may not be written."""
    path = Path(path)
    with writing(path):
        if not overwrite and not is_vacant(path):
            raise InputError(f"{path} already exists. Choose another name, or pass --overwrite.")
        if path.exists() and is_folder not in (None, path.is_dir()):
            found = "file" if is_folder else "folder"
            needed = "folder" if is_folder else "file"
            raise InputError(f"{path} is a {found}, and the output is a {needed}. Rename either.")
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=_home(path)).close()


@contextmanager
def atomic_output(
    path: PathLike, overwrite: bool = False, contents: Contents | None = None
) -> Iterator[Path]:
    """Yield a temporary path for a file or folder that becomes `path` on success.

    Overwriting a folder replaces the entries written anew, drops the rest of its former
    `contents`, and keeps all others.
    """
    path = Path(path)
    check_output(path, overwrite)
    with scratch_for(path) as scratch:
        draft = scratch / (path.name or "output")
        yield draft
        check_output(path, overwrite)  # it may have appeared meanwhile
        publish(draft, path, contents)


@contextmanager
def scratch_for(path: Path) -> Iterator[Path]:
    """Yield a temporary folder on the disk of the output `path`."""
    with writing(path), scratch_in(_home(path)) as folder:
        yield folder


def publish(draft: Path, path: Path, contents: Contents | None = None) -> None:
    """Move a whole draft into place. A folder's entries join those of a folder that is there."""
    with uninterrupted():
        if draft.is_dir() and path.is_dir():
            _replace_entries(draft, path, contents)
        else:
            draft.replace(path)


def _replace_entries(draft: Path, folder: Path, contents: Contents | None) -> None:
    new = list(draft.iterdir())
    old = {folder / entry.name for entry in new if os.path.lexists(folder / entry.name)}
    stamp = None
    if contents is not None:
        old.update(contents.found_in(folder))
        stamp = contents.stamp
    # The stamp leaves first and comes last, so not even kill -9 leaves a mixture with one.
    leaving = sorted(old, key=lambda entry: entry.name != stamp)
    arriving = sorted(new, key=lambda entry: entry.name == stamp)
    aside = Path(tempfile.mkdtemp(dir=draft.parent))
    moves = [(entry, aside / entry.name) for entry in leaving]
    moves += [(entry, folder / entry.name) for entry in arriving]
    _move_all(moves)


def adopt_replacement(folder: Path, contents: Contents) -> None:
    """Put a finished replacement in the place of the folder's former contents."""
    # A copy, so that the replacement stays whole for as long as the folder is not.
    with uninterrupted():
        with atomic_output(folder, overwrite=True, contents=contents) as draft:
            shutil.copytree(folder / REPLACEMENT, draft, ignore=shutil.ignore_patterns(".*"))
        discard(folder / REPLACEMENT)


def discard(folder: Path) -> None:
    """Delete one of our own folders, so that no part of it is left to be taken for the whole."""
    with uninterrupted(), writing(folder), scratch_in(folder.parent) as scratch:
        folder.rename(scratch / folder.name)


def write_text(path: PathLike, text: str) -> None:
    """Replace one of our own small files."""
    with atomic_output(path, overwrite=True) as draft:
        draft.write_text(text, encoding="utf-8")


@contextmanager
def writing(path: Path, *others: type[Exception]) -> Iterator[None]:
    """Explain a failure to write. `others` are what a library raises instead of `OSError`."""
    failures: tuple[type[Exception], ...] = (OSError, *others)
    try:
        yield
    except failures as error:
        cause = getattr(error, "strerror", None) or first_line(error)
        raise InputError(
            f"{path} cannot be written ({cause}). "
            "Choose a place that has room and that you may write to."
        ) from error


def _home(path: Path) -> Path:
    """Where the drafts go. A folder may be on another disk than its parent, so inside it."""
    return path if path.is_dir() else path.parent


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make all the moves, or, if one fails, undo those before it."""
    for done, (source, target) in enumerate(moves):
        try:
            source.rename(target)
        except OSError:
            for former_path, new_path in reversed(moves[:done]):
                new_path.rename(former_path)
            raise
