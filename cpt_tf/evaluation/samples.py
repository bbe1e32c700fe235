"""Run a model over a sample without truth, and keep a few numbers of each event that passes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpt_tf.evaluation.bootstrap import Weighted
from cpt_tf.evaluation.where import Columns, Selected, Where
from cpt_tf.events.container import Events
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Arrays, Files, is_in_memory, iterate_sources, locate
from cpt_tf.models.interface import Predictor
from cpt_tf.prediction.steps import FEW_EVENTS, MANY_EVENTS
from cpt_tf.support import runtime
from cpt_tf.support.errors import InputError

NamedSamples = Mapping[str, Files | Arrays]
Values = dict[str, np.ndarray]


class Runner:
    """Predicts chunk after chunk, each in the way that is quickest for the events so far."""

    def __init__(self, model: Predictor) -> None:
        self.model = model
        self.count = 0

    def __call__(self, events: Events, samples: int = 0) -> Columns:
        self.count += len(events)
        if self.count >= MANY_EVENTS and not samples:
            return dict(runtime.load("prediction.compiled").predict_columns(self.model, events))
        eager = self.count <= 2 * FEW_EVENTS
        return self.model.predict_columns(events, eager=eager, samples=samples, warn=False)


@dataclass(frozen=True)
class Entries(Weighted):
    """`values` holds, by name, a number for each event, which is NaN if the event has none."""

    values: Values


@dataclass(frozen=True)
class Sample:
    """The events that passed. `events_read` and `weight_read` count all, before any cut."""

    files: list[str]
    entries: Entries
    events_read: int
    weight_read: float


def read_sample(
    name: str,
    files: Files | Arrays,
    options: ReadOptions,
    where: Where,
    runner: Runner,
    values_of: Callable[[Selected], Values],
    wanted: Callable[[Events], np.ndarray] | None = None,
) -> Sample:
    """`name` begins an error. `wanted` gives a mask of the events to consider."""
    options = replace(options, selection=runner.model.selection, truth=False)
    pieces = []
    events_read = 0
    considered = 0
    weight_read = 0.0
    for source in iterate_sources(files, options):
        for entries in source.ranges():
            events = source.read(*entries)
            has_weight = np.isfinite(events.weight)
            usable = events.valid & has_weight
            if wanted is not None:
                usable &= wanted(events)
            events_read += len(events)
            considered += int(usable.sum())
            weight_read += float(events.weight[has_weight].sum())
            if not usable.any():
                continue
            passed = where.select(source, entries, events, runner, usable)
            if len(passed.events):
                numbers = passed.events.event_number
                pieces.append(Entries(numbers, passed.events.weight, values_of(passed)))
    if not considered:
        cause = "valid" if wanted is None else "valid, in the split and within the cuts"
        raise InputError(
            f"{name}: none of its {events_read:,} events is {cause}. See `cpt-tf inspect`."
        )
    if not pieces:
        raise where.leaves_nothing(name, considered)
    return Sample(file_names(files), Entries.concatenate(pieces), events_read, weight_read)


def file_names(files: Files | Arrays) -> list[str]:
    """It fails if one does not exist, so call it before the work."""
    return ["events in memory"] if is_in_memory(files) else [str(x) for x in locate(files)]


def checked_samples(samples: Any, argument: str) -> NamedSamples:
    if not isinstance(samples, Mapping) or not all(isinstance(k, str) and k for k in samples):
        raise InputError(f"{argument} takes files by name, as in {{'Z + jets': 'z.root'}}.")
    for files in samples.values():
        file_names(files)
    return samples
