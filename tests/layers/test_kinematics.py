import numpy as np
import pytest
import tensorflow as tf

from cpt_tf.events.kinematics import from_cartesian, to_cartesian
from cpt_tf.layers.kinematics import neutrino_gap

W_MASS = 80.4


def gap_for(lepton_pt, neutrino_pt, delta_phi):
    product = tf.constant(lepton_pt * neutrino_pt)
    return float(neutrino_gap(W_MASS, product * np.cos(delta_phi), product))


def test_the_neutrinos_rapidity_gives_the_ws_mass():
    lepton = {"pt": 90.0, "y": 0.0, "phi": 0.0, "mass": 0.0}
    neutrino = {"pt": 70.0, "y": gap_for(90.0, 70.0, 0.4), "phi": 0.4, "mass": 0.0}
    w = from_cartesian(*np.add(to_cartesian(lepton), to_cartesian(neutrino)))
    assert w["mass"] == pytest.approx(W_MASS, rel=0.03)  # the offsets that keep it finite cost 2%


def test_beyond_the_ws_transverse_mass_the_neutrino_is_beside_the_lepton():
    assert 0 < gap_for(90.0, 70.0, 3.0) < 0.1
