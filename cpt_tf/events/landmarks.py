"""What any sample of tops shows in its objects: mass peaks, the edge of m(lb), and balance."""

from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import event_indices, flat, padded
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import JETS, LEPTONS, OVERLAPPING, PADDING, Kind
from cpt_tf.events.kinematics import COORDINATES, to_cartesian

W_MASS = 80.4
Z_MASS = 91.2
TOP_MASS = 172.5
Z_WINDOW = 10.0  # GeV, to either side
# m(lb) ends at 153 GeV. This leaves room for the resolution.
EDGE = 160.0
# Only the hardest jets within the tracker are combined.
MAX_JETS = 7
TRACKER = 2.5
# In the logarithm of a mass: how well the W's and the top's must agree, a peak's half-width, and
# where it is looked for.
AGREEMENT = 0.12
HALF_WIDTH = 0.1
LOG_SCALES = np.arange(-0.6, 0.6, 0.01)
# Most chance triplets are slow: their pT over their mass is below this.
MIN_BOOST = 0.5
# Chance triplets have a broad hump, which is up to 1.4 times as high as its sides.
MIN_CONTRAST = 1.55
MIN_SIGNIFICANCE = 4.0
# In GeV. Below it, the soft particles decide the balance.
MIN_RECOIL = 50.0
# Each choice of a b jet and then two jets for the W.
_TRIPLETS = np.array(
    [(b, *w) for b in range(MAX_JETS) for w in combinations(range(MAX_JETS), 2) if b not in w]
)


class Share(NamedTuple):
    """How many of a total pass a test. Deviations are binomial standard deviations."""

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
    """The peak of the jet triplets that look like tops.

    Attributes:
        scale: where the W and top masses lie, over their true values.
        contrast, significance: its height over that of its sides, as a ratio and in deviations.
    """

    scale: float
    contrast: float
    significance: float

    @classmethod
    def among(cls, log_scales: np.ndarray) -> "Peak":
        """The most significant peak, with a band as wide as itself on either side."""
        ordered = np.sort(log_scales[np.isfinite(log_scales)])

        def count_within(distance: float) -> np.ndarray:
            low, high = np.searchsorted(ordered, [LOG_SCALES - distance, LOG_SCALES + distance])
            return high - low

        inside = count_within(HALF_WIDTH)
        in_both_sides = count_within(3 * HALF_WIDTH) - inside
        expected = in_both_sides / 2
        significance = (inside - expected) / np.sqrt(inside + expected / 2 + 1)
        best = significance.argmax()
        nearby = ordered[np.abs(ordered - LOG_SCALES[best]) < 1.5 * HALF_WIDTH]
        return cls(
            scale=float(np.exp(np.median(nearby))) if len(nearby) else 1.0,
            contrast=inside[best] / (expected[best] + 1),
            significance=significance[best],
        )

    @property
    def is_clear(self) -> bool:
        return bool(self.contrast > MIN_CONTRAST and self.significance > MIN_SIGNIFICANCE)


