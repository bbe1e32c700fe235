"""What users stored with each release opens, predicts as it did, and resumes."""

import csv
import json
import shutil
from dataclasses import asdict

import awkward as ak
import keras
import numpy as np
import pytest
import yaml

import cpt_tf
from cpt_tf.io.layouts.layout import load_layout
from cpt_tf.support.migrations import ADDED_SINCE_1, completed_sections
from cpt_tf.training.config import RunConfig
from cpt_tf.training.folder import RunFolder
from cpt_tf.training.request import Request
from cpt_tf.training.topologies import topology_settings
from support import finish, read_tops, start

MODELS = ["1/compact.keras", "1/run", "1/folds", "1/paper", "2/detector.keras", "2/run", "2/folds"]
MODELS += ["3/run", "3/classes", "3/wide.keras", "3/higgs.keras"]


@pytest.fixture(scope="module")
def released(shared):
    return shared / "released/1"


@pytest.fixture
def copied(shared, tmp_path):
    def copy(name):
        shutil.copytree(shared / "released" / name, tmp_path / name, copy_function=shutil.copyfile)
        for folder in (tmp_path / name).glob("**/"):
            folder.chmod(0o755)
        return tmp_path / name

    return copy


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def settings_of(run):
    return completed_sections(yaml.safe_load((run / "config.yaml").read_text()))


def test_each_setting_added_since_has_the_value_that_reproduces_release_1(released):
    known = settings_of(released / "run")
    for section, values in asdict(RunConfig()).items():
        assert set(values) == set(known[section]), f"Complete ADDED_SINCE_1['{section}']."


def test_a_setting_that_is_not_stored_comes_from_the_table(released, tmp_path, monkeypatch):
    for section, name, value in (("model", "mass", 125.0), ("loss", "count", 0.7)):
        monkeypatch.setitem(ADDED_SINCE_1[section], name, value)
    monkeypatch.setitem(ADDED_SINCE_1["selection"], "jet_max_abs_y", 4.0)
    (tmp_path / "config.yaml").write_text("model: {width: 8}")
    config = RunFolder(tmp_path).config
    assert (config.model.mass, config.loss.count, config.selection.jet_max_abs_y) == (125, 0.7, 4)
    whole, partial = released / "search/best.yaml", tmp_path / "config.yaml"
    assert Request.of(None, whole, None).config().selection.jet_max_abs_y == 4
    assert Request.of(None, partial, None).config().selection.jet_max_abs_y == 4.7

    model = cpt_tf.DeepSets(width=8, encoder_blocks=1)
    model.compile("adam", cpt_tf.MatchedLoss())
    stored = keras.saving.serialize_keras_object(model)
    stored["config"]["selection"] = {"jet_pt": 30}
    del stored["config"]["mass"], stored["compile_config"]["loss"]["config"]["count"]
    model = keras.saving.deserialize_keras_object(stored)
    found = model.config.mass, model.loss.config.count, model.selection.jet_max_abs_y
    assert found == (125, 0.7, 4)


def test_events_layouts_and_configs_open(released, public):
    root, *others = (
        ak.Array(cpt_tf.read_events(released / f"events.{kind}").to_arrays())
        for kind in ("root", "h5", "parquet")
    )
    assert len(root) == 300
    assert {"object_triplet", "truth_matched", "truth_decay"} <= set(root.fields)
    assert all(other.to_list() == root.to_list() for other in others)
    assert load_layout(released / "layout.yaml").name == "KLFitter lepton + jets"
    ljets = cpt_tf.read_events(public / "flat_klfitter_ljets.root", layout=released / "layout.yaml")
    assert len(ljets) == 401
    for config in ("run/config.yaml", "paper/config.yaml", "search/best.yaml"):
        assert Request.of(None, released / config, None).config().model.width == 8


@pytest.mark.filterwarnings("ignore:.*the median m")  # after one epoch, the tops are too soft
@pytest.mark.parametrize("name", MODELS)
def test_a_model_keeps_its_predictions(name, shared, tmp_path):
    model = shared / "released" / name
    expected = read_tops(model.with_name(f"tops_{model.stem}.root"))
    draws = {"samples": 3, "seed": 1} if "sample_top_pt" in expected.fields else {}
    cpt_tf.predict(model.with_name("events.root"), model, tmp_path / "tops.root", **draws)
    found = read_tops(tmp_path / "tops.root")
    assert found.fields == expected.fields or name.startswith("1/")
    for column in expected.fields:
        mine, theirs = (ak.to_numpy(ak.ravel(tops[column])) for tops in (found, expected))
        if theirs.dtype.kind == "f":
            np.testing.assert_allclose(mine, theirs, rtol=1e-3, atol=1e-3, err_msg=column)
        else:
            np.testing.assert_array_equal(mine, theirs, err_msg=column, strict=True)


def test_what_release_2_added_opens(shared, public):
    folder = shared / "released/2"
    root, *others = (cpt_tf.read_events(path).to_arrays() for path in folder.glob("events.*"))
    assert {"object_input_score", "object_role", "truth_down_pt"} <= set(root)
    for other in others:
        assert ak.array_equal(ak.Array(other), ak.Array(root), equal_nan=True)
    selection = cpt_tf.load_model(folder / "run").selection
    again = cpt_tf.read_events(
        public / "nanoaod_v12_ttbar.root", layout=folder / "layout.yaml", selection=selection
    )
    assert again.objects["input_score"].to_list() == root["object_input_score"].to_list()
    for config in ("run/config.yaml", "search/best.yaml"):
        assert Request.of(None, folder / config, None).config().model.inputs == (
            "score",
            "vertices",
        )


