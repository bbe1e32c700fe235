"""An ONNX export in the place of its model."""

import json
import shutil
from dataclasses import replace

import awkward as ak
import numpy as np
import onnx
import pytest

import cpt_tf
from cpt_tf.events.acceptance import accepting
from cpt_tf.events.columns import OPTIONAL_INPUTS
from cpt_tf.models.exported import ExportedModel
from cpt_tf.models.folds import Folds
from cpt_tf.models.storage import weights_digest
from support import ROUNDING, finish, random_model, start

WITHOUT_TENSORFLOW = """
import sys
sys.modules["keras"] = sys.modules["tensorflow"] = None  # importing either now fails
import cpt_tf
from cpt_tf.models.exported import ExportedModel
print(ExportedModel(sys.argv[1]).predict_columns(cpt_tf.read_events(cpt_tf.SAMPLE)[:3])["valid"])
"""


class Misleading(cpt_tf.Task):
    """Each column is per event, and none is an index."""

    index_columns = ()

    def call(self, scene):
        return scene.event[:, 0]

    def columns(self, output, outputs):
        return dict.fromkeys(["top_score", "object_count", "shape_index", "b jets"], output)


@pytest.fixture(scope="module")
def exported(whole_onnx):
    return ExportedModel(whole_onnx.path)


