"""From files to the training and validation events of a run."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from cpt_tf.batches.store import Store
from cpt_tf.events.classes import CLASS, Classes, balanced
from cpt_tf.events.columns import input_names
from cpt_tf.events.container import Events, part_of
from cpt_tf.events.given import checked_flips
from cpt_tf.events.provenance import Provenance
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Files, locate
from cpt_tf.support.errors import InputError
from cpt_tf.training import release_1
from cpt_tf.training.config import RunConfig
from cpt_tf.training.labelled import LabelledReader, Wanted

# More would cost time without changing which epoch is best.
MAX_VALIDATION_EVENTS = 100_000
# The training events that are kept in case the validation events are too few to calibrate on.
SPARE_EVENTS = 4_000
Choose = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Fold:
    index: int
    count: int

    @property
    def notes(self) -> dict[str, Any]:
        return {"fold": [self.index, self.count]}


@dataclass(frozen=True)
class Sample:
    """The events of one model's training.

    Attributes:
        top_counts: for each number of true tops, a file that has it.
        digests: of all the events read, so they are the same for every fold.
        anchor: the model whose tops stand in for the truth, if the files have only jet indices.
        validation_events, spare_events: to calibrate on, in pieces. The spare ones also train.
    """

    training: Store
    validation: Store
    provenance: Provenance
    top_counts: dict[int, str]
    digests: dict[str, str]
    anchor: Any = None
    validation_events: list[Events] = field(default_factory=list)
    spare_events: list[Events] = field(default_factory=list)

    @property
    def mass(self) -> float:
        masses = self.training.tops.column("mass")[:10_000]
        return float(np.median(masses)) if len(masses) else 0.0

    @property
    def notes(self) -> dict[str, Any]:
        return {"events": len(self.training), **self.digests}

    def as_set(self, config: RunConfig) -> "Sample":
        """Mirrored and weighted as the settings say. Unused inputs need not say how they flip."""
        offered, classes = input_names(self.training.objects.fields), config.model.classes
        flips: dict[str, Any] = {name: () for name in offered if name not in config.model.inputs}
        flips |= self.training.flips_with
        flips |= checked_flips(config.training.flips_with, [*offered, *self.training.labels])
        stores = [replace(self.training, flips_with=flips), self.validation]
        if CLASS in self.training.labels:
            shares = config.training.class_weights
            stores = [
                replace(s, weight=balanced(s.weight, s.labels[CLASS], classes, shares))
                for s in stores
            ]
        return replace(self, training=stores[0], validation=stores[1])

    def matches(self, stamp: Mapping[str, Any]) -> bool:
        """Whether the run or search with this stamp was started on these events."""
        if stamp.get("events") != len(self.training):
            return False
        if release_1.wrote(stamp):
            return release_1.has_same_events(stamp, self.training)
        return self.has_digests(stamp)

    def has_digests(self, stamp: Mapping[str, Any]) -> bool:
        """Whether it has those that the stamp has. An older stamp has fewer."""
        return all(stamp.get(name, digest) == digest for name, digest in self.digests.items())


def first_file(files: Files | Classes) -> Any:
    """All names are checked on the way."""
    samples = files.values() if isinstance(files, Classes) else [files]
    located = [locate(names) for names in samples]
    return located[0][0]


def load_sample(
    files: Files | Classes,
    validation_files: Files | Classes | None,
    options: ReadOptions,
    wanted: Wanted | None = None,
    *,
    fold: Fold | None = None,
    seen: Provenance | None = None,
    scratch: Path | None = None,
    validate_on_first: bool = False,
    for_calibration: bool = False,
    choose_anchor: Callable[[Events, str], Any] | None = None,
) -> Sample:
    """Read the files once.

    Args:
        seen: what the model has been trained on before.
        scratch: keep the training events there, not in memory.
        validate_on_first: of too many validation events, keep the first, as release 1 did.
        for_calibration: also keep the validation events and some others as `Events`.
        choose_anchor: called for files that have only jet indices. Without it they are refused.
    """
    provenance = replace(seen or Provenance(), summary={})
    trains, validates = _choosers(fold, separate=validation_files is not None)
    held = _Reservoir(MAX_VALIDATION_EVENTS, keeps_first=validate_on_first)
    spare = _Reservoir(SPARE_EVENTS)
    reader = LabelledReader(options, wanted or Wanted(), choose_anchor)
    places: list[tuple[str, int]] = []

    def training_chunks() -> Iterator[Events]:
        nonlocal provenance
        for path, events in reader.chunks(files, "training"):
            if validation_files is None:
                held.offer(path, events[validates(events.event_number)])
            if len(events := events[trains(events.event_number)]):
                provenance = provenance.including(events)
            if for_calibration:
                spare.offer(path, events)
            places.append((path, len(events)))
            yield events

    training = Store.from_chunks(training_chunks(), scratch)
    if validation_files is not None:
        for path, events in reader.chunks(validation_files, "validation"):
            if provenance.has_seen(events):
                raise InputError(f"{path} has training events. Validate on other ones.")
            held.offer(path, events[validates(events.event_number)])
    pieces = held.pieces()
    validation = Store.from_chunks(events for _, events in pieces)
    if not len(training) or not len(validation):
        raise InputError(
            f"{first_file(files)} gives {len(training)} training and {len(validation)} validation "
            "events. The split is by event number modulo 8, so give more events or other numbers, "
            "or pass --validation FILE."
        )
    training = _reweighted(training, places)
    validation = _reweighted(validation, [(path, len(events)) for path, events in pieces])
    if reader.anchor is not None:  # events are recognised by their true tops
        provenance = replace(provenance, is_complete=False)
    return Sample(
        training,
        validation,
        provenance,
        reader.top_counts,
        reader.digest.hexdigests(),
        reader.anchor,
        validation_events=[events for _, events in pieces] if for_calibration else [],
        spare_events=[events for _, events in spare.pieces()],
    )


class _Reservoir:
    """A fair and repeatable sample of all the events offered: those that draw the lowest lots."""

    def __init__(self, size: int, *, keeps_first: bool = False) -> None:
        self._size = size
        self._rng = None if keeps_first else np.random.default_rng(0)
        self._held: list[tuple[str, Events, np.ndarray]] = []

    def offer(self, path: str, events: Events) -> None:
        lots = np.zeros(len(events)) if self._rng is None else self._rng.random(len(events))
        self._held.append((path, events, lots))
        if sum(len(lots) for _, _, lots in self._held) > 2 * self._size:
            self._thin()

    def pieces(self) -> list[tuple[str, Events]]:
        self._thin()
        return [(path, events) for path, events, _ in self._held]

    def _thin(self) -> None:
        lots = np.concatenate([np.zeros(0), *(lots for _, _, lots in self._held)])
        if len(lots) <= self._size:
            return
        wins = np.zeros(len(lots), bool)
        wins[np.argsort(lots, kind="stable")[: self._size]] = True
        shares = np.split(wins, np.cumsum([len(lots) for _, _, lots in self._held])[:-1])
        self._held = [
            (path, events[kept], lots[kept])
            for (path, events, lots), kept in zip(self._held, shares, strict=True)
            if kept.any()
        ]


def _choosers(fold: Fold | None, separate: bool) -> tuple[Choose, Choose]:
    """Which event numbers train, and which validate."""

    def available(numbers: np.ndarray) -> np.ndarray:
        return numbers % fold.count != fold.index if fold else np.ones(len(numbers), bool)

    if separate:
        return available, available
    if fold is None:
        return (lambda n: part_of(n) == "train"), (lambda n: part_of(n) == "validation")
    # The fold left out is the test set, so all the rest can train or validate.
    return (
        lambda n: available(n) & (part_of(n // fold.count) != "validation"),
        lambda n: available(n) & (part_of(n // fold.count) == "validation"),
    )


def _reweighted(store: Store, places: list[tuple[str, int]]) -> Store:
    """Weights by magnitude, with mean 1 in each file: a small cross-section must not mute one."""
    paths = list(dict.fromkeys(path for path, _ in places))
    file = np.repeat([paths.index(path) for path, _ in places], [size for _, size in places])
    weight = np.abs(store.weight)
    means = (np.bincount(file, weight) / np.maximum(np.bincount(file), 1))[file]
    return replace(store, weight=np.divide(weight, means, np.ones_like(weight), where=means > 0))
