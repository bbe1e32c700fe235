"""One collection of a layout, bound to a file's branches."""

import fnmatch
import re
from collections.abc import Collection as Names
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from cpt_tf.io.layouts.expressions import (
    Expression,
    MissingBranchError,
    branches_of,
    first_present,
    required,
)
from cpt_tf.io.layouts.layout import Collection, Part
from cpt_tf.support.errors import InputError

# The lines that `inspect` prints, each as a label and a text.
Description = list[tuple[str, str]]
# For each quantity, the sets of layout keys that can give it, best first.
_TRANSVERSE = (("pt", "phi"), ("pt", "sin_phi", "cos_phi"), ("px", "py"))
_LONGITUDINAL = (("y",), ("eta",), ("pz",))
_MASS = (("mass",), ("energy",))
_CHARGE = (("charge",),)


@dataclass(frozen=True)
class BoundCollection:
    """A collection with the branches that one file has for it.

    Attributes:
        spec: the collection as the layout describes it.
        prefix: the one of its prefixes that the file has.
        values: the momentum and the charge, by the layout's keys.
        defining_cuts: those in `cuts`, which say what an object is.
        quality_cuts: those in `cuts_if_present` that the file has.
        spares: other versions of the collection, which stand in where it is unfilled. Each maps
            this one's branches to its own.
    """

    spec: Collection
    prefix: str
    values: dict[str, Expression]
    defining_cuts: tuple[Expression, ...]
    quality_cuts: tuple[Expression, ...]
    spares: tuple[dict[str, str], ...] = ()

    @property
    def cuts(self) -> tuple[Expression, ...]:
        return self.defining_cuts + self.quality_cuts

    @property
    def anchor(self) -> Expression:
        """Its pT or px, which says how many entries each event has."""
        return next(iter(self.values.values()))

    @property
    def anchor_branch(self) -> str:
        return self.anchor.branches[0]

    def describe(self, label: str) -> Description:
        values = ", ".join(f"{key}: {value}" for key, value in self.values.items())
        cuts = [("  cut", str(cut)) for cut in self.cuts]
        spares = [("  else", spare[self.anchor_branch]) for spare in self.spares]
        return [(label, values), *cuts, *spares]


def bind_collection(
    spec: Collection, names: Names[str], *, only_transverse: bool = False
) -> BoundCollection | None:
    """Find a collection's branches. None if it is optional and the file does not have it."""
    if not spec.pt and not spec.px:
        raise InputError("a collection needs 'pt', or 'px' and 'py'. Add them to the layout.")
    if not applies(spec, names):
        return None
    for prefix in prefixes(spec, names):
        if not first_present((*spec.pt, *spec.px), names, prefix):
            continue
        try:
            defining_cuts = tuple(required(cut, names, prefix) for cut in spec.cuts if cut)
        except MissingBranchError:
            if spec.optional:
                continue
            raise
        values = _values(spec, names, prefix, only_transverse=only_transverse)
        quality_cuts = (first_present(cut, names, prefix) for cut in spec.cuts_if_present)
        present = tuple(cut for cut in quality_cuts if cut)
        return BoundCollection(spec, prefix, values, defining_cuts, present)
    if not spec.optional:
        required(spec.pt or spec.px, names, spec.prefix[0])  # raises, and names the branch
    return None


def with_spares(collection: BoundCollection, names: Names[str]) -> BoundCollection:
    """Add its versions under the layout's other prefixes, such as before and after radiation."""
    branches = [name for name in names if name.startswith(collection.prefix)]
    needed = branches_of(collection.values.values())
    spares = []
    for prefix in dict.fromkeys(prefixes(collection.spec, names)):
        renamed = {name: prefix + name.removeprefix(collection.prefix) for name in branches}
        spare = {name: other for name, other in renamed.items() if other in names}
        if prefix != collection.prefix and needed <= spare.keys():
            spares.append(spare)
    return replace(collection, spares=tuple(spares))


def applies(part: Part, names: Names[str]) -> bool:
    """Whether a file with these branches meets the part's `only_with` and `only_without`."""
    if part.only_with and not first_present(part.only_with, names):
        return False
    return not first_present(part.only_without, names)


def prefixes(part: Part, names: Names[str]) -> Iterator[str]:
    """Its prefixes in turn. One with a wildcard stands for all that the file has."""
    for prefix in part.prefix:
        if "*" in prefix:
            pattern = re.compile(".*".join(map(re.escape, prefix.split("*"))))
            matches = (pattern.match(name) for name in fnmatch.filter(names, f"{prefix}*"))
            yield from sorted({match.group() for match in matches if match})
        else:
            yield prefix


def _values(
    spec: Collection, names: Names[str], prefix: str, *, only_transverse: bool
) -> dict[str, Expression]:
    values = _first_set(spec, _TRANSVERSE, names, prefix)
    if not only_transverse:
        values |= _first_set(spec, _LONGITUDINAL, names, prefix)
    if spec.mass or spec.energy:
        values |= _first_set(spec, _MASS, names, prefix)
    if spec.charge:
        values |= _first_set(spec, _CHARGE, names, prefix)
    return values


def _first_set(
    spec: Collection, key_sets: Sequence[tuple[str, ...]], names: Names[str], prefix: str
) -> dict[str, Expression]:
    """The first set of keys that the file has, preferring real branches to constants."""
    given = [keys for keys in key_sets if all(getattr(spec, key) for key in keys)]
    if not given:
        wanted = ", or ".join(" and ".join(f"'{key}'" for key in keys) for keys in key_sets)
        raise InputError(f"a collection needs {wanted}. Add them to the layout.")

    def bound(keys: tuple[str, ...]) -> dict[str, Expression]:
        return {key: required(getattr(spec, key), names, prefix) for key in keys}

    complete = []
    for keys in given:
        with suppress(MissingBranchError):
            complete.append(bound(keys))
    if not complete:
        return bound(given[0])  # raises, and names the branch
    for values in complete:
        if all(value.branches for value in values.values()):
            return values
    return complete[0]
