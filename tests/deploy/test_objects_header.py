"""The C++ header beside an export gives the inputs that the reader gives."""

import shutil
import subprocess

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf.deploy.objects_header import Reading, objects_header
from cpt_tf.deploy.signature import trace
from cpt_tf.events.arrays import flat
from cpt_tf.events.kinds import Kind
from support import needs, random_model, write_trees

PRINT = r"""
#include <iostream>
#include "tops.onnx.objects.hpp"
int main() {
  for (int count, kind, index; std::cin >> count;) {
    tops_objects::Event event;
    float pt, eta, phi, mass, extra;
    while (count-- && std::cin >> kind >> index >> pt >> eta >> phi >> mass >> extra)
      if (kind == cpt_tf::jet) event.add_jet(index, pt, eta, phi, mass, extra);
      else event.add(cpt_tf::Kind(kind), index, pt, eta, phi, mass, extra);
    event.select();
    const auto inputs = event.inputs();
    for (std::size_t i = 0; i < event.objects.size(); i++) {
      std::cout << event.index(i);
      for (const auto& column : inputs) std::cout << " " << column[i];
      std::cout << "\n";
    }
  }
}
"""
COLLECTIONS = {
    "Jet": Kind.JET,
    "FatJet": Kind.LARGE_JET,
    "Electron": Kind.ELECTRON,
    "Muon": Kind.MUON,
    "Photon": Kind.PHOTON,
}
EVENTS, EACH = 200, 3


def build(source, folder, *flags):
    needs(shutil.which("c++"), "a C++ compiler")
    (folder / "main.cpp").write_text(source)
    command = ["c++", "-std=c++17", "-Wall", "-Wextra", "-Werror", *flags, "main.cpp"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "a.out"


def crowded(rng, kind):
    """Near the cuts and across φ = π, so that every rule is used."""
    shape = (EVENTS, EACH)
    is_jet = kind in (Kind.JET, Kind.LARGE_JET)
    columns = {
        "pt": rng.uniform(5, 200 if kind == Kind.LARGE_JET else 60, shape),
        "eta": rng.normal(2.6 if is_jet else 2.4, 0.3, shape),
        "phi": rng.normal(0, 0.3, shape) % (2 * np.pi) - np.pi,
        "mass": rng.uniform(0, 20, shape) * is_jet,
    }
    if kind == Kind.JET:
        columns["btagPNetB"] = rng.beta(0.4, 0.4, shape)
    else:
        columns["charge"] = rng.choice([-1, 1], shape) * (kind in (Kind.ELECTRON, Kind.MUON))
    return {name: x.astype(np.float32) for name, x in columns.items()}


def test_it_gives_the_readers_objects(whole_onnx, whole_model, tmp_path):
    rng = np.random.default_rng(0)
    met = {
        "PuppiMET_pt": np.full(EVENTS, 50, np.float32),
        "PuppiMET_phi": np.ones(EVENTS, np.float32),
    }
    branches = {"event": np.arange(EVENTS), **met}
    lines = [f"{EACH * len(COLLECTIONS) + 1} {Kind.MET:d} 0 50 0 1 0 0"] * EVENTS
    for prefix, kind in COLLECTIONS.items():
        columns = crowded(rng, kind)
        branches |= {f"{prefix}_{name}": ak.from_regular(x) for name, x in columns.items()}
        for event, index in np.ndindex(EVENTS, EACH):
            values = " ".join(f"{x[event, index]:.9g}" for x in columns.values())
            lines[event] += f" {kind:d} {index} {values}"
    branches["FatJet_msoftdrop"] = branches["FatJet_mass"]
    file = write_trees(tmp_path / "nano.root", Events=branches)
    events = cpt_tf.read_events(file, selection=whole_model.selection, era="2023")

    program = build(PRINT, tmp_path, f"-I{whole_onnx.path.parent}")
    printed = subprocess.check_output([program], input="\n".join(lines), text=True)
    names = ["index", "pt", "y", "phi", "mass", "charge", "kind", "working_point"]
    found = np.loadtxt(printed.splitlines())[:, : len(names)]
    expected = np.stack([flat(events.objects[name]) for name in names], -1)
    assert len(found) == len(expected) < 0.7 * EVENTS * EACH * len(COLLECTIONS)
    event = np.repeat(np.arange(EVENTS), events.counts)
    found, expected = (x[np.lexsort((x[:, 0], x[:, 6], event))] for x in (found, expected))
    np.testing.assert_allclose(found, expected, rtol=2e-5, atol=2e-5)
    assert len(set(expected[:, -1])) == 7  # five working points, none, and no jet


def test_flags_and_a_users_text(tmp_path):
    model = random_model(preset="paper", decoder_blocks=1, optional_inputs=["working_point"])
    serving = trace(model, optional=["working_point"])
    tagger = Reading.of("nanoaod", "btagPNetB > 0.3", None, None).tagger
    reading = Reading(tagger=tagger | {"source": "mine\n#error \\"})
    text = objects_header(serving, tmp_path / "2 tops.onnx", "onnx", reading)
    (tmp_path / "objects.hpp").write_text(text)
    source = """
    #include "objects.hpp"
    int main() {
      model_2_tops_objects::Event event;
      const auto& jet = event.add_jet(0, 50, 0, 0, 5, 1, true, true, true, false, false);
      return !(jet.kind == cpt_tf::bjet && jet.working_point == 0.65f);
    }
    """
    subprocess.run([build(source, tmp_path)], check=True)


def test_a_tagger_needs_its_layout(light_model, refused):
    assert "Add --layout" in refused("export", light_model, "-o", "m.onnx", "--era", "2023")


@pytest.mark.parametrize("era", [(), ("--era", "2022EE")])
def test_the_command_says_what_it_wrote_and_assumed(era, light_model, cli, monkeypatch):
    monkeypatch.setenv("CC", "")
    tagger = ("--layout", "nanoaod", "--btag", "btagPNetB", *era)
    printed = cli("export", light_model, "-o", "m.c", *tagger).out
    assert "m.c, m.h, m.c.objects.hpp and m.c.json" in printed
    assert "Jet_btagPNetB > 0.2605" in printed
    assert ("The era 2022EE was assumed" in printed) == (not era)
