"""One collection of a layout, bound to a file's branches and read as (pt, y, phi, mass)."""

from collections.abc import Callable, Iterable
from collections.abc import Collection as Names
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.errors import InputError
from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.kinematics import rapidity, wrap
from cpt_tf.io.expressions import Expression, MissingBranchError, bind
from cpt_tf.io.layout import Collection, Tagger

Read = Callable[[str], ak.Array]
# For each quantity, the sets of layout keys that can give it, best first.
_TRANSVERSE = (("pt", "phi"), ("pt", "sin_phi", "cos_phi"), ("px", "py"))
_LONGITUDINAL = (("y",), ("eta",), ("pz",))
_MASS = (("mass",), ("energy",))


@dataclass(frozen=True)
class BoundCollection:
    values: dict[str, Expression]
    cuts: tuple[Expression, ...]
    taggers: tuple[tuple[Expression, Tagger], ...]
    # Cuts still to be chosen, one from each set of alternatives.
    candidate_cuts: tuple[tuple[Expression, ...], ...]

    def read(self, read: Read, scale: float, fixed_mass: float | None = None) -> ak.Array:
        """The objects that pass the cuts, in GeV, each with its `index` in the collection.

        They have `tagged` too, by the first tagger, and `charge`.
        """
        first = next(iter(self.values.values()))
        shape = _jagged(first.evaluate(read))
        counts = lengths(shape)

        def column(expression: Expression) -> np.ndarray:
            value = expression.evaluate(read)
            if not isinstance(value, ak.Array):
                return np.full(counts.sum(), value, np.float64)
            if value.ndim == 1:
                return np.repeat(_numbers(expression, ak.to_numpy(value)), counts)
            if value.ndim > 2 or not np.array_equal(lengths(value), counts):
                raise InputError(
                    f"{expression} and {first} differ in length. Each needs one value per object."
                )
            return _numbers(expression, flat(value))

        if shape.ndim != 2:
            raise InputError(f"{first} must hold one number, or one list of them, per event.")
        keep = np.ones(counts.sum(), bool)
        for cut in self.cuts:
            keep &= column(cut) != 0
        values = {name: column(expression)[keep] for name, expression in self.values.items()}
        with np.errstate(all="ignore"):
            fields = _momenta(values, scale, fixed_mass)
        fields["charge"] = np.sign(np.nan_to_num(values.get("charge", 0 * fields["pt"])))
        fields["index"] = flat(ak.local_index(shape))[keep]
        fields["tagged"] = np.zeros(keep.sum(), bool)
        for score, tagger in self.taggers[:1]:
            fields["tagged"] = column(score)[keep] > tagger.threshold
        return ak.unflatten(ak.zip(fields), ak.sum(ak.unflatten(keep, counts), axis=1))


def bind_collection(
    collection: Collection, names: Names[str], transverse: bool = False
) -> BoundCollection | None:
    """Find a collection's branches. None if it is optional and the file does not have it."""
    anchor = collection.pt or collection.px
    if not anchor:
        raise InputError("a collection needs 'pt', or 'px' and 'py'. Add them to the layout.")
    for prefix in collection.prefix:
        if found := first_present((*collection.pt, *collection.px), names, prefix):
            if "*" in prefix:  # the rest of the collection lies beside the branch that matched
                prefix = found.branches[0].rpartition(".")[0] + "."
            try:
                cuts = [bind(cut, names, prefix) for cut in collection.cuts]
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
    candidates = (
        tuple(filter(None, (first_present([choice], names, prefix) for choice in choices)))
        for choices in collection.cuts_if_present
    )
    scores = [(first_present([tagger.score], names, prefix), tagger) for tagger in collection.btag]
    taggers = tuple((score, tagger) for score, tagger in scores if score)
    return BoundCollection(values, tuple(cuts), taggers, tuple(filter(None, candidates)))


def first_present(choices: Iterable[str], names: Names[str], prefix: str = "") -> Expression | None:
    for choice in choices:
        try:
            return bind(choice, names, prefix)
        except MissingBranchError:
            continue
    return None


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


def _momenta(
    values: dict[str, np.ndarray], scale: float, fixed_mass: float | None
) -> dict[str, np.ndarray]:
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


def _jagged(array: Any) -> ak.Array:
    """A number per event becomes a list of one."""
    if not isinstance(array, ak.Array):
        raise InputError("'pt' must come from a branch.")
    return ak.unflatten(array, 1) if array.ndim == 1 else array


def _numbers(expression: Expression, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{expression} must hold numbers, not {values.dtype}.")
    return values.astype(np.float64)
