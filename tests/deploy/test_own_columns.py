"""Exports of a user's own task, whatever it calls its columns and however it computes them."""

import json

import numpy as np
import onnxruntime
import pytest
import tensorflow as tf

import cpt_tf
from cpt_tf.deploy.check import example_inputs
from cpt_tf.graphs.c.compiled import compiler
from cpt_tf.graphs.c.interface import identifiers
from support import needs, random_model

# Each column, with its tensor and its field in C.
NAMES = {
    "int": ("int", "column_int"),
    "a.b": ("a.b", "a_b"),
    "b jets": ("b_jets", "b_jets"),
    "Δφ": ("column___", "column___"),
    "_ht": ("column__ht", "column__ht"),
    "tops_x": ("tops_x", "tops_x"),
    "TOPS_y": ("TOPS_y", "TOPS_y"),
    "mass": ("mass_1", "mass"),
    "model": ("model_1", "model"),
    "M_PIl": ("M_PIl", "column_M_PIl"),
}


class Own(cpt_tf.Task):
    def __init__(self, function, names=("own",), **kwargs):
        super().__init__(**kwargs)
        self.function, self.names = function, names

    def call(self, scene):
        return scene.objects.pt / 100

    def columns(self, output, outputs):
        return {name: self.function(output) + shift for shift, name in enumerate(self.names)}


def with_task(function, names=("own",), **settings):
    model = random_model(preset="paper", decoder_blocks=1, **settings)
    model = model.with_tasks(Own(function, names))
    model.build()
    return model


@pytest.fixture(scope="module")
def named():
    return with_task(lambda pt: tf.atan2(tf.reduce_sum(pt, 1), -3.0), tuple(NAMES), inputs=["for"])


@pytest.mark.parametrize(
    "name", ["saved", "m.onnx", pytest.param("m.tflite", marks=pytest.mark.slow)]
)
def test_names_that_no_tensor_may_have_are_changed(name, named, tmp_path):
    done = cpt_tf.export(named, tmp_path / name, objects=[8] if name == "m.tflite" else None)
    assert done.difference < 1e-4
    outputs = json.loads(done.description.read_text())["outputs"]
    for column, (tensor, _) in NAMES.items():
        assert outputs[column]["tensor"].removesuffix(":0") == tensor


def test_names_become_fields_and_never_code(named, tmp_path):
    needs(compiler(), "a C compiler")
    assert cpt_tf.export(named, tmp_path / "other.c").difference < 1e-4
    header = (tmp_path / "other.h").read_text()
    for field in ("input_for", *(field for _, field in NAMES.values())):
        assert f"  float {field};" in header
    fields = identifiers(["x; exit(1)", "*/é", "NAN", "2b"])
    assert list(fields.values()) == ["x__exit_1_", "column____", "column_NAN", "column_2b"]
    with pytest.raises(cpt_tf.InputError, match="both a_b in C"):
        identifiers(["a b", "a-b"])


@pytest.mark.parametrize(
    ("name", "message"),
    [("m.c", "a top_k that needs a least number"), ("m.pb", "fails on 3 objects")],
)
def test_a_task_that_needs_four_objects_is_refused(name, message, tmp_path):
    model = with_task(lambda pt: tf.reduce_sum(tf.math.top_k(pt, 4).values, 1))
    with pytest.raises(cpt_tf.InputError, match=message):
        cpt_tf.export(model, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_an_unknown_operation_is_named_for_c_and_converted_for_onnx(tmp_path):
    model = with_task(lambda pt: tf.asinh(tf.reduce_sum(pt, 1)), names=("b jets",))
    with pytest.raises(cpt_tf.InputError, match="the operation Asinh"):
        cpt_tf.export(model, tmp_path / "m.c")
    assert not list(tmp_path.iterdir())
    assert cpt_tf.export(model, tmp_path / "m.onnx").difference < 1e-4
    nothing = {name: x[:0] for name, x in example_inputs(model).items()}
    found = onnxruntime.InferenceSession(tmp_path / "m.onnx").run(["top_pt", "b_jets"], nothing)
    assert list(map(np.shape, found)) == [(0, 2), (0,)]
