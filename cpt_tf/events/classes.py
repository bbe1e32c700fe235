"""Samples by class, and the weights that make the classes count alike."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import lengths
from cpt_tf.events.container import Events
from cpt_tf.support.errors import InputError, suggest

# The label that holds a class's place among the model's.
CLASS = "class"


class Classes(dict[str, Any]):
    """Files or `Events` for each class, where a function takes files or `Events`.

    Example:
        >>> samples = Classes(ttH="ttH.root", ttbb=["ttbb_1.root", "ttbb_2.root"])
        >>> model = cpt_tf.train(samples, "run", init="ttbar-detector")
    """

    def places(self, names: Sequence[str]) -> dict[str, int]:
        """Of these classes among a model's, which must be the same ones."""
        if set(self) != set(names):
            raise InputError(
                f"The model has the classes {list(names)}, and the samples are {list(self)}. Give "
                "one sample for each of its classes."
            )
        return {name: list(names).index(name) for name in self}


def in_class(events: Events, place: int, tops: int | None = None) -> Events:
    """Labelled. With `tops`, an event keeps its true tops only if it has so many, and whole."""
    truth = events.truth
    if truth is None:
        truth = events.objects[["pt", "y", "phi", "mass"]][:, :0]
    elif tops is not None:
        is_whole = events.labelled & (lengths(truth) == tops)
        truth = truth[ak.unflatten(np.repeat(is_whole, lengths(truth)), lengths(truth))]
    labels = {**events.labels, CLASS: np.full(len(events), place, np.float32)}
    return replace(events, truth=truth, labels=labels)


def balanced(
    weight: np.ndarray, label: np.ndarray, names: Sequence[str], shares: Mapping[str, float]
) -> np.ndarray:
    """Magnitudes with mean 1, whose sum in each class is as its share, which is 1 if not given."""
    for name, share in shares.items():
        if name not in names:
            raise InputError(f"There is no class '{name}' to weigh. {suggest(str(name), names)}")
        if not 0 < share < np.inf:
            raise InputError(
                f"The weight of the class {name} must be finite and above 0, not {share}. To "
                "ignore a class, leave its events out."
            )
    places, weight = label.astype(int), np.abs(weight)
    sums = np.bincount(places, weight, len(names))
    if not sums.all():
        raise InputError(
            f"The class {names[int(np.argmin(sums))]} has no events with a weight in the "
            "training or validation part. Those go by event number, so give more, or other numbers."
        )
    weight = weight * (np.array([shares.get(name, 1.0) for name in names]) / sums)[places]
    return (weight / weight.mean()).astype(np.float32)


def equalised(weight: np.ndarray, label: np.ndarray) -> np.ndarray:
    """Weights that keep their signs and add up to 1 in each class, or NaN if they cannot."""
    _, places = np.unique(label, return_inverse=True)
    sums = np.bincount(places, weight)
    return weight / np.where(sums > 0, sums, np.nan)[places]


def area_under_curve(score: np.ndarray, is_signal: np.ndarray, weight: np.ndarray) -> float:
    """The chance that a signal event scores above a background event. A tie counts half."""
    _, places = np.unique(score, return_inverse=True)
    signal, background = (np.bincount(places, weight * (is_signal == x)) for x in (True, False))
    below = np.cumsum(background) - background / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(signal @ below / (signal.sum() * background.sum()))
