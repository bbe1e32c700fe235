"""The further inputs and labels that a layout names, such as a continuous b-tag score."""

from collections.abc import Collection as Names
from collections.abc import Mapping

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import lengths
from cpt_tf.events.columns import INPUT
from cpt_tf.io.layouts.expressions import Expression
from cpt_tf.io.layouts.layout import Label
from cpt_tf.io.reading.collections import BoundCollection, Entries, Fields, Read, required
from cpt_tf.support.errors import InputError


class OwnInputs:
    """A layout's `inputs` or `labels`, bound to a file's branches.

    Values are returned under their names, after `prefix`.
    """

    def __init__(
        self,
        specs: Mapping[str, Label],
        sections: Mapping[str, list[BoundCollection]],
        names: Names[str],
        prefix: str = INPUT,
    ) -> None:
        self.specs, self.prefix = specs, prefix
        self.flips_with = {n: s.flips_with for n, s in specs.items() if s.flips_with is not None}
        self.per_event = {name: required(s.event, names) for name, s in specs.items() if s.event}
        self.per_object = {
            (name, section, place): required(choices, names, collection.prefix)
            for name, spec in specs.items()
            for section, collections in sections.items()
            if (choices := getattr(spec, section, ()))
            for place, collection in enumerate(collections)
        }

    def of_objects(self, section: str, place: int, entries: Entries, rows: np.ndarray) -> Fields:
        shared, event = self.of_events(entries.read, len(entries.counts)), entries.event_of(rows)
        fields = {field: values[event] for field, values in shared.items()}
        for name in self.specs:
            if expression := self.per_object.get((name, section, place)):
                fields[self.prefix + name] = self._mended(name, entries.column(expression)[rows])
        return fields

    def of_events(self, read: Read, size: int) -> Fields:
        """For each event, what an object gets that has no values of its own."""
        values = {name: np.full(size, spec.default or 0.0) for name, spec in self.specs.items()}
        for name, expression in self.per_event.items():
            values[name] = self._mended(name, _one_each(expression, read, size))
        return {self.prefix + name: column for name, column in values.items()}

    def describe(self) -> list[tuple[str, str]]:
        label = self.prefix.rstrip("_")
        return [(label, f"{name} ({source})") for name, source in self.sources().items()]

    def sources(self) -> dict[str, str]:
        """For each name, its branches in words."""
        sources = {}
        for name, spec in self.specs.items():
            parts = [f"{key[1]}: {e}" for key, e in self.per_object.items() if key[0] == name]
            if name in self.per_event:
                parts.append(f"event: {self.per_event[name]}")
            else:
                parts.append(f"others: {spec.default or 0:g}")
            if spec.flips_with is not None:
                parts.append(f"flips with: {' '.join(spec.flips_with) or 'nothing'}")
            sources[name] = ", ".join(parts)
        return sources

    def _mended(self, name: str, values: np.ndarray) -> np.ndarray:
        values, default = values.astype(np.float64), self.specs[name].default
        return values if default is None else np.where(np.isfinite(values), values, default)


def _one_each(expression: Expression, read: Read, size: int) -> np.ndarray:
    value = expression.evaluate(read)
    if isinstance(value, ak.Array):
        # HyPER and Delphes keep an event's values as lists of one.
        if value.ndim > 2 or (value.ndim == 2 and np.any(lengths(value) != 1)):
            raise InputError(
                f"{expression} must hold one number for each event. Take one with [0], or give "
                "it to a kind of object, such as 'jets'."
            )
        value = ak.to_numpy(ak.ravel(value))
    if (values := np.broadcast_to(value, size)).dtype.kind not in "biuf":
        raise InputError(f"{expression} must hold numbers, not {values.dtype}.")
    return values
