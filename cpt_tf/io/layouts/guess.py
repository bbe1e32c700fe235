"""A layout guessed from the names of a file's branches, as YAML for its owner to check.

The guess passes over generator-level objects, joins numbered columns such as `jet1_pt` and
`jet2_pt`, and lists the momenta that it leaves out. Leptons get their flavour from a flag such as
`isEle`, or from PDG codes. With any other code, they are all taken as muons.
"""

import json
import re
from string import digits
from typing import NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.io.containers.friends import EVENT_NUMBER, SideBySide
from cpt_tf.io.containers.table import Table
from cpt_tf.io.layouts.layout import SECTIONS, Tagger, built_in_layouts
from cpt_tf.io.layouts.naming import IS_ELECTRON, IS_MUON, LEPTON_CODE, Group, find_groups, weights
from cpt_tf.support.errors import InputError
from cpt_tf.support.yaml_files import parse_yaml


class _Flavour(NamedTuple):
    pdg_id: int
    flag: str  # how the name of a flag for it ends
    other_flag: str  # the same for the other flavour


class _JetInput(NamedTuple):
    ending: str
    condition: str  # what the branch's owner has to check


_SHOWN_BRANCHES = 60
_EVENTS_FOR_CODES = 2_000
_MOST_TOPS = 4
# The names of an event's tops differ in length by no more than this, as top and antitop do.
_LONGER_TOP_NAME = 4
_QUALITIES = ("good", "medium", "tight", "loose")
_FLAVOURS = {
    "electrons": _Flavour(11, IS_ELECTRON, IS_MUON),
    "muons": _Flavour(13, IS_MUON, IS_ELECTRON),
}
# These patterns, like the flags above, are of what follows a collection's name.
_GROOMED_MASS = r"m?_?(soft_?drop(ped)?|sd|groomed|trimmed|pruned)_?(m|mass)?"
_BTAG_FLAG = r"(is|has)_?b_?tag.*"
_ANY_TAG = r"(?![_.]?n_?b?tag).*tag.*"  # but not a count of tags
_JET_INPUTS = {
    "charm_score": _JetInput(
        r".*(cvs?l|charm).*|(is_?|has_?)?c_?tag.*", "it runs from 0 for light jets to 1 for charm"
    ),
    "quark_score": _JetInput(
        r".*(qgl|qvs?g|quark_?(gluon|score|tag)).*|(.*_)?qg.*|btag.*qg",
        "it runs from 0 for gluons to 1 for quarks",
    ),
    "jet_charge": _JetInput(
        r"(jet_?)?(q|charge)(_?k(appa)?_?\d.*)?", "its standard deviation is about 1"
    ),
}


def guessed_keys(table: Table) -> dict[str, str]:
    """The YAML of each top-level key that the file seems to have, and under "" a closing note."""
    keys = {key: f"{key}: {value}" for key, value in _event_keys(table).items()}
    groups = _likeliest_first(find_groups(table.names), table)
    used = []
    for section in (*SECTIONS, "truth"):
        lines = []
        for group in _chosen(section, groups):
            entries = _collection_entries(section, group, table)
            if entries:
                used.append(group)
                first, *others = entries
                lines += [f"  - {first}", *(f"    {entry}" for entry in others)]
        if lines:
            keys[section] = "\n".join([f"{section}:", *lines])
    unused = [group.name for group in groups if group not in used]
    notes = [f"# Momenta that this leaves out: {listed(unused)}"] if unused else []
    notes.append(f"# Branches: {listed(table.names)}")
    return keys | {"": "\n".join(notes)}


def listed(names: list[str]) -> str:
    shown = ", ".join(_as_yaml(name) for name in names[:_SHOWN_BRANCHES])
    return f"{shown}, ..." if len(names) > _SHOWN_BRANCHES else shown


def _event_keys(table: Table) -> dict[str, str]:
    """The values of the keys that describe no collection."""
    values = {}
    if table.name:
        values["tree"] = _as_yaml(table.name)
    if isinstance(table, SideBySide):
        _, *friends = table.tables
        values["friends"] = _as_yaml_list([friend.name for friend in friends])
    values["units"] = "auto"
    numbers = [name for name in table.names if EVENT_NUMBER.fullmatch(name)]
    if numbers:
        values["event_number"] = _as_yaml(numbers[0])
    likely_weights = weights(table.names, beside_another=True) or weights(table.names)
    if likely_weights:
        values["weight"] = _as_yaml(likely_weights[0])
    return values


