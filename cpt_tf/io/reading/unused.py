"""Warnings of branches that, by their names, should perhaps have been used and were not.

Generator-level objects, scale factors and a format's usual spare versions get no warning.
"""

import re
from collections.abc import Collection as Names
from collections.abc import Iterable, Iterator, Sequence

from cpt_tf.io.containers.table import Table
from cpt_tf.io.layouts import naming
from cpt_tf.io.layouts.expressions import branches_of, first_present
from cpt_tf.io.layouts.layout import Layout
from cpt_tf.io.reading.assignments import unread_targets
from cpt_tf.io.reading.collections import BoundCollection
from cpt_tf.io.reading.flavours import FLAVOURS, is_of_mixed_flavour
from cpt_tf.io.reading.layout_decoder import MET_SECTIONS, LayoutDecoder
from cpt_tf.io.reading.plain_decoder import PlainDecoder

_SHOWN = 6


def unused_warnings(
    table: Table, layout: Layout | None, decoder: LayoutDecoder | PlainDecoder, *, with_truth: bool
) -> Iterator[str]:
    used = {table.aliases.get(name, name) for name in decoder.branches}
    ignored = layout.ignore if layout else ()
    groups = naming.unread_groups(table.names, used, ignored, has_met=decoder.may_have_met)
    # A user's own layout leaves collections out on purpose.
    is_users_own = layout is not None and not layout.detect
    unread = [] if is_users_own else _unread_objects(groups, decoder)
    if unread:
        yield (
            f"These look like jets, leptons or missing momentum, and are not read: "
            f"{', '.join(unread)}. To read them, write a --layout (docs/layouts.md)."
        )
    if layout is None or isinstance(decoder, PlainDecoder):
        return
    yield from _unused_branches(table, [*ignored, *unread], decoder, with_weights=with_truth)
    if with_truth:
        yield from _unread_truth(table, layout, decoder, groups)


def rebuilt_met_warning(
    table: Table, layout: Layout | None, decoder: LayoutDecoder | PlainDecoder
) -> str:
    warning = "It has no missing momentum, so that is rebuilt from the objects."
    if layout is None or layout.soft_met or decoder.may_have_met:
        return warning
    candidates = _not_ignored(naming.like_met(table.names), layout.ignore)
    if candidates:
        return f"{warning} If it is in {first_few(candidates)}, name that as 'met' in a --layout."
    return warning


def first_few(names: list[str]) -> str:
    more = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
    return ", ".join(names[:_SHOWN]) + more


def _unread_objects(groups: list[naming.Group], decoder: LayoutDecoder | PlainDecoder) -> list[str]:
    """One branch of each group that looks like objects that a model would want."""
    sections = {"jets", "electrons", "muons", "leptons", "met"}
    if isinstance(decoder, LayoutDecoder) and decoder.sections.get("large_jets") == []:
        sections.add("large_jets")  # they are asked for, and none were found
    measured = (group for group in groups if not group.is_generated)
    return [group.first_branch for group in measured if group.section in sections]


def _unread_truth(
    table: Table, layout: Layout, decoder: LayoutDecoder, groups: list[naming.Group]
) -> Iterator[str]:
    tops = [group for group in groups if group.section == "truth" and group.is_generated]
    if tops and not decoder.truth and not decoder.assignments:
        tops = [group for group in tops if not group.names_a_daughter] or tops
        yield (
            f"These look like true tops, and are not read: "
            f"{first_few([group.first_branch for group in tops])}. In a --layout, name them as "
            "'truth', or list them in 'ignore' (docs/layouts.md)."
        )
    targets = unread_targets(layout.assignments, decoder.assignments, table.names)
    targets = _not_ignored(targets, layout.ignore)
    if targets:
        yield (
            f"These targets are not read: {first_few(targets)}. In a --layout, name them in "
            "'assignments', or list them in 'ignore' (docs/layouts.md)."
        )


