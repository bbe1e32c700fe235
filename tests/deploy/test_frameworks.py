"""The examples for RDataFrame and for ONNX Runtime's C++ interface."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from support import ROOT, finish, needs, read_tops, start

EXAMPLES = ROOT / "examples"


@pytest.mark.slow
def test_rdataframe_on_threads_gives_the_columns_of_predict(cli, public, monkeypatch):
    needs(importlib.util.find_spec("ROOT"), "pip install --pre root")
    file = public / "nanoaod_v12_ttbar.root"
    script = EXAMPLES / "rdataframe/nanoaod.py"
    export, build = (
        line.split() for line in re.findall("^    (c.*)", script.read_text(), re.M)[:2]
    )
    monkeypatch.setenv("CC", "")  # the comparison below stands in for the export's own
    cli(*export[1:])
    subprocess.run([*build, "-Wall", "-Werror"], check=True)
    cli("predict", file, "--model", "ttbar-detector", "--output", "tops.root")
    # The file is one cluster, so only its copies give several threads work.
    finish(start(script, "frame.root", *[file] * 4, module=None, ROOT_MAX_THREADS="2"))

    found, expected = read_tops("frame.root"), read_tops("tops.root")
    assert len(found) == 4 * len(expected) == 800
    numbers = expected.event_number.tolist()
    expected = expected[[numbers.index(number) for number in found.event.tolist()]]
    names = [name for name in found.fields if name in expected.fields]
    assert len(names) == 14
    for name in names:
        values = [ak.to_numpy(table[name]) for table in (found, expected)]
        np.testing.assert_allclose(*values, rtol=2e-3, atol=2e-3, err_msg=name)


@pytest.mark.slow
def test_onnx_runtime_from_cpp_equals_python(whole_model, whole_onnx, public, tmp_path):
    folder = os.environ.get("ONNXRUNTIME_DIR")
    needs(folder and shutil.which("cmake"), "CMake, and ONNX Runtime for C++ in ONNXRUNTIME_DIR")
    whole_model.save(stored := tmp_path / "m.keras")
    file = public / "nanoaod_v12_ttbar.root"
    flags = [f"-DCMAKE_PREFIX_PATH={folder}", "-DCMAKE_CXX_FLAGS=-Werror"]
    subprocess.run(["cmake", "-S", EXAMPLES / "onnxruntime", "-B", tmp_path, *flags], check=True)
    subprocess.run(["cmake", "--build", tmp_path], check=True)
    command = [sys.executable, EXAMPLES / "cpp/print_events.py", file, stored]
    lines = subprocess.check_output(command, text=True) + "1\n"
    printed = subprocess.check_output(
        [tmp_path / "predict", whole_onnx.path], input=lines, text=True
    )
    *found, empty = np.loadtxt(printed.splitlines())[:, 1:]
    events = cpt_tf.read_events(file, selection=whole_model.selection)
    expected = whole_model.predict_columns(events, eager=True, warn=False)
    np.testing.assert_allclose(found, np.c_[expected["ttbar_mass"], expected["top_pt"]], 2e-3)
    assert np.isnan(empty).all()
