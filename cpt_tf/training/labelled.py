"""The events of some files that can be trained on, checked to be of one kind."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cpt_tf.events.arrays import lengths
from cpt_tf.events.container import Events
from cpt_tf.events.topology import MAX_TOPS
from cpt_tf.io.reading.event_file import ReadOptions, Source
from cpt_tf.io.reading.inputs import Files, iterate_sources
from cpt_tf.support.errors import InputError, warn
from cpt_tf.training.digest import EventsDigest


class LabelledReader:
    """`top_counts` maps each number of true tops to a file that has it."""

    def __init__(
        self, options: ReadOptions, choose_anchor: Callable[[Events, str], Any] | None
    ) -> None:
        self.options, self.choose_anchor = options, choose_anchor
        self.top_counts: dict[int, str] = {}
        self.digest = EventsDigest()
        self.anchor: Any = None
        self._first: tuple[str, bool, tuple[str, ...]] | None = None

    def chunks(self, files: Files, purpose: str) -> Iterator[tuple[str, Events]]:
        for source in filter(len, iterate_sources(files, self.options)):
            skipped = negative = 0
            for chunk in source.chunks():
                events = self._with_truth(source, chunk)
                events = events[events.labelled]
                skipped += len(chunk) - len(events)
                if not len(events):
                    continue
                negative += int(np.sum(events.weight < 0))
                self._count_tops(str(source.path), events)
                self.digest.add(events if self.anchor is None else chunk)
                yield str(source.path), events
            self.digest.end_file(purpose)
            if skipped:
                warn(f"{source.path}: {skipped:,} events are invalid or unlabelled, and left out.")
            if negative:
                warn(f"{source.path}: {negative:,} negative weights count by their magnitude.")

    def _with_truth(self, source: Source, events: Events) -> Events:
        has_only_roles = not source.has_truth and events.has_roles
        if not has_only_roles or self.choose_anchor is None:
            source.require_truth()
        self._first = self._first or (str(source.path), has_only_roles, events.input_names)
        path, first_has_only_roles, inputs = self._first
        if has_only_roles != first_has_only_roles:
            raise InputError(
                f"Of {path} and {source.path}, one has true momenta and the other only jet "
                "indices. Train on one kind, and then on the other with --init."
            )
        if events.input_names != inputs:
            raise InputError(
                f"{path} has the inputs {list(inputs)}, and {source.path} has "
                f"{list(events.input_names)}. Give all files the same ones."
            )
        if has_only_roles and self.choose_anchor is not None:
            self.anchor = self.anchor or self.choose_anchor(events, str(source.path))
            return self.anchor.with_tops(events)
        return events

    def _count_tops(self, path: str, events: Events) -> None:
        for count in np.unique(lengths(events.truth)).tolist():
            self.top_counts.setdefault(count, path)
        if (most := max(self.top_counts)) > MAX_TOPS:
            raise InputError(
                f"{path} has events with {most} true tops, and the limit is {MAX_TOPS}. Keep only "
                "the last copy of each."
            )
