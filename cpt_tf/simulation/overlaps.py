"""What a detector makes of objects that lie close together. Arrays are flat, in event order."""

from typing import NamedTuple

import numpy as np

from cpt_tf.events.kinds import JETS, Kind
from cpt_tf.events.kinematics import COORDINATES, delta_r, from_cartesian, to_cartesian
from cpt_tf.simulation.objects import RADIUS
from cpt_tf.simulation.tagging import Columns

# Those from below to above zero are switches, which are on above it.
RANGES = {
    "isolation_cone": (0.2, 0.6),
    "isolation_limit": (0.08, 0.3),  # of the lepton's pT
    "mini_isolation": (-0.7, 0.3),
    "muons_in_jets": (-0.3, 0.7),  # as with particle flow
    "cleans_jets": (-0.35, 0.65),
    "cleans_large_jets": (-0.6, 0.4),
}
MINI_CONE, MINI_LIMITS = 10.0, (0.05, 0.2)  # GeV, over the lepton's pT
LARGE_RADIUS = 0.8
PROMPT = (Kind.ELECTRON, Kind.MUON, Kind.PHOTON)


class Pairs(NamedTuple):
    """Indices of two objects of one event, and the ΔR between them."""

    one: np.ndarray
    other: np.ndarray
    distance: np.ndarray


def pairs(objects: Columns, event: np.ndarray, ones: np.ndarray, others: np.ndarray) -> Pairs:
    """Of each object in the mask `ones` with each in the mask `others`."""
    one, other = np.flatnonzero(ones), np.flatnonzero(others)
    first, end = (np.searchsorted(event[other], event[one], side) for side in ("left", "right"))
    counts = end - first
    one = np.repeat(one, counts)
    other = other[np.arange(len(one)) + np.repeat(end - np.cumsum(counts), counts)]
    directions = ({name: objects[name][at] for name in ("y", "phi")} for at in (one, other))
    return Pairs(one, other, delta_r(*directions))


def is_crowded(objects: Columns, event: np.ndarray, detector: Columns) -> np.ndarray:
    """Whether each object is a lepton or photon that fails its isolation."""
    kind, pt = objects["kind"], objects["pt"]
    one, jet, distance = pairs(objects, event, np.isin(kind, PROMPT), np.isin(kind, JETS))
    mini = np.clip(MINI_CONE / pt[one], *MINI_LIMITS)
    cone = np.where(detector["mini_isolation"][one] > 0, mini, detector["isolation_cone"][one])
    # A jet's pT is spread about its axis, more widely the more mass it has.
    width = np.clip(objects["mass"][jet] / pt[jet] / 4, 0.01, 0.05)
    inside = pt[jet] * (1 + np.tanh((cone - distance) / (2 * width))) / 2
    return np.bincount(one, inside, len(pt)) > detector["isolation_limit"] * pt


def absorb(objects: Columns, event: np.ndarray, loose: np.ndarray) -> tuple[Columns, np.ndarray]:
    """Add each `loose` particle to the nearest jet that covers it: the momenta, and which went."""
    found = pairs(objects, event, loose, np.isin(objects["kind"], JETS))
    close = np.flatnonzero(found.distance < RADIUS)
    close = close[np.argsort(found.distance[close])]
    gone, first = np.unique(found.one[close], return_index=True)
    jet = found.other[close[first]]
    momenta = {name: objects[name].astype(np.float64) for name in COORDINATES}
    parts = to_cartesian(momenta)
    for part in parts:
        np.add.at(part, jet, part[gone])
    for name, values in from_cartesian(*(part[jet] for part in parts)).items():
        momenta[name][jet] = values
    return momenta, np.isin(np.arange(len(event)), gone)


def is_cleaned(
    objects: Columns, event: np.ndarray, identified: np.ndarray, detector: Columns
) -> np.ndarray:
    """Whether each object is a jet that an analysis drops for holding an `identified` particle."""
    is_large = objects["kind"] == Kind.LARGE_JET
    cleans = np.where(is_large, detector["cleans_large_jets"], detector["cleans_jets"]) > 0
    is_jet = is_large | np.isin(objects["kind"], JETS)
    jet, _, distance = pairs(objects, event, is_jet & cleans, identified)
    is_within = distance < np.where(is_large[jet], LARGE_RADIUS, RADIUS)
    return np.bincount(jet, is_within, len(event)) > 0


def mean_within_large_jets(objects: Columns, event: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each large jet, the pT-weighted mean of `values` over what it holds, or else 0."""
    kind, pt = objects["kind"], objects["pt"]
    large, held, distance = pairs(
        objects, event, kind == Kind.LARGE_JET, np.isin(kind, JETS + PROMPT)
    )
    weight = pt[held] * (distance < LARGE_RADIUS)
    total = np.maximum(np.bincount(large, weight, len(pt)), 1)
    return np.bincount(large, weight * values[held], len(pt)) / total
