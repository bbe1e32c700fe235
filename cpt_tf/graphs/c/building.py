"""Build and load a library, so that a bad compiler can neither end this process nor outlive it."""

import ctypes
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

# Loading may end a process, as a library built with a sanitizer does. So another one tries first.
TRIAL = """
import ctypes, sys
try:
    ctypes.CDLL(sys.argv[1])[sys.argv[2]]
except (OSError, AttributeError) as error:
    sys.exit(str(error))
"""
MESSAGE_LENGTH = 300  # characters of a compiler's complaint


class BuildError(Exception):
    """The message is the compiler's or the loader's."""


def build(command: Sequence[str], source: Path, function: str) -> ctypes.CDLL:
    """Compile a C file, and load the library. The file's folder is scratch space.

    Args:
        command: the compiler and its flags.
        function: the name of a function that the library must have.
    """
    library = str(source.absolute().with_suffix(".so"))
    flags = ["-shared", "-fPIC", "-fvisibility=default"]
    try:
        _run([*command, *flags, str(source.absolute()), "-o", library, "-lm"], source.parent)
        _run([sys.executable, "-I", "-S", "-c", TRIAL, library, function], source.parent)
        return ctypes.CDLL(library)
    except OSError as error:
        raise BuildError(error) from error


def _run(arguments: Sequence[str], scratch: Path) -> None:
    with _process_group() as group:
        done = subprocess.run(
            arguments,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            env=os.environ | {"TMPDIR": str(scratch.absolute())},
            process_group=group,
        )
    if done.returncode:
        lines = done.stderr.strip().splitlines() or [f"exit status {done.returncode}"]
        first_error = next((line for line in lines if "error" in line), lines[0])
        raise BuildError(first_error[:MESSAGE_LENGTH])


@contextmanager
def _process_group() -> Iterator[int]:
    """A process group that is killed when the block ends, or this process, by whatever signal.

    A compiler works in processes of its own, which would outlive it. The group's leader waits for
    the end of a pipe that only this process holds open.
    """
    leader = ["/bin/sh", "-c", "read line; kill -s KILL 0"]
    with subprocess.Popen(leader, stdin=subprocess.PIPE, process_group=0) as process:
        yield process.pid
