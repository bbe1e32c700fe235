"""What the joint assignment tells the decoder."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.layers.basic import as_float
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.candidates import Candidates

HINTS = 7


class Guide(NamedTuple):
    """What the assignment says of each top, or of each resonance of another species."""

    b: Tensor  # [events, tops, objects], as in `Candidates`
    w: Tensor
    probability: Tensor  # [events, tops]
    hints: Tensor  # [events, tops, objects, HINTS]
    features: Tensor  # [events, tops, width]: its candidate's

    @classmethod
    def of(
        cls,
        candidates: Candidates,
        members: Tensor,
        probabilities: Tensor,
        count: int,
        products: Tensor,
    ) -> "Guide":
        """`members` marks the chosen candidates, which go to the first of `count` places."""
        rank = members @ np.triu(np.ones((members.shape[1],) * 2, np.float32))
        places = np.arange(1, count + 1, dtype=np.float32)[:, None]
        chosen = members[:, None] * as_float(tf.abs(rank[:, None] - places) < 0.5)
        b, w = chosen @ candidates.b, chosen @ candidates.w
        likely = (candidates.b + candidates.w) * probabilities[..., None]
        with_b = b @ products
        hints = [
            b,
            w,
            # How likely each object is to be in one top with the b, with the W, or in any top.
            tf.matmul(b, candidates.b, transpose_b=True) @ likely,
            tf.matmul(w, candidates.w, transpose_b=True) @ likely,
            tf.reduce_sum(likely, 1, keepdims=True) + tf.zeros_like(b),
            # The W's decay angle, which tells its two jets apart.
            tf.minimum(with_b / (tf.reduce_sum(w * with_b, -1, keepdims=True) + 100), 1.0) * 2 - 1,
            tf.minimum(tf.sqrt(with_b + 25) / 100, 3.0) - 1,
        ]
        probability = tf.reduce_sum(chosen * probabilities[:, None], -1)
        features = chosen @ as_float(candidates.features)
        return cls(b, w, probability, tf.stack(hints, -1), features)

    def beside(self, tops: "Guide") -> "Guide":
        """For a resonance without a b: in that hint's place, how much the tops need each object."""
        return self._replace(
            hints=self.hints + tops.hints[:, :1, :, 4:5] * np.eye(HINTS, dtype=np.float32)[2]
        )
