import csv

import keras_tuner
import pytest

import cpt_tf
from cpt_tf.training.request import Request
from cpt_tf.tuning.space import DEFAULT_SPACE, load_space
from support import (
    LEAST,
    ROOT,
    finish,
    free_port,
    full_disk,
    kill_when,
    snapshot,
    start,
)

SPACE = "model.heads: [1, 2]\ntraining.learning_rate: {min: 1e-3, max: 1e-2, log: true}\n"


@pytest.fixture
def command(small_file, tmp_path):
    (tmp_path / "space.yaml").write_text(SPACE)
    options = (*LEAST, "--space", tmp_path / "space.yaml")
    return ("tune", small_file, *options, "--output", tmp_path / "search")


def trials(tmp_path):
    with (tmp_path / "search/trials.csv").open() as file:
        return list(csv.DictReader(file))


def test_the_published_space_is_the_default():
    assert (
        load_space(ROOT / "tuning/space.yaml", Request.of(None, None, None).config())
        == DEFAULT_SPACE
    )


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ("model.widht: [8]", "Did you mean 'width'"),
        ("model.width: {min: 16, max: 64}", "whole number"),
        ("model.decays: [null, false]", "single numbers"),
        ("loss.tasks: [{a: 1}, {a: 2}]", "single numbers"),
        ("training.batch_size: [8, 16]", "cannot vary"),
        ("training.vary_acceptance: [true, false]", "cannot vary"),
    ],
)
def test_a_wrong_space_is_explained(space, message, command, tmp_path, refused):
    (tmp_path / "space.yaml").write_text(space)
    assert message in refused(*command)


def test_whole_and_other_numbers_mix_in_a_choice():
    hypermodel = cpt_tf.HyperModel({"training.weight_decay": [0, 0.01]})
    choices = keras_tuner.HyperParameters()
    assert hypermodel.config(choices).training.weight_decay == 0
    assert choices.space[0].values == [0, 0.01]


def test_a_search_keeps_given_settings_and_outlives_a_failed_replacement(
    small_file, cli, refused, eagerly, tmp_path
):
    command = ("tune", small_file, "-o", "search", "--algorithm=random", "--trials=1")
    cli(*command, *LEAST, "--set=model.heads=1", "--learning-rate=0.02")
    best = Request.of(None, tmp_path / "search/best.yaml", None).config()
    assert (best.model.width, best.training.learning_rate) == (4, 0.02)
    assert "preset deepsets, not gcn" in refused(*command, "--preset=gcn")
    old = snapshot("search")
    with full_disk(10_000):
        error = cli(*command, *LEAST, "--set=model.heads=1", "--overwrite", status=1).err
    assert "cannot be written" in error
    assert old.items() <= snapshot("search").items()
    cli(*command)
    assert "training.learning_rate" in trials(tmp_path)[0]
    assert set(snapshot("search")) == set(old)


@pytest.mark.slow
def test_a_killed_search_resumes_and_ends_with_a_config(
    command, tmp_path, small_file, cli, eagerly
):
    command = (*command, "--algorithm", "bayesian", "--trials", 2, "--epochs", 1)
    kill_when((tmp_path / "search/trials/trial_1").exists, start(*command))
    state, kept = tmp_path / "search/trials/oracle.json", tmp_path / "kept.json"
    kept.hardlink_to(state)
    printed = cli(*command).out
    assert not kept.samefile(state)  # replaced whole, where a kill cannot leave it half written
    assert "trial 0" not in printed
    best, other = trials(tmp_path)
    assert float(best["val_resolution"]) <= float(other["val_resolution"])
    config = Request.of(None, tmp_path / "search/best.yaml", None).config()
    assert config.training.learning_rate == pytest.approx(
        float(best["training.learning_rate"]), rel=1e-3
    )
    cli("train", small_file, "--config", "search/best.yaml", "--output", "run")


@pytest.mark.slow
def test_hyperband_with_a_chief_and_a_worker(command, tmp_path):
    command = (*command, "--epochs", 3, "--trials", 5)
    oracle = {"KERASTUNER_ORACLE_IP": "127.0.0.1", "KERASTUNER_ORACLE_PORT": str(free_port())}
    finish(*(start(*command, KERASTUNER_TUNER_ID=name, **oracle) for name in ("chief", "tuner0")))
    assert sorted(row["epochs"] for row in trials(tmp_path)) == ["1", "1", "1", "3", "3"]
