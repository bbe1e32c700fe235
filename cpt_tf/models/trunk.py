"""The covariant trunk: from an event's objects to the scene that every task starts from."""

from collections.abc import Mapping

import tensorflow as tf

from cpt_tf.events.columns import INPUT
from cpt_tf.events.kinds import OPTIONAL_KINDS
from cpt_tf.layers.basic import MLP, Composite, Norm, activation, as_float
from cpt_tf.layers.encoder import Encoder
from cpt_tf.layers.features import object_features, pair_features, paper_features
from cpt_tf.layers.geometry import relative
from cpt_tf.layers.kinematics import pair_products
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.own_inputs import (
    Addition,
    OwnInput,
    jet_charges,
    kind_values,
    optional_values,
    own_values,
)
from cpt_tf.layers.packing import Tensor, packed_to_padded
from cpt_tf.tasks.base import Scene
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.settings import ModelConfig

# The sum of an event's features is divided by this.
USUAL_NUM_OBJECTS = 8


class Trunk(Composite):
    """Embeds each object and each pair of objects, and runs the encoder over them.

    With the `physics` features, the pairs are embedded once, and all blocks share that embedding.
    It takes a model's inputs, and gives a `Scene` without any outputs.
    """

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(name="trunk")
        self.config = config
        width = config.width
        pair_width = config.attention_settings["pair_width"]
        shared_pairs = config.features == "physics" and pair_width > 0
        self.embed_objects = MLP(width, width, name="embed_objects")
        self.own_inputs = [
            OwnInput(width, centre, spread, name=INPUT + name)
            for name, (centre, spread) in config.input_scaling.items()
        ]
        self.embed_pairs = None
        if shared_pairs:
            self.embed_pairs = MLP(2 * pair_width, pair_width, name="embed_pairs")
        self.encoder = Encoder(
            config.encoder_blocks,
            shared_pairs=shared_pairs,
            **config.attention_settings,
            name="encoder",
        )
        self.norm = Norm(name="norm")
        self.additions = [
            Addition(width, name=f"embed_{name}")
            for name in (*config.kinds, *config.optional_inputs)
        ]

    def call(self, inputs: Mapping[str, Tensor]) -> Scene:
        config = self.config
        objects = Objects.from_inputs(inputs, config.all_kinds)
        counted_once = objects.counted_once() if config.kinds else objects
        pairs = None
        products = None
        if config.features == "paper":
            features = paper_features(objects)
        else:
            omega = relative(objects.directions, objects.directions)
            features = object_features(counted_once, omega)
            if self.embed_pairs is not None:
                products = pair_products(objects, omega)
                pairs = pair_features(objects, omega, products, config.mass, config.daughter_mass)
                pairs = activation(self.embed_pairs(pairs))
        if config.attention == "absolute":
            features = tf.concat([features, objects.directions], -1)

        embedded = self._embedded(features, inputs, objects)
        encoded = self.encoder(embedded, objects.directions, mask=objects.mask, pairs=pairs)
        encoded = packed_to_padded(encoded, objects.mask)
        normalised = self.norm(encoded)
        total = tf.squeeze(as_float(objects.mask)[:, None] @ as_float(normalised), 1)
        return Scene(
            objects=counted_once,
            features=normalised,
            event=total / USUAL_NUM_OBJECTS,
            outputs=Outputs({}, objects, inputs.get("noise")),
            encoded=encoded,
            pairs=pairs,
            products=products,
            jet_charges=jet_charges(inputs, objects) if config.has_jet_charges else None,
        )

    def _embedded(self, features: Tensor, inputs: Mapping[str, Tensor], objects: Objects) -> Tensor:
        """The objects' embedding, plus what each further input adds. Ragged inputs are packed."""
        config = self.config
        further = [own_values(inputs, name) for name in config.inputs]
        further += [kind_values(objects, OPTIONAL_KINDS[name]) for name in config.kinds]
        further += [optional_values(inputs, name, objects) for name in config.optional_inputs]
        if isinstance(inputs["pt"], tf.RaggedTensor):
            real = tf.where(objects.mask)
            features = tf.gather_nd(features, real)
            further = [tf.gather_nd(values, real) for values in further]
        basic = self.embed_objects(features)
        embedded = basic
        for layer, values in zip((*self.own_inputs, *self.additions), further, strict=True):
            embedded = embedded + layer(basic, values)
        return embedded
