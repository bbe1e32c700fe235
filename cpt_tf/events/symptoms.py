"""Warnings of inputs that are broken in a way that no single event shows.

The tests use the objects alone, since a model finds a top of 173 GeV in almost anything. Each needs
significant evidence of its own fault, so events of an unforeseen kind get no warning.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cpt_tf.events.container import Events
from cpt_tf.events.landmarks import Landmarks, Peak, Share
from cpt_tf.support.errors import warn

MIN_EVENTS = 500
MAX_EVENTS = 5_000
# Sound samples have their peak and their balance from 0.93 to 1.06, and may be 5% off beyond that.
JET_SCALES = (0.85, 1.16)
BALANCES = (0.85, 1.17)
MIN_BALANCED = 100  # events
# A balance is sharp if its quartiles differ by less than this factor.
SHARP_BALANCE = 2
# The share of events whose missing momentum points along the visible objects' sum. Sound samples
# have up to 0.25, and an unrelated missing momentum gives 0.5.
MOSTLY_ALONG_VISIBLE = 0.6
# The standard deviations, and the factor, by which two shares must differ.
SIGNIFICANT = 3.5
WELL_ABOVE = 1.6
LEAST_Z_EVENTS = 0.2  # a share of all events, with any number of leptons
# In lepton + jets, about 3% of top pairs have no b jet within the edge of m(lb), and 20% of W + bb.
TOPS_BEYOND_EDGE = 0.05
BACKGROUND_BEYOND_EDGE = 0.12
# In GeV. A harder top often loses its b jet to the overlap with its lepton.
MAX_RESOLVED_HT = 500.0
# Even odds are 0.5. A head that has learnt nothing gives all events nearly one value.
BACKGROUND_MEDIAN = 0.4
MIN_SPREAD = 0.05


def warn_if_broken(events: Events, columns: Mapping[str, Any], name: str) -> None:
    """Warn of a wrong jet scale, inverted b-tags, reversed missing momentum, or few tops.

    Args:
        events: as the model sees them. The first few thousand valid ones are judged.
        columns: the model's predictions for them.
        name: begins each warning.
    """
    rows = np.flatnonzero(columns["valid"])[:MAX_EVENTS]
    if len(rows) < MIN_EVENTS:
        return
    landmarks = Landmarks(events[rows])
    faults = list(_faults(landmarks))
    background = None
    if "top_assignment_probability" in columns and not _shows_tops(landmarks):
        background = _boson_and_jets(landmarks)
        # A broken input lowers this probability too.
        if not background and not faults and "signal_probability" in columns:
            background = _unlike_signal(np.asarray(columns["signal_probability"])[rows])
    if background:
        faults = [
            f"mostly background, it seems: {background}. The model finds tops in any event, so "
            "select signal before you use them."
        ]
    for fault in faults:
        warn(f"{name}: {fault}")


def _faults(landmarks: Landmarks) -> Iterator[str]:
    is_inverted = _has_inverted_tags(landmarks)
    if is_inverted:
        yield (
            "the b-tags look inverted: the untagged jets behave like the tops' b jets, and the "
            "tagged ones do not. Check --btag, or that object_kind is 1 for tagged jets."
        )
    along = landmarks.met_along_visible
    is_reversed = along.value > MOSTLY_ALONG_VISIBLE and along.deviations_above(0.5) > SIGNIFICANT
    if is_reversed:
        yield (
            f"the missing momentum looks reversed: in {along.value:.0%} of the events it points "
            "along the visible objects' sum, and not against it. Check its sign, or its φ."
        )
    peak = landmarks.inverted_peak if is_inverted else landmarks.peak
    if peak.is_clear:
        yield from _shifted_peak(peak)
    elif not is_reversed:
        yield from _imbalance(landmarks.jets_over_recoil)


def _shifted_peak(peak: Peak) -> Iterator[str]:
    least, most = JET_SCALES
    if not least < peak.scale < most:
        yield (
            f"the jet energy scale looks wrong: the W and top peaks of its jets lie at "
            f"{peak.scale:.2f} times their masses. Check that the jets are calibrated, and only "
            "once."
        )


def _imbalance(ratios: np.ndarray) -> Iterator[str]:
    if len(ratios) < MIN_BALANCED:
        return
    low, median, high = np.quantile(ratios, [0.25, 0.5, 0.75])
    error = (high - low) / np.sqrt(len(ratios))
    # Without a sharp balance, the missing momentum says nothing of the jets.
    is_sharp = high < SHARP_BALANCE * low
    least, most = BALANCES
    if is_sharp and not least - error < median < most + error:
        yield (
            f"the jet energy scale looks wrong: the jets have {median:.2f} times the pT that "
            "balances the leptons and the missing momentum. Check that the jets are calibrated, "
            "and only once, and then the missing momentum's scale."
        )


def _has_inverted_tags(landmarks: Landmarks) -> bool:
    peak = landmarks.peak
    if peak.is_clear and peak.significance > landmarks.inverted_peak.significance:
        return False
    return (
        landmarks.inverted_peak.is_clear
        or _is_well_above(landmarks.inverted_top_like, landmarks.top_like)
        or _is_well_above(*landmarks.dilepton_beyond_edge)
    )


def _shows_tops(landmarks: Landmarks) -> bool:
    return landmarks.peak.is_clear or _has_inverted_tags(landmarks)


def _is_well_above(share: Share, other: Share) -> bool:
    return share.value > WELL_ABOVE * other.value and share.deviations_from(other) > SIGNIFICANT


def _boson_and_jets(landmarks: Landmarks) -> str | None:
    """What shows that the events are of a Z or a W with jets, if anything does."""
    at_z = landmarks.at_z_mass
    if at_z.deviations_above(0.5) > SIGNIFICANT and at_z.passing / landmarks.size > LEAST_Z_EVENTS:
        return f"{at_z.value:.0%} of its lepton pairs have the Z's mass"
    beyond = landmarks.single_lepton_beyond_edge
    is_often = beyond.value > BACKGROUND_BEYOND_EDGE
    is_often &= beyond.deviations_above(TOPS_BEYOND_EDGE) > SIGNIFICANT
    if is_often and landmarks.median_ht < MAX_RESOLVED_HT:
        return "its jets show no top peak, and its leptons and b jets do not pair up as a top's do"
    return None


def _unlike_signal(probability: np.ndarray) -> str | None:
    median = np.median(probability)
    if median < BACKGROUND_MEDIAN and np.std(probability) > MIN_SPREAD:
        return f"the median signal_probability is {median:.2f}"
    return None
