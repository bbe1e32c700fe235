import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf.graphs.c.compiled import Compiled, compiler
from cpt_tf.prediction import compiled, steps
from support import ROUNDING, needs, random_model, randomised, read_tops


@pytest.fixture(autouse=True)
def large_jobs(monkeypatch):
    needs(compiler(), "a C compiler")
    monkeypatch.setattr(steps, "MANY_EVENTS", 100)
    monkeypatch.setattr(compiled, "FLAGS", ("-O0",))


def assert_is_the_models(model, small_file):
    cpt_tf.predict(small_file, model, "tops.root", overwrite=True)
    found, events = read_tops("tops.root"), cpt_tf.read_events(small_file, selection=None)
    for name, values in model.predict_columns(events, eager=True).items():
        flat = (ak.to_numpy(ak.ravel(x)) for x in (found[name], values))
        np.testing.assert_allclose(*flat, **ROUNDING, err_msg=name)


def test_a_large_job_is_compiled_and_gives_the_same_columns(small_file, cli, monkeypatch):
    monkeypatch.setenv("TF_NUM_INTRAOP_THREADS", "3")
    assert_is_the_models(model := random_model(decoder_blocks=1), small_file)
    assert isinstance(compiled._built[model][1], Compiled)


def test_new_weights_are_compiled_anew_and_no_compiler_is_needed(
    light_model, small_file, cli, monkeypatch
):
    model = cpt_tf.load_model(light_model)
    model.selection = None
    for seed, command in enumerate([compiler()[0], "", "false", "gcc '-O2"]):
        monkeypatch.setenv("CC", command)
        assert_is_the_models(randomised(model, seed), small_file)
        assert (compiled._built[model][1] is None) == (seed > 0)


def test_a_build_that_gives_other_results_is_not_used(light_model, small_file, cli, monkeypatch):
    monkeypatch.setattr(compiled, "FLAGS", ("-O0", "-fno-builtin", "-Dsinf=cosf"))
    model = cpt_tf.load_model(light_model)
    model.selection = None
    with pytest.warns(cpt_tf.DataWarning, match="gives other results"):
        assert_is_the_models(model, small_file)
