"""The encoder: covariant self-attention among an event's objects."""

from typing import Any

import tensorflow as tf

from cpt_tf.layers.basic import Layer, Shape, serializable
from cpt_tf.layers.blocks import AttentionBlock
from cpt_tf.layers.packing import Tensor, to_padded


@serializable
class Encoder(Layer):
    """`depth` attention blocks that update the features and leave the directions alone.

    Other arguments are those of `AttentionBlock`.
    """

    def __init__(
        self,
        depth: int = 4,
        heads: int = 4,
        pair_width: int = 16,
        shared_pairs: bool = False,
        uniform: bool = False,
        expansion: int = 1,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.blocks = [
            AttentionBlock(
                heads, pair_width, shared_pairs, uniform, expansion=expansion, name=f"block_{i}"
            )
            for i in range(depth)
        ]

    def build(self, features_shape: Shape) -> None:
        for block in self.blocks:
            block.build(features_shape)

    def call(
        self,
        features: Tensor,
        directions: Tensor | None = None,
        mask: Tensor | None = None,
        pairs: Tensor | None = None,
    ) -> Tensor:
        masks = {"mask": mask}
        if not isinstance(features, tf.RaggedTensor) and features.shape.rank == 3:
            # Cleaned once, the padding stays finite, and need only be hidden from attention.
            features, masks = to_padded(features, mask), {"context_mask": mask}
            directions = None if directions is None else to_padded(directions, mask)
        for block in self.blocks:
            features = block(features, directions, pairs=pairs, **masks).features
        return features

    def compute_output_shape(self, features_shape: Shape) -> Shape:
        return features_shape
