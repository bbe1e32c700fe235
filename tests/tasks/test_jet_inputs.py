"""What a model makes of the jets' charm scores, quark scores and charges."""

from functools import cache

import numpy as np
import pytest
import tensorflow as tf

import cpt_tf
from cpt_tf import Kind
from cpt_tf.evaluation.decays import DecayComparison
from cpt_tf.events.columns import JET_INPUTS
from cpt_tf.layers import Objects
from cpt_tf.tasks.assignment.guide import NUM_HINTS, Hints
from cpt_tf.tasks.charge_evidence import ChargeEvidence
from support import ROUNDING, random_inputs, random_model

INPUTS = random_inputs(np.random.default_rng(0), [9, 7, 4])
IS_JET = np.isin(INPUTS["kind"], (Kind.JET, Kind.BJET))


@cache
def model():
    return random_model(optional_inputs=JET_INPUTS)


def sign_probability(inputs):
    inputs = tf.nest.map_structure(tf.constant, inputs)
    return model().columns(inputs)["top_sign_probability"].numpy()


@pytest.mark.parametrize("name", JET_INPUTS)
def test_an_input_counts_only_where_it_is_known(name):
    without = sign_probability(INPUTS)
    for unknown in (0, np.nan, np.inf):
        values = np.full(IS_JET.shape, unknown, np.float32)
        np.testing.assert_array_equal(sign_probability(INPUTS | {name: values}), without)
    known = sign_probability(INPUTS | {name: np.float32(0.7) * IS_JET})
    assert not np.allclose(known, without, **ROUNDING)


def test_only_jets_have_a_jet_charge():
    on_others = INPUTS | {"jet_charge": np.float32(1.5) * ~IS_JET}
    np.testing.assert_array_equal(sign_probability(on_others), sign_probability(INPUTS))


def test_the_evidence_is_a_weighted_sum_of_the_charges():
    objects = Objects.from_inputs(random_inputs(np.random.default_rng(0), [3]))
    # One top, whose b, down and up are the three objects in turn.
    log_probabilities = np.log(np.eye(3, 4, dtype=np.float32) + 1e-30)[None, None]
    hints = Hints(*[tf.zeros([1, 1, 3])] * NUM_HINTS)
    charges = tf.constant([[-0.3, 0.6, 30.0]])
    layer = ChargeEvidence()
    assert layer(charges, log_probabilities, hints, objects).numpy() == 0

    # The first three inputs are twice the roles' probabilities. These weights are -1, 2 and 4.
    first, last = layer.weight_of_jet.first, layer.weight_of_jet.last
    first.kernel.assign(np.eye(*first.kernel.shape))
    last.kernel.assign(np.pad([[-0.5], [1], [2]], [(0, last.kernel.shape[0] - 3), (0, 0)]))
    expected = 3 * np.tanh(0.1) + 2 * 3 * np.tanh(0.2) + 4 * 3
    for sign in (1, -1):
        evidence = layer(sign * charges, log_probabilities, hints, objects)
        np.testing.assert_allclose(evidence, [[sign * expected]], rtol=1e-5)


def test_the_shipped_model_finds_the_signs_of_hadronic_tops_by_their_charges(shared):
    shipped = cpt_tf.load_model("ttbar-detector")
    right = {}
    for jet_inputs in (True, False):
        path = shared / "herwig/all_hadronic.root"
        events = cpt_tf.read_events(path, selection=shipped.selection, jet_inputs=jet_inputs)
        events = events[events.count(Kind.JET, Kind.BJET) >= 6][:1500]
        columns = shipped.predict_columns(events, eager=True, warn=False)
        right[jet_inputs] = np.nanmean(DecayComparison.of(events, columns).sign)
        assert columns["top_sign_probability"].mean() == pytest.approx(right[jet_inputs], abs=0.05)
    assert right[True] > 0.62  # 0.65 ± 0.01, without a cut on the tags
    assert right[False] == pytest.approx(0.5, abs=0.04)
