"""A layout guessed from the names of a file's branches, as YAML for its owner to check."""

import json
import re
from string import digits

from cpt_tf.io.containers.friends import EVENT_NUMBER, SideBySide
from cpt_tf.io.containers.table import Table
from cpt_tf.io.layouts.layout import SECTIONS, built_in_layouts
from cpt_tf.io.layouts.naming import Group, find_groups, weights
from cpt_tf.support.yaml_files import parse_yaml

_SHOWN_BRANCHES = 60
_QUALITIES = ("good", "medium", "tight", "loose")
_FLAVOURS = {"electrons": (11, "el?e?(ctron)?"), "muons": (13, "mu(on)?")}


def starting_layout(table: Table) -> str:
    names = table.names
    lines = [
        "# No built-in layout fits, so this one is guessed from the names of the branches.",
        "# Save it, check every line (docs/layouts.md), and pass it with --layout.",
        "format_version: 1",
        *([f"tree: {_text(table.name)}"] if table.name else []),
    ]
    if isinstance(table, SideBySide):
        lines.append(f"friends: [{', '.join(_text(friend.name) for friend in table.tables[1:])}]")
    lines.append("units: auto")
    lines += [f"event_number: {_text(name)}" for name in names if EVENT_NUMBER.fullmatch(name)][:1]
    lines += [f"weight: {_text(name)}" for name in weights(names, True) or weights(names)][:1]
    groups, used = _likeliest_first(find_groups(names)), []
    for section in (*SECTIONS, "truth"):
        collections = [
            (group, entries)
            for group in _chosen(section, groups)
            if (entries := _entries(section, group, table))
        ]
        if collections or section == "jets":
            lines.append(f"{section}:")
        for group, entries in collections:
            used.append(group)
            lines += [f"  {' ' if i else '-'} {entry}" for i, entry in enumerate(entries)]
        if section == "jets" and not collections:
            lines += ["  pt: JET_PT_BRANCH", "  eta: JET_ETA_BRANCH", "  phi: JET_PHI_BRANCH"]
    if others := [group.name for group in groups if group not in used]:
        lines.append(f"# Momenta that this leaves out: {_listed(others)}")
    return "\n".join([*lines, f"# Branches: {_listed(names)}"])


def _likeliest_first(groups: list[Group]) -> list[Group]:
    """Short names come first, but after those that start as the jets' does: d_lep with d_jet."""
    groups = sorted(groups, key=lambda group: len(group.name))
    jets = _chosen("jets", groups)
    start = jets[0].words[:-1] if jets else []
    return sorted(
        groups, key=lambda group: group.section != "truth" and group.words[: len(start)] != start
    )


def _chosen(section: str, groups: list[Group]) -> list[Group]:
    """The first group that fits, and any numbered like it, as jet2 is like jet1."""
    if section == "truth":
        tops = [group for group in groups if group.section == "truth"]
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
    is_one_each = "pt" in branches and table.read(branches["pt"], 0, min(table.size, 1)).ndim == 1
    if is_one_each and section not in ("met", "truth"):
        cuts.append(f"`{branches['pt']}` > 0")  # the padding of events that have fewer
    if section == "jets":
        entries += _tagger(group, names)
    elif group.section == "leptons":
        code, word = _FLAVOURS[section]
        flavours = _own(group, names, f"is_?{word}")
        flavours += [f"abs(`{n}`) == {code}" for n in _own(group, names, "pid|type|pdg_?id|id")]
        if flavours:
            cuts.append(flavours[0])
        elif section == "electrons":
            return []
        else:
            entries.append("# No branch seems to give the flavour, so these are all muons.")
    if section in (*_FLAVOURS, "photons"):
        flags = (_own(group, names, f"(is|pass(es)?)_?{q}(_?id)?|{q}_?id") for q in _QUALITIES)
        cuts += [name for found in flags for name in found][:1]
    return [*entries, f"cuts: [{', '.join(map(_text, cuts))}]"] if cuts else entries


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
    return [f"btag: {{score: {_text(name)}, threshold: 0.5}}" for name in flags[:1]]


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


def _listed(names: list[str]) -> str:
    shown = ", ".join(_text(name) for name in names[:_SHOWN_BRANCHES])
    return f"{shown}, ..." if len(names) > _SHOWN_BRANCHES else shown


def _text(value: str) -> str:
    """As YAML text, whatever characters it has."""
    is_plain = re.fullmatch(r"[A-Za-z_][\w.]*", value, re.ASCII) and parse_yaml(value) == value
    return value if is_plain else json.dumps(value)
