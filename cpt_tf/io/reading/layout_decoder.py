"""From the branches that a layout names to the columns that `Events.from_arrays` takes."""

from collections.abc import Collection as Names
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.events.columns import JET_INPUTS, LABEL, own_input_titles
from cpt_tf.events.kinds import TRAITS, Kind
from cpt_tf.io.layouts.expressions import (
    Expression,
    Read,
    Value,
    branches_of,
    first_present,
    required,
)
from cpt_tf.io.layouts.layout import SECTIONS, Jets, Layout
from cpt_tf.io.layouts.variation_names import VariedBranches
from cpt_tf.io.reading.assignments import assigned_columns, bind_assignments, repeated_tops
from cpt_tf.io.reading.collections import BoundCollection, Description, bind_collection
from cpt_tf.io.reading.entries import MANY_OBJECTS, Entries, joined
from cpt_tf.io.reading.flavours import lost_flavours
from cpt_tf.io.reading.jet_inputs import JetInputs
from cpt_tf.io.reading.momenta import Fields
from cpt_tf.io.reading.own_inputs import OwnInputs
from cpt_tf.io.reading.tagging import TagChoice, Tagging
from cpt_tf.io.reading.truth import Truth
from cpt_tf.support.errors import InputError

MET_SECTIONS = ("met", "soft_met")


class MetBranches(NamedTuple):
    pt: str = ""
    phi: str = ""


