"""Whether what a generator's record gives as the true tops makes sense."""

from collections.abc import Iterator
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import HADRONIC, JETS, TAU
from cpt_tf.events.kinematics import COORDINATES, delta_r, to_cartesian
from cpt_tf.events.topology import DAUGHTERS

PROTON = 2212
# Fewer events say too little about a file.
MIN_EVENTS = 5
MAX_TOPS = 4
# In GeV, for the median. Studies of the top mass stay well inside.
TOP_MASSES = (120.0, 250.0)
# Two tops of one sign that are this near in ΔR are copies, if that happens in this share of events.
SAME_TOP, OFTEN = 0.2, 0.2
# The median distance of the daughters' sum from their top, over its transverse mass. Radiation
# between the copies that files keep gives up to 0.1.
MAX_IMBALANCE = 0.3
# In GeV. Before the shower the tops balance exactly, but for rounding.
NO_RECOIL, HARD_JET = 0.5, 25.0


def is_decaying_hadron(pdg: Any) -> Any:
    """Any but the beams' protons. From a million on, most codes are of new particles."""
    species = np.abs(pdg)
    return (species > 100) & (species < 1_000_000) & (species != PROTON)


def doubts_of_truth(events: Events, scale: float = 1.0) -> list[str]:
    """Warnings of the tops' number, masses and decays. `scale` turns the momenta into GeV.

    Truth without signs may be of another particle, so its mass is not judged.
    """
    events = events[_has_tops(events)]
    if events.truth is None or len(events) < MIN_EVENTS:
        return []
    with np.errstate(all="ignore"):
        return [
            *_number(events.truth),
            *_mass(events.truth, scale),
            *_daughters(events.truth),
            *_recoil(events, scale),
        ]


def _has_tops(events: Events) -> np.ndarray:
    if events.truth is None:
        return np.zeros(len(events), bool)
    return ak.to_numpy(ak.any(events.truth["pt"] > 0, axis=1))


def _number(tops: ak.Array) -> Iterator[str]:
    counts = lengths(tops)
    first, second = ak.unzip(ak.combinations(tops, 2))
    is_copy = delta_r(first, second) < SAME_TOP
    if "sign" in tops.fields:
        is_copy = is_copy & (first["sign"] == second["sign"])
    has_copies = np.mean(ak.to_numpy(ak.any(is_copy, axis=1)) & (counts > 2)) > OFTEN
    has_a_stray = counts.max() == 3 and np.any(counts == 2)
    if counts.max() > MAX_TOPS or has_copies or has_a_stray:
        yield (
            f"It has up to {counts.max()} true tops in an event, and some look like copies or "
            "virtual ones. Keep only those that decay, with 'cuts' or 'last_copy' in a --layout."
        )


def _mass(tops: ak.Array, scale: float) -> Iterator[str]:
    if "sign" not in tops.fields:
        return
    mass = flat(tops["mass"])[(flat(tops["sign"]) != 0) & (flat(tops["pt"]) > 0)] * scale
    if len(mass) and not TOP_MASSES[0] < np.nanmedian(mass) < TOP_MASSES[1]:
        yield (
            f"Its true tops have a median mass of {np.nanmedian(mass):.4g} GeV. Check that they "
            "are tops, in the same units as the jets, and that the layout names their mass."
        )
    elif np.mean(np.isnan(mass)) > OFTEN / 2:
        yield (
            f"{np.mean(np.isnan(mass)):.0%} of its true tops have no valid mass, as virtual ones "
            "have not. Keep only those that decay, with 'cuts' in a --layout."
        )


def _daughters(tops: ak.Array) -> Iterator[str]:
    if not {f"{name}_{key}" for name in DAUGHTERS for key in COORDINATES} <= set(tops.fields):
        return
    left = _transverse(tops, "") - sum(_transverse(tops, f"{name}_") for name in DAUGHTERS)
    imbalance = np.abs(left) / np.hypot(flat(tops["pt"]), flat(tops["mass"]))
    imbalance = imbalance[np.isfinite(imbalance)]
    if len(imbalance) >= MIN_EVENTS and np.median(imbalance) > MAX_IMBALANCE:
        yield (
            "Its true tops are not the sum of their daughters, so they may be earlier copies, or "
            "have each other's daughters. Check 'truth' in the layout."
        )


def _recoil(events: Events, scale: float) -> Iterator[str]:
    """Tops that balance each other exactly, though there are more jets than they can give."""
    tops, objects = events.truth, events.objects
    assert tops is not None
    recoil = ak.sum(ak.unflatten(_transverse(tops, ""), lengths(tops)), axis=1)
    is_balanced = (np.abs(ak.to_numpy(recoil)) * scale < NO_RECOIL) & (lengths(tops) > 1)
    if np.mean(is_balanced) < 1 - OFTEN:
        return
    most = 3 * lengths(tops)
    if "decay" in tops.fields:
        decay = tops["decay"]
        most -= 2 * ak.to_numpy(ak.sum((decay > HADRONIC) & (decay != TAU), axis=1))
    is_hard_jet = np.isin(flat(objects["kind"]), JETS) & (flat(objects["pt"]) * scale > HARD_JET)
    jets = ak.to_numpy(ak.sum(ak.unflatten(is_hard_jet, events.counts), axis=1))
    if np.mean(jets > most) > OFTEN / 4:
        yield (
            "Its true tops balance each other exactly, though it has further jets. So they are "
            "those before the shower, and the true pT(tt) is 0. Take their last copies instead."
        )


def _transverse(tops: ak.Array, prefix: str) -> np.ndarray:
    """px + i py."""
    px, py, _, _ = to_cartesian({key: flat(tops[prefix + key]) for key in COORDINATES})
    return px.astype(np.float64) + 1j * py
