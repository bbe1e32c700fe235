"""From a table in the plain layout to the columns that `Events.from_arrays` takes."""

from collections.abc import Collection as Names
from dataclasses import replace
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.columns import (
    ETA_COLUMNS,
    EVENT_COLUMNS,
    INPUT,
    JET_INPUTS,
    LABEL,
    OPTIONAL_INPUTS,
    REQUIRED_COLUMNS,
    Column,
    Per,
    input_names,
    own_input_titles,
    plain_columns,
    undeclared,
)
from cpt_tf.events.given import Flips
from cpt_tf.io.layouts.expressions import Read, Value
from cpt_tf.io.reading.collections import Description
from cpt_tf.io.reading.jet_inputs import plain_warnings
from cpt_tf.io.reading.momenta import Fields
from cpt_tf.support.errors import InputError, suggest

_PER_TRUE_PARTICLE = (Per.TOP, Per.RESONANCE)
_JET_COLUMNS = tuple(f"object_{name}" for name in JET_INPUTS)


class PlainDecoder:
    """Reads the plain layout. Its methods are those of `LayoutDecoder`, which explains them.

    Rebuilt missing momentum gets 0 for an input of the user's own, unless that column has one
    number for each event.

    Attributes:
        columns: the file's columns of objects and events.
        truth: its columns of true tops and bosons.
        inputs: the names of the user's own inputs.
    """

    name = "the plain layout"
    units = "GeV"
    overlap = 0.0
    may_have_met = True

    def __init__(self, names: Names[str], flips_with: Flips, *, jet_inputs: bool) -> None:
        present = _present_columns(names)
        if not jet_inputs:
            present = [column for column in present if column.name not in _JET_COLUMNS]
        self.columns = [column.name for column in present if column.per not in _PER_TRUE_PARTICLE]
        self.truth = [column.name for column in present if column.per in _PER_TRUE_PARTICLE]
        self.branches = {*self.columns, *self.truth}
        self.inputs = input_names(names, f"object_{INPUT}")
        mirrored = (*self.inputs, *input_names(names, LABEL))
        self.flips_with = {name: flips for name, flips in flips_with.items() if name in mirrored}
        self._with_units = {column.name for column in present if column.unit == "GeV"}
        self._unknown = undeclared(list(names))

    def decode(self, read: Read, scale: float, *, truth: bool) -> dict[str, Value]:
        names = self.columns + self.truth if truth else self.columns
        columns = {name: read(name) for name in names}
        if scale != 1:
            for name in self._with_units & columns.keys():
                columns[name] = columns[name] * np.float64(scale)
        return columns

    def weights(self, read: Read) -> Value:
        return read("weight") if "weight" in self.columns else 1

    def soft_met(self, read: Read, scale: float) -> None:
        return None

    def event_inputs(self, read: Read, size: int) -> Fields:
        columns = {INPUT + name: read(f"object_{INPUT}{name}") for name in self.inputs}
        return {field: ak.to_numpy(values) for field, values in columns.items() if values.ndim == 1}

    def warnings(self, read: Read) -> list[str]:
        unknown = [
            f"{name} is not a known column, so it is left out. {suggest(name, EVENT_COLUMNS)}"
            for name in self._unknown
        ]
        return [*unknown, *plain_warnings(self.columns, read)]

    def settings(self, read: Read) -> dict[str, Any]:
        inputs = {name: f"object_{name}" for name in OPTIONAL_INPUTS}
        inputs = {name: column for name, column in inputs.items() if column in self.columns}
        for name, title in own_input_titles(self.inputs, inputs).items():
            inputs[title] = f"object_{INPUT}{name}"
        return {"taggers": [], "inputs": inputs}

    def describe(self, read: Read) -> Description:
        inputs = [("input", name) for name in self.inputs]
        return [("columns", ", ".join(self.columns + self.truth)), *inputs]


def _present_columns(names: Names[str]) -> list[Column]:
    """The declared columns that a file has. A pseudorapidity stands in for a missing rapidity."""
    as_eta = {y: eta for eta, y in ETA_COLUMNS.items() if eta in names and y not in names}
    for name in REQUIRED_COLUMNS:
        if name not in names and name not in as_eta:
            raise InputError(f"there is no branch '{name}'. {suggest(name, names)}")
    present = [column for column in plain_columns(names).values() if column.name in names]
    return present + [replace(EVENT_COLUMNS[y], name=eta) for y, eta in as_eta.items()]
