"""A b-tagger: a score for each jet, and the working points that it passes."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cpt_tf.events.pdg import BOTTOM, CHARM

Columns = dict[str, np.ndarray]

RANGES = {
    "b_efficiency": (0.6, 0.85),  # the flag is the working point nearest to this
    "light_rejection": (2.2, 3.3),  # in standard deviations, at the 70% working point
    "charm_rejection": (0.7, 1.9),
    "tag_offset": (-0.12, 0.12),  # a working point's efficiency is only about what its name says
    "tag_fading": (0.1, 1.1),
    "mistag_growth": (0.0, 0.6),
    "forward_scores": (-1.0, 1.0),  # below zero, a jet beyond the tracker has no working point
}
TRACKER = 2.5  # its reach in |y|


class Ladder(NamedTuple):
    """A tagger's working points: their b efficiencies, and how far each moves between detectors."""

    efficiencies: tuple[float, ...]
    play: float = 0.0


LADDERS = (
    Ladder((0.6, 0.7, 0.77, 0.85)),  # ATLAS in Run 2
    Ladder((0.65, 0.7, 0.77, 0.85, 0.9)),  # and with GN2
    Ladder((0.61, 0.78, 0.91), play=0.06),  # CMS's tight, medium and loose
    Ladder((0.36, 0.52, 0.67, 0.81, 0.92), play=0.06),  # with its two tighter ones
    Ladder((0.48, 0.67, 0.83), play=0.08),  # older taggers, and Delphes's bits
    Ladder((0.72,), play=0.12),  # a flag alone
)
# A b jet's score is a unit normal, and low ones pass. Other jets' scores are narrower.
_EFFICIENCIES = np.linspace(0.001, 0.999, 999)
_CUTS = np.array([NormalDist().inv_cdf(efficiency) for efficiency in _EFFICIENCIES])
CUT_70 = NormalDist().inv_cdf(0.7)
MISTAG_WIDTH = 0.65
# Between these pT, how much higher a soft b jet's score is.
SOFT_PT = (20, 50)  # GeV
SOFT_SHIFT = (0.4, 0)
FADING_FROM = 200.0  # GeV
FADING_SCALE = 400.0  # GeV


def draw_ladders(events: int, rng: np.random.Generator) -> np.ndarray:
    """`[events, rungs]`: the efficiencies of each detector's working points, padded with 1."""
    rungs = max(len(ladder.efficiencies) for ladder in LADDERS)
    table = np.ones((len(LADDERS), rungs))
    for row, ladder in enumerate(LADDERS):
        table[row, : len(ladder.efficiencies)] = ladder.efficiencies
    chosen = rng.integers(len(LADDERS), size=events)
    play = np.array([ladder.play for ladder in LADDERS])[chosen, None]
    moved = table[chosen] + play * rng.uniform(-1, 1, (events, rungs))
    return np.where(table[chosen] < 1, moved.round(2), 1).astype(np.float32)


def tag(jets: Columns, detector: Columns, rng: np.random.Generator) -> Columns:
    """Each jet's `kind` and `working_point`. `detector` has a row for each jet."""
    ladder = detector["ladder"]
    is_tracked = np.abs(jets["y"]) <= TRACKER
    # The b efficiency of a cut that the jet would just pass.
    needed = np.interp(_score(jets, detector, rng), _CUTS, _EFFICIENCIES)
    passes = (ladder >= needed[:, None]) & is_tracked[:, None]
    tightest_passed = np.where(passes, ladder, 1).min(axis=1)
    is_tagged = tightest_passed <= _nearest_rung(ladder, detector["b_efficiency"])
    is_known = is_tracked | (detector["forward_scores"] > 0)
    return {"kind": is_tagged.astype(int), "working_point": is_known * tightest_passed}


def _nearest_rung(ladder: np.ndarray, efficiency: np.ndarray) -> np.ndarray:
    distance = np.where(ladder < 1, np.abs(ladder - efficiency[:, None]), np.inf)
    return ladder[np.arange(len(ladder)), distance.argmin(axis=1)]


def _score(jets: Columns, detector: Columns, rng: np.random.Generator) -> np.ndarray:
    """Soft jets have few tracks. In hard ones the tracks merge, and b hadrons fly far."""
    pt = jets["pt"]
    noise = rng.normal(size=len(pt))
    hardness = np.log1p(np.maximum(pt - FADING_FROM, 0) / FADING_SCALE)
    fading = detector["tag_fading"] * hardness
    bottom_score = noise + fading + np.interp(pt, SOFT_PT, SOFT_SHIFT)
    charm_rejection = detector["charm_rejection"] + fading / 2
    light_rejection = detector["light_rejection"] - detector["mistag_growth"] * hardness
    rejection = np.where(jets["flavour"] == CHARM, charm_rejection, light_rejection)
    other_score = CUT_70 + MISTAG_WIDTH * (noise + rejection)
    return np.where(jets["flavour"] == BOTTOM, bottom_score, other_score) + detector["tag_offset"]
