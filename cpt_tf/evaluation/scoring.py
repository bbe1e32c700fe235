"""One model's way through the files: which events are scored, and what must be said of them."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from cpt_tf.evaluation.comparison import (
    Comparison,
    Predictions,
    compare,
    has_classes,
    has_other_count,
    has_truth,
    is_scorable,
    misfit,
    refusal,
)
from cpt_tf.events.classes import CLASS, Classes
from cpt_tf.events.container import Events, part_of
from cpt_tf.events.selection import preselected
from cpt_tf.io.reading.event_file import ReadOptions, Source
from cpt_tf.io.reading.inputs import Arrays, Files, iterate_sources
from cpt_tf.models.folds import Folds
from cpt_tf.models.storage import weights_digest
from cpt_tf.prediction.steps import FEW_EVENTS
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, warn

DISPLAYED_EVENTS = 3


class Scoring:
    """`shown` are the events to display, and `classes` the names in the order given."""

    def __init__(self, model: Any, options: ReadOptions, split: str, preselect: bool) -> None:
        self.model, self.split, self.preselect = model, split, preselect
        self.options = replace(options, selection=model.selection)
        self.classes: list[str] = []
        self.shown: Events | None = None
        self._pieces: list[Comparison] = []
        self._training: list[Predictions] = []
        self._seen: set[bool | None] = set()
        self._weights: list[float] = []
        self._misfits: list[str] = []
        self._refusal = ""
        self._read = self._unusable = self._other = 0

    def read(self, files: Files | Arrays | Classes) -> None:
        samples: list[tuple[Any, int | None]] = [(files, None)]
        if isinstance(files, Classes):
            samples = [(files[k], at) for k, at in files.places(self.model.config.classes).items()]
            self.classes = list(files)
        for sample, place in samples:
            pieces, read = len(self._pieces), self._read
            for source in iterate_sources(sample, self.options):
                self._add_file(source, place)
            if len(self._pieces) == pieces:
                why = _why_none(self.split, self._read - read)
                ending = f": {self._refusal}" if self._refusal else f" has no event to score. {why}"
                raise InputError(f"{source.path}{ending}")

    @cached_property
    def comparison(self) -> Comparison:
        return Comparison.concatenate(self._pieces)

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
            "trained_on": next(answer for answer in (True, None, False) if answer in self._seen),
            "events_read": self._read,
            "events_unusable": self._unusable,
            "events_with_other_tops": self._other,
            "events_without_truth": int(np.sum(~self.comparison.has_truth)),
            "other_topologies": self._misfits,
            "weight_shares": [weight / (sum(self._weights) or 1) for weight in self._weights],
        }

    def _add_file(self, source: Source, place: int | None) -> None:
        model, path, is_reported, is_first = self.model, str(source.path), False, True
        self._weights.append(0.0)
        for number, chunk in enumerate(source.chunks()):
            self._read += len(chunk)
            if place is not None:
                label = np.full(len(chunk), place, np.float32)
                chunk = replace(chunk, labels={**chunk.labels, CLASS: label})
            if number == 0:
                if not chunk.has_roles and not has_classes(model, chunk):
                    source.require_truth()
                model.warn_if_unlike(chunk, path)
            if not len(events := self._chosen(chunk)):
                continue
            if not is_reported:
                self._seen.add(answer := self._has_seen(events))
                if is_reported := bool(answer):
                    _report_training_events(path, self.split)
            if is_first and not model.config.count_tops and (text := misfit(model, events)):
                self._misfits.append(f"{path}: most {text}")
            eager = sum(map(len, self._pieces)) + len(events) <= 2 * FEW_EVENTS
            try:
                piece = compare(model, events, eager=eager)
            except InputError as error:
                raise InputError(f"{path}: {error}") from error
            if place is not None:
                self._add_training(chunk, place, len(events), eager)
                decays = piece.decays and self._apart(piece.decays, place)
                piece = replace(self._apart(piece, place), decays=decays)
            self._pieces.append(piece)
            self._weights[-1] += float(np.abs(piece.weight).sum())
            self.shown, is_first = self.shown or events[:DISPLAYED_EVENTS], False

    def _chosen(self, events: Events) -> Events:
        if self.split != "all":
            events = events[part_of(events.event_number) == self.split]
        self._unusable += int(np.sum(~(usable := is_scorable(self.model, events))))
        events = events[usable]
        if not has_classes(self.model, events):
            if (is_other := has_other_count(self.model, events)).any():
                self._other += int(is_other.sum())
                self._refusal = refusal(self.model, events[is_other])
            events = events[~is_other]
        return events[preselected(events)] if self.preselect and len(events) else events

    def _add_training(self, events: Events, place: int, most: int, eager: bool) -> None:
        """As many as are scored, so that the files mix alike."""
        model, numbers = self.model, events.event_number
        if isinstance(model, Folds):  # each goes to the next fold, which has learnt from it
            trained = part_of(numbers // len(model.models)) != "validation"
            events = replace(events, event_number=numbers + 1)[trained]
        else:
            events = events[part_of(numbers) == "train"]
        events = model.select(events)
        events = events[is_scorable(model, events) & (preselected(events) | (not self.preselect))]
        if len(events) and self._has_seen(events) is not False:
            columns = model.predict_columns(events := events[:most], eager=eager)
            piece = Predictions(events.event_number, events.weight, columns, dict(events.labels))
            self._training.append(self._apart(piece, place))

    def _has_seen(self, events: Events) -> bool | None:
        """Training notes events by their true tops, so a class without those leaves no trace."""
        answer: bool | None = self.model.has_seen(events)
        is_noted = has_truth(self.model, events) & ~has_other_count(self.model, events)
        return answer if answer or is_noted.any() else None

    def _apart(self, piece: Any, place: int) -> Any:
        """Classes share event numbers, and the bootstrap would take those for copies."""
        return replace(piece, event_number=piece.event_number * len(self.classes) + place)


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