class LayoutDecoder:
    """A layout, bound to one file's branches.

    Args:
        names: the file's branches.
        kinds: the kinds of object to read. The branches of others need not be there.
        choice: what the user says about b-tags.
        probe: reads the file's first events.
        with_labels: also read the layout's `labels`.
        jet_inputs: also read the jets' charm scores, quark scores and charges.

    Attributes:
        sections: the collections that the file has, by their key in the layout.
        tagging, jet_inputs: one for each collection of jets.
        per_event: the event number and the weight, where the file has them.
    """

    def __init__(
        self,
        layout: Layout,
        names: Names[str],
        kinds: Names[Kind],
        choice: TagChoice,
        probe: Read,
        *,
        with_labels: bool,
        jet_inputs: bool,
    ) -> None:
        self.names = names
        self.name = layout.name
        self.units = str(layout.units)
        self.overlap = layout.overlap
        self.rules = layout.variations
        self.kinds = {section: kind for section, kind in SECTIONS.items() if kind in kinds}
        self.sections = {
            section: _bind_section(layout, section, names) for section in (*self.kinds, "soft_met")
        }
        if not any(self.sections[section] for section in self.kinds):
            raise InputError("it has none of the layout's collections. Check the branch names.")
        self.may_have_met = bool(self.sections["met"])

        self.tagging = _bind_tagging(self.sections["jets"], names, choice)
        self.jet_inputs: list[JetInputs] = []
        for jets, tagging in zip(self.sections["jets"], self.tagging, strict=True):
            spec = jets.spec if jet_inputs and isinstance(jets.spec, Jets) else Jets()
            self.jet_inputs.append(JetInputs(spec, jets, names, tagging.best_score, probe))

        self.inputs = OwnInputs(layout.inputs, self.sections, names)
        self.labels = OwnInputs(layout.labels if with_labels else {}, {}, names, prefix=LABEL)
        self.flips_with = self.inputs.flips_with | self.labels.flips_with
        self.per_event = _bind_per_event(layout, names)
        self.truth = Truth(layout, names)
        self.assignments = bind_assignments(layout.assignments, names)

    @property
    def collections(self) -> list[BoundCollection]:
        return [collection for section in self.sections.values() for collection in section]

    @property
    def branches(self) -> set[str]:
        """The branches that give the objects' momenta."""
        return branches_of(value for one in self.collections for value in one.values.values())

    @property
    def object_branches(self) -> set[str]:
        """All that decide the objects: with their momenta, also cuts, tags and further inputs."""
        expressions = [cut for collection in self.collections for cut in collection.cuts]
        expressions += self.inputs.expressions
        for tagging, jet_inputs in zip(self.tagging, self.jet_inputs, strict=True):
            expressions += tagging.expressions
            expressions += jet_inputs.expressions.values()
        return self.branches | branches_of(expressions)

    @property
    def met_branches(self) -> MetBranches:
        """The pT and φ of the missing momentum. They are empty unless both are plain branches."""
        if not self.may_have_met:
            return MetBranches()
        [met] = self.sections["met"]
        branches = MetBranches(str(met.values.get("pt")), str(met.values.get("phi")))
        return branches if all(branch in self.names for branch in branches) else MetBranches()

    @cached_property
    def variations(self) -> VariedBranches:
        return VariedBranches(self.rules, self.object_branches, self.met_branches.pt, self.names)

    def decode(self, read: Read, scale: float, *, truth: bool) -> dict[str, Value]:
        """The plain layout's columns, with momenta multiplied by `scale`."""
        pieces = [piece for section in self.kinds for piece in self._objects(section, read, scale)]
        objects = joined(pieces, absent={})
        columns = {f"object_{field}": objects[field] for field in objects.fields}
        if truth and self.truth:
            columns |= self.truth.columns(read, scale)
        if truth and self.assignments:
            assigned = assigned_columns(self.assignments, read, objects["kind"], objects["index"])
            columns = assigned | columns
        columns |= self.labels.of_events(read, len(objects))
        return columns | {key: value.evaluate(read) for key, value in self.per_event.items()}

    def weights(self, read: Read) -> Value:
        return self.per_event["weight"].evaluate(read) if "weight" in self.per_event else 1

    def soft_met(self, read: Read, scale: float) -> ak.Array | None:
        """The term that is added to missing momentum that has to be rebuilt, if there is one."""
        if not self.sections["soft_met"]:
            return None
        [soft] = self.sections["soft_met"]
        entries = Entries(soft, read)
        rows = entries.passing()
        return entries.by_event(rows, entries.momenta(rows, scale))

    def event_inputs(self, read: Read, size: int) -> Fields:
        """The values of the user's own inputs for missing momentum that has to be rebuilt."""
        return self.inputs.of_events(read, size)

    def warnings(self, read: Read) -> list[str]:
        """What looks unfilled in these events. It changes nothing of how they are read."""
        warnings = []
        for section, collections in self.sections.items():
            for index, collection in enumerate(collections):
                entries = Entries(collection, read)
                warnings += _cuts_that_nothing_passes(section, entries)
                warnings += _notices(entries, self.names)
                if section == "jets":
                    warnings += self.tagging[index].warnings(entries)
                    warnings += self.jet_inputs[index].warnings
                if section == "large_jets" and _are_massless(entries):
                    warnings.append(
                        "Its large jets all have mass 0. Name their 'mass' in a --layout."
                    )
        warnings += lost_flavours(self.sections, read)
        warnings += repeated_tops(self.assignments, read)
        return list(dict.fromkeys(warnings))

    def settings(self, read: Read) -> dict[str, Any]:
        """The taggers that these events use, and where each further input is from, for JSON."""
        taggers = [
            tagging.settings(tagger)
            for jets, tagging in zip(self.sections["jets"], self.tagging, strict=True)
            for tagger in tagging.in_use(Entries(jets, read))
        ]
        scores = {"working_point": [one["score"] for one in taggers if one["working_points"]]}
        for name in JET_INPUTS:
            used = (jet_inputs.expressions.get(name) for jet_inputs in self.jet_inputs)
            scores[name] = [str(expression) for expression in used if expression]
        inputs = {name: ", ".join(texts) for name, texts in scores.items() if texts}
        sources = self.inputs.sources()
        for name, title in own_input_titles(sources, inputs).items():
            inputs[title] = sources[name]
        return {"taggers": taggers, "inputs": inputs}

    def describe(self, read: Read) -> Description:
        lines = [
            ("event number", str(self.per_event.get("event_number", "none"))),
            ("weight", str(self.per_event.get("weight", "none"))),
        ]
        for section, collections in self.sections.items():
            for index, collection in enumerate(collections):
                lines += collection.describe(section.replace("_", " "))
                if section == "jets":
                    entries = Entries(collection, read)
                    lines += self.tagging[index].describe(entries)
                    lines += self.jet_inputs[index].describe(entries)
        lines += [*self.inputs.describe(), *self.labels.describe(), *self.truth.describe()]
        lines += [("assignment", str(assignment)) for assignment in self.assignments]
        if self.overlap:
            lines.append(("overlap", f"jets within ΔR < {self.overlap:g} of a lepton or photon go"))
        return lines

    def _objects(self, section: str, read: Read, scale: float) -> Iterator[ak.Array]:
        """The objects of each collection. Their indices count on from those of the one before."""
        kind = self.kinds[section]
        # By anchor, since two cuts on the same branches make one collection.
        first_indices: dict[str, np.ndarray | int] = {}
        next_index: np.ndarray | int = 0
        for number, collection in enumerate(self.sections[section]):
            entries = Entries(collection, read)
            anchor = str(collection.anchor)
            if anchor not in first_indices:
                first_indices[anchor] = next_index
                next_index = next_index + entries.counts

            rows = entries.passing()
            fields = entries.momenta(rows, scale, TRAITS[kind].mass)
            fields["kind"] = np.full(len(rows), int(kind))
            fields["charge"] = _charges(entries, rows)
            fields |= dict.fromkeys(self._optional_inputs, np.zeros(len(rows)))
            if kind is Kind.JET:
                fields |= self._of_jets(number, entries, rows)
            offsets = first_indices[anchor] - entries.starts
            fields["index"] = rows + offsets[entries.event_of(rows)]
            fields |= self.inputs.of_objects(section, number, entries, rows)
            yield entries.by_event(rows, fields)

    @property
    def _optional_inputs(self) -> list[str]:
        """Those that some jets have. They are 0 for all other objects."""
        names = ["working_point"] if any(tagging.graded for tagging in self.tagging) else []
        return names + [name for jet_inputs in self.jet_inputs for name in jet_inputs.expressions]

    def _of_jets(self, number: int, entries: Entries, rows: np.ndarray) -> Fields:
        """The kinds and the optional inputs of the jets in one collection."""
        tagging = self.tagging[number]
        is_tagged = tagging.tags(entries, rows).is_tagged
        fields = {"kind": np.where(is_tagged, int(Kind.BJET), int(Kind.JET))}
        if tagging.graded:
            fields["working_point"] = tagging.working_points(entries, rows)
        return fields | self.jet_inputs[number].of_jets(entries, rows)


