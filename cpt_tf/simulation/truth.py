"""True tops (or another resonance), their decay products, and the jets that match them."""

from dataclasses import dataclass

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import padded
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import NO_PARENT
from cpt_tf.events.kinematics import delta_r
from cpt_tf.simulation.objects import RADIUS, cluster_jets, missing_momentum, prompt_particles
from cpt_tf.simulation.record import BOSONS, PHOTON, TOP, Record


@dataclass(frozen=True)
class Decays:
    """Indices into a record: the resonances, and the products that each of them owns."""

    resonances: np.ndarray
    products: np.ndarray
    source: np.ndarray  # for each product, its place in `resonances`
    rank: np.ndarray  # for each resonance, its place in its event


def build_events(record: Record, rng: np.random.Generator, resonance: int = TOP) -> Events:
    """The paper's objects and truth for every event of a record."""
    decays = find_decays(record, resonance)
    owner = np.full(len(record.pdg), NO_PARENT)
    owner[decays.products] = decays.rank[decays.source]
    prompt = prompt_particles(record, owner)
    jets = cluster_jets(record, prompt, rng)
    jets["parent"], jets["triplet"], matched = match_jets(record, decays, jets)

    species = record.species[decays.products]
    decay = np.zeros(len(decays.resonances), np.int64)
    visible = np.isin(species, (11, 13, 15, PHOTON))
    decay[decays.source[visible]] = species[visible]
    truth = record.particles(decays.resonances, decay=decay, matched=matched)

    pieces = (jets, prompt, missing_momentum(record))
    columns = {f"object_{f}": ak.concatenate([p[f] for p in pieces], axis=1) for f in jets.fields}
    return Events.from_arrays(columns | {f"truth_{f}": truth[f] for f in truth.fields})


def find_decays(record: Record, resonance: int) -> Decays:
    """Follow each last copy of the resonance, through any W, Z, H or top, to lighter particles."""
    resonances = np.flatnonzero((record.species == resonance) & record.is_last_copy)
    events = record.event[resonances]
    rank = np.arange(len(events)) - np.searchsorted(events, events)
    source = np.full(len(record.pdg) + 1, -1)  # the spare entry answers for mother -1
    source[resonances] = np.arange(len(resonances))
    heavy = np.flatnonzero(np.isin(record.species, (TOP, *BOSONS)))
    while len(new := heavy[(source[heavy] < 0) & (source[record.mother[heavy]] >= 0)]):
        source[new] = source[record.mother[new]]
    products = np.flatnonzero((source[record.mother] >= 0) & (source[:-1] < 0))
    products = products[record.is_last_copy[record.mother[products]]]
    if resonance in (TOP, 24):  # their photons and gluons are radiation
        products = products[~np.isin(record.species[products], (21, PHOTON))]
    return Decays(resonances, products, source[record.mother[products]], rank)


def match_jets(
    record: Record, decays: Decays, jets: ak.Array
) -> tuple[ak.Array, ak.Array, np.ndarray]:
    """Each jet's parent, each jet's triplet bits, and whether each resonance is truth-matched.

    Truth-matched: all products are quarks, each within ΔR < 0.4 of exactly one jet, and no two of
    the same one. Two tops may share a jet, hence bits: bit t marks the triplet of top t.
    """
    counts = ak.to_numpy(ak.num(jets))
    is_quark = record.species[decays.products] < TOP
    quarks, source = decays.products[is_quark], decays.source[is_quark]
    events = record.event[quarks]
    directions = ak.flatten(record.particles(quarks)[["y", "phi"]])
    distance = delta_r(jets[["y", "phi"]][events], directions)
    distance = padded(distance, int(counts.max()) + 1, np.inf)
    jet = (np.cumsum(counts) - counts)[events] + distance.argmin(axis=1)
    nearest, candidates = distance.min(axis=1), (distance < RADIUS).sum(axis=1)

    parent = np.full(counts.sum(), NO_PARENT)
    close = np.flatnonzero(candidates > 0)
    close = close[np.argsort(nearest[close])]
    claimed, first = np.unique(jet[close], return_index=True)
    parent[claimed] = decays.rank[source[close[first]]]

    size = len(decays.resonances)
    links = np.unique(np.stack([source, jet])[:, candidates == 1], axis=1)
    products = np.bincount(decays.source, minlength=size)
    matched = (np.bincount(links[0], minlength=size) == products) & (products > 0)
    links = links[:, matched[links[0]]]
    triplet = np.zeros_like(parent)
    np.bitwise_or.at(triplet, links[1], 1 << decays.rank[links[0]])
    return ak.unflatten(parent, counts), ak.unflatten(triplet, counts), matched
