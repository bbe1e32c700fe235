"""What any sample of tops shows in its objects: mass peaks, the edge of m(lb), and balance."""

from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat, padded
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import JETS, LEPTONS, OVERLAPPING, PADDING, Kind
from cpt_tf.events.kinematics import COORDINATES, to_cartesian

W_MASS, Z_MASS, TOP_MASS = 80.4, 91.2, 172.5
# m(lb) ends at 153 GeV. This leaves room for the resolution.
EDGE, Z_WINDOW = 160.0, 10.0
# Only the hardest jets within the tracker are combined.
MAX_JETS, TRACKER = 7, 2.5
# In the logarithm of a mass: how well the W's and the top's must agree, and a peak's half-width.
AGREEMENT, HALF_WIDTH = 0.12, 0.1
LOG_SCALES = np.arange(-0.6, 0.6, 0.01)
# Most chance triplets are slow: their pT over their mass is below this.
MIN_BOOST = 0.5
# Chance triplets have a broad hump, which is up to 1.4 times as high as its sides.
MIN_CONTRAST, MIN_SIGNIFICANCE = 1.55, 4.0
# In GeV. Below it, the soft particles decide the balance.
MIN_RECOIL = 50.0
_TRIPLETS = np.array(
    [(b, *w) for b in range(MAX_JETS) for w in combinations(range(MAX_JETS), 2) if b not in w]
)


class Share(NamedTuple):
    passing: int
    total: int

    @classmethod
    def of(cls, passes: np.ndarray) -> "Share":
        return cls(int(passes.sum()), len(passes))

    @property
    def value(self) -> float:
        return self.passing / max(self.total, 1)

    def deviations_above(self, expected: float) -> float:
        return float((self.value - expected) * np.sqrt(self.total / (expected * (1 - expected))))

    def deviations_from(self, other: "Share") -> float:
        pooled = Share(self.passing + other.passing, self.total + other.total).value
        if not (0 < pooled < 1 and self.total and other.total):
            return 0.0
        variance = pooled * (1 - pooled) * (1 / self.total + 1 / other.total)
        return float((self.value - other.value) / np.sqrt(variance))


class Peak(NamedTuple):
    """Where the W and top masses lie, over their true values, and how it rises above its sides."""

    scale: float
    contrast: float
    significance: float

    @classmethod
    def among(cls, log_scales: np.ndarray) -> "Peak":
        ordered = np.sort(log_scales[np.isfinite(log_scales)])

        def within(distance: float) -> np.ndarray:
            low, high = np.searchsorted(ordered, [LOG_SCALES - distance, LOG_SCALES + distance])
            return high - low

        inside = within(HALF_WIDTH)
        expected = (within(3 * HALF_WIDTH) - inside) / 2
        significance = (inside - expected) / np.sqrt(inside + expected / 2 + 1)
        best = significance.argmax()
        near = ordered[np.abs(ordered - LOG_SCALES[best]) < 1.5 * HALF_WIDTH]
        scale = np.exp(np.median(near)) if len(near) else 1.0
        return cls(float(scale), inside[best] / (expected[best] + 1), significance[best])

    @property
    def is_clear(self) -> bool:
        return bool(self.contrast > MIN_CONTRAST and self.significance > MIN_SIGNIFICANCE)


