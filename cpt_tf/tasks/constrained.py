"""The best estimates as one event that could have happened."""

import tensorflow as tf

from cpt_tf.events.assignments import DOWN, B
from cpt_tf.events.topology import Resonance
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.daughters import DAUGHTER_MOMENTA
from cpt_tf.tasks.observables import OBSERVABLES, exact_observables
from cpt_tf.tasks.on_shell import on_shell, towards_measured
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.pair import laboratory_angles
from cpt_tf.tasks.records import MOMENTA, ROLES

# Two steps of this size bring the b of a leptonic top back onto its jet. Larger ones overshoot.
STEPS = 2
STEP_SIZE = 0.8


def as_one_event(outputs: Outputs, top: Resonance) -> Outputs:
    """The same outputs, with daughters that add up to their tops, and the observables of those.

    A hadronic top stays, since it is known better than the sum of its jets. A leptonic top moves
    until it fits its lepton and b jet, and its neutrino takes up the change.
    """
    roles = outputs[ROLES]
    estimated = outputs[DAUGHTER_MOMENTA]

    def decay(tops: Tensor) -> Tensor:
        b_mass = top.daughters[B].mass
        return on_shell(tops, estimated.momenta, roles.has_lepton, top.inner_mass, b_mass)

    is_measured = tf.reduce_sum(roles.filled, -1, keepdims=True)
    weights = STEP_SIZE * is_measured * roles.has_lepton[..., None]
    tops = outputs.momenta
    for _ in range(STEPS):
        fitted = towards_measured(tops, estimated.momenta, decay(tops), weights)
        tops = tf.where(roles.has_lepton > 0, fitted, tops)
    daughters = decay(tops)

    outputs = outputs.replacing(DAUGHTER_MOMENTA, estimated._replace(momenta=daughters))
    outputs[MOMENTA] = outputs[MOMENTA]._replace(momenta=tops[:, None])
    if OBSERVABLES in outputs:
        angles = laboratory_angles(tops, daughters[:, :, DOWN])
        sign = tf.where(roles.sign_logits[:, :1] >= 0, 1.0, -1.0) * [1.0, -1.0]
        outputs[OBSERVABLES] = exact_observables(tops, angles, sign)
    return outputs
