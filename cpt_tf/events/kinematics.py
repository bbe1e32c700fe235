"""Kinematics in (pT, rapidity, phi, mass), on NumPy and Awkward arrays alike.

`vector` has no rapidity coordinate, and reads a field named `y` as the Cartesian one.
"""

from typing import Any

import awkward as ak
import numpy as np
import vector

# NumPy and Awkward arrays, numbers, and records or dicts of them have no type in common.
Array = Any
COORDINATES = ("pt", "y", "phi", "mass")


def wrap(phi: Array) -> Array:
    """The same angle in [-π, π)."""
    return (phi + np.pi) % (2 * np.pi) - np.pi


def delta_r(a: Array, b: Array) -> Array:
    """√(Δy² + Δφ²), between two records or dicts with the fields `y` and `phi`."""
    return np.hypot(a["y"] - b["y"], wrap(a["phi"] - b["phi"]))


def rapidity(pt: Array, eta: Array, mass: Array) -> Array:
    return np.arcsinh(pt * np.sinh(eta) / np.hypot(pt, mass))


def pseudorapidity(pt: Array, y: Array, mass: Array) -> Array:
    return np.arcsinh(np.hypot(pt, mass) * np.sinh(y) / pt)


def from_cartesian(px: Array, py: Array, pz: Array, energy: Array) -> dict[str, Array]:
    pt = np.hypot(px, py)
    mass = np.sqrt(np.maximum(energy**2 - pt**2 - pz**2, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        y = np.arcsinh(pz / np.hypot(pt, mass))
    return {"pt": pt, "y": y, "phi": np.arctan2(py, px), "mass": mass}


def to_cartesian(p: Array) -> tuple[Array, Array, Array, Array]:
    """The px, py, pz and energy of records with the fields `COORDINATES`."""
    transverse_mass = np.hypot(p["pt"], p["mass"])
    px = p["pt"] * np.cos(p["phi"])
    py = p["pt"] * np.sin(p["phi"])
    pz = transverse_mass * np.sinh(p["y"])
    energy = transverse_mass * np.cosh(p["y"])
    return px, py, pz, energy


def total(p: ak.Array) -> dict[str, Array]:
    """The sum of each event's four-momenta."""
    precise = {name: ak.values_astype(p[name], np.float64) for name in COORDINATES}
    return from_cartesian(*(ak.to_numpy(ak.sum(part, axis=1)) for part in to_cartesian(precise)))


def to_vectors(p: Array, **extra: Array) -> ak.Array:
    """Momenta with `vector`'s behaviour, where y is `.rapidity`."""
    pt, y, phi, mass = (ak.values_astype(p[name], np.float64) for name in COORDINATES)
    fields = {"pt": pt, "eta": pseudorapidity(pt, y, mass), "phi": phi, "mass": mass, **extra}
    return ak.zip(fields, with_name="Momentum4D", behavior=vector.backends.awkward.behavior)


def near(objects: ak.Array, others: ak.Array, distance: float) -> ak.Array:
    """For each object, whether one of `others` in its event lies within `distance`."""
    pairs = ak.cartesian([objects[["y", "phi"]], others[["y", "phi"]]], nested=True)
    return ak.any(delta_r(*ak.unzip(pairs)) < distance, axis=2)
