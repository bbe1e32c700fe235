"""A charm tagger, a quark tagger and a jet charge, each from useless to as good as today's best."""

import numpy as np

from cpt_tf.events.pdg import BOTTOM, CHARM
from cpt_tf.simulation.substructure import CHARGE_SUMS
from cpt_tf.simulation.tagging import TRACKER, Columns

RANGES = {
    # How far charm jets lie from light ones, in standard deviations: an AUC from 0.5 to 0.95.
    "charm_separation": (0.0, 2.3),
    "bottom_as_charm": (-0.4, 1.8),  # where b jets lie, in that unit; below zero, with light jets
    "charm_slope": (0.4, 1.2),  # the slopes and offsets act on a score's logit
    "charm_offset": (-1.6, 1.3),
    "quark_noise": (0.0, 1.0),  # see `_fidelity`
    "quark_width_weight": (0.0, 0.4),
    "quark_slope": (0.4, 1.3),
    "quark_offset": (-1.2, 1.0),
    "quark_pt_slope": (-0.4, 0.4),
    "bottom_as_quark": (-0.5, 1.0),
    "forward_quark_scores": (-1.0, 1.0),  # below zero, a jet beyond the tracker has none
    "charge_power": (-0.3, 1.0),  # κ; below zero it is a plain sum, and a whole number
    "charge_noise": (0.0, 1.0),
    "charge_scale": (0.7, 1.4),
}
# Soft jets have few tracks. Between these pT, the share of the separation that is left.
SOFT_PT = (20.0, 50.0)  # GeV
SOFT_SEPARATION = (0.8, 1.0)
# A good tagger's scores spread widely, and a useless one's still this much.
LEAST_SLOPE = 0.3
BEST_FIDELITY = 0.97
FORWARD_FIDELITY = 0.6  # a factor beyond the tracker
QUARK_SPREAD = 1.25  # the standard deviation of a quark score's logit
SINGLE_PARTICLE_LOGIT = 2 * QUARK_SPREAD
# A jet's width is ln(mass / pT). These are its mean and its standard deviation.
USUAL_WIDTH = -1.9
WIDTH_SPREAD = 0.4
LEAST_MASS_OVER_PT = 0.05
USUAL_PT = 50.0  # GeV
MOST_LOGIT = 9.0


def measured(jets: Columns, detector: Columns, rng: np.random.Generator) -> Columns:
    """Each jet's `charm_score`, and the `quark_score` and `jet_charge` of jets that have true ones.

    `detector` has a row for each jet. Beyond the tracker all three are 0, except that some
    detectors have a quark score there.
    """
    is_tracked = np.abs(jets["y"]) <= TRACKER
    columns = {"charm_score": is_tracked * _charm_score(jets, detector, rng)}
    if "quark_score" in jets:
        is_known = is_tracked | (detector["forward_quark_scores"] > 0)
        columns["quark_score"] = is_known * _quark_score(jets, is_tracked, detector, rng)
    if "jet_charge" in jets:
        columns["jet_charge"] = is_tracked * _jet_charge(jets, detector, rng)
    return columns


def pileup_substructure(jets: int, rng: np.random.Generator) -> Columns:
    """Pile-up jets have no particles here. They are like gluon jets, with any charge."""
    charges = dict.fromkeys(CHARGE_SUMS, rng.normal(size=jets))
    return charges | {"quark_score": _score(rng.normal(-QUARK_SPREAD / 2, QUARK_SPREAD, jets))}


def _charm_score(jets: Columns, detector: Columns, rng: np.random.Generator) -> np.ndarray:
    flavour = jets["flavour"]
    separation = detector["charm_separation"] * np.interp(jets["pt"], SOFT_PT, SOFT_SEPARATION)
    bottom_as_charm = np.maximum(detector["bottom_as_charm"], 0)
    charm_like = np.select([flavour == CHARM, flavour == BOTTOM], [1, bottom_as_charm], default=0)
    evidence = rng.normal(separation * (charm_like - 0.5))
    slope = LEAST_SLOPE + detector["charm_slope"] * separation
    return _score(slope * evidence + detector["charm_offset"])


def _quark_score(
    jets: Columns, is_tracked: np.ndarray, detector: Columns, rng: np.random.Generator
) -> np.ndarray:
    """From the true score, which counts particles, and from how narrow the jet is."""
    pt = np.maximum(jets["pt"], 1)
    width = np.log(np.maximum(jets["mass"] / pt, LEAST_MASS_OVER_PT))
    narrowness = (USUAL_WIDTH - width) / WIDTH_SPREAD
    true = _logit(jets["quark_score"]) + detector["quark_width_weight"] * narrowness
    true += detector["bottom_as_quark"] * (jets["flavour"] == BOTTOM)
    fidelity = _fidelity(detector["quark_noise"]) * np.where(is_tracked, 1, FORWARD_FIDELITY)
    evidence = QUARK_SPREAD * _blurred(true / QUARK_SPREAD, fidelity, rng)
    slope = LEAST_SLOPE + detector["quark_slope"] * fidelity
    offset = detector["quark_offset"] + detector["quark_pt_slope"] * np.log(pt / USUAL_PT)
    # An electron or a photon that is taken for a jet has no true score, and is a single particle.
    is_single = jets["quark_score"] == 0
    return _score(np.where(is_single, SINGLE_PARTICLE_LOGIT, evidence) * slope + offset)


def _jet_charge(jets: Columns, detector: Columns, rng: np.random.Generator) -> np.ndarray:
    """Between the powers of pT that were simulated, the sum is interpolated."""
    power = detector["charge_power"]
    powers = [charge_sum.power for charge_sum in CHARGE_SUMS.values()]
    true = np.zeros(len(power))
    for name, charge_sum in CHARGE_SUMS.items():
        share = np.interp(power, powers, [other == charge_sum.power for other in powers])
        true += share * jets.get(name, jets["jet_charge"])
    # A lepton that is taken for a jet has its own charge.
    charge = _blurred(true + jets.get("charge", 0), _fidelity(detector["charge_noise"]), rng)
    spread = CHARGE_SUMS["plain_charge"].spread
    charge = np.where(power < 0, np.rint(charge * spread) / spread, charge)
    return charge * detector["charge_scale"]


def _fidelity(noise: np.ndarray) -> np.ndarray:
    """The correlation of a measurement with the truth. Most detectors are near the best."""
    return BEST_FIDELITY * (1 - noise**5)


def _blurred(true: np.ndarray, fidelity: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add noise to values with a standard deviation of 1, in such a way that it stays 1."""
    return rng.normal(fidelity * true, np.sqrt(1 - fidelity**2))


def _score(logit: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-np.clip(logit, -MOST_LOGIT, MOST_LOGIT)))


def _logit(score: np.ndarray) -> np.ndarray:
    lowest, highest = _score(np.array([-MOST_LOGIT, MOST_LOGIT]))
    score = np.clip(score, lowest, highest)
    return np.log(score / (1 - score))
