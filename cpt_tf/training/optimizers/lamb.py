"""LAMB (You et al., arXiv:1904.00962) with the behaviour of tensorflow-addons 0.23."""

import re
from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf
from keras.optimizers.schedules import LearningRateSchedule

from cpt_tf.layers.basic import serializable
from cpt_tf.layers.packing import Tensor


@serializable
class LAMB(keras.optimizers.Optimizer):
    """Adam's step plus weight decay, rescaled to the norm of each variable.

        u = m̂ / (√v̂ + ε) + weight_decay · w        w ← w - learning_rate · u · ‖w‖ / ‖u‖

    `keras.optimizers.Lamb` differs: it decays the weights outside that ratio.

    Args:
        learning_rate: a number or a schedule.
        beta_1, beta_2, epsilon: Adam's. m̂ and v̂ are its running means of the gradient and of its
            square, corrected for their start at zero.
        exclude_from_weight_decay: regular expressions, searched for in each variable's path.
        exclude_from_layer_adaptation: the same for the ratio. By default, the list above.
    """

    def __init__(
        self,
        learning_rate: float | LearningRateSchedule = 0.001,
        beta_1: float = 0.9,
        beta_2: float = 0.999,
        epsilon: float = 1e-6,
        weight_decay: float = 0.0,
        exclude_from_weight_decay: Sequence[str] | None = None,
        exclude_from_layer_adaptation: Sequence[str] | None = None,
        name: str = "LAMB",
        **kwargs: Any,
    ) -> None:
        # tensorflow-addons also takes these older names.
        weight_decay = kwargs.pop("weight_decay_rate", weight_decay)
        learning_rate = kwargs.pop("lr", learning_rate)
        super().__init__(learning_rate=learning_rate, name=name, **kwargs)
        self.beta_1 = beta_1
        self.beta_2 = beta_2
        self.epsilon = epsilon
        # Not `weight_decay`, which Keras's base class would apply a second time.
        self.decay_rate = weight_decay or 0.0
        self.undecayed = list(exclude_from_weight_decay or ())
        self.unadapted = list(exclude_from_layer_adaptation or self.undecayed)

    def build(self, variables: Sequence[keras.Variable]) -> None:
        if self.built:
            return
        super().build(variables)
        self.means, self.squares = self.add_optimizer_variables(variables, ["mean", "square"])
        self.paths = tuple(getattr(variable, "path", variable.name) for variable in variables)

    def update_step(
        self, gradient: Tensor, variable: keras.Variable, learning_rate: Tensor
    ) -> None:
        index = self._get_variable_index(variable)
        gradient = tf.convert_to_tensor(gradient)
        mean = self.beta_1 * self.means[index] + (1 - self.beta_1) * gradient
        square = self.beta_2 * self.squares[index] + (1 - self.beta_2) * tf.square(gradient)
        self.assign(self.means[index], mean)
        self.assign(self.squares[index], square)

        step = tf.cast(self.iterations + 1, gradient.dtype)
        update = mean / (1 - self.beta_1**step)
        update /= tf.sqrt(square / (1 - self.beta_2**step)) + self.epsilon
        if self.decay_rate and not _matches(self.undecayed, self.paths[index]):
            update += self.decay_rate * variable
        rate = tf.cast(learning_rate, gradient.dtype)
        if not _matches(self.unadapted, self.paths[index]):
            weight_norm = tf.norm(variable)
            update_norm = tf.norm(update)
            has_ratio = (weight_norm > 0) & (update_norm > 0)
            rate *= tf.where(has_ratio, weight_norm / update_norm, 1.0)
        self.assign_sub(variable, rate * update)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "beta_1": self.beta_1,
            "beta_2": self.beta_2,
            "epsilon": self.epsilon,
            "weight_decay": self.decay_rate,
            "exclude_from_weight_decay": list(self.undecayed),
            "exclude_from_layer_adaptation": list(self.unadapted),
        }


def _matches(patterns: Sequence[str], path: str) -> bool:
    return any(re.search(pattern, path) for pattern in patterns)
