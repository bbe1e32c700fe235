"""Run the notebooks that are named, or all of them, and store their outputs."""

import base64
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nbclient
import nbformat

DOCS = Path(__file__).parent
NOTEBOOKS = DOCS.parent / "notebooks"

for name in sys.argv[1:] or sorted(path.stem for path in NOTEBOOKS.glob("*.ipynb")):
    notebook = nbformat.read(path := NOTEBOOKS / f"{name}.ipynb", 4)
    with TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, record_timing=False, store_widget_state=False)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        # Progress bars and logs tell of the machine, not of the result.
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        if "readme" in cell.metadata.get("tags", []):
            (DOCS / "events.png").write_bytes(base64.b64decode(cell.outputs[-1].data["image/png"]))
    nbformat.write(notebook, path)
