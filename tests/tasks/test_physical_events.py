"""Each draw, and the constrained estimate, is an event that could have happened."""

from functools import cache

import numpy as np
import pytest
import tensorflow as tf

import cpt_tf
from cpt_tf.events.kinematics import COORDINATES, from_cartesian, to_cartesian, wrap
from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.tasks.momenta.coordinates import as_predicted, coordinates
from cpt_tf.tasks.on_shell import on_shell
from support import random_model

PARTICLES = ("top", *DAUGHTERS)
random_model_with = cache(lambda tops: random_model(num_tops=tops, decoder_blocks=1))


def four_vector(columns, name):
    return np.array(to_cartesian({x: columns[f"{name}_{x}"].astype(float) for x in COORDINATES}))


def as_events(columns):
    """Each draw as one row."""
    drawn = {k.removeprefix("sample_"): x for k, x in columns.items() if k.startswith("sample_")}
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in drawn.items()}


def check_physical(columns):
    """Returns the masses of the W bosons."""
    top, b, down, up = (four_vector(columns, name) for name in PARTICLES)
    assert np.max(np.abs(b + down + up - top) / top[3]) < 1e-5
    mass = from_cartesian(*(b + down + up))["mass"]
    np.testing.assert_allclose(mass, columns["top_mass"], rtol=1e-3)
    if "ttbar_mass" in columns:
        for name, expected in cpt_tf.pair_observables(columns).items():
            np.testing.assert_allclose(columns[name], expected, 2e-3, 2e-3, err_msg=name)
    return from_cartesian(*(down + up))["mass"]


@pytest.mark.parametrize("tops", [2, 3])
def test_a_draw_adds_up_and_has_the_observables_of_its_momenta(tops, events):
    columns = random_model_with(tops).predict_columns(events[:60], samples=20, eager=True)
    w_mass = check_physical(as_events(columns))
    # A Breit-Wigner of 2.1 GeV that ends 7 widths from its pole has its quartiles at ± 0.97 GeV.
    np.testing.assert_allclose(
        np.quantile(w_mass, [0.25, 0.5, 0.75]), [79.43, 80.4, 81.37], atol=0.2
    )
    assert np.abs(w_mass - 80.4).max() < 15


@pytest.mark.parametrize("tops", [2, 3])
def test_the_constrained_estimate_adds_up_and_keeps_its_columns_and_jets(tops, events):
    model = random_model_with(tops)
    free = model.predict_columns(events[:60], eager=True)
    constrained = model.predict_columns(events[:60], eager=True, constrained=True)
    np.testing.assert_allclose(check_physical(constrained), 80.4, rtol=1e-3)
    assert list(constrained) == list(free)
    for name in ("b_index", "down_index", "top_sign", "top_assignment_probability"):
        np.testing.assert_array_equal(constrained[name], free[name])


def test_the_fit_keeps_the_measured_lepton_and_b_jet(shipped, events):
    free = shipped.predict_columns(events[:400], eager=True)
    fitted = shipped.predict_columns(events[:400], eager=True, constrained=True)
    is_sure = (free["top_leptonic_probability"] > 0.5) & (free["top_assignment_probability"] > 0.5)
    assert is_sure.sum() > 30
    assert np.median(np.abs(fitted["down_pt"] / free["down_pt"] - 1)[is_sure]) < 1e-3
    assert np.abs(fitted["down_y"] - free["down_y"])[is_sure].max() < 1e-3
    assert np.median(np.abs(fitted["b_y"] - free["b_y"])[is_sure]) < 0.02


@pytest.mark.parametrize("has_lepton", [0.0, 1.0])
def test_a_decay_that_is_physical_already_stays(has_lepton):
    # A top of 173 GeV at rest gives a W of 80.4 GeV and a massless b, with 67.82 GeV each. The W
    # decays across its flight. All are then boosted along the beam.
    momentum = (173**2 - 80.4**2) / (2 * 173)
    vectors = [(-momentum, 0, 0), (momentum / 2, 30, 26.76), (momentum / 2, -30, -26.76)]
    true = from_cartesian(*np.transpose(vectors), np.linalg.norm(vectors, axis=1))
    true["y"] = true["y"] + 1.5
    daughters = as_predicted(tf.constant(np.stack([true[x] for x in COORDINATES], -1), tf.float32))
    top = as_predicted(tf.constant([0, 1.5, 2, 173.0]))
    found = coordinates(on_shell(top, daughters, tf.constant([has_lepton]), 80.4, 0.0))
    np.testing.assert_allclose(found["pt"], true["pt"], rtol=1e-3)
    np.testing.assert_allclose(found["y"], true["y"], atol=1e-3)
    np.testing.assert_allclose(wrap(found["phi"].numpy() - true["phi"]), 0, atol=1e-3)


def test_a_model_without_decays_cannot_be_constrained(light_model, events):
    with pytest.raises(cpt_tf.InputError, match="no daughters to constrain"):
        cpt_tf.load_model(light_model).predict_columns(events[:2], constrained=True)
