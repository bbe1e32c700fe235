"""What users are told when their input is wrong or doubtful."""

import difflib
import importlib
import warnings
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the file, the cause and the fix."""


class DataWarning(UserWarning):
    """Input that can be used, but perhaps not as its owner expects."""


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence to append to an error: the nearest known word, or the first few."""
    names = list(known)
    if close := difflib.get_close_matches(word, names, n=1):
        return f"Did you mean '{close[0]}'?"
    return f"There is: {', '.join(names[:12]) or 'nothing'}{', ...' * (len(names) > 12)}."


def first_line(error: BaseException) -> str:
    """Another library's complaint, cut to fit in one of our paragraphs."""
    lines = str(error).strip().splitlines()
    return lines[0][:200].rstrip(".") if lines else type(error).__name__


def require(module: str, extra: str) -> ModuleType:
    """Import a module that an extra brings, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which could not be imported ({first_line(error)}). "
            f'In the cpt-tf folder, run: pip install ".[{extra}]"'
        ) from error
