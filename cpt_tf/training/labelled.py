"""The events of some files that can be trained on, checked to be of one kind."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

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
from cpt_tf.training.topologies import described, usual_topology


@dataclass(frozen=True)
class Wanted:
    """What the model learns from.

    Attributes:
        tops: how many an event must have. None takes the commonest number of the first file.
        any_count: the model counts the tops itself.
    """

    tops: int | None = None
    any_count: bool = False
    bosons: tuple[Boson, ...] = ()
    classes: tuple[str, ...] = ()


class LabelledReader:
    """`top_counts` maps each number of true tops to a file that has it."""

    def __init__(
        self,
        options: ReadOptions,
        wanted: Wanted,
        choose_anchor: Callable[[Events, str], Any] | None,
    ) -> None:
        self.options, self.wanted, self.choose_anchor = options, wanted, choose_anchor
        self.tops = wanted.tops
        self.top_counts: dict[int, str] = {}
        self.digest = EventsDigest()
        self.anchor: Any = None
        self._first: tuple[str, bool, tuple[str, ...]] | None = None

    def chunks(self, files: Files | Classes, purpose: str) -> Iterator[tuple[str, Events]]:
        samples: list[tuple[Any, int | None]] = [(files, None)]
        if isinstance(files, Classes):
            samples = [(files[k], place) for k, place in files.places(self.wanted.classes).items()]
        for names, place in samples:
            for source in filter(len, iterate_sources(names, self.options)):
                yield from ((str(source.path), events) for events in self._of_file(source, place))
                self.digest.end_file(purpose)

    def _of_file(self, source: Source, place: int | None) -> Iterator[Events]:
        path, kept, unusable, unfit, negative = str(source.path), 0, 0, 0, 0
        for chunk in source.chunks():
            events = self._with_truth(source, chunk, needs_truth=place is None)
            usable = events.labelled if place is None else events.valid & np.isfinite(events.weight)
            events, unusable = events[usable], unusable + int(np.sum(~usable))
            if place is not None:
                events = in_class(events, place, self._number_of_tops(events) or 0)
            elif len(events) and not (fits := self._fits(events)).all():
                theirs, events, unfit = (
                    usual_topology(events),
                    events[fits],
                    unfit + int((~fits).sum()),
                )
            if len(events):
                kept, negative = kept + len(events), negative + int(np.sum(events.weight < 0))
                self._count_tops(path, events)
                self.digest.add(events if self.anchor is None else chunk)
                yield events
        if unfit:
            species = [boson.pdg_id for boson in self.wanted.bosons for _ in range(boson.count)]
            ours = described(self.tops or 0, species)
            if not kept:
                raise InputError(
                    f"{path} has events with {theirs}, and the model predicts {ours}. Give events "
                    "of one kind, their own --topology, or --set model.count_tops=true."
                )
            warn(f"{path}: {unfit:,} events do not have {ours}, and are left out.")
        if unusable:
            warn(f"{path}: {unusable:,} events are invalid or unlabelled, and left out.")
        if negative:
            warn(f"{path}: {negative:,} negative weights count by their magnitude.")

    def _with_truth(self, source: Source, events: Events, needs_truth: bool) -> Events:
        has_only_roles = needs_truth and not source.has_truth and events.has_roles
        if needs_truth and (not has_only_roles or self.choose_anchor is None):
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

    def _number_of_tops(self, events: Events) -> int | None:
        if self.tops is None and events.labelled.any():
            counts = np.bincount(lengths(events.truth)[events.labelled])
            self.tops = int(np.flatnonzero(counts == counts.max())[-1])
        return self.tops

    def _fits(self, events: Events) -> np.ndarray:
        fits = has_bosons(events, self.wanted.bosons)
        if self.wanted.any_count:
            return fits
        return fits & (lengths(events.truth) == self._number_of_tops(events))

    def _count_tops(self, path: str, events: Events) -> None:
        for count in filter(None, np.unique(lengths(events.truth)).tolist()):
            self.top_counts.setdefault(count, path)
        if (most := max(self.top_counts, default=0)) > MAX_TOPS:
            raise InputError(
                f"{path} has events with {most} true tops, and the limit is {MAX_TOPS}. Keep only "
                "the last copy of each."
            )
