from dataclasses import replace

import awkward as ak
import keras
import numpy as np
import pytest

import cpt_tf
from cpt_tf.batches.augment import retag
from cpt_tf.batches.dataset import Batching, make_dataset
from cpt_tf.batches.store import Store
from cpt_tf.events.provenance import Provenance
from cpt_tf.training.building import compiled_model
from cpt_tf.training.config import RunConfig
from support import ROUNDING, TINY, random_model, randomised


def leading_pts(dataset):
    return np.concatenate([inputs["pt"].to_tensor()[:, 0] for inputs, _, _ in dataset])


@pytest.mark.parametrize("preset", ["paper", pytest.param("compact", marks=pytest.mark.slow)])
def test_plain_fit_learns_with_lamb_and_standard_callbacks(preset, events, tmp_path):
    train, validation, test = events.split()
    keras.utils.set_random_seed(0)
    model = cpt_tf.CovariantParticleTransformer(2, preset, **TINY)
    model.compile(optimizer=cpt_tf.LAMB(2e-2), loss=cpt_tf.MatchedLoss(preset))
    callbacks = [
        keras.callbacks.ModelCheckpoint(tmp_path / "best.keras", save_best_only=True),
        keras.callbacks.EarlyStopping(patience=5, restore_best_weights=True),
        keras.callbacks.ReduceLROnPlateau(),
        keras.callbacks.TensorBoard(tmp_path / "logs"),
    ]
    data = {"x": train.to_dataset(64), "validation_data": validation.to_dataset(64)}
    untrained = model.evaluate(data["validation_data"], verbose=0, return_dict=True)["loss"]
    history = model.fit(**data, epochs=4, callbacks=callbacks, verbose=0).history
    # From one epoch to the next, the validation loss scatters by more than it falls.
    assert min(history["val_loss"]) < 0.8 * untrained
    assert history["loss"][-1] < 0.95 * history["loss"][0]
    assert list(tmp_path.glob("logs/train/events.*"))
    best = cpt_tf.load_model(tmp_path / "best.keras")
    expected = best.predict_columns(test, eager=True, warn=False)["top_pt"]
    np.testing.assert_allclose(
        model.predict(test.to_dataset(256), verbose=0)["top_pt"], expected, rtol=1e-2
    )


def test_each_step_is_traced_once_for_batches_of_any_shape(events, monkeypatch):
    model, traces = cpt_tf.DeepSets(width=8, encoder_blocks=1), []
    model.compile(cpt_tf.Muon(), cpt_tf.MatchedLoss())
    compute_loss = model.compute_loss

    def counted(*args, **kwargs):
        traces.append(kwargs["training"])
        return compute_loss(*args, **kwargs)

    monkeypatch.setattr(model, "compute_loss", counted)
    train, validation = (part.to_dataset(50) for part in events.split()[:2])
    model.fit(train, validation_data=validation, epochs=2, verbose=0)
    assert traces == [True, False]


def test_no_epoch_ends_by_waiting_for_tensorflows_autotuner(events):
    assert events.to_dataset(64).take(2).options().autotune.enabled is False


def test_only_the_training_part_is_shuffled_and_anew_each_epoch(events):
    train, validation, _ = events.split()
    dataset = train.to_dataset(64)
    first, second = leading_pts(dataset), leading_pts(dataset)
    assert not np.array_equal(first, second)
    assert sorted(first) == sorted(second) == sorted(train.objects["pt"][:, 0])
    assert (
        leading_pts(validation.to_dataset(64)).tolist() == validation.objects["pt"][:, 0].to_list()
    )


def small_model(**options):
    model = cpt_tf.DeepSets(width=16, encoder_blocks=1, **options)
    model.compile(cpt_tf.Muon(), cpt_tf.MatchedLoss(), run_eagerly=True)
    model.build()
    return model


