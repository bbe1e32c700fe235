"""The encoder: covariant self-attention among an event's objects."""

from typing import Any

import tensorflow as tf

from cpt_tf.layers.basic import Layer, Shape, serializable
from cpt_tf.layers.blocks import AttentionBlock
from cpt_tf.layers.packing import PADDED_RANK, Tensor, to_padded


@serializable
class Encoder(Layer):
    """Updates the objects' features in `depth` attention blocks, and leaves their directions alone.

    The other arguments are those of `AttentionBlock`.

    Call arguments:
        features: `[events, objects, width]`.
        directions, mask: `[events, objects, 3]` and `[events, objects]`.
        pairs: `[events, objects, objects, pair_width]`, with `shared_pairs`.

    Returns:
        The new features, in the shape of the old ones.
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
                heads,
                pair_width,
                shared_pairs=shared_pairs,
                uniform=uniform,
                expansion=expansion,
                name=f"block_{index}",
            )
            for index in range(depth)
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
        if not isinstance(features, tf.RaggedTensor) and features.shape.rank == PADDED_RANK:
            # Cleaned once, the padding stays finite, and need only be hidden from attention.
            masks = {"context_mask": mask}
            features = to_padded(features, mask)
            if directions is not None:
                directions = to_padded(directions, mask)
        for block in self.blocks:
            features = block(features, directions, pairs=pairs, **masks).features
        return features

    def compute_output_shape(self, features_shape: Shape) -> Shape:
        return features_shape
