"""Run a model over simulated events, and collect the trials that a calibration is fitted to."""

from dataclasses import replace

import numpy as np

from cpt_tf.calibration.fitting import Trials, effective_count
from cpt_tf.calibration.outcomes import DRAWS, Arrays, outcomes_of
from cpt_tf.events.arrays import lengths
from cpt_tf.events.container import Events, part_of
from cpt_tf.models.base import TopModel
from cpt_tf.models.folds import Folds
from cpt_tf.support.errors import InputError

# Some events are invalid, lack truth or have small weights. So many must be left in effect.
MIN_EFFECTIVE = 500
# A channel counts for `signal_probability` if signal and background each have so many in effect.
MIN_BACKGROUND = 200
# The trials are split into so many folds, of which each is held out in turn.
FOLDS = 4
# With fewer distinct event numbers than this, the numbers are taken for placeholders.
MIN_EVENT_NUMBERS = 10 * FOLDS
# The draws of so many events are in memory at once.
CHUNK = 20_000


def reconstruction_trials(model: TopModel | Folds, events: Events) -> Trials:
    """Compare the model's sigmas, draws and probabilities with the truth of these events."""
    events = _with_tops_of(model, _usable(model, events))
    trials = _predicted(model, events, with_outcomes=True)
    if not trials.outcomes:
        raise InputError(
            "the model states no sigma or probability that this truth can check. Give a model with "
            "uncertainties and events with true tops, or a model with decays."
        )
    return trials


def signal_trials(model: TopModel | Folds, signal: Trials, background_events: Events) -> Trials:
    """Join the signal with a background, as the trials of `signal_probability`.

    That probability assumes that both are equally common. So they get equal total weights in
    each channel, which is told by the predicted number of leptonic tops.
    """
    background = _predicted(model, _usable(model, background_events), with_outcomes=False)
    is_signal = np.repeat([True, False], [len(signal.weight), len(background.weight)])
    both = Trials(
        columns=_joined([signal.columns, background.columns]),
        outcomes={"signal_probability": is_signal.astype(float)},
        weight=np.concatenate([signal.weight, background.weight]),
        fold=np.concatenate([signal.fold, background.fold]),
    )
    leptonic_tops = np.rint(np.nansum(both.columns["top_leptonic_probability"], axis=1))
    weight = np.zeros(len(is_signal))
    for count in np.unique(leptonic_tops):
        in_channel = leptonic_tops == count
        sides = [in_channel & is_signal, in_channel & ~is_signal]
        total = min(effective_count(both.weight[side]) for side in sides)
        if total < MIN_BACKGROUND:
            continue
        for side in sides:
            weight[side] = both.weight[side] * total / both.weight[side].sum()
    if not weight.any():
        raise InputError(
            f"no channel has {MIN_BACKGROUND} events of both the signal and the background. Give "
            "more background events that pass the same selection, or drop --background."
        )
    return replace(both, weight=weight)[weight != 0]


def _usable(model: TopModel | Folds, events: Events) -> Events:
    """Keep the valid events outside the test split, with the model's cuts on their objects."""
    model.check_inputs(events)
    events = model.select(events)
    is_for_test = part_of(events.event_number) == "test"
    return events[events.valid & np.isfinite(events.weight) & ~is_for_test]


def _with_tops_of(model: TopModel | Folds, events: Events) -> Events:
    """Keep the events that have as many true tops as the model can predict."""
    num_tops = model.config.num_tops
    if events.truth is not None:
        counts = lengths(events.truth)
        has_right_count = counts <= num_tops if model.config.count_tops else counts == num_tops
        events = events[has_right_count & events.labelled]
    count = effective_count(events.weight)
    if count < MIN_EFFECTIVE:
        raise InputError(
            f"outside the test split, the valid events with {num_tops} true tops are "
            f"worth {count:,.0f} unweighted ones, and calibrating takes {MIN_EFFECTIVE}. Give more "
            "events of the model's process."
        )
    return events


def _predicted(model: TopModel | Folds, events: Events, *, with_outcomes: bool) -> Trials:
    """Run the model chunk by chunk. An outcome that no event's truth can give is left out."""
    needs_draws = with_outcomes and model.predicts_decays and events.truth is not None
    stated: list[Arrays] = []
    outcomes: list[Arrays] = []
    for start in range(0, max(len(events), 1), CHUNK):  # no events still give their columns
        chunk = events[start : start + CHUNK]
        columns = model.predict_selected(
            chunk, samples=DRAWS if needs_draws else 0, draw_signs=False
        )
        outcomes.append(outcomes_of(chunk, columns, model.config) if with_outcomes else {})
        stated.append(
            {
                name: values
                for name, values in columns.items()
                if isinstance(values, np.ndarray) and not name.startswith("sample_")
            }
        )
    known = {
        name: values for name, values in _joined(outcomes).items() if np.isfinite(values).any()
    }
    return Trials(_joined(stated), known, events.weight, _folds(events.event_number))


def _folds(event_number: np.ndarray) -> np.ndarray:
    """Deal the events out to the folds. Copies of an event share its number, and stay together."""
    numbers, rank = np.unique(event_number, return_inverse=True)
    if len(numbers) < MIN_EVENT_NUMBERS:
        return np.arange(len(event_number)) % FOLDS
    return rank % FOLDS


def _joined(pieces: list[Arrays]) -> Arrays:
    """Concatenate the arrays that all pieces have."""
    names = [name for name in pieces[0] if all(name in piece for piece in pieces)]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in names}
