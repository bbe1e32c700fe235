"""A parametrised response of a generic LHC detector. docs/simulation.md lists its numbers.

Each event meets a detector of its own, drawn from these ranges, so that a model learns none of
them by heart.
"""

from dataclasses import replace
from functools import partial

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import event_indices, flat
from cpt_tf.events.columns import INPUT
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import NO_PARENT, NO_ROLE, Kind
from cpt_tf.events.kinematics import near, wrap
from cpt_tf.events.matching import has_daughters, match_daughters
from cpt_tf.events.selection import Selection
from cpt_tf.simulation import jet_scores, overlaps, tagging
from cpt_tf.simulation.objects import RADIUS
from cpt_tf.simulation.tagging import TRACKER, Columns
from cpt_tf.support.errors import InputError

RANGES = {
    "jet_resolution": (0.3, 1.3),  # a factor on all three terms below
    "jet_scale": (0.96, 1.06),
    "hard_jet_scale": (0.94, 1.03),
    "jet_offset": (-1.0, 4.0),  # GeV
    "jet_mass_scale": (0.9, 1.4),
    "heavy_mass_scale": (0.95, 1.05),
    "heavy_mass_resolution": (0.02, 0.11),
    "jet_turn_on": (10.0, 25.0),  # GeV, where half of the jets are found
    "forward_turn_on": (0.0, 8.0),  # GeV, on top of that
    "large_jet_scale": (0.96, 1.03),
    "large_jet_resolution": (0.005, 0.04),
    "groomed_mass_scale": (0.96, 1.04),
    "granularity": (0.0, 0.025),  # the mass that a narrow jet seems to have, over its pT
    "electron_efficiency": (0.65, 0.95),
    "muon_efficiency": (0.8, 0.98),
    "muon_resolution": (0.0, 1.2e-4),  # per GeV
    "soft_met": (2.0, 26.0),  # GeV in each component
    "pileup_jets": (-1.5, 1.5),  # their mean number; below zero there are none
    **tagging.RANGES,
    **overlaps.RANGES,
    **jet_scores.RANGES,
    "jet_angle": (-0.02, 0.055),  # as of a calorimeter's cells, at any pT; below zero there is none
}
# The three terms of a jet's resolution in pT.
JET_NOISE = 3.0  # GeV
JET_STOCHASTIC = 0.9  # √GeV
JET_CONSTANT = 0.05
LEAST_SMEARED_PT = 5  # GeV; a softer object is smeared as if it had this
# The other resolutions. Those of masses and of pT are relative.
JET_ANGLE = 0.2  # √GeV
JET_MASS = 0.2
LARGE_JET_ANGLE = 0.01
GROOMED_MASS = 0.03
LEPTON_RESOLUTION = 0.02
# Between these masses a jet turns from one parton's into a heavy one, which is measured better.
HEAVY = (15.0, 80.0)
HARD = (100.0, 500.0)  # and between these pT, its scale turns into that of hard jets
TURN_ON_WIDTH = 1.5  # GeV
PHOTON_EFFICIENCY = 0.85
# Pile-up jets and stray photons have an exponential spectrum, from a least pT on.
PILEUP_PT = 20.0  # GeV
PILEUP_SLOPE = 7.0  # GeV
PILEUP_MAX_Y = 4.7
PILEUP_MASS_OVER_PT = (0.1, 0.25)
# Tracks reveal pile-up jets, so fewer of them pass within the tracker.
CENTRAL_PILEUP = 0.5
STRAY_PHOTONS = 0.07  # per event
PHOTON_PT = 10.0  # GeV
PHOTON_SLOPE = 12.0  # GeV
PARTICLE_LEVEL_ONLY = ("plain_charge", "hard_charge")


def apply_detector(events: Events, cuts: Selection, rng: np.random.Generator) -> Events:
    """Smear and tag jets, lose leptons, photons and soft jets, and add pile-up jets."""
    if "flavour" not in events.objects.fields:
        raise InputError("A detector response needs object_flavour, as `cpt-tf simulate` writes.")
    detectors = {name: rng.uniform(*ends, len(events)) for name, ends in RANGES.items()}
    detectors["ladder"] = tagging.draw_ladders(len(events), rng)
    event_inputs = _event_inputs(events)
    events = cuts.apply(_measured(events, detectors, rng))
    events = cuts.apply(_with_extra_objects(events, detectors, event_inputs, rng))
    return match_daughters(events) if has_daughters(events) else events


def _measured(events: Events, detectors: Columns, rng: np.random.Generator) -> Events:
    """The events' own objects as they are seen. `detectors` has a row for each event."""
    event = event_indices(events.counts)
    detector = {name: values[event] for name, values in detectors.items()}
    true = {name: flat(events.objects[name]) for name in events.objects.fields}

    seen = true | _smeared(true, event, detector, rng)
    met = _missing_momentum(true, seen, event, detectors["soft_met"], rng)[event]
    is_met = true["kind"] == Kind.MET
    seen["pt"] = np.where(is_met, np.abs(met), seen["pt"])
    seen["phi"] = np.where(is_met, np.angle(met), seen["phi"])
    seen, is_found = _identified(seen, event, detector, rng)

    events = replace(events, objects=ak.unflatten(ak.zip(seen), events.counts))
    return events.keep_objects(ak.unflatten(is_found, events.counts))


