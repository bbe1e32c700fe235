"""Warnings of branches that, by their names, should perhaps have been used and were not."""

import re
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase

from cpt_tf.io.containers.table import Table
from cpt_tf.io.layouts import naming
from cpt_tf.io.layouts.expressions import first_present
from cpt_tf.io.layouts.layout import Layout
from cpt_tf.io.reading.collections import BoundCollection
from cpt_tf.io.reading.decoders import LayoutDecoder, PlainDecoder

_SHOWN = 6


def unused_warnings(
    table: Table, layout: Layout | None, decoder: LayoutDecoder | PlainDecoder, with_weights: bool
) -> Iterator[str]:
    unread = []
    if layout is None or layout.detect:  # a user's own layout leaves collections out on purpose
        used = {table.aliases.get(name, name) for name in decoder.branches}
        ignored = layout.ignore if layout else ()
        unread = naming.unread_groups(table.names, used, ignored, decoder.may_have_met)
    if unread:
        yield (
            f"These look like jets, leptons or missing momentum, and are not read: "
            f"{', '.join(unread)}. To read them, write a --layout (docs/layouts.md)."
        )
    if layout is not None and isinstance(decoder, LayoutDecoder):
        yield from _unused_branches(table, [*layout.ignore, *unread], decoder, with_weights)


def _unused_branches(
    table: Table, ignored: list[str], decoder: LayoutDecoder, with_weights: bool
) -> Iterator[str]:
    """Other versions, flags and charges of the collections that are read, and weights."""
    versions, flags, charges = set[str](), set[str](), set[str]()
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
        (unused(weights), "event weights", "'weight'"),
    ):
        if found:
            more = f" and {len(found) - _SHOWN} more" if found[_SHOWN:] else ""
            yield (
                f"These look like {what}, and are not used: {', '.join(found[:_SHOWN])}{more}. "
                f"In a --layout, use them with {key}, or list them in 'ignore' (docs/layouts.md)."
            )


def _own_branches(collection: BoundCollection, names: Iterable[str]) -> dict[str, str]:
    """Those that begin as its momentum's do, each with the rest of its name."""
    stem = collection.prefix or re.sub(r"[^_. ]*$", "", collection.anchor.branches[0])
    return {name: name.removeprefix(stem) for name in names if stem and name.startswith(stem)}
