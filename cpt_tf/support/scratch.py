"""Hidden folders for drafts. Those that a killed process leaves go with the next one."""

import os
import platform
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cpt_tf.support.interruptions import uninterrupted

PREFIX = ".cpt-tf-"


@contextmanager
def scratch_in(parent: Path) -> Iterator[Path]:
    """Yield a new hidden folder in `parent`, and delete it at the end of the block."""
    with ExitStack() as stack:
        with uninterrupted():
            remove_abandoned(parent)
            folder = Path(tempfile.mkdtemp(prefix=PREFIX, dir=parent))
            # The name says that the lock is held, so it is given only once that is true.
            with suppress(OSError, ImportError):
                stack.enter_context(_locked(folder))
                folder = folder.rename(f"{folder}{_this_machine()}")
            stack.callback(_remove, folder)
        yield folder


def remove_abandoned(parent: Path) -> None:
    """Delete the drafts that no process has locked.

    Only this machine's are touched, since not every shared disk shows a lock to the others.
    """
    for folder in parent.glob(f"{PREFIX}*{_this_machine()}"):
        with suppress(OSError, ImportError), _locked(folder):
            _remove(folder)


def is_vacant(path: Path) -> bool:
    """Whether nothing is there, or a folder with nothing but drafts."""
    if not path.is_dir():
        return not path.exists()
    return all(entry.name.startswith(PREFIX) for entry in path.iterdir())


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Lock a folder, or raise `OSError`. The lock goes when its process ends, however it ends."""
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(handle)


def _remove(folder: Path) -> None:
    with uninterrupted():
        shutil.rmtree(folder, ignore_errors=True)


def _this_machine() -> str:
    return f"@{platform.node()}"
