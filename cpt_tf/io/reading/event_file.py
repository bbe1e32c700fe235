"""One open file of events, with the choices that hold for all of it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, Literal

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat
from cpt_tf.events.cleaning import with_balancing_met
from cpt_tf.events.container import Events
from cpt_tf.events.generators import doubts_of_truth
from cpt_tf.events.kinds import BASIC, Kind
from cpt_tf.events.selection import Selection
from cpt_tf.io.containers import File, open_file
from cpt_tf.io.containers.remote import Place, RemoteError
from cpt_tf.io.containers.table import Table
from cpt_tf.io.layouts.expressions import AnyCase
from cpt_tf.io.layouts.layout import Layout, load_layout
from cpt_tf.io.layouts.recognise import recognise
from cpt_tf.io.reading.collections import Read
from cpt_tf.io.reading.decoders import LayoutDecoder, PlainDecoder
from cpt_tf.io.reading.selecting import matched, selected
from cpt_tf.io.reading.tagging import TagChoice
from cpt_tf.io.reading.units import SCALES, choose_units, visible_pt
from cpt_tf.io.reading.unused import rebuilt_met_warning, unused_warnings
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, suggest, warn

CHUNK, PROBE = 25_000, 2_000


@dataclass(frozen=True)
class ReadOptions:
    """What a user may decide instead of the reader. `read_events` describes the fields.

    `usual_selection` stands in for a `selection` that is not given, except in the plain layout.
    """

    layout: PathLike | None = None
    units: Literal["GeV", "MeV"] | None = None
    btag: str | None = None
    btag_threshold: float | None = None
    selection: Selection | None = None
    truth: bool = True
    usual_selection: Selection = Selection()  # noqa: RUF009
    era: str | None = None
    jet_inputs: bool = True

    @classmethod
    def of(cls, reading: Mapping[str, Any]) -> "ReadOptions":
        """From a command's remaining arguments. It decides on the cuts and the truth itself."""
        known = ["layout", "units", "btag", "btag_threshold", "era", "jet_inputs"]
        for name in reading.keys() - known:
            raise TypeError(f"There is no argument '{name}'. {suggest(name, known)}")
        return cls(**reading)


