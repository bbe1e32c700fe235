import re

import nbclient
import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync

from support import ROOT

NOTEBOOKS = sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb"))
pytestmark = pytest.mark.parametrize("name", NOTEBOOKS)
# The others take so few steps that running them eagerly is quicker than tracing them.
TRACED = ("fit.ipynb", "tuning.ipynb")
# Each starts with no names, in a folder of its own. TensorFlow is set up as in conftest.py.
PREPARATION = """
%reset -f
import os, cpt_tf
os.chdir({folder!r})
cpt_tf.runtime.limit_threads(1)
cpt_tf.runtime.tune_process()
cpt_tf.runtime.start()
import tensorflow as tf
tf.config.optimizer.set_experimental_options(dict(disable_meta_optimizer=True))
tf.config.run_functions_eagerly({eager})
# A fifteenth of the tutorial's events would be too few to calibrate on.
import cpt_tf.calibration.run
cpt_tf.calibration.run.MIN_EVENTS = 200
del os, cpt_tf, tf
"""


@pytest.fixture(scope="module")
def kernel():
    """One for all, so that TensorFlow is imported once."""
    manager = AsyncKernelManager()
    run_sync(manager.start_kernel)()
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


def read(name):
    notebook = nbformat.read(ROOT / "notebooks" / name, 4)
    return notebook, [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_a_notebook_is_stored_as_it_ran_from_top_to_bottom(name):
    _, cells = read(name)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    kinds = {output.output_type for cell in cells for output in cell.outputs}
    assert kinds and "error" not in kinds


@pytest.mark.slow
def test_a_notebook_runs_on_fewer_events(name, kernel, tmp_path):
    notebook, cells = read(name)
    for cell in cells:
        cell.source = re.sub(r"\b(epochs|max_trials)=\d+", r"\1=1", cell.source)
        cell.source = re.sub(r"\bevents=([\d_]+)", r"events=\1 // 15", cell.source)
        cell.source = re.sub(r"^EXPERIMENTS = \d+", "EXPERIMENTS = 2", cell.source)
        # On so few events the unfolding's lowest bin would be empty, which stops its fit.
        cell.source = cell.source.replace("[0, 380, 400,", "[0, 400,")
        # A shell command that fails would not stop the notebook.
        cell.source = re.sub(r"^!.*", r"\g<0>\nassert _exit_code == 0", cell.source)
    stored = [bool(cell.outputs) for cell in cells]
    (tmp_path / "benchmarks").symlink_to(ROOT / "benchmarks")
    folder = tmp_path / "notebooks"
    folder.mkdir()
    preparation = PREPARATION.format(folder=str(folder), eager=name not in TRACED)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(preparation))
    client = nbclient.NotebookClient(notebook, kernel, timeout=600)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    assert all(cell.outputs for cell, shows in zip(cells, stored, strict=True) if shows)
