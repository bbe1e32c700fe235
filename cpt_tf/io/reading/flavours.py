"""Warnings of cuts that leave no electron, or no muon, of the leptons that a file has."""

from collections.abc import Iterator, Mapping

import numpy as np

from cpt_tf.events.generators import MIN_EVENTS
from cpt_tf.io.layouts import naming
from cpt_tf.io.reading.collections import BoundCollection, Entries, Read

_FLAVOURS = ("electrons", "muons")


def is_of_mixed_flavour(collection: BoundCollection) -> bool:
    """Whether its name speaks of leptons, and not of electrons or muons."""
    return naming.section_of(collection.anchor.branches[0]) == "leptons"


def lost_flavours(sections: Mapping[str, list[BoundCollection]], read: Read) -> Iterator[str]:
    """A file may well have one flavour only. But then each lepton is taken as that one."""
    everything = [collection for section in sections.values() for collection in section]
    leptons = [collection for flavour in _FLAVOURS for collection in sections[flavour]]
    for flavour in _FLAVOURS:
        if any(_passes(collection, read).any() for collection in sections[flavour]):
            continue
        for collection in sections[flavour] or filter(_cuts_on_flavour, leptons):
            sharing = [other for other in everything if str(other.anchor) == str(collection.anchor)]
            is_taken = np.any([_passes(other, read) for other in sharing], axis=0)
            if (lost := np.sum(_is_real(collection, read) & ~is_taken)) >= MIN_EVENTS:
                cuts = " and ".join(f"'{cut}'" for cut in collection.cuts)
                yield (
                    f"No {flavour} are left, and {lost:,} leptons of {collection.anchor} are "
                    f"dropped by {cuts}. Check that against the file's values, and mend 'cuts' in "
                    "a --layout (docs/layouts.md)."
                )


def _cuts_on_flavour(collection: BoundCollection) -> bool:
    names = (name for cut in collection.cuts for name in cut.branches)
    return is_of_mixed_flavour(collection) and any(map(naming.ends_in_flavour, names))


def _passes(collection: BoundCollection, read: Read) -> np.ndarray:
    """By the cuts that say what an object is, and not by those on its quality."""
    entries = Entries(collection, read)
    passes = _is_real(collection, read)
    for cut in collection.cuts[: len(collection.spec.cuts)]:
        passes &= entries.column(cut) != 0
    return passes


def _is_real(collection: BoundCollection, read: Read) -> np.ndarray:
    entries = Entries(collection, read)
    return entries.momenta(np.arange(entries.counts.sum()), scale=1.0)["pt"] > 0
