"""True tops (or another resonance), their decay products, and the jets that match them."""

from dataclasses import dataclass

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import first_indices, lengths, padded
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import NO_PARENT
from cpt_tf.events.kinematics import delta_r, from_cartesian
from cpt_tf.events.matching import match_daughters
from cpt_tf.events.pdg import BOSONS, ELECTRON, GLUON, MUON, PHOTON, TAU, TOP, W
from cpt_tf.events.selection import Selection
from cpt_tf.events.topology import TWO_BODY
from cpt_tf.simulation.large_jets import cluster_large_jets
from cpt_tf.simulation.objects import (
    PAPER_CUTS,
    RADIUS,
    cluster_jets,
    missing_momentum,
    prompt_particles,
)
from cpt_tf.simulation.record import Record

# The PDG codes of a top's daughters. An antitop's are their negatives.
DAUGHTER_CODES = {"b": (1, 3, 5), "down": (-1, -3, -5, -11, -13, -15), "up": (2, 4, 12, 14, 16)}


@dataclass(frozen=True)
class DecayChains:
    """Indices into a record: the resonances, and the products that each of them owns."""

    resonances: np.ndarray
    products: np.ndarray
    source: np.ndarray  # for each product, its index in `resonances`
    rank: np.ndarray  # for each resonance, its index in its event


def build_events(
    record: Record,
    cuts: Selection,
    rng: np.random.Generator,
    *,
    resonance: int = TOP,
    large_jet_radius: float = 0.8,
    bosons: bool = False,
) -> Events:
    """The objects and truth of every event of a record.

    Args:
        cuts: only those on jets and large jets are used.
        rng: decides the b-tags.
        resonance: the PDG code of the particles to keep as truth.
        bosons: also keep the true W, Z and Higgs bosons that come from no top.
    """
    decays = find_decays(record, resonance)
    owner = np.full(len(record.pdg), NO_PARENT)
    owner[decays.products] = decays.rank[decays.source]
    prompt = prompt_particles(record, owner)
    jets = cluster_jets(record, prompt, cuts, rng)
    jets["parent"], jets["triplet"], matched = match_jets(record, decays, jets)

    labels = _whole_decay(record, decays) if resonance == TOP else {}
    truth = record.particles(
        decays.resonances, decay=_decay_codes(record, decays), matched=matched, **labels
    )

    pieces = [jets, prompt, missing_momentum(record)]
    if cuts.large_jet_pt is not None:
        pieces.append(cluster_large_jets(record, cuts, large_jet_radius))
    columns = {f"object_{name}": _joined(pieces, name) for name in jets.fields}
    if bosons:
        true_bosons = _bosons(record)
        columns |= {f"resonance_{name}": true_bosons[name] for name in true_bosons.fields}
    columns |= {f"truth_{name}": truth[name] for name in truth.fields}
    events = Events.from_arrays(columns)
    return match_daughters(events) if resonance == TOP else events


def _joined(pieces: list[ak.Array], name: str) -> ak.Array:
    """One field of each kind of object in turn. What only small jets have is 0 for the others."""
    values = [x[name] if name in x.fields else ak.zeros_like(x["pt"]) for x in pieces]
    return ak.concatenate(values, axis=1)


def _decay_codes(record: Record, decays: DecayChains) -> np.ndarray:
    """For each resonance, the species of a charged lepton or photon among its products, or 0."""
    species = record.species[decays.products]
    is_named = np.isin(species, (ELECTRON, MUON, TAU, PHOTON))
    codes = np.zeros(len(decays.resonances), np.int64)
    codes[decays.source[is_named]] = species[is_named]
    return codes


def _whole_decay(record: Record, decays: DecayChains) -> dict[str, np.ndarray]:
    """Each top's sign and daughters. A role that not exactly one product has is NaN."""
    sign = np.sign(record.pdg[decays.resonances])
    labels = {"sign": sign}
    codes_as_for_top = record.pdg[decays.products] * sign[decays.source]
    for role, codes in DAUGHTER_CODES.items():
        has_role = np.isin(codes_as_for_top, codes)
        products = decays.products[has_role]
        source = decays.source[has_role]
        is_alone = np.bincount(source)[source] == 1
        momenta = from_cartesian(*record.cartesian(products[is_alone]))
        for coordinate, values in momenta.items():
            column = np.full(len(sign), np.nan)
            column[source[is_alone]] = values
            labels[f"{role}_{coordinate}"] = column
    return labels


