"""The covariant trunk: from an event's objects to the scene that every task starts from."""

from collections.abc import Mapping

import tensorflow as tf

from cpt_tf.events.columns import INPUT
from cpt_tf.events.kinds import FURTHER
from cpt_tf.layers.basic import MLP, Composite, Norm, activation, as_float
from cpt_tf.layers.encoder import Encoder
from cpt_tf.layers.features import object_features, pair_features, pair_products, paper_features
from cpt_tf.layers.geometry import relative
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.own_inputs import Addition, OwnInput, kind_values, optional_values, own_values
from cpt_tf.layers.packing import Tensor, spread
from cpt_tf.tasks.base import Scene
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.settings import ModelConfig


class Trunk(Composite):
    def __init__(self, config: ModelConfig) -> None:
        super().__init__(name="trunk")
        self.config, width, pair_width = config, config.width, config.attending["pair_width"]
        shared = config.features == "physics" and pair_width > 0
        self.embed_objects = MLP(width, width, name="embed_objects")
        self.own_inputs = [
            OwnInput(width, *scaling, name=INPUT + name)
            for name, scaling in config.input_scaling.items()
        ]
        self.embed_pairs = MLP(2 * pair_width, pair_width, name="embed_pairs") if shared else None
        self.encoder = Encoder(
            config.encoder_blocks, shared_pairs=shared, **config.attending, name="encoder"
        )
        self.norm = Norm(name="norm")
        names = (*config.kinds, *config.optional_inputs)
        self.additions = [Addition(width, name=f"embed_{name}") for name in names]

    def call(self, inputs: Mapping[str, Tensor]) -> Scene:
        config, pairs, products = self.config, None, None
        objects = Objects.from_inputs(inputs, config.all_kinds)
        counted = objects.counted_once() if config.kinds else objects
        if config.features == "paper":
            x = paper_features(objects)
        else:
            seen = relative(objects.directions, objects.directions)
            x = object_features(counted, seen)
            if self.embed_pairs is not None:
                products = pair_products(objects, seen)
                pairs = pair_features(objects, seen, products, config.mass, config.daughter_mass)
                pairs = activation(self.embed_pairs(pairs))
        if config.attention == "absolute":
            x = tf.concat([x, objects.directions], -1)
        own = [own_values(inputs, name) for name in config.inputs]
        own += [kind_values(objects, FURTHER[name]) for name in config.kinds]
        own += [optional_values(inputs, name, objects) for name in config.optional_inputs]
        if isinstance(inputs["pt"], tf.RaggedTensor):
            x, *own = (tf.gather_nd(values, tf.where(objects.mask)) for values in (x, *own))
        x = self.embed_objects(x)
        layers = (*self.own_inputs, *self.additions)
        x = sum((layer(x, values) for layer, values in zip(layers, own, strict=True)), x)
        x = self.encoder(x, objects.directions, mask=objects.mask, pairs=pairs)

        encoded = spread(x, objects.mask)
        features = self.norm(encoded)
        event = tf.squeeze(as_float(objects.mask)[:, None] @ as_float(features), 1) / 8
        outputs = Outputs({}, objects, inputs.get("noise"))
        return Scene(counted, features, event, outputs, encoded, pairs, products)
