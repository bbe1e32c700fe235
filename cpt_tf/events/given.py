"""Columns as a user gives them, checked and turned into records."""

from collections.abc import Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np
import vector

from cpt_tf.events.arrays import flat, lengths, without_options
from cpt_tf.events.columns import (
    ETA_COLUMNS,
    EVENT_COLUMNS,
    INPUT,
    MOST_SCORE,
    OBJECT_FIELDS,
    Column,
    input_names,
    object_fields,
    plain_columns,
)
from cpt_tf.events.kinematics import COORDINATES, rapidity
from cpt_tf.support.errors import InputError, suggest, warn

# The values that these columns may hold.
_CODES = {"object_role": (-1, 0, 1, 2), "truth_sign": (-1, 0, 1)}
_SCORES = ("object_charm_score", "object_quark_score")
# The names under which `vector` may store a four-vector's components.
_VECTOR_FIELDS = {"x", "y", "z", "t", "px", "py", "pz", "rho", "theta", "tau"}
_VECTOR_FIELDS |= {"E", "e", "energy", "M", "m"}
_MAX_WARNINGS = 3  # more unknown columns share one
REFLECTIONS = ("y", "phi", "charge")
# By the name of an input or a label, the reflections that change its sign.
Flips = Mapping[str, Sequence[str]]


def named_columns(arrays: object) -> dict[str, Any]:
    """The fields of records, or the items of a dict. Four-vectors get pt, eta, phi and mass."""
    if hasattr(arrays, "compute"):
        raise InputError("A Dask array holds no events yet. Pass its compute().")
    if not isinstance(arrays, ak.Array):
        if not hasattr(arrays, "items"):
            raise InputError(
                f"Give the columns by name, as a dict, not as {type(arrays).__name__}."
            )
        return dict(arrays.items())
    columns = {name: arrays[name] for name in arrays.fields}
    if isinstance(arrays, vector.Vector4D) and not {"pt", "eta", "mass"} <= columns.keys():
        # Among a vector's fields, `y` is no rapidity, but the momentum along that axis.
        columns = {name: x for name, x in columns.items() if name not in _VECTOR_FIELDS}
        columns |= {"pt": arrays.rho, "eta": arrays.eta, "phi": arrays.phi, "mass": arrays.tau}
    return columns


def holds_collections(arrays: object) -> bool:
    """Whether these are an ntuple's branches or collections, and not the plain layout's columns."""
    if isinstance(arrays, vector.Vector4D):
        return False
    names = arrays.fields if isinstance(arrays, ak.Array) else named_columns(arrays)
    return not any(str(name).removeprefix("object_") in (*COORDINATES, "eta") for name in names)