def _bosons(record: Record) -> ak.Array:
    """The W, Z and Higgs bosons that come from no top or other boson, with their two daughters.

    The particle is the first daughter, and the antiparticle the second.
    """
    bosons = np.flatnonzero(np.isin(record.species, BOSONS) & record.is_last_copy)
    source = record.ancestor(bosons)
    bosons = bosons[(source < 0) | ~np.isin(record.species[source], (TOP, *BOSONS))]
    products = np.flatnonzero(np.isin(record.mother, bosons))
    boson = np.searchsorted(bosons, record.mother[products])  # each product's, among `bosons`
    is_radiated = (record.species[products] == PHOTON) & (np.bincount(boson)[boson] > 2)
    products = products[~is_radiated]
    boson = boson[~is_radiated]
    has_two = np.bincount(boson, minlength=len(bosons)) == 2
    order = np.lexsort((-record.pdg[products], boson))  # by boson, and there the particle first
    pairs = products[order][has_two[boson[order]]].reshape(-1, 2)

    labels = {"pdg_id": record.pdg[bosons]}
    for name, daughters in zip(TWO_BODY, pairs.T, strict=True):
        momenta = from_cartesian(*record.cartesian(daughters))
        for field, values in (momenta | {"pdg_id": record.pdg[daughters]}).items():
            column = np.full(len(bosons), 0 if field == "pdg_id" else np.nan)
            column[has_two] = values
            labels[f"{name}_{field}"] = column
    return record.particles(bosons, **labels)


def find_decays(record: Record, resonance: int) -> DecayChains:
    """Follow each last copy of the resonance, through any W, Z, H or top, to lighter particles."""
    resonances = np.flatnonzero((record.species == resonance) & record.is_last_copy)
    # By event, and there particles before antiparticles.
    resonances = resonances[np.lexsort((record.pdg[resonances] < 0, record.event[resonances]))]
    events = record.event[resonances]
    rank = np.arange(len(events)) - np.searchsorted(events, events)

    # For each resonance and each heavy particle below it, its index in `resonances`. Else -1.
    source = np.full(len(record.pdg) + 1, -1)  # the spare entry answers for mother -1
    source[resonances] = np.arange(len(resonances))
    heavy = np.flatnonzero(np.isin(record.species, (TOP, *BOSONS)))
    while len(children := heavy[(source[heavy] < 0) & (source[record.mother[heavy]] >= 0)]):
        source[children] = source[record.mother[children]]

    is_in_chain = source[:-1] >= 0
    products = np.flatnonzero((source[record.mother] >= 0) & ~is_in_chain)
    products = products[record.is_last_copy[record.mother[products]]]
    if resonance in (TOP, W):  # their photons and gluons are radiation
        products = products[~np.isin(record.species[products], (GLUON, PHOTON))]
    return DecayChains(resonances, products, source[record.mother[products]], rank)


def match_jets(
    record: Record, decays: DecayChains, jets: ak.Array
) -> tuple[ak.Array, ak.Array, np.ndarray]:
    """Each jet's parent, each jet's triplet bits, and whether each resonance is truth-matched.

    Truth-matched: all products are quarks, each within ΔR < 0.4 of exactly one jet, and no two of
    the same one. Two tops may share a jet, hence bits: bit t marks the triplet of top t.
    Only jets within the paper's cuts count.
    """
    counts = lengths(jets)
    is_quark = record.species[decays.products] < TOP
    quarks = decays.products[is_quark]
    source = decays.source[is_quark]
    distance = _distances_to_jets(record, quarks, jets)
    # For each quark: its nearest jet as a flat index, and how many jets are near enough.
    nearest_jet = first_indices(counts)[record.event[quarks]] + distance.argmin(axis=1)
    jets_in_reach = (distance < RADIUS).sum(axis=1)

    # A jet's parent is that of the nearest of the quarks whose nearest jet it is.
    in_reach = np.flatnonzero(jets_in_reach > 0)
    nearest_first = in_reach[np.argsort(distance.min(axis=1)[in_reach])]
    claimed, first_claim = np.unique(nearest_jet[nearest_first], return_index=True)
    parent = np.full(counts.sum(), NO_PARENT)
    parent[claimed] = decays.rank[source[nearest_first[first_claim]]]

    # Each distinct pair of a resonance and a jet that is the only one near a quark of it.
    links = np.stack([source, nearest_jet])[:, jets_in_reach == 1]
    linked_resonance, linked_jet = np.unique(links, axis=1)
    products = np.bincount(decays.source, minlength=len(decays.resonances))
    own_jets = np.bincount(linked_resonance, minlength=len(decays.resonances))
    matched = (own_jets == products) & (products > 0)
    in_triplet = matched[linked_resonance]
    bits = 1 << decays.rank[linked_resonance[in_triplet]]
    triplet = np.zeros_like(parent)
    np.bitwise_or.at(triplet, linked_jet[in_triplet], bits)
    return ak.unflatten(parent, counts), ak.unflatten(triplet, counts), matched


def _distances_to_jets(record: Record, quarks: np.ndarray, jets: ak.Array) -> np.ndarray:
    """`[quarks, jets]`: ΔR to the jets of each quark's event. Beyond the cuts it is infinite."""
    events = record.event[quarks]
    directions = ak.flatten(record.particles(quarks)[["y", "phi"]])
    distance = delta_r(jets[["y", "phi"]][events], directions)
    within_cuts = (jets["pt"] >= PAPER_CUTS.jet_pt) & (abs(jets["y"]) <= PAPER_CUTS.max_abs_y)
    width = int(lengths(jets).max()) + 1  # never 0, which `argmin` would refuse
    return padded(ak.where(within_cuts[events], distance, np.inf), width, np.inf)
