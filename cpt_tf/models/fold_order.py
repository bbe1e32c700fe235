"""Share events out among a run's folds, and put the folds' answers together. No TensorFlow.

The fold i predicts the events whose number modulo the number of folds is i.
"""

from collections.abc import Sequence

import awkward as ak
import numpy as np

from cpt_tf.events.container import Events

# By name: NumPy arrays, and Awkward arrays for the columns that are per object.
PredictedColumns = dict[str, np.ndarray | ak.Array]


def shares_of(events: Events, folds: int) -> list[Events]:
    """The events of each fold."""
    fold_of_event = events.event_number % folds
    return [events[fold_of_event == fold] for fold in range(folds)]


def in_events_order(pieces: Sequence[PredictedColumns], events: Events) -> PredictedColumns:
    """Join the columns that each fold has predicted for its share of these events."""
    by_fold = np.argsort(events.event_number % len(pieces), kind="stable")
    order = np.argsort(by_fold)
    columns = {}
    for name, first in pieces[0].items():
        concatenate = np.concatenate if isinstance(first, np.ndarray) else ak.concatenate
        columns[name] = concatenate([piece[name] for piece in pieces])[order]
    return columns


def seen_by_any(answers: Sequence[bool | None]) -> bool | None:
    """Whether any fold was trained on some events, from each one's answer. None is "not known"."""
    if any(answers):
        return True
    if not answers or None in answers:
        return None
    return False