class Landmarks:
    """Four-momenta are `[4, events, objects]`, hardest first, and NaN where there is none."""

    def __init__(self, events: Events) -> None:
        self.events, self.size = events, len(events)
        self.kind = flat(events.objects["kind"])
        is_central = np.abs(flat(events.objects["y"])) < TRACKER
        self.jets, jet_kinds = self._hardest(np.isin(self.kind, JETS) & is_central, MAX_JETS)
        self.is_tagged, self.is_untagged = jet_kinds == Kind.BJET, jet_kinds == Kind.JET
        self.leptons, self.flavours = self._hardest(np.isin(self.kind, LEPTONS), 2)
        self.lepton_counts = events.count(*LEPTONS)
        # A tagged jet with two untagged ones, and the other way round.
        triplets = self._triplet_scales(self.is_tagged, self.is_untagged)
        inverted = self._triplet_scales(self.is_untagged, self.is_tagged)
        self.peak, self.inverted_peak = Peak.among(triplets), Peak.among(inverted)
        self.top_like = Share.of(np.abs(triplets) < HALF_WIDTH)
        self.inverted_top_like = Share.of(np.abs(inverted) < HALF_WIDTH)

    @property
    def dilepton_beyond_edge(self) -> tuple[Share, Share]:
        """Of the tagged and of the untagged jets, those that fit neither lepton as its b jet."""
        is_beyond, is_dilepton = self._least_lepton_mass > EDGE, self.lepton_counts[:, None] == 2
        return (
            Share.of(is_beyond[is_dilepton & self.is_tagged]),
            Share.of(is_beyond[is_dilepton & self.is_untagged]),
        )

    @property
    def single_lepton_beyond_edge(self) -> Share:
        """Of the events with one lepton and several tags, those in which no tagged jet fits it."""
        fits = np.any(self.is_tagged & (self._least_lepton_mass < EDGE), axis=1)
        return Share.of(~fits[(self.lepton_counts == 1) & (self.is_tagged.sum(axis=1) >= 2)])

    @property
    def at_z_mass(self) -> Share:
        """Of the events with two leptons."""
        is_near = np.abs(_mass(self.leptons.sum(axis=2)) - Z_MASS) < Z_WINDOW
        is_alike = self.flavours[:, 0] == self.flavours[:, 1]
        return Share.of((is_near & is_alike)[self.lepton_counts == 2])

    @property
    def median_ht(self) -> float:
        return float(np.median(np.nansum(np.hypot(*self.jets[:2]), axis=1)))

    @property
    def met_opposed(self) -> Share:
        """The events whose missing momentum adds to the visible objects' sum."""
        visible = self._sum(~np.isin(self.kind, (Kind.MET, *OVERLAPPING)))
        product = np.real(visible * np.conj(self._sum(self.kind == Kind.MET)))
        return Share.of(product[product != 0] > 0)

    @property
    def jets_over_recoil(self) -> np.ndarray:
        """In events with a lepton, the pT of the jets' sum over that of all else."""
        jets = np.abs(self._sum(np.isin(self.kind, JETS)))
        recoil = np.abs(self._sum(~np.isin(self.kind, (*JETS, *OVERLAPPING))))
        is_usable = (self.lepton_counts > 0) & (self._sum(self.kind == Kind.MET) != 0)
        is_usable &= jets * recoil > MIN_RECOIL**2
        return jets[is_usable] / recoil[is_usable]

    @cached_property
    def _least_lepton_mass(self) -> np.ndarray:
        return np.fmin.reduce(_mass(self.jets[..., None] + self.leptons[:, :, None]), axis=2)

    def _triplet_scales(self, may_be_b: np.ndarray, may_be_light: np.ndarray) -> np.ndarray:
        """The logarithm of the jet scale at which each triplet is a top, or NaN if it is at none.

        The ratio of the W's mass to the top's does not depend on that scale.
        """
        b, first, second = _TRIPLETS.T
        event, row = np.nonzero(may_be_b[:, b] & may_be_light[:, first] & may_be_light[:, second])
        boson = self.jets[:, event, first[row]] + self.jets[:, event, second[row]]
        top = boson + self.jets[:, event, b[row]]
        with np.errstate(all="ignore"):
            of_boson, of_top = np.log(_mass(boson) / W_MASS), np.log(_mass(top) / TOP_MASS)
            is_like = np.abs(of_boson - of_top) < AGREEMENT
        is_like &= np.hypot(top[0], top[1]) > MIN_BOOST * _mass(top)
        return np.where(is_like, (of_boson + of_top) / 2, np.nan)

    def _hardest(self, is_chosen: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Their four-momenta and kinds."""
        objects = self.events.objects[[*COORDINATES, "kind"]]
        objects = objects[ak.unflatten(is_chosen, self.events.counts)]
        objects = objects[ak.argsort(objects["pt"], ascending=False)][:, :most]
        values = {key: padded(objects[key], most, np.nan).astype(np.float64) for key in COORDINATES}
        return np.array(to_cartesian(values)), padded(objects["kind"], most, PADDING)

    def _sum(self, is_chosen: np.ndarray) -> np.ndarray:
        """Each event's px + i py."""
        event = np.repeat(np.arange(self.size), self.events.counts)
        pt, phi = flat(self.events.objects["pt"]) * is_chosen, flat(self.events.objects["phi"])
        px, py = (np.bincount(event, pt * part(phi), self.size) for part in (np.cos, np.sin))
        return px + 1j * py


def _mass(momenta: np.ndarray) -> np.ndarray:
    px, py, pz, energy = momenta
    return np.sqrt(np.maximum(energy**2 - px**2 - py**2 - pz**2, 0))
