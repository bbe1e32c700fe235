"""Muon (Jordan et al., 2024) on hidden matrices, with Adam on everything else."""

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from keras.optimizers.schedules import LearningRateSchedule

from cpt_tf.layers.basic import serializable
from cpt_tf.layers.packing import Tensor

# Each iteration turns a singular value s into a s + b s³ + c s⁵, with these a, b and c.
NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
NEWTON_SCHULZ_ITERATIONS = 5
# Keeps a matrix of zeros from being divided by zero.
LEAST_SQUARED_NORM = 1e-20
# Thinner matrices read raw inputs or write outputs, where equal singular values make no sense.
MIN_HIDDEN_SIDE = 16
# The root mean square of a typical Adam step, in units of the learning rate.
ADAM_STEP_SIZE = 0.2
# Adam's constants, for all but the hidden matrices.
BETA_1 = 0.9
BETA_2 = 0.99
EPSILON = 1e-8

Shape = tuple[int, ...]


@serializable
class Muon(keras.optimizers.Optimizer):
    """Steps along the orthogonalised momentum, scaled to the size of a typical Adam step.

    For a hidden matrix w with the gradient g:

        m ← momentum · m + g
        w ← w - learning_rate · 0.2 · √(longer side) · orthogonalised(g + momentum · m)

    All other variables take Adam's step, at the same learning rate.

    `keras.optimizers.Muon` treats each matrix on its own. This one stacks matrices of one shape,
    because a small model's step is otherwise spent on launching tiny operations.

    Args:
        learning_rate: a number or a schedule.
        momentum: the share of m that is kept from one step to the next.
    """

    def __init__(
        self,
        learning_rate: float | LearningRateSchedule = 0.002,
        momentum: float = 0.95,
        **kwargs: Any,
    ) -> None:
        kwargs.setdefault("name", "muon")
        super().__init__(learning_rate=learning_rate, **kwargs)
        self.momentum = momentum

    def build(self, variables: Sequence[keras.Variable]) -> None:
        if self.built:
            return
        super().build(variables)
        stacks, others = _grouped(variables)
        self.momenta = [
            self.add_variable((len(indices), *shape)) for shape, indices in stacks.items()
        ]
        # Adam's state, for all the other variables in one vector.
        size = sum(math.prod(variables[index].shape) for index in others)
        self.mean = self.add_variable((size,))
        self.square = self.add_variable((size,))

    def _backend_update_step(
        self,
        gradients: Sequence[Tensor],
        variables: Sequence[keras.Variable],
        learning_rate: Tensor,
    ) -> None:
        if len(variables) != len(self._trainable_variables):
            raise ValueError(
                f"Muon needs a gradient for every variable. Received: {len(variables)}"
            )
        gradients = [tf.convert_to_tensor(gradient) for gradient in gradients]
        context = tf.distribute.get_replica_context()
        if context.num_replicas_in_sync > 1:
            gradients = context.all_reduce("SUM", gradients)
        stacks, others = _grouped(variables)

        steps: dict[int, Tensor] = {}
        for indices, state in zip(stacks.values(), self.momenta, strict=True):
            stacked = tf.stack([gradients[index] for index in indices])
            step = self._muon_step(stacked, state, learning_rate)
            steps.update(zip(indices, tf.unstack(step), strict=True))

        joined = tf.concat([tf.reshape(gradients[index], [-1]) for index in others], axis=0)
        step = self._adam_step(joined, learning_rate)
        sizes = [math.prod(variables[index].shape) for index in others]
        steps.update(zip(others, tf.split(step, sizes), strict=True))

        for index, step in steps.items():
            variables[index].assign_sub(tf.reshape(step, variables[index].shape))

    def _muon_step(self, gradient: Tensor, state: keras.Variable, learning_rate: Tensor) -> Tensor:
        """Update the momentum in `state`, and return the step. All are `[matrices, in, out]`."""
        momentum = self.momentum * state + gradient
        state.assign(momentum)
        direction = _orthogonalised(gradient + self.momentum * momentum)
        longer_side = max(state.shape[1:])
        return direction * (ADAM_STEP_SIZE * longer_side**0.5 * learning_rate)

    def _adam_step(self, gradient: Tensor, learning_rate: Tensor) -> Tensor:
        """Update Adam's running means, and return the step, as one vector."""
        mean = BETA_1 * self.mean + (1 - BETA_1) * gradient
        square = BETA_2 * self.square + (1 - BETA_2) * tf.square(gradient)
        self.mean.assign(mean)
        self.square.assign(square)
        count = tf.cast(self.iterations + 1, tf.float32)
        step = learning_rate * mean / (1 - BETA_1**count)
        return step / (tf.sqrt(square / (1 - BETA_2**count)) + EPSILON)

    def load_own_variables(self, store: Mapping[str, np.ndarray]) -> None:
        """As Keras does for its optimisers, skip a state that was kept for other variables."""
        stored_shapes = [tuple(store[str(index)].shape) for index in range(len(store.keys()))]
        if stored_shapes == [tuple(variable.shape) for variable in self.variables]:
            super().load_own_variables(store)
            return
        warnings.warn(
            f"Skipping variable loading for optimizer '{self.name}', because it was saved before "
            "its first step, or with other layers frozen. It starts afresh.",
            stacklevel=2,
        )

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"momentum": self.momentum}


def _grouped(variables: Sequence[keras.Variable]) -> tuple[dict[Shape, list[int]], list[int]]:
    """Return the indices of the hidden matrices by their shape, and those of all the others."""
    stacks: dict[Shape, list[int]] = defaultdict(list)
    others: list[int] = []
    for index, variable in enumerate(variables):
        shape = tuple(variable.shape)
        if len(shape) == 2 and min(shape) >= MIN_HIDDEN_SIDE:
            stacks[shape].append(index)
        else:
            others.append(index)
    return stacks, others


def _orthogonalised(matrices: Tensor) -> Tensor:
    """Bring the singular values of each of `[matrices, rows, columns]` near 1."""
    _, rows, columns = matrices.shape
    if rows > columns:  # the transposes have the smaller Gram matrix
        return tf.linalg.matrix_transpose(_orthogonalised(tf.linalg.matrix_transpose(matrices)))
    squared_norm = tf.reduce_sum(tf.square(matrices), axis=[1, 2], keepdims=True)
    matrices = matrices * tf.math.rsqrt(squared_norm + LEAST_SQUARED_NORM)
    a, b, c = NEWTON_SCHULZ
    identity = tf.eye(rows)
    for _ in range(NEWTON_SCHULZ_ITERATIONS):
        gram = tf.matmul(matrices, matrices, transpose_b=True)
        matrices = (a * identity + gram @ (b * identity + c * gram)) @ matrices
    return matrices
