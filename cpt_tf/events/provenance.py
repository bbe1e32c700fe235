"""What a model remembers of its training events: enough to notice them, and unlike ones."""

import base64
from dataclasses import dataclass, field

import awkward as ak
import numpy as np

from cpt_tf.errors import warn
from cpt_tf.events.arrays import flat
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import Kind

# The smallest fingerprints are a fair sample of a set of any size, in 160 kB.
KEPT_FINGERPRINTS = 20_000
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
    """Summaries of the training events, and a sample of their fingerprints in base 64."""

    summary: dict[str, float] = field(default_factory=dict)
    fingerprints: str = ""

    def including(self, events: Events) -> "Provenance":
        """This, having also been trained on `events`."""
        kept = np.union1d(self._kept(), fingerprints(events))[:KEPT_FINGERPRINTS]
        text = base64.b64encode(kept.astype("<u8").tobytes()).decode()
        return Provenance(self.summary or summarise(events), text)

    def has_seen(self, events: Events) -> bool:
        """Whether some of these events were trained on. A few among many may go unnoticed."""
        return bool(np.isin(fingerprints(events), self._kept()).any())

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

    def _kept(self) -> np.ndarray:
        return np.frombuffer(base64.b64decode(self.fingerprints), "<u8")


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


def fingerprints(events: Events) -> np.ndarray:
    """A hash of each event's true tops, which no cut, renumbering or reordering changes."""
    tops = events.truth
    if tops is None:
        return np.zeros(0, np.uint64)
    pt, phi = (flat(tops[name]).view(np.uint32).astype(np.uint64) for name in ("pt", "phi"))
    mixed = (pt << np.uint64(32) | phi) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    return ak.to_numpy(ak.sum(ak.unflatten(mixed, ak.num(tops)), axis=1))


def _differ(found: float, expected: float, factor: float) -> bool:
    found, expected = found + 0.05, expected + 0.05  # so that two near-zeros agree
    return not 1 / factor <= found / expected <= factor
