"""The Covariant Particle Transformer."""

from collections.abc import Mapping
from typing import Any, ClassVar

import tensorflow as tf

from cpt_tf.layers import features
from cpt_tf.layers.basic import MLP, Norm, activation, serializable
from cpt_tf.layers.decoder import DecoderBlock, DecoderStart
from cpt_tf.layers.encoder import Encoder
from cpt_tf.layers.geometry import relative
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor, spread
from cpt_tf.layers.readout import LinearReadout, Reading, SumReadout
from cpt_tf.models.base import TopModel


@serializable
class CovariantParticleTransformer(TopModel):
    """Predicts the four-momenta of an event's tops from its objects (arXiv:2203.05687).

    Args:
        num_tops: how many tops to predict.
        preset: `compact` or `paper`.
        **kwargs: any other field of `ModelConfig`, such as `width=96`.

    Example:
        >>> model = CovariantParticleTransformer(num_tops=2)
        >>> model.compile(optimizer=LAMB(1e-3), loss=MatchedLoss())
        >>> model.fit(train.to_dataset(256), epochs=10)
        >>> model.reconstruct(test).pt
    """

    architecture: ClassVar[str] = "transformer"

    def __init__(self, num_tops: int = 2, preset: str = "compact", **kwargs: Any) -> None:
        super().__init__(num_tops, preset, **kwargs)
        config = self.config
        width, heads, expansion = config.width, config.heads, config.expansion
        pair_width = 0 if config.attention == "absolute" else config.pair_width
        uniform = config.attention == "uniform"
        shared = config.features == "physics" and pair_width > 0
        readout = SumReadout if config.readout == "sum" else LinearReadout

        self.embed_objects = MLP(width, width, name="embed_objects")
        self.embed_pairs = MLP(2 * pair_width, pair_width, name="embed_pairs") if shared else None
        self.encoder = Encoder(
            config.encoder_blocks, heads, pair_width, shared, uniform, expansion, name="encoder"
        )
        self.start = DecoderStart(num_tops, heads, uniform, expansion, name="start")
        blocks = range(config.decoder_blocks)
        self.decoder = [
            DecoderBlock(heads, pair_width, uniform, expansion, name=f"decoder_{i}") for i in blocks
        ]
        self.readouts = [readout(config.mass, name=f"readout_{i}") for i in blocks]
        self.norm = Norm(name="norm")
        self.widths = MLP(width, 3, True, name="widths") if config.uncertainties else None
        self.scales = MLP(width, 3, True, name="scales") if config.uncertainties else None
        self.counter = MLP(width, num_tops, True, name="counter") if config.count_tops else None

    def call(self, inputs: Mapping[str, Tensor]) -> dict[str, Tensor]:
        objects = Objects.from_inputs(inputs)
        encoded = self._encode(objects, pack=isinstance(inputs["pt"], tf.RaggedTensor))
        tops, directions, pooled = self.start(encoded, objects.directions, mask=objects.mask)
        if self.config.attention == "absolute":
            directions = tf.zeros_like(directions) + tf.constant([0.0, 1.0, 0.0])
        readings, stretches = [], []
        for block, readout in zip(self.decoder, self.readouts, strict=True):
            tops, directions, stretch = block(
                tops, directions, encoded, objects.directions, context_mask=objects.mask
            )
            readings.append(readout(tops, directions, encoded, objects))
            tops, directions = readings[-1].features, readings[-1].directions
            stretches.append(stretch)

        outputs = {
            "momenta": tf.stack([_momenta(reading) for reading in readings], 1),
            "stretch": tf.add_n(stretches) / len(stretches),
        }
        if self.config.readout == "sum":
            outputs["membership"] = tf.stack([reading.membership for reading in readings], 1)
        if self.widths is not None and self.scales is not None:
            outputs["widths"] = 0.2 * self._factors(self.widths, readings[-1])
            outputs["scales"] = self._factors(self.scales, readings[-1])
        if self.counter is not None:
            outputs["count_logits"] = tf.cast(self.counter(pooled), tf.float32)
        return outputs

    def _encode(self, objects: Objects, pack: bool) -> Tensor:
        config, pairs = self.config, None
        if config.features == "paper":
            x = features.paper_features(objects)
        else:
            seen = relative(objects.directions, objects.directions)
            x = features.object_features(objects, seen)
            if self.embed_pairs is not None:
                pairs = features.pair_features(objects, seen, config.mass, config.daughter_mass)
                pairs = activation(self.embed_pairs(pairs))
        if config.attention == "absolute":
            x = tf.concat([x, objects.directions], -1)
        if pack:
            x = tf.gather_nd(x, tf.where(objects.mask))
        x = self.embed_objects(x)
        x = self.encoder(x, objects.directions, mask=objects.mask, pairs=pairs)
        return spread(x, objects.mask)  # the decoder runs no dense layer on the objects

    def _factors(self, head: MLP, reading: Reading) -> Tensor:
        """A positive number for each of pT, y and φ, starting at 1."""
        log_pt = tf.math.log(tf.stop_gradient(reading.pt) + 5)[..., None] - 5
        x = tf.concat([tf.cast(self.norm(reading.features), tf.float32), log_pt], -1)
        return tf.exp(tf.clip_by_value(tf.cast(head(x), tf.float32), -5.0, 5.0))


def _momenta(reading: Reading) -> Tensor:
    return tf.concat([reading.pt[..., None], reading.directions, reading.mass[..., None]], -1)
