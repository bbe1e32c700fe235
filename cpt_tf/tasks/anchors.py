"""Hold what the events do not teach to what another model, the anchor, predicts.

Some files say which jet is which, but give no true momenta. They teach the assignment, and all else
pays for drifting away from the anchor.
"""

from collections.abc import Mapping

import tensorflow as tf

from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.boson import boson_outputs
from cpt_tf.tasks.daughters import DAUGHTER_MOMENTA
from cpt_tf.tasks.draws import DRAWS
from cpt_tf.tasks.mass_interval import MASS_INTERVAL
from cpt_tf.tasks.observables import OBSERVABLES
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.records import COUNT, MOMENTA, ROLES, UNCERTAINTIES

Units = Mapping[str, float | tuple[float, ...]]

# The fields that are held, each in units of about its usual error.
MOMENTUM_UNITS = (50, 0.3, 0.3, 0.3, 50)
DRAWN_DAUGHTER_UNITS = (100, 1, 1, 1, 100)
PROBABILITY_UNIT = 10
BOSON_UNITS: Units = {"momenta": MOMENTUM_UNITS, "widths": 0.3}
TASK_UNITS: dict[str, Units] = {
    DAUGHTER_MOMENTA: {"momenta": (50, 0.5, 0.5, 0.5, 50)},
    DRAWS: {"tops": (100, 0.6, 0.6, 0.6, 100), "angles": 1},
    MASS_INTERVAL: {"sigma": 50},
    OBSERVABLES: {"of_pair": (100, 50, 0.3, 0.3, 0.3, 0.3), "angles": 0.5},
    UNCERTAINTIES: {"widths": 0.3, "scales": 1},
    COUNT: {"count_logits": 5},
    ROLES: {"sign_logits": 5, "leptonic_logits": 5},
}
# These have the objects on their second axis, and are summed instead of averaged.
BY_OBJECT = ("membership", "roles", "filled")
OBJECTS_SECOND = (0, 3, 1, 2)


def anchors_of(outputs: Outputs) -> dict[str, Tensor]:
    """What is held of a model's outputs, each with the events on its first axis."""
    anchors = {"momenta": outputs.momenta / MOMENTUM_UNITS}
    for name, units in TASK_UNITS.items():
        if name in outputs:
            anchors |= _in_units(name, outputs[name], units)
    for name, boson in boson_outputs(outputs).items():
        anchors |= _in_units(name, boson, BOSON_UNITS)
    draws = outputs.get(DRAWS)
    if draws is not None and draws.daughters:
        anchors["drawn_daughters"] = tf.stack(draws.daughters, -2) / DRAWN_DAUGHTER_UNITS
    roles = outputs[ROLES]
    membership = tf.exp(outputs[MOMENTA].membership)[:, -1]
    role_probabilities = tf.exp(roles.log_probabilities[..., :-1])
    return anchors | {
        "membership": membership / PROBABILITY_UNIT,
        "roles": tf.transpose(role_probabilities, OBJECTS_SECOND) / PROBABILITY_UNIT,
        "filled": tf.transpose(roles.filled, OBJECTS_SECOND),
    }


def drift(outputs: Outputs, anchors: Mapping[str, Tensor]) -> Tensor:
    """The sum of the absolute distances from the anchors, `[events]`.

    Where the assignment has changed it is zero, so that the rest is free to follow.
    """
    gaps = {}
    for name, values in anchors_of(outputs).items():
        anchor = anchors.get(name)
        if anchor is None:  # it stays as it is, yet optimisers want a gradient
            gaps[name] = 0 * tf.reduce_sum(_flattened(values), 1)
        elif name in BY_OBJECT:
            anchor = anchor[:, : tf.shape(values)[1]]  # a shard may be narrower than its anchors
            gaps[name] = tf.reduce_sum(_flattened(tf.abs(values - anchor)), 1)
        else:
            gaps[name] = tf.reduce_mean(_flattened(tf.abs(values - anchor)), 1)
    has_same_objects = gaps.pop("filled") < 0.5
    return tf.where(has_same_objects, tf.add_n(list(gaps.values())), 0.0)


def _in_units(name: str, record: tuple[Tensor, ...], units: Units) -> dict[str, Tensor]:
    return {f"{name}.{field}": getattr(record, field) / unit for field, unit in units.items()}


def _flattened(values: Tensor) -> Tensor:
    """With one row for each event."""
    return tf.reshape(values, [tf.shape(values)[0], -1])
