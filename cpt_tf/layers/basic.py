"""The small layers that the others are made of. Each acts on the last axis."""

from collections.abc import Callable
from typing import Any

import keras
import tensorflow as tf

from cpt_tf.layers.packing import Tensor

Shape = tuple[int | None, ...]
serializable = keras.saving.register_keras_serializable("cpt_tf")


def activation(x: Tensor) -> Tensor:
    return tf.nn.leaky_relu(x, 0.01)


def as_float(x: Tensor) -> Tensor:
    return tf.cast(x, tf.float32)


def joined(*parts: Tensor) -> Tensor:
    """Side by side on the last axis, in float32."""
    return tf.concat([as_float(part) for part in parts], -1)


def with_last(x: Tensor, like: Tensor, *lengths: int, replacing: int = 1) -> Tensor:
    """`x` in the shape of `like`, with these lengths for its last axis or axes."""
    shape = [*like.shape[:-replacing], *lengths]
    if shape.count(None) <= 1:  # then no operations are spent on the shape
        return tf.reshape(x, [-1 if length is None else length for length in shape])
    x = tf.reshape(x, tf.concat([tf.shape(like)[:-replacing], lengths], 0))
    x.set_shape(shape)
    return x


def by_rows(function: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
    """On one tall matrix, which a CPU multiplies far quicker than a batch of them."""
    if isinstance(x, tf.RaggedTensor):
        return x.with_flat_values(by_rows(function, x.flat_values))
    if x.shape.rank == 2:
        return function(x)
    y = function(tf.reshape(x, [-1, x.shape[-1] or tf.shape(x)[-1]]))
    return with_last(y, x, y.shape[-1])


def dot(x: Tensor, kernel: Tensor, bias: Tensor | None = None) -> Tensor:
    """`x @ kernel + bias` on the last axis."""

    def product(rows: Tensor) -> Tensor:
        y = tf.matmul(rows, kernel)
        return y if bias is None else tf.nn.bias_add(y, bias)

    return by_rows(product, x)


class Layer(keras.layers.Layer):
    """A layer that leaves its inputs' types alone, so that geometry stays in float32.

    Keras's own `get_config` records the constructor's arguments.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**{"autocast": False, **kwargs})
        self.supports_masking = True

    def compute_mask(self, inputs: Tensor, previous_mask: Tensor) -> None:
        """Masks are passed by hand. Keras would hand the objects' mask on to the tops."""

    def cast(self, x: Tensor) -> Tensor:
        return tf.cast(x, self.compute_dtype)


class Composite(Layer):
    """A layer whose parts build themselves when it is first called.

    Without a `build`, Keras would first trace the call to build them, which takes seconds.
    """

    def build(self, input_shape: Any = None) -> None:
        pass


@serializable
class Linear(Layer):
    """`x W + b`. With `constant`, it starts with W = 0 and b at that value."""

    def __init__(
        self, units: int, use_bias: bool = True, constant: float | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.units, self.use_bias, self.constant = units, use_bias, constant

    def build(self, input_shape: Shape) -> None:
        start = "lecun_uniform" if self.constant is None else "zeros"
        self.kernel = self.add_weight((input_shape[-1], self.units), start, name="kernel")
        if self.use_bias:
            value = keras.initializers.Constant(self.constant or 0.0)
            self.bias = self.add_weight((self.units,), value, name="bias")

    def call(self, x: Tensor) -> Tensor:
        if isinstance(x, tf.RaggedTensor):
            return x.with_flat_values(self.call(x.flat_values))
        bias = self.cast(self.bias) if self.use_bias else None
        return dot(self.cast(x), self.cast(self.kernel), bias)

    def compute_output_shape(self, input_shape: Shape) -> Shape:
        return (*input_shape[:-1], self.units)


@serializable
class MLP(Layer):
    """One hidden layer with LeakyReLU. With `starts_at_zero`, its first outputs are zero."""

    def __init__(
        self, hidden: int, units: int, starts_at_zero: bool = False, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.first = Linear(hidden, name="first")
        self.last = Linear(units, constant=0.0 if starts_at_zero else None, name="last")

    def build(self, input_shape: Shape) -> None:
        self.first.build(input_shape)
        self.last.build((None, self.first.units))

    def call(self, x: Tensor) -> Tensor:
        # With no reshape between them, TensorFlow fuses the first product with its activation.
        return by_rows(lambda rows: self.last(activation(self.first(rows))), x)

    def compute_output_shape(self, input_shape: Shape) -> Shape:
        return self.last.compute_output_shape(input_shape)


@serializable
class Norm(Layer):
    """Layer normalisation. The linear layer that always follows supplies scale and offset."""

    def call(self, x: Tensor) -> Tensor:
        x = tf.cast(x, tf.float32)
        x -= tf.reduce_mean(x, -1, keepdims=True)
        return self.cast(x * tf.math.rsqrt(tf.reduce_mean(tf.square(x), -1, keepdims=True) + 1e-5))

    def compute_output_shape(self, input_shape: Shape) -> Shape:
        return input_shape


@serializable
class Gate(Layer):
    """`σ(Linear(x, m)) ⊙ m`, for features x and a message m. It starts mostly open."""

    def build(self, features_shape: Shape, message_shape: Shape) -> None:
        own, incoming = features_shape[-1] or 0, message_shape[-1] or 0
        self.linear = Linear(incoming, constant=1.0, name="linear")
        self.linear.build((None, own + incoming))

    def call(self, features: Tensor, message: Tensor) -> Tensor:
        return tf.sigmoid(self.linear(tf.concat([self.cast(features), message], -1))) * message

    def compute_output_shape(self, features_shape: Shape, message_shape: Shape) -> Shape:
        return message_shape


def built(layer: Any, width: int | None) -> Any:
    """`layer`, built for inputs of this width."""
    layer.build((None, width))
    return layer
