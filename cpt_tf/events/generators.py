"""Whether what a generator's record gives as the true tops makes sense."""

from collections.abc import Iterator

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import HADRONIC, JETS, TAU
from cpt_tf.events.kinematics import COORDINATES, delta_r, to_cartesian
from cpt_tf.events.topology import DAUGHTERS

PROTON = 2212
# Hadrons have PDG codes between these. From a million on, most codes are of new particles.
HADRON_CODES = (100, 1_000_000)
# Fewer events say too little about a file.
MIN_EVENTS = 5
MAX_TOPS = 4
# In GeV, for the median. Studies of the top mass stay well inside.
LEAST_TOP_MASS = 120.0
MOST_TOP_MASS = 250.0
MOST_WITHOUT_MASS = 0.1  # a share of the tops
# Two tops of one sign that are this near in ΔR are copies, if more than this share has such.
COPY_DISTANCE = 0.2
MOST_WITH_COPIES = 0.2
# The median distance of the daughters' sum from their top, over its transverse mass. Radiation
# between the copies that files keep gives up to 0.1.
MAX_IMBALANCE = 0.3
# Before the shower the tops balance exactly, but for rounding. That is reported if this share of
# the events is balanced, and more than that share has more hard jets than the tops can give.
NO_RECOIL = 0.5  # GeV
HARD_JET_PT = 25.0  # GeV
MOSTLY_BALANCED = 0.8
MOST_WITH_FURTHER_JETS = 0.05


def is_decaying_hadron(pdg: np.ndarray | int) -> np.ndarray:
    """Whether each code is a hadron's, other than that of the beams' protons."""
    species = np.abs(pdg)
    lowest, highest = HADRON_CODES
    return (species > lowest) & (species < highest) & (species != PROTON)


def doubts_of_truth(events: Events, scale: float = 1.0) -> list[str]:
    """Warnings of the tops' number, masses and decays. `scale` turns the momenta into GeV.

    Truth without signs may be of another particle, so its mass is not judged.
    """
    events = events[_has_tops(events)]
    if events.truth is None or len(events) < MIN_EVENTS:
        return []
    with np.errstate(all="ignore"):
        return [
            *_doubts_of_number(events.truth),
            *_doubts_of_mass(events.truth, scale),
            *_doubts_of_daughters(events.truth),
            *_doubts_of_recoil(events.truth, events.objects, scale),
        ]


def _has_tops(events: Events) -> np.ndarray:
    if events.truth is None:
        return np.zeros(len(events), bool)
    return ak.to_numpy(ak.any(events.truth["pt"] > 0, axis=1))


def _doubts_of_number(tops: ak.Array) -> Iterator[str]:
    counts = lengths(tops)
    first, second = ak.unzip(ak.combinations(tops, 2))
    is_copy = delta_r(first, second) < COPY_DISTANCE
    if "sign" in tops.fields:
        is_copy = is_copy & (first["sign"] == second["sign"])
    has_copy = ak.to_numpy(ak.any(is_copy, axis=1)) & (counts > 2)
    has_a_stray = counts.max() == 3 and np.any(counts == 2)
    if counts.max() > MAX_TOPS or np.mean(has_copy) > MOST_WITH_COPIES or has_a_stray:
        yield (
            f"It has up to {counts.max()} true tops in an event, and some look like copies or "
            "virtual ones. Keep only those that decay, with 'cuts' or 'last_copy' in a --layout."
        )


def _doubts_of_mass(tops: ak.Array, scale: float) -> Iterator[str]:
    if "sign" not in tops.fields:
        return
    is_top = (flat(tops["sign"]) != 0) & (flat(tops["pt"]) > 0)
    mass = flat(tops["mass"])[is_top] * scale
    if len(mass) and not LEAST_TOP_MASS < np.nanmedian(mass) < MOST_TOP_MASS:
        yield (
            f"Its true tops have a median mass of {np.nanmedian(mass):.4g} GeV. Check that they "
            "are tops, in the same units as the jets, and that the layout names their mass."
        )
    elif np.mean(np.isnan(mass)) > MOST_WITHOUT_MASS:
        yield (
            f"{np.mean(np.isnan(mass)):.0%} of its true tops have no valid mass, as virtual ones "
            "have not. Keep only those that decay, with 'cuts' in a --layout."
        )


def _doubts_of_daughters(tops: ak.Array) -> Iterator[str]:
    if not {f"{name}_{key}" for name in DAUGHTERS for key in COORDINATES} <= set(tops.fields):
        return
    daughters = sum(_transverse(tops, prefix=f"{name}_") for name in DAUGHTERS)
    transverse_mass = np.hypot(flat(tops["pt"]), flat(tops["mass"]))
    imbalance = np.abs(_transverse(tops) - daughters) / transverse_mass
    imbalance = imbalance[np.isfinite(imbalance)]
    if len(imbalance) >= MIN_EVENTS and np.median(imbalance) > MAX_IMBALANCE:
        yield (
            "Its true tops are not the sum of their daughters, so they may be earlier copies, or "
            "have each other's daughters. Check 'truth' in the layout."
        )


def _doubts_of_recoil(tops: ak.Array, objects: ak.Array, scale: float) -> Iterator[str]:
    """Tops that balance each other exactly, though there are more jets than they can give."""
    recoil = ak.sum(ak.unflatten(_transverse(tops), lengths(tops)), axis=1)
    is_balanced = (np.abs(ak.to_numpy(recoil)) * scale < NO_RECOIL) & (lengths(tops) > 1)
    if np.mean(is_balanced) < MOSTLY_BALANCED:
        return
    most_jets = len(DAUGHTERS) * lengths(tops)
    if "decay" in tops.fields:
        is_leptonic = (tops["decay"] > HADRONIC) & (tops["decay"] != TAU)
        most_jets -= 2 * ak.to_numpy(ak.sum(is_leptonic, axis=1))  # its W gives no jets
    is_hard_jet = np.isin(flat(objects["kind"]), JETS) & (flat(objects["pt"]) * scale > HARD_JET_PT)
    jets = ak.to_numpy(ak.sum(ak.unflatten(is_hard_jet, lengths(objects)), axis=1))
    if np.mean(jets > most_jets) > MOST_WITH_FURTHER_JETS:
        yield (
            "Its true tops balance each other exactly, though it has further jets. So they are "
            "those before the shower, and the true pT(tt) is 0. Take their last copies instead."
        )


def _transverse(tops: ak.Array, prefix: str = "") -> np.ndarray:
    """The px + i py of each top, or with a prefix of one of its daughters."""
    px, py, _, _ = to_cartesian({key: flat(tops[prefix + key]) for key in COORDINATES})
    return px.astype(np.float64) + 1j * py