def _unused_branches(
    table: Table, ignored: list[str], decoder: LayoutDecoder, *, with_weights: bool
) -> Iterator[str]:
    """Other versions, flags, charges and flavours of the collections that are read, and weights."""
    names = list(table.columns)
    used = decoder.object_branches
    versions: set[str] = set()
    flags: set[str] = set()
    charges: set[str] = set()
    flavours: set[str] = set()
    for section, collections in decoder.sections.items():
        for collection in collections:
            versions.update(naming.other_versions(collection.anchor_branch, names))
            if section in MET_SECTIONS:
                continue
            endings = _endings_of_branches(collection, names)
            used |= _other_choices_of_cuts(collection, table.columns)
            flags |= _flags(collection, endings)
            if section in FLAVOURS:
                charges |= _charges(collection, endings)
                flavours |= _flavours(collection, endings)

    weight = decoder.per_event.get("weight")
    if weight:
        used.update(weight.branches)
    weights = naming.weights(names, beside_another=weight is not None) if with_weights else []

    def is_excused(name: str) -> bool:
        is_varied = any(variation in name for variation in decoder.variations.names)
        return name in used or naming.fits_any(name, ignored) or is_varied

    def unused(suspects: Iterable[str]) -> list[str]:
        """A branch may have an alias, and is excused under either name."""
        spellings = _spellings(suspects, table)
        return sorted(name for name in spellings if not any(map(is_excused, spellings[name])))

    for branches, what, key in (
        (unused(versions), "corrected or varied momenta", "'pt' or 'variations'"),
        (unused(flags), "selection flags", "'cuts'"),
        (unused(charges), "charges of leptons", "'charge'"),
        (_not_ignored(sorted(flavours), ignored), "flavours of leptons", "'cuts'"),
        (unused(weights), "event weights", "'weight'"),
    ):
        if branches:
            yield (
                f"These look like {what}, and are not used: {first_few(branches)}. "
                f"In a --layout, use them with {key}, or list them in 'ignore' (docs/layouts.md)."
            )


def _endings_of_branches(collection: BoundCollection, names: Iterable[str]) -> dict[str, str]:
    """The branches that begin as the collection's pT does, each with the rest of its name."""
    pt_branch = collection.anchor_branch
    before_last_word = re.sub(r"[^_. ]*$", "", pt_branch)
    stem = collection.prefix or before_last_word or re.sub(r"(?i)pt$", "", pt_branch)
    if not stem:
        return {}
    return {name: name.removeprefix(stem) for name in names if name.startswith(stem)}


def _endings_cut_on(collection: BoundCollection, endings: dict[str, str]) -> list[str]:
    return [endings[name] for name in branches_of(collection.cuts) if name in endings]


def _other_choices_of_cuts(collection: BoundCollection, names: Names[str]) -> set[str]:
    """The layout knows of these branches, though it may have preferred another."""
    texts = (text for choices in collection.spec.cuts_if_present for text in choices)
    cuts = (first_present([text], names, collection.prefix) for text in texts)
    return branches_of(cut for cut in cuts if cut)


def _flags(collection: BoundCollection, endings: dict[str, str]) -> set[str]:
    """Its flags of selection, and those of quality too if no cut identifies these objects."""
    is_identified = bool(collection.quality_cuts) or any(
        naming.SELECTION.match(ending) or naming.QUALITY.match(ending)
        for ending in _endings_cut_on(collection, endings)
    )
    flags = {name for name, ending in endings.items() if naming.SELECTION.match(ending)}
    if is_identified:
        return flags
    return flags | {name for name, ending in endings.items() if naming.QUALITY.match(ending)}


def _charges(leptons: BoundCollection, endings: dict[str, str]) -> set[str]:
    """Their branches that look like a charge, unless one is read."""
    charge = leptons.values.get("charge")
    if charge and charge.branches:
        return set()
    return {name for name, ending in endings.items() if naming.CHARGE.fullmatch(ending)}


def _flavours(leptons: BoundCollection, endings: dict[str, str]) -> set[str]:
    """Their branches that look like a flavour, if they have both and no cut tells them apart."""
    is_cut_on = any(map(naming.FLAVOUR.fullmatch, _endings_cut_on(leptons, endings)))
    if is_cut_on or not is_of_mixed_flavour(leptons):
        return set()
    return {name for name, ending in endings.items() if naming.FLAVOUR.fullmatch(ending)}


def _spellings(branches: Iterable[str], table: Table) -> dict[str, set[str]]:
    """For each of these branches, by its full name, all the names that it has."""
    full_names = (table.aliases.get(name, name) for name in branches)
    spellings = {name: {name} for name in full_names}
    for alias, name in table.aliases.items():
        if name in spellings:
            spellings[name].add(alias)
    return spellings


def _not_ignored(names: list[str], ignored: Sequence[str]) -> list[str]:
    return [name for name in names if not naming.fits_any(name, ignored)]
