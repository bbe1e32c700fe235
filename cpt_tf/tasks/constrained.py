"""The best estimates as one event that could have happened."""

import tensorflow as tf

from cpt_tf.events.topology import Resonance
from cpt_tf.tasks.daughters import Decayed
from cpt_tf.tasks.observables import Observed, observed_exactly
from cpt_tf.tasks.on_shell import on_shell
from cpt_tf.tasks.outputs import Labelled, Outputs
from cpt_tf.tasks.pair import own_angles, pair_momentum


def as_one_event(outputs: Outputs, top: Resonance) -> Outputs:
    """The same outputs, with daughters that add up to their tops, and the observables of those.

    The tops stay, since they are measured better than the sums of their daughters.
    """
    tops = outputs.momenta
    decayed = outputs[Decayed]
    labelled = outputs[Labelled]
    daughters = on_shell(
        tops, decayed.momenta, labelled.has_lepton, top.inner_mass, top.daughters[0].mass
    )
    outputs = outputs.replacing(decayed._replace(momenta=daughters))
    if outputs.get(Observed) is None:
        return outputs
    angles = own_angles(tops, daughters[:, :, 1], pair_momentum(tops)[2])
    sign = tf.where(labelled.sign_logits[:, :1] >= 0, 1.0, -1.0) * [1.0, -1.0]
    return outputs.replacing(observed_exactly(tops, angles, sign))
