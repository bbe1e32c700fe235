"""Batches in a few fixed shapes, since XLA compiles a step anew for each shape."""

import numpy as np

from cpt_tf.batches.store import Batch
from cpt_tf.events.columns import input_names, object_fields

LEAST_WIDTH = 8


def padded_for_xla(batch: Batch, size: int) -> Batch:
    """Pad a batch to `size` events, and to 8, 16, 32 … objects.

    The spare events repeat the real ones, at weight 0. The real ones' weights grow, so that the
    mean of the weighted loss stays the same.
    """
    events, objects = batch["kind"].shape
    width = LEAST_WIDTH
    while width < objects:
        width *= 2
    rows = np.arange(size) % events
    padded = {name: values[rows] for name, values in batch.items()}
    padded["weight"] = np.pad(batch["weight"] * size / events, (0, size - events))
    spare_objects = [(0, 0), (0, width - objects)]
    for name, column in object_fields(input_names(batch)).items():
        padded[name] = np.pad(padded[name], spare_objects, constant_values=column.absent)
    return padded
