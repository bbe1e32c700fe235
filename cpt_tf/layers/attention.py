"""Covariant attention."""

from typing import Any

import tensorflow as tf

from cpt_tf.layers.basic import Layer, Linear, Norm, Shape, activation, built, dot, serializable
from cpt_tf.layers.geometry import DIRECTION_WIDTH, relative
from cpt_tf.layers.heads import (
    head_products,
    into_heads,
    merge_last,
    out_of_heads,
    shared_product,
    small_products,
    split_last,
)
from cpt_tf.layers.packing import (
    Tensor,
    masked_softmax,
    packed_again,
    packed_to_padded,
    ragged_again,
    to_padded,
    values_and_mask,
)


@serializable
class CovariantAttention(Layer):
    """The message `m_i = Σ_j α_ij v_ij` that each particle receives from a context.

        q_i  = W_Q x̂_i
        k_ij = W_K (x̂_j + MLP(ω_ij))      v_ij = W_V (x̂_j + MLP(ω_ij))
        α_ij = softmax_j(q_i · k_ij / √(width / heads))

    x̂ is layer-normalised, and ω_ij is the direction of j as seen from i. The MLP's last layer
    is linear, so it moves outside the sums and no key or value is ever formed for a pair.

    Args:
        heads: must divide the width of the features.
        pair_width: the MLP's hidden width. 0 gives ordinary attention, without directions.
        shared_pairs: take that hidden layer as the call's `pairs`, instead of computing it.
        uniform: weight the whole context equally.
        literal: evaluate the formula above pair by pair. It is slow, and meant for tests.

    Call arguments:
        features: of the particles i that ask, `[events, i, width]`.
        directions, mask: theirs, `[events, i, 3]` and `[events, i]`.
        context, context_directions, context_mask: the particles j that answer; by default the same.
        pairs: `[events, i, j, pair_width]`, with `shared_pairs`.
        return_weights: also return α, as `[events, i, heads, j]`.

    Returns:
        The message, in the shape of `features`.

    Example:
        >>> features = tf.ragged.constant([[[1.0, 0.0], [0.0, 2.0]], [[3.0, 1.0]]], ragged_rank=1)
        >>> y = phi = tf.ragged.constant([[0.1, -1.0], [2.0]])
        >>> message = CovariantAttention(heads=1)(features, directions_of(y, phi))
    """

    def __init__(
        self,
        heads: int = 4,
        pair_width: int = 16,
        shared_pairs: bool = False,
        uniform: bool = False,
        literal: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.heads = heads
        self.pair_width = pair_width
        self.shared_pairs = shared_pairs
        self.uniform = uniform
        self.literal = literal
        self.norm = Norm(name="norm")

    def build(self, features_shape: Shape) -> None:
        width = features_shape[-1]
        if width is None or width % self.heads:
            raise ValueError(f"heads must divide the width. Received: {self.heads}, {width}")
        self.query = built(Linear(width, name="query"), width)
        self.key = built(Linear(width, use_bias=False, name="key"), width)
        self.value = built(Linear(width, use_bias=False, name="value"), width)
        if self.pair_width:
            self.pair_last = built(Linear(width, name="pair_last"), self.pair_width)
        if self.pair_width and not self.shared_pairs:
            self.pair_first = built(Linear(self.pair_width, name="pair_first"), DIRECTION_WIDTH)

    def call(
        self,
        features: Tensor,
        directions: Tensor | None = None,
        context: Tensor | None = None,
        context_directions: Tensor | None = None,
        mask: Tensor | None = None,
        context_mask: Tensor | None = None,
        pairs: Tensor | None = None,
        return_weights: bool = False,
    ) -> Tensor:
        asking, mask = values_and_mask(features, mask)
        asking = self.norm(asking)
        if context is None:
            answering = asking
            context_directions = directions
            if mask is not None:
                context_mask = mask
        else:
            answering, context_mask = values_and_mask(context, context_mask)
            answering = self.norm(answering)
        if self.pair_width and not self.shared_pairs:
            if directions is None or context_directions is None:
                raise ValueError("Covariant attention needs directions. Received: None")
            omega = relative(
                to_padded(directions, mask), to_padded(context_directions, context_mask)
            )
            pairs = activation(self.pair_first(omega))

        head_width = asking.shape[-1] // self.heads
        scale = 0.0 if self.uniform else head_width**-0.5
        query = packed_to_padded(self.query(asking), mask)
        pairs = self.cast(pairs) if self.pair_width else None
        if self.literal:
            message, weights = self._per_pair(query * scale, answering, context_mask, pairs)
        else:
            message, weights = self._factorised(
                query, answering, context_mask, pairs, scale, few_queries=context is not None
            )
        message = ragged_again(packed_again(message, mask, like=asking), like=features)
        return (message, weights) if return_weights else message

    def compute_output_shape(self, features_shape: Shape) -> Shape:
        return features_shape

    def _factorised(
        self,
        query: Tensor,
        context: Tensor,
        mask: Tensor | None,
        pairs: Tensor | None,
        scale: float,
        *,
        few_queries: bool,
    ) -> tuple[Tensor, Tensor]:
        """The message and α, with the terms of x̂_j and of ω_ij summed apart.

        With `few_queries`, W_K and W_V are cheaper to apply on the queries' side too.
        """
        heads = self.heads
        to_key = self.cast(self.key.kernel) * scale
        to_value = self.cast(self.value.kernel)
        if few_queries:
            context = packed_to_padded(context, mask)
            logits = shared_product(into_heads(query, to_key, heads), context, transpose=True)
        else:
            key = split_last(packed_to_padded(dot(self.cast(context), to_key), mask), heads)
            logits = head_products(split_last(query, heads), key, transpose=True)
        if pairs is not None:
            # The MLP's bias adds the same to each of a query's logits, so it is left out here.
            pair_kernel = self.cast(self.pair_last.kernel)
            pair_query = into_heads(query, pair_kernel @ to_key, heads)
            logits += small_products(pair_query, pairs, transpose=True)

        weights = masked_softmax(logits, mask)
        alpha = self.cast(weights)
        if few_queries:
            message = out_of_heads(shared_product(alpha, context), to_value)
        else:
            value = split_last(packed_to_padded(self.value(context), mask), heads)
            message = merge_last(head_products(alpha, value))
        if pairs is not None:
            bias = tf.reshape(self.cast(self.pair_last.bias)[None] @ to_value, [-1])
            message += out_of_heads(small_products(alpha, pairs), pair_kernel @ to_value, bias)
        return message, weights

    def _per_pair(
        self, query: Tensor, context: Tensor, mask: Tensor | None, pairs: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """The message and α, with a key and a value for each pair, as the formula has them."""
        query = split_last(query, self.heads)
        of_pair = packed_to_padded(context, mask)[:, None]
        of_pair += tf.zeros_like(query[:, :, :1, :1]) if pairs is None else self.pair_last(pairs)

        def by_head(values: Tensor) -> Tensor:
            return tf.stack(tf.split(values, self.heads, axis=-1), axis=2)

        key = by_head(self.key(of_pair))  # [events, i, heads, j, width / heads]
        value = by_head(self.value(of_pair))
        weights = masked_softmax(tf.reduce_sum(query[:, :, :, None] * key, -1), mask)
        message = tf.reduce_sum(self.cast(weights)[..., None] * value, 3)
        return merge_last(message), weights
