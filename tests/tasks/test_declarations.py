"""A column's shape is declared or seen, whatever its name, and real clashes are refused at once."""

from dataclasses import replace

import awkward as ak
import keras
import numpy as np
import pytest
import tensorflow as tf

import cpt_tf
from cpt_tf.events.columns import Per
from cpt_tf.events.topology import HIGGS
from support import TINY, random_model


@keras.saving.register_keras_serializable("tests")
class OddNames(cpt_tf.Task):
    column_shapes = {"hardness": "top"}  # noqa: RUF012
    index_columns = ("hardest", "itself")

    def call(self, view):  # not `scene`
        return view.objects.pt

    def columns(self, output, outputs):
        count = tf.reduce_sum(tf.cast(outputs.objects.mask, tf.int32), 1)
        return {
            "top_score": tf.reduce_max(output, 1),
            "object_count": count,
            "shape_index": count + 100,
            "score": output,
            "hardness": outputs.momenta[..., 0],
            "hardest": tf.argmax(output, 1, tf.int32),
            "itself": tf.range(tf.shape(output)[1]) + tf.zeros_like(output, tf.int32),
            "eight": tf.ones_like(output[:, :1]) * np.arange(8, dtype=np.float32),
        }


def task_with(name, shapes=None, indices=None):
    class One(cpt_tf.Task):
        column_shapes = shapes or {}
        index_columns = indices

        def call(self, scene):
            return scene.event[:, 0]

        def columns(self, output, outputs):
            return {name: output}

    return One()


def test_any_name_has_the_shape_that_it_is_given(events):
    model = random_model(decoder_blocks=1, selection=cpt_tf.Selection(jet_pt=50))
    model = model.with_tasks(OddNames())
    columns = model.predict_columns(events[:20], eager=True)
    seen = model.select(events[:20]).objects
    np.testing.assert_array_equal(columns["top_score"], ak.max(seen["pt"], 1))
    np.testing.assert_array_equal(columns["object_count"], ak.num(seen))
    np.testing.assert_array_equal(columns["shape_index"], ak.num(seen) + 100)
    assert columns["score"].to_list() == seen["pt"].to_list()
    np.testing.assert_array_equal(columns["hardness"], columns["top_pt"])
    np.testing.assert_array_equal(columns["hardest"], ak.argmax(events[:20].objects["pt"], 1))
    assert columns["itself"].to_list() == seen["index"].to_list()
    assert columns["eight"].tolist() == [list(range(8))] * 20


def test_a_column_that_looks_like_one_for_each_top_must_say_what_it_is():
    class Hardness(cpt_tf.Task):
        def call(self, scene):
            return scene.momenta[..., 0]

    with pytest.warns(cpt_tf.DataWarning, match="not put in the tops' order"):
        random_model(decays=False, tasks=[Hardness()])
    Hardness.column_shapes = {"hardness": "event"}
    random_model(decays=False, tasks=[Hardness()])


@pytest.mark.parametrize("count", [1, 2])
def test_a_boson_has_no_column_for_each_top(count):
    model = random_model(resonances=[replace(HIGGS, count=count)])
    own = [column for name, column in model.declared_columns.items() if name.startswith("higgs_")]
    assert len(own) == 10
    assert {column.per for column in own} == {Per.EVENT}


def test_a_class_may_be_named_index_or_mass(events):
    model = random_model(decays=False, classes=("index", "mass"))
    columns = model.predict_columns(events[:5], eager=True)
    total = columns["class_probability_index"] + columns["class_probability_mass"]
    np.testing.assert_allclose(total, 1, rtol=1e-5)
    assert model.declared_columns["class_probability_mass"].unit is None


@pytest.mark.parametrize(
    ("task", "message"),
    [
        (("event_number",), "'event_number', which the model writes already"),
        (("object_probability_1",), "writes already"),
        (("top_pt",), "writes already"),
        (("score", {"score": "top"}), "is not one per 'top'"),
        (("score", {"score": "jet"}), "per event, top or object"),
        (("score", {"scores": "top"}), "Did you mean 'score'"),
        (("score", None, ("score",)), "Cast it to int32"),
    ],
)
def test_a_clash_or_a_wrong_declaration_is_refused_when_the_model_is_built(task, message):
    model = cpt_tf.CovariantParticleTransformer(**TINY, decays=False, tasks=[task_with(*task)])
    with pytest.raises(cpt_tf.InputError, match=message):
        model.build()


def test_a_resonance_named_cos_is_refused_before_training(shared, refused, tmp_path):
    topology = tmp_path / "cos.yaml"
    topology.write_text("{tops: 2, resonances: {cos: {pdg_id: 25, mass: 125, decays: [photons]}}}")
    options = [f"--set=model.{name}={value}" for name, value in TINY.items()]
    file = shared / "released/3/events.root"
    assert "'cos_phi'" in refused("train", file, "--topology", topology, "-o", "run", *options)
