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
from cpt_tf.io.containers.remote import PathOrAddress, RemoteError
from cpt_tf.io.containers.table import Table
from cpt_tf.io.layouts.expressions import AnyCase, Read
from cpt_tf.io.layouts.layout import Layout, load_layout
from cpt_tf.io.layouts.recognise import recognise
from cpt_tf.io.reading.collections import Description
from cpt_tf.io.reading.layout_decoder import LayoutDecoder
from cpt_tf.io.reading.plain_decoder import PlainDecoder
from cpt_tf.io.reading.selecting import matched, selected
from cpt_tf.io.reading.tagging import TagChoice
from cpt_tf.io.reading.units import SCALES, choose_units, visible_pt
from cpt_tf.io.reading.unused import rebuilt_met_warning, unused_warnings
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, suggest, warn

CHUNK = 25_000  # events that are read at once
PROBE = 2_000  # the first events, which decide how a file is read


@dataclass(frozen=True)
class ReadOptions:
    """What a user may decide instead of the reader. `read_events` describes the fields.

    Attributes:
        truth: also read the true particles, the jet indices and the labels.
        usual_selection: stands in for a `selection` that is not given, except in the plain layout.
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
    """One tree or table of events, and how it is read.

    Args:
        tree: the one asked for. Without it, the layout's is taken.
        layout: the one asked for. Without it, the one that fits is taken.

    Attributes:
        selection: the cuts that are applied, or None.
        units, scale: those of the file's momenta, and the factor that turns them into GeV.
        has_met: whether the file has missing momentum. If not, that is rebuilt.
        with_truth: whether the true particles are to be read, if there are any.
        unweighted: whether all weights are zero, so that each event counts as 1.
        warnings: what the user should be told about this file.
    """

    def __init__(
        self, file: File, tree: str | None, layout: Layout | None, options: ReadOptions
    ) -> None:
        self.file = file
        self.path = file.path
        self.options = options
        self.table, self.layout = recognise(file, tree, layout)
        self.selection = options.selection
        if self.layout is not None:
            self.selection = options.selection or options.usual_selection
        self._probe_range = (0, min(PROBE, len(self)))
        self._read_probe = self._fresh_reader(*self._probe_range)
        self._can_reuse_probe = True
        with self._naming_the_file():
            self.decoder = self._chosen_decoder()
            self._probe = self._decode(self._read_probe, 0, scale=1.0, truth=options.truth)
            self.units, doubts_of_units = self._chosen_units()
            self.scale = SCALES[self.units]
            self.has_met = self._has_met()
            self.unweighted = self._has_only_zero_weights()
            self.with_truth = options.truth and not self._has_only_zero_tops()
            self.warnings = self._warnings(doubts_of_units)

    def __len__(self) -> int:
        return self.table.size

    def over(self, table: Table) -> "Source":
        """The same choices, for other values of the same branches."""
        source = copy(self)
        source.table = table
        source._read_probe = source._fresh_reader(*self._probe_range)
        source._can_reuse_probe = False
        return source

    def ranges(self) -> list[tuple[int, int]]:
        """Each chunk's start and stop. A file without events has one, which is empty."""
        starts = range(0, max(len(self), 1), CHUNK)
        return [(start, min(start + CHUNK, len(self))) for start in starts]

    def chunks(self) -> Iterator[Events]:
        return (self.read(*entries) for entries in self.ranges())

    def read(self, start: int, stop: int) -> Events:
        """Cleaned, selected and matched events. Each object keeps its index in its collection."""
        with self._naming_the_file():
            read = self._reader(start, stop)
            is_probe = self._can_reuse_probe and (start, stop) == self._probe_range
            if is_probe and self.scale == 1 and self.with_truth == self.options.truth:
                events = self._probe
            else:
                events = self._decode(read, start, scale=self.scale, truth=self.with_truth)
            events = selected(
                events,
                self.selection,
                overlap=self.decoder.overlap,
                add_met=None if self.has_met else partial(self._with_met, read),
                where=f"{self.path}: ",
            )
        if not (_has_bosons(events) or _has_bosons(self._probe)):
            events = replace(events, resonances=None)
        events = matched(events)
        return replace(events, weight=np.ones(len(events))) if self.unweighted else events

    @cached_property
    def has_truth(self) -> bool:
        """Whether any event has true tops."""
        if not (self.with_truth and self.decoder.truth):
            return False
        with self._naming_the_file():
            return self._first_with(_has_tops, truth=True) is not None

    def require_truth(self) -> None:
        if self.has_truth or not len(self):
            return
        raise InputError(
            f"{self.path} has no four-momenta of true tops, which this needs. Add truth_pt, "
            "truth_y, truth_phi and truth_mass, or 'truth' to its layout."
            " `cpt-tf predict` works without them."
        )

    def column(self, name: str, start: int, stop: int) -> ak.Array:
        """One branch as it is stored."""
        with self._naming_the_file():
            return self.table.read(name, start, stop)

    def describe(self) -> Description:
        """The branches, cuts and taggers in use, as labels and texts."""
        with self._naming_the_file():
            return self.decoder.describe(self._read_probe)

    @cached_property
    def how_read(self) -> dict[str, Any]:
        """The layout, units, taggers and further inputs, as plain data for an output's JSON."""
        with self._naming_the_file():
            settings = self.decoder.settings(self._read_probe)
        return {"layout": self.decoder.name, "units": self.units, **settings}

    def _chosen_decoder(self) -> LayoutDecoder | PlainDecoder:
        options = self.options
        choice = TagChoice(options.btag, options.btag_threshold, options.era)
        if self.layout is None:
            if len(self) and choice != TagChoice():
                option = "--era" if options.era else "--btag"
                raise InputError(f"the plain layout has its b-tags in object_kind. Drop {option}.")
            flips_with = self.file.stamp.get("flips_with", {})
            return PlainDecoder(self.table.columns, flips_with, jet_inputs=options.jet_inputs)
        least_pt = (options.selection or options.usual_selection).thresholds
        return LayoutDecoder(
            self.layout,
            names=AnyCase(self.table.columns) if self.table.ignores_case else self.table.columns,
            kinds=[kind for kind in Kind if kind in BASIC or np.isfinite(least_pt[kind])],
            choice=choice,
            probe=self._read_probe,
            with_labels=options.truth,
            jet_inputs=options.jet_inputs,
        )

    def _chosen_units(self) -> tuple[str, list[str]]:
        """With any warnings."""
        sample = self._first_with(lambda events: len(visible_pt(events)) > 0) or self._probe
        return choose_units(sample, self.decoder.units, self.options.units)

    def _has_met(self) -> bool:
        if not self.decoder.may_have_met:
            return False
        if not len(self):
            return True
        return self._first_with(lambda events: bool(events.count(Kind.MET).any())) is not None

    def _has_only_zero_weights(self) -> bool:
        if self._probe.weight.any():
            return False
        weights = (self.decoder.weights(self._reader(*chunk)) for chunk in self.ranges())
        return not any(map(np.any, weights))

    def _has_only_zero_tops(self) -> bool:
        if not _has_tops(self._probe):
            return False
        return self._first_with(lambda events: bool(_top_pt(events).any()), truth=True) is None

    def _warnings(self, doubts_of_units: list[str]) -> list[str]:
        wants_truth = self.options.truth
        warnings = self.decoder.warnings(self._read_probe) + doubts_of_units
        warnings += unused_warnings(self.table, self.layout, self.decoder, with_truth=wants_truth)
        if wants_truth and self.decoder.truth:
            warnings += self.table.truth_warnings()
        if not self.has_met:
            warnings.append(rebuilt_met_warning(self.table, self.layout, self.decoder))
        if wants_truth and self.unweighted:
            warnings.append("Its weights are all zero, so every event counts as 1.")
        if wants_truth and not self.with_truth:
            warnings.append("Its true tops are all zeros, so they are ignored.")
        if self.with_truth and _has_tops(self._probe) and not doubts_of_units:
            warnings += doubts_of_truth(self._probe, self.scale)
        return warnings if len(self) else ["It holds no events."]

    def _first_with(self, test: Callable[[Events], bool], *, truth: bool = False) -> Events | None:
        """The first unscaled events that pass. The rest are read only if the probe does not."""
        if test(self._probe):
            return self._probe
        for start in range(len(self._probe), len(self), CHUNK):
            read = self._reader(start, min(start + CHUNK, len(self)))
            events = self._decode(read, start, scale=1.0, truth=truth)
            if test(events):
                return events
        return None

    def _decode(self, read: Read, start: int, *, scale: float, truth: bool) -> Events:
        columns = self.decoder.decode(read, scale, truth=truth)
        first_entry = 0 if "event_number" in columns else start
        return Events.from_arrays(columns, first_entry, flips_with=self.decoder.flips_with)

    def _with_met(self, read: Read, objects: ak.Array) -> ak.Array:
        soft = self.decoder.soft_met(read, self.scale)
        return with_balancing_met(objects, soft, self.decoder.event_inputs(read, len(objects)))

    def _reader(self, start: int, stop: int) -> Read:
        is_probe = (start, stop) == self._probe_range
        return self._read_probe if is_probe else self._fresh_reader(start, stop)

    def _fresh_reader(self, start: int, stop: int) -> Read:
        """A function that reads each branch of these events once."""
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


def _has_tops(events: Events) -> bool:
    return len(_top_pt(events)) > 0


def _top_pt(events: Events) -> np.ndarray:
    return np.zeros(0) if events.truth is None else flat(events.truth["pt"])


@contextmanager
def open_source(path: PathOrAddress, tree: str | None, options: ReadOptions) -> Iterator[Source]:
    with open_file(path) as file:
        yield source_in(file, tree, options)


def source_in(file: File, tree: str | None, options: ReadOptions) -> Source:
    """The events of a file that is already open. Its warnings are given at once."""
    layout = None if options.layout is None else load_layout(options.layout)
    source = Source(file, tree, layout, options)
    for warning in source.warnings:
        warn(f"{file.path}: {warning}")
    return source
