"""The examples for RDataFrame and for ONNX Runtime's C++ interface."""

import importlib.util
import os
import shutil
import subprocess
import sys

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf.events.cleaning import overlapping
from cpt_tf.events.kinds import Kind
from cpt_tf.events.kinematics import rapidity
from support import ROOT, finish, needs, random_model, read_tops, start

EXAMPLES = ROOT / "examples"
SELECT = """
#include <iostream>
#include "objects.hpp"
struct Object { float pt, y, phi, mass, charge; int kind; };
int main() {
  for (int count, kind; std::cin >> count; std::cout << "\\n") {
    cpt_tf::Event<Object> event;
    double pt, eta, phi, mass;
    for (int i = 0; i < count && std::cin >> kind >> pt >> eta >> phi >> mass; i++)
      event.add(cpt_tf::Kind(kind), i, pt, eta, phi, mass);
    event.select({25, 25, 10, 10, 10, 0, 3e38f}, {2.5, 2.5, 2.5, 2.5, 2.5, 3e38f, 2.5});
    for (int index : event.indices) std::cout << index << " ";
  }
}
"""


def test_the_helper_keeps_the_objects_that_the_reader_keeps(tmp_path):
    needs(shutil.which("c++"), "a C++ compiler")
    (tmp_path / "select.cpp").write_text(SELECT)
    build = ["c++", f"-I{EXAMPLES / 'rdataframe'}", "-Wall", "-Werror", "select.cpp"]
    subprocess.run(build, cwd=tmp_path, check=True)
    # So crowded, at the edge in y and across φ = π, that every rule is used.
    rng, shape = np.random.default_rng(0), (300, 9)
    kind, pt, eta = (
        rng.integers(0, 7, shape),
        rng.uniform(5, 60, shape),
        rng.normal(2.4, 0.2, shape),
    )
    phi = (rng.normal(0, 0.2, shape) % (2 * np.pi)) - np.pi
    mass = np.where(kind <= Kind.BJET, rng.uniform(0, 20, shape), 0)
    rows = np.stack([kind, pt, eta, phi, mass], -1).reshape(len(kind), -1)
    lines = "\n".join(" ".join(f"{x:.17g}" for x in (shape[1], *row)) for row in rows)
    printed = subprocess.check_output([tmp_path / "a.out"], input=lines, text=True)

    y = np.where(kind == Kind.MET, 0, rapidity(pt, eta, mass))
    arrays = {"pt": pt, "y": y, "phi": phi, "mass": mass, "kind": kind}
    events = cpt_tf.Selection().apply(cpt_tf.Events.from_arrays(arrays).indexed(), jets=False)
    events = cpt_tf.Selection().apply(events.keep_objects(~overlapping(events.objects, 0.4)))
    found = [list(map(int, line.split())) for line in printed.splitlines()]
    assert found == events.objects["index"].to_list()


@pytest.mark.slow
def test_rdataframe_on_threads_gives_the_columns_of_predict(cli, public):
    needs(importlib.util.find_spec("ROOT"), "pip install --pre root")
    file = public / "nanoaod_v12_ttbar.root"
    cli("export", "ttbar-detector", "--format", "c", "--output", "tops.c")
    build = "cc -O3 -march=native -shared -fPIC tops.c -o libtops.so"
    subprocess.run(build.split(), check=True)
    cli("predict", file, "--model", "ttbar-detector", "--output", "tops.root")
    # The file is one cluster, so only its copies give several threads work.
    script = EXAMPLES / "rdataframe/nanoaod.py"
    finish(start(script, "frame.root", *[file] * 4, module=None, ROOT_MAX_THREADS="2"))

    found, expected = read_tops("frame.root"), read_tops("tops.root")
    assert len(found) == 4 * len(expected)
    numbers = expected.event_number.tolist()
    expected = expected[[numbers.index(number) for number in found.event.tolist()]]
    names = [name for name in found.fields if name in expected.fields]
    assert len(names) == 14
    for name in names:
        values = [ak.to_numpy(table[name]) for table in (found, expected)]
        np.testing.assert_allclose(*values, rtol=2e-3, atol=2e-3, err_msg=name)


@pytest.mark.slow
def test_onnx_runtime_from_cpp_equals_python(small_file, tmp_path):
    folder = os.environ.get("ONNXRUNTIME_DIR")
    needs(folder and shutil.which("cmake"), "CMake, and ONNX Runtime for C++ in ONNXRUNTIME_DIR")
    model = random_model(decays=None, decoder_blocks=1)
    model.save(stored := tmp_path / "m.keras")
    path = cpt_tf.export(model, tmp_path / "m.onnx", float32=True).path
    flags = [f"-DCMAKE_PREFIX_PATH={folder}", "-DCMAKE_CXX_FLAGS=-Werror"]
    subprocess.run(["cmake", "-S", EXAMPLES / "onnxruntime", "-B", tmp_path, *flags], check=True)
    subprocess.run(["cmake", "--build", tmp_path], check=True)
    command = [sys.executable, EXAMPLES / "cpp/print_events.py", small_file, stored]
    lines = subprocess.check_output(command, text=True) + "1\n"
    printed = subprocess.check_output([tmp_path / "predict", path], input=lines, text=True)
    *found, empty = np.loadtxt(printed.splitlines())[:, 1:]
    expected = model.predict_columns(cpt_tf.read_events(small_file, selection=None), eager=True)
    np.testing.assert_allclose(found, np.c_[expected["ttbar_mass"], expected["top_pt"]], 2e-3)
    assert np.isnan(empty).all()
