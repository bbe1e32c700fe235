"""Training, fine-tuning and resuming where the model and the files differ in optional inputs."""

import json
from dataclasses import replace
from types import SimpleNamespace

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf.events.columns import JET_INPUTS
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.training.config import RunConfig
from cpt_tf.training.request import Request, parse_assignments
from cpt_tf.training.sample import load_sample
from support import LEAST, random_model

pytestmark = pytest.mark.usefixtures("eagerly")


def with_jet_inputs(events):
    objects = events.objects
    is_jet = objects["kind"] <= int(cpt_tf.Kind.BJET)
    score = np.tanh(objects["pt"] / 100)
    charge = 2**0.5 * np.sin(objects["pt"])  # with a standard deviation of 1
    for name, values in {"charm_score": score, "quark_score": score, "jet_charge": charge}.items():
        objects = ak.with_field(objects, ak.values_astype(is_jet * values, np.float32), name)
    return replace(events, objects=objects)


@pytest.fixture(autouse=True)
def plain(events, cli):
    """Also writes plain.root, and rich.root with the jets' scores and charges."""
    fields = ["pt", "y", "phi", "mass", "kind", "charge", "parent", "role"]
    plain = replace(events[:32], objects=events.objects[:32][fields])
    cpt_tf.write_events(plain, "plain.root")
    cpt_tf.write_events(with_jet_inputs(plain), "rich.root")
    return plain


def adapted(file, start_inputs=None, settings=None, preset=None):
    start = None
    if start_inputs is not None:
        model = RunConfig.from_preset("compact", {"model": {"optional_inputs": start_inputs}}).model
        start = SimpleNamespace(config=model, selection=None, optional_inputs=model.optional_inputs)
    request = Request.of(preset, None, settings)
    config = request.adapted(request.config(start), load_sample(file, None, ReadOptions()), start)
    return request.with_stopping_rule(config, start, tasks=[])


@pytest.mark.parametrize("start_inputs", [None, ["working_point"]])
def test_unused_inputs_are_named_with_the_option_that_adds_them(start_inputs, capsys):
    kept = tuple(start_inputs or ())
    assert adapted("rich.root", start_inputs).model.optional_inputs == kept
    advice = capsys.readouterr().out.splitlines()[0]
    assert "does not use the events' charm_score, quark_score, jet_charge" in advice

    settings = parse_assignments([advice.split('"')[1]])
    config = adapted("rich.root", start_inputs, settings)
    assert config.model.optional_inputs == (*kept, *JET_INPUTS)
    assert config.training.patience == 0  # a new input needs time
    assert "does not use" not in capsys.readouterr().out


def test_nothing_is_said_if_there_is_nothing_to_add(capsys):
    adapted("plain.root")
    adapted("rich.root", start_inputs=JET_INPUTS)
    adapted("rich.root", preset="deepsets")
    assert capsys.readouterr().out == ""


def test_a_new_input_that_the_events_lack_gets_a_warning():
    with pytest.warns(cpt_tf.DataWarning, match="have no jet_charge, so the model cannot learn"):
        adapted("plain.root", settings={"model.optional_inputs": ["jet_charge"]})


def test_an_optional_input_is_new_even_if_one_of_the_users_own_has_its_name():
    model = RunConfig.from_preset("compact", {"model": {"inputs": ["jet_charge"]}}).model
    start = SimpleNamespace(config=model, selection=None)
    request = Request.of(None, None, {"model.optional_inputs": ["jet_charge"]})
    assert request.with_stopping_rule(request.config(start), start, []).training.patience == 0


@pytest.mark.parametrize("file", ["plain.root", "rich.root"])
def test_fine_tuning_keeps_the_inputs_and_trains_those_that_it_meets(file, plain, cli):
    start = random_model(decoder_blocks=1, decays=False, optional_inputs=JET_INPUTS)
    start.save("start.keras")
    printed = cli("train", file, "--init=start.keras", "--epochs=1", "-o", "run").out
    is_lacking = file == "plain.root"
    assert ("have no charm_score, quark_score, jet_charge" in printed) == is_lacking

    tuned = cpt_tf.load_model("run/last.keras")
    assert tuned.optional_inputs == JET_INPUTS
    before, after = (
        model.get_layer("embed_jet_charge").get_weights()[0] for model in (start, tuned)
    )
    assert np.array_equal(before, after) == is_lacking
    without, given = (
        tuned.predict_columns(events, eager=True, warn=False)["top_pt"]
        for events in (plain, with_jet_inputs(plain))
    )
    assert np.isfinite(given).all()
    assert not np.array_equal(without, given)


def test_an_older_run_resumes_on_files_that_now_give_the_jet_inputs(cli, refused, tmp_path):
    cli("train", "plain.root", "-o", "run", *LEAST)
    resume = ("train", "rich.root", "-o", "run", "--resume", "--epochs=2")
    assert "other events" in refused(*resume)

    path = tmp_path / "run/run.json"
    stamp = json.loads(path.read_text())
    del stamp["all_columns_sha256"], stamp["with_jet_inputs_sha256"]  # release 3 had neither
    path.write_text(json.dumps(stamp))
    printed = cli(*resume).out
    assert "epoch 2/2" in printed
    assert "epoch 1/" not in printed
