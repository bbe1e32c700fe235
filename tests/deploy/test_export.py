import json
from dataclasses import replace

import awkward as ak
import numpy as np
import onnx
import onnxruntime
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter

import cpt_tf
from cpt_tf.batches.by_length import padded_inputs
from cpt_tf.deploy import check, formats
from cpt_tf.models.cuts import selected
from cpt_tf.models.folds import Folds
from support import TINY, TINY_OPTIONS, finish, random_inputs, random_model, read_tops, start

NAMES = {"savedmodel": "model", "frozen": "model.pb", "onnx": "model.onnx"}
# Every one of these was in TensorFlow 1.15.
OLD_OPS = set(
    """Abs Add AddN AddV2 ArgMax Atan BatchMatMulV2 BiasAdd Cast ConcatV2 Const Cos Einsum Equal Exp
    ExpandDims Fill FloorMod GatherNd GatherV2 Greater GreaterEqual Identity LeakyRelu Less Log
    LogSoftmax LogicalAnd LogicalNot LogicalOr MatMul Max Maximum Mean Minimum Mul Neg NotEqual
    OnesLike Pack Pad PadV2 Placeholder Range RealDiv Reshape Rsqrt SelectV2 Shape Sigmoid Sin
    Softmax Softplus Split SplitV Sqrt Square Squeeze StopGradient StridedSlice Sub Sum Tanh
    Transpose Unpack ZerosLike FloorDiv LessEqual Sign TopKV2""".split()  # noqa: SIM905
)


def load(exported):
    """As an experiment would: by the names in the JSON file, without our loaders."""
    description = json.loads(exported.description.read_text())
    feeds, fetches = (
        {k: v["tensor"] for k, v in description[s].items()} for s in ("inputs", "outputs")
    )
    if description["format"] == "onnx":
        assert {node.domain for node in onnx.load(exported.path).graph.node} == {""}
        assert "LayerNormalization" in {
            node.op_type for node in onnx.load(exported.path).graph.node
        }
        session = onnxruntime.InferenceSession(exported.path)
        run = lambda feed: session.run(list(fetches.values()), feed)  # noqa: E731
    else:
        with tf.Graph().as_default():
            session = tf.compat.v1.Session()
            if description["format"] == "frozen":
                graph = tf.compat.v1.GraphDef.FromString(exported.path.read_bytes())
                tf.import_graph_def(graph, name="")
            else:
                graph = tf.compat.v1.saved_model.load(
                    session, ["serve"], str(exported.path)
                ).graph_def
        assert {node.op for node in graph.node} <= OLD_OPS
        assert not any("Xla" in key for node in graph.node for key in node.attr)
        run = lambda feed: session.run(list(fetches.values()), feed)  # noqa: E731
    return lambda x: dict(zip(fetches, run({feeds[k]: v for k, v in x.items()}), strict=True))


def assert_equal(found, expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-4, atol=1e-4, err_msg=name)


def nan_padded(inputs, spare):
    padded = {k: np.pad(x, [(0, 0), (0, spare)], constant_values=-1) for k, x in inputs.items()}
    return padded | {
        k: np.where(padded["kind"] < 0, np.nan, x) for k, x in padded.items() if k != "kind"
    }


@pytest.mark.parametrize(
    ("kind", "preset", "tops"),
    [
        *((kind, "paper", 2) for kind in NAMES),
        pytest.param("savedmodel", "compact", 4, marks=pytest.mark.slow),
        pytest.param("onnx", "compact", 4, marks=pytest.mark.slow),
        pytest.param("onnx", "paper", 4, marks=pytest.mark.slow),
    ],
)
def test_an_export_equals_keras(kind, preset, tops, tmp_path):
    width = 136 if (preset, tops) == ("paper", 4) else 16  # wide layers take another path
    model = random_model(preset=preset, num_tops=tops, width=width, decoder_blocks=1, decays=None)
    run = load(cpt_tf.export(model, tmp_path / NAMES[kind], kind))
    batch = random_inputs(np.random.default_rng(1), [9, 4, 6])
    alone = {name: values[:1] for name, values in batch.items()}
    for inputs in (alone, batch, nan_padded(batch, 1), nan_padded(alone, 40)):
        assert_equal(run(inputs), model.serve(inputs))
    assert_equal({"top_pt": run(nan_padded(alone, 40))["top_pt"]}, {"top_pt": run(alone)["top_pt"]})
    for objects in (0, 3):
        found = run(nan_padded({name: values[:, :0] for name, values in alone.items()}, objects))
        assert found["valid"].tolist() == [False]
        assert np.isnan(found["top_pt"]).all()
    assert run({name: values[:0] for name, values in batch.items()})["top_pt"].shape == (0, tops)