@pytest.fixture(scope="module")
def graded(events):
    """With working points, and with numbers that float32 would round."""
    objects = events.objects[:40]
    objects = ak.with_field(objects, ak.where(objects.kind == 1, 0.6, 1.0), "working_point")
    objects = ak.with_field(
        objects, ak.values_astype(objects.working_point, "float32"), "working_point"
    )
    return replace(events[:40], objects=objects, event_number=2**40 + np.arange(40) ** 2 // 3)


@pytest.fixture(scope="module")
def folds(events):
    settings = {"selection": cpt_tf.Selection(30), "optional_inputs": ["working_point"]}
    models = []
    for fold in range(2):
        model = random_model(fold, preset="paper", decoder_blocks=1, **settings)
        models.append(model.with_tasks(Misleading()))
        models[-1].build()
    return Folds(models)


@pytest.fixture(scope="module")
def default_export(folds, tmp_path_factory):
    path = tmp_path_factory.mktemp("default") / "folds.onnx"
    with pytest.warns(cpt_tf.DataWarning, match="does not take working_point.*--all-inputs"):
        return cpt_tf.export(folds, path, apply_selection=True)


def assert_alike(found, expected):
    assert list(found) == list(expected)
    for name, values in expected.items():
        flat = [ak.to_numpy(ak.ravel(x)) for x in (found[name], values)]
        np.testing.assert_allclose(*flat, **ROUNDING, err_msg=name, strict=True)


def without_notes(export, folder):
    """As release 0.3.0 wrote it."""
    model = onnx.load(export.path)
    del model.metadata_props[:]
    onnx.save(model, path := folder / "old.onnx")
    notes = json.loads(export.description.read_text())
    for key in ("inputs_left_out", "calibration", "constrained", "tagger", "headers"):
        del notes[key]
    (folder / "old.onnx.json").write_text(json.dumps(notes))
    return path


def test_it_predicts_as_its_model(exported, whole_model, graded):
    for events in (graded, graded[:0]):
        expected = whole_model.predict_columns(events, eager=True, warn=False)
        assert_alike(exported.predict_columns(events, warn=False), expected)
    assert {"ttbar_mass_sigma", "signal_probability", "higgs_index"} < set(expected)
    assert exported.weights_digest == weights_digest(whole_model)
    assert (exported.config, exported.selection) == (whole_model.config, whole_model.selection)
    assert exported.calibration == whole_model.calibration
    assert [task.name for task in exported.added_tasks] == ["higgs", "classes"]


@pytest.mark.filterwarnings("ignore::cpt_tf.DataWarning")  # its weights are random
def test_it_is_evaluated_as_its_model(whole_onnx, whole_model, events):
    metrics = cpt_tf.evaluate(events[100:200], [whole_onnx.path, whole_model], split="all")
    [expected] = metrics["others"]
    assert (metrics["model_sha256"], metrics["trained_on"]) == (expected["model_sha256"], False)
    assert metrics["events"] == expected["events"] > 90
    assert metrics["decays"].keys() == expected["decays"].keys()
    assert metrics["resolution"]["all"] == pytest.approx(expected["resolution"]["all"], rel=1e-3)


def test_its_json_says_how_it_was_made(whole_onnx):
    notes = json.loads(whole_onnx.description.read_text())
    assert notes["input_order"][5:] == ["kind", *OPTIONAL_INPUTS]
    assert (notes["inputs_left_out"], notes["constrained"]) == ([], False)
    assert notes["calibration"]["events"] == 100
    assert (notes["tagger"]["threshold"], notes["tagger"]["era"]) == (0.1917, "2023")
    assert list(notes["outputs"])[-2:] == ["ttbar_mass_sigma", "signal_probability"]


def test_it_remembers_the_training_events(exported, events):
    assert (exported.has_seen(events[:100]), exported.has_seen(events[100:200])) == (True, False)
    in_mev = ak.with_field(events.objects, events.objects.pt * 1000, "pt")
    with pytest.warns(cpt_tf.DataWarning, match="unlike the model's training events"):
        exported.warn_if_unlike(replace(events, objects=in_mev), "These")


def test_it_needs_neither_tensorflow_nor_its_json(whole_onnx, tmp_path):
    alone = shutil.copy(whole_onnx.path, tmp_path)
    [printed] = finish(start("-c", WITHOUT_TENSORFLOW, alone, module=None))
    assert "[ True  True  True]" in printed


def test_what_it_cannot_do_is_refused(exported, events, tmp_path):
    with pytest.raises(cpt_tf.InputError, match="has no draws"):
        exported.predict_columns(events, samples=2)
    with pytest.raises(cpt_tf.InputError, match="exported without --constrained"):
        exported.predict_columns(events, constrained=True)
    with pytest.raises(cpt_tf.InputError, match="is itself an export"):
        cpt_tf.export(exported.path, tmp_path / "again.c")


@pytest.mark.slow
def test_a_constrained_export(events, tmp_path):
    model = random_model(decoder_blocks=1)
    done = cpt_tf.export(model, tmp_path / "m.onnx", constrained=True)
    assert json.loads(done.description.read_text())["constrained"]
    exported = ExportedModel(done.path)
    tops = exported.reconstruct(events[:20], constrained=True)
    np.testing.assert_allclose((tops.b + tops.down + tops.up).pt, tops.pt, rtol=1e-2)
    with pytest.raises(cpt_tf.InputError, match="exported with --constrained"):
        exported.predict_columns(events)


def test_the_default_names_what_it_leaves_out(default_export, folds, graded):
    notes = json.loads(default_export.description.read_text())
    assert notes["input_order"] == ["pt", "y", "phi", "mass", "charge", "kind", "event_number"]
    assert notes["inputs_left_out"] == ["working_point"]
    with pytest.warns(cpt_tf.DataWarning, match="does not take working_point.*model has learnt"):
        found = ExportedModel(default_export.path).predict_columns(graded)
    with_them = folds.predict_columns(graded, eager=True)
    assert not np.allclose(found["top_y"], with_them["top_y"], atol=1e-3)


def test_folds_and_own_columns(default_export, folds, graded):
    exported = ExportedModel(default_export.path)
    events = replace(graded, objects=ak.without_field(graded.objects, "working_point"))
    assert_alike(exported.predict_columns(events), folds.predict_columns(events, eager=True))
    assert exported.has_seen(events) is None
    with pytest.warns(cpt_tf.DataWarning, match="code that measures misleading"):
        assert exported.added_tasks == []


def test_cuts_in_the_graph_can_only_be_tightened(default_export):
    exported = ExportedModel(default_export.path)
    with accepting(exported, {"jet_pt": 40}):
        assert exported.selection.jet_pt == 40
    for cuts in ({"jet_pt": 20}, {"max_abs_y": 3}):
        with (
            pytest.raises(cpt_tf.InputError, match="cannot be loosened"),
            accepting(exported, cuts),
        ):
            pass


def test_an_export_of_an_earlier_release(whole_onnx, exported, graded, tmp_path):
    old = ExportedModel(without_notes(whole_onnx, tmp_path))
    found = old.predict_columns(graded)
    for name, values in exported.predict_columns(graded, warn=False).items():
        np.testing.assert_array_equal(ak.ravel(found[name]), ak.ravel(values), err_msg=name)
    assert old.config.all_kinds == exported.config.all_kinds
    assert old.has_seen(graded) is None


def test_other_files_are_refused(default_export, whole_onnx, tmp_path):
    def refusal(path):
        with pytest.raises(cpt_tf.InputError) as caught:
            ExportedModel(path)
        return str(caught.value)

    path = without_notes(default_export, tmp_path)
    beside = tmp_path / "old.onnx.json"
    notes = json.loads(beside.read_text())
    beside.write_text(json.dumps(notes | {"format_version": 2}))
    assert "Upgrade cpt-tf" in refusal(path)
    beside.write_text("[]")
    assert "damaged description" in refusal(path)
    shutil.copy(whole_onnx.description, beside)
    assert "other inputs or outputs than its description" in refusal(path)
    beside.unlink()
    assert "old.onnx.json is not beside it" in refusal(path)

    model = onnx.load(path)
    model.graph.name = "main_graph"
    onnx.save(model, path)
    assert "was not exported by cpt-tf" in refusal(path)
    path.write_bytes(path.read_bytes()[:5000])
    assert "is not a whole ONNX model" in refusal(path)
    assert "does not exist" in refusal(tmp_path / "absent.onnx")