def test_predict_applies_the_selection_and_keeps_the_order(events):
    train, model = events[:80].split()[0], small_model()
    model.run_eagerly, found = False, []
    for model.selection in (None, cpt_tf.Selection(jet_pt=40, max_abs_y=2)):
        found.append(model.predict(train.to_dataset(16), verbose=0)["top_pt"])
        expected = model.predict_columns(train, eager=True)["top_pt"]
        np.testing.assert_allclose(found[-1], expected, **ROUNDING)
    assert not np.allclose(*found, **ROUNDING)
    with pytest.warns(cpt_tf.DataWarning, match="do not line up"):
        model.predict(train.to_dataset(16).take(1), verbose=0)


def test_fit_and_evaluate_apply_the_selection(events):
    selection = cpt_tf.Selection(jet_pt=40)
    model, whole = small_model(selection=selection), events[:32].to_dataset()
    expected = model.evaluate(selection.apply(events[:32]).to_dataset(), verbose=0)
    assert model.evaluate(whole, verbose=0) == pytest.approx(expected)
    assert model.fit(whole.prefetch(1), verbose=0).history["loss"] == pytest.approx([expected])


def test_an_object_that_a_batch_loses_takes_its_labels_along(events):
    selection = cpt_tf.Selection(jet_pt=40)
    model = random_model(decoder_blocks=1, selection=selection)
    model.compile("adam", cpt_tf.MatchedLoss(), run_eagerly=True)
    found = model.evaluate(events[:32].to_dataset().prefetch(1), verbose=0)
    model.selection = None
    assert found == pytest.approx(model.evaluate(selection.apply(events[:32]), verbose=0), 1e-5)
    assert found != pytest.approx(model.evaluate(events[:32], verbose=0), 1e-3)


def test_each_call_of_fit_has_other_batches(events, monkeypatch):
    def first_batches():
        model, seen = small_model(), []
        logs = {"loss": 0.0}  # older Keras needs a step to give some
        monkeypatch.setattr(model, "train_step", lambda data: seen.append(data[0]["y"]) or logs)
        for _ in range(2):
            model.fit(events[:16], verbose=0)
        return [batch.to_list() for batch in seen]

    first, second = first_batches()
    assert first != second
    assert first_batches() == [first, second]


def test_an_event_beyond_the_object_limit_is_invalid_and_the_rest_go_on(events):
    crowd = ak.concatenate([events.objects[:1]] * 40, axis=1)
    some = replace(events[:4], objects=ak.concatenate([crowd, events.objects[1:4]]))
    model = small_model()
    with pytest.warns(cpt_tf.DataWarning, match="event 0: invalid"):
        valid = model.predict_columns(some, eager=True)["valid"]
    with pytest.warns(cpt_tf.DataWarning):
        weight = next(iter(some.to_dataset()))[2].numpy()
    assert valid.tolist() == (weight > 0).tolist() == [False, True, True, True]


def test_a_partly_frozen_model_reloads_in_keras(events, tmp_path):
    model = cpt_tf.CovariantParticleTransformer(**TINY)
    model.build()
    model.encoder.trainable = False
    model.compile(cpt_tf.Muon(), cpt_tf.MatchedLoss(), run_eagerly=True)
    model.fit(events[:8].to_dataset(), verbose=0)
    model.save(path := tmp_path / "model.keras")
    loaded = keras.saving.load_model(path)
    assert not loaded.encoder.trainable
    assert [w.trainable for w in loaded.weights] == [w.trainable for w in model.weights]
    for mine, theirs in zip(model.optimizer.variables, loaded.optimizer.variables, strict=True):
        np.testing.assert_array_equal(mine, theirs)

    model.encoder.trainable = True  # as release 1 stored it
    model.save(path)
    with pytest.warns(UserWarning, match="starts afresh"):
        np.testing.assert_equal(keras.saving.load_model(path).get_weights(), model.get_weights())


def test_after_a_plain_fit_the_training_events_are_unknown(events):
    model = small_model()
    assert model.has_seen(events[:8]) is None
    model.provenance = Provenance().including(events[:8])
    assert [model.has_seen(events[:8]), model.has_seen(events[8:16])] == [True, False]
    model.fit(events[8:16].to_dataset(), verbose=0)
    assert [model.has_seen(events[:8]), model.has_seen(events[8:16])] == [True, None]


