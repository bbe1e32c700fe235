"""From a table's branches to objects and truth: the plain layout, or one described in YAML."""

from collections.abc import Collection as Names
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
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
    Per,
    input_names,
    own_input_titles,
    plain_columns,
    undeclared,
)
from cpt_tf.events.given import Flips
from cpt_tf.events.kinds import TRAITS, Kind
from cpt_tf.io.layouts.expressions import first_present
from cpt_tf.io.layouts.layout import SECTIONS, Jets, Layout
from cpt_tf.io.layouts.variation_names import VariedBranches
from cpt_tf.io.reading.assignments import assigned_columns, bind_assignments, repeated_tops
from cpt_tf.io.reading.collections import (
    BoundCollection,
    Entries,
    Fields,
    Read,
    bind_collection,
    joined,
    required,
)
from cpt_tf.io.reading.flavours import lost_flavours
from cpt_tf.io.reading.jet_inputs import JetInputs, plain_warnings
from cpt_tf.io.reading.own_inputs import OwnInputs
from cpt_tf.io.reading.tagging import MANY_OBJECTS, TagChoice, Tagging
from cpt_tf.io.reading.truth import Truth
from cpt_tf.support.errors import InputError, suggest

TRUE = (Per.TOP, Per.RESONANCE)
JET_COLUMNS = tuple(f"object_{name}" for name in JET_INPUTS)


class PlainDecoder:
    name, units, overlap = "the plain layout", "GeV", 0.0
    may_have_met = True

    def __init__(self, names: Names[str], flips_with: Flips, *, jet_inputs: bool) -> None:
        as_eta = {y: eta for eta, y in ETA_COLUMNS.items() if eta in names and y not in names}
        for column in REQUIRED_COLUMNS:
            if column not in names and column not in as_eta:
                raise InputError(f"there is no branch '{column}'. {suggest(column, names)}")
        found = [column for column in plain_columns(names).values() if column.name in names]
        found += [replace(EVENT_COLUMNS[y], name=eta) for y, eta in as_eta.items()]
        if not jet_inputs:
            found = [column for column in found if column.name not in JET_COLUMNS]
        self.in_gev = {column.name for column in found if column.unit == "GeV"}
        self.inputs = input_names(names, f"object_{INPUT}")
        own = (*self.inputs, *input_names(names, LABEL))
        self.flips_with = {name: flips for name, flips in flips_with.items() if name in own}
        self.columns = [column.name for column in found if column.per not in TRUE]
        self.truth = [column.name for column in found if column.per in TRUE]
        self.branches = {*self.columns, *self.truth}
        self.unknown = undeclared(list(names))

    def warnings(self, read: Read) -> list[str]:
        unknown = [
            f"{name} is not a known column, so it is left out. {suggest(name, EVENT_COLUMNS)}"
            for name in self.unknown
        ]
        return [*unknown, *plain_warnings(self.columns, read)]

    def decode(self, read: Read, scale: float, truth: bool) -> dict[str, Any]:
        columns = {name: read(name) for name in self.columns + (self.truth if truth else [])}
        scaled = [name for name in columns if name in self.in_gev and scale != 1]
        return columns | {name: columns[name] * np.float64(scale) for name in scaled}

    def weights(self, read: Read) -> Any:
        return read("weight") if "weight" in self.columns else 1

    def soft_met(self, read: Read, scale: float) -> None:
        return None

    def event_inputs(self, read: Read, size: int) -> Fields:
        columns = {INPUT + name: read(f"object_{INPUT}{name}") for name in self.inputs}
        return {field: ak.to_numpy(x) for field, x in columns.items() if x.ndim == 1}

    def settings(self, read: Read) -> dict[str, Any]:
        inputs = {name: f"object_{name}" for name in OPTIONAL_INPUTS}
        inputs = {name: column for name, column in inputs.items() if column in self.columns}
        for name, title in own_input_titles(self.inputs, inputs).items():
            inputs[title] = f"object_{INPUT}{name}"
        return {"taggers": [], "inputs": inputs}

    def describe(self, read: Read) -> list[tuple[str, str]]:
        inputs = [("input", name) for name in self.inputs]
        return [("columns", ", ".join(self.columns + self.truth)), *inputs]


