"""Predicted against true roles."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import Kind
from cpt_tf.events.topology import DAUGHTERS

NONE = -1
B, DOWN, UP = range(len(DAUGHTERS))


@dataclass(frozen=True)
class Assignments:
    """Which object has each role, as `[events, tops, 3]` of `NONE` or a number that names it."""

    true: np.ndarray
    predicted: np.ndarray

    @classmethod
    def of(cls, events: Events, columns: Mapping[str, Any]) -> "Assignments":
        """The events and the columns may have different cuts: objects are known by their index."""
        objects, tops = events.indexed().objects, columns["top_pt"].shape[1]
        true = [objects[name] for name in ("parent", "role", "kind", "index")]
        predicted = [columns[f"object_{name}"] for name in ("top", "role", "kind", "index")]
        return cls(_by_role(tops, *true), _by_role(tops, *predicted))

    @property
    def is_complete(self) -> np.ndarray:
        """Whether each true top has a b jet, and a lepton or two more jets."""
        has = self.true != NONE
        return has[..., B] & has[..., DOWN] & (has[..., UP] | self.has_lepton)

    @property
    def has_lepton(self) -> np.ndarray:
        down = self.true[..., DOWN]
        return (down != NONE) & np.isin(down % len(Kind), (Kind.ELECTRON, Kind.MUON))

    def agree(self, swaps: bool = True) -> np.ndarray:
        """`[events, predicted, true]`: the true top is complete, and has just those objects."""
        predicted, true = self.predicted[:, :, None], self.true[:, None]
        same = (predicted == true).all(-1)
        if swaps:
            same |= (predicted[..., [B, UP, DOWN]] == true).all(-1)
        return same & self.is_complete[:, None]

    def share_objects(self) -> np.ndarray:
        """As `agree`, but in any roles."""
        predicted, true = np.sort(self.predicted)[:, :, None], np.sort(self.true)[:, None]
        return (predicted == true).all(-1) & self.is_complete[:, None]


def _by_role(
    tops: int, top: ak.Array, role: ak.Array, kind: ak.Array, index: ak.Array
) -> np.ndarray:
    result = np.full((len(top), tops, len(DAUGHTERS)), NONE)
    event = np.repeat(np.arange(len(top)), lengths(top))
    top, role, kind, index = map(flat, (top, role, kind, index))
    has = (top >= 0) & (top < tops) & (role >= 0)
    result[event[has], top[has], role[has]] = (index * len(Kind) + kind)[has]
    return result
