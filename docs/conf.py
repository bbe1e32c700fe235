"""Builds the manual: sphinx-build -W -c docs . build/site

The pages are the repository's Markdown files and notebooks, where they lie, so that their links
work both on the site and in a clone.
"""

import inspect
import io
import os
import re
import shutil
from contextlib import redirect_stdout, suppress
from dataclasses import asdict

import cpt_tf
from cpt_tf import cli
from cpt_tf.training.config import PRESETS

CONTENTS = {
    "Start here": ["notebooks/tutorial", "docs/choosing", "docs/glossary"],
    "How to": [
        "docs/reading",
        "docs/layouts",
        "docs/predicting",
        "docs/uncertainties",
        "docs/evaluating",
        "docs/checking",
        "docs/unfolding",
        "docs/training",
        "tuning/README",
        "docs/recipes",
        "docs/simulation",
        "docs/deployment",
        "docs/scaling",
    ],
    "Notebooks": [
        "notebooks/fit",
        "notebooks/your_ntuple",
        "notebooks/tuning",
        "notebooks/spin_and_spectrum",
        "notebooks/zprime",
        "notebooks/toponium",
        "notebooks/ttH_and_ttbb",
    ],
    "Explanation": ["docs/model", "saved_models/README", "docs/study", "benchmarks/README"],
    "Reference": ["docs/api", "docs/commands", "docs/settings", "CHANGELOG"],
    "Develop": ["CONTRIBUTING", "docs/development", "docs/graphs"],
}

project, release, root_doc = "cpt-tf", cpt_tf.__version__, "README"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
# A page that is missing from the contents gets a warning.
include_patterns = ["*.md", "docs/*.md", "notebooks/*.ipynb"]
include_patterns += [f"{folder}/README.md" for folder in ("benchmarks", "saved_models", "tuning")]
html_theme, html_title, html_show_copyright = "furo", f"cpt-tf {release}", False
html_copy_source, html_static_path, html_css_files = False, ["site.css"], ["site.css"]
default_role = "code"
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_ivar = True
myst_heading_anchors, myst_enable_extensions = 3, ["substitution"]
nb_execution_mode, nb_merge_streams = "off", True  # the tests run the notebooks


def settings_table(section):
    """A section's settings, with their values in both presets and their docstring's words."""
    compact, paper = (getattr(PRESETS[name], section) for name in ("compact", "paper"))
    described = inspect.getdoc(compact).split("Attributes:")[1]
    entries = re.findall(r"^    ([\w, ]+): (.*(?:\n {8}.*)*)", described, re.MULTILINE)
    if odd := asdict(compact).keys() ^ {k for names, _ in entries for k in names.split(", ")}:
        raise ValueError(f"The docstring of {type(compact).__name__} and its fields differ: {odd}")

    def shown(value):
        return "" if value in (None, (), {}) else str(value).lower()

    rows = ["| Setting | `compact` | `paper` | Meaning |", "|---|---|---|---|"]
    for names, meaning in entries:
        names = names.split(", ")
        values = ([shown(getattr(preset, name)) for name in names] for preset in (compact, paper))
        cells = [", ".join(f"`{name}`" for name in names)]
        cells += [", ".join(filter(None, found)) for found in values]
        rows.append(f"| {' | '.join(cells)} | {' '.join(meaning.split())} |")
    return "\n".join(rows)


myst_substitutions = {name: settings_table(name) for name in ("model", "training", "loss")}


def command_help(name):
    os.environ["COLUMNS"] = "95"
    with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
        cli.main([name, "--help"])
    return f"\n## {name}\n\n```text\n{printed.getvalue()}```\n"


def complete_page(app, page, source):
    if not page.startswith("notebooks/"):  # keeps a figure and its error on one line
        source[0] = source[0].replace(" ± ", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}")
    if page == "docs/commands":
        source[0] += "".join(map(command_help, cli.COMMANDS))
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            listed = "\n".join(pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{listed}\n```\n"


def add_index(app, error):
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", complete_page)
    app.connect("build-finished", add_index)
