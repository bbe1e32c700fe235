"""A decoder whose tops start from the joint assignment, and are free to depart from it."""

from functools import partial
from typing import Any

import tensorflow as tf

from cpt_tf.events.topology import MAX_TOPS
from cpt_tf.layers.basic import Composite, Layer, Linear, Shape, activation, joined, serializable
from cpt_tf.layers.blocks import AttentionBlock
from cpt_tf.layers.geometry import EPSILON, mean_direction, relative
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.guide import Guide


@serializable
class GuidedStart(Layer):
    """Gives the tops their first features and directions, from the candidates that were chosen.

    The features are linear in the candidate's, in its probability and in the pooled event,
    `[events, width]`. Each top adds a learned offset of its own, which tells apart those that have
    no candidate. The direction is the pT-weighted mean of those of the candidate's objects.

    Returns:
        `[events, tops, width]` and `[events, tops, 3]`.
    """

    def __init__(self, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.linear = Linear(width, name="linear")

    def build(self, pooled_shape: Shape) -> None:
        shape = (MAX_TOPS, self.linear.units)
        self.offsets = self.add_weight(shape, "lecun_normal", name="offsets")

    def call(self, pooled: Tensor, guide: Guide, objects: Objects) -> tuple[Tensor, Tensor]:
        probability = guide.probability[..., None]
        event = pooled[:, None] + tf.zeros_like(probability, pooled.dtype)
        log_probability = tf.math.log(probability + 0.01) / 2
        features = self.linear(joined(guide.features, event, 2 * probability, log_probability))
        features += self.cast(self.offsets[: guide.features.shape[1]])

        # Without a candidate, a top starts near the hardest objects.
        pt = objects.pt[:, None]
        weights = (guide.members + 1e-5 * pt) * pt
        weights /= tf.reduce_sum(weights, -1, keepdims=True) + EPSILON
        return features, mean_direction(weights, objects.directions)


@serializable
class GuidedBlock(Composite):
    """The tops attend to the objects, which they see with the hints, and then to each other.

    The arguments are those of `AttentionBlock`. The directions stay, for the read-out to move.

    Call arguments:
        features, directions: of the tops, `[events, tops, width]` and `[events, tops, 3]`.
        context: the objects' features, `[events, objects, width]`.
        hints: `[events, tops, objects, hints]`.

    Returns:
        The tops' new features.
    """

    def __init__(
        self, heads: int, pair_width: int, uniform: bool, expansion: int, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.pair = Linear(pair_width, name="pair")
        block = partial(AttentionBlock, heads, pair_width, uniform=uniform, expansion=expansion)
        self.to_objects = block(shared_pairs=True, name="to_objects")
        self.among_tops = block(name="among_tops")

    def call(
        self, features: Tensor, directions: Tensor, context: Tensor, hints: Tensor, objects: Objects
    ) -> Tensor:
        omega = relative(directions, objects.directions)
        pairs = activation(self.pair(joined(omega, hints)))
        features = self.to_objects(
            features, context=context, context_mask=objects.mask, pairs=pairs
        ).features
        return self.among_tops(features, directions, features, directions).features
