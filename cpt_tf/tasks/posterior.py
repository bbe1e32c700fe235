"""The network that turns noise into moves of the predicted tops and of their decays."""

from typing import Any, NamedTuple

import tensorflow as tf

from cpt_tf.layers.basic import MLP, Composite, Linear, activation, as_float, joined, serializable
from cpt_tf.layers.packing import Tensor
from cpt_tf.layers.scaling import scaled_top_pt
from cpt_tf.tasks.momenta.coordinates import PT

# How many numbers move the top (px, py, y and mass), the direction of `down`, and the b.
OF_TOP = 4
OF_DOWN = 3
OF_B = 2
# The standard normal numbers that the network takes for each top of a draw.
NETWORK_NOISE = OF_TOP + OF_DOWN + OF_B
MAX_LOG_SCALE = 3


class Steps(NamedTuple):
    """`[events, draws, tops, numbers]`, each in units of about its usual error."""

    top: Tensor
    down: Tensor
    b: Tensor | None


@serializable
class Posterior(Composite):
    """Turns standard normal noise z into the steps of one draw, which depend on the event x.

        steps = (z + MLP(h)) exp(s(x))

    The scales s say how wide the posterior is, and the MLP bends it away from a Gaussian. Its
    hidden state h comes from x and z. Each top also sees the others' hidden state, so their moves
    are correlated. The b's steps come last, from a scale and a shift that know the others.

    Args:
        moves_b: also move the b, which a draw of the whole decay needs.

    Call arguments:
        features, tops: `[events, tops, width]`, and their momenta, `[events, tops, 5]`.
        angles: `[events, tops, 3]`: a pair's spin angles, or else zeros.
        noise: `[events, draws, tops, NETWORK_NOISE]`.
    """

    def __init__(self, width: int, moves_b: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.of_event = MLP(2 * width, 2 * width + OF_TOP + OF_DOWN, name="of_event")
        self.of_noise = Linear(width, use_bias=False, name="of_noise")
        self.among_tops = Linear(width, use_bias=False, name="among_tops")
        self.moves = MLP(width, OF_TOP + OF_DOWN, starts_at_zero=True, name="moves")
        self.of_b = MLP(width, 2 * OF_B, starts_at_zero=True, name="of_b") if moves_b else None

    def call(self, features: Tensor, tops: Tensor, angles: Tensor, noise: Tensor) -> Steps:
        top_pt = scaled_top_pt(tops[..., PT : PT + 1])
        event = as_float(self.of_event(joined(features, top_pt, 2 * angles)))[:, None]
        width = self.of_noise.units
        to_first_layer, to_second_layer, log_scale = tf.split(
            event, [width, width, OF_TOP + OF_DOWN], -1
        )
        hidden = activation(to_first_layer + as_float(self.of_noise(noise)))
        others = tf.reduce_sum(hidden, 2, keepdims=True) - hidden
        hidden += activation(to_second_layer + as_float(self.among_tops(joined(hidden, others))))

        top_and_down_noise, b_noise = tf.split(noise, [OF_TOP + OF_DOWN, OF_B], -1)
        steps = _scaled(top_and_down_noise + as_float(self.moves(hidden)), log_scale)
        top, down = tf.split(steps, [OF_TOP, OF_DOWN], -1)
        if self.of_b is None:
            return Steps(top, down, b=None)
        b_inputs = joined(hidden, steps, log_scale + tf.zeros_like(steps))
        shift, log_scale = tf.split(as_float(self.of_b(b_inputs)), 2, -1)
        return Steps(top, down, _scaled(b_noise, log_scale) + shift)


def _scaled(steps: Tensor, log_scale: Tensor) -> Tensor:
    return steps * tf.exp(MAX_LOG_SCALE * tf.tanh(log_scale / MAX_LOG_SCALE))
