"""Convert between the three forms of a set of particles.

ragged  `[events, None, width]`
padded  `[events, particles, width]`, with a mask `[events, particles]`
packed  `[real particles, width]`, with that mask: dense layers then spend nothing on padding
"""

from typing import TypeAlias

import tensorflow as tf

Tensor: TypeAlias = tf.Tensor
PACKED_RANK = 2
PADDED_RANK = 3
# Finite, so that a set of nothing but padding gives uniform weights instead of NaN.
MASKED_LOGIT = -1e9


def lengths_of(values: Tensor) -> list[Tensor]:
    """The length of each axis: a number where the graph knows it, and otherwise a tensor."""
    at_run_time = tf.unstack(tf.shape(values), values.shape.rank)
    return [
        dynamic if static is None else static
        for static, dynamic in zip(values.shape, at_run_time, strict=True)
    ]


def values_and_mask(features: Tensor, mask: Tensor | None) -> tuple[Tensor, Tensor | None]:
    """A plain tensor and its mask, from any of the three forms.

    Ragged features become packed ones. Padded ones get zeros in their padding.
    """
    if isinstance(features, tf.RaggedTensor):
        return features.flat_values, tf.sequence_mask(features.row_lengths())
    if features.shape.rank == PACKED_RANK:
        return features, mask
    return to_padded(features, mask), mask


def ragged_again(values: Tensor, like: Tensor) -> Tensor:
    """Undo `values_and_mask`: the values become ragged if `like` is."""
    return like.with_flat_values(values) if isinstance(like, tf.RaggedTensor) else values


def to_padded(values: Tensor, mask: Tensor | None) -> Tensor:
    """A user's ragged or padded tensor as a padded one with zeros, not NaN, in the padding."""
    if isinstance(values, tf.RaggedTensor):
        return values.to_tensor()
    if mask is None:
        return values
    return tf.where(mask[..., None], values, tf.zeros((), values.dtype))


def packed_to_padded(values: Tensor, mask: Tensor | None) -> Tensor:
    """Values that are padded already stay as they are."""
    if values.shape.rank == PADDED_RANK:
        return values
    width = values.shape[-1]
    shape = tf.concat([tf.shape(mask, tf.int64), [width]], 0)
    padded = tf.scatter_nd(tf.where(mask), values, shape)
    padded.set_shape([None, None, width])
    return padded


def packed_again(padded: Tensor, mask: Tensor | None, like: Tensor) -> Tensor:
    """Undo `packed_to_padded`: the values become packed if `like` is."""
    if like.shape.rank == PADDED_RANK:
        return padded
    return tf.gather_nd(padded, tf.where(mask))


def masked_softmax(logits: Tensor, mask: Tensor | None) -> Tensor:
    """Softmax in float32 over the last axis, with `mask` as `[events, last axis]`."""
    logits = tf.cast(logits, tf.float32)
    if mask is not None:
        penalty = tf.where(mask, 0.0, MASKED_LOGIT)
        middle_axes = [None] * (logits.shape.rank - 2)
        logits += penalty[(slice(None), *middle_axes)]
    return tf.nn.softmax(logits)
