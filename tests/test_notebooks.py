import re

import nbclient
import nbformat
import pytest

from support import ROOT

NOTEBOOKS = sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb"))
pytestmark = pytest.mark.parametrize("name", NOTEBOOKS)


def read(name):
    notebook = nbformat.read(ROOT / "notebooks" / name, 4)
    return notebook, [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_a_notebook_is_stored_as_it_ran_from_top_to_bottom(name):
    _, cells = read(name)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    kinds = {output.output_type for cell in cells for output in cell.outputs}
    assert kinds and "error" not in kinds


@pytest.mark.slow
def test_a_notebook_runs_on_fewer_events(name, tmp_path):
    notebook, cells = read(name)
    for cell in cells:
        cell.source = re.sub(r"\b(epochs|max_trials)=\d+", r"\1=1", cell.source)
        cell.source = re.sub(r"\bevents=([\d_]+)", r"events=\1 // 15", cell.source)
        # A shell command that fails would not stop the notebook.
        cell.source = re.sub(r"^!.*", r"\g<0>\nassert _exit_code == 0", cell.source)
    stored = [bool(cell.outputs) for cell in cells]
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    assert all(cell.outputs for cell, shows in zip(cells, stored, strict=True) if shows)
