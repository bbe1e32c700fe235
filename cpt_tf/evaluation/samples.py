"""Run a model over a sample without truth, and keep a few numbers of each event that passes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cpt_tf.evaluation.bootstrap import Weighted
from cpt_tf.evaluation.where import Selected, Where
from cpt_tf.events.container import Events
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Arrays, Files, is_in_memory, iterate_sources, locate
from cpt_tf.models.interface import Predictor
from cpt_tf.prediction.columns import Columns
from cpt_tf.prediction.steps import FEW_EVENTS, MANY_EVENTS
from cpt_tf.support import runtime
from cpt_tf.support.errors import InputError

NamedSamples = Mapping[str, Files | Arrays]
Values = dict[str, np.ndarray]


class ChunkPredictor:
    """Predicts chunk after chunk, in the way that is quickest for the number of events so far.

    The first events are predicted eagerly, further ones by a traced graph, and very many by the
    model compiled as C, which gives no draws.
    """

    def __init__(self, model: Predictor) -> None:
        self.model = model
        self.events_so_far = 0

    def __call__(self, events: Events, samples: int = 0) -> Columns:
        self.events_so_far += len(events)
        if self.events_so_far >= MANY_EVENTS and not samples:
            compiled = runtime.load("prediction.compiled")
            return compiled.predict_columns(self.model, events)
        eager = self.events_so_far <= 2 * FEW_EVENTS
        return self.model.predict_columns(events, eager=eager, samples=samples, warn=False)


@dataclass(frozen=True)
class Entries(Weighted):
    """Weighted events with a few quantities.

    Attributes:
        values: by name, a number for each event, which is NaN if the event has none.
    """

    values: Values


@dataclass(frozen=True)
class Sample:
    """What is kept of a sample's files.

    Attributes:
        entries: the events that passed.
        events_read, weight_read: the number of all events before any cut, and their summed weight.
    """

    files: list[str]
    entries: Entries
    events_read: int
    weight_read: float


def read_sample(
    name: str,
    files: Files | Arrays,
    *,
    options: ReadOptions,
    where: Where,
    predict: ChunkPredictor,
    values_of: Callable[[Selected], Values],
    is_wanted: Callable[[Events], np.ndarray] | None = None,
) -> Sample:
    """Predict a sample chunk by chunk, and keep some values of the events that pass `where`.

    Args:
        name: of the sample, as an error should begin.
        values_of: gives the values to keep.
        is_wanted: gives a mask of the events to consider. By default, all valid ones are.
    """
    options = replace(options, selection=predict.model.selection, truth=False)
    pieces = []
    events_read = 0
    events_considered = 0
    weight_read = 0.0
    for source in iterate_sources(files, options):
        for entries in source.ranges():
            events = source.read(*entries)
            has_weight = np.isfinite(events.weight)
            is_considered = events.valid & has_weight
            if is_wanted is not None:
                is_considered &= is_wanted(events)
            events_read += len(events)
            events_considered += int(is_considered.sum())
            weight_read += float(events.weight[has_weight].sum())
            if not is_considered.any():
                continue
            passed = where.select(source, entries, events, predict, among=is_considered)
            if len(passed.events):
                numbers = passed.events.event_number
                pieces.append(Entries(numbers, passed.events.weight, values_of(passed)))
    if not events_considered:
        required = "valid" if is_wanted is None else "valid, in the split and within the cuts"
        raise InputError(
            f"{name}: none of its {events_read:,} events is {required}. See `cpt-tf inspect`."
        )
    if not pieces:
        raise where.nothing_passed_error(name, events_considered)
    return Sample(file_names(files), Entries.concatenate(pieces), events_read, weight_read)


def file_names(files: Files | Arrays) -> list[str]:
    """The names for a report. It raises if a file does not exist, so call it before the work."""
    if is_in_memory(files):
        return ["events in memory"]
    return [str(location) for location in locate(files)]


def check_named_samples(samples: object, argument: str) -> None:
    """Refuse anything but existing files by name. Errors name the user's `argument`."""
    if not isinstance(samples, Mapping) or not all(map(_is_name, samples)):
        raise InputError(f"{argument} takes files by name, as in {{'Z + jets': 'z.root'}}.")
    for files in samples.values():
        file_names(files)


def _is_name(key: object) -> bool:
    return isinstance(key, str) and key != ""
