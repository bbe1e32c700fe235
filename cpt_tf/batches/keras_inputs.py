"""What users hand to Keras's `fit` and `evaluate`."""

from dataclasses import replace
from typing import Any

import numpy as np

from cpt_tf.batches.dataset import for_xla
from cpt_tf.events.classes import CLASS, Classes, balanced, in_class
from cpt_tf.events.container import Events

BATCH_SIZE = 256


def check_fit_arguments(x: Any, arguments: dict[str, Any]) -> None:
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
    data: Any, model: Any, arguments: dict[str, Any], shuffle: bool = False, seed: int = 0
) -> Any:
    """For `Events`, what they use is taken out of `arguments`. Other data stay as they are."""
    dataset = _as_dataset(data, model, arguments, shuffle, seed)
    return for_xla(dataset) if model.jit_compile else dataset


def _as_dataset(data: Any, model: Any, arguments: dict[str, Any], shuffle: bool, seed: int) -> Any:
    if isinstance(data, Classes):
        names, shares = model.config.classes, arguments.pop("class_weight", None) or {}
        pieces = [
            in_class(data[k], i, model.config.num_tops) for k, i in data.places(names).items()
        ]
        data = model.select(Events.concatenate(pieces))
        weight = np.where(data.valid & np.isfinite(data.weight), data.weight, 0)
        data = replace(data, weight=balanced(weight, data.labels[CLASS], names, shares))
    if not isinstance(data, Events):
        return data
    model.check_inputs(data)
    model.check_truth(data)
    if (weight := arguments.pop("sample_weight", None)) is not None:
        if np.shape(weight) != (len(data),):
            raise ValueError(
                f"sample_weight needs one number for each of {len(data)} events. "
                f"Received: shape {np.shape(weight)}"
            )
        data = replace(data, weight=data.weight * np.asarray(weight))
    size = arguments.pop("batch_size", None) or BATCH_SIZE
    return model.select(data).to_dataset(
        size, shuffle=bool(arguments.pop("shuffle", shuffle)), seed=seed
    )
