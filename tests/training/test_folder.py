"""A run is replaced only by a whole one, and goes on only with what it was started with."""

import json
import shutil
from dataclasses import replace

import awkward as ak
import keras
import numpy as np
import pytest

import cpt_tf
from cpt_tf.models.storage import weights_digest
from cpt_tf.training.folder import RunFolder
from support import LEAST, full_disk, snapshot

pytestmark = pytest.mark.usefixtures("eagerly")
TRAIN = ("train", "in.root", "-o", "run")


@pytest.fixture(autouse=True)
def some(events, cli):
    cpt_tf.write_events(events[:64], "in.root")
    return events[:64]


@pytest.mark.slow
def test_a_run_outlives_a_refused_or_unfinished_replacement(some, cli, refused, ctrl_c, tmp_path):
    objects = some.objects[["pt", "y", "phi", "mass", "kind"]]
    cpt_tf.write_events(replace(some, objects=objects, truth=None), "no_truth.root")
    no_truth = ("train", "no_truth.root", "-o", "run", "--folds", 2, "--overwrite")
    assert "true tops" in refused(*no_truth)
    cli(*TRAIN, *LEAST, "--folds", 3)
    (tmp_path / "run/fold_2_notes.txt").write_text("mine")
    old = snapshot("run")
    assert "true tops" in refused(*no_truth)
    ctrl_c(*TRAIN, *LEAST, "--folds", 2, "--overwrite", "--seed", 5)
    assert old.items() <= snapshot("run").items()
    assert len(cpt_tf.load_model("run").models) == 3

    cli(*TRAIN, "--resume")
    names = {path.name for path in (tmp_path / "run").iterdir()}
    assert names == {"run.json", "fold_0", "fold_1", "fold_2_notes.txt"}
    first, second = (RunFolder(tmp_path / f"run/fold_{fold}").config for fold in (0, 1))
    assert first == second
    assert (second.model.width, second.training.epochs, second.training.seed) == (4, 1, 5)
    assert cpt_tf.load_model("run").has_seen(some) is False

    shutil.rmtree("run/fold_1")
    shutil.copytree("run/fold_0", "run/fold_1")
    with pytest.raises(cpt_tf.InputError, match="belongs to another run"):
        cpt_tf.load_model("run")
    assert "other events" in refused(*TRAIN, "--resume")


def test_a_run_can_replace_the_one_that_it_starts_from(cli, ctrl_c, tmp_path):
    cli(*TRAIN, *LEAST)
    before = weights_digest(cpt_tf.load_model("run"))
    ctrl_c(*TRAIN, "--init", "run", "--overwrite", "--epochs", 1)
    assert weights_digest(cpt_tf.load_model("run")) == before
    cli(*TRAIN, "--resume")
    assert json.loads((tmp_path / "run/run.json").read_text())["init_sha256"] == before
    assert weights_digest(cpt_tf.load_model("run/last.keras")) != before


def test_a_run_resumes_only_from_the_model_that_it_started_from(cli, refused, ctrl_c):
    for name in ("start.keras", "other.keras"):
        model = cpt_tf.DeepSets(width=4, encoder_blocks=1)
        model.build()
        model.save(name)
    assert "is no deepsets" in refused(*TRAIN, "--init", "start.keras", "--preset", "gcn")
    ctrl_c(*TRAIN, "--init", "start.keras", "--epochs", 1)
    assert "is not the model" in refused(*TRAIN, "--resume", "--init", "other.keras")
    shutil.move("start.keras", "moved.keras")
    shutil.move("other.keras", "start.keras")
    assert "is not the model" in refused(*TRAIN, "--resume")
    cli(*TRAIN, "--resume", "--init", "moved.keras")
    # Nobody noted what the first model had been trained on.
    assert cpt_tf.evaluate("in.root", "run")["trained_on"] is None


def test_a_run_resumes_only_with_the_same_events_and_options(some, cli, refused):
    cli(*TRAIN, *LEAST, "--epochs", 2)
    kind = some.objects["kind"]
    untagged = ak.with_field(some.objects, ak.where(kind == 1, 0, kind), "kind")
    validation_weights = np.where(some.event_number % 8 == 3, some.event_number, 1.0)
    working_points = ak.with_field(some.objects, ak.where(kind == 1, 0.7, 1), "working_point")
    other_bosons = ak.with_field(some.truth[["pt", "y", "phi", "mass"]], 23, "pdg_id")
    for change in (
        {"objects": working_points},
        {"resonances": other_bosons},
        {"objects": untagged},
        {"weight": 1.0 + np.arange(64)},
        {"weight": validation_weights},
    ):
        cpt_tf.write_events(replace(some, **change), "changed.root", overwrite=True)
        assert "other events" in refused("train", "changed.root", "-o", "run", "--resume")
    assert "preset deepsets, not gcn" in refused(*TRAIN, "--resume", "--preset", "gcn")
    assert "from scratch" in refused(*TRAIN, "--resume", "--init", "ttH")
    assert "already had 2 epochs" in refused(*TRAIN, "--resume", "--epochs", 1)
    cpt_tf.write_events(some, "same.h5")
    assert "2 of 2 epochs done" in cli("train", "same.h5", "-o", "run", "--resume").out


def test_a_run_resumes_at_the_right_epoch_after_skipped_steps(cli, monkeypatch):
    monkeypatch.setattr(keras.optimizers.LossScaleOptimizer, "check_finite", lambda *_: False)
    cli(*TRAIN, *LEAST, "--epochs", 2, "--set=training.precision=mixed_float16")
    assert int(keras.saving.load_model("run/last.keras").optimizer.iterations) == 0
    assert "2 of 2 epochs done" in cli(*TRAIN, "--resume").out


def test_a_full_disk_is_explained(cli, refused):
    with full_disk(2_000):
        assert "run cannot be written" in refused(*TRAIN, *LEAST, "--stream")
        assert "best.keras cannot be written" in cli(*TRAIN, *LEAST, status=1).err
    assert set(snapshot("run")) == {"run.json", "config.yaml"}


def test_a_selection_is_honoured_and_unusable_events_are_passed_over(some, tmp_path):
    crowd = ak.concatenate([some.objects[:1]] * 40, axis=1)
    cpt_tf.write_events(replace(some[:1], objects=crowd), "crowded.root")
    cpt_tf.write_events(replace(some[:0], truth=None), "empty.root")
    files, selection = ["empty.root", "crowded.root", "in.root"], cpt_tf.Selection(jet_pt=26)
    settings = {"model": {"width": 4, "encoder_blocks": 1}, "training.epochs": 1}
    with pytest.warns(cpt_tf.DataWarning) as caught:
        model = cpt_tf.train(files, "run", preset="gcn", settings=settings, selection=selection)
        metrics = cpt_tf.evaluate(files, model, split="all")
    text = " ".join(str(warning.message) for warning in caught)
    assert text.count("holds no events") == text.count("where the limit is") == 2
    assert model.selection == selection
    assert RunFolder(tmp_path / "run").stamp["events"] == 48
    assert (metrics["events"], metrics["events_unusable"]) == (64, 1)
