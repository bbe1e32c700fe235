"""The paper's objects, built from final-state particles."""

from __future__ import annotations

from typing import TYPE_CHECKING

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat
from cpt_tf.events.kinds import NO_PARENT, Kind
from cpt_tf.events.kinematics import from_cartesian, near
from cpt_tf.events.pdg import (
    BOSONS,
    BOTTOM,
    CHARM,
    ELECTRON,
    LIGHT_LEPTONS,
    MUON,
    NEUTRINOS,
    PHOTON,
    TAU,
    TOP,
)
from cpt_tf.events.selection import Selection
from cpt_tf.simulation.record import Record
from cpt_tf.simulation.substructure import substructure
from cpt_tf.support.errors import require

if TYPE_CHECKING:
    from fastjet import ClusterSequence

RADIUS = 0.4
BTAG_EFFICIENCY = 0.7
PAPER_CUTS = Selection()
# Softer b and c quarks come from gluon splitting and do not make a jet heavy-flavoured.
MIN_FLAVOUR_PT = 5.0
# Particles this far beyond the jets' acceptance cannot reach one, and clustering them takes time.
CLUSTERING_MARGIN = 1.5
CARTESIAN = ("px", "py", "pz", "E")


def prompt_particles(record: Record, owner: np.ndarray) -> ak.Array:
    """Electrons, muons and photons from a W, Z, H or top, directly or through a tau.

    `owner` gives, for each particle of the record, the top that decays to it. The result's
    `entry` is each particle's index in the record.
    """
    index = np.flatnonzero(record.final & np.isin(record.species, (ELECTRON, MUON, PHOTON)))
    index = index[record.pt(index) >= PAPER_CUTS.lepton_pt]
    is_photon = record.species[index] == PHOTON
    source = np.where(is_photon, record.ancestor(index), record.ancestor(index, through=(TAU,)))
    # A photon radiated by a top is part of the shower; a lepton from one had an unlisted W.
    from_top = (record.species[source] == TOP) & ~is_photon
    index = index[(source >= 0) & (np.isin(record.species[source], BOSONS) | from_top)]
    species = record.species[index]
    kind = np.select(
        [species == ELECTRON, species == MUON], [Kind.ELECTRON, Kind.MUON], default=Kind.PHOTON
    )
    particles = record.particles(
        index,
        kind=kind,
        charge=np.where(species == PHOTON, 0, -np.sign(record.pdg[index])),
        flavour=np.zeros_like(index),
        parent=_inherited(record, index, owner),
        triplet=np.zeros_like(index),
        entry=index,
    )
    return particles[abs(particles["y"]) <= PAPER_CUTS.max_abs_y]


def cluster_jets(
    record: Record, prompt: ak.Array, cuts: Selection, rng: np.random.Generator
) -> ak.Array:
    """Anti-kT jets of the visible particles, with flavour and b-tag.

    As in the paper, those near a `prompt` particle are dropped. That would cost a boosted top its
    b jet, so beside large jets they all stay, and the prompt particles are left out of them.
    """
    reach = float(cuts.reaches[Kind.JET])
    index = visible_particles(record, reach + CLUSTERING_MARGIN)
    is_boosted = cuts.large_jet_pt is not None
    if is_boosted:
        index = index[~np.isin(index, _with_radiation(record, prompt))]
    sequence = anti_kt(record, index, RADIUS)
    clustered = sequence.inclusive_jets(min_pt=cuts.jet_pt)
    momenta = from_cartesian(*(clustered[name] for name in CARTESIAN))
    members = _members(record, index, sequence.constituent_index(min_pt=cuts.jet_pt))
    jets = ak.zip(momenta | substructure(record, members, momenta["pt"]))
    jets = jets[(abs(jets["y"]) <= reach) & (is_boosted | ~near(jets, prompt, RADIUS))]
    jets = jets[ak.argsort(jets["pt"], ascending=False)]
    is_bottom = near(jets, _last_quarks(record, BOTTOM), RADIUS)
    is_charm = near(jets, _last_quarks(record, CHARM), RADIUS)
    counts = ak.num(jets)
    passes_tagger = ak.unflatten(rng.random(ak.sum(counts)) < BTAG_EFFICIENCY, counts)
    is_tracked = abs(jets["y"]) <= PAPER_CUTS.max_abs_y
    jets["kind"] = ak.where(is_bottom & passes_tagger & is_tracked, int(Kind.BJET), int(Kind.JET))
    jets["charge"] = ak.zeros_like(jets["kind"])
    jets["flavour"] = ak.where(is_bottom, BOTTOM, ak.where(is_charm, CHARM, 0))
    return jets


