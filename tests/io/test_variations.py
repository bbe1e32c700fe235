"""Systematic variations are found as each framework writes them, and read as if they were alone."""

import numpy as np
import pytest

from collisions import JETS, MET, MUON, atlas, named, nanoaod, repeated, summary
from cpt_tf import DataWarning, InputError
from cpt_tf.io.reading.event_file import ReadOptions, open_source
from cpt_tf.io.reading.variations import Variations
from support import write_trees


def scaled(factor):
    return np.multiply(JETS["pt"], factor)


def found(tmp_path, layout=None, **trees):
    """For each variation, its leading jet and its missing momentum, and the number of objects."""
    path = write_trees(tmp_path / "n.root", **{name: repeated(x) for name, x in trees.items()})
    with open_source(path, None, ReadOptions(layout, truth=False)) as source:
        variations = Variations(source)
        nominal, sources = variations.sharing(variations.in_branches)
        sources |= {"": nominal} | {name: variations.tree(name) for name in variations.in_trees}
        objects = {name: summary(one.read(0, 3)) for name, one in sources.items()}
    return {name: (each[0][1], each[-1][1], len(each)) for name, each in objects.items()}


def test_topcptoolkit(tmp_path):
    flag = "jet_select_GN2v01_FixedCutBEff_70_NOSYS"
    more = {
        "jet_pt_JET_JES__1up": scaled(1100),
        "met_met_JET_JES__1up": 60e3,
        "met_met_MET_SoftTrk_ResoPara": 50e3,
        "mu_select_tight_NOSYS": [1],
        "mu_select_tight_MUON_ID__1down": [0],
        "jet_pt_raw_NOSYS": scaled(900),
        "jet_pt_raw_JET_JES__1up": scaled(950),
        "weight_mc_NOSYS": 1.0,
        "weight_mc_GEN_muR2": 2.0,
    }
    assert found(tmp_path, reco=atlas("_NOSYS", **{flag: [1, 1, 0, 0]}, **more)) == {
        "": (120, 55, 6),
        "JET_JES__1up": (132, 60, 6),
        "MET_SoftTrk_ResoPara": (120, 50, 6),
        "MUON_ID__1down": (120, 55, 5),
    }


@pytest.mark.parametrize("ending", ["", "_Loose"])
def test_analysistop(ending, tmp_path):
    event = atlas(jet_isbtagged_DL1r_70=[1, 1, 0, 0])
    trees = {f"nominal{ending}": event, f"JET_JES__1up{ending}": event | {"jet_pt": scaled(900)}}
    trees |= {"EG_SCALE__1up" + ("" if ending else "_Loose"): event}
    trees |= {"particleLevel": event, "sumWeights": {"totalEvents": 3}}
    assert found(tmp_path, **trees) == {"": (120, 55, 6), "JET_JES__1up": (108, 55, 6)}


@pytest.mark.parametrize(
    ("nominal", "varied"),
    [("MET_{}_nom", "MET_{}"), ("MET_T1_{}", "MET_T1_{}"), ("MET_T1Smear_{}", "MET_T1Smear_{}")],
)
def test_nanoaod_tools(nominal, varied, tmp_path):
    more = {"Jet_pt_raw": scaled(0.9), "Jet_pt_nom": scaled(1.05), "Jet_pt_jesTotalUp": scaled(1.1)}
    if "Smear" in nominal:
        more |= named("MET_T1_{}", MET)
    for ending, pt in {"_jesTotalUp": 60.0, "_unclustEnDown": 50.0}.items():
        more |= named(varied + ending, MET | {"pt": pt})
    assert found(tmp_path, Events=nanoaod(**more, **named(nominal, MET | {"pt": 57.0}))) == {
        "": (126, 57, 5),
        "jesTotalUp": (132, 60, 5),
        "unclustEnDown": (126, 50, 5),
    }


SMEARED = {"Jet_pt_nom": scaled(1.05), "Jet_pt_jesUp": scaled(1.1), "Jet_pt_jerUp": scaled(1.2)}
RUN_3 = named("PuppiMET_{}", MET | {"pt": 52.0}) | {"Rho_fixedGridRhoFastjetAll": 1.0}


@pytest.mark.parametrize(
    "mets",
    [
        {"METFixEE2017_{}_nom": 57, "METFixEE2017_{}_jesUp": 62, "METFixEE2017_{}_jerUp": 58},
        {"MET_{}_nom": 70, "MET_{}_jer": 57, "MET_{}_jesUp": 75, "MET_{}_jerUp": 58},
        {"MET_T1_{}": 70, "MET_T1_{}_jesUp": 75, "MET_T1_{}_jerUp": 57, "MET_T1Smear_{}": 57}
        | {"MET_T1Smear_{}_jesUp": 62, "MET_T1Smear_{}_jerUp": 58},
        {"MET_T1_{}": 70, "MET_T1_{}_jesUp": 75, "MET_T1Smear_{}": 57, "MET_T1Smear_{}_jerUp": 58},
        {"MET_T1Smear_{}": 90, "PuppiMET_T1_{}": 70, "PuppiMET_T1Smear_{}": 57}
        | {"PuppiMET_T1Smear_{}_jesUp": 62, "PuppiMET_T1Smear_{}_jerUp": 58},
    ],
    ids=["2018", "2019", "both varied", "only T1 varied", "PUPPI"],
)
@pytest.mark.parametrize("run", [{}, RUN_3], ids=["Run 2", "Run 3"])
def test_missing_momentum_has_the_correction_of_the_jets(mets, run, tmp_path):
    more = SMEARED | run
    for pattern, pt in mets.items():
        more |= named(pattern, MET | {"pt": float(pt)})
    expected = {"": (126, 57, 5), "jesUp": (132, 62, 5), "jerUp": (144, 58, 5)}
    assert found(tmp_path, Events=nanoaod(**more)) == expected


