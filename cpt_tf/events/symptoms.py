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

MIN_EVENTS, MAX_EVENTS = 500, 5_000
# Sound samples have their peak and their balance from 0.93 to 1.06, and may be 5% off beyond that.
JET_SCALES = (0.85, 1.16)
BALANCES = (0.85, 1.17)
MIN_BALANCED = 100
# Sound samples have up to 0.25, and an unrelated missing momentum gives 0.5.
MOSTLY_OPPOSED = 0.6
# The standard deviations, and the factor, by which two shares must differ.
SIGNIFICANT, WELL_ABOVE = 3.5, 1.6
# In lepton + jets, about 3% of top pairs have no b jet within the edge of m(lb), and 20% of W + bb.
TOPS_BEYOND_EDGE, BACKGROUND_BEYOND_EDGE = 0.05, 0.12
# In GeV. A harder top often loses its b jet to the overlap with its lepton.
MAX_RESOLVED_HT = 500.0
# Even odds are 0.5. A head that has learnt nothing gives all events nearly one value.
BACKGROUND_MEDIAN, MIN_SPREAD = 0.4, 0.05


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
    marks = Landmarks(events[rows])
    faults = list(_faults(marks))
    background = None
    if "top_assignment_probability" in columns and not _shows_tops(marks):
        background = _boson_and_jets(marks)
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


def _faults(marks: Landmarks) -> Iterator[str]:
    is_inverted = _has_inverted_tags(marks)
    if is_inverted:
        yield (
            "the b-tags look inverted: the untagged jets behave like the tops' b jets, and the "
            "tagged ones do not. Check --btag, or that object_kind is 1 for tagged jets."
        )
    opposed = marks.met_opposed
    is_reversed = opposed.value > MOSTLY_OPPOSED and opposed.deviations_above(0.5) > SIGNIFICANT
    if is_reversed:
        yield (
            f"the missing momentum looks reversed: in {opposed.value:.0%} of the events it points "
            "along the visible objects' sum, and not against it. Check its sign, or its φ."
        )
    peak = marks.inverted_peak if is_inverted else marks.peak
    if peak.is_clear:
        yield from _shifted_peak(peak)
    elif not is_reversed:
        yield from _imbalance(marks.jets_over_recoil)


def _shifted_peak(peak: Peak) -> Iterator[str]:
    if not JET_SCALES[0] < peak.scale < JET_SCALES[1]:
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
    is_sharp = high < 2 * low
    if is_sharp and not BALANCES[0] - error < median < BALANCES[1] + error:
        yield (
            f"the jet energy scale looks wrong: the jets have {median:.2f} times the pT that "
            "balances the leptons and the missing momentum. Check that the jets are calibrated, "
            "and only once, and then the missing momentum's scale."
        )


def _has_inverted_tags(marks: Landmarks) -> bool:
    if marks.peak.is_clear and marks.peak.significance > marks.inverted_peak.significance:
        return False
    return (
        marks.inverted_peak.is_clear
        or _is_well_above(marks.inverted_top_like, marks.top_like)
        or _is_well_above(*marks.dilepton_beyond_edge)
    )


def _shows_tops(marks: Landmarks) -> bool:
    return marks.peak.is_clear or _has_inverted_tags(marks)


def _is_well_above(share: Share, other: Share) -> bool:
    return share.value > WELL_ABOVE * other.value and share.deviations_from(other) > SIGNIFICANT


def _boson_and_jets(marks: Landmarks) -> str | None:
    at_z = marks.at_z_mass
    if at_z.deviations_above(0.5) > SIGNIFICANT and at_z.passing > marks.size / 5:
        return f"{at_z.value:.0%} of its lepton pairs have the Z's mass"
    beyond = marks.single_lepton_beyond_edge
    is_often = beyond.value > BACKGROUND_BEYOND_EDGE
    is_often &= beyond.deviations_above(TOPS_BEYOND_EDGE) > SIGNIFICANT
    if is_often and marks.median_ht < MAX_RESOLVED_HT:
        return "its jets show no top peak, and its leptons and b jets do not pair up as a top's do"
    return None


def _unlike_signal(probability: np.ndarray) -> str | None:
    median = np.median(probability)
    if median < BACKGROUND_MEDIAN and np.std(probability) > MIN_SPREAD:
        return f"the median signal_probability is {median:.2f}"
    return None
