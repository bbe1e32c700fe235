import hashlib
import shutil
from dataclasses import asdict, replace
from pathlib import Path

import awkward as ak
import h5py
import numpy as np
import pytest
import uproot

import cpt_tf
from collisions import nanoaod, repeated
from cpt_tf.events.columns import PREDICTION_COLUMNS
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.io.containers import open_file
from cpt_tf.io.reading import event_file
from cpt_tf.models.storage import as_model
from cpt_tf.prediction import job
from cpt_tf.tasks.calibration import Calibration
from support import ROUNDING, finish, read_tops, start, write_trees

PREDICT = ("predict", "--model", "ttH", "--output")


@pytest.fixture(autouse=True)
def traced_once(shipped, monkeypatch):
    """The name `ttH` gives the model that other tests have loaded and traced."""
    monkeypatch.setattr(job, "as_model", lambda name: shipped if name == "ttH" else as_model(name))


def test_every_container_and_unit_gives_the_same_tops(events, light_model, cli, monkeypatch):
    monkeypatch.setattr(event_file, "CHUNK", 23)
    some = events[:60]
    columns = some.to_arrays()
    for name in ("in.root", "in.h5", "in.parquet"):
        cpt_tf.write_events(some, name)
    scaled = {k: v * 1000 for k, v in columns.items() if k.endswith(("_pt", "_mass"))}
    write_trees("mev.root", events=columns | scaled)
    with uproot.recreate("rntuple.root") as file:
        file.mkrntuple("events", ak.Array(columns))
    expected = cpt_tf.load_model(light_model).reconstruct(some)
    for arguments in ("in.root", "in.h5", "in.parquet", "rntuple.root", "mev.root --units MeV"):
        cli("predict", "-m", light_model, "-o", "tops.root", "--overwrite", *arguments.split())
        tops = read_tops("tops.root")
        np.testing.assert_allclose(tops.top_pt, expected.pt, **ROUNDING)
        np.testing.assert_allclose(tops.top_y, expected.rapidity, **ROUNDING)
        assert tops.event_number.to_list() == some.event_number.tolist()


def test_one_small_file_is_spared_the_tracing(small_file, cli, monkeypatch):
    cli(*PREDICT, "traced.root", small_file, small_file)
    monkeypatch.delattr(cpt_tf.TopModel, "serve")
    cli(*PREDICT, "eager.root", small_file)
    eager, traced = read_tops("eager.root"), read_tops("traced.root")
    assert eager.fields == traced.fields
    np.testing.assert_allclose(eager.top_pt, traced.top_pt[: len(eager)], **ROUNDING)


def test_one_event_without_missing_momentum_is_reported(events, shipped):
    event = events[0].keep_objects(events[0].objects["kind"] != int(cpt_tf.Kind.MET))
    with pytest.warns(cpt_tf.DataWarning, match="missing momenta per event 0 against 1"):
        shipped.reconstruct(event)


def test_outputs_in_every_format_with_kept_branches(small_file, events, cli):
    for name in ("tops.root", "tops.h5", "tops.parquet"):
        cli(*PREDICT, name, small_file, small_file, "--keep", "weight", "object_pt")
    root, parquet = read_tops("tops.root"), ak.from_parquet("tops.parquet")
    assert root.object_pt.to_list() == events.objects["pt"][:400].to_list() * 2
    with h5py.File("tops.h5") as hdf5:
        for name in parquet.fields:
            assert (
                root[name].to_list()
                == parquet[name].to_list()
                == [x.tolist() for x in hdf5[name][:]]
            )


def test_broken_events_keep_their_rows_and_spare_their_neighbours(events, shipped, cli):
    columns = {k: v.to_list() for k, v in events[:6].to_arrays().items() if k.startswith("object")}
    columns["object_pt"][1][0], columns["object_phi"][2][1] = np.nan, np.inf
    for values in columns.values():
        values[4] = []
    write_trees("in.root", events=columns)
    assert "3 valid, 3 invalid" in cli(*PREDICT, "tops.root", "in.root").out
    tops = read_tops("tops.root")
    assert tops.valid.to_list() == [True, False, False, True, False, True]
    assert np.isnan(tops.top_pt.to_numpy()[[1, 2, 4]]).all()
    np.testing.assert_allclose(
        tops.top_pt[tops.valid], shipped.reconstruct(events[[0, 3, 5]]).pt, **ROUNDING
    )


def test_the_model_applies_its_selection(events, shipped):
    columns = {k: v for k, v in events[:5].to_arrays().items() if k.startswith("object")}
    soft = {
        k: ak.concatenate([[[int(k == "object_pt") * 15]] * 5, v], 1) for k, v in columns.items()
    }
    np.testing.assert_allclose(
        shipped.reconstruct(soft).pt, shipped.reconstruct(columns).pt, **ROUNDING
    )


