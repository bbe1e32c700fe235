"""Covariant attention."""

from typing import Any

import tensorflow as tf

from cpt_tf.layers.basic import Layer, Linear, Norm, Shape, activation, built, dot, serializable
from cpt_tf.layers.geometry import relative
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
    collect,
    masked_softmax,
    restore,
    spread,
    to_padded,
    unpack,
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
        literal: evaluate the formula above pair by pair. Slow; the oracle for tests.

    Call arguments:
        features, directions, mask: the particles that ask.
        context, context_directions, context_mask: those that answer; by default the same.
        pairs: `[events, i, j, pair_width]`, with `shared_pairs`.
        return_weights: also return α, as `[events, i, heads, j]`.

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
        self.heads, self.pair_width, self.shared_pairs = heads, pair_width, shared_pairs
        self.uniform, self.literal = uniform, literal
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
            self.pair_first = built(Linear(self.pair_width, name="pair_first"), 3)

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
        own, mask = unpack(features, mask)
        own = other = self.norm(own)
        if context is None:
            context_directions, context_mask = directions, context_mask if mask is None else mask
        else:
            other, context_mask = unpack(context, context_mask)
            other = self.norm(other)
        if self.pair_width and not self.shared_pairs:
            if directions is None or context_directions is None:
                raise ValueError("Covariant attention needs directions. Received: None")
            seen = relative(
                to_padded(directions, mask), to_padded(context_directions, context_mask)
            )
            pairs = activation(self.pair_first(seen))

        scale = 0.0 if self.uniform else (own.shape[-1] // self.heads) ** -0.5
        query = spread(self.query(own), mask)
        pairs = self.cast(pairs) if self.pair_width else None
        if self.literal:
            message, weights = self._per_pair(query * scale, other, context_mask, pairs)
        else:
            few_queries = context is not None
            message, weights = self._factorised(
                query, other, context_mask, pairs, scale, few_queries
            )
        message = restore(collect(message, mask, like=own), like=features)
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
        few_queries: bool,
    ) -> tuple[Tensor, Tensor]:
        heads = self.heads
        to_key, to_value = self.cast(self.key.kernel) * scale, self.cast(self.value.kernel)
        if few_queries:  # then W_K and W_V are cheaper on the queries' side too
            context = spread(context, mask)
            logits = shared_product(into_heads(query, to_key, heads), context, transpose=True)
        else:
            key = split_last(spread(dot(self.cast(context), to_key), mask), heads)
            logits = head_products(split_last(query, heads), key, transpose=True)
        if pairs is not None:
            last = self.cast(self.pair_last.kernel)
            logits += small_products(into_heads(query, last @ to_key, heads), pairs, transpose=True)

        weights = masked_softmax(logits, mask)
        alpha = self.cast(weights)
        if few_queries:
            message = out_of_heads(shared_product(alpha, context), to_value)
        else:
            value = split_last(spread(self.value(context), mask), heads)
            message = merge_last(head_products(alpha, value))
        if pairs is not None:
            bias = tf.reshape(self.cast(self.pair_last.bias)[None] @ to_value, [-1])
            message += out_of_heads(small_products(alpha, pairs), last @ to_value, bias)
        return message, weights

    def _per_pair(
        self, query: Tensor, context: Tensor, mask: Tensor | None, pairs: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        query, seen = split_last(query, self.heads), spread(context, mask)[:, None]
        seen += tf.zeros_like(query[:, :, :1, :1]) if pairs is None else self.pair_last(pairs)
        key, value = (
            tf.stack(tf.split(projection(seen), self.heads, axis=-1), axis=2)
            for projection in (self.key, self.value)
        )
        weights = masked_softmax(tf.reduce_sum(query[:, :, :, None] * key, -1), mask)
        return merge_last(tf.reduce_sum(self.cast(weights)[..., None] * value, 3)), weights
