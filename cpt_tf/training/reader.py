"""Read the events that a model can be trained on, and check that all files are of one kind."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cpt_tf.events.arrays import lengths
from cpt_tf.events.classes import Classes, in_class
from cpt_tf.events.container import Events
from cpt_tf.events.resonances import has_bosons
from cpt_tf.events.topology import MAX_TOPS, Boson
from cpt_tf.io.reading.event_file import ReadOptions, Source
from cpt_tf.io.reading.inputs import Files, iterate_sources
from cpt_tf.support.errors import InputError, warn
from cpt_tf.training.digest import EventsDigest
from cpt_tf.training.topologies import describe_topology, usual_topology

if TYPE_CHECKING:  # it needs TensorFlow
    from cpt_tf.training.anchor import Anchor

# Given the first events that have only jet indices, and the name of their file.
ChooseAnchor = Callable[[Events, str], "Anchor"]


@dataclass(frozen=True)
class SampleRequirements:
    """What an event must have for the model to learn from it.

    Attributes:
        tops: the number of true tops. None takes the commonest number in the first file.
        any_count: accept any number of tops, since the model counts them itself.
        bosons: the true resonances beside the tops.
        classes: the names of the model's classes, in its order.
    """

    tops: int | None = None
    any_count: bool = False
    bosons: tuple[Boson, ...] = ()
    classes: tuple[str, ...] = ()


class Piece(NamedTuple):
    """Some of the events of one file."""

    path: str
    events: Events


class _FileContent(NamedTuple):
    """What all files must agree on."""

    path: str
    has_only_roles: bool
    inputs: tuple[str, ...]


@dataclass
class _Tally:
    """What became of one file's events.

    Attributes:
        unusable: those that are invalid or lack their truth.
        other_process: those with other tops or resonances than the model's.
        their_topology: in words, that of most events in the last chunk that had such ones.
    """

    kept: int = 0
    negative_weights: int = 0
    unusable: int = 0
    other_process: int = 0
    their_topology: str = ""


class TrainingReader:
    """Yields the usable events of some files, and takes note of what it has read.

    Attributes:
        top_counts: for each number of true tops, a file that has it.
        digest: of all the events so far.
        anchor: the model that gives the tops, once a file has had only jet indices.
    """

    def __init__(
        self,
        options: ReadOptions,
        requirements: SampleRequirements,
        choose_anchor: ChooseAnchor | None,
    ) -> None:
        self.top_counts: dict[int, str] = {}
        self.digest = EventsDigest()
        self.anchor: Anchor | None = None
        self._options = options
        self._requirements = requirements
        self._choose_anchor = choose_anchor
        self._tops = requirements.tops
        self._first_file: _FileContent | None = None

    def pieces(self, files: Files | Classes, purpose: str) -> Iterator[Piece]:
        """Read the files chunk by chunk. `purpose`, `training` or `validation`, is digested too."""
        if not isinstance(files, Classes):
            yield from self._read_files(files, purpose, class_index=None)
            return
        for name, index in files.places(self._requirements.classes).items():
            yield from self._read_files(files[name], purpose, class_index=index)

    def _read_files(self, files: Files, purpose: str, class_index: int | None) -> Iterator[Piece]:
        for source in iterate_sources(files, self._options):
            if len(source):
                yield from self._read_file(source, class_index)
                self.digest.end_file(purpose)

    def _read_file(self, source: Source, class_index: int | None) -> Iterator[Piece]:
        path = str(source.path)
        tally = _Tally()
        for chunk in source.chunks():
            events = self._with_truth(source, chunk, needs_truth=class_index is None)
            if class_index is None:
                events = self._usable_for_tops(events, tally)
            else:
                events = self._usable_for_class(events, class_index, tally)
            if not len(events):
                continue
            tally.kept += len(events)
            tally.negative_weights += int(np.sum(events.weight < 0))
            self._note_top_counts(path, events)
            # An anchor's tops are not the file's, so the chunk is digested as it was read.
            self.digest.add(events if self.anchor is None else chunk)
            yield Piece(path, events)
        self._report(path, tally)

    def _with_truth(self, source: Source, events: Events, *, needs_truth: bool) -> Events:
        """Return the events with the file's own true tops, or else with the anchor's."""
        path = str(source.path)
        has_only_roles = needs_truth and not source.has_truth and events.has_roles
        if needs_truth and (not has_only_roles or self._choose_anchor is None):
            source.require_truth()
        self._check_like_first_file(_FileContent(path, has_only_roles, events.input_names))
        if not has_only_roles or self._choose_anchor is None:
            return events
        if self.anchor is None:
            self.anchor = self._choose_anchor(events, path)
        return self.anchor.with_tops(events)

    def _check_like_first_file(self, file: _FileContent) -> None:
        if self._first_file is None:
            self._first_file = file
        first = self._first_file
        if file.has_only_roles != first.has_only_roles:
            raise InputError(
                f"Of {first.path} and {file.path}, one has true momenta and the other only jet "
                "indices. Train on one kind, and then on the other with --init."
            )
        if file.inputs != first.inputs:
            raise InputError(
                f"{first.path} has the inputs {list(first.inputs)}, and {file.path} has "
                f"{list(file.inputs)}. Give all files the same ones."
            )

    def _usable_for_tops(self, events: Events, tally: _Tally) -> Events:
        """Keep the valid events that have the model's tops and resonances."""
        is_usable = events.labelled
        tally.unusable += int(np.sum(~is_usable))
        events = events[is_usable]
        if not len(events):
            return events
        is_our_process = has_bosons(events, self._requirements.bosons)
        if not self._requirements.any_count:
            is_our_process = is_our_process & (lengths(events.truth) == self._num_tops(events))
        if is_our_process.all():
            return events
        tally.other_process += int(np.sum(~is_our_process))
        tally.their_topology = usual_topology(events)
        return events[is_our_process]

    def _usable_for_class(self, events: Events, class_index: int, tally: _Tally) -> Events:
        """Keep the valid events, with or without true tops, and label them with their class."""
        is_usable = events.valid & np.isfinite(events.weight)
        tally.unusable += int(np.sum(~is_usable))
        events = events[is_usable]
        return in_class(events, class_index, self._num_tops(events) or 0)

    def _num_tops(self, events: Events) -> int | None:
        """The required number. If it is open, the first events with true tops settle it."""
        if self._tops is None and events.labelled.any():
            frequencies = np.bincount(lengths(events.truth)[events.labelled])
            commonest = np.flatnonzero(frequencies == frequencies.max())
            self._tops = int(commonest.max())
        return self._tops

    def _note_top_counts(self, path: str, events: Events) -> None:
        for count in np.unique(lengths(events.truth)).tolist():
            if count > 0:
                self.top_counts.setdefault(count, path)
        most = max(self.top_counts, default=0)
        if most > MAX_TOPS:
            raise InputError(
                f"{path} has events with {most} true tops, and the limit is {MAX_TOPS}. Keep only "
                "the last copy of each."
            )

    def _report(self, path: str, tally: _Tally) -> None:
        """Warn of the events that were left out, and refuse a file of another process."""
        if tally.other_process:
            bosons = self._requirements.bosons
            species = [boson.pdg_id for boson in bosons for _ in range(boson.count)]
            ours = describe_topology(self._tops or 0, species)
            if not tally.kept:
                raise InputError(
                    f"{path} has events with {tally.their_topology}, and the model predicts "
                    f"{ours}. Give events of one kind, their own --topology, or "
                    "--set model.count_tops=true."
                )
            warn(f"{path}: {tally.other_process:,} events do not have {ours}, and are left out.")
        if tally.unusable:
            warn(f"{path}: {tally.unusable:,} events are invalid or unlabelled, and left out.")
        if tally.negative_weights:
            warn(f"{path}: {tally.negative_weights:,} negative weights count by their magnitude.")
