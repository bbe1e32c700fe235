"""Stored settings, checked against dataclasses and format versions."""

import dataclasses
import datetime
import math
import numbers
import re
import reprlib
import types
import typing
from collections.abc import Mapping
from typing import Any, Literal, TypeVar

from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, suggest

Settings = TypeVar("Settings")
# What NumPy and TensorFlow can hold.
MAX_WHOLE_NUMBER = 2**63 - 1
# A larger whole number might overflow when it is turned into a float.
MAX_FINITE_NUMBER = 1e300
# Anything larger is no format version at all.
MAX_VERSION = 1e9
# Longer text is not taken for a number, and a number with more digits is not shown.
MAX_DIGITS = 100
# How many characters of a wrong name or value a message repeats.
SHOWN_OF_NAME = 80
SHOWN_OF_VALUE = 200
NO_BREAK_SPACE = "[\u00a0\u2007\u202f]"
_TYPE_NAMES = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|\.?inf)", re.ASCII)


def check_version(path: PathLike, found: Any, newest: int) -> None:
    """Refuse a file whose format version is no whole number, or is above `newest`."""
    if isinstance(found, str):
        found = _unquoted(found, int)
    if not isinstance(found, int) or not 1 <= found < MAX_VERSION:
        raise InputError(f"{path}: format_version must be a number such as 1, not {_shown(found)}.")
    if found > newest:
        raise InputError(
            f"{path} has format version {found}, and this cpt-tf reads up to {newest}. "
            "Upgrade cpt-tf."
        )


def parse(kind: type[Settings], values: Any, where: str = "") -> Settings:
    """Build a dataclass from nested dictionaries, with every key and type checked.

    `where` is put before the names in messages, as in `"model."`.
    """
    fields = _checked(kind, values, where, current=None)
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        if field.name not in fields and _is_required(field):
            raise InputError(f"'{where}{field.name}' is missing. Add it.")
    return kind(**fields)


def updated(settings: Settings, changes: Any, where: str = "") -> Settings:
    """Return a copy of a dataclass with checked changes, which may reach into nested ones."""
    fields = _checked(type(settings), changes, where, current=settings)
    return dataclasses.replace(settings, **fields)  # type: ignore[type-var]


def check_signs(settings: Any, positive: tuple[str, ...]) -> None:
    """Refuse any number that is negative, and any of those named in `positive` that is zero."""
    for name, value in vars(settings).items():
        if isinstance(value, int | float) and (value < 0 or (value == 0 and name in positive)):
            raise InputError(f"{name} must be positive, not {value}.")


def _is_required(field: dataclasses.Field[Any]) -> bool:
    return field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING


def _checked(kind: type, values: Any, where: str, current: object) -> dict[str, Any]:
    """Convert `values` to fields of the dataclass `kind`. Nested ones start from `current`'s."""
    hints = typing.get_type_hints(kind)
    if not isinstance(values, Mapping):
        section = where.removesuffix(".")
        raise InputError(
            f"'{section}' needs 'name: value' settings below it, not {_shown(values)}."
        )
    fields = {}
    for key, value in values.items():
        if key not in hints:
            name = str(key)[:SHOWN_OF_NAME]
            raise InputError(f"'{where}{name}' is not a setting. {suggest(name, hints)}")
        nested = getattr(current, key, None)
        if dataclasses.is_dataclass(nested):
            fields[key] = updated(nested, value, f"{where}{key}.")
        else:
            fields[key] = _convert(hints[key], value, f"{where}{key}")
    return fields


def _convert(hint: Any, value: Any, name: str) -> Any:
    """Convert the value of the setting `name` to the type of its annotation `hint`."""
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):  # the only unions are `X | None`
        if value is None and type(None) in arguments:
            return None
        return _convert(arguments[0], value, name)
    if dataclasses.is_dataclass(hint):
        if isinstance(value, hint):  # type: ignore[arg-type]
            return value
        return parse(hint, value, f"{name}.")  # type: ignore[arg-type]
    if origin is tuple:  # a single value stands for a list of one
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(_convert(arguments[0], item, name) for item in items)
    if origin is dict and isinstance(value, Mapping):
        _, item_hint = arguments
        return {str(key): _convert(item_hint, item, f"{name}.{key}") for key, item in value.items()}
    if origin is Literal:
        if value in arguments:
            return value
        choices = suggest(str(value)[:SHOWN_OF_NAME], arguments)
        raise InputError(f"'{name}' cannot be {_shown(value)}. {choices}")
    if hint is Any:
        return value
    return _convert_single(hint, value, name)


def _convert_single(hint: type, value: Any, name: str) -> int | float | bool | str:
    """Convert to a number, a truth value or text. For any other type, the value is wrong."""
    if isinstance(value, str) and hint in (int, float, bool):
        value = _unquoted(value, hint)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = _convert_number(hint, value, name)
        if number is not None:
            return number
    elif hint in (bool, str) and isinstance(value, hint):
        return value
    if hint is str and isinstance(value, bool | datetime.date):
        raise InputError(f"'{name}' must be text, and YAML reads it as {value}. Put it in quotes.")
    raise InputError(f"'{name}' must be {_TYPE_NAMES.get(hint, 'a mapping')}, not {_shown(value)}.")


def _convert_number(hint: type, value: Any, name: str) -> int | float | str | None:
    """Return None if the number cannot be of that type. NaN can be of none."""
    size = abs(value)
    if hint is int:
        if MAX_WHOLE_NUMBER < size < math.inf:
            raise InputError(
                f"'{name}' has too many digits: {_shown(value)}. Give a smaller number."
            )
        is_whole = math.isfinite(value) and value == int(value)
        return int(value) if is_whole else None
    if hint in (float, str) and (size < MAX_FINITE_NUMBER or size == math.inf):
        return hint(value)
    return None


def _unquoted(text: str, hint: type) -> int | float | bool | str:
    """Return the number or truth value that was written in quotes, or else the text itself."""
    word = text.strip().lower()
    if hint is bool:
        return {"true": True, "false": False}.get(word, text)
    if len(word) > MAX_DIGITS or not _NUMBER.fullmatch(word):
        return text
    if word.lstrip("+-").isdecimal():
        return int(word)
    return float(word.replace(".inf", "inf"))


def _shown(value: object) -> str:
    """Return a value as a message shows it: short, and with a fault named that cannot be seen."""
    if isinstance(value, int) and abs(value) > 10.0**MAX_DIGITS:
        return "a number that large"
    shown = reprlib.repr(value)[:SHOWN_OF_VALUE]
    if isinstance(value, str) and re.search(NO_BREAK_SPACE, value):
        return f"{shown}, which has a no-break space"
    return shown