def test_jets_that_were_not_smeared(read):
    more = {"Jet_pt_nom": scaled(1.1), "Jet_pt_raw": scaled(1), "Jet_corr_JEC": [1.1] * 4}
    more |= {"Jet_corr_JER": [1.04] * 4} | named("MET_T1_{}", MET) | named("MET_T1Smear_{}", MET)
    with pytest.warns(DataWarning, match="jets are not smeared"):
        read("Events", nanoaod(**more))
    read("Events", nanoaod(**more | {"Jet_pt_nom": scaled(1.1 * 1.04)}))


@pytest.mark.parametrize("overwritten", [False, True])
def test_the_modules_for_correctionlib(overwritten, tmp_path):
    new, old = ("pt", "uncorrected_pt") if overwritten else ("corrected_pt", "pt")
    more = named("Muon_{}", MUON) | {f"Muon_{old}": [8.0], f"Muon_{new}": [45.0]}
    more |= {f"Jet_{old}": scaled(0.9), f"Jet_{new}": scaled(1), "Muon_scaleDn_pt": [9.0]}
    more |= {"Jet_scaleDn_pt": scaled(0.95), "Jet_Absolute_ScaleUp_pt": scaled(1.1)}
    with pytest.warns(DataWarning, match="its missing momentum was not"):
        assert found(tmp_path, Events=nanoaod(**more)) == {
            "": (120, 55, 6),
            "scaleDn": (114, 55, 6),
            "Absolute_ScaleUp": (132, 55, 6),
            "Muon_scaleDn": (120, 55, 5),
        }


@pytest.mark.parametrize(
    "more",
    [
        RUN_3
        | named("PuppiMET_{}", MET)
        | {"PuppiMET_ptUnclusteredUp": 59.0, "PuppiMET_ptUnclusteredDown": 51.0}
        | {"PuppiMET_ptJESUp": 70.0},
        {"MET_MetUnclustEnUpDeltaX": 4 * np.cos(0.7), "MET_MetUnclustEnUpDeltaY": 4 * np.sin(0.7)},
    ],
    ids=["Run 3", "Run 2"],
)
def test_unclustered_energy(more, tmp_path):
    expected = {"": (120, 55, 5), "UnclusteredUp": (120, 59, 5), "UnclusteredDown": (120, 51, 5)}
    assert found(tmp_path, Events=nanoaod(**more)) == expected


def test_a_shift_turns_the_missing_momentum(tmp_path):
    more = {"MET_phi": 0.0, "MET_MetUnclustEnUpDeltaX": 0.0, "MET_MetUnclustEnUpDeltaY": 55.0}
    path = write_trees(tmp_path / "n.root", Events=repeated(nanoaod(**more)))
    with open_source(path, None, ReadOptions()) as source:
        _, varied = Variations(source).sharing(["UnclusteredDown"])
        met = varied["UnclusteredDown"].read(0, 3).objects[0, -1]
    assert (met["pt"], met["phi"]) == pytest.approx((55 * np.sqrt(2), -np.pi / 4))


def test_a_layout_says_where_they_are(tmp_path):
    (layout := tmp_path / "l.yaml").write_text(
        'extends: nanoaod\nvariations: {branches: {"Jet_*": "Jet_{}_*"}, trees: {Events: "s_{}"}}'
    )
    trees = {"Events": nanoaod(Jet_aUp_pt=scaled(2)), "s_bUp": nanoaod(Jet_pt=scaled(3))}
    expected = {"": (120, 55, 5), "aUp": (240, 55, 5), "bUp": (360, 55, 5)}
    assert found(tmp_path, layout, **trees) == expected
    layout.write_text("extends: nanoaod\nvariations: {branches: {Jet_pt: Jet_pt_up}}")
    with pytest.raises(InputError, match="for the variation's name"):
        found(tmp_path, layout)


def test_they_are_listed_and_chosen(tmp_path, cli, small_file):
    more = {f"Jet_pt_{name}": scaled(1.1) for name in ("jesUp", "jesDown", "jerUp")}
    path = write_trees(tmp_path / "n.root", Events=repeated(nanoaod(**more, MET_pt_jesUp=60.0)))
    assert "variations    3: jerUp jesDown jesUp\n" in cli("inspect", path).out
    with open_source(path, None, ReadOptions()) as source:
        with pytest.warns(DataWarning, match=r"not the missing momentum: jesDown\. Store"):
            assert Variations(source).chosen(["jes*", "jesUp"]) == ["jesDown", "jesUp"]
        with pytest.raises(InputError, match=r"no variation 'jerUP'\. Did you mean 'jerUp'"):
            Variations(source).chosen(["jerUP"])
    with open_source(small_file, None, ReadOptions()) as source, pytest.warns(DataWarning):
        assert Variations(source).chosen(["all"]) == []
