import csv
from dataclasses import replace

import awkward as ak
import numpy as np
import pytest
import yaml

import cpt_tf
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.training.request import Request
from cpt_tf.training.sample import Fold, load_sample
from support import LEAST, kill_when, start

# The command, with graphs as little optimised as this process has them, so that both round alike.
AS_HERE = """
import sys, cpt_tf.cli
cpt_tf.runtime.start()
import tensorflow as tf
tf.config.optimizer.set_experimental_options({"disable_meta_optimizer": True})
sys.exit(cpt_tf.cli.main(sys.argv[1:]))
"""


def history(folder):
    with (folder / "history.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_run_folder_holds_what_it_should(run_folder, events):
    names = {"config.yaml", "history.csv", "best.keras", "last.keras", "run.json", "tensorboard"}
    assert {path.name for path in run_folder.iterdir()} == names
    first, second = history(run_folder)
    assert float(second["val_loss"]) < float(first["val_loss"])
    assert Request.of(None, run_folder / "config.yaml", None).config().model.width == 16
    model = cpt_tf.load_model(run_folder)
    assert [model.has_seen(part) for part in events[:400].split()] == [True, False, False]


def test_a_run_is_guarded(run_folder, small_file, refused):
    command = ("train", small_file, "--output", run_folder)
    assert "--resume" in refused(*command)
    assert "model.width = 16, not 32" in refused(*command, "--resume", "--set", "model.width=32")
    assert "other events" in refused("train", cpt_tf.SAMPLE, "--output", run_folder, "--resume")


def test_wrong_settings_are_explained(small_file, refused, tmp_path):
    (tmp_path / "c.yaml").write_text("training:\n  learning_rat: 1e-3\n")
    command = ("train", small_file, "--output", "run")
    assert (
        "c.yaml: 'training.learning_rat' is not a setting. Did you mean 'learning_rate'"
        in refused(*command, "--config", "c.yaml")
    )
    assert "must divide" in refused(*command, "--set", "model.heads=5")
    assert "the model predicts 4 tops" in refused(*command, "--set", "model.num_tops=4")
    assert "has training events" in refused(*command, "--validation", small_file)


def test_the_number_and_mass_of_the_resonance_come_from_the_events(events, tmp_path):
    truth = ak.with_field(events.truth[:80, :1], 125.0, "mass")
    cpt_tf.write_events(replace(events[:80], truth=truth), path := tmp_path / "H.root")
    sample, request = load_sample(path, None, ReadOptions()), Request.of(None, None, None)
    model = request.adapted(request.config(), sample, start=None).model
    assert (model.num_tops, model.mass) == (1, 125)


def test_weights_are_normalised_file_by_file(events, tmp_path):
    cpt_tf.write_events(replace(events[:16], weight=np.full(16, 1e-6)), tmp_path / "a.root")
    cpt_tf.write_events(replace(events[16:32], weight=np.tile([1.0, -1], 8)), tmp_path / "b.root")
    with pytest.warns(cpt_tf.DataWarning, match="8 negative weights"):
        sample = load_sample(tmp_path / "*.root", None, ReadOptions())
    np.testing.assert_allclose(sample.training.weight, np.ones(24), rtol=1e-6)


def test_validation_draws_on_every_file(events, tmp_path, monkeypatch):
    monkeypatch.setattr("cpt_tf.training.sample.MAX_VALIDATION_EVENTS", 40)
    for place in range(4):
        piece = events[place * 500 : place * 500 + 500]
        truth = ak.with_field(piece.truth, 170.0 + place, "mass")
        cpt_tf.write_events(replace(piece, truth=truth), tmp_path / f"{place}.root")

    def files_drawn_on(**options):
        sample = load_sample(tmp_path / "*.root", None, ReadOptions(), **options)
        return (sample.validation.tops.column("mass")[::2] - 170).tolist()

    drawn = files_drawn_on()
    assert len(drawn) == 40
    assert min(map(drawn.count, range(4))) >= 5
    assert files_drawn_on() == drawn
    assert files_drawn_on(validate_on_first=True) == [0] * 40


def test_a_section_of_settings_adds_to_the_config_files(tmp_path):
    (tmp_path / "c.yaml").write_text("training: {epochs: 3}")
    training = Request.of(None, tmp_path / "c.yaml", {"training": {"seed": 4}}).config().training
    assert (training.epochs, training.seed) == (3, 4)


def test_a_fold_never_sees_its_own_events(small_file, events):
    sample = load_sample(small_file, None, ReadOptions(), fold=Fold(1, 3))
    own = events[:400].event_number % 3 == 1
    assert len(sample.training) + len(sample.validation) == np.sum(~own)
    assert not sample.provenance.has_seen(events[:400][own])


@pytest.mark.slow
def test_fine_tuning_starts_from_the_model_and_remembers_its_events(
    run_folder, events, cli, tmp_path, eagerly
):
    four = replace(events[400:500], truth=ak.concatenate([events.truth[400:500]] * 2, 1))
    cpt_tf.write_events(four, "four.root")
    cpt_tf.write_events(events[500:600], "two.root")
    command = ("train", "four.root", "two.root", "--init", run_folder, "--output", "tuned")
    assert "count_tops" in cli(*command, status=1).err
    cli(*command, "--set=model.count_tops=true", "--epochs=1", "--learning-rate=1e-9", "--stream")
    before, after = cpt_tf.load_model(run_folder), cpt_tf.load_model("tuned")
    np.testing.assert_allclose(after.encoder.weights[0], before.encoder.weights[0], atol=1e-6)
    assert after.has_seen(events[:400])
    assert yaml.safe_load((tmp_path / "tuned/config.yaml").read_text())["model"]["num_tops"] == 4
    columns = after.predict_columns(four)
    assert np.array_equal(np.isfinite(columns["top_pt"]).sum(1), columns["num_tops"])


@pytest.mark.slow
def test_a_run_resumed_after_kill_9_equals_an_unbroken_one(small_file, cli, tmp_path):
    options = (*LEAST, "--epochs=4", "--batch-size=8", "--set=training.optimizer=muon")
    command = ("train", small_file, *options, "--set=model.width=16", "--output")
    killed, whole = tmp_path / "killed", tmp_path / "whole"
    kill_when((killed / "last.keras").exists, start("-c", AS_HERE, *command, killed, module=None))
    assert len(history(killed)) < 4
    assert "epoch 1/4" not in cli("train", small_file, "--output", killed, "--resume").out
    cli(*command, whole)
    assert [row["val_loss"] for row in history(killed)] == [
        row["val_loss"] for row in history(whole)
    ]
