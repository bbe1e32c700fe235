"""From files to the training and validation events of a run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cpt_tf.batches.store import Store
from cpt_tf.events.classes import CLASS, Classes, balanced
from cpt_tf.events.columns import input_names
from cpt_tf.events.container import Events, part_of
from cpt_tf.events.given import Flips, checked_flips
from cpt_tf.events.provenance import Provenance
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Files, Location, locate
from cpt_tf.support.errors import InputError
from cpt_tf.training import release_1
from cpt_tf.training.config import RunConfig
from cpt_tf.training.reader import ChooseAnchor, Piece, SampleRequirements, TrainingReader
from cpt_tf.training.reservoir import Reservoir

if TYPE_CHECKING:  # it needs TensorFlow
    from cpt_tf.training.anchor import Anchor

# More would cost time without changing which epoch is best.
MAX_VALIDATION_EVENTS = 100_000
# The training events that are kept in case the validation events are too few to calibrate on.
SPARE_EVENTS = 4_000
# So many true tops are enough to tell their mass.
TOPS_FOR_MASS = 10_000


@dataclass(frozen=True)
class Fold:
    """One of `count` models. It never sees the events whose number modulo `count` is `index`."""

    index: int
    count: int

    @property
    def notes(self) -> dict[str, Any]:
        """What the fold's stamp says of it."""
        return {"fold": [self.index, self.count]}