def _with_extra_objects(
    events: Events, detectors: Columns, event_inputs: Columns, rng: np.random.Generator
) -> Events:
    """Add pile-up jets and stray photons, wherever no other object is near."""
    fields = events.objects.fields
    pileup = _pileup_jets(detectors, fields, rng)
    photons = _stray_photons(len(events), fields, rng)
    extras = ak.concatenate([pileup, photons], axis=1)
    for field, values in event_inputs.items():
        extras = ak.with_field(extras, values, field)
    kind = events.objects["kind"]
    obstacles = events.objects[(kind != int(Kind.MET)) & (kind != int(Kind.LARGE_JET))]
    objects = ak.concatenate([events.objects, extras[~near(extras, obstacles, RADIUS)]], axis=1)
    # Through the columns, so that each field gets its declared type.
    return Events.from_arrays(replace(events, objects=objects).to_arrays())


def _event_inputs(events: Events) -> Columns:
    """The user's own inputs where all of an event's objects share the value, and 0 elsewhere."""
    shared = {}
    for name in events.input_names:
        values = events.objects[INPUT + name]
        least = ak.to_numpy(ak.min(values, axis=1, mask_identity=False))
        most = ak.to_numpy(ak.max(values, axis=1, mask_identity=False))
        shared[INPUT + name] = np.where(least == most, least, 0)
    return shared


def _smeared(
    true: Columns, event: np.ndarray, detector: Columns, rng: np.random.Generator
) -> Columns:
    """The measured momenta. A response is the logarithm of a measured over a true value."""
    pt = np.maximum(true["pt"], LEAST_SMEARED_PT)
    is_jet = true["kind"] <= Kind.BJET
    is_large = true["kind"] == Kind.LARGE_JET
    pt_response = _pt_response(true["kind"], pt, detector, rng)
    heaviness = np.interp(true["mass"], HEAVY, (0, 1))
    mass_scale = _between(heaviness, detector["jet_mass_scale"], detector["heavy_mass_scale"])
    mass_width = _between(heaviness, JET_MASS, detector["heavy_mass_resolution"])
    mass_response = is_jet * rng.normal(np.log(mass_scale), mass_width)

    # A large jet is made of the same deposits as the small ones in it, and shares their errors.
    mean_within = partial(overlaps.mean_within_large_jets, true, event)
    further = rng.normal(np.log(detector["large_jet_scale"]), detector["large_jet_resolution"])
    pt_response = np.where(is_large, mean_within(pt_response) + further, pt_response)
    further = rng.normal(np.log(detector["groomed_mass_scale"]), GROOMED_MASS)
    shared = mean_within(heaviness * mass_response)
    mass_response = np.where(is_large, shared + further, mass_response)

    angle = is_jet * detector["jet_resolution"] * JET_ANGLE / np.sqrt(pt)
    angle = np.hypot(angle, is_jet * np.maximum(detector["jet_angle"], 0))
    angle += is_large * LARGE_JET_ANGLE
    mass = true["mass"] * np.exp((is_jet | is_large) * (pt_response + mass_response))
    return {
        "pt": true["pt"] * np.exp(pt_response),
        "y": rng.normal(true["y"], angle),
        "phi": wrap(rng.normal(true["phi"], angle)),
        "mass": np.hypot(mass, (is_jet | is_large) * detector["granularity"] * pt),
    }


def _pt_response(
    kind: np.ndarray, pt: np.ndarray, detector: Columns, rng: np.random.Generator
) -> np.ndarray:
    """Of small jets, leptons and photons."""
    is_jet = kind <= Kind.BJET
    jet_width = np.sqrt((JET_NOISE / pt) ** 2 + JET_STOCHASTIC**2 / pt + JET_CONSTANT**2)
    curvature_error = (kind == Kind.MUON) * detector["muon_resolution"] * pt
    lepton_width = np.hypot(LEPTON_RESOLUTION, curvature_error)
    width = np.where(is_jet, jet_width * detector["jet_resolution"], lepton_width)
    hardness = np.interp(pt, HARD, (0, 1))
    jet_scale = _between(hardness, detector["jet_scale"], detector["hard_jet_scale"])
    scale = np.where(is_jet, jet_scale + detector["jet_offset"] / pt, 1)
    return rng.normal(np.log(scale), width)


def _between(share: np.ndarray, start: np.ndarray | float, end: np.ndarray) -> np.ndarray:
    return start + share * (end - start)


