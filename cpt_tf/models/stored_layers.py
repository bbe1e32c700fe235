"""Where the layers of the trunk and of the standard tasks stand in a stored model.

Keras finds a weight by the attributes that lead to it, and an optimiser's state by the weights'
order. So the model holds these layers itself, as format version 1 has them, whoever runs them.
"""

from collections.abc import Sequence
from typing import Any

import keras

from cpt_tf.layers.basic import Composite, Norm

IN_MODEL = (
    "embed_objects", "own_inputs", "embed_pairs", "encoder", "candidates", "assignment", "start",
    "decays", "decoder", "readouts", "norm", "widths", "scales", "counter",
)  # fmt: skip
# The stored name, and the task's.
IN_DECAYS = {"labels": "sign_and_channel"} | {
    name: name for name in ("roles", "daughters", "observables", "posterior")
}


def adopt_layers(model: keras.Model, parts: Sequence[keras.Layer]) -> None:
    """Layers that are not listed above follow the others."""
    layers = {name: value for part in parts for name, value in _sublayers(part).items()}
    if "roles" in layers:
        layers["decays"] = decays = Composite(name="decays")
        decays.norm = Norm(name="norm")
        for stored, name in IN_DECAYS.items():
            setattr(decays, stored, layers.pop(name, None))
        decays.build()
    for name in dict.fromkeys([*IN_MODEL, *layers]):
        setattr(model, name, layers.get(name))


def _sublayers(part: keras.Layer) -> dict[str, Any]:
    found = {}
    for name, value in vars(part).items():
        is_list = isinstance(value, list) and all(isinstance(x, keras.Layer) for x in value)
        if not name.startswith("_") and (is_list or isinstance(value, keras.Layer)):
            found[name] = list(value) if is_list else value
    return found
