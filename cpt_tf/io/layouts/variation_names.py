"""Which of a file's branches and trees are systematic variations, going by a layout's rules."""

import re
from collections.abc import Collection as Names
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase

from cpt_tf.io.layouts.expressions import Expression, first_present
from cpt_tf.io.layouts.layout import VariationRules, split_pattern


class VariedBranches:
    """The variations of these `branches`, among a file's `columns`.

    `shifts` has the px and py that some of them add to the missing momentum, whose pT is `met`.
    """

    def __init__(
        self, rules: VariationRules, branches: Iterable[str], met: str, columns: Names[str]
    ) -> None:
        self.rules, self.columns = rules, columns
        found = {name for branch in branches for name in self._beside(branch)}
        self.shifts = dict(self._shifts(met, found))
        self.names = sorted(filter(rules.allows, {*found, *self.shifts}))

    def column(self, branch: str, variation: str) -> str | None:
        """The branch that stands for this one in a variation, if it has its own."""
        for before, names, after in self._patterns(branch):
            if fnmatchcase(variation, names) and before + variation + after in self.columns:
                return before + variation + after
        return None

    def _beside(self, branch: str) -> list[str]:
        found = self._varied(branch, self.columns)
        # Where nominal names have a mark, jet_pt_raw_NOSYS shows that jet_pt_raw_UP is no jet_pt.
        marked = [n for n, varied in self.rules.branches.items() if _stem(n, varied[0]) is None]
        for other in [c for c in found if any(_stem(nominal, c) is not None for nominal in marked)]:
            found.pop(other, None)
            if other != branch:
                for column in self._varied(other, list(found)):
                    del found[column]
        return list(found.values())

    def _varied(self, branch: str, columns: Names[str]) -> dict[str, str]:
        return {c: n for parts in self._patterns(branch) for c, n in _fitting(*parts, columns)}

    def _patterns(self, branch: str) -> list[tuple[str, str, str]]:
        for nominal, varied in self.rules.branches.items():
            if (stem := _stem(nominal, branch)) is not None:
                parts = map(split_pattern, varied)
                return [
                    (a.replace("*", stem), names, b.replace("*", stem)) for a, names, b in parts
                ]
        return []

    def _shifts(self, met: str, found: set[str]) -> Iterator[tuple[str, list[Expression]]]:
        for shift in [shift for shift in self.rules.met_shifts if met.endswith(shift.of)]:
            for name in sorted({*found, *(name for name in shift.names if "*" not in name)}):
                if any(fnmatchcase(name, n) for n in shift.names) and not self.column(met, name):
                    texts = (text.replace("{}", name) for text in (shift.px, shift.py))
                    prefix = met.removesuffix(shift.of)
                    parts = [e for t in texts if (e := first_present([t], self.columns, prefix))]
                    if len(parts) == 2:
                        yield name, parts


def varied_trees(rules: VariationRules, nominal: str, trees: Names[str]) -> dict[str, str]:
    """By the variation's name."""
    if (own := rules.trees.get(nominal)) is None:
        return {}
    # X_Loose belongs to nominal_Loose, though it also fits the pattern of nominal.
    narrower = [split_pattern(other) for other in rules.trees.values() if len(other) > len(own)]
    taken = {*rules.trees, *(tree for parts in narrower for tree, _ in _fitting(*parts, trees))}
    found = _fitting(*split_pattern(own), trees)
    return {name: tree for tree, name in found if tree not in taken and rules.allows(name)}


def _stem(nominal: str, branch: str) -> str | None:
    """What the pattern's `*` stands for in this branch's name, if it fits."""
    match = re.fullmatch("(.*)".join(map(re.escape, nominal.split("*"))), branch)
    return match and "".join(match.groups())


def _fitting(before: str, names: str, after: str, among: Names[str]) -> Iterator[tuple[str, str]]:
    """Those that fit a split pattern, each with the variation's name."""
    for one in among:
        if one.startswith(before) and one.endswith(after):
            name = one[len(before) : len(one) - len(after)]
            if name and "/" not in name and fnmatchcase(name, names):
                yield one, name
