"""A parametrised response of a generic LHC detector. docs/simulation.md lists its numbers.

Each event meets a detector of its own, drawn from these ranges, so that a model learns none of
them by heart.
"""

from dataclasses import replace
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat
from cpt_tf.events.columns import INPUT
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import NO_PARENT, NO_ROLE, Kind
from cpt_tf.events.kinematics import near, wrap
from cpt_tf.events.matching import has_daughters, match_daughters
from cpt_tf.events.selection import Selection
from cpt_tf.simulation.objects import RADIUS
from cpt_tf.support.errors import InputError

RANGES = {
    "jet_resolution": (0.3, 1.3),  # a factor on all three terms below
    "jet_scale": (0.96, 1.06),
    "jet_offset": (-1.0, 4.0),  # GeV
    "jet_mass_scale": (0.9, 1.4),
    "b_efficiency": (0.6, 0.85),
    "electron_efficiency": (0.65, 0.95),
    "muon_efficiency": (0.8, 0.98),
    "soft_met": (2.0, 26.0),  # GeV in each component
    "pileup_jets": (-1.0, 1.5),  # their mean number; below zero there are none
}
JET_NOISE, JET_STOCHASTIC, JET_CONSTANT = 3.0, 0.9, 0.05  # GeV, √GeV, 1
JET_ANGLE, JET_MASS = 0.2, 0.2  # √GeV, 1
# The rates for charm and light jets at the two ends of the range of `b_efficiency`.
MISTAGS = {4: (0.05, 0.3), 0: (0.002, 0.025)}
TRACKER = 2.5
PHOTON_EFFICIENCY, LEPTON_RESOLUTION = 0.85, 0.02
PILEUP_PT, PILEUP_SLOPE, PILEUP_MAX_Y = 20.0, 7.0, 4.7  # GeV, GeV
# Tracks reveal pile-up jets, so fewer of them pass within the tracker.
CENTRAL_PILEUP = 0.5
STRAY_PHOTONS, PHOTON_PT, PHOTON_SLOPE = 0.07, 10.0, 12.0  # per event; GeV, GeV

Columns = dict[str, np.ndarray]


def apply_detector(events: Events, cuts: Selection, rng: np.random.Generator) -> Events:
    """Smear jets and missing momentum, mistag, lose leptons and photons, and add pile-up jets."""
    if "flavour" not in events.objects.fields:
        raise InputError("A detector response needs object_flavour, as `cpt-tf simulate` writes.")
    detectors = {name: rng.uniform(*ends, len(events)) for name, ends in RANGES.items()}
    event = np.repeat(np.arange(len(events)), events.counts)
    own = {name: values[event] for name, values in detectors.items()}
    true = {name: flat(events.objects[name]) for name in events.objects.fields}

    seen = true | _smeared(true, own, rng)
    met = _missing_momentum(true, seen, event, detectors["soft_met"], rng)[event]
    seen["pt"] = np.where(true["kind"] == Kind.MET, np.abs(met), seen["pt"])
    seen["phi"] = np.where(true["kind"] == Kind.MET, np.angle(met), seen["phi"])
    missed = rng.random(len(event)) > _efficiency(true["kind"], own)
    # An unidentified electron or photon still leaves a jet; a muon leaves nothing.
    as_jet = (true["kind"] <= Kind.BJET) | (missed & (true["kind"] != Kind.MUON))
    seen["kind"] = np.where(as_jet, _tagged(seen, own["b_efficiency"], rng), true["kind"])
    seen["charge"] = np.where(as_jet, 0, true["charge"])

    inputs = _event_inputs(events)
    events = replace(events, objects=ak.unflatten(ak.zip(seen), events.counts))
    events = events.keep_objects(ak.unflatten(as_jet | ~missed, events.counts))
    events = cuts.apply(events)
    fields = list(seen)
    extras = ak.concatenate(
        [_pileup_jets(detectors, fields, rng), _stray_photons(len(events), fields, rng)], 1
    )
    for field, values in inputs.items():
        extras = ak.with_field(extras, values, field)
    placed = events.objects[events.objects["kind"] != int(Kind.MET)]
    objects = ak.concatenate([events.objects, extras[~near(extras, placed, RADIUS)]], 1)
    events = cuts.apply(Events.from_arrays(replace(events, objects=objects).to_arrays()))
    return match_daughters(events) if has_daughters(events) else events