@dataclass(frozen=True)
class Sample:
    """The events of one model's training.

    Attributes:
        provenance: what the model will remember of its training events.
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
    anchor: Anchor | None = None
    validation_events: list[Events] = field(default_factory=list)
    spare_events: list[Events] = field(default_factory=list)

    @property
    def mass(self) -> float:
        """The median mass of the true tops in GeV, or 0 if there are none."""
        masses = self.training.tops.column("mass")[:TOPS_FOR_MASS]
        return float(np.median(masses)) if len(masses) else 0.0

    @property
    def notes(self) -> dict[str, Any]:
        """What a stamp says of these events."""
        return {"events": len(self.training), **self.digests}

    def configured(self, config: RunConfig) -> Sample:
        """Apply the settings that say how inputs are mirrored, and how classes are weighted."""
        training = replace(self.training, flips_with=self._flips(config))
        validation = self.validation
        if CLASS in training.labels:
            training = _with_balanced_classes(training, config)
            validation = _with_balanced_classes(validation, config)
        return replace(self, training=training, validation=validation)

    def _flips(self, config: RunConfig) -> Flips:
        """The settings overrule the files. An input that the model leaves unused need not say."""
        offered = input_names(self.training.objects.fields)
        unused = {name: () for name in offered if name not in config.model.inputs}
        chosen = checked_flips(config.training.flips_with, [*offered, *self.training.labels])
        return {**unused, **self.training.flips_with, **chosen}

    def matches(self, stamp: Mapping[str, Any]) -> bool:
        """Whether the run or search with this stamp was started on these events."""
        if stamp.get("events") != len(self.training):
            return False
        if release_1.wrote(stamp):
            return release_1.has_same_events(stamp, self.training)
        return self.has_digests(stamp)

    def has_digests(self, stamp: Mapping[str, Any]) -> bool:
        """Whether each digest in the stamp is that of these events. An older stamp has fewer."""
        return all(stamp[name] == digest for name, digest in self.digests.items() if name in stamp)


def first_file(files: Files | Classes) -> Location:
    """Check that all the files exist, and return the first, to name in messages."""
    samples = files.values() if isinstance(files, Classes) else [files]
    locations = [location for names in samples for location in locate(names)]
    return locations[0]


def load_sample(
    files: Files | Classes,
    validation_files: Files | Classes | None,
    options: ReadOptions,
    requirements: SampleRequirements | None = None,
    *,
    fold: Fold | None = None,
    seen: Provenance | None = None,
    scratch: Path | None = None,
    validate_on_first: bool = False,
    for_calibration: bool = False,
    choose_anchor: ChooseAnchor | None = None,
) -> Sample:
    """Read the files once, and split their events into those that train and those that validate.

    Args:
        validation_files: without them, the events of `files` are split by their number.
        fold: leave out this fold's events.
        seen: what the model has been trained on before.
        scratch: a folder in which to keep the training events, instead of in memory.
        validate_on_first: of too many validation events, keep the first, as release 1 did.
        for_calibration: also keep the validation events and some others as `Events`.
        choose_anchor: called for files that have only jet indices. Without it they are refused.
    """
    provenance = replace(seen or Provenance(), summary={})
    split = _Split(fold, has_validation_files=validation_files is not None)
    held_out = Reservoir(MAX_VALIDATION_EVENTS, keep_first=validate_on_first)
    spare = Reservoir(SPARE_EVENTS)
    reader = TrainingReader(options, requirements or SampleRequirements(), choose_anchor)
    training_sizes: list[tuple[str, int]] = []

    def training_chunks() -> Iterator[Events]:
        nonlocal provenance
        for path, events in reader.pieces(files, "training"):
            if validation_files is None:
                held_out.offer(Piece(path, split.validation(events)))
            training_events = split.training(events)
            if len(training_events):
                provenance = provenance.including(training_events)
            if for_calibration:
                spare.offer(Piece(path, training_events))
            training_sizes.append((path, len(training_events)))
            yield training_events

    training = Store.from_chunks(training_chunks(), scratch)
    if validation_files is not None:
        for path, events in reader.pieces(validation_files, "validation"):
            if provenance.has_seen(events):
                raise InputError(f"{path} has training events. Validate on other ones.")
            held_out.offer(Piece(path, split.validation(events)))
    validation_pieces = held_out.pieces()
    validation_events = [piece.events for piece in validation_pieces]
    validation_sizes = [(path, len(events)) for path, events in validation_pieces]
    validation = Store.from_chunks(validation_events)
    if not len(training) or not len(validation):
        raise InputError(
            f"{first_file(files)} gives {len(training)} training and {len(validation)} validation "
            "events. The split is by event number modulo 8, so give more events or other numbers, "
            "or pass --validation FILE."
        )
    if reader.anchor is not None:  # events are recognised by their true tops
        provenance = replace(provenance, is_complete=False)
    return Sample(
        training=_with_weights_by_file(training, training_sizes),
        validation=_with_weights_by_file(validation, validation_sizes),
        provenance=provenance,
        top_counts=reader.top_counts,
        digests=reader.digest.hexdigests(),
        anchor=reader.anchor,
        validation_events=validation_events if for_calibration else [],
        spare_events=[piece.events for piece in spare.pieces()],
    )


@dataclass(frozen=True)
class _Split:
    """Chooses by their numbers the events that train, and those that validate."""

    fold: Fold | None
    has_validation_files: bool

    def training(self, events: Events) -> Events:
        return events[self._is_in("train", events.event_number)]

    def validation(self, events: Events) -> Events:
        return events[self._is_in("validation", events.event_number)]

    def _is_in(self, part: str, numbers: np.ndarray) -> np.ndarray:
        if self.fold is None:
            if self.has_validation_files:
                return np.ones(len(numbers), bool)
            return part_of(numbers) == part
        is_available = numbers % self.fold.count != self.fold.index
        if self.has_validation_files:
            return is_available
        # The fold left out is the test set, so all the rest can train or validate.
        validates = part_of(numbers // self.fold.count) == "validation"
        return is_available & (validates if part == "validation" else ~validates)


def _with_weights_by_file(store: Store, sizes: list[tuple[str, int]]) -> Store:
    """Give the weights' magnitudes a mean of 1 in each file, or a small cross-section mutes one.

    `sizes` has the file and the number of events of each of the store's chunks, in order.
    """
    paths = list(dict.fromkeys(path for path, _ in sizes))
    file_of_chunk = [paths.index(path) for path, _ in sizes]
    file_of_event = np.repeat(file_of_chunk, [size for _, size in sizes])
    weight = np.abs(store.weight)
    mean_of_file = np.bincount(file_of_event, weight) / np.maximum(np.bincount(file_of_event), 1)
    mean = mean_of_file[file_of_event]
    # In a file whose weights are all zero, each event counts once.
    return replace(store, weight=np.divide(weight, mean, out=np.ones_like(weight), where=mean > 0))


def _with_balanced_classes(store: Store, config: RunConfig) -> Store:
    shares = config.training.class_weights
    weight = balanced(store.weight, store.labels[CLASS], config.model.classes, shares)
    return replace(store, weight=weight)