@pytest.mark.slow
def test_litert_has_a_signature_for_each_size_and_the_weights_once(tmp_path, cli):
    model = random_model(width=128, encoder_blocks=1, decoder_blocks=1, decays=None)
    model.save(tmp_path / "m.keras")
    cli("export", tmp_path / "m.keras", "-o", path := tmp_path / "m.tflite", "--objects", 12, 8)
    assert path.stat().st_size < 1.5 * 4 * model.count_params()
    description = json.loads((tmp_path / "m.tflite.json").read_text())
    assert description["signatures"] == {"objects_8": 8, "objects_12": 12}
    assert description["inputs"]["pt"]["shape"] == [1, "objects"]

    interpreter, event = Interpreter(str(path)), random_inputs(np.random.default_rng(1), [7])
    for name, size in description["signatures"].items():
        run, inputs = interpreter.get_signature_runner(name), nan_padded(event, size - 7)
        assert_equal(run(**inputs), model.serve(inputs))
        assert run(**inputs | {"kind": np.full_like(inputs["kind"], -1)})["valid"].tolist() == [0]


@pytest.mark.slow
def test_litert_has_five_sizes_by_default(light_model, tmp_path):
    interpreter = Interpreter(str(cpt_tf.export(light_model, tmp_path / "m.tflite").path))
    assert set(interpreter.get_signature_list()) == {f"objects_{n}" for n in (8, 12, 16, 24, 128)}


@pytest.mark.slow
def test_litert_takes_folds_own_inputs_and_the_selection(events, tmp_path):
    settings = {"inputs": ["score"], "selection": cpt_tf.Selection(50), "count_tops": True}
    models = [random_model(seed, preset="paper", decoder_blocks=1, **settings) for seed in (0, 1)]
    done = cpt_tf.export(Folds(models), tmp_path / "m.tflite", apply_selection=True, objects=[8])
    interpreter = Interpreter(str(done.path))
    inputs = random_inputs(np.random.default_rng(1), [8])
    inputs |= {"input_score": inputs["y"], "pt": inputs["pt"] + 50}
    for number in (4, 2**40 + 1):
        run = interpreter.get_signature_runner("objects_8")
        found = run(**inputs, event_number=np.array([number]))
        model = models[number % 2]
        assert_equal(found, model.serve(selected(inputs, model.selection)))


@pytest.mark.parametrize(
    ("name", "objects", "message"),
    [("m.onnx", [8], "is for LiteRT"), ("m.tflite", [8, 129], "from 1 to 128")],
)
def test_padded_sizes_that_cannot_be_used_are_refused(name, objects, message, tmp_path):
    with pytest.raises(cpt_tf.InputError, match=message):
        cpt_tf.export("ttH", tmp_path / name, objects=objects)


def test_float32_inputs_keep_their_order_and_are_never_rounded_silently(tmp_path):
    models = [random_model(preset="paper", decoder_blocks=1, inputs=["score"])] * 2
    exported = cpt_tf.export(Folds(models), tmp_path / "m.onnx", float32=True)
    session = onnxruntime.InferenceSession(exported.path)
    order = ["pt", "y", "phi", "mass", "charge", "kind", "input_score", "event_number"]
    assert [x.name for x in session.get_inputs()] == order
    assert json.loads(exported.description.read_text())["input_order"] == order
    assert {x.type for x in session.get_inputs() + session.get_outputs()} == {"tensor(float)"}
    inputs = random_inputs(np.random.default_rng(1), [5] * 4)
    inputs |= {"input_score": inputs["y"], "event_number": np.array([3, 2**24 + 1, 0, 0])}
    inputs = {name: x.astype(np.float32) for name, x in inputs.items()}
    inputs["kind"][2:, 0] = 0.5, np.nan
    assert session.run(["valid"], inputs)[0].tolist() == [1, 0, 0, 0]