def test_without_decays_objects_go_to_their_likeliest_top(events, shared):
    columns = cpt_tf.load_model(shared / "released/1/compact.keras").predict_columns(
        events[:200], eager=True
    )
    owner, probabilities = (
        columns["object_top"],
        [columns[f"object_probability_{t}"] for t in (0, 1)],
    )
    assert ak.max(sum(probabilities)) <= 1 + 1e-6
    assert ak.all(owner[columns["object_kind"] == 5] == -1)
    for top in (0, 1):
        assert ak.max(ak.sum(owner == top, axis=1)) == 3
        assert ak.all((probabilities[top] >= probabilities[1 - top])[owner == top])


def test_events_unlike_the_training_ones_are_reported(events, shipped):
    columns = events[:100].to_arrays()
    with pytest.warns(cpt_tf.DataWarning, match="median jet pT"):
        shipped.reconstruct(columns | {"object_pt": columns["object_pt"] * 10})


def test_a_broken_file_is_reported_once(events, light_model, cli, monkeypatch):
    monkeypatch.setattr(event_file, "CHUNK", 1_000)
    objects = events.objects
    turned = objects["phi"] + np.float32(np.pi) * (objects["kind"] == int(cpt_tf.Kind.MET))
    cpt_tf.write_events(replace(events, objects=ak.with_field(objects, turned, "phi")), "bad.root")
    printed = cli("predict", cpt_tf.SAMPLE, "bad.root", "-m", light_model, "-o", "tops.root").err
    [warning] = printed.splitlines()
    assert "bad.root" in warning and "missing momentum" in warning


def test_no_events_give_no_tops(events, shipped):
    assert len(shipped.reconstruct(events[:0])) == 0


def test_outputs_are_guarded(small_file, refused, tmp_path):
    (tmp_path / "taken.root").write_text("mine")
    assert "--overwrite" in refused(*PREDICT, "taken.root", small_file)
    assert "cannot be written" in refused(*PREDICT, "taken.root/tops.root", small_file)
    assert "names no format" in refused(*PREDICT, "tops.csv", small_file)
    assert "also an input" in refused(*PREDICT, small_file, small_file, "--overwrite")
    assert "Did you mean 'weight'" in refused(*PREDICT, "t.root", small_file, "--keep", "wieght")
    assert (tmp_path / "taken.root").read_text() == "mine"


def test_one_output_for_each_input_survives_a_bad_file_and_a_rerun(events, cli, tmp_path):
    for name in "abc":
        cpt_tf.write_events(events[:10], f"{name}.root")
    whole = (tmp_path / "b.root").read_bytes()
    (tmp_path / "b.root").write_bytes(whole[:500])
    assert "1 of 3 files failed" in cli(*PREDICT, "out/{}.root", "*.root", status=1).err
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["a.root", "c.root"]
    (tmp_path / "b.root").write_bytes(whole)
    printed = cli(*PREDICT, "out/{}.root", "*.root").out
    assert "Wrote 10 rows" in printed
    assert "Skipped 2" in printed
    other = ("predict", "a.root", "--model", "ttbar", "--output", "out/{}.root")
    assert "already exists" in cli(*other, status=1).err


def stamp_of(path):
    with open_file(Path(path)) as file:
        return file.stamp


def test_a_finished_output_is_reused_only_for_the_same_contents(cli, refused, tmp_path):
    def write(folder, pt):
        columns = {"j_pt": [[pt, 60.0]], "j_eta": [[0.5, 1.0]], "j_phi": [[1.0, 2.0]]}
        Path(folder).mkdir(exist_ok=True)
        with h5py.File(f"{folder}/in.h5", "w") as file:
            file.update(columns)

    layout = "jets: {prefix: j_, pt: pt, eta: eta, phi: phi}"
    (tmp_path / "layout.yaml").write_text(layout)
    command = (*PREDICT, "out/{}.root", "--layout", "layout.yaml")
    for folder, pt in (("a", 80.0), ("copy", 80.0), ("other", 90.0)):
        write(folder, pt)
    cli(*command, "a/in.h5")
    assert "Skipped 1" in cli(*command, "a/in.h5").out
    assert "Skipped 1" in cli(*command, "copy/in.h5").out
    assert "was not predicted from other/in.h5" in refused(*command, "other/in.h5")
    assert "was not predicted" in refused(*command, "a/in.h5", "--jet-pt", 70)
    (tmp_path / "layout.yaml").write_text(layout.replace("pt: pt", "pt: 2 * pt"))
    assert "was not predicted" in refused(*command, "a/in.h5")
    (tmp_path / "layout.yaml").write_text(layout)
    shutil.copy2("other/in.h5", "a/in.h5")
    assert "was not predicted" in refused(*command, "a/in.h5")


