import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf.graphs.c.compiled import Compiled, compiler
from cpt_tf.prediction import compiled, steps
from cpt_tf.tasks.calibration import Calibration
from support import ROUNDING, needs, random_model, randomised, read_tops


@pytest.fixture(autouse=True)
def large_jobs(monkeypatch):
    needs(compiler(), "a C compiler")
    monkeypatch.setattr(steps, "MANY_EVENTS", 100)
    monkeypatch.setattr(compiled, "FLAGS", ("-O0",))


def assert_alike(found, expected):
    for name, values in expected.items():
        flat = (ak.to_numpy(ak.ravel(x)) for x in (found[name], values))
        np.testing.assert_allclose(*flat, **ROUNDING, err_msg=name)


def assert_is_the_models(model, small_file):
    cpt_tf.predict(small_file, model, "tops.root", overwrite=True)
    found, events = read_tops("tops.root"), cpt_tf.read_events(small_file, selection=None)
    assert_alike(found, model.predict_columns(events, eager=True))


def test_a_large_job_is_compiled_and_gives_the_same_columns(small_file, cli, monkeypatch):
    monkeypatch.setenv("TF_NUM_INTRAOP_THREADS", "3")
    assert_is_the_models(model := random_model(decoder_blocks=1), small_file)
    assert isinstance(compiled._latest_builds[model].compiled, Compiled)


@pytest.mark.slow
def test_it_is_constrained_and_calibrated_as_the_model_is(events):
    model = random_model(decoder_blocks=1)
    model.calibration = Calibration(1, {"top_assignment_probability": (1, 0.5, 0, -1, 0, 0.5)})
    expected = model.predict_columns(events[:50], eager=True, constrained=True)
    assert_alike(compiled.predict_columns(model, events[:50], constrained=True), expected)
    assert isinstance(compiled._latest_builds[model].compiled, Compiled)


def test_a_build_serves_only_what_it_was_made_for(events, monkeypatch):
    builds = []
    monkeypatch.setattr(compiled, "_build", lambda *_, constrained: builds.append(constrained))
    model = random_model(decoder_blocks=1)
    monkeypatch.setattr(type(model), "predict_columns", lambda *_, **__: {})
    for constrained in (False, False, True, True):
        compiled.predict_columns(model, events[:5], constrained=constrained)
    model.calibration = Calibration(1, {})
    compiled.predict_columns(model, events[:5], constrained=True)
    assert builds == [False, True, True]


def test_new_weights_are_compiled_anew_and_no_compiler_is_needed(
    light_model, small_file, cli, monkeypatch
):
    model = cpt_tf.load_model(light_model)
    model.selection = None
    for seed, command in enumerate([compiler()[0], "", "false", "gcc '-O2"]):
        monkeypatch.setenv("CC", command)
        assert_is_the_models(randomised(model, seed), small_file)
        assert (compiled._latest_builds[model].compiled is None) == (seed > 0)


def test_a_build_that_gives_other_results_is_not_used(light_model, small_file, cli, monkeypatch):
    monkeypatch.setattr(compiled, "FLAGS", ("-O0", "-fno-builtin", "-Dsinf=cosf"))
    model = cpt_tf.load_model(light_model)
    model.selection = None
    with pytest.warns(cpt_tf.DataWarning, match="gives other results"):
        assert_is_the_models(model, small_file)
