"""The small layers that the others are made of. Each acts on the last axis."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import keras
import tensorflow as tf

from cpt_tf.layers.packing import Tensor

Shape = tuple[int | None, ...]
SomeLayer = TypeVar("SomeLayer", bound=keras.layers.Layer)
serializable = keras.saving.register_keras_serializable("cpt_tf")

LEAKY_SLOPE = 0.01
NORM_EPSILON = 1e-5


def activation(x: Tensor) -> Tensor:
    return tf.nn.leaky_relu(x, LEAKY_SLOPE)


def as_float(x: Tensor) -> Tensor:
    return tf.cast(x, tf.float32)


def joined(*parts: Tensor) -> Tensor:
    """Concatenate on the last axis, in float32."""
    return tf.concat([as_float(part) for part in parts], -1)


def split_by(widths: Mapping[str, int], x: Tensor) -> dict[str, Tensor]:
    """Split the last axis into parts with these names and widths. Each part keeps that axis."""
    return dict(zip(widths, tf.split(x, list(widths.values()), -1), strict=True))


def reshape_last(x: Tensor, like: Tensor, *lengths: int, replacing: int = 1) -> Tensor:
    """Reshape `x` to the shape of `like`, with `lengths` for the last `replacing` of its axes."""
    shape = [*like.shape[:-replacing], *lengths]
    if shape.count(None) <= 1:  # then no operations are spent on the shape
        return tf.reshape(x, [-1 if length is None else length for length in shape])
    x = tf.reshape(x, tf.concat([tf.shape(like)[:-replacing], lengths], 0))
    x.set_shape(shape)
    return x


def by_rows(function: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
    """Apply a function to `x` as one tall matrix. A CPU multiplies a batch of them far slower."""
    if isinstance(x, tf.RaggedTensor):
        return x.with_flat_values(by_rows(function, x.flat_values))
    if x.shape.rank == 2:
        return function(x)
    width = x.shape[-1] or tf.shape(x)[-1]
    rows = function(tf.reshape(x, [-1, width]))
    return reshape_last(rows, x, rows.shape[-1])


def dot(x: Tensor, kernel: Tensor, bias: Tensor | None = None) -> Tensor:
    """`x @ kernel + bias` on the last axis."""

    def product(rows: Tensor) -> Tensor:
        rows = tf.matmul(rows, kernel)
        return rows if bias is None else tf.nn.bias_add(rows, bias)

    return by_rows(product, x)


def built(layer: SomeLayer, width: int | None) -> SomeLayer:
    """Build a layer for inputs of this width, and return it."""
    layer.build((None, width))
    return layer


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
        """To the type that the layer computes in, which is a narrow one under mixed precision."""
        return tf.cast(x, self.compute_dtype)


class Composite(Layer):
    """A layer whose parts build themselves when it is first called.

    Without a `build`, Keras would first trace the call to build them, which takes seconds.
    """

    def build(self, input_shape: object = None) -> None:
        pass


@serializable
class Linear(Layer):
    """`x W + b`, from `[..., width]` to `[..., units]`.

    Args:
        constant: start with W = 0, and with b at this value. By default W starts at random.
    """

    def __init__(
        self, units: int, use_bias: bool = True, constant: float | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.units = units
        self.use_bias = use_bias
        self.constant = constant

    def build(self, input_shape: Shape) -> None:
        initializer = "lecun_uniform" if self.constant is None else "zeros"
        self.kernel = self.add_weight((input_shape[-1], self.units), initializer, name="kernel")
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
    """A network with one hidden layer, from `[..., width]` to `[..., units]`.

    It gives `LeakyReLU(x W₁ + b₁) W₂ + b₂`.

    Args:
        hidden: the width of the hidden layer.
        units: the width of the output.
        starts_at_zero: W₂ and b₂ start at zero, so the output is zero until it is trained.
    """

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
    """Layer normalisation, `(x - mean) / √(variance + ε)` over the last axis.

    It has no weights. The linear layer that always follows supplies scale and offset.
    """

    def call(self, x: Tensor) -> Tensor:
        x = as_float(x)
        x -= tf.reduce_mean(x, -1, keepdims=True)
        variance = tf.reduce_mean(tf.square(x), -1, keepdims=True)
        return self.cast(x * tf.math.rsqrt(variance + NORM_EPSILON))

    def compute_output_shape(self, input_shape: Shape) -> Shape:
        return input_shape


@serializable
class Gate(Layer):
    """Lets each particle decide how much of a message to take. It starts mostly open.

    For the features x, `[..., width]`, and the message m, `[..., message width]`, it gives
    `σ(Linear(x, m)) ⊙ m`.
    """

    def build(self, features_shape: Shape, message_shape: Shape) -> None:
        width = features_shape[-1] or 0
        message_width = message_shape[-1] or 0
        self.linear = Linear(message_width, constant=1.0, name="linear")
        self.linear.build((None, width + message_width))

    def call(self, features: Tensor, message: Tensor) -> Tensor:
        both = tf.concat([self.cast(features), message], -1)
        return tf.sigmoid(self.linear(both)) * message

    def compute_output_shape(self, features_shape: Shape, message_shape: Shape) -> Shape:
        return message_shape
