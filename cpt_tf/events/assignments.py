"""Predicted against true roles."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import event_indices, flat, lengths
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import LEPTONS, Kind
from cpt_tf.events.topology import DAUGHTERS

NONE = -1
B, DOWN, UP = range(len(DAUGHTERS))


def object_id(index: np.ndarray | ak.Array, kind: np.ndarray | ak.Array) -> np.ndarray | ak.Array:
    """One number that identifies an object in its event, whichever others are cut."""
    return index * len(Kind) + kind


def is_lepton(object_ids: np.ndarray) -> np.ndarray:
    return (object_ids != NONE) & np.isin(object_ids % len(Kind), LEPTONS)


@dataclass(frozen=True)
class Assignments:
    """Which object has each role, as `[events, tops, 3]` of its `object_id`, or `NONE`."""

    true: np.ndarray
    predicted: np.ndarray

    @classmethod
    def of(cls, events: Events, columns: Mapping[str, Any]) -> "Assignments":
        """From the events' labels and a model's columns, which may have different cuts."""
        objects = events.indexed().objects
        tops = columns["top_pt"].shape[1]
        true = [objects[name] for name in ("parent", "role", "kind", "index")]
        predicted = [columns[f"object_{name}"] for name in ("top", "role", "kind", "index")]
        return cls(_by_role(tops, *true), _by_role(tops, *predicted))

    @property
    def is_complete(self) -> np.ndarray:
        """Whether each true top has a b jet, and a lepton or two more jets."""
        has_object = self.true != NONE
        return has_object[..., B] & has_object[..., DOWN] & (has_object[..., UP] | self.has_lepton)

    @property
    def has_lepton(self) -> np.ndarray:
        """Whether each true top has an electron or a muon among the objects."""
        return is_lepton(self.true[..., DOWN])

    def agree(self, swaps: bool = True) -> np.ndarray:
        """`[events, predicted, true]`: the true top is complete, and has just those objects.

        With `swaps`, the W's two objects may be in either order.
        """
        predicted = self.predicted[:, :, None]
        true = self.true[:, None]
        is_same = (predicted == true).all(axis=-1)
        if swaps:
            is_same |= (predicted[..., [B, UP, DOWN]] == true).all(axis=-1)
        return is_same & self.is_complete[:, None]

    def share_objects(self) -> np.ndarray:
        """As `agree`, but in any roles."""
        predicted = np.sort(self.predicted)[:, :, None]
        true = np.sort(self.true)[:, None]
        return (predicted == true).all(axis=-1) & self.is_complete[:, None]


def _by_role(
    tops: int, top: ak.Array, role: ak.Array, kind: ak.Array, index: ak.Array
) -> np.ndarray:
    """From each object's top and role to each role's object."""
    result = np.full((len(top), tops, len(DAUGHTERS)), NONE)
    event = event_indices(lengths(top))
    top, role, kind, index = map(flat, (top, role, kind, index))
    has_role = (top >= 0) & (top < tops) & (role >= 0)
    result[event[has_role], top[has_role], role[has_role]] = object_id(index, kind)[has_role]
    return result
