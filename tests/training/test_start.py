"""What a new model takes over from the one that it starts from."""

from types import SimpleNamespace

import keras
import numpy as np
import pytest

import cpt_tf
from cpt_tf.models.weights import transfer_weights
from cpt_tf.training.building import compiled_model, start_from
from cpt_tf.training.config import PRESETS, RunConfig
from cpt_tf.training.request import Request
from support import TINY, random_model, randomised

SMALL = {"decoder_blocks": 1, "decays": False}


@keras.saving.register_keras_serializable("tests")
class Unnamed(cpt_tf.Task):
    """Keras makes up the names of its layers and of its weight, which is not trainable."""

    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.first = cpt_tf.layers.MLP(4, 16)
        self.second = cpt_tf.layers.MLP(4, 16)
        self.offset = self.add_weight((1,), "zeros", trainable=False)

    def call(self, scene):
        return self.second(self.first(scene.event))[:, 0] + self.offset

    def loss(self, output, truth):
        return output**2


@keras.saving.register_keras_serializable("tests")
class Other(Unnamed):
    pass


@pytest.fixture(scope="module")
def start():
    return random_model(**SMALL, tasks=[Unnamed()])


def assert_same_task(model, start):
    assert len(start.own_tasks[0].weights) == 9
    np.testing.assert_equal(model.own_tasks[0].get_weights(), start.own_tasks[0].get_weights())


def test_a_trained_task_outlives_further_tasks_and_classes(start):
    assert_same_task(start.with_tasks(Other()), start)
    assert_same_task(start.with_classes("a", "b"), start)


def test_a_trained_task_outlives_fine_tuning(start, events, tmp_path, eagerly):
    start.save(tmp_path / "start.keras")
    cpt_tf.write_events(events[:16], tmp_path / "a.root")
    settings = {"training": {"epochs": 1, "learning_rate": 1e-30, "keep_start": False}}
    model = cpt_tf.train(
        tmp_path / "a.root", tmp_path / "run", init=tmp_path / "start.keras", settings=settings
    )
    assert_same_task(model, start)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_like_model_gets_every_weight(preset):
    config = RunConfig.from_preset(preset, {"model": TINY})
    source = randomised(compiled_model(config, steps_per_epoch=1))
    target = compiled_model(config, steps_per_epoch=1)
    assert transfer_weights(source, target) == []
    np.testing.assert_equal(target.get_weights(), source.get_weights())


def test_the_weights_that_start_afresh_are_named(capsys):
    start = random_model(**SMALL)
    wider = random_model(seed=1, **SMALL, pair_width=16)
    start_from(start, wider)
    pairs = zip(start.get_weights(), wider.get_weights(), strict=True)
    fresh = sum(not np.array_equal(old, new) for old, new in pairs)
    printed = capsys.readouterr().out
    assert printed.startswith(f"{fresh} of {len(wider.weights)} weights are new")
    assert "embed_pairs (4)" in printed
    assert "embed_objects" not in printed


@pytest.mark.parametrize(
    ("settings", "tasks", "expected"),
    [
        ({}, [Unnamed()], (True, 3)),
        ({"training.learning_rate": 0.1}, [], (True, 3)),
        ({"training.epochs": 20}, [], (True, 0)),
        ({"training.epochs": 20, "training.patience": 5}, [], (True, 5)),
        ({"training.keep_start": False}, [], (False, 3)),
        ({"model.inputs": ["score"]}, [], (True, 0)),
        ({"model.num_tops": 4}, [], (False, 0)),
        ({"model.pair_width": 4, "training.keep_start": True}, [], (False, 0)),
        ({}, [Other()], (False, 0)),
    ],
)
def test_only_a_start_that_predicts_everything_is_epoch_0(settings, tasks, expected, start):
    request = Request.of(None, None, settings)
    training = request.with_stopping_rule(request.config(start), start, tasks).training
    assert (training.keep_start, training.patience) == expected
    assert training.calibrate


def test_a_new_model_has_no_epoch_0_and_runs_all_its_epochs():
    request = Request.of(None, None, None)
    training = request.with_stopping_rule(request.config(), None, []).training
    assert (training.keep_start, training.patience, training.calibrate) == (False, 0, False)


def test_signal_probability_is_only_taken_over_for_the_same_process():
    own = RunConfig.from_preset("compact", {"model": {"signal_probability": True}})
    start = SimpleNamespace(config=own.model, selection=None)
    for topology, is_kept in (("ttbar", True), ("ttH", False)):
        request = Request.of(None, None, None, topology=topology)
        config = request.with_signal_head(request.config(start), start)
        assert config.model.signal_probability == is_kept
    with pytest.raises(cpt_tf.InputError, match="does not teach signal_probability"):
        request.with_signal_head(own, start=None)
