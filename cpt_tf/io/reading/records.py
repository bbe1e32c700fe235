"""Follow tops and bosons through a generator's record of particles to their daughters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import awkward as ak
import numpy as np

from cpt_tf.events.generators import is_decaying_hadron
from cpt_tf.events.kinematics import to_cartesian
from cpt_tf.events.topology import DAUGHTERS, TWO_BODY
from cpt_tf.io.reading.collections import Fields

TOP, TAU, PHOTON, W_BOSON = 6, 15, 22, 24
BOSONS = (23, W_BOSON, 25)
# The PDG codes that can play each role under a top. An antitop's are the opposite.
CODES = {"b": (5, 3, 1), "down": (-1, -3, -5, -11, -13, -15), "up": (2, 4, 12, 14, 16)}
NOWHERE = -1
# Far more than a shower makes of one particle. Damaged links may go round in a circle.
MAX_COPIES = 200
# How far a W and a b may be from adding up to their top, as a share of its energy.
IMBALANCE = 0.01
# In GeV. A W in this range is virtual, in a hadron's decay. Below it, the file gives no mass.
VIRTUAL_MASSES = (0.05, 7.0)
# From rows of a record to their momenta and `pdg_id`.
Lookup = Callable[[np.ndarray], Fields]


@dataclass(frozen=True)
class LinkedParticles:
    """The particles of many events, as flat arrays.

    Only tops, bosons and taus have all their children. A hadron has those that are bosons.
    `is_linked` is false for the particles of an event whose links cannot be trusted.
    """

    pdg: np.ndarray
    event: np.ndarray
    parents: np.ndarray
    children: np.ndarray
    is_linked: np.ndarray

    @classmethod
    def linked(cls, pdg: np.ndarray, counts: np.ndarray, links: Fields) -> "LinkedParticles":
        """From `mother`, or `first_daughter` and `last_daughter`: places within each event."""
        event = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        starts = np.cumsum(counts) - counts
        # A link past the end shows that particles were filtered out later, so none can be trusted.
        is_stale = np.zeros(len(counts), bool)
        for places in links.values():
            is_stale[event[places >= counts[event]]] = True
        is_heavy = np.isin(np.abs(pdg), (TOP, TAU, *BOSONS)) & ~is_stale[event]
        parents = children = np.zeros(0, np.int64)
        if "mother" in links:
            children = np.flatnonzero((links["mother"] >= 0) & ~is_stale[event])
            parents = starts[event[children]] + links["mother"][children]
        elif "first_daughter" in links:
            first = links["first_daughter"]
            may_decay = is_heavy | (is_decaying_hadron(pdg) & ~is_stale[event])
            parents = np.flatnonzero(may_decay & (first >= 0))
            owner, places = _daughters(first[parents], links.get("last_daughter", first)[parents])
            parents = parents[owner]
            children = starts[event[parents]] + places
        is_virtual = np.isin(np.abs(pdg), BOSONS)[children]
        is_virtual[is_virtual] = is_decaying_hadron(pdg[parents[is_virtual]])
        keep = (is_heavy[parents] | is_virtual) & (parents != children)
        return cls(pdg, event, parents[keep], children[keep], ~is_stale[event])

    @classmethod
    def concatenate(cls, records: Sequence["LinkedParticles"]) -> "LinkedParticles":
        """Records of the same events, one after the other."""
        offsets = np.cumsum([0, *(len(record.pdg) for record in records)])
        return cls(
            np.concatenate([record.pdg for record in records]),
            np.concatenate([record.event for record in records]),
            np.concatenate([r.parents + o for r, o in zip(records, offsets, strict=False)]),
            np.concatenate([r.children + o for r, o in zip(records, offsets, strict=False)]),
            np.concatenate([record.is_linked for record in records]),
        )

    def last_copy(self, rows: np.ndarray) -> np.ndarray:
        rows, inverse = np.unique(rows, return_inverse=True)
        for _ in range(MAX_COPIES):
            following = self.child(rows, self.pdg[rows], (1,))
            if np.all(following == NOWHERE):
                break
            rows = np.where(following == NOWHERE, rows, following)
        return rows[inverse]

    def child(self, rows: np.ndarray, sign: np.ndarray, codes: Sequence[int]) -> np.ndarray:
        """Each row's first child whose code is `sign` times one of these."""
        found = np.full(len(rows), NOWHERE)
        if not len(rows):
            return found
        order = np.argsort(rows)
        place = order[np.searchsorted(rows[order], self.parents).clip(max=len(rows) - 1)]
        wanted = sign[place, None] * np.array(codes)
        fits = (rows[place] == self.parents) & (self.pdg[self.children, None] == wanted).any(1)
        places, first = np.unique(place[fits], return_index=True)
        found[places] = self.children[fits][first]
        return found

    def daughters(self, tops: np.ndarray) -> Fields:
        """The row of each top's b, down and up. A top that decays otherwise has none."""
        tops = self.last_copy(tops)
        sign = np.sign(self.pdg[tops]) * (np.abs(self.pdg[tops]) == TOP)
        boson = self.child(tops, sign, (W_BOSON,))
        # Generators leave out a W that is far off its mass shell.
        source = np.where(boson == NOWHERE, tops, boson)
        found = {"b": self.child(tops, sign, CODES["b"]), **self._products(source, sign)}
        is_usual = (boson != NOWHERE) | (np.min(list(found.values()), axis=0) != NOWHERE)
        return {name: np.where(is_usual, rows, NOWHERE) for name, rows in found.items()}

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
        return rows[(mass < VIRTUAL_MASSES[0]) | (mass > VIRTUAL_MASSES[1])]

    def two_daughters(self, bosons: np.ndarray) -> Fields:
        """The rows of the two that each decays to, beside any photons that it radiates."""
        is_theirs = np.isin(self.parents, bosons)
        owner, rows = np.searchsorted(bosons, self.parents[is_theirs]), self.children[is_theirs]
        is_photon = self.pdg[rows] == PHOTON
        rows = np.append(rows[np.lexsort((is_photon, owner))], NOWHERE)
        sizes = np.bincount(owner, minlength=len(bosons))
        is_pair = (sizes >= 2) & (np.bincount(owner[~is_photon], minlength=len(bosons)) <= 2)
        starts = np.cumsum(sizes) - sizes
        return {name: rows[np.where(is_pair, starts + i, -1)] for i, name in enumerate(TWO_BODY)}

    def balancing_daughters(self, tops: Fields, event: np.ndarray, momenta: Fields) -> Fields:
        """The same, and the last `W`, for tops without links: the W and b that add up to them.

        `tops` has their momenta and signs, and `momenta` has those of this record's particles.
        Of several copies of a top, only the one that fits best gets them.
        """
        sign, size = tops["sign"], int(max(event.max(initial=0), self.event.max(initial=0))) + 1
        candidates = []
        for codes in ((W_BOSON,), CODES["b"]):
            rows = np.flatnonzero(np.isin(np.abs(self.pdg), codes))
            rows = rows[np.argsort(self.event[rows], kind="stable")]
            candidates.append(ak.unflatten(rows, np.bincount(self.event[rows], minlength=size)))
        pairs = ak.cartesian([rows[event] for rows in candidates])
        top = np.repeat(np.arange(len(event)), ak.num(pairs))
        boson, quark = (ak.to_numpy(ak.flatten(rows)) for rows in ak.unzip(pairs))

        with np.errstate(all="ignore"):
            whole, each = np.array(to_cartesian(tops)), np.array(to_cartesian(momenta))
            left = whole[:, top] - each[:, boson] - each[:, quark]
            imbalance = np.linalg.norm(left, axis=0) / whole[3, top]
        fits = (self.pdg[boson] * sign[top] > 0) & (self.pdg[quark] * sign[top] > 0)
        fitting = np.flatnonzero(fits & (imbalance < IMBALANCE))
        fitting = fitting[np.lexsort((-top[fitting], imbalance[fitting]))]
        boson[fitting] = self.last_copy(boson[fitting])
        for owners in (top, boson):
            fitting = fitting[np.sort(np.unique(owners[fitting], return_index=True)[1])]
        places = top[fitting]
        parts = {"W": boson[fitting], "b": quark[fitting]}
        found = {name: np.full(len(event), NOWHERE) for name in ("W", *DAUGHTERS)}
        for name, rows in (parts | self._products(parts["W"], sign[places])).items():
            found[name][places] = rows
        return found

    def _products(self, bosons: np.ndarray, sign: np.ndarray) -> Fields:
        bosons = self.last_copy(bosons)
        return {name: self.child(bosons, sign, CODES[name]) for name in ("down", "up")}


def _daughters(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whose daughter each is, and its place. Two links give a range or, if reversed, a pair."""
    sizes = np.where(last > first, last - first + 1, np.where((last > 0) & (last < first), 2, 1))
    owner = np.repeat(np.arange(len(first)), sizes)
    step = np.arange(len(owner)) - (np.cumsum(sizes) - sizes)[owner]
    return owner, np.where((step > 0) & (last < first)[owner], last[owner], first[owner] + step)
