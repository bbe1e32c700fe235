"""The further inputs and labels that a layout names, such as a continuous b-tag score."""

from collections.abc import Collection as Names
from collections.abc import Mapping
from typing import NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import lengths
from cpt_tf.events.columns import INPUT
from cpt_tf.io.layouts.expressions import Expression, Read, required
from cpt_tf.io.layouts.layout import Label
from cpt_tf.io.reading.collections import BoundCollection, Description
from cpt_tf.io.reading.entries import Entries
from cpt_tf.io.reading.momenta import Fields
from cpt_tf.support.errors import InputError


class _InCollection(NamedTuple):
    """One input in one of a section's collections."""

    name: str
    section: str
    number: int


class OwnInputs:
    """A layout's `inputs` or `labels`, bound to a file's branches.

    Their values are returned under their names, after `prefix`.
    """

    def __init__(
        self,
        specs: Mapping[str, Label],
        sections: Mapping[str, list[BoundCollection]],
        names: Names[str],
        prefix: str = INPUT,
    ) -> None:
        self.specs = specs
        self.prefix = prefix
        self.flips_with = {
            name: spec.flips_with for name, spec in specs.items() if spec.flips_with is not None
        }
        self._per_event = {
            name: required(spec.event, names) for name, spec in specs.items() if spec.event
        }
        self._per_object: dict[_InCollection, Expression] = {}
        for name, spec in specs.items():
            for section, collections in sections.items():
                choices = getattr(spec, section, ())
                if not choices:
                    continue
                for number, collection in enumerate(collections):
                    expression = required(choices, names, collection.prefix)
                    self._per_object[_InCollection(name, section, number)] = expression

    @property
    def expressions(self) -> list[Expression]:
        return [*self._per_event.values(), *self._per_object.values()]

    def of_objects(self, section: str, number: int, entries: Entries, rows: np.ndarray) -> Fields:
        """The values for these rows of a section's collection."""
        of_events = self.of_events(entries.read, len(entries.counts))
        event = entries.event_of(rows)
        fields = {field: values[event] for field, values in of_events.items()}
        for name in self.specs:
            expression = self._per_object.get(_InCollection(name, section, number))
            if expression:
                values = entries.floats(expression, rows)
                fields[self.prefix + name] = self._with_default(name, values)
        return fields

    def of_events(self, read: Read, size: int) -> Fields:
        """For each event, what an object gets that has no values of its own."""
        values = {name: np.full(size, spec.default or 0.0) for name, spec in self.specs.items()}
        for name, expression in self._per_event.items():
            values[name] = self._with_default(name, _one_per_event(expression, read, size))
        return {self.prefix + name: column for name, column in values.items()}

    def describe(self) -> Description:
        label = self.prefix.rstrip("_")
        return [(label, f"{name} ({source})") for name, source in self.sources().items()]

    def sources(self) -> dict[str, str]:
        """For each name, its branches in words."""
        sources = {}
        for name, spec in self.specs.items():
            parts = [
                f"{key.section}: {expression}"
                for key, expression in self._per_object.items()
                if key.name == name
            ]
            if name in self._per_event:
                parts.append(f"event: {self._per_event[name]}")
            else:
                parts.append(f"others: {spec.default or 0:g}")
            if spec.flips_with is not None:
                parts.append(f"flips with: {' '.join(spec.flips_with) or 'nothing'}")
            sources[name] = ", ".join(parts)
        return sources

    def _with_default(self, name: str, values: np.ndarray) -> np.ndarray:
        default = self.specs[name].default
        return values if default is None else np.where(np.isfinite(values), values, default)


def _one_per_event(expression: Expression, read: Read, size: int) -> np.ndarray:
    value = expression.evaluate(read)
    if isinstance(value, ak.Array):
        # HyPER and Delphes keep an event's values as lists of one.
        if value.ndim > 2 or (value.ndim == 2 and np.any(lengths(value) != 1)):
            raise InputError(
                f"{expression} must hold one number for each event. Take one with [0], or give "
                "it to a kind of object, such as 'jets'."
            )
        value = ak.to_numpy(ak.ravel(value))
    values = np.broadcast_to(value, size)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{expression} must hold numbers, not {values.dtype}.")
    return values.astype(np.float64)
