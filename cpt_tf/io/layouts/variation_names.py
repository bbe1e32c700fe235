"""Which of a file's branches and trees are systematic variations, going by a layout's rules."""

import re
from collections.abc import Collection as Names
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import NamedTuple

from cpt_tf.io.layouts.expressions import Expression, first_present
from cpt_tf.io.layouts.layout import MetShift, VariationRules, VariedName
from cpt_tf.io.layouts.naming import fits_any


class Shift(NamedTuple):
    """What a variation adds to the missing momentum."""

    px: Expression
    py: Expression


class VariedBranches:
    """The variations that a file has of some nominal branches.

    Args:
        branches: the nominal branches.
        met: the one that holds the pT of the missing momentum.
        columns: all that the file has.

    Attributes:
        names: what the variations are called.
        shifts: by name, for those that move the missing momentum without having one of their own.
    """

    def __init__(
        self, rules: VariationRules, branches: Iterable[str], met: str, columns: Names[str]
    ) -> None:
        self.rules = rules
        self.columns = columns
        in_branches = {name for branch in branches for name in self._variations_of(branch)}
        self.shifts = self._shifts(met, in_branches)
        self.names = sorted(filter(rules.allows, {*in_branches, *self.shifts}))

    def column(self, branch: str, variation: str) -> str | None:
        """The branch that stands for this one in a variation, if it has its own."""
        for pattern in self._patterns(branch):
            column = pattern.before + variation + pattern.after
            if fnmatchcase(variation, pattern.variations) and column in self.columns:
                return column
        return None

    def _variations_of(self, branch: str) -> list[str]:
        varied = self._varied(branch, self.columns)
        # Where nominal names have a mark, jet_pt_raw_NOSYS shows that jet_pt_raw_UP is no jet_pt.
        for nominal in [column for column in varied if self._is_marked_as_nominal(column)]:
            varied.pop(nominal, None)
            if nominal != branch:
                for column in self._varied(nominal, varied):
                    del varied[column]
        return list(varied.values())

    def _is_marked_as_nominal(self, column: str) -> bool:
        """Whether it fits a nominal pattern, such as *_NOSYS, that varied names do not fit."""
        return any(
            _stem(nominal, varied[0]) is None and _stem(nominal, column) is not None
            for nominal, varied in self.rules.branches.items()
        )

    def _varied(self, branch: str, columns: Names[str]) -> dict[str, str]:
        """The columns that look like a variation of this branch, each with that one's name."""
        varied: dict[str, str] = {}
        for pattern in self._patterns(branch):
            varied |= _fitting(pattern, columns)
        return varied

    def _patterns(self, branch: str) -> list[VariedName]:
        """Those of the first rule that fits this branch."""
        for nominal, choices in self.rules.branches.items():
            stem = _stem(nominal, branch)
            if stem is not None:
                return [
                    VariedName(before.replace("*", stem), variations, after.replace("*", stem))
                    for before, variations, after in map(VariedName.of, choices)
                ]
        return []

    def _shifts(self, met: str, in_branches: set[str]) -> dict[str, Shift]:
        shifts = {}
        for rule in self.rules.met_shifts:
            if not met.endswith(rule.of):
                continue
            spelt_out = {name for name in rule.names if "*" not in name}
            for name in sorted(in_branches | spelt_out):
                if not fits_any(name, rule.names) or self.column(met, name):
                    continue
                shift = self._shift(rule, name, prefix=met.removesuffix(rule.of))
                if shift:
                    shifts[name] = shift
        return shifts

    def _shift(self, rule: MetShift, variation: str, prefix: str) -> Shift | None:
        px = first_present([rule.px.replace("{}", variation)], self.columns, prefix)
        py = first_present([rule.py.replace("{}", variation)], self.columns, prefix)
        return Shift(px, py) if px and py else None


def varied_trees(rules: VariationRules, nominal: str, trees: Names[str]) -> dict[str, str]:
    """The trees that are variations of the nominal one, by the variation's name."""
    if nominal not in rules.trees:
        return {}
    pattern = rules.trees[nominal]
    # X_Loose belongs to nominal_Loose, though it also fits the pattern of nominal.
    taken = set(rules.trees)
    for other in rules.trees.values():
        if len(other) > len(pattern):
            taken.update(_fitting(VariedName.of(other), trees))
    fitting = _fitting(VariedName.of(pattern), trees)
    return {
        name: tree for tree, name in fitting.items() if tree not in taken and rules.allows(name)
    }


def _stem(nominal: str, branch: str) -> str | None:
    """What the pattern's `*` stands for in this branch's name, or None if it does not fit."""
    match = re.fullmatch("(.*)".join(map(re.escape, nominal.split("*"))), branch)
    return "".join(match.groups()) if match else None


def _fitting(pattern: VariedName, candidates: Names[str]) -> dict[str, str]:
    """The branches or trees that fit a pattern, each with the variation's name."""
    fitting = {}
    for candidate in candidates:
        if candidate.startswith(pattern.before) and candidate.endswith(pattern.after):
            name = candidate[len(pattern.before) : len(candidate) - len(pattern.after)]
            if name and "/" not in name and fnmatchcase(name, pattern.variations):
                fitting[candidate] = name
    return fitting
