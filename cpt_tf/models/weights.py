"""A model's layers and weights by name and place. Keras has no public way to list sublayers."""

import re
from collections.abc import Mapping
from typing import Any

import keras


def frozen_parts(model: keras.Model) -> dict[str, Any]:
    """An entry for the config, if anything is frozen: an optimiser's state fits only the rest.

    It gives places, since names that Keras makes up differ between processes.
    """
    parts = {"layers": model._flatten_layers(), "weights": model.weights}
    frozen = {
        kind: [place for place, part in enumerate(parts[kind]) if not part.trainable]
        for kind in parts
    }
    return {"frozen": frozen} if any(frozen.values()) else {}


def freeze_parts(model: keras.Model, frozen: Mapping[str, list[int]]) -> None:
    layers, weights = model._flatten_layers(), model.weights
    for place in frozen["layers"]:
        layers[place]._trainable = False  # the public setter would also freeze its sublayers
    for place in frozen["weights"]:
        weights[place].trainable = False


def transfer_weights(source: keras.Model, target: keras.Model) -> list[str]:
    """Copy the weights of like name and shape, and return the names of the others.

    A new resonance's decoder starts as the tops'. A classifier is kept only for the same classes.
    """
    known, fresh = _weights_by_name(source), []
    for name, weight in _weights_by_name(target).items():
        old = known.get(name, known.get(re.sub(r"^\w+/(momenta|uncertainties)/", "", name)))
        is_stale = name.startswith("classes/") and source.config.classes != target.config.classes
        if old is not None and old.shape == weight.shape and not is_stale:
            weight.assign(old.numpy())
        else:
            fresh.append(name)
    return fresh


def _weights_by_name(model: keras.Model) -> dict[str, Any]:
    """By the layers' nesting: a variable's own path depends on where it was first built."""
    found = {}

    def visit(layer: Any, prefix: str) -> None:
        for child in layer._flatten_layers(include_self=False, recursive=False):
            visit(child, f"{prefix}{child.name}/")
        found.update({prefix + weight.name: weight for weight in layer._trainable_variables})

    visit(model, "")
    return found
