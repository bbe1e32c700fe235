"""Follow tops and bosons through a generator's record of particles to their daughters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import awkward as ak
import numpy as np

from cpt_tf.events.generators import is_decaying_hadron
from cpt_tf.events.kinematics import to_cartesian
from cpt_tf.events.topology import DAUGHTERS, TWO_BODY
from cpt_tf.io.reading.momenta import Fields

# PDG codes.
TOP = 6
TAU = 15
PHOTON = 22
Z_BOSON = 23
W_BOSON = 24
HIGGS_BOSON = 25
BOSONS = (Z_BOSON, W_BOSON, HIGGS_BOSON)
# The codes that can play each role under a top. An antitop's are the opposite.
CODES = {"b": (5, 3, 1), "down": (-1, -3, -5, -11, -13, -15), "up": (2, 4, 12, 14, 16)}
NOWHERE = -1  # the row of a particle that is not in the record
# Far more than a shower makes of one particle. Damaged links may go round in a circle.
MAX_COPIES = 200
# How far a W and a b may be from adding up to their top, as a share of its energy.
MAX_IMBALANCE = 0.01
# In GeV. A boson between these is virtual, in a hadron's decay. Below them, the file gives no mass.
LEAST_VIRTUAL_MASS = 0.05
MOST_VIRTUAL_MASS = 7.0
# From rows of a record to their momenta and `pdg_id`.
Lookup = Callable[[np.ndarray], Fields]


@dataclass(frozen=True)
class LinkedParticles:
    """The particles of many events, as flat arrays. A row is an index in those.

    Attributes:
        pdg, event: the code and the event of each particle.
        parents, children: the two rows of each link. Only tops, bosons and taus have links to all
            their children. A hadron has links to those that are bosons.
        is_linked: false for the particles of an event whose links cannot be trusted.
    """

    pdg: np.ndarray
    event: np.ndarray
    parents: np.ndarray
    children: np.ndarray
    is_linked: np.ndarray

    @classmethod
    def linked(cls, pdg: np.ndarray, counts: np.ndarray, links: Fields) -> "LinkedParticles":
        """From `mother`, or `first_daughter` and `last_daughter`, as indices within each event."""
        event = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        starts = np.cumsum(counts) - counts
        # A link past the end shows that particles were filtered out later, so none can be trusted.
        is_stale = np.zeros(len(counts), bool)
        for indices in links.values():
            is_stale[event[indices >= counts[event]]] = True
        is_linked = ~is_stale[event]
        is_heavy = np.isin(np.abs(pdg), (TOP, TAU, *BOSONS))

        if "mother" in links:
            children = np.flatnonzero((links["mother"] >= 0) & is_linked)
            parents = starts[event[children]] + links["mother"][children]
        elif "first_daughter" in links:
            first = links["first_daughter"]
            last = links.get("last_daughter", first)
            may_decay = (is_heavy | is_decaying_hadron(pdg)) & is_linked
            decaying = np.flatnonzero(may_decay & (first >= 0))
            owners, indices = _each_daughter(first[decaying], last[decaying])
            parents = decaying[owners]
            children = starts[event[parents]] + indices
        else:
            parents = np.zeros(0, np.int64)
            children = np.zeros(0, np.int64)

        # Of the bosons among the children, those whose parent is a hadron.
        is_virtual = np.isin(np.abs(pdg), BOSONS)[children]
        is_virtual[is_virtual] = is_decaying_hadron(pdg[parents[is_virtual]])
        keep = (is_heavy[parents] | is_virtual) & (parents != children)
        return cls(pdg, event, parents[keep], children[keep], is_linked)

    @classmethod
    def concatenate(cls, records: Sequence["LinkedParticles"]) -> "LinkedParticles":
        """Records of the same events, one after the other."""
        sizes = np.array([len(record.pdg) for record in records])
        with_starts = list(zip(records, np.cumsum(sizes) - sizes, strict=True))
        return cls(
            pdg=np.concatenate([record.pdg for record in records]),
            event=np.concatenate([record.event for record in records]),
            parents=np.concatenate([start + record.parents for record, start in with_starts]),
            children=np.concatenate([start + record.children for record, start in with_starts]),
            is_linked=np.concatenate([record.is_linked for record in records]),
        )

    def last_copy(self, rows: np.ndarray) -> np.ndarray:
        """Follow each particle for as long as it has a child with its own code."""
        rows, inverse = np.unique(rows, return_inverse=True)
        for _ in range(MAX_COPIES):
            following = self.child(rows, factor=self.pdg[rows], codes=(1,))
            if np.all(following == NOWHERE):
                break
            rows = np.where(following == NOWHERE, rows, following)
        return rows[inverse]

    def child(self, rows: np.ndarray, factor: np.ndarray, codes: Sequence[int]) -> np.ndarray:
        """Each row's first child whose code is that row's `factor` times one of the `codes`."""
        children = np.full(len(rows), NOWHERE)
        if not len(rows):
            return children
        # For each link, the index of its parent among `rows`, if it is there.
        order = np.argsort(rows)
        index = order[np.searchsorted(rows[order], self.parents).clip(max=len(rows) - 1)]
        wanted = factor[index, None] * np.array(codes)
        fits = (rows[index] == self.parents) & (self.pdg[self.children, None] == wanted).any(axis=1)
        indices, first_links = np.unique(index[fits], return_index=True)
        children[indices] = self.children[fits][first_links]
        return children

    def daughters(self, tops: np.ndarray) -> Fields:
        """The row of each top's b, down and up. A top that decays otherwise has none."""
        tops = self.last_copy(tops)
        sign = top_sign(self.pdg[tops])
        boson = self.child(tops, sign, (W_BOSON,))
        # Generators leave out a W that is far off its mass shell.
        decaying = np.where(boson == NOWHERE, tops, boson)
        daughters = {"b": self.child(tops, sign, CODES["b"]), **self._w_products(decaying, sign)}
        has_all_three = np.all([rows != NOWHERE for rows in daughters.values()], axis=0)
        is_usual = (boson != NOWHERE) | has_all_three
        return {name: np.where(is_usual, rows, NOWHERE) for name, rows in daughters.items()}

    def orphan_bosons(self, lookup: Lookup) -> np.ndarray:
        """The last copy of each W, Z and Higgs boson of the hard process.

        It comes from the decay of no top, boson, tau or hadron, and is not an exchanged one.
        """
        is_top = np.abs(self.pdg) == TOP
        radiating_tops = self.parents[is_top[self.parents] & is_top[self.children]]
        is_orphan = np.isin(np.abs(self.pdg), BOSONS) & self.is_linked
        is_orphan[self.children[~np.isin(self.parents, radiating_tops)]] = False
        rows = np.unique(self.last_copy(np.flatnonzero(is_orphan)))
        mass = lookup(rows)["mass"]
        return rows[(mass < LEAST_VIRTUAL_MASS) | (mass > MOST_VIRTUAL_MASS)]

    def two_daughters(self, bosons: np.ndarray) -> Fields:
        """The rows of the two that each decays to, beside any photons that it radiates."""
        is_theirs = np.isin(self.parents, bosons)
        owner = np.searchsorted(bosons, self.parents[is_theirs])
        rows = self.children[is_theirs]
        is_photon = self.pdg[rows] == PHOTON
        sizes = np.bincount(owner, minlength=len(bosons))
        without_photons = np.bincount(owner[~is_photon], minlength=len(bosons))
        is_pair = (sizes >= 2) & (without_photons <= 2)

        # Boson by boson, with the photons last.
        rows = rows[np.lexsort((is_photon, owner))]
        starts = np.cumsum(sizes) - sizes
        daughters = {}
        for offset, name in enumerate(TWO_BODY):
            daughters[name] = np.full(len(bosons), NOWHERE)
            daughters[name][is_pair] = rows[starts[is_pair] + offset]
        return daughters

    def balancing_daughters(self, tops: Fields, event: np.ndarray, momenta: Fields) -> Fields:
        """For tops without links, find the W and the b that add up to each.

        Of several copies of a top, only the one that fits best gets them.

        Args:
            tops: their momenta and signs.
            event: the event of each top.
            momenta: those of this record's particles.

        Returns:
            The row of each top's `b`, `down` and `up`, and of the last copy of its `W`.
        """
        sign = tops["sign"]
        top, boson, quark = self._every_w_and_b(event)
        with np.errstate(all="ignore"):
            of_tops = np.array(to_cartesian(tops))[:, top]
            of_record = np.array(to_cartesian(momenta))
            *_, top_energy = of_tops
            remainder = of_tops - of_record[:, boson] - of_record[:, quark]
            imbalance = np.linalg.norm(remainder, axis=0) / top_energy
        has_right_signs = (self.pdg[boson] * sign[top] > 0) & (self.pdg[quark] * sign[top] > 0)
        fitting = np.flatnonzero(has_right_signs & (imbalance < MAX_IMBALANCE))

        # The best come first, and of equals the later top. Each top and each W is then used once.
        fitting = fitting[np.lexsort((-top[fitting], imbalance[fitting]))]
        boson[fitting] = self.last_copy(boson[fitting])
        fitting = fitting[_first_of_each(top[fitting])]
        fitting = fitting[_first_of_each(boson[fitting])]

        owners = top[fitting]
        of_owners = {"W": boson[fitting], "b": quark[fitting]}
        of_owners |= self._w_products(boson[fitting], sign[owners])
        daughters = {name: np.full(len(event), NOWHERE) for name in ("W", *DAUGHTERS)}
        for name, rows in of_owners.items():
            daughters[name][owners] = rows
        return daughters

    def _every_w_and_b(self, event: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each combination of a top with a W and a b of its event, as an index and two rows."""
        events = int(max(event.max(initial=0), self.event.max(initial=0))) + 1
        bosons = self._by_event((W_BOSON,), events)
        quarks = self._by_event(CODES["b"], events)
        pairs = ak.cartesian([bosons[event], quarks[event]])
        top = np.repeat(np.arange(len(event)), ak.num(pairs))
        boson, quark = (ak.to_numpy(ak.flatten(rows)) for rows in ak.unzip(pairs))
        return top, boson, quark

    def _by_event(self, codes: Sequence[int], events: int) -> ak.Array:
        """The rows of the particles with these codes, of either sign, as `[events, var]`."""
        rows = np.flatnonzero(np.isin(np.abs(self.pdg), codes))
        rows = rows[np.argsort(self.event[rows], kind="stable")]
        return ak.unflatten(rows, np.bincount(self.event[rows], minlength=events))

    def _w_products(self, bosons: np.ndarray, sign: np.ndarray) -> Fields:
        bosons = self.last_copy(bosons)
        return {name: self.child(bosons, sign, CODES[name]) for name in ("down", "up")}


def top_sign(pdg: np.ndarray) -> np.ndarray:
    """1 for a top, -1 for an antitop, and 0 for anything else."""
    return np.sign(pdg) * (np.abs(pdg) == TOP)


def _first_of_each(values: np.ndarray) -> np.ndarray:
    """The index at which each value first occurs, in rising order."""
    _, indices = np.unique(values, return_index=True)
    return np.sort(indices)


def _each_daughter(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each daughter, which of these particles it is from, and its index in the event.

    The two links give a range of daughters or, if they are reversed, just those two.
    """
    is_range = last > first
    is_pair = (last > 0) & (last < first)
    sizes = np.select([is_range, is_pair], [last - first + 1, 2], 1)
    owner = np.repeat(np.arange(len(first)), sizes)
    starts = np.cumsum(sizes) - sizes
    step = np.arange(len(owner)) - starts[owner]
    is_second_of_pair = is_pair[owner] & (step > 0)
    return owner, np.where(is_second_of_pair, last[owner], first[owner] + step)
