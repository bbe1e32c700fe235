"""Variations in one pass equal runs on files that hold each alone, for less work."""

import threading
from collections import Counter

import awkward as ak
import h5py
import numpy as np
import pytest
import uproot

import cpt_tf
from collisions import atlas, repeated
from cpt_tf import DataWarning, InputError
from cpt_tf.io.containers.root import TreeTable
from cpt_tf.io.reading import event_file
from cpt_tf.prediction import job, running, steps
from servers import HOST, Line, http_server
from support import ROUNDING, read_tops, write_trees

SIZE = 12
STEPS = np.arange(SIZE)


@pytest.fixture(autouse=True)
def predicted(shipped, monkeypatch, tmp_path):
    """The numbers of the events that reach the model, which is loaded and traced only once."""
    numbers = []

    def predict_columns(events, eager, **options):
        numbers.extend(events.event_number.tolist())
        return type(shipped).predict_columns(shipped, events, eager="samples" in options, **options)

    monkeypatch.setattr(shipped, "predict_columns", predict_columns)
    monkeypatch.setattr(job, "_load_once", lambda *_: shipped)
    monkeypatch.setattr(event_file, "CHUNK", 5)
    monkeypatch.chdir(tmp_path)
    return numbers


def nominal(end):
    tag = "jet_DL1r_FixedCutBEff_70_select" if end else "jet_isbtagged_DL1r_70"
    branches = repeated(atlas(end, **{tag: [1, 1, 0, 0]}), SIZE)
    return branches | {"eventNumber": 100 + STEPS, f"met_met{end}": 40e3 + 5e3 * STEPS}


def assert_alone_gives(found, tree, branches, **options):
    write_trees("alone.root", **{tree: branches})
    cpt_tf.predict("alone.root", "ttH", "expected.root", overwrite=True, **options)
    expected = read_tops("expected.root")
    assert str(found.type) == str(expected.type)
    for name in expected.fields:
        np.testing.assert_allclose(ak.ravel(found[name]), ak.ravel(expected[name]), **ROUNDING)


@pytest.fixture
def toolkit():
    """A file, and the branches of each variation under their nominal names."""
    base = nominal("_NOSYS") | {"pass_NOSYS": np.ones(SIZE, np.int8)}
    varied = {
        # It changes every third event, and there takes a jet below the cut.
        "JES": {"jet_pt_NOSYS": base["jet_pt_NOSYS"] * np.where(STEPS % 3, 1, 0.6)},
        "MET": {"met_met_NOSYS": base["met_met_NOSYS"] * 2, "pass_NOSYS": base["pass_NOSYS"] * 0},
        "NONE": {"mu_pt_NOSYS": base["mu_pt_NOSYS"]},
    }
    varied["JES"]["jet_e_NOSYS"] = base["jet_e_NOSYS"] * np.where(STEPS % 3, 1, 0.6)
    beside = {b.replace("NOSYS", name): x for name, own in varied.items() for b, x in own.items()}
    write_trees("in.root", reco=base | beside)
    return {"tops": base} | {f"tops_{name}": base | own for name, own in varied.items()}


def test_branches_equal_each_variation_alone(toolkit, cli, predicted, monkeypatch):
    reads, read = Counter(), TreeTable.read

    def counted(table, column, start, stop):
        reads[column, start, stop] += 1
        return read(table, column, start, stop)

    monkeypatch.setattr(TreeTable, "read", counted)
    options = "--variations", "all", "--keep", "pass_NOSYS"
    printed = cli("predict", "in.root", "-m", "ttH", "-o", "tops.root", *options).out
    assert "36 rows for variations, 20 of them unchanged" in printed
    assert Counter(predicted) == {100 + n: 2 if n % 3 else 3 for n in STEPS}
    assert (
        reads["jet_eta", 5, 10] == reads["jet_pt_NOSYS", 5, 10] == reads["pass_NOSYS", 5, 10] == 1
    )
    with uproot.open("tops.root") as file:
        assert set(file.keys(cycle=False)) == {"cpt_tf", *toolkit}
        for name, branches in toolkit.items():
            assert_alone_gives(file[name].arrays(), "reco", branches, keep="pass_NOSYS")


