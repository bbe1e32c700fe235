"""Run the notebooks that are named, or all of them, and store their outputs."""

import base64
from argparse import ArgumentParser
from pathlib import Path
from tempfile import TemporaryDirectory

import nbclient
import nbformat

DOCS = Path(__file__).resolve().parent
NOTEBOOKS = DOCS.parent / "notebooks"


def run(name, scratch):
    """In `scratch/notebooks`, with the benchmarks beside it as in a checkout."""
    folder = scratch / "notebooks"
    folder.mkdir(parents=True, exist_ok=True)
    if not (scratch / "benchmarks").exists():
        (scratch / "benchmarks").symlink_to(DOCS.parent / "benchmarks")
    path = NOTEBOOKS / f"{name}.ipynb"
    notebook = nbformat.read(path, 4)
    plain = {"record_timing": False, "store_widget_state": False, "coalesce_streams": True}
    nbclient.execute(notebook, cwd=folder, **plain)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        # Progress bars and logs tell of the machine, not of the result.
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        if "readme" in cell.metadata.get("tags", []):
            (DOCS / "events.png").write_bytes(base64.b64decode(cell.outputs[-1].data["image/png"]))
    nbformat.write(notebook, path)


parser = ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME")
parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep their files, for a rerun")
options = parser.parse_args()
for name in options.names or sorted(path.stem for path in NOTEBOOKS.glob("*.ipynb")):
    with TemporaryDirectory() as temporary:
        run(name, options.keep or Path(temporary))
