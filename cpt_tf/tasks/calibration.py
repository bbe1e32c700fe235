"""The corrections that `cpt-tf calibrate` fits, as plain data. No TensorFlow."""

import math
from dataclasses import dataclass

from cpt_tf.support.errors import InputError


@dataclass(frozen=True)
class Calibration:
    """What a model stores of its calibration. `tasks/corrections.py` applies it.

    Attributes:
        events: how many it was fitted to.
        coefficients: for each column that is corrected, one number for each of its traits.
    """

    events: int
    coefficients: dict[str, tuple[float, ...]]

    def __post_init__(self) -> None:
        for name, values in self.coefficients.items():
            if not all(map(math.isfinite, values)):
                raise InputError(
                    f"The calibration of {name} is damaged. Calibrate the model again."
                )