def test_what_release_3_added_opens(shared):
    folder = shared / "released/3"
    root, *others = (cpt_tf.read_events(path).to_arrays() for path in folder.glob("events.*"))
    assert {"resonance_pdg_id", "resonance_first_pt", "object_resonance"} <= set(root)
    for other in others:
        assert ak.array_equal(ak.Array(other), ak.Array(root), equal_nan=True)
    assert len(cpt_tf.read_events(folder / "background.root")) == 240
    [scalar] = topology_settings(folder / "topology.yaml")["resonances"]
    assert (scalar["name"], scalar["pdg_id"]) == ("scalar", 25)
    config = Request.of(None, folder / "classes/config.yaml", None).config().model
    assert (config.classes, config.whole_draws) == (("signal", "background"), False)


def test_a_new_model_takes_a_checkpoint_of_release_3(shared):
    path = shared / "released/3/run/best.keras"
    stored = cpt_tf.load_model(path)
    settings = asdict(stored.config)
    del settings["whole_draws"], settings["ttbar_mass_sigma"]
    model = cpt_tf.CovariantParticleTransformer(**settings, selection=stored.selection)
    model.build()
    with pytest.warns(cpt_tf.DataWarning, match="whole_draws=False"):
        model.load_weights(path)
    events = cpt_tf.read_events(shared / "released/3/events.root")[:20]
    found, expected = (x.predict_columns(events, eager=True, warn=False) for x in (model, stored))
    np.testing.assert_array_equal(found["b_pt"], expected["b_pt"])


def test_a_model_remembers_its_training_events(released):
    model = cpt_tf.load_model(released / "run")
    parts = cpt_tf.read_events(released / "events.root").split()
    assert [model.has_seen(part) for part in parts] == [True, False, False]


@pytest.mark.slow
def test_keras_loads_each_kind_of_model_in_a_fresh_process(released):
    script = """
import sys, warnings
from pathlib import Path
import keras
import cpt_tf
warnings.filterwarnings("error", "Skipping variable loading")
for path in sorted(Path(sys.argv[1]).rglob("*.keras")):
    if path.parent.name.startswith("fold_"):  # these are stored as a single run's are
        continue
    whole, ours = keras.saving.load_model(path), cpt_tf.load_model(path)
    assert (whole.config, whole.selection) == (ours.config, ours.selection)
    assert all((a == b).all() for a, b in zip(whole.get_weights(), ours.get_weights(), strict=True))
    if path.name == "last.keras":
        assert isinstance(whole.loss, cpt_tf.MatchedLoss) and int(whole.optimizer.iterations) > 0
    print("loaded", path)
"""
    assert finish(start("-c", script, released.parent, module=None))[0].count("loaded") == 14


@pytest.mark.slow
@pytest.mark.parametrize("name", ["1/run", "1/paper", "1/folds", "2/run", "2/folds", "3/run"])
def test_a_run_resumes(name, shared, copied, cli, eagerly):
    folder, released = copied(name), shared / "released"
    printed = cli(
        "train", released / name[0] / "events.h5", "-o", folder, "--resume", "--epochs", 2
    ).out
    assert "epoch 1/" not in printed
    for history in released.glob(f"{name}/**/history.csv"):
        run = folder / history.parent.relative_to(released / name)
        first, second = rows(run / "history.csv")
        assert [first] == rows(history)
        assert float(second["loss"]) == pytest.approx(float(first["val_loss"]), rel=0.3)
        expected = settings_of(history.parent)
        expected["training"]["epochs"] = 2
        assert settings_of(run) == expected


@pytest.mark.slow
def test_a_run_of_classes_resumes(shared, copied, cli, eagerly):
    folder, released = copied("3/classes"), shared / "released/3"
    files = {"signal": released / "events.root", "background": released / "background.root"}
    classes = [f"--class={name}={path}" for name, path in files.items()]
    assert "epoch 1/" not in cli("train", *classes, "-o", folder, "--resume", "--epochs", 2).out
    first, second = rows(folder / "history.csv")
    assert [first] == rows(released / "classes/history.csv")
    assert float(second["loss"]) == pytest.approx(float(first["val_loss"]), rel=0.05)


def test_a_run_does_not_resume_on_other_events(copied, small_file, refused):
    assert "other events" in refused("train", small_file, "-o", copied("1/run"), "--resume")


@pytest.mark.slow
@pytest.mark.parametrize("release", ["1", "2"])
def test_a_search_resumes(release, shared, copied, cli, eagerly):
    folder, released = copied(f"{release}/search"), shared / "released" / release
    sizes = {"width": 8, "heads": 2, "encoder_blocks": 1, "decoder_blocks": 1}
    printed = cli(
        *("tune", released / "events.root", "-o", folder, "--space", released / "space.yaml"),
        *("--algorithm", "random", "--trials", 2, "--epochs", 1, "--batch-size", 64),
        *(f"--set=model.{name}={size}" for name, size in sizes.items()),
    ).out
    assert "trial 0" not in printed
    trials = rows(folder / "trials.csv")
    assert len(trials) == 2
    assert rows(released / "search/trials.csv")[0] in trials
    stamp = json.loads((released / "search/search.json").read_text())
    best = yaml.safe_load((folder / "best.yaml").read_text())
    assert best["model"] == completed_sections(stamp)["model"]
