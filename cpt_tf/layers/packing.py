"""Between the three forms of a set of particles.

ragged  `[events, None, width]`
padded  `[events, particles, width]`, with a mask `[events, particles]`
packed  `[real particles, width]`, with that mask: dense layers then spend nothing on padding
"""

from typing import TypeAlias

import tensorflow as tf

Tensor: TypeAlias = tf.Tensor
# Finite, so that a set of nothing but padding gives uniform weights instead of NaN.
MASKED_LOGIT = -1e9


def lengths_of(x: Tensor) -> list[Tensor]:
    """Of each axis: a number where the graph knows it, and otherwise a tensor."""
    unknown = tf.unstack(tf.shape(x), x.shape.rank)
    return [
        other if known is None else known for known, other in zip(x.shape, unknown, strict=True)
    ]


def unpack(features: Tensor, mask: Tensor | None) -> tuple[Tensor, Tensor | None]:
    """Ragged features become packed ones and a mask; padded ones lose what their padding held."""
    if isinstance(features, tf.RaggedTensor):
        return features.flat_values, tf.sequence_mask(features.row_lengths())
    return (features if features.shape.rank == 2 else to_padded(features, mask)), mask


def restore(values: Tensor, like: Tensor) -> Tensor:
    """Undo `unpack`."""
    return like.with_flat_values(values) if isinstance(like, tf.RaggedTensor) else values


def to_padded(values: Tensor, mask: Tensor | None) -> Tensor:
    """A user's ragged or padded tensor as a padded one with zeros, not NaN, in the padding."""
    if isinstance(values, tf.RaggedTensor):
        return values.to_tensor()
    return values if mask is None else tf.where(mask[..., None], values, tf.zeros((), values.dtype))


def spread(values: Tensor, mask: Tensor | None) -> Tensor:
    """Packed to padded."""
    if values.shape.rank == 3:
        return values
    shape = tf.concat([tf.shape(mask, tf.int64), [values.shape[-1]]], 0)
    padded = tf.scatter_nd(tf.where(mask), values, shape)
    padded.set_shape([None, None, values.shape[-1]])
    return padded


def collect(padded: Tensor, mask: Tensor | None, like: Tensor) -> Tensor:
    """Padded to the form, padded or packed, of `like`."""
    return padded if like.shape.rank == 3 else tf.gather_nd(padded, tf.where(mask))


def masked_softmax(logits: Tensor, mask: Tensor | None) -> Tensor:
    """Softmax in float32 over the last axis, with `mask` as `[events, last axis]`."""
    logits = tf.cast(logits, tf.float32)
    if mask is not None:
        penalty = tf.where(mask, 0.0, MASKED_LOGIT)
        logits += penalty[(slice(None), *[None] * (logits.shape.rank - 2))]
    return tf.nn.softmax(logits)