def visible_particles(record: Record, max_abs_eta: float) -> np.ndarray:
    """The indices of the final particles within this pseudorapidity, other than neutrinos."""
    index = np.flatnonzero(record.final & ~np.isin(record.species, NEUTRINOS))
    px, py, pz, _ = record.cartesian(index)
    return index[np.abs(pz) < np.hypot(px, py) * np.sinh(max_abs_eta)]


def anti_kt(record: Record, index: np.ndarray, radius: float) -> ClusterSequence:
    """Cluster the particles at `index`, event by event."""
    fastjet = require("fastjet", "simulate")
    momenta = dict(zip(CARTESIAN, record.cartesian(index), strict=True))
    definition = fastjet.JetDefinition(fastjet.antikt_algorithm, radius)
    return fastjet.ClusterSequence(record.by_event(index, ak.zip(momenta)), definition)


def missing_momentum(record: Record) -> ak.Array:
    """The sum of the neutrinos, as one massless object at y = 0."""
    index = np.flatnonzero(record.final & np.isin(record.species, NEUTRINOS))
    px, py = (
        np.bincount(record.event[index], component, minlength=record.size)
        for component in record.transverse(index)
    )
    fields = {
        "pt": np.hypot(px, py),
        "y": np.zeros(record.size),
        "phi": np.arctan2(py, px),
        "mass": np.zeros(record.size),
        "kind": np.full(record.size, int(Kind.MET)),
        "parent": np.full(record.size, NO_PARENT),
    }
    for name in ("charge", "flavour", "triplet"):
        fields[name] = np.zeros(record.size, np.int64)
    return ak.unflatten(ak.zip(fields), 1)


def _members(record: Record, index: np.ndarray, within_event: ak.Array) -> ak.Array:
    """FastJet numbers each event's clustered particles from 0. These are their record indices."""
    firsts = np.searchsorted(record.event[index], np.arange(record.size))
    by_jet = ak.flatten(within_event + firsts)
    members = index[ak.to_numpy(ak.flatten(by_jet))]
    return ak.unflatten(ak.unflatten(members, ak.num(by_jet)), ak.num(within_event))


def _with_radiation(record: Record, prompt: ak.Array) -> np.ndarray:
    """The indices of the prompt particles, and of the photons that leptons radiate near them."""
    index = np.flatnonzero(record.final & (record.species == PHOTON))
    index = index[np.isin(record.species[record.ancestor(index)], LIGHT_LEPTONS)]
    is_near = flat(near(record.particles(index), prompt, RADIUS))
    return np.concatenate([flat(prompt["entry"]), index[is_near]])


def _last_quarks(record: Record, species: int) -> ak.Array:
    quarks = record.particles(np.flatnonzero((record.species == species) & record.is_last_copy))
    return quarks[quarks["pt"] > MIN_FLAVOUR_PT]


def _inherited(record: Record, index: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """The owner of each particle's nearest ancestor that has one, short of any quark."""
    parent = owner[index]
    while (is_open := (parent == NO_PARENT) & (index >= 0)).any():
        is_quark = record.species[index] <= TOP
        index = np.where(is_open & ~is_quark, record.mother[index], -1)
        parent = np.where(index >= 0, owner[index], parent)
    return parent
