"""Signal against background."""

import csv
import json

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf import Classes
from cpt_tf.batches.keras_inputs import as_dataset
from cpt_tf.events.classes import area_under_curve, balanced
from support import TINY, random_model, read_tops


@pytest.fixture(scope="module")
def samples(events):
    """The background has lost its photons and its truth, and has the signal's event numbers."""
    background = events[1000:].keep_objects(events[1000:].objects["kind"] != 2)
    objects = background.objects[["pt", "y", "phi", "mass", "kind", "charge"]]
    background = cpt_tf.Events(objects, None, events.event_number[:1000], np.full(1000, 1e-3))
    return Classes(signal=events[:600], background=background)


@pytest.fixture
def files(samples, tmp_path):
    for name, events in samples.items():
        cpt_tf.write_events(events, tmp_path / f"{name}.root")
    random_model(decoder_blocks=1).save(tmp_path / "start.keras")
    return [f"--class={name}={tmp_path / name}.root" for name in samples]


def test_classes_count_alike_unless_told_otherwise():
    weight, label = np.array([1.0, -3, 10, 10, 20]), np.array([0, 0, 1, 1, 1])
    assert balanced(weight, label, "ab", {}) == pytest.approx([0.625, 1.875, 0.625, 0.625, 1.25])
    assert np.bincount(label, balanced(weight, label, "ab", {"b": 4})) == pytest.approx([1, 4])
    with pytest.raises(cpt_tf.InputError, match="class c has no events"):
        balanced(weight, label, "abc", {})


def test_the_area_under_the_curve():
    score, is_signal = np.array([1, 2, 2, 3]), np.array([False, False, True, True])
    assert area_under_curve(score, is_signal, np.array([1, 3, 1, 1])) == (1 + 1.5 + 4) / 8


def test_fit_learns_classes_and_leaves_the_reconstruction(samples, events):
    start = random_model(decoder_blocks=1)
    model = start.with_classes("background", "signal")
    model.compile(cpt_tf.Muon(0.03), cpt_tf.MatchedLoss())
    assert model.fit(samples, batch_size=32, epochs=2, verbose=0).history["loss"][-1] < 0.5
    before, after = (m.predict_columns(events[600:700], eager=True) for m in (start, model))
    assert all(ak.array_equal(after[name], before[name], equal_nan=True) for name in before)
    assert after["class_probability_signal"].mean() > 0.6
    total = after["class_probability_signal"] + after["class_probability_background"]
    np.testing.assert_allclose(total, 1, rtol=1e-6)
    with pytest.raises(cpt_tf.InputError, match="one sample for each"):
        model.fit(Classes(signal=events))


def test_a_background_without_tops_teaches_only_the_classes(samples):
    model = cpt_tf.CovariantParticleTransformer(classes=list(samples), **TINY)
    model.compile("adam", cpt_tf.MatchedLoss())
    x, y, _ = next(iter(as_dataset(Classes({k: e[:4] for k, e in samples.items()}), model, {})))
    each = model.loss.for_tasks(model.all_tasks()).call(y, model(x)).numpy()
    np.testing.assert_allclose(each[4:], np.log(2), rtol=1e-6)
    assert np.all(each[:4] > 2)


def test_what_is_not_a_set_of_classes_is_refused(files, small_file, refused):
    assert "two or more" in refused("train", files[0], "-o", "run")
    assert "either files" in refused("train", small_file, *files, "-o", "run")
    assert "as in --class" in refused("train", "--class", "a.root", "-o", "run")


@pytest.mark.slow
def test_classes_from_the_command_line_in_folds(files, cli, tmp_path):
    random_model(decoder_blocks=1, decays=False).save(tmp_path / "start.keras")  # quicker to trace
    options = ("--init", "start.keras", "--batch-size", 32, "--learning-rate", 0.03, "--epochs", 2)
    assert "AUC" in cli("train", *files, *options, "--folds", 2, "-o", "run").out
    cli("evaluate", *files, "--model", "run", "--split", "all", "-o", "report")
    metrics = json.loads((tmp_path / "report/metrics.json").read_text())
    assert metrics["tasks"]["classes"]["auc"]["signal"]["value"] > 0.8
    assert not metrics["trained_on"]
    assert (tmp_path / "report/classes.png").is_file()
    for model in ("run", "start.keras"):
        cli("predict", "signal.root", "-m", model, "-o", f"{model}.root")
    found, expected = (read_tops(f"{model}.root")["top_pt"] for model in ("run", "start.keras"))
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-2)


@pytest.mark.slow
def test_a_search_is_on_the_auc(files, cli, tmp_path):
    random_model(decoder_blocks=1, decays=False).save(tmp_path / "plain.keras")
    options = ("--algorithm", "random", "--trials", 2, "--epochs", 1, "--batch-size", 32)
    cli("tune", *files, "--init", "plain.keras", *options, "-o", "search")
    with (tmp_path / "search/trials.csv").open() as file:
        first, second = (float(row["val_auc"]) for row in csv.DictReader(file))
    assert first > max(second, 0.5)
