"""One collection of a layout, bound to a file's branches and read as (pt, y, phi, mass)."""

import fnmatch
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from collections.abc import Collection as Names
from dataclasses import dataclass, replace
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.kinematics import rapidity, wrap
from cpt_tf.io.layouts.expressions import Expression, MissingBranchError, bind, first_present
from cpt_tf.io.layouts.layout import Collection, Part
from cpt_tf.support.errors import InputError

Read = Callable[[str], ak.Array]
Fields = dict[str, np.ndarray]
# For each quantity, the sets of layout keys that can give it, best first.
_TRANSVERSE = (("pt", "phi"), ("pt", "sin_phi", "cos_phi"), ("px", "py"))
_LONGITUDINAL = (("y",), ("eta",), ("pz",))
_MASS = (("mass",), ("energy",))


@dataclass(frozen=True)
class BoundCollection:
    """`spares` are other versions, by the branches that they stand in for where it is unfilled."""

    spec: Collection
    prefix: str
    values: dict[str, Expression]
    cuts: tuple[Expression, ...]
    spares: tuple[dict[str, str], ...] = ()

    @property
    def anchor(self) -> Expression:
        """The value that says how many entries each event has."""
        return next(iter(self.values.values()))

    def describe(self, label: str) -> list[tuple[str, str]]:
        values = ", ".join(f"{key}: {value}" for key, value in self.values.items())
        rows = [(label, values), *(("  cut", str(cut)) for cut in self.cuts)]
        return rows + [("  else", spare[self.anchor.branches[0]]) for spare in self.spares]


class Entries:
    """A collection in a range of events, flattened. A row is a place in those flat arrays."""

    def __init__(self, collection: BoundCollection, read: Read) -> None:
        for spare in collection.spares:
            read = _filled_from(spare, collection.anchor.branches[0], read)
        self.collection, self.read = collection, read
        shape = collection.anchor.evaluate(read)
        if not isinstance(shape, ak.Array):
            raise InputError("'pt' must come from a branch.")
        if shape.ndim > 2:
            raise InputError(
                f"{collection.anchor} must hold one number, or one list of them, per event."
            )
        self.is_scalar = shape.ndim == 1
        self.counts = np.ones(len(shape), np.int64) if self.is_scalar else lengths(shape)
        self.starts = np.cumsum(self.counts) - self.counts
        self._columns: dict[Expression, np.ndarray] = {}

    def column(self, expression: Expression) -> np.ndarray:
        if expression not in self._columns:
            self._columns[expression] = self._evaluate(expression)
        return self._columns[expression]

    def _evaluate(self, expression: Expression) -> np.ndarray:
        value = expression.evaluate(self.read)
        if not isinstance(value, ak.Array):
            values = np.full(self.counts.sum(), value)
        elif value.ndim == 1:
            values = np.repeat(ak.to_numpy(value), self.counts)
        elif value.ndim == 2 and np.array_equal(lengths(value), self.counts):
            values = flat(value)
        else:
            raise InputError(
                f"{expression} and {self.collection.anchor} differ in length. "
                "Each needs one value per object."
            )
        if values.dtype.kind not in "biuf":
            raise InputError(f"{expression} must hold numbers, not {values.dtype}.")
        return values

    def passing(self) -> np.ndarray:
        """The rows that pass the cuts."""
        keep = np.ones(self.counts.sum(), bool)
        for cut in self.collection.cuts:
            keep &= self.column(cut) != 0
        return np.flatnonzero(keep)

    def event_of(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, rows, side="right") - 1

    def momenta(self, rows: np.ndarray, scale: float, fixed_mass: float | None = None) -> Fields:
        """pt, y, phi and mass, in GeV."""
        values = self.collection.values.items()
        with np.errstate(all="ignore"):
            columns = {key: self.column(value)[rows].astype(np.float64) for key, value in values}
            return _momenta(columns, scale, fixed_mass)

    def by_event(self, rows: np.ndarray, fields: Fields) -> ak.Array:
        counts = np.bincount(self.event_of(rows), minlength=len(self.counts))
        return ak.unflatten(ak.zip(fields), counts)


def joined(pieces: Sequence[ak.Array], absent: Mapping[str, float]) -> ak.Array:
    """Each event's records from all the pieces. `absent` has the fields that only some may have."""
    counts = [lengths(piece) for piece in pieces]
    rows = [ak.to_numpy(ak.flatten(piece)) for piece in pieces]
    event = np.concatenate([np.repeat(np.arange(len(each)), each) for each in counts])
    order = np.argsort(event, kind="stable")
    fields = {}
    for field in dict.fromkeys(field for piece in pieces for field in piece.fields):
        parts = [
            each[field] if field in each.dtype.names else np.full(len(each), absent[field])
            for each in rows
        ]
        fields[field] = np.concatenate(parts)[order]
    return ak.unflatten(ak.zip(fields), sum(counts))


