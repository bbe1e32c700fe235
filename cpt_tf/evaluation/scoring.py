"""Run a model over the files, and collect what the report says of the scored events."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cpt_tf.evaluation.backgrounds import compared_values
from cpt_tf.evaluation.bootstrap import Weighted
from cpt_tf.evaluation.comparison import (
    Comparison,
    Predictions,
    number_of_draws,
    paired_with_truth,
)
from cpt_tf.evaluation.samples import ChunkPredictor, NamedSamples, Sample, read_sample
from cpt_tf.evaluation.scorable import (
    has_classes,
    has_comparable_tops,
    has_other_count,
    is_scorable,
    other_count_message,
    require_comparable,
    topology_mismatch,
)
from cpt_tf.evaluation.where import Selected, Where
from cpt_tf.events.classes import CLASS, Classes
from cpt_tf.events.container import Events, part_of
from cpt_tf.events.selection import preselected
from cpt_tf.io.reading.event_file import ReadOptions, Source
from cpt_tf.io.reading.inputs import Arrays, Files, iterate_sources
from cpt_tf.models.folds import Folds
from cpt_tf.models.interface import Predictor
from cpt_tf.models.storage import weights_digest
from cpt_tf.support.errors import InputError, warn

DISPLAYED_EVENTS = 3
# The event number modulo 8 that puts an event in each split, as `part_of` has it.
REMAINDERS = {"validation": 3, "test": 7}

SomeWeighted = TypeVar("SomeWeighted", bound=Weighted)


class Chunk(NamedTuple):
    """The events in a range of a file's entries."""

    source: Source
    entries: tuple[int, int]
    events: Events


class ScoredChunk(NamedTuple):
    """The scored events of one chunk, with their indices in it."""

    rows: np.ndarray
    comparison: Comparison


@dataclass
class EventCounts:
    """How many events were read, and how many in the split were left out for each reason."""

    read: int = 0
    unusable: int = 0
    with_other_tops: int = 0
    failing_where: int = 0


@dataclass
class ScoredFile:
    """What is noted of a file while its chunks are scored.

    Attributes:
        weight: the sum of the scored events' absolute weights.
        topology_mismatch: what most of its events have, if the model predicts something else.
    """

    path: str
    weight: float = 0.0
    has_scored_events: bool = False
    has_training_events: bool = False
    topology_mismatch: str | None = None