class LayoutDecoder:
    """Binds only the branches of these `kinds`."""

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
        self.names, self.rules = names, layout.variations
        self.name, self.units, self.overlap = layout.name, str(layout.units), layout.overlap
        self.kinds = {section: kind for section, kind in SECTIONS.items() if kind in kinds}
        self.sections: dict[str, list[BoundCollection]] = {}
        for section in (*self.kinds, "soft_met"):
            transverse = section.endswith("met")
            bound = (bind_collection(c, names, transverse) for c in getattr(layout, section))
            self.sections[section] = [c for c in bound if c][: 1 if transverse else None]
        if not any(self.sections[section] for section in self.kinds):
            raise InputError("it has none of the layout's collections. Check the branch names.")
        self.may_have_met = bool(self.sections["met"])
        self.tagging = [Tagging(j.spec, j.prefix, names, choice) for j in self.sections["jets"]]
        if choice != TagChoice() and not any(tagging.taggers for tagging in self.tagging):
            when = f" for {choice.era}" if choice.era else ""
            raise InputError(
                f"it has no jets with a known b-tagger{when}. Name a branch with --btag."
            )

        self.jet_inputs: list[JetInputs] = []
        for jets, tagging in zip(self.sections["jets"], self.tagging, strict=True):
            spec = jets.spec if jet_inputs and isinstance(jets.spec, Jets) else Jets()
            self.jet_inputs.append(JetInputs(spec, jets, names, tagging.best_score, probe))
        self.inputs = OwnInputs(layout.inputs, self.sections, names)
        self.labels = OwnInputs(layout.labels if with_labels else {}, {}, names, LABEL)
        self.flips_with = self.inputs.flips_with | self.labels.flips_with
        self.per_event = {
            key: (required if layout.insists_on(key) else first_present)(choices, names)
            for key in ("event_number", "weight")
            if (choices := getattr(layout, key))
        }
        self.truth = Truth(layout, names)
        self.assignments = bind_assignments(layout.assignments, names)

    @property
    def branches(self) -> set[str]:
        """Those that give the objects' momenta."""
        collections = (c for section in self.sections.values() for c in section)
        return {name for c in collections for e in c.values.values() for name in e.branches}

    @property
    def object_branches(self) -> set[str]:
        """All that decide the objects: with their momenta, also cuts, tags and further inputs."""
        cuts = (cut for section in self.sections.values() for c in section for cut in c.cuts)
        tags = (e for tagging in self.tagging for e in tagging.expressions)
        inputs = [*self.inputs.per_event.values(), *self.inputs.per_object.values()]
        inputs += [e for found in self.jet_inputs for e in found.expressions.values()]
        return self.branches | {name for e in (*cuts, *tags, *inputs) for name in e.branches}

    @property
    def met_branches(self) -> tuple[str, str]:
        """Its pT and φ, if those are plain branches."""
        values = self.sections["met"][0].values if self.may_have_met else {}
        pt, phi = (str(values.get(key)) for key in ("pt", "phi"))
        return (pt, phi) if pt in self.names and phi in self.names else ("", "")

    @cached_property
    def variations(self) -> VariedBranches:
        return VariedBranches(self.rules, self.object_branches, self.met_branches[0], self.names)

    def warnings(self, read: Read) -> list[str]:
        """What looks unfilled in these events. It changes nothing of how they are read."""
        found = []
        for section, collections in self.sections.items():
            for place, collection in enumerate(collections):
                entries = Entries(collection, read)
                for cut in collection.cuts:
                    passes = entries.column(cut)
                    is_dead = len(passes) >= MANY_OBJECTS and not passes.any()
                    if is_dead and cut not in collection.cuts[: len(collection.spec.cuts)]:
                        found.append(f"'{cut}' is never true, so no {section} are left.")
                for notice in collection.spec.notices:
                    condition = first_present(notice.when, self.names, collection.prefix)
                    is_moot = first_present(notice.unless, self.names, collection.prefix)
                    if condition and not is_moot and entries.column(condition).any():
                        found.append(notice.text)
                if section == "jets":
                    found += self.tagging[place].warnings(entries)
                    found += self.jet_inputs[place].warnings
                if section == "large_jets" and _are_massless(entries):
                    found.append("Its large jets all have mass 0. Name their 'mass' in a --layout.")
        found += lost_flavours(self.sections, read)
        found += repeated_tops(self.assignments, read)
        return list(dict.fromkeys(found))

    def settings(self, read: Read) -> dict[str, Any]:
        """The taggers that these events use, and where each further input is from."""
        taggers = [
            tagging.settings(score, tagger)
            for jets, tagging in zip(self.sections["jets"], self.tagging, strict=True)
            for score, tagger in tagging.in_use(Entries(jets, read))
        ]
        graded = [tagger["score"] for tagger in taggers if tagger["working_points"]]
        inputs = {"working_point": ", ".join(graded)} if graded else {}
        for name in JET_INPUTS:
            used = [found.expressions for found in self.jet_inputs if name in found.expressions]
            if used:
                inputs[name] = ", ".join(str(expressions[name]) for expressions in used)
        sources = self.inputs.sources()
        for name, title in own_input_titles(sources, inputs).items():
            inputs[title] = sources[name]
        return {"taggers": taggers, "inputs": inputs}

    def decode(self, read: Read, scale: float, truth: bool) -> dict[str, Any]:
        pieces = [piece for section in self.kinds for piece in self._objects(section, read, scale)]
        objects = joined(pieces, absent={})
        columns = {f"object_{field}": objects[field] for field in objects.fields}
        if truth and self.truth:
            columns |= self.truth.columns(read, scale)
        if truth and self.assignments:
            kinds, indices = columns["object_kind"], columns["object_index"]
            columns = assigned_columns(self.assignments, read, kinds, indices) | columns
        columns |= self.labels.of_events(read, len(pieces[0]))
        return columns | {key: e.evaluate(read) for key, e in self.per_event.items() if e}

    def weights(self, read: Read) -> Any:
        weight = self.per_event.get("weight")
        return weight.evaluate(read) if weight else 1

    def soft_met(self, read: Read, scale: float) -> ak.Array | None:
        if not self.sections["soft_met"]:
            return None
        entries = Entries(self.sections["soft_met"][0], read)
        rows = entries.passing()
        return entries.by_event(rows, entries.momenta(rows, scale))

    def event_inputs(self, read: Read, size: int) -> Fields:
        return self.inputs.of_events(read, size)

    def describe(self, read: Read) -> list[tuple[str, str]]:
        keys = {"event_number": None, "weight": None} | self.per_event
        rows = [(key.replace("_", " "), str(e or "none")) for key, e in keys.items()]
        for section, collections in self.sections.items():
            for place, collection in enumerate(collections):
                rows += collection.describe(section.replace("_", " "))
                if section == "jets":
                    entries = Entries(collection, read)
                    rows += self.tagging[place].describe(entries)
                    rows += self.jet_inputs[place].describe(entries)
        rows += [*self.inputs.describe(), *self.labels.describe(), *self.truth.describe()]
        for code, places in self.assignments:
            shown = ", ".join(f"{key}: {e}" for key, e in places.items())
            rows.append(("assignment", f"pdg_id: {code}, {shown}" if code else shown))
        if self.overlap:
            rows.append(("overlap", f"jets within ΔR < {self.overlap:g} of a lepton or photon go"))
        return rows

    def _objects(self, section: str, read: Read, scale: float) -> Iterator[ak.Array]:
        """Those of each collection. Its places count on from those of the one before it."""
        kind, sizes = self.kinds[section], dict[str, np.ndarray]()
        for place, collection in enumerate(self.sections[section]):
            entries = Entries(collection, read)
            rows = entries.passing()
            fields = entries.momenta(rows, scale, TRAITS[kind].mass)
            fields["kind"], fields["charge"] = np.full(len(rows), int(kind)), np.zeros(len(rows))
            if charge := collection.values.get("charge"):
                fields["charge"] = np.sign(np.nan_to_num(entries.column(charge)[rows] * 1.0))
            if any(tagging.graded for tagging in self.tagging):
                fields["working_point"] = np.zeros(len(rows))
            for found in self.jet_inputs:
                fields |= dict.fromkeys(found.expressions, np.zeros(len(rows)))
            if kind is Kind.JET:
                fields |= self.jet_inputs[place].of_jets(entries, rows)
                fields["kind"][self.tagging[place].tags(entries, rows)[0]] = Kind.BJET
                if self.tagging[place].graded:
                    fields["working_point"] = self.tagging[place].working_points(entries, rows)
            # Two cuts on the same branches make one collection.
            sizes[anchor := str(collection.anchor)] = entries.counts
            before = sum(list(sizes.values())[: list(sizes).index(anchor)])
            fields["index"] = rows + (before - entries.starts)[entries.event_of(rows)]
            fields |= self.inputs.of_objects(section, place, entries, rows)
            yield entries.by_event(rows, fields)


def _are_massless(entries: Entries) -> bool:
    mass = entries.momenta(entries.passing(), scale=1.0)["mass"]
    return len(mass) >= MANY_OBJECTS and not mass.any()
