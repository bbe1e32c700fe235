"""SIGTERM at any change to the disk leaves the old output or the new, and a rerun finishes."""

import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import awkward as ak
import pytest
import yaml
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import cpt_tf
from cpt_tf.calibration.run import Calibrated
from cpt_tf.evaluation import report
from cpt_tf.io.containers import open_file
from cpt_tf.io.reading import event_file
from cpt_tf.models.storage import weights_digest
from cpt_tf.simulation import run as simulation
from cpt_tf.tasks.calibration import Calibration
from support import LEAST, full_disk, snapshot

MODEL = ["-m", "../model.keras"]
SAMPLES = ["--data=../in.root", "--simulation=tt=../in.root"]
TUNE = ["--algorithm=random", "--trials=1", "--set=model.heads=1"]
# Each command, and the option by which its second output differs from its first.
COMMANDS = {
    "predict": (["predict", "../in.root", *MODEL, "-o", "tops.h5"], "--jet-pt=40"),
    "predict-each": (["predict", "../in.root", *MODEL, "-o", "{}.root"], "--jet-pt=40"),
    "evaluate": (["evaluate", "../in.root", *MODEL, "-o", "report"], "--split=all"),
    "calibrate": (["calibrate", "../in.root", *MODEL, "-o", "new.keras"], "--model=../other.keras"),
    "check": (["check", *SAMPLES, *MODEL, "-o", "report"], "--jet-pt=40"),
    "export": (["export", "../model.keras", "-o", "served"], "--apply-selection"),
    "simulate": (["simulate", "../in.root", "--detector", "-o", "events.root"], "--seed=2"),
    "train": (["train", "../in.root", *LEAST, "-o", "run"], "--seed=2"),
    "folds": (["train", "../in.root", *LEAST, "-o", "run"], "--folds=2"),
    "tune": (["tune", "../in.root", *LEAST, *TUNE, "-o", "search"], "--seed=2"),
}
SLOW = ("export", "train", "folds", "tune")
ON_A_FULL_DISK = ("predict", "evaluate", "calibrate", "check", "simulate", "export")


def slowly(name):
    return pytest.param(name, marks=pytest.mark.slow)


@pytest.fixture(autouse=True)
def inputs(events, cli, eagerly, monkeypatch):
    cpt_tf.write_events(events[:48], "in.root")
    for name in ("model", "other"):
        model = cpt_tf.DeepSets(width=4, encoder_blocks=1, selection=cpt_tf.Selection())
        model.build()
        model.save(f"{name}.keras")
    Path("out").mkdir()
    monkeypatch.chdir("out")
    monkeypatch.setattr(event_file, "CHUNK", 24)
    monkeypatch.setattr(report, "_figures", lambda *_: [("errors", report.Figure((1, 1)))])
    monkeypatch.setattr("cpt_tf.checking.report._figure", lambda _: report.Figure((1, 1)))
    # So few events cannot be fitted, and only the writing is tested here.
    unchanged = Calibrated(Calibration(48, {}), "")
    monkeypatch.setattr("cpt_tf.calibration.run.fit_calibration", lambda *_: unchanged)


@pytest.fixture
def in_threads(monkeypatch):
    @contextmanager
    def threads(jobs, scheduler):
        with ThreadPoolExecutor(1) as pool:
            yield pool, 1

    monkeypatch.setattr(simulation, "start_workers", threads)


@contextmanager
def terminated_at(step):
    """Yields the changes made to the disk. The one numbered `step` brings a SIGTERM."""
    changes = []

    def watched(function):
        def change(*arguments, **options):
            changes.append(arguments)
            if len(changes) == step:
                signal.raise_signal(signal.SIGTERM)
            return function(*arguments, **options)

        return change

    with pytest.MonkeyPatch.context() as patch:
        for name in ("mkdir", "rename", "replace", "rmdir"):
            patch.setattr(os, name, watched(getattr(os, name)))
        yield changes


def results():
    """What the outputs say, without the times that some formats hold."""
    found = {}
    for name, content in snapshot(".").items():
        path = Path(name)
        assert not path.name.startswith("."), name
        if ".parts" in name:
            continue
        if path.suffix == ".keras":
            content = weights_digest(cpt_tf.load_model(path))
        elif path.suffix in (".root", ".h5") and path.parent == Path():
            with open_file(path) as file:
                table = file.table(file.names[0])
                columns = [table.read(column, 0, table.size) for column in table.columns]
                content = repr([ak.to_list(column) for column in columns])
        elif path.suffix == ".yaml":
            content = yaml.safe_load(content)
        elif path.name == "history.csv" or path.suffix == ".pb" or "trials/" in name:
            content = len(content) > 0
        found[name] = content
    return found


@pytest.mark.parametrize("name", [slowly(name) if name in SLOW else name for name in COMMANDS])
def test_an_interruption_or_a_full_disk_leaves_a_whole_output(name, cli, in_threads):
    command, change = COMMANDS[name]
    cli(*command)
    old = results()
    shutil.copytree(".", "../old")
    command = (*command, change, "--overwrite")
    if name in ON_A_FULL_DISK:
        with full_disk(1_500):
            assert "cannot be written" in cli(*command, status=1).err
        assert results() == old
    with terminated_at(None) as changes:
        cli(*command)
    new = results()
    assert new != old

    # Shrinking would take minutes.
    @settings(max_examples=2 if name in SLOW else 3, phases=[Phase.generate])
    @given(st.randoms(use_true_random=False).map(lambda random: random.randint(1, len(changes))))
    def check(step):
        for entry in Path().iterdir():
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
        shutil.copytree("../old", ".", dirs_exist_ok=True)
        with terminated_at(step):
            cli(*command, status=128 + signal.SIGTERM)
        assert results() in (old, new)
        goes_on = list(Path().glob("*/replacement.parts/*.json"))
        cli(*command[:-1], "--resume" if goes_on else "--overwrite")
        assert results() == new
        assert not list(Path().rglob("*.parts"))

    check()


def test_finished_shards_outlive_a_rerun_that_fails_and_fit_one_source(events, cli, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    command = (*COMMANDS["simulate"][0], "--jobs=1")
    with monkeypatch.context() as patch:
        patch.setattr(simulation.tqdm, "update", stop)
        cli(*command, status=130)
    assert "000000.root" in (parts := snapshot("events.root.parts"))
    assert "No Dask scheduler" in cli(*command, "--scheduler=mistyped://", status=1).err
    cpt_tf.write_events(events[:48][::-1], "../in.root", overwrite=True)
    assert "another source" in cli(*command, status=1).err
    assert snapshot("events.root.parts") == parts


def test_an_export_spares_its_model_and_refuses_a_version_that_it_cannot_use(refused):
    export = ("export", "../model.keras", "--overwrite", "-o")
    assert "the model itself" in refused(*export, "../model.keras", "--format=frozen")
    assert "for a SavedModel" in refused(*export, "model.pb", "--serving-version=2")
