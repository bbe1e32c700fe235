"""Samples by class, and the weights that make the classes count alike."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import lengths
from cpt_tf.events.container import Events
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.support.errors import InputError, suggest

# The label that holds a class's index among the model's.
CLASS = "class"


class Classes(dict[str, Any]):
    """Files or `Events` for each class, where a function takes files or `Events`.

    Example:
        >>> samples = Classes(ttH="ttH.root", ttbb=["ttbb_1.root", "ttbb_2.root"])
        >>> model = cpt_tf.train(samples, "run", init="ttbar-detector")
    """

    def places(self, names: Sequence[str]) -> dict[str, int]:
        """The index of each class among a model's `names`, which must be the same ones."""
        if set(self) != set(names):
            raise InputError(
                f"The model has the classes {list(names)}, and the samples are {list(self)}. Give "
                "one sample for each of its classes."
            )
        return {name: list(names).index(name) for name in self}


def in_class(events: Events, index: int, tops: int | None = None) -> Events:
    """Label the events as being of the class with this index.

    With `tops`, an event keeps its true tops only if it has so many, and all are usable.
    """
    truth = events.truth
    if truth is None:
        truth = events.objects[list(COORDINATES)][:, :0]  # an empty list for each event
    elif tops is not None:
        counts = lengths(truth)
        keeps_tops = events.labelled & (counts == tops)
        truth = truth[ak.unflatten(np.repeat(keeps_tops, counts), counts)]
    labels = {**events.labels, CLASS: np.full(len(events), index, np.float32)}
    return replace(events, truth=truth, labels=labels)


def balanced(
    weight: np.ndarray, label: np.ndarray, names: Sequence[str], shares: Mapping[str, float]
) -> np.ndarray:
    """Positive training weights with mean 1, whose sum in each class is in proportion to its share.

    Args:
        weight, label: each event's weight, and the index of its class among `names`.
        shares: by name. A class that is not listed has the share 1.
    """
    for name, share in shares.items():
        if name not in names:
            raise InputError(f"There is no class '{name}' to weigh. {suggest(str(name), names)}")
        if not 0 < share < np.inf:
            raise InputError(
                f"The weight of the class {name} must be finite and above 0, not {share}. To "
                "ignore a class, leave its events out."
            )
    class_index = label.astype(int)
    weight = np.abs(weight)
    sums = np.bincount(class_index, weight, minlength=len(names))
    if not sums.all():
        raise InputError(
            f"The class {names[int(np.argmin(sums))]} has no events with a weight in the "
            "training or validation part. Those go by event number, so give more, or other numbers."
        )
    factors = np.array([shares.get(name, 1.0) for name in names]) / sums
    weight = weight * factors[class_index]
    return (weight / weight.mean()).astype(np.float32)


def equalised(weight: np.ndarray, label: np.ndarray) -> np.ndarray:
    """Weights that keep their signs and add up to 1 in each class, or NaN if they cannot."""
    _, class_index = np.unique(label, return_inverse=True)
    sums = np.bincount(class_index, weight)
    return weight / np.where(sums > 0, sums, np.nan)[class_index]


def area_under_curve(score: np.ndarray, is_signal: np.ndarray, weight: np.ndarray) -> float:
    """The chance that a signal event scores above a background event. A tie counts half."""
    _, rank = np.unique(score, return_inverse=True)
    signal = np.bincount(rank, weight * is_signal)
    background = np.bincount(rank, weight * np.logical_not(is_signal))
    background_below = np.cumsum(background) - background / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(signal @ background_below / (signal.sum() * background.sum()))
