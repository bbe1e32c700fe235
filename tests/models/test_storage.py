import json
import zipfile

import keras
import numpy as np
import pytest

import cpt_tf
from cpt_tf import InputError
from cpt_tf.models.shipped import shipped_models
from cpt_tf.models.weights import transfer_weights
from support import random_inputs, random_model

INPUTS = random_inputs(np.random.default_rng(0), [4, 6])


@pytest.mark.parametrize("preset", ["compact", "paper"])
def test_a_model_comes_back_whole_through_both_loaders(preset, tmp_path):
    model = random_model(preset=preset, num_tops=4, selection=cpt_tf.Selection(jet_pt=30))
    model.compile(cpt_tf.LAMB(1e-3, weight_decay=0.1), cpt_tf.MatchedLoss(preset))
    model.save(path := tmp_path / "model.keras")
    for loaded in (cpt_tf.load_model(path), whole := keras.saving.load_model(path)):
        assert (loaded.config, loaded.selection) == (model.config, model.selection)
        np.testing.assert_array_equal(loaded(INPUTS)["momenta"], model(INPUTS)["momenta"])
    assert whole.loss.config == model.loss.config
    assert whole.optimizer.get_config()["weight_decay"] == 0.1


def test_the_paper_preset_has_the_papers_size():
    config = cpt_tf.CovariantParticleTransformer(preset="paper").config
    assert (config.encoder_blocks, config.decoder_blocks, config.width) == (6, 6, 256)


def test_weights_transfer_to_more_tops():
    source, target = random_model(0), random_model(1, num_tops=4, count_tops=True)
    assert {name.split("/")[0] for name in transfer_weights(source, target)} == {"counter"}
    for mine, theirs in zip(source.encoder.weights, target.encoder.weights, strict=True):
        np.testing.assert_array_equal(mine, theirs)


def test_wrong_model_files_are_explained(tmp_path):
    other = keras.Sequential([keras.Input((1,)), keras.layers.Lambda(lambda x: x)])
    other.save(tmp_path / "other.keras")
    whole = shipped_models()["ttH"]
    (tmp_path / "cut.keras").write_bytes(whole.read_bytes()[:100_000])
    with zipfile.ZipFile(whole) as archive:
        stored = json.loads(archive.read("config.json"))
    stored["config"]["format_version"] = 99
    for name, config in {"new": stored, "own": stored | {"registered_name": "Mine"}}.items():
        with zipfile.ZipFile(tmp_path / f"{name}.keras", "w") as changed:
            changed.writestr("config.json", json.dumps(config))
    for name, cause in {
        tmp_path / "other.keras": "not a model of tops",
        tmp_path / "cut.keras": "not a whole .keras model",
        tmp_path / "new.keras": "Upgrade",
        tmp_path / "own.keras": "not registered",
        tmp_path: "not a run folder",
        "tth": "Did you mean 'ttH'",
    }.items():
        with pytest.raises(InputError, match=cause) as caught:
            cpt_tf.load_model(name)
        assert str(name) in str(caught.value)
