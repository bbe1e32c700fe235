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
ROUNDED_STEP, DECOYS = 1 << 10, 16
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
        """This, having also been trained on `events`."""
        kept = np.union1d(_decoded(self.momenta), fingerprints(events))[:KEPT_FINGERPRINTS]
        text = base64.b64encode(kept.astype("<u8").tobytes()).decode()
        return replace(self, summary=self.summary or summarise(events), momenta=text)

    def has_seen(self, events: Events) -> bool | None:
        """Whether some of these events were trained on, or None if that cannot be known.

        A few among many may go unnoticed.
        """
        if events.truth is None:
            return None
        for text, is_whole in ((self.momenta, True), (self.fingerprints, False)):
            if text and _are_among(events, _decoded(text), is_whole):
                return True
        return False if self.is_complete else None

    def compare(self, events: Events, name: str) -> None:
        """Warn if events are far from the training events."""
        events = events[events.valid]
        if not events.count(Kind.JET, Kind.BJET).any() and len(events) < MIN_EVENTS:
            return
        found = summarise(events)
        allowed = TOLERANCE if len(events) >= MIN_EVENTS else FEW_EVENTS_TOLERANCE
        odd = [
            f"{key} {found[key]:.3g} against {self.summary[key]:.3g}"
            for key, factor in allowed.items()
            if key in self.summary and _differ(found[key], self.summary[key], factor)
        ]
        if odd:
            warn(
                f"{name}: unlike the model's training events: {'; '.join(odd)}. Check the choices "
                "that `cpt-tf inspect` shows, or fine-tune with `cpt-tf train --init`."
            )

    def compare_masses(self, masses: np.ndarray, name: str, advice: str) -> None:
        """Warn if the predicted m(tt) are outside the training events' spectrum."""
        masses = masses[np.isfinite(masses)]
        if len(masses) < MIN_EVENTS or not self.pair_masses:
            return
        low, high = self.pair_masses
        if not low <= (median := np.median(masses)) <= high:
            warn(
                f"{name}: the median m(tt) is {median:.0f} GeV, and the model expects {low:.0f} to "
                f"{high:.0f}. Unless your cuts explain that, it pulls these events towards its "
                f"training sample. {advice}"
            )


def summarise(events: Events) -> dict[str, float]:
    kind, pt = flat(events.objects["kind"]), flat(events.objects["pt"])
    jets, size = pt[kind <= Kind.BJET], max(len(events), 1)
    values = (
        np.median(jets) if len(jets) else 0,
        len(jets) / size,
        np.sum(kind == Kind.BJET) / size,
        np.sum(kind == Kind.MET) / size,
    )
    return dict(zip(TOLERANCE, map(float, values), strict=True))


def fingerprints(events: Events, is_whole: bool = True, turn: int = 0) -> np.ndarray:
    """A hash of each event's true tops, which no cut, renumbering or reordering changes.

    `turn` is added to the bits of φ.
    """
    tops = events.truth
    if tops is None:
        return np.zeros(0, np.uint64)
    pt, y, phi, mass = (_bits(tops[name]) for name in COORDINATES)
    mixed = _mixed(pt << 32 | (phi + turn) & 0xFFFFFFFF)
    if is_whole:
        # Twice, or changes to the signs of two tops could cancel in the sum.
        mixed = _mixed(_mixed(mixed ^ (y << 32 | mass)))
    return ak.to_numpy(ak.sum(ak.unflatten(mixed, ak.num(tops)), axis=1)[ak.num(tops) > 0])


def _are_among(events: Events, kept: np.ndarray, is_whole: bool) -> bool:
    """Files such as NanoAOD round the truth to 8 bits, so that independent events agree by chance.

    The same events, turned by a few rounding steps in φ, show how often that happens.
    """

    def matches(turn: int) -> int:
        return int(np.isin(kept, fingerprints(events, is_whole, turn)).sum())

    if not (found := matches(0)):
        return False
    phi = _bits(events.truth["phi"])  # type: ignore[index]
    step = int(np.quantile(phi & -phi, 0.25, method="lower"))  # the lowest bit in use
    if step < ROUNDED_STEP:
        return True
    by_chance = (1 + sum(matches(step * turn) for turn in range(1, DECOYS + 1))) / DECOYS
    return found > by_chance + 6 * math.sqrt(by_chance) + 2


def _bits(values: ak.Array) -> np.ndarray:
    return flat(values).view(np.uint32).astype(np.uint64)


def _mixed(bits: np.ndarray) -> np.ndarray:
    bits = bits * np.uint64(0x9E3779B97F4A7C15)
    return (bits ^ bits >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)


def _decoded(text: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), "<u8")


def _differ(found: float, expected: float, factor: float) -> bool:
    found, expected = found + 0.05, expected + 0.05  # so that two near-zeros agree
    return not 1 / factor <= found / expected <= factor
