"""Turn what users hand to Keras's `fit` and `evaluate` into datasets."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from cpt_tf.batches.dataset import KerasData, for_xla
from cpt_tf.events.classes import CLASS, Classes, balanced, in_class
from cpt_tf.events.container import Events

BATCH_SIZE = 256


class _Config(Protocol):
    @property
    def classes(self) -> tuple[str, ...]: ...

    @property
    def num_tops(self) -> int: ...


class _Model(Protocol):
    """What is needed of a `TopModel`, which this folder may not import."""

    @property
    def config(self) -> _Config: ...

    @property
    def jit_compile(self) -> bool: ...

    def select(self, events: Events) -> Events: ...

    def check_inputs(self, events: Events) -> None: ...

    def check_truth(self, events: Events) -> None: ...


def check_fit_arguments(x: KerasData, arguments: dict[str, Any]) -> None:
    """Refuse those arguments of Keras's `fit` that make no sense for these data."""
    if arguments.get("class_weight") is not None and not isinstance(x, Classes):
        raise ValueError(
            "These have no classes. Weigh events instead, with fit(events, sample_weight=...). "
            f"Received: class_weight={arguments['class_weight']}"
        )
    if arguments.get("validation_split") and isinstance(x, Events | Classes):
        raise ValueError(
            "Split by event number, with events.split(), and pass validation_data. "
            f"Received: validation_split={arguments['validation_split']}"
        )


def as_dataset(
    data: KerasData, model: _Model, arguments: dict[str, Any], shuffle: bool = False, seed: int = 0
) -> KerasData:
    """Turn `Events`, or `Classes` of them, into a dataset. Other data stay as they are.

    Args:
        arguments: those of Keras's `fit` or `evaluate`. The ones that go into the dataset are
            removed: `class_weight`, `sample_weight`, `batch_size` and `shuffle`.
        shuffle: whether to shuffle and mirror the events, unless `arguments` says.
    """
    if isinstance(data, Classes):
        data = _joined_classes(data, model, arguments.pop("class_weight", None) or {})
    if isinstance(data, Events):
        model.check_inputs(data)
        model.check_truth(data)
        events = _with_sample_weight(data, arguments.pop("sample_weight", None))
        size = arguments.pop("batch_size", None) or BATCH_SIZE
        shuffle = bool(arguments.pop("shuffle", shuffle))
        data = model.select(events).to_dataset(size, shuffle=shuffle, seed=seed)
    return for_xla(data) if model.jit_compile else data


def _joined_classes(samples: Classes, model: _Model, shares: dict[str, float]) -> Events:
    """Label the samples with their classes, join them, and give each class its share of weight."""
    names = model.config.classes
    labelled = [
        in_class(samples[name], index, model.config.num_tops)
        for name, index in samples.places(names).items()
    ]
    events = model.select(Events.concatenate(labelled))
    weight = np.where(events.valid & np.isfinite(events.weight), events.weight, 0)
    return replace(events, weight=balanced(weight, events.labels[CLASS], names, shares))


def _with_sample_weight(events: Events, sample_weight: np.ndarray | None) -> Events:
    if sample_weight is None:
        return events
    if np.shape(sample_weight) != (len(events),):
        raise ValueError(
            f"sample_weight needs one number for each of {len(events)} events. "
            f"Received: shape {np.shape(sample_weight)}"
        )
    return replace(events, weight=events.weight * np.asarray(sample_weight))