class Landmarks:
    """The landmarks of a sample of events.

    Attributes:
        jets, leptons: px, py, pz and E as `[4, events, objects]`, hardest first, padded with NaN.
        peak, top_like: of the triplets of a tagged jet and two untagged ones: their peak, and the
            share that has the W's and the top's true masses.
        inverted_peak, inverted_top_like: the same for an untagged jet and two tagged ones.
    """

    def __init__(self, events: Events) -> None:
        self.events = events
        self.size = len(events)
        self.kind = flat(events.objects["kind"])
        is_central = np.abs(flat(events.objects["y"])) < TRACKER
        self.jets, jet_kinds = self._hardest(np.isin(self.kind, JETS) & is_central, most=MAX_JETS)
        self.is_tagged = jet_kinds == Kind.BJET
        self.is_untagged = jet_kinds == Kind.JET
        self.leptons, self.flavours = self._hardest(np.isin(self.kind, LEPTONS), most=2)
        self.lepton_counts = events.count(*LEPTONS)

        triplets = self._triplet_scales(may_be_b=self.is_tagged, may_be_light=self.is_untagged)
        self.peak = Peak.among(triplets)
        self.top_like = Share.of(np.abs(triplets) < HALF_WIDTH)
        inverted = self._triplet_scales(may_be_b=self.is_untagged, may_be_light=self.is_tagged)
        self.inverted_peak = Peak.among(inverted)
        self.inverted_top_like = Share.of(np.abs(inverted) < HALF_WIDTH)

    @property
    def dilepton_beyond_edge(self) -> tuple[Share, Share]:
        """Of the tagged and of the untagged jets, those that fit neither lepton as its b jet."""
        is_beyond = self._least_lepton_mass > EDGE
        is_dilepton = self.lepton_counts[:, None] == 2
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
        """Of the events with two leptons, those in which they have one flavour and the Z's mass."""
        is_near = np.abs(_mass(self.leptons.sum(axis=2)) - Z_MASS) < Z_WINDOW
        is_alike = self.flavours[:, 0] == self.flavours[:, 1]
        return Share.of((is_near & is_alike)[self.lepton_counts == 2])

    @property
    def median_ht(self) -> float:
        """The median of the events' scalar sums of jet pT."""
        return float(np.median(np.nansum(_pt(self.jets), axis=1)))

    @property
    def met_along_visible(self) -> Share:
        """The events whose missing momentum adds to the visible objects' sum."""
        visible = self._transverse_sum(~np.isin(self.kind, (Kind.MET, *OVERLAPPING)))
        missing = self._transverse_sum(self.kind == Kind.MET)
        dot_product = np.real(visible * np.conj(missing))
        return Share.of(dot_product[dot_product != 0] > 0)

    @property
    def jets_over_recoil(self) -> np.ndarray:
        """In events with a lepton, the pT of the jets' sum over that of all else."""
        jets = np.abs(self._transverse_sum(np.isin(self.kind, JETS)))
        recoil = np.abs(self._transverse_sum(~np.isin(self.kind, (*JETS, *OVERLAPPING))))
        is_usable = (self.lepton_counts > 0) & (self._transverse_sum(self.kind == Kind.MET) != 0)
        is_usable &= jets * recoil > MIN_RECOIL**2
        return jets[is_usable] / recoil[is_usable]

    @cached_property
    def _least_lepton_mass(self) -> np.ndarray:
        """`[events, jets]`: the least mass that each jet has together with a lepton."""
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
            boson_scale = np.log(_mass(boson) / W_MASS)
            top_scale = np.log(_mass(top) / TOP_MASS)
            is_top_like = np.abs(boson_scale - top_scale) < AGREEMENT
        is_top_like &= _pt(top) > MIN_BOOST * _mass(top)
        return np.where(is_top_like, (boson_scale + top_scale) / 2, np.nan)

    def _hardest(self, is_chosen: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """The four-momenta and the kinds of each event's hardest chosen objects."""
        objects = self.events.objects[[*COORDINATES, "kind"]]
        objects = objects[ak.unflatten(is_chosen, self.events.counts)]
        objects = objects[ak.argsort(objects["pt"], ascending=False)][:, :most]
        values = {key: padded(objects[key], most, np.nan).astype(np.float64) for key in COORDINATES}
        return np.array(to_cartesian(values)), padded(objects["kind"], most, PADDING)

    def _transverse_sum(self, is_chosen: np.ndarray) -> np.ndarray:
        """The px + i py of each event's chosen objects."""
        event = event_indices(self.events.counts)
        pt = flat(self.events.objects["pt"]) * is_chosen
        phi = flat(self.events.objects["phi"])
        px = np.bincount(event, pt * np.cos(phi), minlength=self.size)
        py = np.bincount(event, pt * np.sin(phi), minlength=self.size)
        return px + 1j * py


def _pt(momenta: np.ndarray) -> np.ndarray:
    px, py, _, _ = momenta
    return np.hypot(px, py)


def _mass(momenta: np.ndarray) -> np.ndarray:
    px, py, pz, energy = momenta
    return np.sqrt(np.maximum(energy**2 - px**2 - py**2 - pz**2, 0))
