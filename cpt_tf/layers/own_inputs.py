"""What further inputs and kinds add to an object's features.

Each has a small network of its own, whose output starts at zero. So a model that gains an input
keeps its predictions until it is trained.
"""

from collections.abc import Mapping
from typing import Any

import tensorflow as tf

from cpt_tf.events.columns import INPUT
from cpt_tf.events.kinds import JETS, Kind
from cpt_tf.layers.basic import MLP, Composite, as_float, joined, serializable
from cpt_tf.layers.objects import HUGE, Objects, padded_floats
from cpt_tf.layers.packing import Tensor
from cpt_tf.layers.scaling import log_pt, soft

HIDDEN = 16
# Beside the many features, a few numbers of size 1 would hardly be heard at first.
EMPHASIS = 8
LEAST_SCORE = 0.005  # keeps the logit of a score finite
MOST_CHARGE = 1e9


@serializable
class OwnInput(Composite):
    """What one input of the user's own adds to each object's features.

    From the features, `[..., width]`, and the input's values, `[...]`, it gives
    `MLP(features, (values - centre) / spread)`, with the tails of those values tamed.
    """

    def __init__(self, width: int, centre: float, spread: float, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.centre = centre
        self.spread = spread
        self.network = MLP(HIDDEN, width, starts_at_zero=True, name="network")

    def call(self, features: Tensor, values: Tensor) -> Tensor:
        scaled = (values - self.centre) / self.spread
        scaled = tf.where(tf.abs(scaled) < HUGE, scaled, 0.0)  # the padding may hold NaN
        return self.network(joined(features, EMPHASIS * soft(scaled)[..., None]))


@serializable
class Addition(Composite):
    """What an optional input or a further kind adds to the features of the objects that have it.

    From the features, `[..., width]`, and `values`, `[..., n]`, it gives `MLP(features, values)`.
    The first of the values is 1 for an object that has them. It is 0 for any other, which then
    gets nothing.
    """

    def __init__(self, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.network = MLP(2 * HIDDEN, width, starts_at_zero=True, name="network")

    def call(self, features: Tensor, values: Tensor) -> Tensor:
        is_known = self.cast(values[..., :1])
        return is_known * self.network(joined(features, EMPHASIS * values))


def own_values(inputs: Mapping[str, Tensor], name: str) -> Tensor:
    """The values of one input of the user's own, `[events, objects]`."""
    if INPUT + name not in inputs:
        raise ValueError(f"This model needs the input {INPUT}{name}. Received: {list(inputs)}")
    return padded_floats(inputs[INPUT + name])


def kind_values(objects: Objects, kind: Kind) -> Tensor:
    """`[events, objects, 4]`: whether an object is of this kind, and its pT, mass and m / pT."""
    sizes = [
        log_pt(objects.pt) - 6,
        tf.tanh(objects.mass / 100 - 1),
        objects.mass / (objects.pt + 100),
    ]
    return tf.stack([objects.of_kind(kind), *sizes], -1)


def optional_values(inputs: Mapping[str, Tensor], name: str, objects: Objects) -> Tensor:
    """`[events, objects, 3]`: whether the input is known, and two functions of it of size 1."""
    if name == "jet_charge":
        charge = jet_charges(inputs, objects)
        is_known = as_float(tf.abs(charge) > 0)
        return tf.stack([is_known, tf.tanh(charge), 2 * tf.tanh(charge / 3)], -1)
    values = _given_or_unknown(inputs, name, objects)
    # Anything but a number between 0 and 1 means that it is not known.
    is_known = (values > 0) & (values <= 1)
    values = tf.where(is_known, values, 1.0)
    if name == "working_point":
        functions = [4 * values - 3, tf.math.log(1.02 - values) / 2 + 1]
    else:
        logit = tf.math.log(values + LEAST_SCORE) - tf.math.log(1 + LEAST_SCORE - values)
        functions = [2 * values - 1, logit / 2]
    return tf.stack([as_float(is_known), *functions], -1)


def jet_charges(inputs: Mapping[str, Tensor], objects: Objects) -> Tensor:
    """`[events, objects]`, with 0 for all that is not a jet with a finite charge."""
    charge = _given_or_unknown(inputs, "jet_charge", objects)
    is_known = (tf.abs(charge) < MOST_CHARGE) & (objects.of_kind(*JETS) > 0)  # false for NaN
    return tf.where(is_known, charge, 0.0)


def _given_or_unknown(inputs: Mapping[str, Tensor], name: str, objects: Objects) -> Tensor:
    return padded_floats(inputs[name]) if name in inputs else tf.zeros_like(objects.pt)
