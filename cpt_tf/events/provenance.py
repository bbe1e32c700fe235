"""What a model remembers of its training events: enough to notice them, and unlike ones."""

import base64
import math
from dataclasses import dataclass, field, replace

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import Kind
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.support.errors import warn

# The smallest fingerprints are a fair sample of a set of any size, in 160 kB.
KEPT_FINGERPRINTS = 20_000
# A φ whose lowest ten bits are all zero has been rounded.
ROUNDED_STEP = 1 << 10
# How many turned copies of the events show the rate of chance matches, and by how many standard
# deviations, and how many more matches, the events themselves must exceed it.
DECOYS = 16
LEAST_DEVIATIONS = 6
SPARE_MATCHES = 2
# How far, as a factor, each summary may stray before it is reported.
TOLERANCE = {
    "median jet pT (GeV)": 2.0,
    "jets per event": 2.0,
    "b-tagged jets per event": 2.5,
    "missing momenta per event": 1.2,
}
# Fewer events say little about their sample, but still give away wrong units or a missing kind.
MIN_EVENTS = 30
FEW_EVENTS_TOLERANCE = {"median jet pT (GeV)": 50.0, "missing momenta per event": 1.2}
# Added to both of two summaries, so that two near-zeros agree.
NEGLIGIBLE = 0.05


@dataclass(frozen=True)
class Provenance:
    """Summaries of the training events, and a sample of their fingerprints in base 64.

    Attributes:
        fingerprints: of the true tops' pT and φ, which is what release 1 kept.
        momenta: fingerprints of their whole four-momenta.
        is_complete: false if the model has also learnt from events that nobody noted.
        pair_masses: the range in which a like sample has its median m(tt), in GeV.
    """

    summary: dict[str, float] = field(default_factory=dict)
    fingerprints: str = ""
    momenta: str = ""
    is_complete: bool = True
    pair_masses: tuple[float, ...] = ()

    def including(self, events: Events) -> "Provenance":
        """The provenance of a model that has also been trained on `events`."""
        kept = np.union1d(_decoded(self.momenta), fingerprints(events))[:KEPT_FINGERPRINTS]
        text = base64.b64encode(kept.astype("<u8").tobytes()).decode()
        return replace(self, summary=self.summary or summarise(events), momenta=text)

    def has_seen(self, events: Events) -> bool | None:
        """Whether some of these events were trained on, or None if that cannot be known.

        A few among many may go unnoticed.
        """
        if events.truth is None:
            return None
        if _are_among(events, _decoded(self.momenta), is_whole=True):
            return True
        if _are_among(events, _decoded(self.fingerprints), is_whole=False):
            return True
        return False if self.is_complete else None

    def compare(self, events: Events, name: str) -> None:
        """Warn if events are far from the training events."""
        events = events[events.valid]
        if not events.count(Kind.JET, Kind.BJET).any() and len(events) < MIN_EVENTS:
            return
        summary = summarise(events)
        tolerance = TOLERANCE if len(events) >= MIN_EVENTS else FEW_EVENTS_TOLERANCE
        differences = [
            f"{key} {summary[key]:.3g} against {self.summary[key]:.3g}"
            for key, factor in tolerance.items()
            if key in self.summary and _differ(summary[key], self.summary[key], factor)
        ]
        if differences:
            warn(
                f"{name}: unlike the model's training events: {'; '.join(differences)}. Check the "
                "choices that `cpt-tf inspect` shows, or fine-tune with `cpt-tf train --init`."
            )

    def compare_masses(self, masses: np.ndarray, name: str, advice: str) -> None:
        """Warn if the predicted m(tt) are outside the training events' spectrum."""
        masses = masses[np.isfinite(masses)]
        if len(masses) < MIN_EVENTS or not self.pair_masses:
            return
        low, high = self.pair_masses
        median = np.median(masses)
        if not low <= median <= high:
            warn(
                f"{name}: the median m(tt) is {median:.0f} GeV, and the model expects {low:.0f} to "
                f"{high:.0f}. Unless your cuts explain that, it pulls these events towards its "
                f"training sample. {advice}"
            )


def summarise(events: Events) -> dict[str, float]:
    """The quantities in `TOLERANCE`."""
    kind = flat(events.objects["kind"])
    jet_pt = flat(events.objects["pt"])[kind <= Kind.BJET]
    size = max(len(events), 1)
    return {
        "median jet pT (GeV)": float(np.median(jet_pt)) if len(jet_pt) else 0.0,
        "jets per event": len(jet_pt) / size,
        "b-tagged jets per event": float(np.sum(kind == Kind.BJET) / size),
        "missing momenta per event": float(np.sum(kind == Kind.MET) / size),
    }


def fingerprints(events: Events, *, is_whole: bool = True, turn: int = 0) -> np.ndarray:
    """A hash of each event's true tops, which no cut, renumbering or reordering changes.

    Args:
        is_whole: hash the four-momenta, and not only pT and φ.
        turn: is added to the bits of φ.
    """
    tops = events.truth
    if tops is None:
        return np.zeros(0, np.uint64)
    pt, y, phi, mass = (_bits(tops[name]) for name in COORDINATES)
    hashes = _mixed(_side_by_side(pt, phi + turn))
    if is_whole:
        # Twice, or changes to the signs of two tops could cancel in the sum.
        hashes = _mixed(_mixed(hashes ^ _side_by_side(y, mass)))
    counts = ak.num(tops)
    return ak.to_numpy(ak.sum(ak.unflatten(hashes, counts), axis=1)[counts > 0])


def _are_among(events: Events, kept: np.ndarray, *, is_whole: bool) -> bool:
    """Whether the events match more of the kept fingerprints than chance would explain.

    Files such as NanoAOD round the truth to 8 bits, so that independent events agree by chance.
    The same events, turned by a few rounding steps in φ, show how often that happens.
    """
    if events.truth is None or not len(kept):
        return False

    def count_matches(turn: int) -> int:
        return int(np.isin(kept, fingerprints(events, is_whole=is_whole, turn=turn)).sum())

    matches = count_matches(turn=0)
    if not matches:
        return False
    step = _rounding_step(_bits(events.truth["phi"]))
    if step < ROUNDED_STEP:
        return True
    decoy_matches = sum(count_matches(turn=step * steps) for steps in range(1, DECOYS + 1))
    by_chance = (1 + decoy_matches) / DECOYS
    return matches > by_chance + LEAST_DEVIATIONS * math.sqrt(by_chance) + SPARE_MATCHES


def _rounding_step(bits: np.ndarray) -> int:
    """The lowest bit that is in use. Half of the values have it set."""
    lowest_set_bit = bits & -bits
    return int(np.quantile(lowest_set_bit, 0.25, method="lower"))


def _bits(values: ak.Array) -> np.ndarray:
    """The 32 bits of each float, in the lower half of an integer."""
    return flat(values).view(np.uint32).astype(np.uint64)


def _side_by_side(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """64 bits from twice 32."""
    return (upper << 32) | (lower & 0xFFFFFFFF)


def _mixed(bits: np.ndarray) -> np.ndarray:
    """Scramble the bits. Stored fingerprints depend on these numbers."""
    bits = bits * np.uint64(0x9E3779B97F4A7C15)
    return (bits ^ (bits >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)


def _decoded(text: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), "<u8")


def _differ(value: float, expected: float, factor: float) -> bool:
    ratio = (value + NEGLIGIBLE) / (expected + NEGLIGIBLE)
    return not 1 / factor <= ratio <= factor
