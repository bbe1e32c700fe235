"""Datasets of batches, for `model.fit`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import awkward as ak
import numpy as np
import tensorflow as tf

from cpt_tf.batches.augment import mirror, retag
from cpt_tf.batches.jet_cuts import JetCuts
from cpt_tf.batches.padding import padded_for_xla
from cpt_tf.batches.store import Batch, Store
from cpt_tf.events.classes import CLASS
from cpt_tf.events.cleaning import without_crowds
from cpt_tf.events.columns import LABEL, input_names, model_inputs
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import PADDING
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.topology import DAUGHTERS, MAX_TOPS
from cpt_tf.support.errors import InputError, warn

# Batches are cut from this many batches' worth of shuffled events, sorted by length.
SORTING_WINDOW = 512
# So many batches are made ahead of the training.
PREFETCHED = 2
# The name that marks such a dataset. A name is an option, so it outlasts any further steps.
SHUFFLED = "shuffled_or_mirrored_events"

# Whatever a user may hand to Keras: events, a dataset, arrays, a generator and so on.
KerasData: TypeAlias = Any
Tensors: TypeAlias = dict[str, tf.Tensor]


@dataclass(frozen=True)
class Batching:
    """How to draw batches. Each epoch follows from the seed and its number, so runs can resume.

    Attributes:
        size: the events in a batch.
        sort: put events of like length together, which saves padding.
        augment, retag, vary_acceptance: as in `TrainingConfig`.
        ragged: otherwise batches are padded to one of a few shapes, for XLA.
        first_epoch: the number of the first pass over the dataset.
    """

    size: int
    shuffle: bool = False
    sort: bool = False
    augment: bool = False
    retag: float = 0.0
    ragged: bool = True
    seed: int = 0
    first_epoch: int = 0
    vary_acceptance: bool = False

    def steps(self, store: Store) -> int:
        """Count the batches in an epoch."""
        return math.ceil(len(store) / self.size)

    def rows(
        self, store: Store, rng: np.random.Generator, cuts: JetCuts | None = None
    ) -> list[np.ndarray]:
        """Draw one epoch: for each of its batches, the rows of the store."""
        order = rng.permutation(len(store)) if self.shuffle else np.arange(len(store))
        if self.sort:
            for window in _cut(order, SORTING_WINDOW * self.size):
                if cuts is None:
                    counts = store.objects.counts[window]
                else:
                    counts = cuts.counts(store.objects, window)
                window[:] = window[np.argsort(counts, kind="stable")]  # a view, so `order` changes
        batches = _cut(order, self.size)
        if not self.shuffle:
            return batches
        return [batches[index] for index in rng.permutation(len(batches))]


# What `Events.to_dataset` made each dataset from, so that a model can have it batched otherwise.
_origins: WeakKeyDictionary[tf.data.Dataset, tuple[Events, Batching]] = WeakKeyDictionary()


def events_to_dataset(
    events: Events, batch_size: int, shuffle: bool, augment: bool, seed: int
) -> tf.data.Dataset:
    """Do the work of `Events.to_dataset`, whose module may not import TensorFlow."""
    if batch_size < 1 or not len(events):
        raise InputError(f"Batches of {batch_size} cannot be made from {len(events)} events.")
    batching = Batching(batch_size, shuffle=shuffle, sort=shuffle, augment=augment, seed=seed)
    return _from_events(events, batching)


def unshuffled(data: KerasData) -> KerasData:
    """Remake a dataset of `Events.to_dataset` without shuffling or mirroring, for predictions.

    Other data stay as they are.
    """
    if not isinstance(data, tf.data.Dataset) or data.options().dataset_name != SHUFFLED:
        return data
    if data not in _origins:
        warn(
            "This dataset shuffles or mirrors its events, so the predictions do not line up with "
            "them. Start from to_dataset(shuffle=False), or use model.reconstruct(events)."
        )
        return data
    events, batching = _origins[data]
    return _from_events(replace(events, truth=None), Batching(batching.size))


def for_xla(data: KerasData) -> KerasData:
    """Remake a dataset of `Events.to_dataset` with padded batches. Other data stay as they are."""
    if not isinstance(data, tf.data.Dataset) or data not in _origins:
        return data
    events, batching = _origins[data]
    return _from_events(events, replace(batching, ragged=False))


def _from_events(events: Events, batching: Batching) -> tf.data.Dataset:
    events = without_crowds(events)
    weighted = events if events.truth is None else _with_training_weights(events)
    dataset = make_dataset(Store.from_chunks([weighted]), batching)
    _origins[dataset] = (events, batching)
    return dataset


def make_dataset(store: Store, batching: Batching) -> tf.data.Dataset:
    """Return batches of `(inputs, truth, weight)`, or of inputs alone if there is no truth.

    Each whole pass over the dataset is the next epoch, with other random numbers.
    """
    num_tops = int(store.tops.counts.max())
    if CLASS in store.labels:  # a class is truth too, even for events without true tops
        num_tops = max(num_tops, 1)
    if batching.augment:
        _warn_if_unmirrored(store)
    dtypes = model_inputs(input_names(store.objects.fields), store.optional_inputs)
    input_specs = {name: tf.TensorSpec([None, None], dtype) for name, dtype in dtypes.items()}
    truth_specs = _truth_specs(store, num_tops)
    specs = input_specs | truth_specs | {"weight": tf.TensorSpec([None])}
    steps = batching.steps(store)
    epoch = batching.first_epoch

    def generate() -> Iterator[Batch]:
        nonlocal epoch
        for step, batch in enumerate(_epoch_batches(store, batching, num_tops, epoch), start=1):
            # An epoch counts at its end: Keras opens iterators that it never finishes.
            if step == steps:
                epoch += 1
            yield {name: batch[name] for name in specs}

    def arrange(batch: Tensors) -> Tensors | tuple[Tensors, Tensors, tf.Tensor]:
        inputs = {name: batch[name] for name in input_specs}
        if batching.ragged:
            inputs = _without_padding(inputs)
        if not num_tops:
            return inputs
        return inputs, {name: batch[name] for name in truth_specs}, batch["weight"]

    dataset = tf.data.Dataset.from_generator(generate, output_signature=specs)
    dataset = dataset.map(tf.autograph.experimental.do_not_convert(arrange))
    dataset = dataset.apply(tf.data.experimental.assert_cardinality(steps))
    return dataset.prefetch(PREFETCHED).with_options(_options(batching))


def _epoch_batches(store: Store, batching: Batching, num_tops: int, epoch: int) -> Iterator[Batch]:
    """Yield one epoch's batches. A resumed run relies on the order of the random draws."""
    rng = np.random.default_rng([batching.seed, epoch])
    cuts = JetCuts.draw(len(store), rng) if batching.vary_acceptance else None
    for rows in batching.rows(store, rng, cuts):
        batch = store.batch(rows, num_tops)
        if cuts is not None:
            cuts.apply(batch, rows, rng)
        if batching.retag:
            retag(batch, batching.retag, rng)
        if batching.augment:
            mirror(batch, None if store.unmirrored else store.flips_with, rng)
        if not batching.ragged:
            batch = padded_for_xla(batch, min(batching.size, len(store)))
        yield batch


