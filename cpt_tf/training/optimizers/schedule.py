"""The optimiser and learning-rate schedule that a `TrainingConfig` asks for."""

from typing import Any

import keras
import tensorflow as tf

from cpt_tf.layers.basic import serializable
from cpt_tf.layers.packing import Tensor
from cpt_tf.training.config import TrainingConfig
from cpt_tf.training.optimizers.lamb import LAMB
from cpt_tf.training.optimizers.muon import Muon

# The warm-up takes a tenth of the run, up to this many steps.
MAX_WARM_UP_STEPS = 200
OPTIMIZERS = {"muon": Muon, "lamb": LAMB, "adam": keras.optimizers.Adam}


@serializable
class WarmUpAndDecay(keras.optimizers.schedules.LearningRateSchedule):
    """A learning rate that rises linearly to `peak`, and falls linearly to zero at `steps`."""

    def __init__(self, peak: float, steps: int) -> None:
        self.peak = peak
        self.steps = steps

    def __call__(self, step: Tensor) -> Tensor:
        step = tf.cast(step, tf.float32)
        warm_up_steps = min(MAX_WARM_UP_STEPS, self.steps / 10 + 1)
        rising = tf.minimum((step + 1) / warm_up_steps, 1.0)
        falling = tf.maximum(1 - step / self.steps, 0.0)
        return self.peak * rising * falling

    def get_config(self) -> dict[str, Any]:
        return {"peak": self.peak, "steps": self.steps}


def make_optimizer(config: TrainingConfig, steps: int) -> keras.optimizers.Optimizer:
    """Return the optimiser, with a schedule that spans the `steps` of the whole run."""
    rate = config.learning_rate
    if config.schedule == "linear":
        schedule = WarmUpAndDecay(rate, steps)
    else:  # the paper's: a tenth of the rate for the last quarter
        schedule = keras.optimizers.schedules.PiecewiseConstantDecay(
            boundaries=[steps * 3 // 4], values=[rate, rate / 10]
        )
    return OPTIMIZERS[config.optimizer](
        schedule, weight_decay=config.weight_decay or None, global_clipnorm=config.clip_norm or None
    )
