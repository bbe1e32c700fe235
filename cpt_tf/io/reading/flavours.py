"""Warnings of cuts that leave no electron, or no muon, of the leptons that a file has."""

from collections.abc import Iterator, Mapping

import numpy as np

from cpt_tf.events.generators import MIN_EVENTS
from cpt_tf.io.layouts import naming
from cpt_tf.io.layouts.expressions import Read, branches_of
from cpt_tf.io.reading.collections import BoundCollection
from cpt_tf.io.reading.entries import Entries

FLAVOURS = ("electrons", "muons")


def is_of_mixed_flavour(collection: BoundCollection) -> bool:
    """Whether its name speaks of leptons, and not of electrons or muons."""
    return naming.section_of(collection.anchor_branch) == "leptons"


def lost_flavours(sections: Mapping[str, list[BoundCollection]], read: Read) -> Iterator[str]:
    """Warn if a flavour has no leptons left, while cuts drop leptons that nothing else takes.

    A file may well have one flavour only. But then each of its leptons is taken as that one.
    """
    everything = [collection for section in sections.values() for collection in section]
    leptons = [collection for flavour in FLAVOURS for collection in sections[flavour]]
    for flavour in FLAVOURS:
        if any(_is_taken(collection, read).any() for collection in sections[flavour]):
            continue
        suspects = sections[flavour] or filter(_cuts_on_flavour, leptons)
        for collection in suspects:
            sharing = [other for other in everything if str(other.anchor) == str(collection.anchor)]
            is_taken = np.any([_is_taken(other, read) for other in sharing], axis=0)
            lost = np.sum(_is_real(Entries(collection, read)) & ~is_taken)
            if lost >= MIN_EVENTS:
                cuts = " and ".join(f"'{cut}'" for cut in collection.cuts)
                yield (
                    f"No {flavour} are left, and {lost:,} leptons of {collection.anchor} are "
                    f"dropped by {cuts}. Check that against the file's values, and mend 'cuts' in "
                    "a --layout (docs/layouts.md)."
                )


def _cuts_on_flavour(collection: BoundCollection) -> bool:
    cut_on = branches_of(collection.cuts)
    return is_of_mixed_flavour(collection) and any(map(naming.ends_in_flavour, cut_on))


def _is_taken(collection: BoundCollection, read: Read) -> np.ndarray:
    """Whether each object passes the cuts that say what it is, whatever its quality."""
    entries = Entries(collection, read)
    passes = _is_real(entries)
    for cut in collection.defining_cuts:
        passes &= entries.column(cut) != 0
    return passes


def _is_real(entries: Entries) -> np.ndarray:
    """Whether each row is an object, and not padding."""
    return entries.momenta(np.arange(entries.size), scale=1.0)["pt"] > 0