def test_loss_weights_are_not_ignored():
    with pytest.raises(ValueError, match="in MatchedLoss"):
        small_model().compile("adam", cpt_tf.MatchedLoss(), loss_weights=[2])


def test_weights_count_by_magnitude(events):
    weighted = replace(events[:4], weight=np.array([2.0, -2, 6, 6]))
    np.testing.assert_allclose(
        next(iter(weighted.to_dataset()))[2], [0.5, 0.5, 1.5, 1.5], **ROUNDING
    )
    with pytest.warns(cpt_tf.DataWarning, match="Every weight is zero"):
        replace(weighted, weight=np.zeros(4)).to_dataset()


def test_a_store_on_disk_gives_the_same_batches(events, tmp_path):
    rows = np.random.default_rng(0).permutation(len(events))[:50]
    in_memory = Store.from_chunks([events]).batch(rows, 2)
    on_disk = Store.from_chunks([events[:700], events[700:]], tmp_path)
    assert isinstance(on_disk.objects.values, np.memmap)
    np.testing.assert_equal(on_disk.batch(rows, 2), in_memory)


def test_retagging_keeps_the_preselection_and_the_rate(events):
    batch = Store.from_chunks([events]).batch(np.arange(len(events)), 2)
    before = batch["kind"] == 1
    retag(batch, 0.7, np.random.default_rng(0))
    after = batch["kind"] == 1
    assert after.any(1).all()
    assert np.sum(after != before) > 500
    assert after.sum() == pytest.approx(before.sum(), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["bfloat16", "float16"])
def test_mixed_precision_keeps_the_geometry_in_float32(dtype, events, eagerly):
    changes = {"model": TINY, "training": {"precision": f"mixed_{dtype}"}}
    model = compiled_model(RunConfig.from_preset("compact", changes), steps_per_epoch=1)
    inputs, truth, _ = next(iter(events[:16].to_dataset(16)))
    assert randomised(model).encoder.compute_dtype == dtype
    # bfloat16 would round a rapidity near 6 to a multiple of 0.03.
    boosted = inputs | {"y": inputs["y"] + 6.01}
    shift = model(boosted)["momenta"][..., 1] - model(inputs)["momenta"][..., 1]
    assert np.median(abs(shift - 6.01)) < 1e-4
    assert np.isfinite(model.train_on_batch(inputs, truth))


def test_batches_for_xla_have_few_shapes_and_the_same_loss(events):
    store = Store.from_chunks([events])
    batches = make_dataset(store, Batching(64, shuffle=True, sort=True, ragged=False))
    assert {tuple(inputs["pt"].shape) for inputs, _, _ in batches} == {(64, 8), (64, 16)}

    model = random_model(decoder_blocks=1)
    model.compile("adam", cpt_tf.MatchedLoss())
    losses = []
    for ragged in (True, False):
        _, last = make_dataset(Store.from_chunks([events[:11]]), Batching(8, ragged=ragged))
        inputs, truth, weight = last
        losses.append(model.compute_loss(inputs, truth, model(inputs), weight))
    assert weight.shape == [8]
    np.testing.assert_allclose(*losses, **ROUNDING)


@pytest.mark.slow
def test_xla_trains_a_model_with_decays(events):
    some = events[events.counts <= 8][:16]
    keras.utils.set_random_seed(0)
    model = random_model(decoder_blocks=1)
    model.compile(keras.optimizers.SGD(1e-3), cpt_tf.MatchedLoss(), jit_compile=True)
    inputs, truth, weight = next(iter(some.to_dataset()))
    expected = float(model.compute_loss(inputs, truth, model(inputs), weight))
    losses = model.fit(some, shuffle=False, epochs=3, verbose=0).history["loss"]
    assert losses[0] == pytest.approx(expected, rel=1e-3)
    assert losses[-1] < losses[0]