def _likeliest_first(groups: list[Group], table: Table) -> list[Group]:
    """Lists come before single objects, such as the leading jet, and short names before long ones.

    But first come the groups that start as the jets' name does, as d_lep goes with d_jet.
    """

    def is_single(group: Group) -> bool:
        return group.section not in (None, "met", "truth") and _has_one_per_event(group, table)

    groups = sorted(groups, key=lambda group: (is_single(group), len(group.name)))
    jets = _chosen("jets", groups)
    before_jet = jets[0].words[:-1] if jets else []

    def starts_otherwise(group: Group) -> bool:
        return group.section != "truth" and group.words[: len(before_jet)] != before_jet

    return sorted(groups, key=starts_otherwise)


def _has_one_per_event(group: Group, table: Table) -> bool:
    try:
        first_event = table.read(group.first_branch, 0, min(table.size, 1))
    except InputError:  # if the group is chosen, trying the guess reports it
        return False
    return bool(first_event.ndim == 1)


def _chosen(section: str, groups: list[Group]) -> list[Group]:
    """The first group that fits, and any numbered like it, as jet2 is like jet1."""
    if section == "truth":
        return _chosen_tops(groups)
    fitting = [group for group in groups if group.section == section]
    if section in _FLAVOURS:
        fitting += [group for group in groups if group.section == "leptons"]
    measured = [group for group in fitting if not group.is_generated]
    # Generator-level objects serve only in a file that has no measured jets.
    if measured or any(group.is_measured_jets for group in groups):
        fitting = measured
    if not fitting or section == "met":
        return fitting[:1]
    series = [group for group in fitting if _unnumbered(group) == _unnumbered(fitting[0])]
    return sorted(series, key=_numbers_in_name)


def _chosen_tops(groups: list[Group]) -> list[Group]:
    tops = [group for group in groups if group.section == "truth" and not group.names_a_daughter]
    tops = [group for group in tops if group.is_generated] or tops
    alike = [group for group in tops if len(group.name) <= len(tops[0].name) + _LONGER_TOP_NAME]
    return alike[:_MOST_TOPS]


def _collection_entries(section: str, group: Group, table: Table) -> list[str]:
    """The lines of YAML that read a group as this section, or none if it cannot be."""
    entries = _momentum_entries(section, group, table.names)
    cuts = []
    may_be_padded = "pt" in group.branches and section not in ("met", "truth")
    if may_be_padded and _has_one_per_event(group, table):
        cuts.append(f"`{group.branches['pt']}` > 0")  # the padding of events that have fewer
    if section == "jets":
        entries += _btag_entries(group, table.names)
        entries += _jet_input_comments(group, table.names)
    elif group.section == "leptons":
        flavour_cut = _flavour_cut(_FLAVOURS[section], group, table)
        if flavour_cut:
            cuts.append(flavour_cut)
        elif section == "electrons":
            return []
        else:
            entries.append("# No branch is known to give the flavour, so these are all muons.")
    if section in (*_FLAVOURS, "photons"):
        cuts += _quality_cuts(group, table.names)
    if cuts:
        entries.append(f"cuts: {_as_yaml_list(cuts)}")
    return entries


def _momentum_entries(section: str, group: Group, names: list[str]) -> list[str]:
    """With a lepton's charge."""
    values = dict(group.branches)
    if section == "large_jets":
        groomed = _first_branch(group, names, _GROOMED_MASS)
        if groomed:
            values["mass"] = groomed
    if section not in _FLAVOURS:
        values.pop("charge", None)
    elif "charge" not in values:
        pdg_id = _first_branch(group, names, "pid|pdg_?id")
        if pdg_id:
            values["charge"] = f"-`{pdg_id}`"
    return [f"{key}: {_as_yaml(value)}" for key, value in values.items()]


