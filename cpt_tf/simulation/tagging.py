"""A b-tagger: a score for each jet, and the working points that it passes."""

from statistics import NormalDist

import numpy as np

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
TRACKER = 2.5
# b efficiencies, and how far each may move between detectors.
LADDERS = (
    ((0.6, 0.7, 0.77, 0.85), 0),  # ATLAS in Run 2
    ((0.65, 0.7, 0.77, 0.85, 0.9), 0),  # and with GN2
    ((0.61, 0.78, 0.91), 0.06),  # CMS's tight, medium and loose
    ((0.36, 0.52, 0.67, 0.81, 0.92), 0.06),  # with its two tighter ones
    ((0.48, 0.67, 0.83), 0.08),  # older taggers, and Delphes's bits
    ((0.72,), 0.12),  # a flag alone
)
# A b jet's score is a unit normal, and low ones pass. Other jets' scores are narrower.
_EFFICIENCIES = np.linspace(0.001, 0.999, 999)
_CUTS = np.array([NormalDist().inv_cdf(efficiency) for efficiency in _EFFICIENCIES])
CUT_70, MISTAG_WIDTH = NormalDist().inv_cdf(0.7), 0.65
SOFT_SHIFT, FADING_FROM, FADING_SCALE = 0.4, 200.0, 400.0  # 1, GeV, GeV


def draw_ladders(events: int, rng: np.random.Generator) -> np.ndarray:
    """`[events, rungs]`: the efficiencies of each detector's working points, padded with 1."""
    rungs = max(len(ladder) for ladder, _ in LADDERS)
    table = np.array([[*ladder, *[1] * (rungs - len(ladder))] for ladder, _ in LADDERS])
    chosen = rng.integers(len(LADDERS), size=events)
    play = np.array([play for _, play in LADDERS])[chosen, None]
    moved = table[chosen] + play * rng.uniform(-1, 1, (events, rungs))
    return np.where(table[chosen] < 1, moved.round(2), 1).astype(np.float32)


def tag(jets: Columns, detector: Columns, rng: np.random.Generator) -> Columns:
    """Each jet's `kind` and `working_point`. `detector` has a row for each jet."""
    needed = np.interp(_score(jets, detector, rng), _CUTS, _EFFICIENCIES)
    ladder, is_tracked = detector["ladder"], np.abs(jets["y"]) <= TRACKER
    tightest = np.where((ladder >= needed[:, None]) & is_tracked[:, None], ladder, 1).min(1)
    distance = np.where(ladder < 1, np.abs(ladder - detector["b_efficiency"][:, None]), np.inf)
    flag = ladder[np.arange(len(ladder)), distance.argmin(1)]
    is_known = is_tracked | (detector["forward_scores"] > 0)
    return {"kind": (tightest <= flag).astype(int), "working_point": is_known * tightest}


def _score(jets: Columns, detector: Columns, rng: np.random.Generator) -> np.ndarray:
    """Soft jets have few tracks. In hard ones the tracks merge, and b hadrons fly far."""
    pt, noise = jets["pt"], rng.normal(size=len(jets["pt"]))
    hardness = np.log1p(np.maximum(pt - FADING_FROM, 0) / FADING_SCALE)
    fading = detector["tag_fading"] * hardness
    bottom = noise + fading + np.interp(pt, (20, 50), (SOFT_SHIFT, 0))
    charm = detector["charm_rejection"] + fading / 2
    light = detector["light_rejection"] - detector["mistag_growth"] * hardness
    other = CUT_70 + MISTAG_WIDTH * (noise + np.where(jets["flavour"] == 4, charm, light))
    return np.where(jets["flavour"] == 5, bottom, other) + detector["tag_offset"]
