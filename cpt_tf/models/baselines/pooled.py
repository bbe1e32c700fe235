"""The paper's alternative architectures: encode the objects, sum them, and read off the tops."""

from collections.abc import Mapping
from typing import Any, ClassVar

import tensorflow as tf

from cpt_tf.layers.basic import MLP, Linear, Norm, activation, as_float, serializable
from cpt_tf.layers.features import absolute_features
from cpt_tf.layers.geometry import length, unit
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.models.base import TopModel
from cpt_tf.tasks.momenta.readout import PT_SCALE, mass_near

PER_TOP = 4  # px, py, y and the mass


@serializable
class DeepSets(TopModel):
    """A baseline that encodes each object on its own, and reads the tops from the sum.

    It has `encoder_blocks` residual layers, `x ← x + LeakyReLU(Linear(LayerNorm(x)))`. It sees the
    objects' absolute directions, so it is not covariant.
    """

    architecture: ClassVar[str] = "deepsets"

    def __init__(self, num_tops: int = 2, preset: str | None = None, **kwargs: Any) -> None:
        super().__init__(num_tops, preset or self.architecture, **kwargs)
        width = self.config.width
        self.embed = Linear(width, name="embed")
        self.blocks = [
            Linear(width, name=f"block_{index}") for index in range(self.config.encoder_blocks)
        ]
        self.norm = Norm(name="norm")
        self.head = MLP(2 * width, PER_TOP * num_tops, name="head")

    def call(self, inputs: Mapping[str, Tensor]) -> dict[str, Tensor]:
        objects = Objects.from_inputs(inputs)
        features = self.embed(absolute_features(objects))
        is_real = tf.cast(objects.mask, features.dtype)[..., None]
        for block in self.blocks:
            features += activation(block(self.seen(self.norm(features), is_real)))
        event = self.norm(tf.reduce_sum(features * is_real, 1))
        tops = tf.reshape(as_float(self.head(event)), [-1, 1, self.config.num_tops, PER_TOP])
        px, py, y, mass = tf.unstack(tops, PER_TOP, -1)
        parts = [PT_SCALE * length(px, py), y, *unit(px, py), mass_near(self.config.mass, mass)]
        return {"momenta": tf.stack(parts, -1)}

    def seen(self, x: Tensor, real: Tensor) -> Tensor:
        """What a layer sees of the event, for each object.

        Args:
            x: the objects' features, `[events, objects, width]`.
            real: `[events, objects, 1]`: 1 for an object, and 0 for padding.
        """
        return x


@serializable
class GCN(DeepSets):
    """A baseline like `DeepSets`, with graph convolutions on the complete graph.

    There, every object has the same neighbours. So a layer sees their mean, and beside it the
    object's own features.
    """

    architecture = "gcn"

    def seen(self, x: Tensor, real: Tensor) -> Tensor:
        count = tf.maximum(tf.reduce_sum(real, 1, keepdims=True), 1)
        mean = tf.reduce_sum(x * real, 1, keepdims=True) / count
        return tf.concat([x, mean * real], -1)
