"""A model's layers and weights by name and position. Keras has no public way to list sublayers."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import keras

# The entry of a model's config that says what is frozen.
FROZEN = "frozen"


def frozen_parts(model: keras.Model) -> dict[str, dict[str, list[int]]]:
    """An entry for the config, if anything is frozen: an optimiser's state fits only the rest.

    It gives indices, since names that Keras makes up differ between processes.
    """
    frozen = {
        "layers": _frozen_indices(model._flatten_layers()),
        "weights": _frozen_indices(model.weights),
    }
    return {FROZEN: frozen} if any(frozen.values()) else {}


def _frozen_indices(parts: Sequence[keras.Layer | keras.Variable]) -> list[int]:
    return [index for index, part in enumerate(parts) if not part.trainable]


def freeze_parts(model: keras.Model, frozen: Mapping[str, list[int]]) -> None:
    """Freeze again what `frozen_parts` has listed."""
    layers = model._flatten_layers()
    weights = model.weights
    for index in frozen["layers"]:
        layers[index]._trainable = False  # the public setter would also freeze its sublayers
    for index in frozen["weights"]:
        weights[index].trainable = False


def unfrozen_config(model: keras.Model) -> dict[str, Any]:
    """The config of a copy in which nothing is frozen."""
    return {name: value for name, value in model.get_config().items() if name != FROZEN}


def transfer_weights(source: keras.Model, target: keras.Model) -> list[str]:
    """Copy the weights of like name and shape, trainable or not. Returns the others' names.

    A new resonance's decoder starts as the tops'. A classifier is kept only for the same classes.
    """
    known = _weights_by_name(source)
    fresh = []
    for name, weight in _weights_by_name(target).items():
        of_the_tops = re.sub(r"^\w+/(momenta|uncertainties)/", "", name)
        old = known.get(name, known.get(of_the_tops))
        is_stale = name.startswith("classes/") and source.config.classes != target.config.classes
        if old is not None and old.shape == weight.shape and not is_stale:
            weight.assign(old.numpy())
        else:
            fresh.append(name)
    return fresh


def _weights_by_name(model: keras.Model) -> dict[str, keras.Variable]:
    """Name each weight by its layers' nesting. Its own path depends on where it was first built.

    Within a user's task they go by position, as in a saved model. Its layers and weights need have
    no names, and Keras numbers such ones anew in each copy.
    """
    own_tasks = getattr(model, "own_tasks", ())
    weights = {}

    def visit(layer: keras.Layer, prefix: str) -> None:
        if any(layer is task for task in own_tasks):
            for index, weight in enumerate(layer.weights):
                weights[f"{prefix}{index}"] = weight
            return
        for child in layer._flatten_layers(include_self=False, recursive=False):
            visit(child, f"{prefix}{child.name}/")
        for weight in (*layer._trainable_variables, *layer._non_trainable_variables):
            weights[prefix + weight.name] = weight

    visit(model, "")
    return weights