def _quality_cuts(group: Group, names: list[str]) -> list[str]:
    """The first flag of identification that the group has, if any."""
    for quality in _QUALITIES:
        flag = _first_branch(group, names, f"(is|pass(es)?)_?{quality}(_?id)?|{quality}_?id")
        if flag:
            return [flag]
    return []


def _flavour_cut(flavour: _Flavour, group: Group, table: Table) -> str | None:
    """A cut on this flavour's flag, on a branch with PDG codes, or on the other flavour's flag."""
    flag = _first_branch(group, table.names, flavour.flag)
    if flag:
        return flag
    for name in _branches(group, table.names, LEPTON_CODE):
        if _holds_pdg_codes(name, table):
            return f"abs(`{name}`) == {flavour.pdg_id}"
    other_flag = _first_branch(group, table.names, flavour.other_flag)
    return f"not `{other_flag}`" if other_flag else None


def _holds_pdg_codes(name: str, table: Table) -> bool:
    """Other codes, such as 0 and 1, do not say which is the electron's."""
    try:
        values = ak.to_numpy(ak.ravel(table.read(name, 0, min(table.size, _EVENTS_FOR_CODES))))
    except InputError:
        return False
    if values.dtype.kind not in "biuf":
        return False
    codes = [sign * flavour.pdg_id for flavour in _FLAVOURS.values() for sign in (1, -1)]
    return not len(values) or bool(np.isin(values, codes).any())


def _btag_entries(group: Group, names: list[str]) -> list[str]:
    """A score with a known working point, or else what looks like a flag."""
    for tagger in _known_taggers():
        score = _first_branch(group, names, re.escape(tagger.score[0]))
        if score:
            keys = f"score: {_as_yaml(score)}, threshold: {tagger.threshold}"
            if tagger.working_points:
                points = (f"{share}: {tests[0]}" for share, tests in tagger.working_points.items())
                keys += f", working_points: {{{', '.join(points)}}}"
            return [f"btag: {{{keys}}}"]
    other_tags = _branches(group, names, "|".join(known.ending for known in _JET_INPUTS.values()))
    for flag in _branches(group, names, _BTAG_FLAG) or _branches(group, names, _ANY_TAG):
        if flag not in other_tags:
            return [f"btag: {{score: {_as_yaml(flag)}, threshold: 0.5}}"]
    return []


def _known_taggers() -> list[Tagger]:
    """Those of the built-in layouts. A branch that is just called `btag` may be anything."""
    collections = (jets for layout in built_in_layouts().values() for jets in layout.jets)
    return [tagger for jets in collections for tagger in jets.btag if tagger.score[0] != "btag"]


def _jet_input_comments(group: Group, names: list[str]) -> list[str]:
    """Only comments, since a name says nothing of the direction or scale of its values."""
    comments = []
    for name, (ending, condition) in _JET_INPUTS.items():
        branch = _first_branch(group, names, ending)
        if branch:
            comments.append(f"# {name}: {_as_yaml(branch)}  # only if {condition}")
    return comments


def _branches(group: Group, names: list[str], ending: str) -> list[str]:
    """The group's branches with such an ending: jet1_btag or jet_btag_1 for jet1."""
    stem = group.name.rstrip(digits)
    number = group.name.removeprefix(stem)
    patterns = [rf"{re.escape(group.name)}(?!\d)[_. ]?({ending})"]
    if number:
        patterns.append(rf"{re.escape(stem)}[_.]?({ending})_?(?<!\d){number}")
    return [
        name for pattern in patterns for name in names if re.fullmatch(pattern, name, re.IGNORECASE)
    ]


def _first_branch(group: Group, names: list[str], ending: str) -> str | None:
    branches = _branches(group, names, ending)
    return branches[0] if branches else None


def _unnumbered(group: Group) -> str:
    return re.sub(r"\d+", "#", group.name)


def _numbers_in_name(group: Group) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", group.name)]


def _as_yaml(text: str) -> str:
    """In quotes, if YAML would otherwise take it for something else."""
    is_plain = re.fullmatch(r"[A-Za-z_][\w.]*", text, re.ASCII) and parse_yaml(text) == text
    return text if is_plain else json.dumps(text)


def _as_yaml_list(texts: list[str]) -> str:
    return f"[{', '.join(map(_as_yaml, texts))}]"
