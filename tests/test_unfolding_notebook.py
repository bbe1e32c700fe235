"""The stored run of the unfolding notebook closes. A new model or simulation could undo that."""

import re

import nbformat
import numpy as np

from support import ROOT


def printed():
    notebook = nbformat.read(ROOT / "notebooks" / "spin_and_spectrum.ipynb", 4)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return "".join(output.get("text", "") for output in outputs)


def test_no_change_of_the_truth_biases_a_result_by_half_its_error():
    rows = re.findall(r"^(?:D × \S+|3% toponium) +\S+ +\S+ (.*)$", printed(), re.MULTILINE)
    biases = np.array([row.split() for row in rows], float)
    assert biases.shape == (3, 5)
    assert np.abs(biases).max() < 0.5


def test_the_error_on_d_is_the_spread_of_the_pseudo_experiments():
    mean, width = re.search(r"mean of (\S+) and a width of (\S+)\.", printed()).groups()
    assert abs(float(mean)) < 0.2
    assert 0.85 < float(width) < 1.15
