"""Warnings of branches that, by their names, should perhaps have been used and were not."""

import re
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase

from cpt_tf.io.containers.table import Table
from cpt_tf.io.layouts import naming
from cpt_tf.io.layouts.expressions import first_present
from cpt_tf.io.layouts.layout import Layout
from cpt_tf.io.reading.assignments import unread_targets
from cpt_tf.io.reading.collections import BoundCollection
from cpt_tf.io.reading.decoders import LayoutDecoder, PlainDecoder
from cpt_tf.io.reading.flavours import is_of_mixed_flavour

_SHOWN = 6


def unused_warnings(
    table: Table, layout: Layout | None, decoder: LayoutDecoder | PlainDecoder, with_truth: bool
) -> Iterator[str]:
    used = {table.aliases.get(name, name) for name in decoder.branches}
    ignored = layout.ignore if layout else ()
    groups = naming.unread_groups(table.names, used, ignored, decoder.may_have_met)
    sections = {"jets", "electrons", "muons", "leptons", "met"}
    if isinstance(decoder, LayoutDecoder) and decoder.sections.get("large_jets") == []:
        sections.add("large_jets")
    unread = []
    if layout is None or layout.detect:  # a user's own layout leaves collections out on purpose
        unread = [g.first_branch for g in groups if g.section in sections and not g.is_generated]
    if unread:
        yield (
            f"These look like jets, leptons or missing momentum, and are not read: "
            f"{', '.join(unread)}. To read them, write a --layout (docs/layouts.md)."
        )
    if layout is None or isinstance(decoder, PlainDecoder):
        return
    yield from _unused_branches(table, [*layout.ignore, *unread], decoder, with_truth)
    if with_truth:
        yield from _unread_truth(table, layout, decoder, groups)


def rebuilt_met_warning(
    table: Table, layout: Layout | None, decoder: LayoutDecoder | PlainDecoder
) -> str:
    warning = "It has no missing momentum, so that is rebuilt from the objects."
    if layout is None or layout.soft_met or decoder.may_have_met:
        return warning
    if found := _not_ignored(naming.like_met(table.names), layout.ignore):
        return f"{warning} If it is in {_first_few(found)}, name that as 'met' in a --layout."
    return warning


def _unread_truth(
    table: Table, layout: Layout, decoder: LayoutDecoder, groups: list[naming.Group]
) -> Iterator[str]:
    tops = [group for group in groups if group.section == "truth" and group.is_generated]
    if tops and not decoder.truth and not decoder.assignments:
        tops = [group for group in tops if not group.names_a_daughter] or tops
        yield (
            f"These look like true tops, and are not read: "
            f"{_first_few([group.first_branch for group in tops])}. In a --layout, name them as "
            "'truth', or list them in 'ignore' (docs/layouts.md)."
        )
    targets = unread_targets(layout.assignments, decoder.assignments, table.names)
    if targets := _not_ignored(targets, layout.ignore):
        yield (
            f"These targets are not read: {_first_few(targets)}. In a --layout, name them in "
            "'assignments', or list them in 'ignore' (docs/layouts.md)."
        )


def _not_ignored(names: list[str], ignored: Iterable[str]) -> list[str]:
    return [name for name in names if not any(fnmatchcase(name, pattern) for pattern in ignored)]


def _first_few(names: list[str]) -> str:
    more = f" and {len(names) - _SHOWN} more" if names[_SHOWN:] else ""
    return ", ".join(names[:_SHOWN]) + more


def _unused_branches(
    table: Table, ignored: list[str], decoder: LayoutDecoder, with_weights: bool
) -> Iterator[str]:
    """Other versions, flags, charges and flavours of the collections that are read, and weights."""
    versions, flags, charges = set[str](), set[str](), set[str]()
    flavours = set[str]()
    names, used = list(table.columns), decoder.object_branches
    for section, collections in decoder.sections.items():
        for collection in collections:
            versions.update(naming.other_versions(collection.anchor.branches[0], names))
            if section.endswith("met"):
                continue
            own = _own_branches(collection, names)
            cut_on = [own.get(name, "") for cut in collection.cuts for name in cut.branches]
            is_identified = len(collection.cuts) > len(collection.spec.cuts) or any(
                naming.SELECTION.match(ending) or naming.QUALITY.match(ending) for ending in cut_on
            )
            flags.update(name for name in own if naming.SELECTION.match(own[name]))
            flags.update(n for n in own if naming.QUALITY.match(own[n]) and not is_identified)
            charge = collection.values.get("charge")
            if section in ("electrons", "muons") and not (charge and charge.branches):
                charges.update(name for name in own if naming.CHARGE.fullmatch(own[name]))
            if section in ("electrons", "muons") and is_of_mixed_flavour(collection):
                given = [name for name in own if naming.FLAVOUR.fullmatch(own[name])]
                flavours.update([] if any(map(naming.FLAVOUR.fullmatch, cut_on)) else given)
            spare = (text for choices in collection.spec.cuts_if_present for text in choices)
            cuts = (first_present([text], table.columns, collection.prefix) for text in spare)
            used |= {name for cut in cuts if cut for name in cut.branches}

    weight = decoder.per_event.get("weight")
    used |= set(weight.branches if weight else ())
    weights = naming.weights(names, beside_another=bool(weight)) if with_weights else []

    def unused(found: Iterable[str]) -> list[str]:
        """A branch may have an alias, and is excused under either name."""
        spellings: dict[str, set[str]] = {table.aliases.get(n, n): set() for n in found}
        for name in names if spellings else ():
            spellings.get(table.aliases.get(name, name), set()).add(name)
        return sorted(
            name
            for name, each in spellings.items()
            if used.isdisjoint(each)
            and not any(fnmatchcase(one, pattern) for one in each for pattern in ignored)
            and not any(varied in one for one in each for varied in decoder.variations.names)
        )

    for found, what, key in (
        (unused(versions), "corrected or varied momenta", "'pt' or 'variations'"),
        (unused(flags), "selection flags", "'cuts'"),
        (unused(charges), "charges of leptons", "'charge'"),
        (_not_ignored(sorted(flavours), ignored), "flavours of leptons", "'cuts'"),
        (unused(weights), "event weights", "'weight'"),
    ):
        if found:
            yield (
                f"These look like {what}, and are not used: {_first_few(found)}. "
                f"In a --layout, use them with {key}, or list them in 'ignore' (docs/layouts.md)."
            )


def _own_branches(collection: BoundCollection, names: Iterable[str]) -> dict[str, str]:
    """Those that begin as its momentum's do, each with the rest of its name."""
    anchor = collection.anchor.branches[0]
    stem = collection.prefix or re.sub(r"[^_. ]*$", "", anchor) or re.sub(r"(?i)pt$", "", anchor)
    return {name: name.removeprefix(stem) for name in names if stem and name.startswith(stem)}
