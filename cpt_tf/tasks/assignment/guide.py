"""What the joint assignment tells the decoder."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.layers.basic import as_float
from cpt_tf.layers.kinematics import smooth_mass
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.candidates import Candidates


class Hints(NamedTuple):
    """What the assignment says of each top and object. Each field is `[events, tops, objects]`."""

    is_b: Tensor
    is_in_w: Tensor
    # How likely the object is to be in one top with this b, with this W, or in any top.
    with_b: Tensor
    with_w: Tensor
    in_any_top: Tensor
    decay_angle: Tensor  # within the W, which tells its two jets apart
    mass_with_b: Tensor

    def stacked(self) -> Tensor:
        """`[events, tops, objects, NUM_HINTS]`, as the layers take them."""
        return tf.stack(list(self), -1)


NUM_HINTS = len(Hints._fields)


class Guide(NamedTuple):
    """The candidate that was chosen for each top, or for each resonance of another species."""

    b: Tensor  # [events, tops, objects], as in `Candidates`
    w: Tensor
    probability: Tensor  # [events, tops]: that the candidate is true
    hints: Hints
    features: Tensor  # [events, tops, width]: the candidate's

    @classmethod
    def of(
        cls,
        candidates: Candidates,
        is_chosen: Tensor,
        probabilities: Tensor,
        count: int,
        products: Tensor,
    ) -> "Guide":
        """Give the chosen candidates to the first of `count` tops. Any further top gets zeros.

        Args:
            is_chosen, probabilities: of each candidate, `[events, candidates]`.
            products: `2 p_i · p_j`, `[events, i, j]`.
        """
        num_candidates = is_chosen.shape[1]
        running_count = is_chosen @ np.triu(np.ones((num_candidates, num_candidates), np.float32))
        ranks = np.arange(1, count + 1, dtype=np.float32)[:, None]
        has_rank = as_float(tf.abs(running_count[:, None] - ranks) < 0.5)
        pick = is_chosen[:, None] * has_rank  # [events, tops, candidates]
        b = pick @ candidates.b
        w = pick @ candidates.w

        likely_members = candidates.members * probabilities[..., None]
        product_with_b = b @ products
        share_of_w = product_with_b / (tf.reduce_sum(w * product_with_b, -1, keepdims=True) + 100)
        hints = Hints(
            is_b=b,
            is_in_w=w,
            with_b=tf.matmul(b, candidates.b, transpose_b=True) @ likely_members,
            with_w=tf.matmul(w, candidates.w, transpose_b=True) @ likely_members,
            in_any_top=tf.reduce_sum(likely_members, 1, keepdims=True) + tf.zeros_like(b),
            decay_angle=tf.minimum(share_of_w, 1.0) * 2 - 1,
            mass_with_b=tf.minimum(smooth_mass(product_with_b) / 100, 3.0) - 1,
        )
        probability = tf.reduce_sum(pick * probabilities[:, None], -1)
        return cls(b, w, probability, hints, features=pick @ as_float(candidates.features))

    @property
    def members(self) -> Tensor:
        """`[events, tops, objects]`: 1 for each of its objects."""
        return self.b + self.w

    def beside(self, tops: "Guide") -> "Guide":
        """A boson's guide, which also says how much the tops need each object.

        A boson has no b, so the hint `with_b` is free for that.
        """
        in_any_top = tops.hints.in_any_top[:, :1] + tf.zeros_like(self.w)
        return self._replace(hints=self.hints._replace(with_b=in_any_top))
