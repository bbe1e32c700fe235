"""The manual's recipes, run as they are printed, with the real coffea and ROOT."""

import importlib.util
import json
import shlex
from functools import partial

import awkward as ak
import numpy as np
import pytest
import uproot

from support import finish, needs, printed_blocks, read_tops, start

pytestmark = pytest.mark.slow
blocks = partial(printed_blocks, "docs/recipes.md")


@pytest.fixture
def tops(cli, public, tmp_path):
    (tmp_path / "nano.root").symlink_to(public / "nanoaod_v12_ttbar.root")
    cli(*shlex.split(blocks("RDataFrame", "sh"))[1:])
    return read_tops("tops.root")


def test_rdataframe_reads_the_output_as_a_friend(tops):
    needs(importlib.util.find_spec("ROOT"), "pip install --pre root")
    report = """
import json
found = frame.Define("pt", "Sum(first_top_jet_pt)").AsNumpy(["event", "leading_top_pt", "pt"])
print(json.dumps({name: values.tolist() for name, values in found.items()}))
"""
    [printed] = finish(start("-c", blocks("RDataFrame", "python") + report, module=None))
    found, valid = json.loads(printed.splitlines()[-1]), tops[tops.valid]
    jets = uproot.open("nano.root")["Events"]["Jet_pt"].array()[tops.valid]
    first = jets[valid.object_index[(valid.object_top == 0) & (valid.object_kind <= 1)]]
    assert found["event"] == valid.event_number.tolist() and ak.count(first) > 100
    np.testing.assert_allclose(found["leading_top_pt"], ak.max(valid.top_pt, axis=1).tolist())
    np.testing.assert_allclose(found["pt"], ak.sum(first, axis=1), rtol=1e-5)


def test_coffea_gives_the_tops_of_the_command(tops):
    exec(blocks("coffea", "python"), names := {})
    found = names["model"].reconstruct(names["events"])
    expected = tops[np.isin(tops.event_number, names["events"].event)]
    assert len(names["tops"]) == len(expected) > 100
    np.testing.assert_allclose(ak.to_numpy(found.pt), ak.to_numpy(expected.top_pt), rtol=2e-3)