def _bind_section(layout: Layout, section: str, names: Names[str]) -> list[BoundCollection]:
    """The collections that the file has. Of missing momentum, only the first counts."""
    is_met = section in MET_SECTIONS
    specs = getattr(layout, section)
    bound = (bind_collection(spec, names, only_transverse=is_met) for spec in specs)
    present = [collection for collection in bound if collection]
    return present[:1] if is_met else present


def _bind_tagging(
    collections: list[BoundCollection], names: Names[str], choice: TagChoice
) -> list[Tagging]:
    taggings = [Tagging(jets.spec, jets.prefix, names, choice) for jets in collections]
    if choice != TagChoice() and not any(tagging.taggers for tagging in taggings):
        when = f" for {choice.era}" if choice.era else ""
        raise InputError(f"it has no jets with a known b-tagger{when}. Name a branch with --btag.")
    return taggings


def _bind_per_event(layout: Layout, names: Names[str]) -> dict[str, Expression]:
    expressions = {}
    for key, choices in {"event_number": layout.event_number, "weight": layout.weight}.items():
        find = required if choices and layout.insists_on(key) else first_present
        expression = find(choices, names)
        if expression:
            expressions[key] = expression
    return expressions


def _charges(entries: Entries, rows: np.ndarray) -> np.ndarray:
    charge = entries.collection.values.get("charge")
    if charge is None:
        return np.zeros(len(rows))
    return np.sign(np.nan_to_num(entries.floats(charge, rows)))


def _cuts_that_nothing_passes(section: str, entries: Entries) -> list[str]:
    if entries.size < MANY_OBJECTS:
        return []
    cuts = [cut for cut in entries.collection.quality_cuts if not entries.column(cut).any()]
    return [f"'{cut}' is never true, so no {section} are left." for cut in cuts]


def _notices(entries: Entries, names: Names[str]) -> Iterator[str]:
    """The layout's own warnings that apply to these objects."""
    prefix = entries.collection.prefix
    for notice in entries.collection.spec.notices:
        condition = first_present(notice.when, names, prefix)
        is_excused = first_present(notice.unless, names, prefix)
        if condition and not is_excused and entries.column(condition).any():
            yield notice.text


def _are_massless(entries: Entries) -> bool:
    mass = entries.momenta(entries.passing(), scale=1.0)["mass"]
    return len(mass) >= MANY_OBJECTS and not mass.any()
