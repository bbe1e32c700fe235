"""From files to the training and validation events of a run."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cpt_tf.batches.store import Store
from cpt_tf.events.columns import input_names
from cpt_tf.events.container import Events, part_of
from cpt_tf.events.given import Flips, checked_flips
from cpt_tf.events.provenance import Provenance
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Files, locate
from cpt_tf.support.errors import InputError
from cpt_tf.training.digest import release_1_digest
from cpt_tf.training.labelled import LabelledReader

# More would cost time without changing which epoch is best.
MAX_VALIDATION_EVENTS = 100_000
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
    """`top_counts` maps each number of true tops to a file that has it.

    `digest` covers all the events read, so it is the same for every fold. `anchor` is the
    model whose tops stand in for the truth, if the files have only jet indices.
    """

    training: Store
    validation: Store
    provenance: Provenance
    top_counts: dict[int, str]
    digest: str
    anchor: Any = None

    @property
    def mass(self) -> float:
        return float(np.median(self.training.tops.column("mass")[:10_000]))

    @property
    def notes(self) -> dict[str, Any]:
        return {"events": len(self.training), "events_sha256": self.digest}

    def mirrored_as(self, flips_with: Flips, inputs: Collection[str]) -> "Sample":
        """With what the settings say of mirroring. Inputs that the model lacks may do anything."""
        offered = input_names(self.training.objects.fields)
        flips = {name: () for name in offered if name not in inputs} | dict(
            self.training.flips_with
        )
        flips |= checked_flips(flips_with, [*offered, *self.training.labels])
        return replace(self, training=replace(self.training, flips_with=flips))

    def matches(self, stamp: Mapping[str, Any]) -> bool:
        """Whether the run or search with this stamp was started on these events."""
        if stamp.get("events") != len(self.training):
            return False
        if is_from_release_1(stamp):
            return bool(stamp["events_digest"] == release_1_digest(self.training))
        return stamp.get("events_sha256") == self.digest


def is_from_release_1(stamp: Mapping[str, Any]) -> bool:
    return "events_digest" in stamp


def load_sample(
    files: Files,
    validation_files: Files | None,
    options: ReadOptions,
    *,
    fold: Fold | None = None,
    seen: Provenance | None = None,
    scratch: Path | None = None,
    validate_on_first: bool = False,
    choose_anchor: Callable[[Events, str], Any] | None = None,
) -> Sample:
    """Read the files once.

    Args:
        seen: what the model has been trained on before.
        scratch: keep the training events there, not in memory.
        validate_on_first: of too many validation events, keep the first, as release 1 did.
        choose_anchor: called for files that have only jet indices. Without it they are refused.
    """
    provenance = replace(seen or Provenance(), summary={})
    trains, validates = _choosers(fold, separate=validation_files is not None)
    held, reader = _Reservoir(validate_on_first), LabelledReader(options, choose_anchor)
    places: list[tuple[str, int]] = []

    def training_chunks() -> Iterator[Events]:
        nonlocal provenance
        for path, events in reader.chunks(files, "training"):
            if validation_files is None:
                held.offer(path, events[validates(events.event_number)])
            if len(events := events[trains(events.event_number)]):
                provenance = provenance.including(events)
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
            f"{locate(files)[0]} gives {len(training)} training and {len(validation)} validation "
            "events. The split is by event number modulo 8, so give more events or other numbers, "
            "or pass --validation FILE."
        )
    training = _reweighted(training, places)
    validation = _reweighted(validation, [(path, len(events)) for path, events in pieces])
    if reader.anchor is not None:  # events are recognised by their true tops
        provenance = replace(provenance, is_complete=False)
    digest = reader.digest.hexdigest()
    return Sample(training, validation, provenance, reader.top_counts, digest, reader.anchor)


class _Reservoir:
    """A fair and repeatable sample of all the events offered: those that draw the lowest lots."""

    def __init__(self, keeps_first: bool) -> None:
        self._rng = None if keeps_first else np.random.default_rng(0)
        self._held: list[tuple[str, Events, np.ndarray]] = []

    def offer(self, path: str, events: Events) -> None:
        lots = np.zeros(len(events)) if self._rng is None else self._rng.random(len(events))
        self._held.append((path, events, lots))
        if sum(len(lots) for _, _, lots in self._held) > 2 * MAX_VALIDATION_EVENTS:
            self._thin()

    def pieces(self) -> list[tuple[str, Events]]:
        self._thin()
        return [(path, events) for path, events, _ in self._held]

    def _thin(self) -> None:
        lots = np.concatenate([np.zeros(0), *(lots for _, _, lots in self._held)])
        if len(lots) <= MAX_VALIDATION_EVENTS:
            return
        wins = np.zeros(len(lots), bool)
        wins[np.argsort(lots, kind="stable")[:MAX_VALIDATION_EVENTS]] = True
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
