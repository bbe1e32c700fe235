"""A model's selection inside a graph, so that it holds whatever the batches went through."""

from collections.abc import Mapping
from typing import Any

import keras
import tensorflow as tf

from cpt_tf.events.columns import OBJECT_FIELDS, OBJECT_LABELS
from cpt_tf.events.kinds import PADDING, Kind
from cpt_tf.events.selection import Selection
from cpt_tf.layers.objects import INPUTS, check_form
from cpt_tf.layers.packing import Tensor


def selected(inputs: Mapping[str, Tensor], selection: Selection) -> dict[str, Tensor]:
    """Inputs in which the objects that fail have become padding. The rest stay in place."""
    check_form(inputs)
    values = [tf.cast(inputs[name], INPUTS[name]) for name in ("kind", "pt", "y", "phi", "mass")]
    return {**inputs, "kind": tf.ragged.map_flat_values(_kinds_left, *values, selection)}


def selected_batch(data: Any, selection: Selection | None) -> Any:
    """The same for inputs, truth and weights: those objects also lose their labels."""
    inputs, truth, weight = keras.utils.unpack_x_y_sample_weight(data)
    if selection is None or not isinstance(truth, Mapping):
        return data
    kind = (inputs := selected(inputs, selection))["kind"]
    kind = kind.to_tensor(PADDING) if isinstance(kind, tf.RaggedTensor) else kind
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
    """As `Selection.apply`: a broken object stays, and makes its event invalid."""
    # Not by clipping: LiteRT's converter would make that a Relu6, which it lacks for integers.
    place = tf.where((kind >= 0) & (kind < len(Kind)), kind, 0)
    least, reach = tf.gather(selection.thresholds, place), tf.gather(selection.reaches, place)
    physical = (pt >= 0) & (pt + tf.abs(y) + tf.abs(phi) + tf.abs(mass) < 1e30)
    outside = (physical & ((pt < least) | (tf.abs(y) > reach))) | (least > 1e30)
    is_cut = tf.equal(kind, place) & tf.not_equal(kind, int(Kind.MET))
    return tf.where(outside & is_cut, PADDING, kind)
