"""A prediction that a user adds in one class."""

import json
import zipfile
from dataclasses import replace
from functools import partial

import awkward as ak
import keras
import numpy as np
import pytest
import tensorflow as tf

import cpt_tf
from support import ROUNDING, TINY_SETTINGS, random_model, read_tops


@keras.saving.register_keras_serializable("tests")
class Jets(cpt_tf.Task):
    labels = ("jets",)

    def __init__(self, hidden=8, **kwargs):
        super().__init__(**kwargs)
        self.head = cpt_tf.layers.MLP(hidden, 1)

    def call(self, scene):
        return 5 * self.head(scene.event)[:, 0]

    def loss(self, output, truth):
        return abs(output - truth.labels["jets"])

    def measure(self, comparison):
        return {"miss": np.mean(abs(comparison.columns["jets"] - comparison.labels["jets"]))}


class Echo(cpt_tf.Task):
    def call(self, scene):
        return scene.momenta[..., 0]

    def loss(self, output, truth):
        return truth.mean(truth.present * abs(output - truth.tops[..., 0]))

    def columns(self, output, outputs):
        return {"top_echo": output, "is_hard": tf.reduce_sum(output, 1) > 200}


class Double(cpt_tf.Task):
    """Twice the output of the task named `mass`."""

    def call(self, scene):
        return 2 * scene.outputs["mass"]


class FourthHardest(cpt_tf.Task):
    def call(self, scene):
        return tf.math.top_k(scene.objects.pt, 4).values[:, -1]

    def loss(self, output, truth):
        return output


class Twelfth(cpt_tf.Task):
    def call(self, scene):
        return scene.objects.pt

    def columns(self, output, outputs):
        return {"twelfth": output[:, 11]}


@pytest.fixture(scope="module")
def labelled(events):
    jets = events.count(cpt_tf.Kind.JET, cpt_tf.Kind.BJET).astype(np.float32)
    return replace(events, labels={"jets": jets}, flips_with={"jets": ()})


@pytest.fixture(scope="module")
def start():
    return random_model(decoder_blocks=1)


def test_a_task_leaves_the_other_columns_and_joins_their_order(start, events):
    some = events[:20]
    some = some.keep_objects((some.objects["pt"] > 0) & (np.arange(20) > 0))
    before = start.predict_columns(some, eager=True)
    after = start.with_tasks(Echo()).predict_columns(some, eager=True)
    assert list(after) == [*before, "top_echo", "is_hard"]
    np.testing.assert_array_equal(after["top_echo"], before["top_pt"])
    np.testing.assert_array_equal(after["is_hard"], before["top_pt"].sum(1) > 200)
    assert np.isnan(after["top_echo"][0]).all()


def test_its_loss_is_added_with_its_weight(start, labelled):
    model, (x, y, _) = start.with_tasks(Jets()), next(iter(labelled[:16].to_dataset()))
    outputs = model(x)
    own = np.mean(abs(outputs["tasks"]["jets"] - labelled.labels["jets"][:16]))
    model.compile("adam", cpt_tf.MatchedLoss(tasks={"jets": 3}))
    expected = cpt_tf.MatchedLoss()(y, start(x)) + 3 * own
    assert float(model.compute_loss(x, y, outputs)) == pytest.approx(float(expected), rel=1e-5)
    with pytest.raises(ValueError, match="compute_loss"):
        cpt_tf.MatchedLoss()(y, outputs)
    model.compile("adam", cpt_tf.MatchedLoss(tasks={"jet": 3}))
    with pytest.raises(cpt_tf.InputError, match="Did you mean 'jets'"):
        model.compute_loss(x, y, outputs)


def test_a_task_may_have_any_ordinary_name_and_is_found_by_it(events):
    tasks = [Jets(name="mass"), Double(name="momenta")]
    model = random_model(decoder_blocks=1, mass_range=(145, 200), tasks=tasks)
    columns = model.predict_columns(events[:5], eager=True)
    np.testing.assert_array_equal(columns["momenta"], 2 * columns["mass"])
    assert np.all((columns["top_mass"] > 145) & (columns["top_mass"] < 200))
    with pytest.raises(cpt_tf.InputError, match="those of the standard tasks"):
        cpt_tf.CovariantParticleTransformer(tasks=[Double(name="cpt_tf_mass")])


def test_a_task_that_needs_more_objects_than_there_are_is_named(events):
    with pytest.raises(cpt_tf.InputError, match="task twelfth seems to need more objects"):
        random_model(decoder_blocks=1, decays=False, tasks=[Twelfth()])

    model = random_model(decoder_blocks=1, decays=False, tasks=[FourthHardest()])
    model.compile("sgd", cpt_tf.MatchedLoss())
    short = events[:4].keep_objects(ak.local_index(events[:4].objects) < 3)
    for run in (
        partial(model.predict_columns, eager=True),
        model.predict_columns,
        partial(model.evaluate, verbose=0),
    ):
        with pytest.raises(cpt_tf.InputError, match=r"task fourthhardest seems .* needed 4"):
            run(short)


def test_a_missing_label_is_named(start, events):
    (model := start.with_tasks(Jets())).compile("adam", cpt_tf.MatchedLoss())
    with pytest.raises(cpt_tf.InputError, match="label_jets"):
        model.fit(events[:8])


def test_a_file_cannot_name_any_class_as_a_task(start, tmp_path):
    start.with_tasks(Jets()).save(tmp_path / "own.keras")
    with zipfile.ZipFile(tmp_path / "own.keras") as archive:
        stored = json.loads(archive.read("config.json"))
    stored["config"]["tasks"][0]["registered_name"] = "cpt_tf>MLP"
    with zipfile.ZipFile(tmp_path / "other.keras", "w") as archive:
        archive.writestr("config.json", json.dumps(stored))
    with pytest.raises(cpt_tf.InputError, match=r"other\.keras: its task Jets is not registered"):
        cpt_tf.load_model(tmp_path / "other.keras")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*the median m")  # after two epochs, its tops are too soft
def test_a_task_is_trained_saved_written_scored_and_exported(labelled, tmp_path):
    cpt_tf.write_events(labelled, path := tmp_path / "events.root")
    settings = TINY_SETTINGS | {"training.epochs": 2, "training.batch_size": 32}
    model = cpt_tf.train(path, tmp_path / "run", tasks=[Jets(hidden=12)], settings=settings)
    assert model.own_tasks[0].head.first.units == 12
    cpt_tf.predict(path, tmp_path / "run", tmp_path / "tops.root")
    found = read_tops(tmp_path / "tops.root")["jets"].to_numpy()
    misses = abs(found - labelled.labels["jets"])
    assert misses.mean() < 0.5 * labelled.labels["jets"].std()
    metrics = cpt_tf.evaluate(path, model)
    assert metrics["tasks"]["jets"]["miss"] == pytest.approx(misses[7::8].mean(), rel=1e-3)
    whole = keras.saving.load_model(tmp_path / "run/best.keras")
    again = whole.predict_columns(labelled[:9], eager=True)["jets"]
    np.testing.assert_allclose(again, found[:9], **ROUNDING)
    exported = cpt_tf.export(model, tmp_path / "model.pb")
    assert json.loads(exported.description.read_text())["outputs"]["jets"]["shape"] == ["events"]
