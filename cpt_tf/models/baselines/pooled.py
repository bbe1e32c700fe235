"""The paper's alternative architectures: encode the objects, sum them, and read off the tops."""

from collections.abc import Mapping
from typing import Any, ClassVar

import tensorflow as tf

from cpt_tf.layers.basic import MLP, Linear, Norm, activation, serializable
from cpt_tf.layers.features import absolute_features
from cpt_tf.layers.geometry import length, unit
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.models.base import TopModel
from cpt_tf.tasks.momenta.readout import PT_SCALE, mass_near


@serializable
class DeepSets(TopModel):
    """Encodes each object on its own, in `encoder_blocks` residual layers."""

    architecture: ClassVar[str] = "deepsets"

    def __init__(self, num_tops: int = 2, preset: str | None = None, **kwargs: Any) -> None:
        super().__init__(num_tops, preset or self.architecture, **kwargs)
        width = self.config.width
        self.embed = Linear(width, name="embed")
        self.blocks = [Linear(width, name=f"block_{i}") for i in range(self.config.encoder_blocks)]
        self.norm = Norm(name="norm")
        self.head = MLP(2 * width, 4 * num_tops, name="head")

    def call(self, inputs: Mapping[str, Tensor]) -> dict[str, Tensor]:
        objects = Objects.from_inputs(inputs)
        x = self.embed(absolute_features(objects))
        real = tf.cast(objects.mask, x.dtype)[..., None]
        for block in self.blocks:
            x += activation(block(self.seen(self.norm(x), real)))
        tops = tf.cast(self.head(self.norm(tf.reduce_sum(x * real, 1))), tf.float32)
        px, py, y, mass = tf.unstack(tf.reshape(tops, [-1, 1, self.config.num_tops, 4]), 4, -1)
        parts = [PT_SCALE * length(px, py), y, *unit(px, py), mass_near(self.config.mass, mass)]
        return {"momenta": tf.stack(parts, -1)}

    def seen(self, x: Tensor, real: Tensor) -> Tensor:
        """What a layer sees of the event, for each object."""
        return x


@serializable
class GCN(DeepSets):
    """Graph convolutions on the complete graph.

    There, every object has the same neighbours, so each keeps a weight matrix for itself too.
    """

    architecture = "gcn"

    def seen(self, x: Tensor, real: Tensor) -> Tensor:
        count = tf.maximum(tf.reduce_sum(real, 1, keepdims=True), 1)
        return tf.concat([x, tf.reduce_sum(x * real, 1, keepdims=True) / count * real], -1)
