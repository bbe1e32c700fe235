"""Fine-tuning never ends with a model that is worse than its start."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import keras
import numpy as np
import pytest

import cpt_tf
from cpt_tf.calibration.run import fit_calibration
from cpt_tf.events.container import part_of
from cpt_tf.events.resolution import resolution
from cpt_tf.models.storage import weights_digest
from cpt_tf.tasks.calibration import Calibration
from cpt_tf.training import calibrating
from cpt_tf.training.folder import RunFolder
from cpt_tf.training.history import best_epoch, has_stalled
from cpt_tf.training.validation import Validation
from support import ROUNDING, random_model

pytestmark = pytest.mark.usefixtures("eagerly")
TUNE = ("train", "in.root", "-o", "run")
# Adam's steps are of this size whatever the gradient, which ruins any model.
RUINOUS_RATE = 3.0


def untrained(rate=0.01):
    keras.utils.set_random_seed(0)
    model = cpt_tf.DeepSets(width=8, encoder_blocks=1)
    model.compile(keras.optimizers.Adam(rate), cpt_tf.MatchedLoss())
    model.build()
    return model


@pytest.fixture
def start(events, cli):
    cpt_tf.write_events(events[:800], "in.root")
    model = untrained()
    model.save("start.keras")
    return model


def history_of(*gains, error=0.1):
    return [
        {"epoch": epoch, "val_loss": 5 - gain, "val_gain": gain, "val_gain_error": error}
        for epoch, gain in enumerate([0, *gains])
    ]


def test_a_gain_within_the_noise_does_not_replace_the_start():
    assert best_epoch(history_of(0.1, 0.19, -1, np.nan))["epoch"] == 0
    assert best_epoch(history_of(0.21, 0.3, 0.25))["epoch"] == 2


def test_training_stops_when_the_least_loss_is_old():
    assert not has_stalled(history_of(0.01, 0.02, 0.03), patience=2)
    assert not has_stalled(history_of(0.5, 0.4), patience=2)
    assert has_stalled(history_of(0.5, 0.4, 0.45), patience=2)
    assert not has_stalled(history_of(-1, -2, -3), patience=0)


def test_validation_gives_the_loss_the_resolutions_and_the_paired_gain(events):
    some = replace(events[:12], weight=np.tile([0.5, 1.5], 6))
    model = random_model(decoder_blocks=1, decays=False)
    model.compile("adam", cpt_tf.MatchedLoss())
    inputs, truth, _ = next(iter(some.to_dataset()))
    validation = Validation(model, some.to_dataset(5))
    before = model.loss.call(truth, model(inputs)).numpy()
    validation.measure(is_start=True)
    model.set_weights([0.9 * weight for weight in model.get_weights()])
    after = model.loss.call(truth, model(inputs)).numpy()

    found = validation.measure()
    gains = some.weight * (before - after)
    assert found["val_loss"] == pytest.approx(np.mean(some.weight * after), rel=1e-4)
    assert found["val_gain"] == pytest.approx(gains.mean(), rel=1e-2)
    assert found["val_gain_error"] == pytest.approx(gains.std(ddof=1) / 12**0.5, rel=1e-2)
    compared = cpt_tf.compare(model, some)
    expected = resolution(compared.errors[..., 1].ravel(), np.repeat(some.weight, 2))
    np.testing.assert_allclose(found["val_sigma_y"], expected, **ROUNDING)


def test_a_harmful_fine_tuning_stops_and_keeps_the_start(start, cli, tmp_path):
    printed = cli(*TUNE, "--init", "start.keras", "--learning-rate", RUINOUS_RATE).out
    assert "epoch 0, the start  validation" in printed
    assert "device: " in printed
    assert "its weights are kept" in printed
    assert "not calibrated on these events: that takes 2,000" in printed
    assert [row["epoch"] for row in RunFolder(tmp_path / "run").history()] == [0, 1, 2, 3]
    assert weights_digest(cpt_tf.load_model("run")) == weights_digest(start)
    assert "epoch 4" not in cli(*TUNE, "--resume").out
    assert "epoch 4/4" in cli(*TUNE, "--resume", "--epochs", 4).out


def test_a_real_gain_is_kept_and_a_resumed_run_needs_no_start(start, cli, ctrl_c, tmp_path):
    options = ("--init", "start.keras", "--epochs", 2, "--learning-rate", 0.02)
    assert "Epoch 2 is kept" in cli("train", "in.root", "-o", "whole", *options).out
    ctrl_c(*TUNE, *options, epoch=2)
    shutil.move("start.keras", "gone.keras")
    assert "epoch 1/" not in cli(*TUNE, "--resume").out
    whole, resumed = (RunFolder(tmp_path / name).history() for name in ("whole", "run"))
    for name in ("epoch", "val_loss", "val_gain", "val_gain_error"):
        assert [row[name] for row in resumed] == [row[name] for row in whole]
    assert whole[2]["val_gain"] == pytest.approx(whole[0]["val_loss"] - whole[2]["val_loss"], 1e-4)
    models = (cpt_tf.load_model(name) for name in ("run", "whole/last.keras", "gone.keras"))
    best, last, first = map(weights_digest, models)
    assert best == last != first


def test_a_fine_tuning_is_calibrated_but_never_on_test_events(events, cli, monkeypatch):
    twice = replace(cpt_tf.Events.concatenate([events, events[:400]]), event_number=np.arange(2400))
    cpt_tf.write_events(twice, "in.root")
    random_model(decoder_blocks=1, decays=False).save("start.keras")
    given = []

    def noted(model, events):
        given.append(events)
        return fit_calibration(model, events)

    monkeypatch.setattr(calibrating, "fit_calibration", noted)
    printed = cli(*TUNE, "--init", "start.keras", "--epochs=1", "--batch-size=1800").out
    assert "300 validation events and, as those are too few, 1,800 training events" in printed
    assert set(part_of(given[0].event_number)) == {"train", "validation"}
    calibration = cpt_tf.load_model("run").calibration
    assert calibration.events == 2100

    samples = ("--class", "a=a.root", "--class", "b=b.root")
    cpt_tf.write_events(events[:16], "a.root")
    cpt_tf.write_events(events[16:32], "b.root")
    assert (
        "alibrated" not in cli("train", *samples, "--init=run", "--epochs=1", "-o", "classes").out
    )
    assert cpt_tf.load_model("classes").calibration == calibration


def test_enough_validation_events_calibrate_alone(events, tmp_path, monkeypatch, capsys):
    untrained().save(tmp_path / "best.keras")
    sample = SimpleNamespace(validation_events=[events], spare_events=[events], anchor=None)
    sizes = []

    def refusing(model, events):
        sizes.append(len(events))
        raise cpt_tf.InputError("it has no sigmas.")

    monkeypatch.setattr(calibrating, "fit_calibration", refusing)
    calibrating.calibrate_best(RunFolder(tmp_path), sample)
    assert sizes == [2000]
    assert "not calibrated on these events: it has no sigmas." in capsys.readouterr().out


def test_keep_best_ends_a_harmful_fit_with_the_start(events):
    train, validation, _ = events[:400].split()
    model = untrained(RUINOUS_RATE)
    before = model.get_weights()
    model.calibration = calibration = Calibration(2000, {})
    keep = cpt_tf.KeepBest(patience=2)
    history = model.fit(train, validation_data=validation, epochs=9, callbacks=[keep], verbose=0)
    assert (len(history.epoch), keep.best_epoch) == (2, 0)
    np.testing.assert_equal(model.get_weights(), before)
    assert model.calibration is calibration
    with pytest.raises(ValueError, match=r"needs .* validation_data"):
        model.fit(train, callbacks=[keep], verbose=0)


def test_keep_best_ends_with_the_best_epoch(events):
    train, validation, _ = events[:800].split()
    model = untrained()
    keep = cpt_tf.KeepBest()
    ruin = keras.callbacks.LearningRateScheduler(lambda epoch: RUINOUS_RATE if epoch else 0.02)
    shuffled = validation.to_dataset(32, shuffle=True, augment=False)
    history = model.fit(
        train, validation_data=shuffled, epochs=2, callbacks=[keep, ruin], verbose=0
    )
    assert keep.best_epoch == 1
    assert keep.history[1]["val_gain_error"] < keep.history[1]["val_gain"] / 2
    assert model.evaluate(validation, verbose=0) == pytest.approx(
        history.history["val_loss"][0], rel=1e-4
    )
