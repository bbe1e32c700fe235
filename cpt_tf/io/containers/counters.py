"""Flat arrays of objects, and the counters that divide them into events."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

_COUNTS = "counts?|counter|sizes?|num|number|lengths?|multiplicity|n"
_COUNTER = re.compile(
    rf"(?i)(num|n)_?(?P<after>.*)|(?P<before>.*?)_?({_COUNTS}|(?P<ends>offsets?))"
)


def find_offsets(datasets: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """For each flat array, by its path, where each event starts and where the last one ends.

    Its counter adds up to its length. One in its own group, or named after it, comes first.
    """
    lengths = {len(dataset) for dataset in datasets.values()}
    if len(lengths) < 2:
        return {}
    counters = {}
    for path, dataset in datasets.items():
        offsets = _offsets(path, dataset)
        if offsets is not None and offsets[-1] in lengths:
            counters[path] = offsets
    # A longer one counts something else, such as each jet's tracks.
    events = min((len(offsets) - 1 for offsets in counters.values()), default=0)
    counters = {path: offsets for path, offsets in counters.items() if len(offsets) == events + 1}

    found = {}
    for path, dataset in datasets.items():
        fitting = [counter for counter, offsets in counters.items() if offsets[-1] == len(dataset)]
        related = [counter for counter in fitting if _are_related(counter, path)]
        if len(dataset) == events:  # it may well have one number for each event
            related = [counter for counter in related if np.any(np.diff(counters[counter]) != 1)]
        elif len(fitting) == 1:
            related = fitting
        if related and path not in counters:
            found[path] = counters[related[0]]
    return found


def _offsets(path: str, dataset: Any) -> np.ndarray | None:
    named = _COUNTER.fullmatch(path.rpartition("/")[2])
    if not named or dataset.ndim != 1 or dataset.dtype.kind not in "iu" or not len(dataset):
        return None
    values = dataset[:].astype(np.int64)
    offsets = values if named["ends"] else np.append(0, np.cumsum(values))
    return offsets if offsets[0] == 0 and np.all(np.diff(offsets) >= 0) else None


def _are_related(counter: str, path: str) -> bool:
    """As jets/njets or nJet is to jets/px and jet_px."""
    group, _, name = counter.rpartition("/")
    named = _COUNTER.fullmatch(name)
    stem = (named["after"] or named["before"] or "").lower().removesuffix("s") if named else ""
    if group and path.rpartition("/")[0] == group and (not stem or stem in group.lower()):
        return True
    return bool(stem) and path.lower().removeprefix(group.lower() + "/").startswith(stem)
