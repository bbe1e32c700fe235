"""Set2Set (Vinyals et al., arXiv:1511.06391): from a set to a sequence."""

from typing import Any

import tensorflow as tf

from cpt_tf.layers.basic import Layer, Linear, Norm, Shape, built, serializable
from cpt_tf.layers.packing import Tensor, masked_softmax, packed_to_padded, values_and_mask

LSTM_PARTS = 4  # three gates, and the candidate for the cell


@serializable
class Set2Set(Layer):
    """An LSTM, seeded by attention pooling, that reads the set once for each output.

    In each step the LSTM gives a query q, and reads `r = Σ_j softmax_j(q · x̂_j) x̂_j` from the
    layer-normalised features x̂. That step's output is `Linear(q, r)`.

    Args:
        steps: how many outputs to give. The weights do not depend on it.

    Call arguments:
        features, mask: the set, `[events, particles, width]`.

    Returns:
        The outputs, `[events, steps, width]`, and the pooled set, `[events, width]`.
    """

    def __init__(self, steps: int = 2, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.steps = steps
        self.norm = Norm(name="norm")

    def build(self, features_shape: Shape) -> None:
        width = features_shape[-1] or 0
        self.score = built(Linear(1, use_bias=False, name="score"), width)
        self.lstm = built(Linear(LSTM_PARTS * width, name="lstm"), 2 * width)
        self.read_out = built(Linear(width, name="read_out"), 2 * width)

    def call(self, features: Tensor, mask: Tensor | None = None) -> tuple[Tensor, Tensor]:
        items, mask = values_and_mask(features, mask)
        items = packed_to_padded(self.norm(items), mask)

        def read(logits: Tensor) -> Tensor:
            weights = self.cast(masked_softmax(logits, mask))
            return tf.reduce_sum(weights[..., None] * items, 1)

        pooled = read(tf.squeeze(self.score(items), -1))
        cell = pooled
        state = tf.concat([pooled, pooled], -1)
        outputs = []
        for _ in range(self.steps):
            in_gate, keep_gate, out_gate, candidate = tf.split(self.lstm(state), LSTM_PARTS, -1)
            cell = tf.sigmoid(keep_gate) * cell + tf.sigmoid(in_gate) * tf.tanh(candidate)
            query = tf.sigmoid(out_gate) * tf.tanh(cell)
            logits = tf.reduce_sum(query[:, None] * items, -1)
            state = tf.concat([query, read(logits)], -1)
            outputs.append(state)
        return self.read_out(tf.stack(outputs, 1)), pooled

    def compute_output_shape(self, features_shape: Shape) -> tuple[Shape, Shape]:
        events = features_shape[0]
        width = features_shape[-1]
        return (events, self.steps, width), (events, width)