def test_the_acceptance_can_be_narrowed_or_widened_and_is_recorded(events, shipped, cli, refused):
    objects = events.objects[:20]
    softer = replace(events[:20], objects=ak.with_field(objects, objects["pt"] * 0.7, "pt"))
    cpt_tf.write_events(softer, "in.root")
    cuts = ("--jet-pt=40", "--jet-max-y=2", "--lepton-pt=20", "--photon-pt=30", "--max-y=1.5")
    cli(*PREDICT, "narrow.root", "in.root", *cuts)
    cpt_tf.predict("in.root", "ttH", "wide.root", selection=(wide := cpt_tf.Selection(0, 0, 0, 9)))
    cli(*PREDICT, "own.root", "in.root")
    selections = {"narrow": cpt_tf.Selection(40, 20, 30, 1.5, 2), "wide": wide}
    counts = []
    for name, selection in (selections | {"own": shipped.selection}).items():
        counts.append(ak.num(read_tops(f"{name}.root").object_kind).to_list())
        assert counts[-1] == selection.apply(softer).counts.tolist()
        assert stamp_of(f"{name}.root")["selection"] == asdict(selection)
    assert sum(counts[0]) < sum(counts[2]) < sum(counts[1])

    weights = b"".join(weight.tobytes() for weight in shipped.get_weights())
    stamp = stamp_of("own.root")
    assert (stamp["model"], stamp["model_sha256"]) == ("ttH", hashlib.sha256(weights).hexdigest())
    assert "negative" in refused(*PREDICT, "t.root", "in.root", "--jet-pt=-1")
    with pytest.raises(TypeError, match="no argument 'lay_out'"):
        cpt_tf.predict("in.root", "ttH", "t.root", lay_out="nanoaod")


def test_empty_files_and_crowded_events_stop_nothing(events, cli, eagerly):
    crowd = ak.concatenate([events.objects[:1]] * 40, axis=1)
    cpt_tf.write_events(
        replace(events[:3], objects=ak.concatenate([crowd, events.objects[1:3]])), "in.root"
    )
    cpt_tf.write_events(replace(events[:0], truth=None), "empty.root")
    files = ("empty.root", "in.root", "empty.root")
    printed = cli(*PREDICT, "tops.root", *files, "--keep", "truth_pt").err
    assert "empty.root: It holds no events" in printed
    assert "in.root: event 0: invalid" in printed
    assert read_tops("tops.root").valid.to_list() == [False, True, True]
    for name in ("none.root", "none.h5", "none.parquet"):
        assert "Wrote 0 rows" in cli(*PREDICT, name, "empty.root", "--keep", "truth_pt").out
    assert read_tops("none.root").top_pt.to_list() == []


def test_the_whole_decay_and_its_draws_are_written(public, cli):
    nano = public / "nanoaod_v12_ttbar.root"
    cli("predict", nano, "--model", "ttbar-detector", "--samples", 20, "--output", "tops.root")
    tops = read_tops("tops.root")
    config = cpt_tf.load_model("ttbar-detector").config
    of_other_models = {"num_tops", "top_mass_sigma"}
    of_other_models |= {
        x for x in ("ttbar_mass_sigma", "signal_probability") if not vars(config)[x]
    }
    if not config.whole_draws:
        of_other_models |= {f"sample_{name}_{x}" for name in DAUGHTERS for x in COORDINATES}
    assert set(PREDICTION_COLUMNS) - set(tops.fields) == {"object_probability", *of_other_models}
    assert tops.sample_top_pt.to_numpy().shape == (200, 40)
    assert tops.sample_cos_phi.to_numpy().shape == (200, 20)
    jets = uproot.open(nano)["Events"]["Jet_pt"].array()
    has_b = tops.b_index[:, 0] >= 0
    ratio = tops.b_pt[has_b, 0] / jets[has_b][np.arange(ak.sum(has_b)), tops.b_index[has_b, 0]]
    assert np.median(ratio) == pytest.approx(1.05, abs=0.1)


def test_constrained_daughters_add_up_and_the_output_says_so(events, light_model, cli, refused):
    cpt_tf.write_events(events[:10], "in.root")
    cli(*PREDICT, "out/{}.root", "in.root", "--constrained")
    tops = read_tops("out/in.root")
    px = {name: tops[f"{name}_pt"] * np.cos(tops[f"{name}_phi"]) for name in ("top", *DAUGHTERS)}
    np.testing.assert_allclose(sum(px[name] for name in DAUGHTERS), px["top"], atol=0.2)
    assert stamp_of("out/in.root")["constrained"] is True
    assert "already exists" in refused(*PREDICT, "out/{}.root", "in.root")
    command = "predict", "in.root", "-m", light_model, "-o", "tops.root"
    assert "Drop --constrained" in refused(*command, "--constrained")


