"""Flat arrays of objects, and the counters that divide them into events."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import h5py

_COUNTS = "counts?|counter|sizes?|num|number|lengths?|multiplicity|n"
# As in n_jets, jet_count or jet_offsets.
_COUNTER = re.compile(
    rf"(?i)(num|n)_?(?P<after>.*)|(?P<before>.*?)_?({_COUNTS}|(?P<offsets>offsets?))"
)


def find_offsets(datasets: Mapping[str, h5py.Dataset]) -> dict[str, np.ndarray]:
    """For each flat array, by its path, where each event starts and where the last one ends.

    An array's counter adds up to its length. If several do, one in its own group, or one that is
    named after it, is taken.
    """
    counters = _counters(datasets)
    if not counters:
        return {}
    events = min(len(offsets) - 1 for offsets in counters.values())
    # A longer one counts something else, such as each jet's tracks.
    counters = {path: offsets for path, offsets in counters.items() if len(offsets) == events + 1}

    array_offsets = {}
    for path, dataset in datasets.items():
        if path in counters:
            continue
        fitting = [counter for counter, offsets in counters.items() if offsets[-1] == len(dataset)]
        related = [counter for counter in fitting if _are_related(counter, path)]
        if len(dataset) == events:  # it may well have one number for each event
            related = [counter for counter in related if np.any(np.diff(counters[counter]) != 1)]
        elif len(fitting) == 1:
            related = fitting
        if related:
            array_offsets[path] = counters[related[0]]
    return array_offsets


def _counters(datasets: Mapping[str, h5py.Dataset]) -> dict[str, np.ndarray]:
    """The offsets of each dataset that is named like a counter and adds up to some length."""
    lengths = {len(dataset) for dataset in datasets.values()}
    if len(lengths) == 1:
        return {}
    counters = {}
    for path, dataset in datasets.items():
        offsets = _as_offsets(path, dataset)
        if offsets is not None and offsets[-1] in lengths:
            counters[path] = offsets
    return counters


def _as_offsets(path: str, dataset: h5py.Dataset) -> np.ndarray | None:
    _, _, name = path.rpartition("/")
    match = _COUNTER.fullmatch(name)
    if not match or dataset.ndim != 1 or dataset.dtype.kind not in "iu" or not len(dataset):
        return None
    values = dataset[:].astype(np.int64)
    offsets = values if match["offsets"] else np.append(0, np.cumsum(values))
    return offsets if offsets[0] == 0 and np.all(np.diff(offsets) >= 0) else None


def _are_related(counter: str, path: str) -> bool:
    """As jets/njets or nJet is to jets/px and jet_px."""
    group, _, name = counter.rpartition("/")
    array_group, _, _ = path.rpartition("/")
    counted = _what_it_counts(name)
    if group and array_group == group and counted in group.lower():
        return True
    within_group = path.lower().removeprefix(f"{group.lower()}/")
    return bool(counted) and within_group.startswith(counted)


def _what_it_counts(name: str) -> str:
    """`jet` for nJets, and nothing for a name such as `count`."""
    match = _COUNTER.fullmatch(name)
    if not match:
        return ""
    return (match["after"] or match["before"] or "").lower().removesuffix("s")
