"""The contributing page's examples, run as they are printed, and what the reference must list."""

import re

import numpy as np
import pytest
import yaml

import cpt_tf
from cpt_tf.models.shipped import shipped_models
from cpt_tf.training.topologies import topology_settings
from support import ROOT, printed_blocks, write_trees


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs/api.md").read_text()
    assert set(cpt_tf.__all__) - set(re.findall(r"auto\w+:: (\w+)", page)) == {"SAMPLE"}


def test_every_shipped_model_can_be_chosen_and_has_a_card():
    for page in ("docs/choosing.md", "saved_models/README.md"):
        named = re.findall(r"`([\w-]+)`", (ROOT / page).read_text())
        assert set(shipped_models()) <= set(named)


def test_the_citation_and_the_changelog_have_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == cpt_tf.__version__
    assert re.search("## (.*)", (ROOT / "CHANGELOG.md").read_text())[1] == cpt_tf.__version__


@pytest.mark.slow
def test_the_contributed_task_learns():
    exec(printed_blocks("CONTRIBUTING.md", "Add a task", "python"), names := {"__name__": "page"})
    test = names["events"].split()[2]
    found = names["model"].predict_columns(test, eager=True)["b_jets"]
    assert np.mean((found - test.labels["b_jets"]) ** 2) < np.var(test.labels["b_jets"])


def test_the_contributed_layout_reads_its_file(tmp_path):
    layout = tmp_path / "mine.yaml"
    layout.write_text(printed_blocks("CONTRIBUTING.md", "Add a layout", "yaml"))
    jets = {"pt": [[9e4, 5e4]], "eta": [[0.0, 1]], "phi": [[0.0, 1]], "m": [[8e3, 5e3]]}
    muons = {"mu_pt": [[4e4]], "mu_eta": [[0.0]], "mu_phi": [[-2.0]], "mu_q": [[-1]]}
    branches = {f"akt4_{name}": values for name, values in (jets | {"tagged": [[1, 0]]}).items()}
    branches |= muons | {"met_et": [3e4], "met_phi": [2.0]}
    file = write_trees(tmp_path / "mine.root", physics=branches)
    objects = cpt_tf.read_events(file, layout=layout).objects[0, ["kind", "pt", "charge"]]
    found = sorted(tuple(item.values()) for item in objects.to_list())
    np.testing.assert_allclose(found, [(0, 50, 0), (1, 90, 0), (4, 40, -1), (5, 30, 0)], rtol=1e-6)


def test_the_contributed_topology_has_two_higgs_bosons(tmp_path):
    path = tmp_path / "ttHH.yaml"
    path.write_text(printed_blocks("CONTRIBUTING.md", "Add a topology", "yaml"))
    [higgs] = topology_settings(path)["resonances"]
    assert (higgs["name"], higgs["pdg_id"], higgs["count"]) == ("higgs", 25, 2)
