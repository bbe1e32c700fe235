"""Attention with its gate, feed-forward network and direction update."""

from typing import Any, NamedTuple

import tensorflow as tf

from cpt_tf.layers.attention import CovariantAttention
from cpt_tf.layers.basic import MLP, Gate, Layer, Norm, Shape, built, serializable
from cpt_tf.layers.geometry import length, moved
from cpt_tf.layers.packing import Tensor, restore, unpack


@serializable
class DirectionUpdate(Layer):
    """Boost and turn each direction by `(δy, v) = Gate(x, MLP(m))`, starting as the identity.

    The turn is by the angle of `u = v + (1, 0)`. Returns the directions, and `|‖u‖ - 1|` for the
    unit-norm loss.
    """

    def build(self, features_shape: Shape) -> None:
        width = features_shape[-1] or 0
        self.step = built(MLP(width, 3, starts_at_zero=True, name="step"), width)
        self.gate = Gate(name="gate")
        self.gate.build(features_shape, (None, 3))

    def call(self, features: Tensor, message: Tensor, directions: Tensor) -> tuple[Tensor, Tensor]:
        own, incoming, old = (unpack(x, None)[0] for x in (features, message, directions))
        step = tf.cast(self.gate(own, self.step(incoming)), tf.float32)
        boost, along, across = tf.unstack(step, 3, axis=-1)
        new, stretch = moved(old, boost, along + 1, across), tf.abs(length(along + 1, across) - 1)
        return restore(new, like=directions), restore(stretch, like=directions)


class Updated(NamedTuple):
    """What an `AttentionBlock` returns."""

    features: Tensor
    directions: Tensor | None
    weights: Tensor
    stretch: Tensor | None


@serializable
class AttentionBlock(Layer):
    """`x ← x + Gate(x, attention)`, then `x ← x + MLP(LayerNorm(x))`.

    The paper's three variants:

        A^x_x     pair_width=0              ordinary attention
        A^x_xω    the default               reads directions
        A^xω_xω   update_directions=True    reads and moves them

    Other arguments, and the call's, are those of `CovariantAttention`. Returns `Updated`.
    """

    def __init__(
        self,
        heads: int = 4,
        pair_width: int = 16,
        shared_pairs: bool = False,
        uniform: bool = False,
        update_directions: bool = False,
        expansion: int = 1,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.expansion = expansion
        self.attention = CovariantAttention(
            heads, pair_width, shared_pairs, uniform, name="attention"
        )
        self.gate = Gate(name="gate")
        self.norm = Norm(name="norm")
        self.update = DirectionUpdate(name="update") if update_directions else None

    def build(self, features_shape: Shape) -> None:
        width = features_shape[-1] or 0
        self.attention.build(features_shape)
        self.gate.build(features_shape, features_shape)
        self.feed_forward = built(MLP(self.expansion * width, width, name="feed_forward"), width)
        if self.update is not None:
            self.update.build(features_shape)

    def call(
        self,
        features: Tensor,
        directions: Tensor | None = None,
        context: Tensor | None = None,
        context_directions: Tensor | None = None,
        mask: Tensor | None = None,
        context_mask: Tensor | None = None,
        pairs: Tensor | None = None,
    ) -> Updated:
        x, mask = unpack(features, mask)
        message, weights = self.attention(
            x,
            directions,
            context,
            context_directions,
            mask=mask,
            context_mask=context_mask,
            pairs=pairs,
            return_weights=True,
        )
        message, stretch = self.gate(x, message), None
        if self.update is not None:
            directions, stretch = self.update(x, message, directions)
        x = self.cast(x) + message
        x += self.feed_forward(self.norm(x))
        return Updated(restore(x, like=features), directions, weights, stretch)
