"""The paper's objects, built from final-state particles."""

from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat
from cpt_tf.events.kinds import NO_PARENT, Kind
from cpt_tf.events.kinematics import from_cartesian, near
from cpt_tf.events.selection import Selection
from cpt_tf.simulation.record import BOSONS, NEUTRINOS, PHOTON, TAU, TOP, Record
from cpt_tf.simulation.substructure import substructure
from cpt_tf.support.errors import require

RADIUS = 0.4
BTAG_EFFICIENCY = 0.7
CUTS = Selection()
# Softer b and c quarks come from gluon splitting and do not make a jet heavy-flavoured.
MIN_FLAVOUR_PT = 5.0
# Particles this far beyond the jets' acceptance cannot reach one, and clustering them takes time.
CLUSTERING_MARGIN = 1.5
CARTESIAN = ("px", "py", "pz", "E")


def prompt_particles(record: Record, owner: np.ndarray) -> ak.Array:
    """Electrons, muons and photons from a W, Z, H or top, directly or through a tau.

    `owner` gives, for each particle of the record, the top that decays to it.
    """
    index = np.flatnonzero(record.final & np.isin(record.species, (11, 13, PHOTON)))
    index = index[np.hypot(record.momentum[0][index], record.momentum[1][index]) >= CUTS.lepton_pt]
    is_photon = record.species[index] == PHOTON
    source = np.where(is_photon, record.ancestor(index), record.ancestor(index, through=(TAU,)))
    # A photon radiated by a top is part of the shower; a lepton from one had an unlisted W.
    from_top = (record.species[source] == TOP) & ~is_photon
    index = index[(source >= 0) & (np.isin(record.species[source], BOSONS) | from_top)]
    species = record.species[index]
    particles = record.particles(
        index,
        kind=np.select([species == 11, species == 13], [Kind.ELECTRON, Kind.MUON], Kind.PHOTON),
        charge=np.where(species == PHOTON, 0, -np.sign(record.pdg[index])),
        flavour=np.zeros_like(index),
        parent=_inherited(record, index, owner),
        triplet=np.zeros_like(index),
        entry=index,
    )
    return particles[abs(particles["y"]) <= CUTS.max_abs_y]


def cluster_jets(
    record: Record, prompt: ak.Array, cuts: Selection, rng: np.random.Generator
) -> ak.Array:
    """Anti-kT jets of the visible particles, with flavour and b-tag.

    As in the paper, those near a `prompt` particle are dropped. That would cost a boosted top its
    b jet, so beside large jets they all stay, and the prompt particles are left out of them.
    """
    reach = float(cuts.reaches[Kind.JET])
    index = visible_particles(record, reach + CLUSTERING_MARGIN)
    if is_boosted := cuts.large_jet_pt is not None:
        index = index[~np.isin(index, _with_radiation(record, prompt))]
    sequence = anti_kt(record, index, RADIUS)
    found = sequence.inclusive_jets(min_pt=cuts.jet_pt)
    momenta = from_cartesian(*(found[name] for name in CARTESIAN))
    members = _members(record, index, sequence.constituent_index(min_pt=cuts.jet_pt))
    jets = ak.zip(momenta | substructure(record, members, momenta["pt"]))
    jets = jets[(abs(jets["y"]) <= reach) & (is_boosted | ~near(jets, prompt, RADIUS))]
    jets = jets[ak.argsort(jets["pt"], ascending=False)]
    bottom, charm = (near(jets, _last_quarks(record, pdg), RADIUS) for pdg in (5, 4))
    counts = ak.num(jets)
    lucky = ak.unflatten(rng.random(ak.sum(counts)) < BTAG_EFFICIENCY, counts)
    tracked = abs(jets["y"]) <= CUTS.max_abs_y
    jets["kind"] = ak.where(bottom & lucky & tracked, int(Kind.BJET), int(Kind.JET))
    jets["charge"] = ak.zeros_like(jets["kind"])
    jets["flavour"] = ak.where(bottom, 5, ak.where(charm, 4, 0))
    return jets


def visible_particles(record: Record, max_abs_eta: float) -> np.ndarray:
    index = np.flatnonzero(record.final & ~np.isin(record.species, NEUTRINOS))
    px, py, pz = (part[index] for part in record.momentum[:3])
    return index[np.abs(pz) < np.hypot(px, py) * np.sinh(max_abs_eta)]


def anti_kt(record: Record, index: np.ndarray, radius: float) -> Any:
    """FastJet's `ClusterSequence` of the particles at `index`."""
    fastjet = require("fastjet", "simulate")
    momenta = dict(zip(CARTESIAN, (part[index] for part in record.momentum), strict=True))
    definition = fastjet.JetDefinition(fastjet.antikt_algorithm, radius)
    return fastjet.ClusterSequence(record.by_event(index, ak.zip(momenta)), definition)


def missing_momentum(record: Record) -> ak.Array:
    """The sum of the neutrinos, as one massless object at y = 0."""
    index = np.flatnonzero(record.final & np.isin(record.species, NEUTRINOS))
    px, py = (
        np.bincount(record.event[index], part[index], record.size) for part in record.momentum[:2]
    )
    zero = np.zeros(record.size, np.int64)
    fields = {"pt": np.hypot(px, py), "y": 0.0 * zero, "phi": np.arctan2(py, px)}
    fields |= {"mass": 0.0 * zero, "kind": zero + int(Kind.MET), "parent": zero + NO_PARENT}
    return ak.unflatten(ak.zip(fields | dict.fromkeys(("charge", "flavour", "triplet"), zero)), 1)


def _members(record: Record, index: np.ndarray, within_event: ak.Array) -> ak.Array:
    """FastJet numbers each event's clustered particles from 0. These are their record indices."""
    firsts = np.searchsorted(record.event[index], np.arange(record.size))
    by_jet = ak.flatten(within_event + firsts)
    members = index[ak.to_numpy(ak.flatten(by_jet))]
    return ak.unflatten(ak.unflatten(members, ak.num(by_jet)), ak.num(within_event))


def _with_radiation(record: Record, prompt: ak.Array) -> np.ndarray:
    """The indices of the prompt particles, and of the photons that leptons radiate near them."""
    index = np.flatnonzero(record.final & (record.species == PHOTON))
    index = index[np.isin(record.species[record.ancestor(index)], (11, 13))]
    is_near = flat(near(record.particles(index), prompt, RADIUS))
    return np.concatenate([flat(prompt["entry"]), index[is_near]])


def _last_quarks(record: Record, species: int) -> ak.Array:
    quarks = record.particles(np.flatnonzero((record.species == species) & record.is_last_copy))
    return quarks[quarks["pt"] > MIN_FLAVOUR_PT]


def _inherited(record: Record, index: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """The owner of each particle's nearest ancestor that has one, short of any quark."""
    parent = owner[index]
    while (climbing := (parent == NO_PARENT) & (index >= 0)).any():
        index = np.where(climbing & (record.species[index] > TOP), record.mother[index], -1)
        parent = np.where(index >= 0, owner[index], parent)
    return parent
