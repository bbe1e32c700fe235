"""Set2Set (Vinyals et al., arXiv:1511.06391): from a set to a sequence."""

from typing import Any

import tensorflow as tf

from cpt_tf.layers.basic import Layer, Linear, Norm, Shape, built, serializable
from cpt_tf.layers.packing import Tensor, masked_softmax, spread, unpack


@serializable
class Set2Set(Layer):
    """An LSTM, seeded by attention pooling, that reads the set once for each output.

    Returns the outputs, `[events, steps, width]`, and the pooled set, `[events, width]`.
    Its weights do not depend on `steps`.
    """

    def __init__(self, steps: int = 2, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.steps = steps
        self.norm = Norm(name="norm")

    def build(self, features_shape: Shape) -> None:
        width = features_shape[-1] or 0
        self.score = built(Linear(1, use_bias=False, name="score"), width)
        self.lstm = built(Linear(4 * width, name="lstm"), 2 * width)
        self.read_out = built(Linear(width, name="read_out"), 2 * width)

    def call(self, features: Tensor, mask: Tensor | None = None) -> tuple[Tensor, Tensor]:
        items, mask = unpack(features, mask)
        items = spread(self.norm(items), mask)

        def read(logits: Tensor) -> Tensor:
            return tf.reduce_sum(self.cast(masked_softmax(logits, mask))[..., None] * items, 1)

        pooled = cell = read(tf.squeeze(self.score(items), -1))
        state, outputs = tf.concat([pooled, pooled], -1), []
        for _ in range(self.steps):
            enter, keep, leave, candidate = tf.split(self.lstm(state), 4, -1)
            cell = tf.sigmoid(keep) * cell + tf.sigmoid(enter) * tf.tanh(candidate)
            query = tf.sigmoid(leave) * tf.tanh(cell)
            state = tf.concat([query, read(tf.reduce_sum(query[:, None] * items, -1))], -1)
            outputs.append(state)
        return self.read_out(tf.stack(outputs, 1)), pooled

    def compute_output_shape(self, features_shape: Shape) -> tuple[Shape, Shape]:
        events, width = features_shape[0], features_shape[-1]
        return (events, self.steps, width), (events, width)
