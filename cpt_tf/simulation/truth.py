"""True tops (or another resonance), their decay products, and the jets that match them."""

from dataclasses import dataclass

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import padded
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import NO_PARENT
from cpt_tf.events.kinematics import delta_r, from_cartesian
from cpt_tf.events.matching import match_daughters
from cpt_tf.events.selection import Selection
from cpt_tf.events.topology import TWO_BODY
from cpt_tf.simulation.large_jets import cluster_large_jets
from cpt_tf.simulation.objects import CUTS, RADIUS, cluster_jets, missing_momentum, prompt_particles
from cpt_tf.simulation.record import BOSONS, PHOTON, TOP, Record

# The PDG codes of a top's daughters. An antitop's are their negatives.
DAUGHTER_CODES = {"b": (1, 3, 5), "down": (-1, -3, -5, -11, -13, -15), "up": (2, 4, 12, 14, 16)}


@dataclass(frozen=True)
class DecayChains:
    """Indices into a record: the resonances, and the products that each of them owns."""

    resonances: np.ndarray
    products: np.ndarray
    source: np.ndarray  # for each product, its place in `resonances`
    rank: np.ndarray  # for each resonance, its place in its event


def build_events(
    record: Record,
    cuts: Selection,
    rng: np.random.Generator,
    resonance: int = TOP,
    large_jet_radius: float = 0.8,
    bosons: bool = False,
) -> Events:
    """The objects and truth of every event of a record. Of `cuts`, those on jets count.

    With `bosons`, the truth includes those that come from no top.
    """
    decays = find_decays(record, resonance)
    owner = np.full(len(record.pdg), NO_PARENT)
    owner[decays.products] = decays.rank[decays.source]
    prompt = prompt_particles(record, owner)
    jets = cluster_jets(record, prompt, cuts, rng)
    jets["parent"], jets["triplet"], matched = match_jets(record, decays, jets)

    species = record.species[decays.products]
    decay = np.zeros(len(decays.resonances), np.int64)
    visible = np.isin(species, (11, 13, 15, PHOTON))
    decay[decays.source[visible]] = species[visible]
    labels = _whole_decay(record, decays) if resonance == TOP else {}
    truth = record.particles(decays.resonances, decay=decay, matched=matched, **labels)

    pieces = [jets, prompt, missing_momentum(record)]
    if cuts.large_jet_pt is not None:
        pieces.append(cluster_large_jets(record, cuts, large_jet_radius))
    columns = {f"object_{name}": _joined(pieces, name) for name in jets.fields}
    if bosons:
        others = _bosons(record)
        columns |= {f"resonance_{f}": others[f] for f in others.fields}
    events = Events.from_arrays(columns | {f"truth_{f}": truth[f] for f in truth.fields})
    return match_daughters(events) if resonance == TOP else events


def _joined(pieces: list[ak.Array], name: str) -> ak.Array:
    """One field of each kind of object in turn. What only small jets have is 0 for the others."""
    values = [own[name] if name in own.fields else ak.zeros_like(own["pt"]) for own in pieces]
    return ak.concatenate(values, axis=1)


def _whole_decay(record: Record, decays: DecayChains) -> dict[str, np.ndarray]:
    """Each top's sign and daughters. A role that not exactly one product has is NaN."""
    sign = np.sign(record.pdg[decays.resonances])
    labels = {"sign": sign}
    as_for_top = record.pdg[decays.products] * sign[decays.source]
    for name, codes in DAUGHTER_CODES.items():
        chosen = np.isin(as_for_top, codes)
        products, source = decays.products[chosen], decays.source[chosen]
        is_alone = np.bincount(source)[source] == 1
        momenta = from_cartesian(*(part[products[is_alone]] for part in record.momentum))
        for coordinate, values in momenta.items():
            labels[f"{name}_{coordinate}"] = column = np.full(len(sign), np.nan)
            column[source[is_alone]] = values
    return labels


def _bosons(record: Record) -> ak.Array:
    """The W, Z and Higgs bosons that come from no top or other boson, with their two daughters.

    The particle is the first daughter, and the antiparticle the second.
    """
    bosons = np.flatnonzero(np.isin(record.species, BOSONS) & record.is_last_copy)
    source = record.ancestor(bosons)
    bosons = bosons[(source < 0) | ~np.isin(record.species[source], (TOP, *BOSONS))]
    products = np.flatnonzero(np.isin(record.mother, bosons))
    place = np.searchsorted(bosons, record.mother[products])
    is_radiated = (record.species[products] == PHOTON) & (np.bincount(place)[place] > 2)
    products, place = products[~is_radiated], place[~is_radiated]
    is_pair = np.bincount(place, minlength=len(bosons)) == 2
    order = np.lexsort((-record.pdg[products], place))
    pairs = products[order][is_pair[place[order]]]
    labels = {"pdg_id": record.pdg[bosons]}
    for name, own in zip(TWO_BODY, pairs.reshape(-1, 2).T, strict=True):
        momenta = from_cartesian(*(part[own] for part in record.momentum))
        for field, values in (momenta | {"pdg_id": record.pdg[own]}).items():
            labels[f"{name}_{field}"] = np.full(len(bosons), np.nan if field in momenta else 0)
            labels[f"{name}_{field}"][is_pair] = values
    return record.particles(bosons, **labels)


def find_decays(record: Record, resonance: int) -> DecayChains:
    """Follow each last copy of the resonance, through any W, Z, H or top, to lighter particles."""
    resonances = np.flatnonzero((record.species == resonance) & record.is_last_copy)
    # By event, and there particles before antiparticles.
    resonances = resonances[np.lexsort((record.pdg[resonances] < 0, record.event[resonances]))]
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
    return DecayChains(resonances, products, source[record.mother[products]], rank)


def match_jets(
    record: Record, decays: DecayChains, jets: ak.Array
) -> tuple[ak.Array, ak.Array, np.ndarray]:
    """Each jet's parent, each jet's triplet bits, and whether each resonance is truth-matched.

    Truth-matched: all products are quarks, each within ΔR < 0.4 of exactly one jet, and no two of
    the same one. Two tops may share a jet, hence bits: bit t marks the triplet of top t.
    Only jets within the paper's cuts count.
    """
    counts = ak.to_numpy(ak.num(jets))
    is_quark = record.species[decays.products] < TOP
    quarks, source = decays.products[is_quark], decays.source[is_quark]
    events = record.event[quarks]
    directions = ak.flatten(record.particles(quarks)[["y", "phi"]])
    distance = delta_r(jets[["y", "phi"]][events], directions)
    within_cuts = (jets["pt"] >= CUTS.jet_pt) & (abs(jets["y"]) <= CUTS.max_abs_y)
    distance = padded(
        ak.where(within_cuts[events], distance, np.inf), int(counts.max()) + 1, np.inf
    )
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
