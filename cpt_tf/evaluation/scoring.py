"""Run a model over the files, and collect what the report says of the scored events."""

from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from cpt_tf.evaluation.backgrounds import shown_values
from cpt_tf.evaluation.comparison import (
    Comparison,
    Predictions,
    has_classes,
    has_other_count,
    has_truth,
    is_scorable,
    misfit,
    paired_with_truth,
    refusal,
    require_comparable,
    wanted_draws,
)
from cpt_tf.evaluation.samples import NamedSamples, Runner, Sample, read_sample
from cpt_tf.evaluation.where import Where
from cpt_tf.events.classes import CLASS, Classes
from cpt_tf.events.container import Events, part_of
from cpt_tf.events.selection import preselected
from cpt_tf.io.reading.event_file import ReadOptions, Source
from cpt_tf.io.reading.inputs import Arrays, Files, iterate_sources
from cpt_tf.models.folds import Folds
from cpt_tf.models.storage import weights_digest
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, warn

DISPLAYED_EVENTS = 3


class Piece(NamedTuple):
    """The scored events of one chunk, with their rows in it."""

    rows: np.ndarray
    comparison: Comparison


class Scoring:
    """`shown` are the events to display, and `classes` the names in the order given."""

    def __init__(
        self, model: Any, options: ReadOptions, *, split: str, preselect: bool, where: str | None
    ) -> None:
        self.model = model
        self.split = split
        self.preselect = preselect
        self.where = Where(where, model)
        self.options = replace(options, selection=model.selection)
        self.classes: list[str] = []
        self.backgrounds: dict[str, Sample] = {}
        self.shown: Events | None = None
        self._runner = Runner(model)
        # By the index of the file, and the first entry of the chunk.
        self._pieces: dict[tuple[int, int], Piece] = {}
        self._training: list[Predictions] = []
        self._seen: set[bool | None] = set()
        self._weights: list[float] = []
        self._misfits: list[str] = []
        self._refusal = ""
        self._read = self._unusable = self._other = self._failing = 0

    def read(self, files: Files | Arrays | Classes) -> None:
        samples: list[tuple[Any, int | None]] = [(files, None)]
        if isinstance(files, Classes):
            samples = [(files[k], at) for k, at in files.places(self.model.config.classes).items()]
            self.classes = list(files)
        for sample, class_index in samples:
            pieces, read, failing = len(self._pieces), self._read, self._failing
            for source in iterate_sources(sample, self.options):
                self._add_file(source, class_index)
            if len(self._pieces) > pieces:
                continue
            if self._failing > failing:
                raise self.where.leaves_nothing(str(source.path), self._failing - failing)
            why = _why_none(self.split, self._read - read)
            ending = f": {self._refusal}" if self._refusal else f" has no event to score. {why}"
            raise InputError(f"{source.path}{ending}")

    def read_backgrounds(self, samples: NamedSamples) -> None:
        """With the same split and cuts as the signal."""
        for name, files in samples.items():
            self.backgrounds[name] = read_sample(
                f"The background {name}",
                files,
                self.options,
                self.where,
                self._runner,
                values_of=lambda passed: shown_values(passed.columns),
                wanted=lambda events: self._in_split(events) & self._preselected(events),
            )

    @cached_property
    def comparison(self) -> Comparison:
        return Comparison.concatenate([piece.comparison for piece in self._pieces.values()])

    def shared_with(self, other: "Scoring") -> Comparison | None:
        """The comparison on the events that another model has scored too, if there are any."""
        parts = []
        for key, piece in self._pieces.items():
            is_shared = np.isin(piece.rows, other._pieces[key].rows if key in other._pieces else [])
            if is_shared.any():
                parts.append(piece.comparison.subset(is_shared))
        if sum(map(len, parts)) == len(self.comparison):
            return self.comparison
        return Comparison.concatenate(parts) if parts else None

    @cached_property
    def training(self) -> Predictions | None:
        """Of events that the classes were learnt from, if the files have some of each."""
        places = {piece.labels[CLASS][0] for piece in self._training}
        is_whole = places and len(places) == len(self.classes)
        return Predictions.concatenate(self._training) if is_whole else None

    @property
    def notes(self) -> dict[str, Any]:
        return {
            "model_sha256": weights_digest(self.model),
            "selection": self.model.selection and asdict(self.model.selection),
            "split": self.split,
            "preselected": self.preselect,
            "where": self.where.text,
            "trained_on": next(answer for answer in (True, None, False) if answer in self._seen),
            "events_read": self._read,
            "events_unusable": self._unusable,
            "events_with_other_tops": self._other,
            "events_failing_where": self._failing,
            "events_without_truth": int(np.sum(~self.comparison.has_truth)),
            "other_topologies": self._misfits,
            "weight_shares": [weight / (sum(self._weights) or 1) for weight in self._weights],
        }

    def _add_file(self, source: Source, class_index: int | None) -> None:
        model = self.model
        path = str(source.path)
        is_reported = False
        is_first = True
        self._weights.append(0.0)
        for start, stop in source.ranges():
            chunk = source.read(start, stop)
            self._read += len(chunk)
            if class_index is not None:
                label = np.full(len(chunk), class_index, np.float32)
                chunk = replace(chunk, labels={**chunk.labels, CLASS: label})
            if start == 0:
                if not chunk.has_roles and not has_classes(model, chunk):
                    source.require_truth()
                model.warn_if_unlike(chunk, path)
            chosen = self._chosen(chunk)
            if not chosen.any():
                continue
            try:
                require_comparable(model, chunk)
            except InputError as error:
                raise InputError(f"{path}: {error}") from error
            predict = partial(self._runner, samples=wanted_draws(model, chunk))
            rows, events, columns = self.where.select(source, (start, stop), chunk, predict, chosen)
            self._failing += int(chosen.sum()) - len(rows)
            if not len(rows):
                continue
            if not is_reported:
                self._seen.add(answer := self._has_seen(events))
                if is_reported := bool(answer):
                    _report_training_events(path, self.split)
            if is_first and not model.config.count_tops and (text := misfit(model, events)):
                self._misfits.append(f"{path}: most {text}")
            comparison = paired_with_truth(model, events, columns)
            if class_index is not None:
                self._add_training(source, (start, stop), chunk, class_index, int(chosen.sum()))
                decays = comparison.decays and self._apart(comparison.decays, class_index)
                comparison = replace(self._apart(comparison, class_index), decays=decays)
            self._pieces[len(self._weights), start] = Piece(rows, comparison)
            self._weights[-1] += float(np.abs(comparison.weight).sum())
            self.shown = self.shown or events[:DISPLAYED_EVENTS]
            is_first = False

    def _chosen(self, events: Events) -> np.ndarray:
        """A mask of the events to score, before `where`. It counts those that cannot be."""
        in_split = self._in_split(events)
        chosen = in_split & is_scorable(self.model, events)
        self._unusable += int(np.sum(in_split & ~chosen))
        if chosen.any() and not has_classes(self.model, events):
            is_other = chosen & has_other_count(self.model, events)
            if is_other.any():
                self._other += int(is_other.sum())
                self._refusal = refusal(self.model, events[is_other])
            chosen &= ~is_other
        return chosen & self._preselected(events)

    def _in_split(self, events: Events) -> np.ndarray:
        return (part_of(events.event_number) == self.split) | (self.split == "all")

    def _preselected(self, events: Events) -> np.ndarray:
        return preselected(events) if self.preselect and len(events) else np.ones(len(events), bool)

    def _add_training(
        self, source: Source, entries: tuple[int, int], events: Events, class_index: int, most: int
    ) -> None:
        """As many as are considered for scoring, so that the files mix alike."""
        model, numbers = self.model, events.event_number
        folds = len(model.models) if isinstance(model, Folds) else getattr(model, "folds", None)
        if folds:  # each goes to the next fold, which has learnt from it
            trained = part_of(numbers // folds) != "validation"
            events = replace(events, event_number=numbers + 1)
        else:
            trained = part_of(numbers) == "train"
        trained &= is_scorable(model, events) & self._preselected(events)
        if not trained.any() or self._has_seen(events[trained]) is False:
            return
        trained &= np.cumsum(trained) <= most
        _, events, columns = self.where.select(source, entries, events, self._runner, trained)
        if len(events):
            piece = Predictions(events.event_number, events.weight, columns, dict(events.labels))
            self._training.append(self._apart(piece, class_index))

    def _has_seen(self, events: Events) -> bool | None:
        """Training notes events by their true tops, so a class without those leaves no trace."""
        answer: bool | None = self.model.has_seen(events)
        is_noted = has_truth(self.model, events) & ~has_other_count(self.model, events)
        return answer if answer or is_noted.any() else None

    def _apart(self, piece: Any, class_index: int) -> Any:
        """Classes share event numbers, and the bootstrap would take those for copies."""
        return replace(piece, event_number=piece.event_number * len(self.classes) + class_index)


def _why_none(split: str, read: int) -> str:
    if not read:
        return "Give a file that holds events."
    if split == "all":
        return "All are invalid, lack true tops or fail the cuts. See `cpt-tf inspect`."
    return (
        f"--split {split} takes those whose number is {7 if split == 'test' else 3} modulo 8. "
        "Give more events, or pass --split all."
    )


def _report_training_events(path: PathLike, split: str) -> None:
    if split != "all":
        raise InputError(
            f"{path}: the model was trained on events of this {split} split. Give independent "
            "events, or pass --split all to score these regardless."
        )
    warn(f"{path}: the model was trained on some of these events, so the scores flatter it.")
