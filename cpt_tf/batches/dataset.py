"""Batches for `model.fit`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import awkward as ak
import numpy as np
import tensorflow as tf

from cpt_tf.batches.augment import mirror, retag
from cpt_tf.batches.jet_cuts import JetCuts
from cpt_tf.batches.padding import padded_for_xla
from cpt_tf.batches.store import Store
from cpt_tf.events.classes import CLASS
from cpt_tf.events.cleaning import without_crowds
from cpt_tf.events.columns import LABEL, input_names, model_inputs
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import PADDING
from cpt_tf.events.topology import MAX_TOPS
from cpt_tf.support.errors import InputError, warn

# Batches are cut from this many batches' worth of shuffled events, sorted by length.
SORTING_WINDOW = 512
# A dataset's name is an option, so it outlasts any further steps.
SHUFFLED = "shuffled_or_mirrored_events"


@dataclass(frozen=True)
class Batching:
    """How to draw batches. Each epoch follows from the seed and its number, so runs can resume.

    Batches that are not `ragged` are padded to one of a few shapes, for XLA.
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
        return math.ceil(len(store) / self.size)

    def rows(
        self, store: Store, rng: np.random.Generator, acceptance: JetCuts | None = None
    ) -> list[np.ndarray]:
        order = rng.permutation(len(store)) if self.shuffle else np.arange(len(store))
        if self.sort:
            for window in _cut(order, SORTING_WINDOW * self.size):
                counts = store.objects.counts[window]
                if acceptance is not None:
                    counts = acceptance.counts(store.objects, window)
                window[:] = window[np.argsort(counts, kind="stable")]
        batches = _cut(order, self.size)
        return [batches[i] for i in rng.permutation(len(batches))] if self.shuffle else batches


# What `Events.to_dataset` made each dataset from, so that a model can ask for it otherwise.
_origins: WeakKeyDictionary[Any, tuple[Events, Batching]] = WeakKeyDictionary()


def events_to_dataset(
    events: Events, batch_size: int, shuffle: bool, augment: bool, seed: int
) -> tf.data.Dataset:
    if batch_size < 1 or not len(events):
        raise InputError(f"Batches of {batch_size} cannot be made from {len(events)} events.")
    return _from_events(events, Batching(batch_size, shuffle, shuffle, augment, seed=seed))


def in_order(data: Any) -> Any:
    """What `Events.to_dataset` made, neither shuffled nor mirrored. Other data stay as they are."""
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


def for_xla(data: Any) -> Any:
    """What `Events.to_dataset` made, in padded batches. Other data stay as they are."""
    if not isinstance(data, tf.data.Dataset) or data not in _origins:
        return data
    events, batching = _origins[data]
    return _from_events(events, replace(batching, ragged=False))


def _from_events(events: Events, batching: Batching) -> tf.data.Dataset:
    events = usable = without_crowds(events)
    if events.truth is not None:
        usable = _with_training_weights(events)
    dataset = make_dataset(Store.from_chunks([usable]), batching)
    _origins[dataset] = events, batching
    return dataset


def make_dataset(store: Store, batching: Batching) -> tf.data.Dataset:
    num_tops = max(int(store.tops.counts.max()), CLASS in store.labels)
    dtypes = model_inputs(input_names(store.objects.fields), store.optional_inputs)
    epoch = batching.first_epoch

    if batching.augment and (unsaid := [name for name in store.unmirrored if name != CLASS]):
        warn(
            f"Events are not mirrored, since nothing says how {', '.join(unsaid)} would change. "
            "Say so with flips_with (docs/training.md), which gives eight times the variety."
        )

    def generate() -> Iterator[dict[str, np.ndarray]]:
        nonlocal epoch
        rng = np.random.default_rng([batching.seed, epoch])
        acceptance = JetCuts.draw(len(store), rng) if batching.vary_acceptance else None
        for step, rows in enumerate(batching.rows(store, rng, acceptance), 1):
            # At the end, not the start: Keras opens iterators that it never finishes.
            epoch += step == batching.steps(store)
            batch = store.batch(rows, num_tops)
            if acceptance is not None:
                acceptance.apply(batch, rows, rng)
            if batching.retag:
                retag(batch, batching.retag, rng)
            if batching.augment:
                mirror(batch, None if store.unmirrored else store.flips_with, rng)
            if not batching.ragged:
                batch = padded_for_xla(batch, min(batching.size, len(store)))
            yield {name: batch[name] for name in specs}

    def arrange(batch: dict[str, Any]) -> Any:
        inputs = {name: batch[name] for name in dtypes}
        if batching.ragged:
            real = tf.not_equal(batch["kind"], PADDING)
            lengths = tf.reduce_sum(tf.cast(real, tf.int64), 1)
            kinds = tf.RaggedTensor.from_row_lengths(batch["kind"][real], lengths, validate=False)
            inputs = {name: kinds.with_flat_values(x[real]) for name, x in inputs.items()}
        if not num_tops:
            return inputs
        return inputs, {name: batch[name] for name in truth}, batch["weight"]

    truth = {
        "tops": [None, num_tops, 4],
        "daughters": [None, num_tops, 3, 4],
        **{name: [None, num_tops] for name in ("sign", "decay")},
        **{name: [None, None] for name in ("parent", "role")},
        **{LABEL + name: [None] for name in store.labels},
    }
    if most := store.most_resonances:
        truth |= {"resonances": [None, most, 4], "species": [None, most], "resonance": [None, None]}
    specs = {name: tf.TensorSpec([None, None], dtype) for name, dtype in dtypes.items()}
    specs |= {name: tf.TensorSpec(shape) for name, shape in (truth | {"weight": [None]}).items()}
    dataset = tf.data.Dataset.from_generator(generate, output_signature=specs)
    dataset = dataset.map(tf.autograph.experimental.do_not_convert(arrange))
    dataset = dataset.apply(tf.data.experimental.assert_cardinality(batching.steps(store)))
    # Every worker draws the same batches and keeps its share, so all take equally many steps.
    options = tf.data.Options()
    options.experimental_distribute.auto_shard_policy = tf.data.experimental.AutoShardPolicy.DATA
    # Nothing here needs tuning, and an epoch's end can wait a long time for the tuner to wake.
    options.autotune.enabled = False
    if batching.shuffle or batching.augment:
        options.dataset_name = SHUFFLED
    return dataset.prefetch(2).with_options(options)


def _with_training_weights(events: Events) -> Events:
    """Weights by magnitude, with mean 1. Events that cannot teach keep their place, at weight 0."""
    if ak.max(ak.num(events.truth)) > MAX_TOPS:
        raise InputError(f"An event has more than {MAX_TOPS} true tops. Keep last copies only.")
    usable = events.valid if CLASS in events.labels else events.labelled
    if not usable.any():
        return replace(events, truth=None)
    if not usable.all():
        warn(f"{np.sum(~usable):,} events are invalid or lack true tops, and get weight 0.")
    weight = np.where(usable, np.abs(events.weight), 0)
    if not weight.any():
        warn("Every weight is zero, so all events count equally.")
        weight = usable.astype(float)
    return replace(events, weight=weight / weight.mean())


def _cut(order: np.ndarray, size: int) -> list[np.ndarray]:
    return np.split(order, range(size, len(order), size))
