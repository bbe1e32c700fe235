"""What further inputs and kinds add to an object's features."""

from collections.abc import Mapping
from typing import Any

import tensorflow as tf

from cpt_tf.events.columns import INPUT
from cpt_tf.events.kinds import Kind
from cpt_tf.layers.basic import MLP, Composite, joined, serializable
from cpt_tf.layers.features import soft
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor

HIDDEN = 16
LEAST_SCORE = 0.005  # keeps the logit of a score finite
MOST_CHARGE = 1e9


@serializable
class OwnInput(Composite):
    """What one input adds to each object's features. At first that is nothing, so a model that
    gains an input keeps its predictions until it is trained."""

    def __init__(self, width: int, centre: float, spread: float, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.centre, self.spread = centre, spread
        self.network = MLP(HIDDEN, width, True, name="network")

    def call(self, features: Tensor, values: Tensor) -> Tensor:
        scaled = (values - self.centre) / self.spread
        scaled = tf.where(tf.abs(scaled) < 1e30, scaled, 0.0)  # the padding may hold NaN
        # Beside the many features, one number would hardly be heard at first.
        return self.network(joined(features, 8 * soft(scaled)[..., None]))


@serializable
class Addition(Composite):
    """The same for what only some objects have. The others get nothing."""

    def __init__(self, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.network = MLP(2 * HIDDEN, width, True, name="network")

    def call(self, features: Tensor, values: Tensor) -> Tensor:
        """The first of `values` is 1 for an object that has them, and 0 for another."""
        return self.cast(values[..., :1]) * self.network(joined(features, 8 * values))


def kind_values(objects: Objects, kind: Kind) -> Tensor:
    """`[events, objects, 4]`."""
    sizes = [
        tf.math.log(objects.pt + 5) - 6,
        tf.tanh(objects.mass / 100 - 1),
        objects.mass / (objects.pt + 100),
    ]
    return tf.stack([objects.of_kind(kind), *sizes], -1)


def optional_values(inputs: Mapping[str, Tensor], name: str, objects: Objects) -> Tensor:
    """`[events, objects, 3]`: whether the input is known, and two functions of it of size 1."""
    values = _padded(inputs[name]) if name in inputs else tf.zeros_like(objects.pt)
    if name == "jet_charge":
        return _charge_values(values)
    # Anything but a number between 0 and 1 means that it is not known.
    is_known = (values > 0) & (values <= 1)
    values = tf.where(is_known, values, 1.0)
    if name == "working_point":
        functions = [4 * values - 3, tf.math.log(1.02 - values) / 2 + 1]
    else:
        logit = tf.math.log(values + LEAST_SCORE) - tf.math.log(1 + LEAST_SCORE - values)
        functions = [2 * values - 1, logit / 2]
    return tf.stack([tf.cast(is_known, tf.float32), *functions], -1)


def _charge_values(charge: Tensor) -> Tensor:
    size = tf.abs(charge)
    is_known = (size > 0) & (size < MOST_CHARGE)  # false for NaN
    charge = tf.where(is_known, charge, 0.0)
    return tf.stack([tf.cast(is_known, tf.float32), tf.tanh(charge), 2 * tf.tanh(charge / 3)], -1)


def own_values(inputs: Mapping[str, Tensor], name: str) -> Tensor:
    """`[events, objects]`."""
    if INPUT + name not in inputs:
        raise ValueError(f"This model needs the input {INPUT}{name}. Received: {list(inputs)}")
    return _padded(inputs[INPUT + name])


def _padded(values: Tensor) -> Tensor:
    values = tf.cast(values, tf.float32)
    return values.to_tensor() if isinstance(values, tf.RaggedTensor) else values