def bind_collection(
    collection: Collection, names: Names[str], transverse: bool = False
) -> BoundCollection | None:
    """Find a collection's branches. None if it is optional and the file does not have it."""
    anchor = collection.pt or collection.px
    if not anchor:
        raise InputError("a collection needs 'pt', or 'px' and 'py'. Add them to the layout.")
    if not applies(collection, names):
        return None
    for prefix in prefixes(collection, names):
        if first_present((*collection.pt, *collection.px), names, prefix):
            try:
                cuts = [required(choices, names, prefix) for choices in collection.cuts if choices]
            except MissingBranchError:
                if collection.optional:
                    continue
                raise
            break
    else:
        if not collection.optional:
            bind(anchor[0], names, collection.prefix[0])
        return None

    values = _first_set(collection, _TRANSVERSE, names, prefix)
    if not transverse:
        values |= _first_set(collection, _LONGITUDINAL, names, prefix)
    if collection.mass or collection.energy:
        values |= _first_set(collection, _MASS, names, prefix)
    if collection.charge:
        values |= _first_set(collection, [("charge",)], names, prefix)
    present = (first_present(choices, names, prefix) for choices in collection.cuts_if_present)
    return BoundCollection(collection, prefix, values, (*cuts, *filter(None, present)))


def with_spares(collection: BoundCollection, names: Names[str]) -> BoundCollection:
    """With its versions under the layout's other prefixes, such as before and after radiation."""
    own = [name for name in names if name.startswith(collection.prefix)]
    needed = {name for value in collection.values.values() for name in value.branches}
    spares = []
    for prefix in dict.fromkeys(prefixes(collection.spec, names)):
        renamed = {name: prefix + name.removeprefix(collection.prefix) for name in own}
        spare = {name: other for name, other in renamed.items() if other in names}
        if prefix != collection.prefix and needed <= spare.keys():
            spares.append(spare)
    return replace(collection, spares=tuple(spares))


def _filled_from(spare: dict[str, str], pt: str, read: Read) -> Read:
    if read(pt).ndim > 1 or (is_filled := ak.to_numpy(read(pt)) > 0).all():
        return read
    is_better = ~is_filled & (ak.to_numpy(read(spare[pt])) > 0)

    def read_filled(name: str) -> ak.Array:
        return ak.where(is_better, read(spare[name]), read(name)) if name in spare else read(name)

    return read_filled


def applies(part: Part, names: Names[str]) -> bool:
    if part.only_with and not first_present(part.only_with, names):
        return False
    return not first_present(part.only_without, names)


def prefixes(part: Part, names: Names[str]) -> Iterator[str]:
    """Its prefixes in turn. One with a wildcard stands for all that the file has."""
    for prefix in part.prefix:
        if "*" in prefix:
            pattern = re.compile(".*".join(map(re.escape, prefix.split("*"))))
            matches = (pattern.match(name) for name in fnmatch.filter(names, f"{prefix}*"))
            yield from sorted({match[0] for match in matches if match})
        else:
            yield prefix


def required(choices: tuple[str, ...], names: Names[str], prefix: str = "") -> Expression:
    """The first choice that the file has. If it has none, the error names the best one."""
    return first_present(choices, names, prefix) or bind(choices[0], names, prefix)


def _first_set(
    collection: Collection, options: Iterable[tuple[str, ...]], names: Names[str], prefix: str
) -> dict[str, Expression]:
    """The first set of keys that the file has, preferring real branches to constants."""
    given = [keys for keys in options if all(getattr(collection, key) for key in keys)]
    if not given:
        wanted = ", or ".join(" and ".join(f"'{key}'" for key in keys) for keys in options)
        raise InputError(f"a collection needs {wanted}. Add them to the layout.")
    found: list[dict[str, Any]] = [
        {key: first_present(getattr(collection, key), names, prefix) for key in keys}
        for keys in given
    ]
    if complete := [values for values in found if all(values.values())]:
        return max(complete, key=lambda values: all(e.branches for e in values.values()))
    return {key: bind(getattr(collection, key)[0], names, prefix) for key in given[0]}  # raises


def _momenta(values: Fields, scale: float, fixed_mass: float | None) -> Fields:
    gev = {
        key: values[key] * scale
        for key in ("pt", "px", "py", "pz", "mass", "energy") & values.keys()
    }
    if "px" in gev:
        pt, phi = np.hypot(gev["px"], gev["py"]), np.arctan2(gev["py"], gev["px"])
    elif "phi" in values:
        pt, phi = gev["pt"], wrap(values["phi"])
    else:
        pt, phi = gev["pt"], np.arctan2(values["sin_phi"], values["cos_phi"])
    eta = np.arcsinh(gev["pz"] / pt) if "pz" in gev else values.get("eta", np.zeros_like(pt))

    mass = gev.get("mass", np.zeros_like(pt))
    if fixed_mass is not None:
        mass = np.full_like(pt, fixed_mass)
    elif "energy" in gev:
        along = np.cosh(values.get("y", eta))
        squared = (gev["energy"] / along) ** 2 - pt**2
        squared = squared if "y" in values else squared * along**2
        mass = np.sign(squared) * np.sqrt(np.abs(squared))
    # Rounding leaves masses a little below zero. Far below, the value is a placeholder or an error.
    mass = np.where(mass < -1 - pt / 2, np.nan, np.maximum(mass, 0))
    y = values["y"] if "y" in values else np.where(pt == 0, 0, rapidity(pt, eta, mass))
    return {"pt": pt, "y": y, "phi": phi, "mass": mass}