def test_an_export_that_differs_is_not_kept(tmp_path, monkeypatch):
    def spoilt(serving, path):
        run = formats._load_frozen(serving, path)
        return lambda inputs: run(inputs | {"y": inputs["y"] + 1e-3})

    monkeypatch.setitem(formats.FORMATS, "frozen", formats.FORMATS["frozen"]._replace(load=spoilt))
    with pytest.raises(cpt_tf.InputError, match="differs from the Keras model"):
        cpt_tf.export(random_model(preset="paper", decoder_blocks=1), tmp_path / "m.pb")
    assert not list(tmp_path.iterdir())


def test_an_export_takes_the_selection_and_the_users_own_inputs(events, tmp_path):
    cuts = cpt_tf.Selection(50, max_abs_y=2)
    model = random_model(preset="paper", decoder_blocks=1, selection=cuts, inputs=["score"])
    run = load(cpt_tf.export(model, tmp_path / "m.onnx", apply_selection=True))
    objects = events.objects[:20]
    events = replace(
        events[:20], objects=ak.with_field(objects, objects["pt"] / 100, "input_score")
    )
    inputs = padded_inputs(events)
    expected = model.predict_columns(events, eager=True)["top_y"]
    np.testing.assert_allclose(run(inputs)["top_y"], expected, atol=1e-4)
    without = run(inputs | {"input_score": 0 * inputs["pt"]})
    assert not np.allclose(without["top_y"], expected, atol=1e-3)


def test_each_event_goes_to_its_fold(events, tmp_path):
    models = [random_model(seed, preset="paper", decoder_blocks=1) for seed in range(2)]
    some = replace(events[:7], event_number=np.array([4, 1, 2**40 + 1, 0, 3, 3, 8]))
    each = [model.predict_columns(some, eager=True)["top_y"] for model in models]
    expected = np.where(some.event_number[:, None] % 2, each[1], each[0])
    np.testing.assert_allclose(
        Folds(models).predict_columns(some, eager=True)["top_y"], expected, atol=1e-4
    )
    run = load(cpt_tf.export(Folds(models), tmp_path / "m.pb"))
    found = run(padded_inputs(some) | {"event_number": some.event_number})
    np.testing.assert_allclose(found["top_y"], expected, atol=1e-4)


@pytest.mark.slow
def test_a_run_in_folds_from_training_to_export(small_file, events, cli):
    options = ("--preset", "paper", *TINY_OPTIONS, "--epochs", 1)
    cli("train", small_file, "--folds", 2, *options, "--output", "run")
    cli("predict", small_file, "--model", "run", "--output", "tops.root")
    odd = cpt_tf.load_model("run/fold_1").reconstruct(events[1:400:2])
    np.testing.assert_allclose(read_tops("tops.root").top_pt[1::2], odd.pt, rtol=1e-4)
    assert not cpt_tf.evaluate(small_file, "run", split="all")["trained_on"]
    cli("export", "run", "--fold", 1, "--output", "odd.pb")
    assert "has no fold 2" in cli("export", "run", "--fold", 2, "--output", "x.pb", status=1).err


@pytest.mark.slow
def test_keras_export_loads_in_a_process_without_cpt_tf(tmp_path):
    model = cpt_tf.CovariantParticleTransformer(**TINY)
    model.export(tmp_path / "model")
    np.savez(tmp_path / "in.npz", **(inputs := check.example_inputs(model)))
    script = """
import os, sys
sys.modules["keras"] = sys.modules["cpt_tf"] = None  # importing either now fails
import numpy as np, tensorflow as tf
os.chdir(sys.argv[1])
serve = tf.saved_model.load("model").signatures["serving_default"]
np.savez("out.npz", **serve(**{name: tf.constant(x) for name, x in np.load("in.npz").items()}))
"""
    finish(start("-c", script, tmp_path, module=None))
    assert_equal(dict(np.load(tmp_path / "out.npz")), model.serve(inputs))
