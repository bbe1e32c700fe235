"""Where the layers of the trunk and of the standard tasks stand in a stored model.

Keras finds a weight by the attributes that lead to it, and an optimiser's state by the weights'
order. So the model holds these layers itself, as format version 1 has them, whoever runs them.
"""

from collections.abc import Sequence
from typing import Generic, TypeVar

import keras

from cpt_tf.layers.basic import Composite, Norm

Value = TypeVar("Value")

# The model's attributes, in their order.
IN_MODEL = (
    "embed_objects", "own_inputs", "embed_pairs", "encoder", "candidates", "assignment", "start",
    "decays", "decoder", "readouts", "norm", "widths", "scales", "counter",
)  # fmt: skip
# The attributes of its `decays`, each with the name that the layer has in its task.
IN_DECAYS = {
    "labels": "sign_and_channel",
    "roles": "roles",
    "daughters": "daughters",
    "observables": "observables",
    "posterior": "posterior",
}


class Untracked(Generic[Value]):
    """Keeps its value out of what Keras and SavedModel store."""

    def __init__(self, value: Value) -> None:
        self.value = value


def adopt_layers(model: keras.Model, parts: Sequence[keras.Layer]) -> None:
    """Make the parts' layers attributes of the model. Those not listed above follow the others."""
    layers = {name: layer for part in parts for name, layer in _sublayers(part).items()}
    if "roles" in layers:
        decays = Composite(name="decays")
        decays.norm = Norm(name="norm")
        for stored_name, name in IN_DECAYS.items():
            setattr(decays, stored_name, layers.pop(name, None))
        decays.build()
        layers["decays"] = decays
    for name in dict.fromkeys([*IN_MODEL, *layers]):
        setattr(model, name, layers.get(name))


def _sublayers(part: keras.Layer) -> dict[str, keras.Layer | list[keras.Layer]]:
    """Its public attributes that are layers, or lists of layers."""
    layers = {}
    for name, value in vars(part).items():
        if name.startswith("_"):
            continue
        if isinstance(value, keras.Layer):
            layers[name] = value
        elif isinstance(value, list) and all(isinstance(item, keras.Layer) for item in value):
            layers[name] = list(value)
    return layers