def _warn_if_unmirrored(store: Store) -> None:
    # Classes are meant not to be mirrored: a reflection may be what tells them apart.
    names = [name for name in store.unmirrored if name != CLASS]
    if names:
        warn(
            f"Events are not mirrored, since nothing says how {', '.join(names)} would change. "
            "Say so with flips_with (docs/training.md), which gives eight times the variety."
        )


def _truth_specs(store: Store, num_tops: int) -> dict[str, tf.TensorSpec]:
    """The shapes of the truth, as `Store.batch` describes them."""
    per_object = [None, None]
    shapes: dict[str, Sequence[int | None]] = {
        "tops": [None, num_tops, len(COORDINATES)],
        "daughters": [None, num_tops, len(DAUGHTERS), len(COORDINATES)],
        "sign": [None, num_tops],
        "decay": [None, num_tops],
        "parent": per_object,
        "role": per_object,
    }
    for name in store.labels:
        shapes[LABEL + name] = [None]
    if store.most_resonances:
        shapes["resonances"] = [None, store.most_resonances, len(COORDINATES)]
        shapes["species"] = [None, store.most_resonances]
        shapes["resonance"] = per_object
    return {name: tf.TensorSpec(shape) for name, shape in shapes.items()}


def _without_padding(inputs: Tensors) -> dict[str, tf.RaggedTensor]:
    is_real = tf.not_equal(inputs["kind"], PADDING)
    lengths = tf.reduce_sum(tf.cast(is_real, tf.int64), axis=1)
    kinds = tf.RaggedTensor.from_row_lengths(inputs["kind"][is_real], lengths, validate=False)
    return {name: kinds.with_flat_values(values[is_real]) for name, values in inputs.items()}


def _options(batching: Batching) -> tf.data.Options:
    options = tf.data.Options()
    # Every worker draws the same batches and keeps its share, so all take equally many steps.
    options.experimental_distribute.auto_shard_policy = tf.data.experimental.AutoShardPolicy.DATA
    # Nothing here needs tuning, and an epoch's end can wait a long time for the tuner to wake.
    options.autotune.enabled = False
    if batching.shuffle or batching.augment:
        options.dataset_name = SHUFFLED
    return options


def _with_training_weights(events: Events) -> Events:
    """Give the weights' magnitudes a mean of 1. Events that cannot teach stay, at weight 0."""
    if ak.max(ak.num(events.truth)) > MAX_TOPS:
        raise InputError(f"An event has more than {MAX_TOPS} true tops. Keep last copies only.")
    is_usable = events.valid if CLASS in events.labels else events.labelled
    if not is_usable.any():
        return replace(events, truth=None)
    if not is_usable.all():
        warn(f"{np.sum(~is_usable):,} events are invalid or lack true tops, and get weight 0.")
    weight = np.where(is_usable, np.abs(events.weight), 0)
    if not weight.any():
        warn("Every weight is zero, so all events count equally.")
        weight = is_usable.astype(float)
    return replace(events, weight=weight / weight.mean())


def _cut(order: np.ndarray, size: int) -> list[np.ndarray]:
    """Cut into views of `size` entries. The last may be shorter."""
    return np.split(order, range(size, len(order), size))