def with_full_names(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Add the prefix `object_` where it was left out, and warn of columns that are not used."""
    fields = [*object_fields(input_names(map(str, columns))), "eta"]
    for field in fields:
        if field in columns and f"object_{field}" in columns:
            raise InputError(f"Both {field} and object_{field} are given. Keep one of them.")
    renamed = {f"object_{name}" if name in fields else name: x for name, x in columns.items()}
    # ROOT stores each list's length in a branch of its own.
    counters = {prefix + name for name in map(str, columns) for prefix in ("n", "n_")}
    known = {*plain_columns(map(str, renamed)), *ETA_COLUMNS, *counters}
    _warn_of_unknown([name for name in map(str, renamed) if name not in known])
    for eta, y in ETA_COLUMNS.items():
        if eta in renamed and y in renamed:
            warn(f"{eta} is not used, since the rapidity {y} is given.")
    return renamed


def _warn_of_unknown(names: Sequence[str]) -> None:
    if len(names) > _MAX_WARNINGS:
        warn(f"These are not known columns, so they are left out: {', '.join(names)}.")
        return
    for name in names:
        hint = suggest(name, [*EVENT_COLUMNS, *OBJECT_FIELDS])
        warn(f"{name} is not a known column, so it is left out. {hint}")


def as_records(
    columns: Mapping[str, Any], prefix: str, fields: Mapping[str, Column], required: Sequence[str]
) -> ak.Array:
    """Join the columns of one collection into `[events, var]` records of the declared types.

    Args:
        prefix: `object`, `truth` or `resonance`.
        fields: those that the records may have.
        required: those that they must have.
    """
    # By the rapidity that each stands in for.
    eta_columns = {y: eta for eta, y in ETA_COLUMNS.items() if eta in columns and y not in columns}
    for field in required:
        column = f"{prefix}_{field}"
        if column not in columns and column not in eta_columns:
            other = f", or the pseudorapidity as {prefix}_eta," if field == "y" else ""
            raise InputError(f"The column {column} is missing. Add it{other} beside the others.")
    values = {}
    counts = None
    for field, declared in fields.items():
        column = eta_columns.get(declared.name, declared.name)
        if column not in columns:
            continue
        array = without_options(as_array(column, columns[column]))
        if field.startswith(INPUT) and array.ndim == 1 and counts is not None:
            # An event's one value goes to each of its objects.
            array = ak.unflatten(np.repeat(per_event(column, array, len(counts)), counts), counts)
        if array.ndim != 2:
            raise InputError(f"{column} must hold one list per event, not {array.type}.")
        if counts is not None and not np.array_equal(lengths(array), counts):
            raise InputError(
                f"{column} and {prefix}_pt differ in length. Each needs one value per {prefix}."
            )
        counts = lengths(array)
        values[field] = _cast(declared, flat(array))
    for field, declared in fields.items():
        if declared.name in eta_columns:
            stem = field.removesuffix("y")
            values[field] = _as_rapidity(values, stem, eta_columns[declared.name])
    return ak.unflatten(ak.zip(values), counts)


def _as_rapidity(values: Mapping[str, np.ndarray], stem: str, column: str) -> np.ndarray:
    """Convert the pseudorapidity that stands in the field `y`, or with a stem in `b_y` or so."""
    if not {f"{stem}pt", f"{stem}mass"} <= values.keys():
        raise InputError(f"{column} gives a rapidity only with pt and mass. Add them beside it.")
    pt, eta, mass = (values[stem + name].astype(np.float64) for name in ("pt", "y", "mass"))
    with np.errstate(all="ignore"):
        return np.where(pt == 0, 0, rapidity(pt, eta, np.maximum(mass, 0))).astype(np.float32)


def _cast(column: Column, values: np.ndarray) -> np.ndarray:
    _check_numeric(column.name, values)
    if column.dtype != "float32" and values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values, column.absent)
        if np.any(values != np.round(values)):
            raise InputError(f"{column.name} must hold whole numbers.")
    if column.name in _CODES:
        codes = _CODES[column.name]
        wrong = values[~np.isin(values, codes)]
        if len(wrong):
            raise InputError(f"{column.name} holds {wrong[0]:g}. Use one of {codes}.")
    if column.name in _SCORES:
        _warn_unless_scores(column.name, values)
    with np.errstate(over="ignore"):
        return values.astype(column.dtype)


def _warn_unless_scores(name: str, values: np.ndarray) -> None:
    # Whole numbers, such as -1 or 999, are placeholders, and a model takes them as not known.
    is_outside = (values < 0) | (values > MOST_SCORE)
    wrong = values[is_outside & (values != np.round(values))]
    if len(wrong):
        warn(
            f"{name} holds {wrong[0]:.3g}, and a score lies between 0 and 1. "
            "If it is a log-likelihood ratio D, give 1 / (1 + exp(-D)) instead."
        )


def checked_flips(flips: Flips, names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Check what the user says of the inputs and labels `names`, and put it in a fixed order."""
    checked = {}
    for name, given in flips.items():
        if name not in names:
            raise InputError(
                f"flips_with: there is no input or label '{name}'. {suggest(name, names)}"
            )
        reflections = [given] if isinstance(given, str) else given
        for word in reflections:
            if word not in REFLECTIONS:
                raise InputError(f"'{name}' cannot flip with '{word}'. Use y, phi or charge.")
        checked[name] = tuple(word for word in REFLECTIONS if word in reflections)
    return checked


def as_array(name: str, column: object) -> ak.Array:
    try:
        return ak.Array(column)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be an array or a list, not {type(column).__name__}."
        ) from error


def per_event(name: str, column: object, size: int) -> np.ndarray:
    """Check that a column has one number for each of `size` events, and return those."""
    array = without_options(as_array(name, column))
    if array.ndim != 1 or len(array) != size:
        raise InputError(f"{name} must hold one number for each of {size} events: {array.type}.")
    values = ak.to_numpy(array)
    _check_numeric(name, values)
    if name == "event_number" and not np.all(np.isfinite(values) & (values == np.round(values))):
        raise InputError("event_number must hold a whole number for every event.")
    return values.astype(EVENT_COLUMNS[name].dtype) if name in EVENT_COLUMNS else values


def _check_numeric(name: str, values: np.ndarray) -> None:
    if values.dtype.kind not in "biuf":  # booleans, signed or unsigned integers, floats
        raise InputError(f"{name} must hold numbers, not {values.dtype}.")
