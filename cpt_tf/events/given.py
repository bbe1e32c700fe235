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
    OBJECT_FIELDS,
    Column,
    input_names,
    object_fields,
    plain_columns,
)
from cpt_tf.events.kinematics import COORDINATES, rapidity
from cpt_tf.support.errors import InputError, suggest, warn

_CODES = {"object_role": (-1, 0, 1, 2), "truth_sign": (-1, 0, 1)}
_VECTOR_FIELDS = {"x", "y", "z", "t", "px", "py", "pz", "rho", "theta", "tau"}
_VECTOR_FIELDS |= {"E", "e", "energy", "M", "m"}
_MAX_WARNINGS = 3
REFLECTIONS = ("y", "phi", "charge")
# By the name of an input or a label, the reflections that change its sign.
Flips = Mapping[str, Sequence[str]]


def named_columns(arrays: Any) -> dict[str, Any]:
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
        # Among them `y` is no rapidity, but the momentum along that axis.
        columns = {name: x for name, x in columns.items() if name not in _VECTOR_FIELDS}
        columns |= {"pt": arrays.rho, "eta": arrays.eta, "phi": arrays.phi, "mass": arrays.tau}
    return columns


def holds_collections(arrays: Any) -> bool:
    """Whether these are an ntuple's branches or collections, and not the plain layout's columns."""
    if isinstance(arrays, vector.Vector4D):
        return False
    names = arrays.fields if isinstance(arrays, ak.Array) else named_columns(arrays)
    return not any(str(name).removeprefix("object_") in (*COORDINATES, "eta") for name in names)


def with_full_names(columns: Mapping[str, Any]) -> dict[str, Any]:
    fields = [*object_fields(input_names(map(str, columns))), "eta"]
    named = {f"object_{k}" if k in fields else k: v for k, v in columns.items()}
    for field in fields:
        if field in columns and f"object_{field}" in columns:
            raise InputError(f"Both {field} and object_{field} are given. Keep one of them.")
    # ROOT stores each list's length in a branch of its own.
    counters = {start + name for name in map(str, columns) for start in ("n", "n_")}
    known = {*plain_columns(map(str, named)), *ETA_COLUMNS, *counters}
    unknown = [name for name in map(str, named) if name not in known]
    if len(unknown) > _MAX_WARNINGS:
        warn(f"These are not known columns, so they are left out: {', '.join(unknown)}.")
    else:
        for name in unknown:
            hint = suggest(name, [*EVENT_COLUMNS, *OBJECT_FIELDS])
            warn(f"{name} is not a known column, so it is left out. {hint}")
    for eta, y in ETA_COLUMNS.items():
        if eta in named and y in named:
            warn(f"{eta} is not used, since the rapidity {y} is given.")
    return named


def as_records(
    columns: Mapping[str, Any], prefix: str, fields: Mapping[str, Column], required: Sequence[str]
) -> ak.Array:
    as_eta = {y: eta for eta, y in ETA_COLUMNS.items() if eta in columns and y not in columns}
    for column in (f"{prefix}_{name}" for name in required):
        if column not in columns and column not in as_eta:
            other = f", or the pseudorapidity as {prefix}_eta," if column.endswith("_y") else ""
            raise InputError(f"The column {column} is missing. Add it{other} beside the others.")
    values, counts = {}, None
    for name, declared in fields.items():
        if (column := as_eta.get(declared.name, declared.name)) not in columns:
            continue
        array = without_options(as_array(column, columns[column]))
        if name.startswith(INPUT) and array.ndim == 1 and counts is not None:
            array = ak.unflatten(np.repeat(per_event(column, array, len(counts)), counts), counts)
        if array.ndim != 2:
            raise InputError(f"{column} must hold one list per event, not {array.type}.")
        if counts is not None and not np.array_equal(lengths(array), counts):
            raise InputError(
                f"{column} and {prefix}_pt differ in length. Each needs one value per {prefix}."
            )
        counts = lengths(array)
        values[name] = _cast(declared, flat(array))
    for name in [name for name in values if fields[name].name in as_eta]:
        values[name] = _as_rapidity(values, name.removesuffix("y"), as_eta[fields[name].name])
    return ak.unflatten(ak.zip(values), counts)


def _as_rapidity(values: Mapping[str, np.ndarray], stem: str, column: str) -> np.ndarray:
    """From the pseudorapidity that stands in the field `y`."""
    if not {f"{stem}pt", f"{stem}mass"} <= values.keys():
        raise InputError(f"{column} gives a rapidity only with pt and mass. Add them beside it.")
    pt, eta, mass = (values[stem + name].astype(np.float64) for name in ("pt", "y", "mass"))
    with np.errstate(all="ignore"):
        return np.where(pt == 0, 0, rapidity(pt, eta, np.maximum(mass, 0))).astype(np.float32)


def _cast(column: Column, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{column.name} must hold numbers, not {values.dtype}.")
    if column.dtype != "float32" and values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values, column.absent)
        if np.any(values != np.round(values)):
            raise InputError(f"{column.name} must hold whole numbers.")
    if column.name in _CODES and len(wrong := values[~np.isin(values, _CODES[column.name])]):
        raise InputError(f"{column.name} holds {wrong[0]:g}. Use one of {_CODES[column.name]}.")
    with np.errstate(over="ignore"):
        return values.astype(column.dtype)


def checked_flips(flips: Flips, names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    checked = {}
    for name, given in flips.items():
        if name not in names:
            raise InputError(
                f"flips_with: there is no input or label '{name}'. {suggest(name, names)}"
            )
        given = [given] if isinstance(given, str) else given
        if wrong := [word for word in given if word not in REFLECTIONS]:
            raise InputError(f"'{name}' cannot flip with '{wrong[0]}'. Use y, phi or charge.")
        checked[name] = tuple(word for word in REFLECTIONS if word in given)
    return checked


def as_array(name: str, column: Any) -> ak.Array:
    try:
        return ak.Array(column)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be an array or a list, not {type(column).__name__}."
        ) from error


def per_event(name: str, column: Any, size: int) -> np.ndarray:
    array = without_options(as_array(name, column))
    if array.ndim != 1 or len(array) != size:
        raise InputError(f"{name} must hold one number for each of {size} events: {array.type}.")
    values = ak.to_numpy(array)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold numbers, not {values.dtype}.")
    if name == "event_number" and not np.all(np.isfinite(values) & (values == np.round(values))):
        raise InputError("event_number must hold a whole number for every event.")
    return values.astype(EVENT_COLUMNS[name].dtype) if name in EVENT_COLUMNS else values
