"""Hold what the events do not teach to what another model predicts."""

from collections.abc import Mapping

import tensorflow as tf

from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.boson import Found
from cpt_tf.tasks.daughters import Decayed
from cpt_tf.tasks.draws import Drawn
from cpt_tf.tasks.mass_interval import PairWidth
from cpt_tf.tasks.observables import Observed
from cpt_tf.tasks.outputs import Counts, Labelled, Outputs, Tops, Widths

# The fields that are held, each in units of about its usual error.
UNITS = {
    Decayed: {"momenta": (50, 0.5, 0.5, 0.5, 50)},
    Drawn: {"tops": (100, 0.6, 0.6, 0.6, 100), "angles": 1},
    PairWidth: {"sigma": 50},
    Observed: {"of_pair": (100, 50, 0.3, 0.3, 0.3, 0.3), "angles": 0.5},
    Widths: {"widths": 0.3, "scales": 1},
    Found: {"momenta": (50, 0.3, 0.3, 0.3, 50), "widths": 0.3},
    Counts: {"count_logits": 5},
    Labelled: {"sign_logits": 5, "leptonic_logits": 5},
}
MOMENTUM_UNITS = (50, 0.3, 0.3, 0.3, 50)
DRAWN_DAUGHTER_UNITS = (100, 1, 1, 1, 100)
# These have the objects on their second axis, and are summed instead of averaged.
BY_OBJECT = ("belongs", "roles", "filled")


def anchors_of(outputs: Outputs) -> dict[str, Tensor]:
    held = {"momenta": outputs.momenta / MOMENTUM_UNITS}
    for kind, units in UNITS.items():
        if (record := outputs.get(kind)) is not None:
            held |= {f"{kind.__name__}_{k}": getattr(record, k) / x for k, x in units.items()}
    drawn = outputs.get(Drawn)
    if drawn is not None and drawn.daughters:
        held["drawn_daughters"] = tf.stack(drawn.daughters, -2) / DRAWN_DAUGHTER_UNITS
    roles = outputs[Labelled]
    return held | {
        "belongs": tf.exp(outputs[Tops].membership)[:, -1] / 10,
        "roles": tf.transpose(tf.exp(roles.roles[..., :-1]), [0, 3, 1, 2]) / 10,
        "filled": tf.transpose(roles.filled, [0, 3, 1, 2]),
    }


def drift(outputs: Outputs, anchors: Mapping[str, Tensor]) -> Tensor:
    """`[events]`. Where the assignment has changed, the rest is free to follow it."""
    gaps = {}
    for name, own in anchors_of(outputs).items():
        if (other := anchors.get(name)) is not None:
            # A shard of a batch may be narrower than its anchors.
            other = other[:, : tf.shape(own)[1]] if name in BY_OBJECT else other
            gap = tf.reshape(tf.abs(own - other), [tf.shape(own)[0], -1])
            gaps[name] = tf.reduce_sum(gap, 1) if name in BY_OBJECT else tf.reduce_mean(gap, 1)
        else:  # what the anchor does not predict stays as it is, yet optimisers want a gradient
            gaps[name] = 0 * tf.reduce_sum(tf.reshape(own, [tf.shape(own)[0], -1]), 1)
    return tf.where(gaps.pop("filled") < 0.5, tf.add_n(list(gaps.values())), 0.0)
