"""Between jagged Awkward arrays and NumPy."""

import awkward as ak
import numpy as np


def flat(jagged: ak.Array) -> np.ndarray:
    return ak.to_numpy(ak.flatten(jagged))


def lengths(jagged: ak.Array) -> np.ndarray:
    return ak.to_numpy(ak.num(jagged))


def event_indices(counts: np.ndarray) -> np.ndarray:
    """For each entry of a flat array, the index of its event."""
    return np.repeat(np.arange(len(counts)), counts)


def first_indices(counts: np.ndarray) -> np.ndarray:
    """For each event, the index of its first entry in a flat array."""
    return np.cumsum(counts) - counts


def pairs_in_events(
    event: np.ndarray, is_first: np.ndarray, is_second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of every pair of a first and a second entry that share an event.

    Args:
        event: each entry's event, in ascending order.
        is_first, is_second: masks of the entries that may be either member of a pair.
    """
    firsts = np.flatnonzero(is_first)
    seconds = np.flatnonzero(is_second)
    # The partners of each first entry are a run of `seconds`.
    starts = np.searchsorted(event[seconds], event[firsts], side="left")
    stops = np.searchsorted(event[seconds], event[firsts], side="right")
    partners = stops - starts
    within_run = np.arange(partners.sum()) - np.repeat(first_indices(partners), partners)
    return np.repeat(firsts, partners), seconds[np.repeat(starts, partners) + within_run]


def filled(counts: np.ndarray, width: int) -> np.ndarray:
    """The mask of the first `counts` entries in rows of `width`."""
    return np.arange(width) < counts[:, None]


def padded(jagged: ak.Array, width: int, fill: float) -> np.ndarray:
    """The lists as rows of `width`, which must hold the longest, with `fill` after each."""
    values = flat(jagged)
    result = np.full((len(jagged), width), fill, values.dtype)
    result[filled(lengths(jagged), width)] = values
    return result


def without_options(array: ak.Array) -> ak.Array:
    """Missing lists become empty, and missing numbers NaN."""
    layout = array.layout
    while not layout.is_option and (layout.is_list or layout.is_indexed):
        layout = layout.content
    if not layout.is_option:
        return array
    for axis in range(array.ndim):
        if axis < array.ndim - 1:
            array = ak.fill_none(array, [], axis)
        elif ak.any(ak.is_none(array, axis)):
            array = ak.fill_none(array, np.nan, axis)
    return ak.drop_none(array)
