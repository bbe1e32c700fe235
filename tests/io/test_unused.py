"""A branch that looks as if it should have been used, and was not, is named in a warning."""

import pytest

import cpt_tf
from collisions import JETS, LEPTONS, MET, MUON, TAGS, atlas, named, nanoaod, repeated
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


MIXED = OWN.replace("muons: {prefix: mu_, pt: pt, eta: eta, phi: phi}\n", "")
MIXED += (
    "muons: &l {prefix: lep_, pt: pt, eta: eta, phi: phi, charge: charge, cuts: [type == %d]}\n"
)
ELECTRONS = "electrons: {<<: *l, cuts: [type == %d]}"


@pytest.mark.parametrize(
    "layout", [MIXED % 13 + ELECTRONS % 11, MIXED % 1 + ELECTRONS % 2, MIXED % 1]
)
def test_cuts_that_drop_a_whole_flavour(layout, read):
    event = FLAT | named("lep_{}", LEPTONS | {"type": [0, 1]})
    with pytest.warns(DataWarning) as caught:
        read("t", event, size=5, yaml=layout)
    assert any("No electrons are left" in str(one.message) for one in caught)
    assert all("lep_type" in str(one.message) for one in caught)


def test_a_file_of_one_flavour_gets_no_warning(read):
    event = FLAT | named("lep_{}", LEPTONS | {"type": [1, 1]})
    read("t", event, size=5, yaml=MIXED % 1 + ELECTRONS % 0)


def test_true_tops_that_are_not_read():
    tops = {"pt": [150.0], "eta": [0.0], "phi": [0.0], "mass": [173.0]}
    event = repeated(nanoaod() | named("gen_top.t.{}", tops) | named("gen_top.b.{}", tops))
    with pytest.warns(DataWarning, match=r"true tops, and are not read: gen_top\.t\.pt\. "):
        cpt_tf.read_events(event)


def test_missing_momentum_under_an_unknown_name(read):
    event = {name: x for name, x in nanoaod(Met_a=3.0).items() if not name.startswith("MET")}
    with pytest.warns(DataWarning, match="rebuilt from the objects. If it is in Met_a,"):
        read("Events", event)
