"""The best estimates as one event that could have happened."""

import tensorflow as tf

from cpt_tf.events.topology import Resonance
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.daughters import Decayed
from cpt_tf.tasks.observables import Observed, observed_exactly
from cpt_tf.tasks.on_shell import on_shell, towards_measured
from cpt_tf.tasks.outputs import Labelled, Outputs
from cpt_tf.tasks.pair import laboratory_angles

# Two steps of this size bring the b of a leptonic top back onto its jet. Larger ones overshoot.
STEPS, STEP_SIZE = 2, 0.8


def as_one_event(outputs: Outputs, top: Resonance) -> Outputs:
    """The same outputs, with daughters that add up to their tops, and the observables of those.

    A hadronic top stays, since it is known better than the sum of its jets. A leptonic top moves
    until it fits its lepton and b jet, and its neutrino takes up the change.
    """
    labelled = outputs[Labelled]
    decayed = outputs[Decayed]

    def decay(tops: Tensor) -> Tensor:
        b_mass = top.daughters[0].mass
        return on_shell(tops, decayed.momenta, labelled.has_lepton, top.inner_mass, b_mass)

    is_measured = tf.reduce_sum(labelled.filled, -1, keepdims=True)
    weights = STEP_SIZE * is_measured * labelled.has_lepton[..., None]
    tops = outputs.momenta
    for _ in range(STEPS):
        fitted = towards_measured(tops, decayed.momenta, decay(tops), weights)
        tops = tf.where(labelled.has_lepton > 0, fitted, tops)
    daughters = decay(tops)

    outputs = outputs.replacing(decayed._replace(momenta=daughters))
    outputs.tensors["momenta"] = tops[:, None]
    if outputs.get(Observed) is None:
        return outputs
    angles = laboratory_angles(tops, daughters[:, :, 1])
    sign = tf.where(labelled.sign_logits[:, :1] >= 0, 1.0, -1.0) * [1.0, -1.0]
    return outputs.replacing(observed_exactly(tops, angles, sign))
