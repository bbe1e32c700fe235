"""The C++ header beside an export gives the inputs that the reader gives."""

import shutil
import subprocess
from types import SimpleNamespace

import awkward as ak
import numpy as np
import pytest
import tensorflow as tf

import cpt_tf
from collisions import JETS, TAGS, atlas, delphes, nanoaod, repeated
from cpt_tf.deploy.objects_header import Reading, objects_header
from cpt_tf.deploy.signature import trace
from cpt_tf.events.arrays import flat
from cpt_tf.events.columns import JET_INPUTS, MODEL_INPUTS
from cpt_tf.events.kinds import Kind
from support import needs, random_model, write_trees

PRINT = r"""
#include <iostream>
#include "tops.onnx.objects.hpp"
int main() {
  for (int count, kind, index; std::cin >> count;) {
    tops_objects::Event event;
    float pt, eta, phi, mass, extra, charm, quark;
    while (count-- && std::cin >> kind >> index >> pt >> eta >> phi >> mass >> extra)
      if (kind == cpt_tf::jet && std::cin >> charm >> quark) {
        auto& jet = event.add_jet(index, pt, eta, phi, mass, extra);
        tops_objects::set_charm_score(jet, charm);
        tops_objects::set_quark_score(jet, quark);
      } else {
        event.add(cpt_tf::Kind(kind), index, pt, eta, phi, mass, extra);
      }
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


def serving_with(*optional):
    """What the header needs to know of an export, which saves tracing a model."""
    inputs = {name: tf.TensorSpec([None, None]) for name in (*MODEL_INPUTS, *optional)}
    return SimpleNamespace(inputs=inputs, selection=None)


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
        for name in ("btagPNetCvL", "btagPNetQvG"):
            columns[name] = rng.choice([-10, -1, 0, *rng.random(20)], shape)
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
    names += ["charm_score", "quark_score"]
    found = np.loadtxt(printed.splitlines())[:, : len(names)]
    expected = np.stack([flat(events.objects[name]) for name in names], -1)
    assert len(found) == len(expected) < 0.7 * EVENTS * EACH * len(COLLECTIONS)
    event = np.repeat(np.arange(EVENTS), events.counts)
    found, expected = (x[np.lexsort((x[:, 0], x[:, 6], event))] for x in (found, expected))
    np.testing.assert_allclose(found, expected, rtol=2e-5, atol=2e-5)
    working_points = expected[:, names.index("working_point")]
    assert len(set(working_points)) == 7  # five working points, none, and no jet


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


# For each layout: a tagger, the tree, the jets' other branches, and the calls for jet `i`.
JET_INPUT_CASES = {
    "nanoaod": (
        "btagDeepFlavB",
        "Events",
        nanoaod(
            Jet_eta=[0.5, -1, 1.5, 2.7],
            Jet_btagDeepFlavCvL=[0.9, 0, -1, 0.3],
            Jet_btagDeepFlavQG=[0.2, 1, -1, 0.3],
        ),
        """set_charm_score(jet, Jet_eta[i], Jet_btagDeepFlavCvL[i]);
        set_quark_score(jet, Jet_eta[i], Jet_btagDeepFlavQG[i]);""",
    ),
    "delphes": (
        None,
        "Delphes",
        delphes(
            Jet=JETS
            | {"BTag": TAGS, "charge": [2, -1, 0, 1], "NCharged": [8, 5, 4, 9]}
            | {"NNeutrals": [7, 2, 9, 3], "eta": [0.5, -1, 1.5, 2.7]},
            MissingET={"MET": [5.0], "phi": [0.0]},
        ),
        """set_quark_score(jet, Jet_Eta[i], 26, 21, Jet_NCharged[i], Jet_NNeutrals[i], Jet_PT[i]);
        set_jet_charge(jet, Jet_Eta[i], Jet_Charge[i]);""",
    ),
    "topcptoolkit": (
        "GN2v01",
        "reco",
        atlas(
            "_NOSYS",
            jet_GN2v01=[2.0, 1, -1, -2],
            jet_GN2v01_pc=[0.1, 0.3, -1, 0],
            jet_GN2v01_pu=[0.1, 0.6, -1, 0.9],
        ),
        "set_charm_score(jet, jet_eta[i], jet_GN2v01_pc[i], jet_GN2v01_pu[i]);",
    ),
}


@pytest.mark.parametrize("layout", JET_INPUT_CASES)
def test_it_works_out_the_jet_inputs_as_the_reader_does(layout, tmp_path):
    btag, tree, event, calls = JET_INPUT_CASES[layout]
    reading = Reading.of(layout, btag, None, None)
    text = objects_header(serving_with(*JET_INPUTS), tmp_path / "tops.onnx", "onnx", reading)
    (tmp_path / "objects.hpp").write_text(text)
    arrays = [
        f"const float {name.replace('.', '_')}[] = {{{', '.join(map(str, values))}}};"
        for name, values in event.items()
        if f"{name.replace('.', '_')}[" in calls
    ]
    source = f"""
    #include <cstdio>
    #include "objects.hpp"
    using namespace tops_objects;
    {" ".join(arrays)}
    int main() {{
      for (int i = 0; i < 4; i++) {{
        Object jet{{}};
        {calls}
        std::printf("%g %g %g\\n", jet.charm_score, jet.quark_score, jet.jet_charge);
      }}
    }}
    """
    printed = subprocess.check_output([build(source, tmp_path)], text=True)

    file = write_trees(tmp_path / "events.root", **{tree: repeated(event)})
    jets = cpt_tf.read_events(file, selection=cpt_tf.Selection(jet_max_abs_y=3)).objects[0, :4]
    expected = [jets[name].to_list() if name in jets.fields else [0] * 4 for name in JET_INPUTS]
    assert np.any(expected)
    np.testing.assert_allclose(np.loadtxt(printed.splitlines()).T, expected, rtol=1e-5)


def test_one_program_fits_exports_with_and_without_the_jet_inputs(tmp_path):
    reading = Reading.of("physlite", None, None, None)
    source = """
    #include "objects.hpp"
    int main() {
      tops_objects::Object jet{};
      tops_objects::set_charm_score(jet, 0, 0.1, 0.3);
      tops_objects::set_quark_score(jet, 0, 6.2, 50000);
      return jet.quark_score != 0.5f;
    }
    """
    text = objects_header(serving_with("quark_score"), tmp_path / "tops.onnx", "onnx", reading)
    (tmp_path / "objects.hpp").write_text(text)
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
