import gc
import os
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import cpt_tf
from cpt_tf.cli import main
from support import TOPS_ALONE, randomised

# The models here are too small to gain from threads, and the tests run side by side.
cpt_tf.runtime.limit_threads(1)
cpt_tf.runtime.tune_process()
cpt_tf.runtime.start()
# Optimising a graph takes longer than its few runs. Tests in processes of their own still do it.
import_module("tensorflow").config.optimizer.set_experimental_options(
    {"disable_meta_optimizer": True}
)
settings.register_profile(
    "quick", max_examples=12, derandomize=True, deadline=None, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all of TensorFlow's modules


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return failing_if_skipped_under_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return failing_if_skipped_under_ci((yield))


def failing_if_skipped_under_ci(report):
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome, report.longrepr = "failed", f"Nothing may skip under CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("CPT_TF_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "public").is_dir():
        pytest.skip("The public test files are absent. Point CPT_TF_SHARED at their folder.")
    return folder


@pytest.fixture(scope="session")
def public(shared):
    return shared / "public"


@pytest.fixture(scope="session")
def events():
    return cpt_tf.read_events(cpt_tf.SAMPLE)


@pytest.fixture(scope="session")
def small_file(events, tmp_path_factory):
    path = tmp_path_factory.mktemp("small") / "small.root"
    cpt_tf.write_events(events[:400], path)
    return path


@pytest.fixture(scope="session")
def run_folder(small_file, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "run"
    options = ["--epochs", "2", "--batch-size", "32", "--tensorboard", *TOPS_ALONE]
    assert main(["train", str(small_file), "--output", str(folder), *options]) == 0
    return folder


@pytest.fixture(scope="session")
def shipped():
    return cpt_tf.load_model("ttH")


@pytest.fixture(scope="session")
def light_model(shipped, tmp_path_factory):
    """The file of a model that is quick to load and run, where its predictions do not matter."""
    model = cpt_tf.DeepSets(width=8, encoder_blocks=1, selection=shipped.selection)
    model.build()
    randomised(model).save(path := tmp_path_factory.mktemp("light") / "light.keras")
    return path


@pytest.fixture
def eagerly():
    """For a few steps of a tiny model, which take less time than tracing them."""
    import tensorflow as tf

    tf.config.run_functions_eagerly(True)
    yield
    tf.config.run_functions_eagerly(False)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capsys.readouterr()
        found = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


@pytest.fixture
def refused(cli, tmp_path):
    """Runs a command that must fail with one paragraph and leave nothing behind."""

    def run(*arguments):
        before = set(tmp_path.rglob("*"))
        lines = cli(*arguments, status=1).err.splitlines()
        assert set(tmp_path.rglob("*")) == before
        assert lines[-1].startswith("error: ")
        assert all(line.startswith("warning: ") for line in lines[:-1])
        return lines[-1]

    return run