class Scoring:
    """One model's predictions for the files, paired with the truth.

    Call `read` and `read_backgrounds` first, and then use the properties.

    Attributes:
        classes: their names in the order in which the samples were given, if there are any.
        backgrounds: what `read_backgrounds` kept of each.
        displayed_events: the first few that were scored, for the report's event displays.
    """

    def __init__(
        self,
        model: Predictor,
        options: ReadOptions,
        *,
        split: str,
        preselect: bool,
        where: str | None,
    ) -> None:
        self.model = model
        self.split = split
        self.preselect = preselect
        self.where = Where(where, model)
        self.options = replace(options, selection=model.selection)
        self.classes: list[str] = []
        self.backgrounds: dict[str, Sample] = {}
        self.displayed_events: Events | None = None
        self._predict = ChunkPredictor(model)
        self._counts = EventCounts()
        self._files: list[ScoredFile] = []
        # By the number of the file, and the first entry of the chunk.
        self._chunks: dict[tuple[int, int], ScoredChunk] = {}
        self._training_chunks: list[Predictions] = []
        # What `_was_trained_on` has answered for the scored chunks.
        self._trained_on: set[bool | None] = set()
        # The error to raise if the events with another number of tops turn out to be all.
        self._other_count_message: str | None = None

    def read(self, files: Files | Arrays | Classes) -> None:
        """Predict and compare the events of one sample, or those of each class."""
        if not isinstance(files, Classes):
            self._add_sample(files, class_index=None)
            return
        indices = files.places(self.model.config.classes)
        self.classes = list(files)
        for name, class_index in indices.items():
            self._add_sample(files[name], class_index)

    def read_backgrounds(self, samples: NamedSamples) -> None:
        """Predict samples without tops, with the same split and cuts as the signal."""
        for name, files in samples.items():
            self.backgrounds[name] = read_sample(
                f"The background {name}",
                files,
                options=self.options,
                where=self.where,
                predict=self._predict,
                values_of=lambda passed: compared_values(passed.columns),
                is_wanted=lambda events: self._in_split(events) & self._preselected(events),
            )

    @cached_property
    def comparison(self) -> Comparison:
        """Of all the scored events."""
        return Comparison.concatenate([chunk.comparison for chunk in self._chunks.values()])

    def shared_with(self, other: "Scoring") -> Comparison | None:
        """The comparison on the events that another model has scored too, if there are any."""
        parts = []
        for key, chunk in self._chunks.items():
            if key not in other._chunks:
                continue
            is_shared = np.isin(chunk.rows, other._chunks[key].rows)
            if is_shared.any():
                parts.append(chunk.comparison.subset(is_shared))
        if not parts:
            return None
        if sum(map(len, parts)) == len(self.comparison):
            return self.comparison
        return Comparison.concatenate(parts)

    @cached_property
    def training(self) -> Predictions | None:
        """Predictions for events that the classes were learnt from, if each class has some."""
        class_indices = {chunk.labels[CLASS][0] for chunk in self._training_chunks}
        if not class_indices or len(class_indices) != len(self.classes):
            return None
        return Predictions.concatenate(self._training_chunks)

    @property
    def notes(self) -> dict[str, Any]:
        """The entries of metrics.json that say what was scored, and with which cuts."""
        selection = self.model.selection
        total_weight = sum(file.weight for file in self._files) or 1
        return {
            "model_sha256": weights_digest(self.model),
            "selection": None if selection is None else asdict(selection),
            "split": self.split,
            "preselected": self.preselect,
            "where": self.where.text,
            "trained_on": _any_or_unknown(self._trained_on),
            "events_read": self._counts.read,
            "events_unusable": self._counts.unusable,
            "events_with_other_tops": self._counts.with_other_tops,
            "events_failing_where": self._counts.failing_where,
            "events_without_truth": int(np.sum(~self.comparison.has_truth)),
            "other_topologies": [
                f"{file.path}: most {file.topology_mismatch}"
                for file in self._files
                if file.topology_mismatch is not None
            ],
            "weight_shares": [file.weight / total_weight for file in self._files],
        }

    def _add_sample(self, files: Files | Arrays, class_index: int | None) -> None:
        """Score each file, and say why if none has an event to score."""
        chunks_before = len(self._chunks)
        counts_before = replace(self._counts)
        for source in iterate_sources(files, self.options):
            self._add_file(source, class_index)
        if len(self._chunks) > chunks_before:
            return

        path = self._files[-1].path
        failing_where = self._counts.failing_where - counts_before.failing_where
        if failing_where:
            raise self.where.nothing_passed_error(path, failing_where)
        if self._other_count_message is not None:
            raise InputError(f"{path}: {self._other_count_message}")
        advice = _advice_without_events(self.split, self._counts.read - counts_before.read)
        raise InputError(f"{path} has no event to score. {advice}")

    def _add_file(self, source: Source, class_index: int | None) -> None:
        file = ScoredFile(str(source.path))
        self._files.append(file)
        for start, stop in source.ranges():
            events = source.read(start, stop)
            self._counts.read += len(events)
            if class_index is not None:
                label = np.full(len(events), class_index, np.float32)
                events = replace(events, labels={**events.labels, CLASS: label})
            if start == 0:
                if not events.has_roles and not has_classes(self.model, events):
                    source.require_truth()
                self.model.warn_if_unlike(events, file.path)
            scored = self._score(Chunk(source, (start, stop), events), file, class_index)
            if scored is not None:
                self._chunks[len(self._files), start] = scored
                file.weight += float(np.abs(scored.comparison.weight).sum())
                file.has_scored_events = True

    def _score(self, chunk: Chunk, file: ScoredFile, class_index: int | None) -> ScoredChunk | None:
        """None if the chunk has no event to score."""
        model = self.model
        is_candidate = self._candidates(chunk.events)
        candidates = int(is_candidate.sum())
        if not candidates:
            return None
        try:
            require_comparable(model, chunk.events)
        except InputError as error:
            raise InputError(f"{file.path}: {error}") from error

        passed = self._select(chunk, is_candidate, draws=number_of_draws(model, chunk.events))
        self._counts.failing_where += candidates - len(passed.rows)
        if not len(passed.rows):
            return None
        self._check_for_training_events(file, passed.events)
        if not file.has_scored_events and not model.config.count_tops:
            file.topology_mismatch = topology_mismatch(model, passed.events)
        if self.displayed_events is None:
            self.displayed_events = passed.events[:DISPLAYED_EVENTS]

        comparison = paired_with_truth(model, passed.events, passed.columns)
        if class_index is not None:
            self._add_training_events(chunk, class_index, most=candidates)
            comparison = self._renumbered(comparison, class_index)
            if comparison.decays is not None:
                decays = self._renumbered(comparison.decays, class_index)
                comparison = replace(comparison, decays=decays)
        return ScoredChunk(passed.rows, comparison)

    def _select(self, chunk: Chunk, among: np.ndarray, draws: int = 0) -> Selected:
        """Predict the events in a mask, and keep those that pass `where`."""
        predict = partial(self._predict, samples=draws)
        return self.where.select(chunk.source, chunk.entries, chunk.events, predict, among)

    def _candidates(self, events: Events) -> np.ndarray:
        """A mask of the events to score, before `where`. It counts those that cannot be scored."""
        in_split = self._in_split(events)
        is_candidate = in_split & is_scorable(self.model, events)
        self._counts.unusable += int(np.sum(in_split & ~is_candidate))
        if is_candidate.any() and not has_classes(self.model, events):
            is_other = is_candidate & has_other_count(self.model, events)
            if is_other.any():
                self._counts.with_other_tops += int(is_other.sum())
                self._other_count_message = other_count_message(self.model, events[is_other])
            is_candidate &= ~is_other
        return is_candidate & self._preselected(events)

    def _in_split(self, events: Events) -> np.ndarray:
        if self.split == "all":
            return np.ones(len(events), bool)
        return part_of(events.event_number) == self.split

    def _preselected(self, events: Events) -> np.ndarray:
        if self.preselect and len(events):
            return preselected(events)
        return np.ones(len(events), bool)

    def _check_for_training_events(self, file: ScoredFile, events: Events) -> None:
        """Refuse them in the test or validation split. Otherwise warn, once for each file."""
        if file.has_training_events:
            return
        answer = self._was_trained_on(events)
        self._trained_on.add(answer)
        if not answer:
            return
        file.has_training_events = True
        if self.split != "all":
            raise InputError(
                f"{file.path}: the model was trained on events of this {self.split} split. Give "
                "independent events, or pass --split all to score these regardless."
            )
        warn(
            f"{file.path}: the model was trained on some of these events, so its scores are too "
            "optimistic."
        )

    def _was_trained_on(self, events: Events) -> bool | None:
        """Whether the model was trained on any of these events, or None if that is unknown.

        Training notes events by their true tops, so a class without those leaves no trace.
        """
        answer = self.model.has_seen(events)
        if answer or has_comparable_tops(self.model, events).any():
            return answer
        return None

    def _add_training_events(self, chunk: Chunk, class_index: int, most: int) -> None:
        """Predict some of the events that the classes were learnt from, to show overtraining.

        `most` is the number of the chunk's candidates for scoring, so that the files mix alike in
        both sets.
        """
        events = chunk.events
        numbers = events.event_number
        folds = _number_of_folds(self.model)
        if folds:
            is_training = part_of(numbers // folds) != "validation"
            # Each event then goes to the next fold, which has learnt from it.
            events = replace(events, event_number=numbers + 1)
        else:
            is_training = part_of(numbers) == "train"
        is_training &= is_scorable(self.model, events) & self._preselected(events)
        if not is_training.any() or self._was_trained_on(events[is_training]) is False:
            return
        is_training &= np.cumsum(is_training) <= most
        _, events, columns = self._select(chunk._replace(events=events), is_training)
        if len(events):
            labels = dict(events.labels)
            predictions = Predictions(events.event_number, events.weight, columns, labels)
            self._training_chunks.append(self._renumbered(predictions, class_index))

    def _renumbered(self, events: SomeWeighted, class_index: int) -> SomeWeighted:
        """Classes share event numbers, and the bootstrap would take those for copies."""
        return replace(events, event_number=events.event_number * len(self.classes) + class_index)


def _number_of_folds(model: Predictor) -> int | None:
    """Of a run in folds, or of its export. None for a single model."""
    if isinstance(model, Folds):
        return len(model.models)
    return getattr(model, "folds", None)


def _any_or_unknown(answers: set[bool | None]) -> bool | None:
    if True in answers:
        return True
    return None if None in answers else False


def _advice_without_events(split: str, events_read: int) -> str:
    if not events_read:
        return "Give a file that holds events."
    if split == "all":
        return "All are invalid, lack true tops or fail the cuts. See `cpt-tf inspect`."
    return (
        f"--split {split} takes those whose number is {REMAINDERS[split]} modulo 8. "
        "Give more events, or pass --split all."
    )
