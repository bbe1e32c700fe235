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
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|\.?inf)", re.ASCII)


def check_version(path: PathLike, found: Any, newest: int) -> None:
    if isinstance(found, str):
        found = _unquoted(found, int)
    if not isinstance(found, int) or not 1 <= found < 1e9:
        raise InputError(f"{path}: format_version must be a number such as 1, not {_shown(found)}.")
    if found > newest:
        raise InputError(
            f"{path} has format version {found}, and this cpt-tf reads up to {newest}. "
            "Upgrade cpt-tf."
        )


def parse(kind: type[Settings], values: Any, where: str = "") -> Settings:
    """A dataclass from nested dictionaries, with every key and type checked."""
    fields = _checked(kind, values, where, None)
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        has_default = (field.default, field.default_factory) != (dataclasses.MISSING,) * 2
        if field.name not in fields and not has_default:
            raise InputError(f"'{where}{field.name}' is missing. Add it.")
    return kind(**fields)


def updated(settings: Settings, changes: Any, where: str = "") -> Settings:
    """A copy of a dataclass with checked changes, which may reach into nested ones."""
    fields = _checked(type(settings), changes, where, settings)
    return dataclasses.replace(settings, **fields)  # type: ignore[type-var]


def check_signs(settings: Any, positive: tuple[str, ...]) -> None:
    """No number may be negative, and those named may not be zero."""
    for name, value in vars(settings).items():
        if isinstance(value, int | float) and (value < 0 or (value == 0 and name in positive)):
            raise InputError(f"{name} must be positive, not {value}.")


def _checked(kind: type, values: Any, where: str, current: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    if not isinstance(values, Mapping):
        raise InputError(
            f"'{where[:-1]}' needs 'name: value' settings below it, not {_shown(values)}."
        )
    fields = {}
    for key, value in values.items():
        if key not in hints:
            raise InputError(
                f"'{where}{key!s:.80}' is not a setting. {suggest(str(key)[:80], hints)}"
            )
        if dataclasses.is_dataclass(nested := getattr(current, key, None)):
            fields[key] = updated(nested, value, f"{where}{key}.")
        else:
            fields[key] = _convert(hints[key], value, f"{where}{key}")
    return fields


def _convert(hint: Any, value: Any, name: str) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        if value is None and type(None) in arguments:
            return None
        return _convert(arguments[0], value, name)
    if dataclasses.is_dataclass(hint):
        if isinstance(value, hint):  # type: ignore[arg-type]
            return value
        return parse(hint, value, f"{name}.")  # type: ignore[arg-type]
    if origin is tuple:
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(_convert(arguments[0], item, name) for item in items)
    if origin is dict and isinstance(value, Mapping):
        return {str(k): _convert(arguments[1], v, f"{name}.{k}") for k, v in value.items()}
    if origin is Literal:
        if value in arguments:
            return value
        raise InputError(
            f"'{name}' cannot be {_shown(value)}. {suggest(str(value)[:80], arguments)}"
        )
    if isinstance(value, str) and hint in (int, float, bool):
        value = _unquoted(value, hint)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and hint is int and MAX_WHOLE_NUMBER < abs(value) < math.inf:
        raise InputError(f"'{name}' has too many digits: {_shown(value)}. Give a smaller number.")
    if is_number and (abs(value) < 1e300 or abs(value) == math.inf):
        if hint in (float, str) or (hint is int and math.isfinite(value) and value == int(value)):
            return hint(value)
    elif hint in (bool, str) and isinstance(value, hint):
        return value
    if hint is Any:
        return value
    wanted = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
    if hint is str and isinstance(value, bool | datetime.date):
        raise InputError(f"'{name}' must be text, and YAML reads it as {value}. Put it in quotes.")
    raise InputError(f"'{name}' must be {wanted.get(hint, 'a mapping')}, not {_shown(value)}.")


def _unquoted(text: str, hint: type) -> Any:
    """The number or truth value that was written in quotes, if it is one."""
    word = text.strip().lower()
    if hint is bool:
        return {"true": True, "false": False}.get(word, text)
    if len(word) > 100 or not _NUMBER.fullmatch(word):
        return text
    return int(word) if word.lstrip("+-").isdecimal() else float(word.replace(".inf", "inf"))


def _shown(value: Any) -> str:
    """A value in a message: short, and with its cause named where it cannot be seen."""
    if isinstance(value, int) and abs(value) > 1e100:
        return "a number that large"
    shown = reprlib.repr(value)[:200]
    if isinstance(value, str) and re.search("[\u00a0\u2007\u202f]", value):
        return f"{shown}, which has a no-break space"
    return shown
