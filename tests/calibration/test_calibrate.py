"""`cpt-tf calibrate`, from files to a stored model."""

import json
import zipfile
from dataclasses import replace

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf.cli import main
from cpt_tf.io.containers import open_file
from cpt_tf.tasks.calibration import Calibration
from support import random_model, read_tops

ESTIMATES = ("top_pt", "top_y", "top_phi", "b_pt", "up_y", "b_index", "ttbar_mass", "top_sign")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A model with random weights, whose intervals mean nothing, before and after."""
    folder = tmp_path_factory.mktemp("calibrated")
    random_model(decoder_blocks=1, signal_probability=True).save(folder / "before.keras")
    events = cpt_tf.read_events(cpt_tf.SAMPLE)
    softer = ak.with_field(events.objects, 0.8 * events.objects["pt"], "pt")
    cpt_tf.write_events(replace(events, objects=softer, truth=None), folder / "background.root")
    arguments = [cpt_tf.SAMPLE, "--model", folder / "before.keras", "-o", folder / "after.keras"]
    arguments += ["--background", folder / "background.root"]
    assert main(["calibrate", *map(str, arguments)]) == 0
    return folder


@pytest.fixture(scope="module")
def columns(folder, events):
    """Before and after, for the test events, which were not fitted."""
    models = (cpt_tf.load_model(folder / f"{name}.keras") for name in ("before", "after"))
    return [model.predict_columns(events[7::8], samples=50, eager=True) for model in models]


def test_estimates_and_jets_stay_exactly(columns):
    before, after = columns
    assert list(before) == list(after)
    for name in ESTIMATES:
        np.testing.assert_array_equal(after[name], before[name])
    for name in ("top_phi_sigma", "top_sign_probability", "signal_probability", "sample_top_y"):
        assert not np.allclose(after[name], before[name])


def test_intervals_and_draws_come_to_hold_on_other_events(columns, events):
    true = cpt_tf.pair_observables(events[7::8])["ttbar_mass"]
    before, after = (np.mean(abs(x["ttbar_mass"] - true) < x["ttbar_mass_sigma"]) for x in columns)
    assert abs(before - 0.68) > 0.15
    assert after == pytest.approx(0.68, abs=0.08)
    spreads = [np.median(x["sample_top_y"].std(1) / columns[1]["top_y_sigma"]) for x in columns]
    assert abs(np.log(spreads[1])) < min(0.5, abs(np.log(spreads[0])))


@pytest.mark.slow
def test_the_stored_correction_goes_into_an_export(folder, events):
    model = cpt_tf.load_model(folder / "after.keras")
    cpt_tf.export(model, folder / "after.onnx")
    cpt_tf.predict(events[:40], folder / "after.onnx", folder / "exported.root")
    found = read_tops(folder / "exported.root")
    expected = model.predict_columns(events[:40], eager=True)
    for name in ("top_y_sigma", "ttbar_mass_sigma", "signal_probability"):
        np.testing.assert_allclose(found[name].to_numpy(), expected[name], rtol=2e-3, atol=1e-4)
    with open_file(folder / "exported.root") as file:
        assert file.stamp["calibration"]["events"] == 1750


def test_training_drops_it_unless_the_reconstruction_is_frozen(folder):
    model = cpt_tf.load_model(folder / "after.keras")
    for trained, is_kept in ((model.with_classes("a", "b"), True), (model, False)):
        trained.compile("adam", cpt_tf.MatchedLoss())
        trained.make_train_function()
        assert (trained.calibration is not None) == is_kept


def test_a_model_that_has_predicted_follows_a_new_calibration(events):
    model = random_model(preset="paper", uncertainties=True, decoder_blocks=1)
    before = model.predict_columns(events[:3])["top_y_sigma"]
    model.calibration = Calibration(2000, {"top_y_sigma": (np.log(2), *[0] * 7)})
    np.testing.assert_allclose(model.predict_columns(events[:3])["top_y_sigma"], 2 * before, 1e-5)


def test_a_damaged_calibration_is_refused(folder, tmp_path, refused, small_file):
    with zipfile.ZipFile(folder / "after.keras") as old:
        files = {name: old.read(name) for name in old.namelist()}
    stored = json.loads(files["config.json"])
    stored["config"]["calibration"]["coefficients"]["top_y_sigma"].pop()
    with zipfile.ZipFile(tmp_path / "damaged.keras", "w") as new:
        for name, content in (files | {"config.json": json.dumps(stored)}).items():
            new.writestr(name, content)
    message = refused("predict", small_file, "-m", tmp_path / "damaged.keras", "-o", "tops.root")
    assert "Calibrate the model again" in message


def test_folds_of_release_1_are_calibrated_on_weighted_events(shared, events, tmp_path, eagerly):
    weighted = replace(events, weight=np.where(events.event_number % 10 == 0, -0.5, 2.0))
    run = shared / "released/1/folds"
    done = cpt_tf.calibrate(weighted, run, tmp_path / "folds")
    assert "Within 1σ" in done.report
    loaded = cpt_tf.load_model(tmp_path / "folds")
    assert [fold.calibration for fold in loaded.models] == [done.calibration] * len(loaded.models)
    coverage = cpt_tf.compare(loaded, events[7::8], eager=True).covered.mean((0, 1))
    np.testing.assert_allclose(coverage, 0.68, atol=0.06)
    with pytest.raises(cpt_tf.InputError, match="holds the run itself"):
        cpt_tf.calibrate(events, tmp_path / "folds", tmp_path / "folds", overwrite=True)


def test_jet_indices_alone_calibrate_the_assignment(folder, events, tmp_path, eagerly):
    indices = replace(events, truth=None)
    done = cpt_tf.calibrate(indices, folder / "before.keras", tmp_path / "indices.keras")
    assert list(done.calibration.coefficients) == ["top_assignment_probability"]


def test_what_cannot_be_fitted_again_keeps_its_correction(folder, events, tmp_path, eagerly):
    earlier = cpt_tf.load_model(folder / "after.keras").calibration.coefficients
    done = cpt_tf.calibrate(
        replace(events, truth=None), folder / "after.keras", tmp_path / "x.keras"
    )
    assert done.calibration.coefficients["signal_probability"] == earlier["signal_probability"]
    assert "The earlier correction stays for: top_pt_sigma" in done.report


def test_a_calibration_comes_and_goes_with_its_weights(folder):
    model = cpt_tf.load_model(folder / "before.keras")
    model.load_weights(folder / "after.keras")
    assert model.calibration.events == 1750
    model.load_weights(folder / "before.keras")
    assert model.calibration is None


def test_training_events_get_a_warning(run_folder, events, tmp_path, eagerly):
    with pytest.warns(cpt_tf.DataWarning, match="trained on some of these"):
        cpt_tf.calibrate(events, run_folder, tmp_path / "calibrated.keras")


def test_bad_input_is_refused(folder, events, small_file, light_model, refused, tmp_path):
    def message(file, model=light_model, output="out.keras", *more):
        return refused("calibrate", file, "--model", model, "--output", output, *more)

    assert "small.root: calibrating takes at least 2,000" in message(small_file)
    assert "a .keras file" in message(cpt_tf.SAMPLE, output="out.onnx")
    assert "already exists" in message(cpt_tf.SAMPLE, output=folder / "after.keras")
    more = "out.keras", "--background", small_file
    assert "no signal_probability" in message(cpt_tf.SAMPLE, light_model, *more)
    lopsided = replace(events, weight=np.where(events.event_number == 0, 1e6, 1))
    with pytest.raises(cpt_tf.InputError, match="worth 1 unweighted"):
        cpt_tf.calibrate(lopsided, light_model, tmp_path / "out.keras")
    data = cpt_tf.Events(
        events.objects[["pt", "y", "phi", "mass", "kind"]], None, *[events.weight] * 2
    )
    with pytest.raises(cpt_tf.InputError, match="no true tops or jet indices"):
        cpt_tf.calibrate(data, light_model, tmp_path / "out.keras")
