"""Batches in a few fixed shapes, since XLA compiles a step anew for each shape."""

import numpy as np

from cpt_tf.batches.store import Batch
from cpt_tf.events.columns import input_names, object_fields

LEAST_WIDTH = 8


def padded_for_xla(batch: Batch, size: int) -> Batch:
    """With `size` events, and 8, 16, 32 … objects. The mean of the weighted loss stays the same.

    The spare events repeat the real ones, at weight 0.
    """
    events, objects = batch["kind"].shape
    width = LEAST_WIDTH
    while width < objects:
        width *= 2
    padded = {name: values[np.arange(size) % events] for name, values in batch.items()}
    padded["weight"] = np.pad(batch["weight"] * size / events, (0, size - events))
    for name, column in object_fields(input_names(batch)).items():
        spare = [(0, 0), (0, width - objects)]
        padded[name] = np.pad(padded[name], spare, constant_values=column.absent)
    return padded
