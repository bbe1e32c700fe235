"""Tops in an RDataFrame's Define, on several threads: nanoaod.py OUTPUT.root NANOAOD.root...

In the current folder, first:

    cpt-tf export ttbar-detector -o tops.c --all-inputs --layout nanoaod --btag btagPNetB --era 2022EE
    cc -O3 -march=native -shared -fPIC tops.c -o libtops.so
"""  # noqa: E501

import sys
from pathlib import Path

import ROOT

ROOT.EnableImplicitMT()
ROOT.gSystem.Load(str(Path("libtops.so").absolute()))
# It has the model's cuts, the tagger's thresholds and the jets' scores, and includes tops.h.
ROOT.gInterpreter.Declare(f'#include "{Path("tops.c.objects.hpp").absolute()}"')

# Identification is the analysis's own. This is what `cpt-tf inspect` shows for NanoAOD v12.
OBJECTS = """
tops_objects::Event e;
for (int i = 0; i < nJet; i++)
  if (Jet_jetId[i] > 0) {
    auto& jet = e.add_jet(i, Jet_pt[i], Jet_eta[i], Jet_phi[i], Jet_mass[i], Jet_btagPNetB[i]);
    tops_objects::set_charm_score(jet, Jet_btagPNetCvL[i]);
    tops_objects::set_quark_score(jet, Jet_btagPNetQvG[i]);
  }
for (int i = 0; i < nFatJet; i++)
  if (FatJet_jetId[i] > 0)  // where grooming leaves nothing, the mass is -1
    e.add(cpt_tf::large_jet, i, FatJet_pt[i], FatJet_eta[i], FatJet_phi[i], FatJet_msoftdrop[i]);
for (int i = 0; i < nElectron; i++)
  if (Electron_cutBased[i] >= 2)
    e.add(cpt_tf::electron, i,
          Electron_pt[i], Electron_eta[i], Electron_phi[i], 0, Electron_charge[i]);
for (int i = 0; i < nMuon; i++)
  if (Muon_mediumId[i] && Muon_pfRelIso04_all[i] < 0.25)
    e.add(cpt_tf::muon, i, Muon_pt[i], Muon_eta[i], Muon_phi[i], 0, Muon_charge[i]);
e.add(cpt_tf::met, 0, PuppiMET_pt, 0, PuppiMET_phi, 0);
e.select();
return e;
"""
# An event with too many objects returns an error, and is then invalid.
PREDICTION = """
tops_prediction p;
tops_predict(seen.objects.data(), seen.objects.size(), &p);
return p;
"""

frame = ROOT.RDataFrame("Events", sys.argv[2:]).Define("seen", OBJECTS).Define("tops", PREDICTION)
columns = {"valid": "bool(tops.valid)"}
for name in ("ttbar_mass", "ttbar_pt", "ttbar_y", "cos_phi"):
    columns[name] = f"tops.{name}"
for name in ("top_pt", "top_y", "top_phi", "top_mass", "top_assignment_probability", "cos_theta_k"):
    columns[name] = f"ROOT::RVecF{{tops.{name}[0], tops.{name}[1]}}"
for name in ("b_index", "down_index", "up_index"):
    columns[name] = f"ROOT::RVecI{{seen.index(tops.{name}[0]), seen.index(tops.{name}[1])}}"
for name, code in columns.items():
    frame = frame.Define(name, code)
frame.Snapshot("tops", sys.argv[1], ["event", *columns])
