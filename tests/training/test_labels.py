"""What a run makes of the labels and inputs that its files have."""

from dataclasses import replace

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf.tasks.anchors import anchors_of, drift
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.records import ROLES
from cpt_tf.training.folder import RunFolder
from support import ROUNDING, TINY, TINY_SETTINGS, random_model

ONE_STEP = {"training.epochs": 1, "training.batch_size": 64}
pytestmark = pytest.mark.usefixtures("eagerly")


def with_score(events):
    return replace(
        events,
        objects=ak.with_field(events.objects, events.objects["flavour"] * 20.0 + 3, "input_score"),
        flips_with={"score": ()},
    )


def only(events, objects=(), truth=()):
    objects = events.objects[["pt", "y", "phi", "mass", "kind", "charge", *objects]]
    return replace(events, objects=objects, truth=events.truth[list(truth)] if truth else None)


def test_a_file_with_only_momenta_trains_a_model_of_the_tops_alone(events, tmp_path):
    cpt_tf.write_events(only(events[:32], truth=("pt", "y", "phi", "mass")), tmp_path / "a.root")
    settings = TINY_SETTINGS | ONE_STEP
    model = cpt_tf.train(tmp_path / "a.root", tmp_path / "run", settings=settings)
    assert not model.predicts_decays
    assert model.selection == cpt_tf.Selection()  # it has met no soft or forward jet


@pytest.mark.slow
def test_inputs_of_the_users_own_start_from_the_same_predictions(events, tmp_path):
    (start := random_model(decoder_blocks=1)).save(tmp_path / "start.keras")
    cpt_tf.write_events(some := with_score(events[:32]), tmp_path / "a.root")
    expected = start.predict_columns(events[:32])["top_y"]
    for name, rate in (("still", 1e-30), ("moved", 1e-2)):
        settings = ONE_STEP | {"training.learning_rate": rate, "training.batch_size": 12}
        settings["training.flips_with"] = {"score": []}
        settings["training.keep_start"] = False
        model = cpt_tf.train(
            tmp_path / "a.root", tmp_path / name, init=tmp_path / "start.keras", settings=settings
        )
        found = model.predict_columns(some, warn=False)["top_y"]
        assert np.array_equal(found, expected) == (name == "still")
    assert RunFolder(tmp_path / "moved").config.model.input_scaling == {"score": (3, 50)}
    other = replace(
        some, objects=ak.with_field(some.objects, 0 * some.objects["pt"], "input_score")
    )
    assert not np.allclose(
        model.predict_columns(other, warn=False)["top_y"], found, rtol=0, atol=1e-6
    )
    with pytest.raises(cpt_tf.InputError, match="needs the input 'score'"):
        model.reconstruct(events[:32])


@pytest.mark.slow
def test_jet_indices_alone_tune_the_assignment_and_are_scored(events, tmp_path, capsys):
    (start := random_model(decoder_blocks=1)).save(tmp_path / "start.keras")
    some = events[ak.to_numpy(ak.any(events.objects["role"] >= 0, 1))][:64]
    cpt_tf.write_events(some := only(some, ("parent", "role")), tmp_path / "a.root")
    settings = ONE_STEP | {"training.epochs": 2, "training.learning_rate": 1e-4}
    cpt_tf.train(
        tmp_path / "a.root", tmp_path / "run", init=tmp_path / "start.keras", settings=settings
    )
    model = cpt_tf.load_model(tmp_path / "run/last.keras")
    assert "no true momenta" in capsys.readouterr().out
    before, after = (m.candidates.pair_score.kernel.numpy() for m in (start, model))
    assert not np.array_equal(before, after)
    assert RunFolder(tmp_path / "run").history()[-1]["val_sigma_y"] < 0.05
    metrics = cpt_tf.evaluate(some, model, tmp_path / "report", split="all")
    assert metrics["decays"]["unknown channel"]["shares"]["tops_right"]["count"] > 20
    assert "resolution" not in metrics
    assert metrics["trained_on"] is None