def test_an_output_records_how_its_input_was_read(light_model, cli):
    write_trees("flav.root", Events=repeated(nanoaod(Jet_btagDeepB=[0.9, 0.2, 0.15, 0.0])))
    other = {name.replace("DeepFlavB", "CSVV2"): x for name, x in repeated(nanoaod()).items()}
    write_trees("csv.root", Events=other)
    command = "predict", "-m", light_model, "--overwrite", "-o", "tops.root", "flav.root"
    cli(*command, "--btag", "btagDeepB", "--btag-threshold", 0.1)
    stamp = stamp_of("tops.root")
    [tagger] = stamp["taggers"]
    assert stamp["layout"] == "CMS NanoAOD"
    assert (tagger["score"], tagger["threshold"]) == ("Jet_btagDeepB", 0.1)
    assert (stamp["calibration"], stamp["constrained"]) == (None, False)
    assert stamp["device"] == cpt_tf.runtime.device()
    assert "csv.root: It differs in its taggers" in cli(*command, "csv.root").err
    assert stamp_of("tops.root")["taggers"][0]["score"] == "Jet_btagDeepFlavB"


def test_a_calibration_is_recorded_and_makes_other_outputs(small_file, light_model, tmp_path):
    model = cpt_tf.load_model(light_model)
    model.calibration = Calibration(events=2_000, coefficients={})
    cpt_tf.predict(small_file, model, tmp_path / "{}.root")
    assert stamp_of(tmp_path / "small.root")["calibration"] == asdict(model.calibration)
    model.calibration = None
    with pytest.raises(cpt_tf.InputError, match="already exists"):
        cpt_tf.predict(small_file, model, tmp_path / "{}.root")


@pytest.mark.slow
def test_an_export_predicts_the_same_without_tensorflow(small_file, light_model, cli, refused):
    cpt_tf.export(light_model, "tops.onnx", all_inputs=True)
    script = """
import sys
from cpt_tf import cli
from cpt_tf.prediction import steps
steps.MANY_EVENTS = 0  # a large job would compile a Keras model
assert cli.main(["predict", sys.argv[1], "-m", "tops.onnx", "-o", "onnx.root", "--truth"]) == 0
assert not {"tensorflow", "keras"} & set(sys.modules)
"""
    finish(start("-c", script, small_file, module=None))
    cli("predict", small_file, "-m", light_model, "-o", "keras.root", "--truth")
    found, expected = read_tops("onnx.root"), read_tops("keras.root")
    assert str(found.type) == str(expected.type)
    for name in ("top_pt", "top_y", "true_top_pt"):
        np.testing.assert_allclose(found[name], expected[name], **ROUNDING)
    assert stamp_of("onnx.root")["model_sha256"] == stamp_of("keras.root")["model_sha256"]
    scores = [cpt_tf.evaluate(small_file, x)["resolution"] for x in ("tops.onnx", light_model)]
    assert scores[0]["all"] == pytest.approx(scores[1]["all"], rel=1e-3)

    Path("other.onnx").write_text("no model")
    command = "predict", small_file, "-o", "tops.root", "-m"
    assert "Drop --samples" in refused(*command, "tops.onnx", "--samples", 2)
    assert "not a whole ONNX model" in refused(*command, "other.onnx")
    assert "is an export" in refused("train", small_file, "--init", "tops.onnx", "-o", "run")


def test_events_and_a_model_in_memory(events, shipped, tmp_path):
    summary = cpt_tf.predict(events[:20], shipped, tmp_path / "tops.root", keep=["weight"])
    expected = shipped.predict_columns(events[:20], eager=True)["top_y"]
    assert summary.events == 20
    np.testing.assert_allclose(read_tops(tmp_path / "tops.root").top_y, expected, **ROUNDING)
    with pytest.raises(cpt_tf.InputError, match="Add --samples"):
        cpt_tf.predict(events[:20], shipped, tmp_path / "other.root", seed=1)


def test_a_sample_outside_the_prior_is_told_of_the_wider_model(shared):
    model = cpt_tf.load_model("ttbar-detector")
    events = cpt_tf.read_events(shared / "regimes/zprime_2000.root", selection=model.selection)
    columns = model.predict_columns(events[:40], eager=True, warn=False)
    with pytest.warns(cpt_tf.DataWarning, match="expects 410 to 903.*ttbar-wide assumes less"):
        model.warn_if_outside(columns, "Z′")
    model.warn_if_outside({"ttbar_mass": np.full(40, 480.0)}, "Standard Model")
