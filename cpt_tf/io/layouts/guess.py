"""A layout guessed from the names of a file's branches, as YAML for its owner to check."""

import json
import re
from string import digits

import awkward as ak
import numpy as np

from cpt_tf.io.containers.friends import EVENT_NUMBER, SideBySide
from cpt_tf.io.containers.table import Table
from cpt_tf.io.layouts.layout import SECTIONS, built_in_layouts
from cpt_tf.io.layouts.naming import (
    IS_ELECTRON,
    IS_MUON,
    LEPTON_CODE,
    Group,
    find_groups,
    weights,
)
from cpt_tf.support.errors import InputError
from cpt_tf.support.yaml_files import parse_yaml

_SHOWN_BRANCHES = 60
_EVENTS_FOR_CODES = 2_000
_QUALITIES = ("good", "medium", "tight", "loose")
# Each flavour's PDG code, its flag, and the other one's flag.
_FLAVOURS = {"electrons": (11, IS_ELECTRON, IS_MUON), "muons": (13, IS_MUON, IS_ELECTRON)}
_JET_INPUT_ENDINGS = {
    "charm_score": r".*(cvs?l|charm).*|(is_?|has_?)?c_?tag.*",
    "quark_score": r".*(qgl|qvs?g|quark_?(gluon|score|tag)).*|(.*_)?qg.*|btag.*qg",
    "jet_charge": r"(jet_?)?(q|charge)(_?k(appa)?_?\d.*)?",
}
_JET_INPUT_MEANINGS = {
    "charm_score": "it runs from 0 for light jets to 1 for charm",
    "quark_score": "it runs from 0 for gluons to 1 for quarks",
    "jet_charge": "its standard deviation is about 1",
}


def guessed_keys(table: Table) -> dict[str, str]:
    """The YAML of each top-level key that the file seems to have, and under "" a closing note."""
    names = table.names
    numbers = [name for name in names if EVENT_NUMBER.fullmatch(name)]
    likely_weights = weights(names, beside_another=True) or weights(names)
    values = {"tree": _text(table.name)} if table.name else {}
    if isinstance(table, SideBySide):
        values["friends"] = f"[{', '.join(_text(friend.name) for friend in table.tables[1:])}]"
    values["units"] = "auto"
    if numbers:
        values["event_number"] = _text(numbers[0])
    if likely_weights:
        values["weight"] = _text(likely_weights[0])
    keys = {key: f"{key}: {value}" for key, value in values.items()}

    groups = _likeliest_first(find_groups(names), table)
    used = []
    for section in (*SECTIONS, "truth"):
        lines = []
        for group in _chosen(section, groups):
            if entries := _entries(section, group, table):
                used.append(group)
                lines += [f"  {' ' if i else '-'} {entry}" for i, entry in enumerate(entries)]
        if lines:
            keys[section] = "\n".join([f"{section}:", *lines])
    others = [group.name for group in groups if group not in used]
    notes = [f"# Momenta that this leaves out: {listed(others)}"] if others else []
    return keys | {"": "\n".join([*notes, f"# Branches: {listed(names)}"])}


def listed(names: list[str]) -> str:
    shown = ", ".join(_text(name) for name in names[:_SHOWN_BRANCHES])
    return f"{shown}, ..." if len(names) > _SHOWN_BRANCHES else shown


def _likeliest_first(groups: list[Group], table: Table) -> list[Group]:
    """Lists come before single objects, such as the leading jet, and short names before long ones.

    But first come those that start as the jets' name does: d_lep with d_jet.
    """

    def is_single(group: Group) -> bool:
        return group.section not in (None, "met", "truth") and _is_one_each(group, table)

    groups = sorted(groups, key=lambda group: (is_single(group), len(group.name)))
    jets = _chosen("jets", groups)
    start = jets[0].words[:-1] if jets else []
    return sorted(
        groups, key=lambda group: group.section != "truth" and group.words[: len(start)] != start
    )


def _is_one_each(group: Group, table: Table) -> bool:
    try:
        return bool(table.read(group.first_branch, 0, min(table.size, 1)).ndim == 1)
    except InputError:  # if the group is chosen, trying the guess reports it
        return False


def _chosen(section: str, groups: list[Group]) -> list[Group]:
    """The first group that fits, and any numbered like it, as jet2 is like jet1."""
    if section == "truth":
        tops = [g for g in groups if g.section == "truth" and not g.names_a_daughter]
        tops = [group for group in tops if group.is_generated] or tops
        return [group for group in tops if len(group.name) <= len(tops[0].name) + 4][:4]
    wanted = [section, "leptons"] if section in _FLAVOURS else [section]
    fitting = [group for kind in wanted for group in groups if group.section == kind]
    measured = [group for group in fitting if not group.is_generated]
    # Generator-level objects serve only in a file that has no measured jets.
    if measured or any(g.section == "jets" and not g.is_generated for g in groups):
        fitting = measured
    if not fitting or section == "met":
        return fitting[:1]
    series = [group for group in fitting if _unnumbered(group) == _unnumbered(fitting[0])]
    return sorted(series, key=lambda group: [int(n) for n in re.findall(r"\d+", group.name)])