def _identified(
    seen: Columns, event: np.ndarray, detector: Columns, rng: np.random.Generator
) -> tuple[Columns, np.ndarray]:
    """The objects as what they are taken for, and whether each is found at all."""
    kind = seen["kind"]
    is_crowded = overlaps.is_crowded(seen, event, detector)
    is_missed = is_crowded | (rng.random(len(event)) > _efficiency(kind, detector))
    # An unidentified electron or photon joins a jet or becomes one. A muon may leave nothing.
    is_deposit = np.where(
        kind == Kind.MUON, is_crowded & (detector["muons_in_jets"] > 0), is_missed
    )
    is_identified = np.isin(kind, overlaps.PROMPT) & ~is_missed
    is_cleaned = overlaps.is_cleaned(seen, event, is_identified, detector)
    momenta, is_absorbed = overlaps.absorb(seen, event, is_deposit)
    seen = seen | momenta
    as_jet = (kind <= Kind.BJET) | is_deposit
    tags = tagging.tag(seen, detector, rng)
    seen["kind"] = np.where(as_jet, tags["kind"], kind)
    seen["working_point"] = as_jet * tags["working_point"]
    for name, values in jet_scores.measured(seen, detector, rng).items():
        seen[name] = as_jet * values
    seen = {name: values for name, values in seen.items() if name not in PARTICLE_LEVEL_ONLY}
    seen["charge"] = np.where(as_jet, 0, seen["charge"])
    is_found = np.where(as_jet, _is_found(seen, detector, rng), ~is_missed)
    return seen, is_found & ~is_absorbed & ~is_cleaned


def _is_found(jets: Columns, detector: Columns, rng: np.random.Generator) -> np.ndarray:
    is_forward = np.abs(jets["y"]) > TRACKER
    turn_on = detector["jet_turn_on"] + is_forward * detector["forward_turn_on"]
    return jets["pt"] > rng.logistic(turn_on, TURN_ON_WIDTH)


def _missing_momentum(
    true: Columns, seen: Columns, event: np.ndarray, soft: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each event's px + i py. What is mismeasured goes missing, beside noise of width `soft`."""
    met = rng.normal(0, soft) + 1j * rng.normal(0, soft)
    lost = np.where(true["kind"] == Kind.MET, true["pt"], true["pt"] - seen["pt"])
    lost[true["kind"] == Kind.LARGE_JET] = 0
    np.add.at(met, event, lost * np.exp(1j * true["phi"]))
    return met


def _efficiency(kind: np.ndarray, detector: Columns) -> np.ndarray:
    """The chance that an isolated lepton or photon is identified, and 1 for anything else."""
    efficiency = np.where(kind == Kind.PHOTON, PHOTON_EFFICIENCY, 1)
    efficiency = np.where(kind == Kind.ELECTRON, detector["electron_efficiency"], efficiency)
    return np.where(kind == Kind.MUON, detector["muon_efficiency"], efficiency)


def _pileup_jets(detectors: Columns, fields: list[str], rng: np.random.Generator) -> ak.Array:
    counts = rng.poisson(np.maximum(detectors["pileup_jets"], 0))
    pt = PILEUP_PT + rng.exponential(PILEUP_SLOPE, counts.sum())
    jets = _scattered(pt, PILEUP_MAX_Y, fields, rng)
    jets["mass"] = pt * rng.uniform(*PILEUP_MASS_OVER_PT, len(pt))
    detector = {name: np.repeat(values, counts, axis=0) for name, values in detectors.items()}
    jets |= tagging.tag(jets, detector, rng)
    substructure = jet_scores.pileup_substructure(len(pt), rng)
    scores = jet_scores.measured(jets | substructure, detector, rng)
    jets |= {name: values for name, values in scores.items() if name in fields}
    passes = (np.abs(jets["y"]) > TRACKER) | (rng.random(len(pt)) < CENTRAL_PILEUP)
    passes &= _is_found(jets, detector, rng)
    return ak.unflatten(ak.zip(jets), counts)[ak.unflatten(passes, counts)]


def _stray_photons(events: int, fields: list[str], rng: np.random.Generator) -> ak.Array:
    counts = rng.poisson(STRAY_PHOTONS, events)
    pt = PHOTON_PT + rng.exponential(PHOTON_SLOPE, counts.sum())
    photons = _scattered(pt, TRACKER, fields, rng)
    photons["kind"] = np.full(len(pt), int(Kind.PHOTON))
    return ak.unflatten(ak.zip(photons), counts)


def _scattered(
    pt: np.ndarray, reach: float, fields: list[str], rng: np.random.Generator
) -> Columns:
    """Objects that belong to no top, flat in y and φ. Their other fields are 0."""
    known = {
        "pt": pt,
        "y": rng.uniform(-reach, reach, len(pt)),
        "phi": rng.uniform(-np.pi, np.pi, len(pt)),
        "parent": np.full(len(pt), NO_PARENT),
        "role": np.full(len(pt), NO_ROLE),
    }
    return {name: known.get(name, np.zeros(len(pt), int)) for name in fields}
