"""A model's selection inside a graph, so that it holds whatever the batches went through."""

from collections.abc import Mapping
from typing import Any

import keras
import tensorflow as tf

from cpt_tf.events.columns import OBJECT_FIELDS, OBJECT_LABELS
from cpt_tf.events.kinds import PADDING, Kind
from cpt_tf.events.selection import Selection
from cpt_tf.layers.objects import HUGE, INPUTS, check_form
from cpt_tf.layers.packing import Tensor

# As Keras's steps get it: the inputs, alone or in a tuple with the truth and the weights.
Batch = Mapping[str, Tensor] | tuple[Any, ...]


def selected(inputs: Mapping[str, Tensor], selection: Selection) -> dict[str, Tensor]:
    """Turn the objects that fail the cuts into padding. The others stay where they are."""
    check_form(inputs)
    values = [tf.cast(inputs[name], INPUTS[name]) for name in ("kind", "pt", "y", "phi", "mass")]
    return {**inputs, "kind": tf.ragged.map_flat_values(_kinds_left, *values, selection)}


def selected_batch(data: Batch, selection: Selection | None) -> Any:
    """The same for inputs, truth and weights: those objects also lose their labels."""
    inputs, truth, weight = keras.utils.unpack_x_y_sample_weight(data)
    if selection is None or not isinstance(truth, Mapping):
        return data
    inputs = selected(inputs, selection)
    kind = inputs["kind"]
    if isinstance(kind, tf.RaggedTensor):
        kind = kind.to_tensor(PADDING)
    truth = dict(truth)
    for name in truth.keys() & OBJECT_LABELS:
        labels = tf.cast(truth[name], tf.float32)
        spare = [[0, 0], [0, tf.shape(labels)[1] - tf.shape(kind)[1]]]  # a shard may be narrower
        is_gone = tf.equal(tf.pad(kind, spare), PADDING)
        truth[name] = tf.where(is_gone, float(OBJECT_FIELDS[name].absent), labels)
    return keras.utils.pack_x_y_sample_weight(inputs, truth, weight)


def _kinds_left(
    kind: Tensor, pt: Tensor, y: Tensor, phi: Tensor, mass: Tensor, selection: Selection
) -> Tensor:
    """Each object's kind, or `PADDING` if it fails.

    As in `Selection.apply`, a broken object stays, and makes its event invalid.
    """
    # Not by clipping: LiteRT's converter would make that a Relu6, which it lacks for integers.
    index = tf.where((kind >= 0) & (kind < len(Kind)), kind, 0)
    least_pt = tf.gather(selection.thresholds, index)
    most_y = tf.gather(selection.reaches, index)
    is_physical = (pt >= 0) & (pt + tf.abs(y) + tf.abs(phi) + tf.abs(mass) < HUGE)
    is_never_taken = least_pt > HUGE
    fails = (is_physical & ((pt < least_pt) | (tf.abs(y) > most_y))) | is_never_taken
    has_cuts = tf.equal(kind, index) & tf.not_equal(kind, int(Kind.MET))
    return tf.where(fails & has_cuts, PADDING, kind)