def test_a_large_job_predicts_on_another_thread_and_writes_the_same(toolkit, shipped, monkeypatch):
    def predict(output):
        options = {"variations": ["MET", "NONE"], "keep": "pass_NOSYS"}
        done = cpt_tf.predict(["in.root", "in.root"], "ttH", output, **options)
        with uproot.open(output) as file:
            return done, [repr(file[name].arrays().to_list()) for name in ("tops", "tops_MET")]

    def compiled(model, events):
        threads.add(threading.current_thread())
        return model.predict_columns(events, eager=False, warn=False)

    threads = set()
    expected = predict("small.root")
    monkeypatch.setattr("cpt_tf.prediction.compiled.predict_columns", compiled)
    monkeypatch.setattr(steps, "MANY_EVENTS", 5 * SIZE)  # which the second file reaches
    monkeypatch.setenv("TF_NUM_INTRAOP_THREADS", "2")
    assert predict("large.root") == expected
    assert len(threads) == 1 and threading.main_thread() not in threads

    monkeypatch.setattr(steps, "MANY_EVENTS", 0)
    assert predict("all_large.root") == expected


def test_trees_with_other_events_in_another_order(predicted):
    base = nominal("")
    rows = np.array([11, 0, 7, 2, 2, 3, 9, 4])
    varied = {name: ak.Array(values)[rows] for name, values in base.items()}
    varied["met_met"] = varied["met_met"] * np.where(rows == 7, 2, 1)
    varied["eventNumber"] = np.where(rows == 9, 999, varied["eventNumber"])
    write_trees("in.root", nominal=base, MET__1up=varied)
    done = cpt_tf.predict("in.root", "ttH", "tops.root", variations="MET__1up", samples=2)
    assert (done.events, done.varied, done.unchanged) == (SIZE, 8, 6)
    assert predicted[SIZE:] == [107, 999]
    found = uproot.open("tops.root")["tops_MET__1up"].arrays()
    assert_alone_gives(found, "nominal", varied, samples=2)


def test_a_tree_counts_though_the_nominal_one_is_empty():
    base = nominal("")
    none = {name: values[:0] for name, values in base.items()}
    write_trees("a.root", nominal=none, UP=base)
    write_trees("b.root", nominal=base, UP=none)
    with pytest.warns(DataWarning, match="no events"):
        cpt_tf.predict(["a.root", "b.root"], "ttH", "tops.root", variations="all")
    file = uproot.open("tops.root")
    assert file["tops"].num_entries == file["tops_UP"].num_entries == SIZE


def test_hdf5_has_a_group_for_each(toolkit):
    cpt_tf.predict("in.root", "ttH", "tops.h5", variations=["N*", "MET"])
    with h5py.File("tops.h5") as file:
        np.testing.assert_array_equal(file["tops_NONE/top_pt"], file["top_pt"])
        assert "tops_JES" not in file and not np.allclose(file["tops_MET/top_pt"], file["top_pt"])


def test_what_cannot_line_up_is_refused(toolkit, refused):
    write_trees("data.root", reco=toolkit["tops"] | {"met_met_MET": STEPS * 1e4})
    command = "predict", "in.root", "data.root", "-m", "ttH", "-o"
    assert "such as JES" in refused(*command, "o.root", "--variations", "all")
    assert "data.root has no variation 'JES'" in refused(*command, "o.root", "--variations", "JES")
    assert "Parquet has one" in refused(*command, "o.parquet", "--variations", "MET")


def test_a_rerun_with_other_variations_is_not_taken_as_finished(toolkit):
    cpt_tf.predict("in.root", "ttH", "out/{}.root", variations="NONE")
    assert cpt_tf.predict("in.root", "ttH", "out/{}.root", variations="NONE").skipped == 1
    with pytest.raises(InputError, match="already exists"):
        cpt_tf.predict("in.root", "ttH", "out/{}.root", variations="all")


def test_a_remote_input_is_skipped_when_finished_and_leaves_nothing_when_lost(
    toolkit, tmp_path, predicted, monkeypatch, refused
):
    monkeypatch.setenv("no_proxy", HOST)
    monkeypatch.setattr("cpt_tf.io.containers.remote.PAUSES", (0, 0, 0))
    with http_server(tmp_path) as port:
        line = Line(port)
        url = f"http://{HOST}:{line.port}/in.root"
        assert cpt_tf.predict(url, "ttH", "out/{}.root").events == SIZE
        assert cpt_tf.predict(url, "ttH", "out/{}.root").skipped == 1

        def cut_after_two_chunks(*arguments):
            for number, chunk in enumerate(running.with_predictions(*arguments)):
                yield chunk
                if number == 1:
                    line.close()

        monkeypatch.setattr(job, "with_predictions", cut_after_two_chunks)
        assert "3 retries" in refused("predict", url, "-m", "ttH", "-o", "tops.root")
        assert len(predicted) == SIZE + 10
        assert "3 retries" in refused("predict", url, "-m", "ttH", "-o", "out/{}.root")
