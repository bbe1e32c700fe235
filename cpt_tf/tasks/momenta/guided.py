"""A decoder whose tops start from the joint assignment, and are free to depart from it."""

from typing import Any

import tensorflow as tf

from cpt_tf.events.topology import MAX_TOPS
from cpt_tf.layers.basic import Composite, Layer, Linear, Shape, activation, joined, serializable
from cpt_tf.layers.blocks import AttentionBlock
from cpt_tf.layers.geometry import mean_direction, relative
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.guide import Guide


@serializable
class GuidedStart(Layer):
    """First features and directions for the tops. Each place has a learned offset of its own,
    which tells apart the tops that have no candidate."""

    def __init__(self, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.linear = Linear(width, name="linear")

    def build(self, pooled_shape: Shape) -> None:
        shape = (MAX_TOPS, self.linear.units)
        self.offsets = self.add_weight(shape, "lecun_normal", name="offsets")

    def call(self, pooled: Tensor, guide: Guide, objects: Objects) -> tuple[Tensor, Tensor]:
        probability, tops = guide.probability[..., None], guide.features.shape[1]
        event = pooled[:, None] + tf.zeros_like(probability, pooled.dtype)
        doubt = tf.math.log(probability + 0.01) / 2
        features = self.linear(joined(guide.features, event, 2 * probability, doubt))
        # Without a candidate, a top starts near the hardest objects.
        weights = (guide.b + guide.w + 1e-5 * objects.pt[:, None]) * objects.pt[:, None]
        weights /= tf.reduce_sum(weights, -1, keepdims=True) + 1e-12
        return features + self.cast(self.offsets[:tops]), mean_direction(
            weights, objects.directions
        )


@serializable
class GuidedBlock(Composite):
    """The tops attend to the objects, which they see with the hints, and then to each other."""

    def __init__(
        self, heads: int, pair_width: int, uniform: bool, expansion: int, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.pair = Linear(pair_width, name="pair")
        self.to_objects, self.among_tops = (
            AttentionBlock(heads, pair_width, shared, uniform, expansion=expansion, name=name)
            for name, shared in (("to_objects", True), ("among_tops", False))
        )

    def call(
        self, features: Tensor, directions: Tensor, context: Tensor, hints: Tensor, objects: Objects
    ) -> Tensor:
        pairs = activation(self.pair(joined(relative(directions, objects.directions), hints)))
        features = self.to_objects(
            features, context=context, context_mask=objects.mask, pairs=pairs
        ).features
        return self.among_tops(features, directions, features, directions).features