def _event_inputs(events: Events) -> Columns:
    """The user's own inputs where all of an event's objects share the value, and 0 elsewhere."""
    shared = {}
    for field in (INPUT + name for name in events.input_names):
        least, most = (f(events.objects[field], 1, mask_identity=False) for f in (ak.min, ak.max))
        shared[field] = np.where(ak.to_numpy(least == most), ak.to_numpy(least), 0)
    return shared


def _smeared(true: Columns, detector: Columns, rng: np.random.Generator) -> Columns:
    is_jet, pt = true["kind"] <= Kind.BJET, np.maximum(true["pt"], 5)
    width = np.sqrt((JET_NOISE / pt) ** 2 + JET_STOCHASTIC**2 / pt + JET_CONSTANT**2)
    width = np.where(is_jet, width * detector["jet_resolution"], LEPTON_RESOLUTION)
    scale = np.where(is_jet, detector["jet_scale"] + detector["jet_offset"] / pt, 1)
    response = scale * np.exp(rng.normal(0, width))
    angle = is_jet * detector["jet_resolution"] * JET_ANGLE / np.sqrt(pt)
    mass_response = detector["jet_mass_scale"] * np.exp(rng.normal(0, JET_MASS, len(pt)))
    return {
        "pt": true["pt"] * response,
        "y": rng.normal(true["y"], angle),
        "phi": wrap(rng.normal(true["phi"], angle)),
        "mass": true["mass"] * np.where(is_jet, response * mass_response, 1),
    }


def _missing_momentum(
    true: Columns, seen: Columns, event: np.ndarray, soft: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """As px + i py. Whatever is mismeasured goes missing."""
    met = rng.normal(0, soft) + 1j * rng.normal(0, soft)
    lost = np.where(true["kind"] == Kind.MET, true["pt"], true["pt"] - seen["pt"])
    np.add.at(met, event, lost * np.exp(1j * true["phi"]))
    return met


def _efficiency(kind: np.ndarray, detector: Columns) -> np.ndarray:
    rates: list[Any] = [
        detector["electron_efficiency"],
        detector["muon_efficiency"],
        PHOTON_EFFICIENCY,
    ]
    return np.select([kind == Kind.ELECTRON, kind == Kind.MUON, kind == Kind.PHOTON], rates, 1)


def _tagged(jets: Columns, efficiency: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    # A tagger does less well on soft jets.
    rate = efficiency * np.interp(jets["pt"], (20, 50), (0.8, 1))
    for flavour, ends in MISTAGS.items():
        mistag = np.exp(np.interp(efficiency, RANGES["b_efficiency"], np.log(ends)))
        rate = np.where(jets["flavour"] == flavour, mistag, rate)
    return (rng.random(len(rate)) < rate) & (np.abs(jets["y"]) <= TRACKER)


def _pileup_jets(detectors: Columns, fields: list[str], rng: np.random.Generator) -> ak.Array:
    counts = rng.poisson(np.maximum(detectors["pileup_jets"], 0))
    pt = PILEUP_PT + rng.exponential(PILEUP_SLOPE, counts.sum())
    jets = _scattered(pt, PILEUP_MAX_Y, fields, rng)
    jets["mass"] = pt * rng.uniform(0.1, 0.25, len(pt))
    jets["kind"] = _tagged(jets, np.repeat(detectors["b_efficiency"], counts), rng).astype(int)
    passes = (np.abs(jets["y"]) > TRACKER) | (rng.random(len(pt)) < CENTRAL_PILEUP)
    return ak.unflatten(ak.zip(jets), counts)[ak.unflatten(passes, counts)]


def _stray_photons(events: int, fields: list[str], rng: np.random.Generator) -> ak.Array:
    counts = rng.poisson(STRAY_PHOTONS, events)
    pt = PHOTON_PT + rng.exponential(PHOTON_SLOPE, counts.sum())
    photons = _scattered(pt, TRACKER, fields, rng) | {"kind": np.full(len(pt), int(Kind.PHOTON))}
    return ak.unflatten(ak.zip(photons), counts)


def _scattered(
    pt: np.ndarray, reach: float, fields: list[str], rng: np.random.Generator
) -> Columns:
    """Objects that belong to no top, flat in y and φ."""
    known = {
        "pt": pt,
        "y": rng.uniform(-reach, reach, len(pt)),
        "phi": rng.uniform(-np.pi, np.pi, len(pt)),
        "parent": np.full(len(pt), NO_PARENT),
        "role": np.full(len(pt), NO_ROLE),
    }
    return {name: known.get(name, np.zeros(len(pt), int)) for name in fields}
