"""Where samples without tops fall, beside the signal."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cpt_tf.evaluation.bootstrap import Figure, Weighted
from cpt_tf.evaluation.comparison import Comparison, predicted_ttbar_mass
from cpt_tf.evaluation.samples import Entries, Sample, Values
from cpt_tf.events.classes import area_under_curve, equalised

# Those of the values that should be higher for the signal.
SCORES = ("assignment_probability", "signal_probability")


def shown_values(columns: Mapping[str, Any]) -> Values:
    """What is compared, as far as the model has it. Of the tops' probabilities, the least."""
    values = {"ttbar_mass": predicted_ttbar_mass(columns)}
    if "cos_phi" in columns:
        values["cos_phi"] = columns["cos_phi"]
    if "top_assignment_probability" in columns:
        least = np.fmin.reduce(columns["top_assignment_probability"], axis=1)
        values["assignment_probability"] = least
    if "signal_probability" in columns:
        values["signal_probability"] = columns["signal_probability"]
    return values


def signal_entries(comparison: Comparison) -> Entries:
    """The events with true tops. Those of a class without any are no signal."""
    entries = Entries(comparison.event_number, comparison.weight, shown_values(comparison.columns))
    return entries.subset(comparison.has_truth) if comparison.has_truth.any() else entries


def measure_backgrounds(signal: Entries, backgrounds: Mapping[str, Sample]) -> dict[str, Any]:
    found = {}
    for name, sample in backgrounds.items():
        scores = [score for score in SCORES if score in signal.values]
        found[name] = {
            "files": sample.files,
            "events_read": sample.events_read,
            **_summary(sample.entries),
            "auc": {score: _auc(signal, sample.entries, score) for score in scores},
        }
    return {"signal": _summary(signal), "backgrounds": found}


def _summary(entries: Entries) -> dict[str, Any]:
    means = {name: entries.mean(values) for name, values in entries.values.items()}
    return {"events": len(entries), "mean": {name: mean for name, mean in means.items() if mean}}


def _auc(signal: Entries, background: Entries, name: str) -> Figure:
    # The samples may share event numbers, and the bootstrap would take those for copies.
    numbers = np.concatenate([2 * signal.event_number, 2 * background.event_number + 1])
    both = Weighted(numbers, np.concatenate([signal.weight, background.weight]))
    is_signal = np.arange(len(both)) < len(signal)
    score = np.concatenate([signal.values[name], background.values[name]])
    score = np.nan_to_num(score)  # an event in which no top is found is the least like the signal
    return both.figure(
        lambda weight: area_under_curve(score, is_signal, equalised(weight, is_signal)),
        len(background),
    )