def test_drift_is_zero_at_the_anchor_and_grows_away_from_it(events):
    inputs, _, _ = next(iter(events[:8].to_dataset()))
    outputs = random_model(decoder_blocks=1)(inputs)
    anchors = anchors_of(Outputs(outputs))
    assert not drift(Outputs(outputs), anchors).numpy().any()
    moved = outputs | {"momenta": outputs["momenta"] + [50.0, 0, 0, 0, 0]}
    np.testing.assert_allclose(drift(Outputs(moved), anchors), 0.2, **ROUNDING)
    roles = Outputs(outputs)[ROLES]
    reassigned = Outputs(moved).replacing(ROLES, roles._replace(filled=1 - roles.filled))
    assert not drift(reassigned, anchors).numpy().any()


def test_fit_takes_events_and_sample_weights(events):
    model = cpt_tf.CovariantParticleTransformer(**TINY)
    model.summary(print_fn=(lines := []).append)
    assert f"{model.count_params():,}" in "".join(lines)
    model.compile(cpt_tf.LAMB(0.0), cpt_tf.MatchedLoss())
    weight, some = np.repeat([0.0, 1.0], 8), events[:16]
    history = model.fit(
        some, sample_weight=weight, validation_data=some[8:], shuffle=False, verbose=0
    ).history
    assert history["loss"] == pytest.approx(history["val_loss"], rel=1e-4)
    assert model.predict(some, verbose=0)["top_pt"].shape == (16, 2)
    with pytest.raises(ValueError, match="no classes"):
        model.fit(some, class_weight={0: 2})
    with pytest.raises(ValueError, match=r"cpt_tf\.evaluate"):
        model.compile("adam", cpt_tf.MatchedLoss(), metrics=["mae"])


def test_pairs_of_one_sign_get_signs_of_their_own(events, tmp_path):
    some = events[:32]
    some = replace(some, truth=ak.with_field(some.truth, abs(some.truth["sign"]), "sign"))
    (start := random_model(decoder_blocks=1)).save(tmp_path / "start.keras")
    start.compile("adam", cpt_tf.MatchedLoss())
    with pytest.raises(cpt_tf.InputError, match="opposite_signs=False"):
        start.fit(some)
    cpt_tf.write_events(some, tmp_path / "a.root")
    settings = ONE_STEP | {"training.augment": False}
    model = cpt_tf.train(
        tmp_path / "a.root", tmp_path / "run", init=tmp_path / "start.keras", settings=settings
    )
    assert not model.config.opposite_signs
    model.decays.labels.last.bias.assign([50.0, 0.0])  # as if it had learnt that both are tops
    assert model.reconstruct(some).sign.to_list() == [[1, 1]] * 32


def test_a_model_of_tops_is_tuned_on_w_bosons(events, tmp_path):
    some = only(events[:32], truth=("pt", "y", "phi", "mass"))
    some = replace(some, truth=ak.with_field(some.truth, some.truth["pt"] * 0 + 80.4, "mass"))
    cpt_tf.write_events(some, tmp_path / "w.root")
    random_model(decoder_blocks=1).save(start := tmp_path / "start.keras")
    with pytest.warns(cpt_tf.DataWarning, match="no daughters"):
        model = cpt_tf.train(tmp_path / "w.root", tmp_path / "run", init=start, settings=ONE_STEP)
    assert model.config.mass == model.config.daughter_mass
    masses = model.predict_columns(some, eager=True, warn=False)["top_mass"]
    assert np.median(masses) == pytest.approx(80.4, rel=0.1)


def test_events_with_another_number_of_tops_are_left_out_and_counted(events, tmp_path, capsys):
    some = events[:32]
    is_kept = (ak.local_index(some.truth) == 0) | (np.arange(32) >= 5)
    cpt_tf.write_events(replace(some, truth=some.truth[is_kept]), path := tmp_path / "a.root")
    with pytest.warns(cpt_tf.DataWarning, match="5 events do not have 2 tops"):
        cpt_tf.train(path, tmp_path / "run", preset="deepsets", settings=ONE_STEP)
    assert "20 training" in capsys.readouterr().out
