"""What a detector makes of objects that lie close together. Arrays are flat, in event order."""

from typing import NamedTuple

import numpy as np

from cpt_tf.events.arrays import pairs_in_events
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
# With mini-isolation the cone's radius is this over the lepton's pT, within these limits.
MINI_CONE = 10.0  # GeV
MINI_LIMITS = (0.05, 0.2)
JET_WIDTH_LIMITS = (0.01, 0.05)  # in ΔR
LARGE_RADIUS = 0.8
PROMPT = (Kind.ELECTRON, Kind.MUON, Kind.PHOTON)


class Pairs(NamedTuple):
    """Indices of two objects of one event, and the ΔR between them."""

    one: np.ndarray
    other: np.ndarray
    distance: np.ndarray


def pairs(objects: Columns, event: np.ndarray, ones: np.ndarray, others: np.ndarray) -> Pairs:
    """Pair each object in the mask `ones` with each in the mask `others` of its event."""
    one, other = pairs_in_events(event, ones, others)

    def directions(index: np.ndarray) -> Columns:
        return {"y": objects["y"][index], "phi": objects["phi"][index]}

    return Pairs(one, other, delta_r(directions(one), directions(other)))


def is_crowded(objects: Columns, event: np.ndarray, detector: Columns) -> np.ndarray:
    """Whether each object is a lepton or photon that fails its isolation."""
    kind = objects["kind"]
    pt = objects["pt"]
    particle, jet, distance = pairs(objects, event, np.isin(kind, PROMPT), np.isin(kind, JETS))
    mini_cone = np.clip(MINI_CONE / pt[particle], *MINI_LIMITS)
    is_mini = detector["mini_isolation"][particle] > 0
    cone = np.where(is_mini, mini_cone, detector["isolation_cone"][particle])
    # A jet's pT is spread about its axis, more widely the more mass it has.
    width = np.clip(objects["mass"][jet] / pt[jet] / 4, *JET_WIDTH_LIMITS)
    pt_in_cone = pt[jet] * (1 + np.tanh((cone - distance) / (2 * width))) / 2
    return np.bincount(particle, pt_in_cone, minlength=len(pt)) > detector["isolation_limit"] * pt


def absorb(objects: Columns, event: np.ndarray, loose: np.ndarray) -> tuple[Columns, np.ndarray]:
    """Add each particle in the mask `loose` to the nearest jet that covers it.

    Returns:
        The objects' new momenta, and whether each was absorbed.
    """
    particle, jet, distance = pairs(objects, event, loose, np.isin(objects["kind"], JETS))
    close = np.flatnonzero(distance < RADIUS)
    nearest_first = close[np.argsort(distance[close])]
    absorbed, first_pair = np.unique(particle[nearest_first], return_index=True)
    absorbing = jet[nearest_first[first_pair]]
    momenta = {name: objects[name].astype(np.float64) for name in COORDINATES}
    components = to_cartesian(momenta)
    for component in components:
        np.add.at(component, absorbing, component[absorbed])
    sums = from_cartesian(*(component[absorbing] for component in components))
    for name, values in sums.items():
        momenta[name][absorbing] = values
    return momenta, np.isin(np.arange(len(event)), absorbed)


def is_cleaned(
    objects: Columns, event: np.ndarray, identified: np.ndarray, detector: Columns
) -> np.ndarray:
    """Whether each object is a jet that an analysis drops for holding an `identified` particle."""
    is_large = objects["kind"] == Kind.LARGE_JET
    cleans = np.where(is_large, detector["cleans_large_jets"], detector["cleans_jets"]) > 0
    is_jet = is_large | np.isin(objects["kind"], JETS)
    jet, _, distance = pairs(objects, event, is_jet & cleans, identified)
    is_within = distance < np.where(is_large[jet], LARGE_RADIUS, RADIUS)
    return np.bincount(jet, is_within, minlength=len(event)) > 0


def mean_within_large_jets(objects: Columns, event: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each large jet, the pT-weighted mean of `values` over what it holds, or else 0."""
    kind = objects["kind"]
    pt = objects["pt"]
    large, small, distance = pairs(
        objects, event, kind == Kind.LARGE_JET, np.isin(kind, JETS + PROMPT)
    )
    weight = pt[small] * (distance < LARGE_RADIUS)
    total = np.maximum(np.bincount(large, weight, minlength=len(pt)), 1)
    return np.bincount(large, weight * values[small], minlength=len(pt)) / total
