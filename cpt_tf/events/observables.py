"""What an analysis measures of a top pair: its momentum, its asymmetry and its spin angles."""

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np
import vector

from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.container import Events
from cpt_tf.events.kinematics import COORDINATES, to_cartesian
from cpt_tf.support.errors import InputError

# An array of `vector`'s with one four-momentum for each event. Its annotations lose that in a sum.
Momenta = Any


def pair_observables(tops: Events | Mapping[str, Any] | ak.Array) -> dict[str, np.ndarray]:
    """The observables of each event's top and antitop, named as the prediction columns are.

    `ttbar_mass`, `ttbar_pt`, `ttbar_y`, `delta_abs_y`, `cos_phi` and `cos_han` are `[events]`.
    `cos_theta_k`, `_r` and `_n` are `[events, 2]`, in the order of the tops given. They are the
    direction of `down` in its top's rest frame, reached through the pair's, on the axes of
    arXiv:1508.05271, which are reversed for the antitop. So D = -3 ⟨cos_phi⟩, and
    C_kk = -9 ⟨cos_theta_k[:, 0] · cos_theta_k[:, 1]⟩.

    An event without exactly two tops gives NaN. So does what needs a missing sign or daughter.

    Args:
        tops: `Events`, for their truth; or columns, either `truth_pt`, `truth_sign`,
            `truth_down_pt`, ... or the predicted `top_pt`, `top_sign`, `down_pt`, ...
    """
    columns = _columns(tops)
    is_predicted = "top_pt" in columns
    top_prefix = "top_" if is_predicted else "truth_"
    down_prefix = "down_" if is_predicted else "truth_down_"
    for name in COORDINATES:
        if top_prefix + name not in columns:
            raise InputError(f"There is no column {top_prefix}{name}. Give true or predicted tops.")
    size = len(columns[f"{top_prefix}pt"])

    def pairs(name: str) -> np.ndarray:
        return _two_each(columns[name]) if name in columns else np.full((size, 2), np.nan)

    def momenta(prefix: str) -> list[Momenta]:
        px, py, pz, energy = to_cartesian({name: pairs(prefix + name) for name in COORDINATES})
        parts = {"px": px, "py": py, "pz": pz, "E": energy}
        return [vector.array({name: x[:, top] for name, x in parts.items()}) for top in (0, 1)]

    first_sign, second_sign = pairs(f"{top_prefix}sign").T
    sign = np.where(first_sign * second_sign == -1, first_sign, np.nan)
    with np.errstate(all="ignore"):
        first, second = momenta(top_prefix)
        downs = momenta(down_prefix)
        pair = first + second
        kinematics = {
            "ttbar_mass": pair.mass,
            "ttbar_pt": pair.pt,
            "ttbar_y": pair.rapidity,
            "delta_abs_y": sign * (np.abs(first.rapidity) - np.abs(second.rapidity)),
        }
        angles = _spin_angles([first, second], downs, sign)
    return _where_known(kinematics, [pair]) | _where_known(angles, [pair, *downs])


def _spin_angles(
    tops: list[Momenta], downs: list[Momenta], sign: np.ndarray
) -> dict[str, np.ndarray]:
    """`sign` is that of the first of the two tops."""
    pair = tops[0] + tops[1]
    tops = [top.boostCM_of_p4(pair) for top in tops]
    downs = [down.boostCM_of_p4(pair) for down in downs]
    # The direction of each down-type fermion in its top's rest frame.
    a = downs[0].boostCM_of_p4(tops[0]).to_Vector3D().unit()
    b = downs[1].boostCM_of_p4(tops[1]).to_Vector3D().unit()
    beam = vector.obj(x=0, y=0, z=1)
    k = tops[0].to_Vector3D().unit()
    n = k.cross(beam).unit() * np.where(k.z < 0, 1.0, -1.0)
    # k and r are the same whichever of the two is the top. n is not.
    axes = {"k": k, "r": k.cross(n), "n": n * sign}
    angles = {
        f"cos_theta_{name}": np.stack([a.dot(axis), -b.dot(axis)], axis=-1)
        for name, axis in axes.items()
    }
    return angles | {"cos_phi": a.dot(b), "cos_han": a.dot(b) - 2 * a.dot(k) * b.dot(k)}


def _where_known(columns: dict[str, np.ndarray], momenta: list[Momenta]) -> dict[str, np.ndarray]:
    """NaN for each event in which one of the momenta is NaN, which `vector` may turn into zero."""
    is_known = np.isfinite(sum(p.px + p.pz for p in momenta))
    # Transposed, a column has the events on its last axis, however many it has.
    return {name: np.where(is_known, values.T, np.nan).T for name, values in columns.items()}


def _columns(tops: Events | Mapping[str, Any] | ak.Array) -> Mapping[str, Any]:
    if isinstance(tops, Events):
        return tops.to_arrays()
    if isinstance(tops, ak.Array):
        return {name: tops[name] for name in tops.fields}
    return tops


def _two_each(column: ak.Array | np.ndarray) -> np.ndarray:
    """`[events, 2]`, with NaN for an event that has another number of values."""
    lists = ak.from_regular(ak.Array(column))
    values = np.full((len(lists), 2), np.nan)
    is_pair = lengths(lists) == 2
    values[is_pair] = flat(lists[is_pair]).reshape(-1, 2)
    return values
