"""Attention with its gate, feed-forward network and direction update."""

from typing import Any, NamedTuple

import tensorflow as tf

from cpt_tf.layers.attention import CovariantAttention
from cpt_tf.layers.basic import MLP, Gate, Layer, Norm, Shape, built, serializable
from cpt_tf.layers.geometry import DIRECTION_WIDTH, length, moved
from cpt_tf.layers.packing import Tensor, ragged_again, values_and_mask


@serializable
class DirectionUpdate(Layer):
    """Boosts and turns each particle's direction by a learned step. It starts as the identity.

    From the features x and the message m, the step is `(δy, v) = Gate(x, MLP(m))`. The rapidity
    grows by δy, and φ by the angle of the vector `u = v + (1, 0)`.

    Call arguments:
        features, message: `[events, particles, width]`.
        directions: `[events, particles, 3]`.

    Returns:
        The new directions, and the stretch `|‖u‖ - 1|`, `[events, particles]`, for the unit-norm
        loss.
    """

    def build(self, features_shape: Shape) -> None:
        width = features_shape[-1] or 0
        self.step = built(MLP(width, DIRECTION_WIDTH, starts_at_zero=True, name="step"), width)
        self.gate = Gate(name="gate")
        self.gate.build(features_shape, (None, DIRECTION_WIDTH))

    def call(self, features: Tensor, message: Tensor, directions: Tensor) -> tuple[Tensor, Tensor]:
        features, _ = values_and_mask(features, None)
        message, _ = values_and_mask(message, None)
        old, _ = values_and_mask(directions, None)
        step = tf.cast(self.gate(features, self.step(message)), tf.float32)
        boost, along, across = tf.unstack(step, DIRECTION_WIDTH, axis=-1)
        new = moved(old, boost, along + 1, across)
        stretch = tf.abs(length(along + 1, across) - 1)
        return ragged_again(new, like=directions), ragged_again(stretch, like=directions)


class Updated(NamedTuple):
    """What an `AttentionBlock` returns."""

    features: Tensor
    directions: Tensor | None
    weights: Tensor  # of the attention, [events, i, heads, j]
    stretch: Tensor | None  # from `DirectionUpdate`, if the block has one


@serializable
class AttentionBlock(Layer):
    """Updates each particle's features by attention, and then by a feed-forward network.

    That is `x ← x + Gate(x, attention)`, and then `x ← x + MLP(LayerNorm(x))`.
    The paper's three variants are:

        A^x_x     pair_width=0              ordinary attention
        A^x_xω    the default               reads directions
        A^xω_xω   update_directions=True    reads and moves them

    The MLP's hidden layer is `expansion` times as wide as the features. The other arguments, and
    the call's, are those of `CovariantAttention`.

    Returns:
        A named tuple of the new `features` and `directions`, the attention's `weights`, and the
        `stretch` of `DirectionUpdate`.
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
            heads, pair_width, shared_pairs=shared_pairs, uniform=uniform, name="attention"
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
        x, mask = values_and_mask(features, mask)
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
        message = self.gate(x, message)
        stretch = None
        if self.update is not None:
            directions, stretch = self.update(x, message, directions)
        x = self.cast(x) + message
        x += self.feed_forward(self.norm(x))
        return Updated(ragged_again(x, like=features), directions, weights, stretch)
