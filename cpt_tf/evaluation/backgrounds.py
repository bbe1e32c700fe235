"""Compare the predictions for samples without tops with those for the signal."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cpt_tf.evaluation.bootstrap import Measurement, Weighted
from cpt_tf.evaluation.comparison import Comparison, predicted_ttbar_mass
from cpt_tf.evaluation.samples import Entries, Sample, Values
from cpt_tf.events.classes import area_under_curve, equalised
from cpt_tf.prediction.columns import Columns

# The compared values that should be higher for the signal, and so get an AUC.
SCORES = ("assignment_probability", "signal_probability")


def compared_values(columns: Columns) -> Values:
    """One number for each event, of each compared quantity that the model predicts.

    An event's assignment probability is the lowest of its tops'.
    """
    values = {"ttbar_mass": predicted_ttbar_mass(columns)}
    if "cos_phi" in columns:
        values["cos_phi"] = columns["cos_phi"]
    if "top_assignment_probability" in columns:
        lowest = np.fmin.reduce(columns["top_assignment_probability"], axis=1)
        values["assignment_probability"] = lowest
    if "signal_probability" in columns:
        values["signal_probability"] = columns["signal_probability"]
    return values


def signal_entries(comparison: Comparison) -> Entries:
    """The compared values of the events with true tops. A class without any is no signal."""
    values = compared_values(comparison.columns)
    entries = Entries(comparison.event_number, comparison.weight, values)
    if comparison.has_truth.any():
        return entries.subset(comparison.has_truth)
    return entries


def measure_backgrounds(signal: Entries, backgrounds: Mapping[str, Sample]) -> dict[str, Any]:
    """The `signal` and the `backgrounds` of metrics.json: each sample's means, and the AUCs."""
    scores = [score for score in SCORES if score in signal.values]
    by_background = {}
    for name, sample in backgrounds.items():
        by_background[name] = {
            "files": sample.files,
            "events_read": sample.events_read,
            **_summary(sample.entries),
            "auc": {score: _auc(signal, sample.entries, score) for score in scores},
        }
    return {"signal": _summary(signal), "backgrounds": by_background}


def _summary(entries: Entries) -> dict[str, Any]:
    means = {name: entries.mean(values) for name, values in entries.values.items()}
    return {"events": len(entries), "mean": {name: mean for name, mean in means.items() if mean}}


def _auc(signal: Entries, background: Entries, name: str) -> Measurement:
    # The samples may share event numbers, and the bootstrap would take those for copies.
    numbers = np.concatenate([2 * signal.event_number, 2 * background.event_number + 1])
    both = Weighted(numbers, np.concatenate([signal.weight, background.weight]))
    is_signal = np.arange(len(both)) < len(signal)
    score = np.concatenate([signal.values[name], background.values[name]])
    score = np.nan_to_num(score)  # an event in which no top is found is the least like the signal

    def area(weight: np.ndarray) -> float:
        return area_under_curve(score, is_signal, equalised(weight, is_signal))

    return both.figure(area, count=len(background))
