"""The decoder, whose particles are the tops: `[events, tops, width]`, never padded."""

from functools import partial
from typing import Any

import tensorflow as tf

from cpt_tf.layers.basic import Layer, Shape, serializable
from cpt_tf.layers.blocks import AttentionBlock
from cpt_tf.layers.geometry import mean_direction
from cpt_tf.layers.packing import Tensor, to_padded
from cpt_tf.layers.set2set import Set2Set


@serializable
class DecoderStart(Layer):
    """Gives the tops their first features and directions, from the encoded objects.

    Set2Set gives the features, which attend to the objects once. A top's direction is the mean of
    the objects' directions, weighted by that attention and averaged over its heads.

    Call arguments:
        features, directions, mask: of the objects.

    Returns:
        The tops' features, `[events, tops, width]`, their directions, `[events, tops, 3]`, and the
        pooled event, `[events, width]`.
    """

    def __init__(
        self,
        num_tops: int = 2,
        heads: int = 4,
        uniform: bool = False,
        expansion: int = 1,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.set2set = Set2Set(num_tops, name="set2set")
        self.block = AttentionBlock(
            heads, pair_width=0, uniform=uniform, expansion=expansion, name="block"
        )

    def build(self, features_shape: Shape) -> None:
        self.set2set.build(features_shape)
        self.block.build(features_shape)

    def call(
        self, features: Tensor, directions: Tensor, mask: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        tops, pooled = self.set2set(features, mask=mask)
        updated = self.block(tops, context=features, context_mask=mask)
        weights = tf.reduce_mean(updated.weights, axis=2)  # over the heads
        return updated.features, mean_direction(weights, to_padded(directions, mask)), pooled


@serializable
class DecoderBlock(Layer):
    """The tops attend to each other and then to the objects, moving their directions each time.

    The arguments are those of `AttentionBlock`.

    Call arguments:
        features, directions: of the tops, `[events, tops, width]` and `[events, tops, 3]`.
        context, context_directions, context_mask: of the objects.

    Returns:
        The tops' new features and directions, and the mean stretch of `DirectionUpdate`,
        `[events]`.
    """

    def __init__(
        self,
        heads: int = 4,
        pair_width: int = 16,
        uniform: bool = False,
        expansion: int = 1,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        block = partial(
            AttentionBlock,
            heads,
            pair_width,
            uniform=uniform,
            update_directions=True,
            expansion=expansion,
        )
        self.among_tops = block(name="among_tops")
        self.to_objects = block(name="to_objects")

    def build(self, features_shape: Shape) -> None:
        self.among_tops.build(features_shape)
        self.to_objects.build(features_shape)

    def call(
        self,
        features: Tensor,
        directions: Tensor,
        context: Tensor,
        context_directions: Tensor,
        context_mask: Tensor | None = None,
    ) -> tuple[Tensor, Tensor, Tensor]:
        first = self.among_tops(features, directions, features, directions)
        second = self.to_objects(
            first.features, first.directions, context, context_directions, context_mask=context_mask
        )
        stretch = tf.reduce_mean(first.stretch + second.stretch, 1) / 2
        return second.features, second.directions, stretch