class Source:
    """`layout` is the one asked for. Without it, the one that fits is taken."""

    def __init__(
        self, file: File, tree: str | None, layout: Layout | None, options: ReadOptions
    ) -> None:
        self.file, self.path, self.options = file, file.path, options
        self.table, self.layout = recognise(file, tree, layout)
        # The first events decide how the file is read. A small file has no others.
        self._probe_entries = (0, min(PROBE, len(self)))
        self._read_probe = self._fresh_reader(*self._probe_entries)
        self._is_probed = True
        with self._naming_the_file():
            self._decide(self.layout)

    def __len__(self) -> int:
        return self.table.size

    def over(self, table: Table) -> "Source":
        """The same choices, for other values of the same branches."""
        source = copy(self)
        source.table = table
        source._read_probe = source._fresh_reader(*self._probe_entries)
        source._is_probed = False
        return source

    def ranges(self) -> list[tuple[int, int]]:
        """The entries of each chunk. A file without events has one, which is empty."""
        starts = range(0, max(len(self), 1), CHUNK)
        return [(start, min(start + CHUNK, len(self))) for start in starts]

    def chunks(self) -> Iterator[Events]:
        return (self.read(*entries) for entries in self.ranges())

    def read(self, start: int, stop: int) -> Events:
        """Cleaned, selected and matched events. Each object keeps its place in its collection."""
        with self._naming_the_file():
            read = self._reader(start, stop)
            is_probe = self._is_probed and (start, stop) == self._probe_entries
            if is_probe and self.scale == 1 and self.with_truth == self.options.truth:
                events = self._probe
            else:
                events = self._decode(read, start, self.scale, self.with_truth)
            add_met = None if self.has_met else partial(self._with_met, read)
            events = selected(
                events, self.selection, self.decoder.overlap, add_met, f"{self.path}: "
            )
        if not (_has_bosons(events) or _has_bosons(self._probe)):
            events = replace(events, resonances=None)
        events = matched(events)
        return replace(events, weight=np.ones(len(events))) if self.unweighted else events

    @cached_property
    def has_truth(self) -> bool:
        if not (self.with_truth and self.decoder.truth):
            return False
        with self._naming_the_file():
            return self._first_with(lambda events: len(_top_pt(events)) > 0, truth=True) is not None

    def require_truth(self) -> None:
        if self.has_truth or not len(self):
            return
        raise InputError(
            f"{self.path} has no four-momenta of true tops, which this needs. Add truth_pt, "
            "truth_y, truth_phi and truth_mass, or 'truth' to its layout."
            " `cpt-tf predict` works without them."
        )

    def column(self, name: str, start: int, stop: int) -> ak.Array:
        with self._naming_the_file():
            return self.table.read(name, start, stop)

    def describe(self) -> list[tuple[str, str]]:
        """The branches, cuts and taggers in use, as labels and texts."""
        with self._naming_the_file():
            return self.decoder.describe(self._read_probe)

    @cached_property
    def how_read(self) -> dict[str, Any]:
        """The layout, units, taggers and further inputs, as plain data for an output's JSON."""
        with self._naming_the_file():
            settings = self.decoder.settings(self._read_probe)
        return {"layout": self.decoder.name, "units": self.units, **settings}

    def _decide(self, layout: Layout | None) -> None:
        options = self.options
        names = AnyCase(self.table.columns) if self.table.ignores_case else self.table.columns
        choice = TagChoice(options.btag, options.btag_threshold, options.era)
        self.decoder: PlainDecoder | LayoutDecoder
        self.selection = options.selection
        if layout is not None:
            self.selection = cuts = options.selection or options.usual_selection
            kinds = [kind for kind in Kind if kind in BASIC or np.isfinite(cuts.thresholds[kind])]
            self.decoder = LayoutDecoder(
                layout,
                names,
                kinds,
                choice,
                self._read_probe,
                with_labels=options.truth,
                jet_inputs=options.jet_inputs,
            )
        elif len(self) and choice != TagChoice():
            option = "--era" if options.era else "--btag"
            raise InputError(f"the plain layout has its b-tags in object_kind. Drop {option}.")
        else:
            flips_with = self.file.stamp.get("flips_with", {})
            self.decoder = PlainDecoder(
                self.table.columns, flips_with, jet_inputs=options.jet_inputs
            )

        read = self._read_probe
        self._probe = self._decode(read, 0, 1.0, options.truth)
        sample = self._first_with(lambda events: len(visible_pt(events)) > 0) or self._probe
        self.units, doubts = choose_units(sample, self.decoder.units, options.units)
        self.scale = SCALES[self.units]
        self.warnings = [*self.decoder.warnings(read), *doubts]
        self.warnings += unused_warnings(self.table, layout, self.decoder, options.truth)
        if options.truth and self.decoder.truth:
            self.warnings += self.table.truth_warnings()

        self.has_met = self.decoder.may_have_met and bool(
            not len(self) or self._first_with(lambda events: events.count(Kind.MET).any())
        )
        if not self.has_met:
            self.warnings.append(rebuilt_met_warning(self.table, layout, self.decoder))
        weights = (self.decoder.weights(self._reader(*entries)) for entries in self.ranges())
        self.unweighted = not (self._probe.weight.any() or any(map(np.any, weights)))
        if self.unweighted and options.truth:
            self.warnings.append("Its weights are all zero, so every event counts as 1.")
        self.with_truth = options.truth
        has_tops = len(_top_pt(self._probe)) > 0
        if has_tops and not self._first_with(lambda events: _top_pt(events).any(), truth=True):
            self.warnings.append("Its true tops are all zeros, so they are ignored.")
            self.with_truth = False
        if self.with_truth and has_tops and not doubts:
            self.warnings += doubts_of_truth(self._probe, self.scale)
        if not len(self):
            self.warnings = ["It holds no events."]

    def _first_with(self, test: Callable[[Events], Any], truth: bool = False) -> Events | None:
        """The first unscaled events that pass. Only if the first few do not are the rest read."""
        if test(self._probe):
            return self._probe
        for start in range(len(self._probe), len(self), CHUNK):
            read = self._reader(start, min(start + CHUNK, len(self)))
            if test(events := self._decode(read, start, 1.0, truth)):
                return events
        return None

    def _decode(self, read: Read, start: int, scale: float, truth: bool) -> Events:
        columns = self.decoder.decode(read, scale, truth)
        first = 0 if "event_number" in columns else start
        return Events.from_arrays(columns, first, flips_with=self.decoder.flips_with)

    def _with_met(self, read: Read, objects: ak.Array) -> ak.Array:
        soft = self.decoder.soft_met(read, self.scale)
        return with_balancing_met(objects, soft, self.decoder.event_inputs(read, len(objects)))

    def _reader(self, start: int, stop: int) -> Read:
        is_probe = (start, stop) == self._probe_entries
        return self._read_probe if is_probe else self._fresh_reader(start, stop)

    def _fresh_reader(self, start: int, stop: int) -> Read:
        table = self.table

        @cache
        def read(name: str) -> ak.Array:
            array = table.read(name, start, stop)
            return ak.from_regular(array) if array.ndim > 1 else array

        return read

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except RemoteError:
            raise
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from error


def _has_bosons(events: Events) -> bool:
    return events.resonances is not None and len(flat(events.resonances["pt"])) > 0


def _top_pt(events: Events) -> np.ndarray:
    return np.zeros(0) if events.truth is None else flat(events.truth["pt"])


@contextmanager
def open_source(path: Place, tree: str | None, options: ReadOptions) -> Iterator[Source]:
    with open_file(path) as file:
        yield source_in(file, tree, options)


def source_in(file: File, tree: str | None, options: ReadOptions) -> Source:
    layout = None if options.layout is None else load_layout(options.layout)
    source = Source(file, tree, layout, options)
    for warning in source.warnings:
        warn(f"{file.path}: {warning}")
    return source
