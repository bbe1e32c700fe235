"""What the jets' charges say about each top's sign."""

from typing import Any

import tensorflow as tf

from cpt_tf.layers.basic import MLP, Composite, as_float, joined, serializable
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.layers.scaling import log_pt
from cpt_tf.tasks.assignment.guide import Hints

HIDDEN = 32
USUAL_LOG_PT = 4.0
# A jet charge counts in proportion up to about this size, and no larger one counts for more.
LARGE_CHARGE = 3.0


@serializable
class ChargeEvidence(Composite):
    """Adds up the jets' charges into the log-odds that each top is a top and not an antitop.

        evidence_i = Σ_j w_ij q_j        w_ij = MLP(the roles that jet j may have in top i, its pT)

    A top's W jets tend to be positive and its b jet negative, so the weights come out with those
    signs. They start at zero. The encoder sees the charges too, but it does not discover this sum
    by itself: each charge says too little, and its other losses teach it to ignore them.

    Call arguments:
        charges: `[events, objects]`, 0 where unknown.
        log_probabilities: of the roles, `[events, tops, daughters, objects + 1]`.

    Returns:
        `[events, tops]`.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.weight_of_jet = MLP(HIDDEN, 1, starts_at_zero=True, name="weight_of_jet")

    def call(
        self, charges: Tensor, log_probabilities: Tensor, hints: Hints, objects: Objects
    ) -> Tensor:
        roles = tf.transpose(tf.exp(log_probabilities[..., :-1]), [0, 1, 3, 2])
        hardness = log_pt(objects.pt)[:, None] - USUAL_LOG_PT + tf.zeros_like(hints.is_b)
        described = tf.stop_gradient(joined(2 * roles, hints.stacked(), hardness[..., None]))
        weights = tf.squeeze(as_float(self.weight_of_jet(described)), -1)
        tamed = LARGE_CHARGE * tf.tanh(charges / LARGE_CHARGE)
        return tf.reduce_sum(weights * tamed[:, None], -1)
