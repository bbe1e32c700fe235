"""A branch that looks as if it should have been used, and was not, is named in a warning."""

import pytest

import cpt_tf
from collisions import JETS, MET, MUON, TAGS, atlas, named, nanoaod, repeated
from cpt_tf import DataWarning

OWN = """\
jets: {pt: jet_pt, eta: jet_eta, phi: jet_phi, btag: {score: jet_btag}}
muons: {prefix: mu_, pt: pt, eta: eta, phi: phi}
met: {pt: met_pt, phi: met_phi}
"""
FLAT = named("jet_{}", JETS | {"btag": TAGS}) | named("met_{}", MET)
FLAT |= {f"mu_{key}": MUON[key] for key in ("pt", "eta", "phi")}


@pytest.mark.parametrize(
    ("branch", "what"),
    {
        "jet_pt_corr": "momenta",
        "corr_jet_pt": "momenta",
        "jet_calibPt": "momenta",
        "jet_pt_JESup": "momenta",
        "met_smeared_pt": "momenta",
        "jet_passJvt": "flags",
        "mu_isTight": "flags",
        "mu_q": "charges",
        "eventWeight": "weights",
        "mcWeight": "weights",
    }.items(),
)
def test_in_a_users_layout(branch, what, read):
    with pytest.warns(DataWarning, match=f"{what}.* are not used: {branch}\\. In a --layout"):
        read("t", FLAT | {branch: 1.0}, yaml=OWN)
    read("t", FLAT | {branch: 1.0}, yaml=f"{OWN}ignore: {branch}")


def test_what_only_sounds_alike(read):
    alike = ["jet_pt_raw", "jet_ptErr", "jet_pt_pileup", "genjet_pt_corr", "jet_btag_weight"]
    read("t", FLAT | dict.fromkeys([*alike, "jet_charge", "weight_pileup"], 1.0), yaml=OWN)


@pytest.mark.parametrize("branch", ["Jet_pt_corr", "MET_pt_xycorr", "Jet_isGood", "totalWeight"])
def test_in_nanoaod(branch, read):
    event = nanoaod(genWeight=1.0, Generator_weight=1.0, **{branch: 1.0})
    with pytest.warns(DataWarning, match=f"are not used: {branch}\\."):
        read("Events", event)


def test_in_records():
    event = repeated(nanoaod(Jet_pt_corr=JETS["pt"], Jet_pt_jesUp=JETS["pt"]))
    with pytest.warns(DataWarning, match=r"are not used: Jet\.pt_corr\."):
        cpt_tf.read_events({name.replace("_", ".", 1): x for name, x in event.items()})


def test_in_topcptoolkit(read):
    flags = ["tight_NOSYS", "loose_NOSYS", "loose_MUON_ID__1up", "softMuon_NOSYS"]
    event = atlas("_NOSYS", **{f"mu_select_{flag}": [1] for flag in flags})
    event |= {f"jet_select_GN2v01_FixedCutBEff_{percent}_NOSYS": TAGS for percent in (70, 85)}
    with pytest.warns(DataWarning, match=r"are not used: mu_select_softMuon_NOSYS\."):
        read("reco", event)