def _entries(section: str, group: Group, table: Table) -> list[str]:
    names, branches = table.names, dict(group.branches)
    if section not in _FLAVOURS:
        branches.pop("charge", None)
    if section == "large_jets":
        groomed = _own(group, names, r"m?_?(soft_?drop(ped)?|sd|groomed|trimmed|pruned)_?(m|mass)?")
        branches |= {"mass": groomed[0]} if groomed else {}
    entries = [f"{key}: {_text(name)}" for key, name in branches.items()]
    cuts = []
    if section in _FLAVOURS and "charge" not in branches:
        codes = _own(group, names, "pid|pdg_?id")
        entries += [f"charge: {_text(f'-`{name}`')}" for name in codes[:1]]
    if "pt" in branches and section not in ("met", "truth") and _is_one_each(group, table):
        cuts.append(f"`{branches['pt']}` > 0")  # the padding of events that have fewer
    if section == "jets":
        entries += _tagger(group, names)
        entries += _jet_input_notes(group, names)
    elif group.section == "leptons":
        if flavour := _flavour_cut(section, group, table):
            cuts.append(flavour)
        elif section == "electrons":
            return []
        else:
            entries.append("# No branch is known to give the flavour, so these are all muons.")
    if section in (*_FLAVOURS, "photons"):
        flags = (_own(group, names, f"(is|pass(es)?)_?{q}(_?id)?|{q}_?id") for q in _QUALITIES)
        cuts += [name for found in flags for name in found][:1]
    return [*entries, f"cuts: [{', '.join(map(_text, cuts))}]"] if cuts else entries


def _flavour_cut(section: str, group: Group, table: Table) -> str | None:
    """This flavour's flag, a branch with PDG codes, or the other flavour's flag."""
    code, own_flag, other_flag = _FLAVOURS[section]
    if flags := _own(group, table.names, own_flag):
        return flags[0]
    for name in _own(group, table.names, LEPTON_CODE):
        if _holds_pdg_codes(name, table):
            return f"abs(`{name}`) == {code}"
    if flags := _own(group, table.names, other_flag):
        return f"not `{flags[0]}`"
    return None


def _holds_pdg_codes(name: str, table: Table) -> bool:
    """Other codes, such as 0 and 1, do not say which is the electron's."""
    try:
        values = ak.to_numpy(ak.ravel(table.read(name, 0, min(table.size, _EVENTS_FOR_CODES))))
    except InputError:
        return False
    if values.dtype.kind not in "biuf":
        return False
    return not len(values) or bool(np.isin(values, (11, -11, 13, -13)).any())


def _tagger(group: Group, names: list[str]) -> list[str]:
    """A score with a known working point, or else what looks like a flag."""
    known = (t for layout in built_in_layouts().values() for jets in layout.jets for t in jets.btag)
    for tagger in known:
        if tagger.score[0] != "btag" and (found := _own(group, names, re.escape(tagger.score[0]))):
            points = ", ".join(f"{e}: {score}" for e, (score, *_) in tagger.working_points.items())
            more = f", working_points: {{{points}}}" if points else ""
            return [f"btag: {{score: {_text(found[0])}, threshold: {tagger.threshold}{more}}}"]
    flags = _own(group, names, "(is|has)_?b_?tag.*") or _own(
        group, names, r"(?![_.]?n_?b?tag).*tag.*"
    )
    others = _own(group, names, "|".join(_JET_INPUT_ENDINGS.values()))
    flags = [name for name in flags if name not in others]
    return [f"btag: {{score: {_text(name)}, threshold: 0.5}}" for name in flags[:1]]


def _jet_input_notes(group: Group, names: list[str]) -> list[str]:
    """Comments, since a name does not say in which direction or on what scale a branch runs."""
    notes = []
    for name, ending in _JET_INPUT_ENDINGS.items():
        if found := _own(group, names, ending):
            notes.append(f"# {name}: {_text(found[0])}  # only if {_JET_INPUT_MEANINGS[name]}")
    return notes


def _own(group: Group, names: list[str], pattern: str) -> list[str]:
    """The group's branches with such an ending: jet1_btag or jet_btag_1 for jet1."""
    stem = group.name.rstrip(digits)
    found = _matching(names, rf"{re.escape(group.name)}(?!\d)[_. ]?({pattern})")
    if number := group.name.removeprefix(stem):
        found += _matching(names, rf"{re.escape(stem)}[_.]?({pattern})_?(?<!\d){number}")
    return found


def _unnumbered(group: Group) -> str:
    return re.sub(r"\d+", "#", group.name)


def _matching(names: list[str], pattern: str) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)]


def _text(value: str) -> str:
    """As YAML text, whatever characters it has."""
    is_plain = re.fullmatch(r"[A-Za-z_][\w.]*", value, re.ASCII) and parse_yaml(value) == value
    return value if is_plain else json.dumps(value)
