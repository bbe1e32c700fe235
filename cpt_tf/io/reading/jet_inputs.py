"""Which of a file's branches give its jets a charm score, a quark score and a charge."""

import re
from collections.abc import Collection as Names
from collections.abc import Iterator

import numpy as np

from cpt_tf.events.arrays import flat
from cpt_tf.events.columns import JET_INPUTS
from cpt_tf.io.layouts.expressions import Expression, Read, first_present
from cpt_tf.io.layouts.layout import Choices, Jets, built_in_layouts
from cpt_tf.io.reading.collections import BoundCollection, Description
from cpt_tf.io.reading.entries import Entries
from cpt_tf.io.reading.jet_values import UNFILLED, as_input, fault_of, has_many_zeros
from cpt_tf.io.reading.momenta import Fields

_ADVICE = "Mend it in the layout (docs/layouts.md), or pass --no-jet-inputs."


class JetInputs:
    """The jet inputs of one collection. Each is the best of its choices that the file has filled.

    Args:
        spec: the collection as the layout describes it.
        jets: the same, bound to the file's branches.
        btag: the score that tags these jets. Other scores of that tagger are preferred.
        probe: reads the file's first events, on which the choices are tried.

    Attributes:
        expressions: those that are used, by the input's name.
        faults: for each other input that the file seems to have, why it is not used.
    """

    def __init__(
        self,
        spec: Jets,
        jets: BoundCollection,
        names: Names[str],
        btag: Expression | None,
        probe: Read,
    ) -> None:
        self.expressions: dict[str, Expression] = {}
        self.faults: dict[str, str] = {}
        self.warnings: list[str] = []
        entries = Entries(jets, probe)
        for name in JET_INPUTS:
            candidates = present_choices(name, spec, jets.prefix, names, btag)
            doubts = self._choose(name, candidates, entries)
            choices = getattr(spec, name)
            # A built-in layout covers files with and without these, but a user's own must fit.
            if not choices or _is_built_in(name, choices):
                continue
            self.warnings += doubts
            if not first_present(choices, names, jets.prefix):
                self.warnings.append(
                    f"It lacks a branch of '{choices[0]}', so its {name} is not known. {_ADVICE}"
                )

    def of_jets(self, entries: Entries, rows: np.ndarray) -> Fields:
        return {
            name: as_input(name, entries.floats(expression, rows))
            for name, expression in self.expressions.items()
        }

    def describe(self, entries: Entries) -> Description:
        lines = []
        for name, values in self.of_jets(entries, entries.passing()).items():
            filled = f"not 0 for {np.count_nonzero(values):,} of {len(values):,} jets"
            lines.append((name, f"{self.expressions[name]} ({filled})"))
        lines += [(name, f"none, since {fault}") for name, fault in self.faults.items()]
        return [(f"  {name.replace('_', ' ')}", text) for name, text in lines]

    def _choose(self, name: str, candidates: list[Expression], entries: Entries) -> list[str]:
        """Take the first candidate without a fault, and return any warnings."""
        faults = []
        for expression in candidates:
            stored = entries.floats(expression, entries.passing())
            fault = fault_of(name, stored)
            if fault:
                faults.append(f"{expression} {fault}")
                continue
            self.expressions[name] = expression
            if not has_many_zeros(name, stored):
                return []
            return [
                f"{expression} is exactly 0 for many jets, and that is read as the lowest {name}. "
                'If it means "not known", write it as in where(x > 0, x).'
            ]
        if not faults:
            return []
        self.faults[name] = faults[0]
        return [f"Its {name} is not used, since {faults[0]}. {_ADVICE}"]


def present_choices(
    name: str, spec: Jets, prefix: str, names: Names[str], btag: Expression | None
) -> list[Expression]:
    """The layout's choices for one input that are among `names`, with the b-tagger's own first.

    A choice without a branch, such as 0, only says that a file may lack the others.
    """
    bound = (first_present([choice], names, prefix) for choice in getattr(spec, name))
    present = [expression for expression in bound if expression and expression.branches]
    if btag is None or not btag.branches:
        return present
    tagger = _tagger_name(btag.branches[0], spec)
    return sorted(present, key=lambda expression: tagger not in str(expression))


def plain_warnings(columns: Names[str], read: Read) -> Iterator[str]:
    """Warnings of jet inputs in the plain layout that are not what their names say."""
    for name in JET_INPUTS:
        column = f"object_{name}"
        if column not in columns:
            continue
        stored = flat(read(column)).astype(np.float64)
        fault = fault_of(name, stored[stored != 0])
        if fault and fault != UNFILLED:
            yield f"{column} {fault}. Mend that column, or pass --no-jet-inputs."


def _tagger_name(btag: str, spec: Jets) -> str:
    """What the tagger's branches share, as btagPNetB and btagPNetCvL do, or DL1r_pb and DL1r_pc."""
    for name in spec.btag_names:
        if name in btag:
            return name
    return re.sub(r"(B|_pb)$", "", btag)


def _is_built_in(name: str, choices: Choices) -> bool:
    layouts = built_in_layouts().values()
    return any(getattr(jets, name) == choices for layout in layouts for jets in layout.jets)
