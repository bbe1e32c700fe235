"""What users are told when their input is wrong or doubtful."""

import difflib
import importlib
import warnings
from collections.abc import Iterable
from types import ModuleType

# What keeps a message to one paragraph.
MOST_LISTED_NAMES = 12
MOST_QUOTED_CHARACTERS = 200


class InputError(ValueError):
    """Bad input. The message names the file, the cause and the fix."""


class DataWarning(UserWarning):
    """Input that can be used, but perhaps not as its owner expects."""


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence to append to an error, with the nearest known word or the first few."""
    names = list(known)
    close = difflib.get_close_matches(word, names, n=1)
    if close:
        return f"Did you mean '{close[0]}'?"
    listed = ", ".join(names[:MOST_LISTED_NAMES]) or "nothing"
    if len(names) > MOST_LISTED_NAMES:
        listed += ", ..."
    return f"There is: {listed}."


def first_line(error: BaseException) -> str:
    """Return another library's complaint, cut to fit in one of our paragraphs."""
    lines = str(error).strip().splitlines()
    if not lines:
        return type(error).__name__
    return lines[0][:MOST_QUOTED_CHARACTERS].rstrip(".")


def require(module: str, extra: str) -> ModuleType:
    """Import a module that an extra brings, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which could not be imported ({first_line(error)}). "
            f'In the cpt-tf folder, run: pip install ".[{extra}]"'
        ) from error
